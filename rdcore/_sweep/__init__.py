"""The parts of `rd.sweep`."""
