# A run on a grid.

MAX_DEPTH = c.RD_MAX_DEPTH

STATUSES = {c.RD_OK: "ok", c.RD_NOT_FINITE: "not finite", c.RD_STALLED: "stalled"}

PANEL_CELLS, PANEL_ROWS = c.RD_PANEL_CELLS, c.RD_PANEL_ROWS
FORMS = {"correct": c.RD_ADI_CORRECT, "increment": c.RD_ADI_INCREMENT, "bound": c.RD_ADI_BOUND}


def states_needed(method):
    return c.rd_method_find(method.encode()).states


cdef class Stepper(Poller):
    """One method on one `rdcore._compile.problem.Problem`. Fill `state` before the first step."""

    cdef c.rd_system system
    cdef c.rd_run run
    cdef const c.rd_method *method
    cdef dict states
    cdef object earlier_steps
    cdef readonly object lowest

    def __init__(self, method, problem, plan, stepping, implicit, observer):
        self.method = c.rd_method_find(method.encode())
        self.observer = observer
        self.describe(problem, plan)
        self.run.system = &self.system
        self.run.programs = self.programs(problem.programs)
        self.run.is_autonomous = problem.is_autonomous
        self.run.t0 = self.run.t = stepping.t0
        self.run.dt, self.run.first_dt = stepping.dt or 0, stepping.first_dt
        self.run.rtol, self.run.max_dt = stepping.rtol, stepping.max_dt
        self.run.atol = <double *>self.point(stepping.atol)
        if implicit is not None:
            self.run.adi = self.describe_implicit(implicit)
        self.run.ranges = <c.rd_range *>self.allocate(3 * problem.fields, sizeof(c.rd_range))
        self.run.poll, self.run.poll_context = poll, <void *>self
        self.run.last_poll = c.rd_seconds()
        self.lowest = np.zeros(problem.fields)
        self.run.lowest = <double *>address(self.lowest)
        self.run.step_lowest = <double *>self.allocate(problem.fields, 8)
        self.states, self.earlier_steps = {}, 0
        for i in range(self.method.states):
            state = problem.layout.allocate(problem.fields)
            self.run.states[i] = <double *>address(state)
            self.states[<uintptr_t>address(state)] = state
        self.system.memory = <double *>self.allocate(plan.threads * self.system.memory_each, 8)

    cdef void describe(self, problem, plan) except *:
        cdef c.rd_system *system = &self.system
        layout = problem.layout
        system.mesh.n, system.mesh.periodic = layout.shape, layout.periodic
        system.mesh.pitch, system.mesh.fields = layout.pitch, problem.fields
        system.plan.depth, system.plan.tiles = plan.depth, plan.tiles
        system.team = <c.rd_team *>self.allocate(1, sizeof(c.rd_team))
        system.team.most = plan.threads
        system.paces = <c.rd_pace *>self.allocate(plan.threads, sizeof(c.rd_pace))
        system.arrays = self.arrays(problem.arrays)
        if problem.mask is not None:
            system.mask = self.arrays([problem.mask])
        system.habitat_cells = problem.habitat_cells
        system.scalars = <double *>self.point(problem.scalars.copy())
        system.n_scalars = len(problem.scalars)
        system.means, system.n_means = self.programs(problem.means), len(problem.means)
        if problem.means:
            system.mean_field = <double *>self.point(layout.allocate(1))
        system.row_sums = <double *>self.allocate(layout.shape[0] * layout.shape[1], 8)
        self.reserve(c.rd_measure_memory(system))

    cdef void reserve(self, ptrdiff_t doubles) noexcept:
        """Make each thread's memory at least this large."""
        cdef ptrdiff_t lines = (doubles + c.RD_LINE - 1) // c.RD_LINE
        self.system.memory_each = max(self.system.memory_each, lines * c.RD_LINE)

    cdef c.rd_adi *describe_implicit(self, implicit) except NULL:
        cdef c.rd_adi *adi = <c.rd_adi *>self.allocate(1, sizeof(c.rd_adi))
        cdef c.rd_lines *lines
        cdef ptrdiff_t extremes = 2 * self.system.mesh.fields + c.RD_LINE
        adi.forms = <int32_t *>self.point(np.array([FORMS[f] for f in implicit.forms], np.int32))
        adi.bounds = <double *>self.allocate(len(implicit.forms), 8)
        adi.n_lines = len(implicit.lines)
        adi.lines = <c.rd_lines *>self.allocate(adi.n_lines, sizeof(c.rd_lines))
        for i, given in enumerate(implicit.lines):
            lines = &adi.lines[<int>i]
            lines.axis, lines.size = given.axis, len(given.fields)
            lines.fields = <int32_t *>self.point(np.array(given.fields, np.int32))
            lines.is_cyclic, lines.varies = given.is_cyclic, given.varies
            lines.blocks = <double *>self.point(given.blocks)
            count = given.blocks.size // 3 * (3 + lines.is_cyclic)
            lines.factors = <double *>self.allocate(count, 8)
            lines.factored_for = -1
            self.reserve(extremes + c.rd_lines_memory(&self.system.mesh, lines))
        return adi

    cdef c.rd_array *arrays(self, arrays) except NULL:
        cdef c.rd_array *table = <c.rd_array *>self.allocate(len(arrays), sizeof(c.rd_array))
        for i, array in enumerate(arrays):
            table[i].at = <double *>self.point(array)
            table[i].stride = [stride // 8 for stride in array.strides]
        return table

    cdef c.rd_program *programs(self, programs) except NULL:
        table = <c.rd_program *>self.allocate(len(programs), sizeof(c.rd_program))
        cdef Program program
        for i, program in enumerate(programs):
            self.kept.append(program)
            table[i] = program.program
            self.reserve(c.rd_sweep_memory(&self.system, &program.program))
        return table

    def advance(self, double t_stop):
        """Step to `t_stop` and say how that went. What the observer or Ctrl-C raises is raised."""
        cdef c.rd_status status
        with nogil:
            status = self.method.advance(&self.run, t_stop)
        self.raise_if_stopped()
        return STATUSES[status]

    def restart(self, double t):
        """Go on from `state`, which has jumped, at time t."""
        self.earlier_steps += self.run.steps
        c.rd_run_restart(&self.run, t)

    @property
    def state(self):
        return self.states[<uintptr_t>self.run.states[0]]

    @property
    def frame(self):
        return self.states[<uintptr_t>self.run.frame]

    @property
    def suspect(self):
        return self.states[<uintptr_t>self.run.suspect]

    @property
    def t(self):
        return self.run.t

    @property
    def t_suspect(self):
        return self.run.t_suspect

    @property
    def suspect_field(self):
        return self.run.suspect_field

    @property
    def counts(self):
        cdef c.rd_run *run = &self.run
        steps = self.earlier_steps + run.steps
        return {"steps": steps, "rejected": run.rejected, "evaluations": run.evaluations}
