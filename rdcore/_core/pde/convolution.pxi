# Convolutions and sparse solves; see src_c/pde/convolution and src_c/pde/cholesky.h.

LAYER = c.RD_LAYER
LEVELS = c.RD_LEVELS
SUMMED_CELLS = c.RD_SUMMED_CELLS


cdef c.rd_convolution *describe_convolution(Owner owner, given, result) except NULL:
    convolution = <c.rd_convolution *>owner.allocate(1, sizeof(c.rd_convolution))
    cdef int axis
    convolution.points = given.points
    for axis in range(3):
        convolution.cells[axis] = <int32_t *>owner.point(given.cells[axis])
    convolution.keeps_uniform = given.keeps_uniform
    convolution.mass = given.mass
    convolution.result = <double *>owner.point(result)
    convolution.work = owner.doubles(given.work)
    if given.spectra is None:
        convolution.weights = <double *>owner.point(given.weights)
        convolution.offsets = <int64_t *>owner.point(given.offsets)
        convolution.n_weights = len(given.weights)
        return convolution
    owner.kept.append(given.along)
    for axis in range(3):
        convolution.along[axis] = &(<Transform?>given.along[axis]).transform
    convolution.strips = given.strips
    convolution.n_layers = given.n_layers
    convolution.spectra = <double *>owner.point(given.spectra)
    convolution.norms = <double *>owner.point(given.norms)
    convolution.recent = owner.doubles(given.n_layers * given.spectrum)
    return convolution


cdef c.rd_cholesky *describe_cholesky(Owner owner, given) except NULL:
    factors = <c.rd_cholesky *>owner.allocate(1, sizeof(c.rd_cholesky))
    factors.n = len(given.pivots)
    factors.places = <int64_t *>owner.point(given.places)
    factors.starts = <int64_t *>owner.point(given.starts)
    factors.rows = <int32_t *>owner.point(given.rows)
    factors.entries = <double *>owner.point(given.entries)
    factors.pivots = <double *>owner.point(given.pivots)
    factors.unknowns = owner.doubles(factors.n)
    return factors
