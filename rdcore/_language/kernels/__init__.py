"""The kernels of convolve(k, e): what the text means by one, and its integrals."""
