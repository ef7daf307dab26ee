# What a network adds to a run on a grid; see src_c/pde/network.

SPARSE_SLICE = c.RD_SPARSE_SLICE
DENSE_SLICE = c.RD_DENSE_SLICE


cdef c.rd_product *describe_product(Owner owner, given, result) except NULL:
    product = <c.rd_product *>owner.allocate(1, sizeof(c.rd_product))
    product.weights = <double *>owner.point(given.weights)
    product.in_differences = given.in_differences
    if given.starts is not None:
        product.starts = <int64_t *>owner.point(given.starts)
        product.rows = <int32_t *>owner.point(given.rows)
        product.columns = <int32_t *>owner.point(given.columns)
    product.result = <double *>owner.point(result)
    return product
