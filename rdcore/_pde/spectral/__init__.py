"""The parts of the spectral method that describe a model to src_c/pde/spectral."""
