"""The Cython seam: the only code that knows the structs of src_c."""
