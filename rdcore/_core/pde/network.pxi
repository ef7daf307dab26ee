# What a network adds to a run on a grid; see src_c/pde/network.

SPARSE_SLICE = c.RD_SPARSE_SLICE
KRYLOV_STATES = c.RD_KRYLOV_SIZE + 3  # that GMRES needs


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


cdef void pair_products(Owner owner, const c.rd_system *system, int second) except *:
    """Let a term share a pass over its matrix with the one before it."""
    cdef c.rd_product *first = system.nonlocal_terms[second - 1].product
    first.operands = owner.doubles(2 * system.mesh.pitch)
    system.nonlocal_terms[second].product.operands = first.operands
    system.nonlocal_terms[second].product.first_result = first.result


cdef double *zero_fields(Owner owner, const c.rd_system *system, ptrdiff_t count) except NULL:
    return <double *>owner.point(aligned_zeros(count * system.mesh.pitch))


cdef c.rd_nodes *describe_nodes(Owner owner, const c.rd_system *system, is_resolved) except NULL:
    nodes = <c.rd_nodes *>owner.allocate(1, sizeof(c.rd_nodes))
    nodes.is_resolved = <double *>owner.point(is_resolved)
    nodes.will_be = zero_fields(owner, system, system.mesh.fields)
    nodes.rounding = zero_fields(owner, system, system.mesh.fields)
    return nodes


cdef void describe_factors(Owner owner, c.rd_factors *factors, given) except *:
    describe_pattern(owner, &factors.pattern, given)
    factors.values = owner.doubles(len(given.columns))
    factors.row = owner.doubles(factors.pattern.size)
    factors.n_terms = len(given.slots)
    factors.slots = <int64_t *>owner.point(given.slots)
    factors.first = <int64_t *>owner.point(given.first)
    factors.second = <int64_t *>owner.point(given.second)
    factors.weights = <double *>owner.point(given.weights)
    factors.cost_of_factoring = given.cost_of_factoring
    factors.cost_of_solving = given.cost_of_solving


cdef c.rd_jacobian *describe_jacobian(Owner owner, const c.rd_system *system, given) except NULL:
    jacobian = <c.rd_jacobian *>owner.allocate(1, sizeof(c.rd_jacobian))
    jacobian.n_partials = len(given.of)
    jacobian.of = <int32_t *>owner.point(given.of)
    jacobian.by_ = <int32_t *>owner.point(given.by)
    jacobian.partials = zero_fields(owner, system, jacobian.n_partials)
    jacobian.changes = zero_fields(owner, system, system.n_nonlocal_terms + 1)
    jacobian.basis = zero_fields(owner, system, (c.RD_KRYLOV_SIZE + 1) * system.mesh.fields)
    jacobian.scales = zero_fields(owner, system, system.mesh.fields)
    jacobian.unscaled = zero_fields(owner, system, system.mesh.fields)
    describe_factors(owner, &jacobian.factors, given)
    return jacobian
