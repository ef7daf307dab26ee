# A run on a grid.

MAX_DEPTH = c.RD_MAX_DEPTH

STATUSES = {c.RD_OK: "ok", c.RD_NOT_FINITE: "not finite"}


def states_needed(method):
    return c.rd_method_find(method.encode()).states


cdef class Stepper(Poller):
    """One method on one `rdcore._compile.problem.Problem`. Fill `state` before the first step."""

    cdef c.rd_system system
    cdef c.rd_run run
    cdef const c.rd_method *method
    cdef dict states
    cdef readonly object lowest

    def __init__(self, method, problem, plan, t0, dt, observer):
        self.method = c.rd_method_find(method.encode())
        self.observer = observer
        self.describe(problem, plan)
        self.run.system = &self.system
        self.run.programs = self.programs(problem.programs)
        self.run.is_autonomous = problem.is_autonomous
        self.run.t0 = self.run.t = t0
        self.run.dt = dt
        self.run.poll, self.run.poll_context = poll, <void *>self
        self.run.last_poll = c.rd_seconds()
        self.lowest = np.zeros(problem.fields)
        self.run.lowest = <double *>address(self.lowest)
        self.run.step_lowest = <double *>self.allocate(problem.fields, 8)
        self.states = {}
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

    cdef c.rd_array *arrays(self, arrays) except NULL:
        cdef c.rd_array *table = <c.rd_array *>self.allocate(len(arrays), sizeof(c.rd_array))
        for i, array in enumerate(arrays):
            table[i].at = <double *>self.point(array)
            table[i].stride = [stride // 8 for stride in array.strides]
        return table

    cdef c.rd_program *programs(self, programs) except NULL:
        cdef c.rd_program *table = <c.rd_program *>self.allocate(len(programs), sizeof(c.rd_program))
        cdef Program program
        for i, program in enumerate(programs):
            self.kept.append(program)
            table[i] = program.program
            self.system.memory_each = max(
                self.system.memory_each, c.rd_sweep_memory(&self.system, &program.program)
            )
        return table

    def advance(self, double t_stop):
        """Step to `t_stop` and say how that went. What the observer or Ctrl-C raises is raised."""
        cdef c.rd_status status
        with nogil:
            status = self.method.advance(&self.run, t_stop)
        self.raise_if_stopped()
        return STATUSES[status]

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
    def counts(self):
        return {"steps": self.run.steps, "evaluations": self.run.evaluations}
