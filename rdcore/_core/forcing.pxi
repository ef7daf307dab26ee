# The search for the times at which a run must stop.


cdef class ForcingSearch(Owner):
    """As `rd_forcing` of src_c/forcing.h. Each method gives at most `most` times."""

    cdef c.rd_forcing forcing

    def __init__(
        self,
        Kernel conditions not None,
        Kernel may_switch not None,
        Kernel may_hide not None,
        int n_conditions,
        scalars,
        cells,
        double span,
    ):
        self.kept += [conditions, may_switch, may_hide]
        self.forcing.conditions = &conditions.kernel
        self.forcing.may_switch = &may_switch.kernel
        self.forcing.may_hide = &may_hide.kernel
        self.forcing.n_conditions = n_conditions
        self.forcing.scalars = <double *>self.point(scalars)
        self.forcing.truths = <double *>self.allocate(2 * n_conditions, 8)
        scratch = max(
            c.rd_kernel_scratch(&conditions.kernel),
            c.rd_kernel_scratch(&may_switch.kernel),
            c.rd_kernel_scratch(&may_hide.kernel),
        )
        self.forcing.scratch = <double *>self.allocate(scratch, 8)
        self.forcing.span = span
        self.forcing.cells = <double *>self.point(cells)
        self.forcing.n_cells, self.forcing.n_terms = cells.shape
        self.forcing.order = <ptrdiff_t *>self.point(np.arange(len(cells), dtype=np.intp))
        width = min(len(cells), c.RD_FORCING_BLOCK)
        self.forcing.block = <double *>self.allocate(width * (3 + cells.shape[1]), 8)

    def switches(self, double t, double t_end, ptrdiff_t most):
        times = np.empty(most)
        cdef double *found = <double *>address(times)
        with nogil:
            most = c.rd_forcing_switches(&self.forcing, t, t_end, found, most)
        return times[:most]

    def pulse_stops(self, double t, double t_end, switches, ptrdiff_t most):
        times = np.empty(most)
        cdef double *found = <double *>address(times)
        cdef double *known = <double *>address(switches)
        cdef ptrdiff_t n_known = len(switches)
        with nogil:
            most = c.rd_forcing_pulse_stops(&self.forcing, t, t_end, known, n_known, found, most)
        return times[:most]
