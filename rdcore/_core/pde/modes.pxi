# The modes of the spectral method; see src_c/pde/spectral/modes.h.

LANES = c.RD_LANES
CHUNK = c.RD_CHUNK
LARGEST_RADIX = c.RD_LARGEST_RADIX
MODAL_STATES = c.RD_MODAL_STATES
PHI_TABLES = c.RD_PHI_TABLES


cdef class Transform(Owner):
    """`rd_transform`, from the tables of rdcore/_pde/spectral/transforms.py."""

    cdef c.rd_transform transform

    def __init__(
        self, *, n, size, passes, factors, chirp, chirp_spectrum, is_single, has_mean, cells,
        phases, pairs, unused
    ):
        cdef c.rd_transform *transform = &self.transform
        if pairs.itemsize != sizeof(c.rd_conjugate_pair):
            raise TypeError("The pairs are not laid out as in transform.h.")
        transform.fft.n = n
        transform.fft.size = size
        transform.fft.width = 1 if is_single else c.RD_LINE
        transform.fft.passes = <c.rd_fft_pass *>self.point(passes)
        transform.fft.n_passes = len(passes)
        transform.fft.factors = <double *>self.point(factors)
        if chirp is not None:
            transform.fft.chirp = <double *>self.point(chirp)
            transform.fft.chirp_spectrum = <double *>self.point(chirp_spectrum)
        transform.has_mean = has_mean
        transform.cells = <int32_t *>self.point(cells)
        if phases is not None:
            transform.phases = <double *>self.point(phases)
        transform.pairs = <c.rd_conjugate_pair *>self.point(pairs)
        transform.n_pairs = len(pairs)
        transform.unused = <int32_t *>self.point(unused)
        transform.n_unused = len(unused)


cdef class Modes(Owner):
    """`rd_modes`, from an `rdcore._pde.spectral.modes.ModeTables`."""

    cdef c.rd_modes modes
    cdef double *coefficients
    cdef dict states  # the array of each, by its address
    cdef ptrdiff_t most_channels

    cdef void describe(self, given, const c.rd_run *run, has_error_control) except *:
        cdef c.rd_modes *modes = &self.modes
        cdef int k
        cdef int fields = run.system.mesh.fields
        modes.lanes = given.lanes
        modes.slots = given.slots
        modes.lines = given.lines
        modes.columns = given.columns
        modes.column = given.column
        # The spare lines keep one chunk of several fields out of the same sets of the cache.
        modes.field = modes.columns * modes.column + c.RD_CHUNK + c.RD_LINE
        modes.n_kept = given.n_kept
        modes.n_passing = given.n_passing
        modes.n_places = given.n_places
        self.coefficients = <double *>self.point(given.coefficients)

        stages = <c.rd_spectral_stage *>self.allocate(
            len(given.stages), sizeof(c.rd_spectral_stage)
        )
        for k, (inputs, outputs) in enumerate(given.stages):
            stages[k] = self.stage(&run.programs[k], inputs, outputs)
        modes.stages = stages
        modes.n_stages = len(given.stages)
        closing = given.closing if has_error_control else given.closing[:-fields]
        modes.closing = self.stage(run.programs, closing, given.stages[0][1])
        modes.loading = self.stage(NULL, [], given.loading)
        modes.constants = <double *>self.point(given.constants)
        modes.media = <double *>self.point(given.media)
        modes.n_media = given.n_media
        modes.linear = self.sums(given.linear)
        modes.remainder = self.sums(given.remainder)
        modes.frozen = self.sums(given.frozen)
        self.describe_blocks(given.blocks)

        self.states = {}
        for k in range(c.RD_MODAL_STATES):
            state = aligned_zeros(fields * modes.field)
            modes.states[k] = <double *>address(state)
            self.states[<uintptr_t>modes.states[k]] = state
        modes.kept = self.doubles(modes.n_kept * modes.field)
        modes.mixed = self.doubles(self.most_channels * modes.field)
        modes.scalars = self.doubles(
            max([run.programs[k].n_scalars for k in range(modes.n_stages)])
        )
        modes.memory_each = c.rd_modes_memory(modes, &run.system.mesh)
        modes.memory = self.doubles(run.system.team.most * modes.memory_each)

    cdef c.rd_terms terms(self, given) except *:
        terms = <c.rd_term *>self.allocate(len(given), sizeof(c.rd_term))
        cdef int k
        for k, term in enumerate(given):
            terms[k].source = term.source
            terms[k].swap = term.swap
            terms[k].coefficient = self.coefficients + <int>term.coefficient
            if term.by_row is not None:
                terms[k].by_row = <double *>self.point(term.by_row)
                terms[k].by_lane = <double *>self.point(term.by_lane)
            if term.by_mode is not None:
                terms[k].by_mode = <double *>self.point(term.by_mode)
        return c.rd_terms(terms, len(given))

    cdef c.rd_terms *sums(self, given) except NULL:
        sums = <c.rd_terms *>self.allocate(len(given), sizeof(c.rd_terms))
        cdef int k
        for k, terms in enumerate(given):
            sums[k] = self.terms(terms)
        return sums

    cdef c.rd_channel *channels(self, given) except NULL:
        channels = <c.rd_channel *>self.allocate(len(given), sizeof(c.rd_channel))
        cdef int k, axis
        cdef Transform transform
        self.most_channels = max(self.most_channels, len(given))
        for k, channel in enumerate(given):
            channels[k].place = channel.place
            channels[k].source = channel.source
            if channel.terms:
                channels[k].sum = self.terms(channel.terms)
            for axis, transform in enumerate(channel.basis):
                if transform is not None:
                    self.kept.append(transform)
                    channels[k].basis[axis] = &transform.transform
                    self.modes.transform_scratch = max(
                        self.modes.transform_scratch, c.rd_transform_scratch(&transform.transform)
                    )
        return channels

    cdef c.rd_spectral_stage stage(self, const c.rd_program *program, inputs, outputs) except *:
        cdef c.rd_modes *modes = &self.modes
        modes.n_outputs = max(modes.n_outputs, len(outputs))
        if program != NULL:
            modes.kernel_scratch = max(
                modes.kernel_scratch,
                c.rd_kernel_scratch(&program.prologue),
                c.rd_kernel_scratch(&program.stages[0].inner),
            )
        return c.rd_spectral_stage(
            program, self.channels(inputs), self.channels(outputs), len(inputs), len(outputs)
        )

    cdef void describe_blocks(self, given) except *:
        blocks = <c.rd_block *>self.allocate(len(given), sizeof(c.rd_block))
        cdef ptrdiff_t slots = self.modes.columns * self.modes.column
        cdef int k
        for k, block in enumerate(given):
            blocks[k].fields = <int32_t *>self.point(np.array(block.fields, np.int32))
            blocks[k].swaps = <int32_t *>self.point(np.array(block.swaps, np.int32))
            blocks[k].size = len(block.fields)
            blocks[k].n_swaps = len(block.swaps)
            blocks[k].entries = self.sums(block.entries)
            blocks[k].tables = self.doubles(c.RD_PHI_TABLES * len(block.entries) * slots)
            blocks[k].places = <int64_t *>self.allocate(slots // c.RD_LINE, sizeof(int64_t))
        self.modes.blocks = blocks
        self.modes.n_blocks = len(given)

    def discard_tables(self):
        """Have the next step make new ones, since a coefficient has changed."""
        self.modes.tabulated_step = 0

    @property
    def amplitudes(self):
        """The state, in modal form."""
        return self.states[<uintptr_t>self.modes.states[c.RD_START]]

    @property
    def t_remainder(self):
        return self.modes.t_remainder

    @t_remainder.setter
    def t_remainder(self, t):
        self.modes.t_remainder = t

    @property
    def overdamping(self):
        """The members `contrast` and `damping`, as rows."""
        return np.array([self.modes.contrast, self.modes.damping])

    @overdamping.setter
    def overdamping(self, values):
        self.modes.contrast = values[0]
        self.modes.damping = values[1]
