"""The readers behind `read_raster`."""
