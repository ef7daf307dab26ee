# A run on a grid.

MAX_DEPTH = c.RD_MAX_DEPTH

STATUSES = {
    c.RD_OK: "ok",
    c.RD_STOPPED: "paused",  # if the observer stopped the run, its exception is raised instead
    c.RD_NOT_FINITE: "not finite",
    c.RD_STALLED: "stalled",
    c.RD_TOO_STIFF: "too stiff",
    c.RD_FIELD_HISTORY_FULL: "history full",
    c.RD_EVENT: "event",
    c.RD_HOVERING: "hovering",
}

PANEL_CELLS = c.RD_PANEL_CELLS
PANEL_ROWS = c.RD_PANEL_ROWS
FORMS = {
    "correct": c.RD_ADI_CORRECT,
    "increment": c.RD_ADI_INCREMENT,
    "bound": c.RD_ADI_BOUND,
    "bound increment": c.RD_ADI_BOUND_INCREMENT,
}


cdef dict states_by_method():
    cdef int k = 0
    found = {}
    while c.rd_methods[k].name != NULL:
        found[c.rd_methods[k].name.decode()] = c.rd_methods[k].states
        k += 1
    return found


STATES_BY_METHOD = states_by_method()  # how many copies of the state each needs


EVENT_SEARCH_DOUBLES = sizeof(c.rd_event_search) // sizeof(double)
FIELD_SCALE_DOUBLES = sizeof(c.rd_field_scale) // sizeof(double)


cdef dict field_scale_places():
    numbered = np.arange(FIELD_SCALE_DOUBLES, dtype=float)
    cdef dict members = (<c.rd_field_scale *>address(numbered))[0]
    return {name: int(place) for name, place in members.items()}


FIELD_SCALE_PLACES = field_scale_places()  # of the members of `rd_field_scale`, among its doubles


cdef class Stepper(System):
    """One method on one `rdcore._pde.problem.Problem`. Fill `state` before the first step."""

    cdef c.rd_run run
    cdef const c.rd_method *method
    cdef dict states  # the array of each, by its address
    cdef object earlier_steps  # before the last restart
    cdef int last_program
    cdef object scales
    cdef object is_resolved  # of `rd_nodes`, on a network
    cdef readonly object lowest

    def __init__(self, method, problem, tiling, stepping, implicit, observer):
        self.method = &c.rd_methods[<int>list(STATES_BY_METHOD).index(method)]
        self.observer = observer
        self.describe(problem, tiling)
        if problem.delayed_fields:
            self.system.history.is_linear = stepping.has_linear_history
        self.run.system = &self.system
        self.run.programs = self.programs(problem.programs)
        self.last_program = len(problem.programs) - 1
        self.run.is_autonomous = problem.is_autonomous
        self.system.regime = c.rd_regime(-np.inf, np.inf)
        self.run.t0 = stepping.t0
        self.run.t = stepping.t0
        self.run.dt = stepping.dt or 0
        self.run.first_dt = stepping.first_dt
        self.system.seed = stepping.seed
        self.run.first_draw = stepping.first_draw
        self.run.rtol = stepping.rtol
        self.run.max_dt = stepping.max_dt
        self.run.atol = <double *>self.point(stepping.atol)
        if stepping.floors is not None:
            self.run.floors = <double *>self.point(stepping.floors)
        if stepping.scales is not None:
            self.describe_scales(stepping.scales)
        if stepping.conditions is not None:
            self.describe_events(stepping.conditions, problem)
        if implicit is not None:
            self.run.adi = self.describe_implicit(implicit)
        self.run.ranges = <c.rd_range *>self.allocate(3 * problem.fields, sizeof(c.rd_range))
        self.run.pause_at = 2**63 - 1
        self.run.poll = poll
        self.run.poll_context = <void *>self
        self.run.last_poll = c.rd_seconds()
        self.lowest = np.zeros(problem.fields)
        self.run.lowest = <double *>address(self.lowest)
        self.run.step_lowest = self.doubles(problem.fields)
        self.states = {}
        self.earlier_steps = 0
        for i in range(self.method.states):
            state = problem.layout.allocate(problem.fields)
            self.run.states[i] = <double *>address(state)
            self.states[<uintptr_t>address(state)] = state
        self.system.memory = self.doubles(tiling.threads * self.system.memory_each)

    cdef void describe_scales(self, given) except *:
        cdef c.rd_pde_scales *scales = &self.run.scales
        self.scales = given
        scales.fields = <c.rd_field_scale *>address(given.memory)
        scales.kernel = (<Kernel?>given.kernel).kernel
        scales.scalars = <double *>self.point(given.scalars)
        scales.inputs = self.doubles(1 + 3 * len(given.memory))
        scales.outputs = self.doubles(1 + 3 * len(given.memory))
        scales.scratch = self.doubles(c.rd_kernel_scratch(&scales.kernel))
        scales.has_switches = given.has_switches

    cdef void describe_events(self, given, problem) except *:
        events = <c.rd_pde_events *>self.allocate(1, sizeof(c.rd_pde_events))
        events.count = len(given.holds)
        events.n_means = len(given.means)
        events.has_inner_means = given.has_inner_means
        events.operands = self.programs(problem.watched)
        events.field = <double *>self.point(problem.layout.allocate(1))
        self.kept.append(given)
        events.kernel = (<Kernel?>given.kernel).kernel
        events.scalars = <double *>self.point(given.scalars)
        events.search = <c.rd_event_search *>address(given.search)
        events.holds = <double *>address(given.holds)
        events.sizes = <double *>address(given.sizes)
        events.means = <double *>address(given.means)
        events.last_means = <double *>address(given.last_means)
        events.curvatures = <double *>address(given.curvatures)
        events.trial_means = self.doubles(events.n_means)
        events.fell = self.doubles(events.count)
        events.inputs = self.doubles((1 + events.n_means) * c.RD_SAMPLES)
        events.outputs = self.doubles(events.count * c.RD_SAMPLES)
        events.scratch = self.doubles(c.rd_kernel_scratch(&events.kernel))
        self.run.events = events

    cdef c.rd_adi *describe_implicit(self, implicit) except NULL:
        cdef c.rd_adi *adi = <c.rd_adi *>self.allocate(1, sizeof(c.rd_adi))
        adi.forms = <int32_t *>self.point(np.array([FORMS[f] for f in implicit.forms], np.int32))
        adi.bounds = self.doubles(len(implicit.forms))
        adi.n_matrices = len(implicit.matrices)
        adi.matrices = <c.rd_tridiagonal *>self.allocate(adi.n_matrices, sizeof(c.rd_tridiagonal))
        for i, given in enumerate(implicit.matrices):
            self.fill_tridiagonal(&adi.matrices[<int>i], given)
        return adi

    def advance(self, double t_stop):
        """Step to `t_stop` and return one of `STATUSES`, or raise what stopped the run."""
        cdef c.rd_status status
        with nogil:
            status = self.method.advance(&self.run, t_stop)
        self.raise_if_stopped()
        return STATUSES[status]

    def use_modes(self, tables, has_error_control):
        """Give the spectral method its modes, and return them."""
        cdef Modes modes = Modes()
        modes.describe(tables, &self.run, has_error_control)
        self.kept.append(modes)
        self.run.modes = &modes.modes
        return modes

    def use_nodes(self, jacobian, in_logarithms):
        """Control the error in each node of a network. The last program gives the rounding."""
        self.is_resolved = aligned_zeros(self.state.size).reshape(self.state.shape)
        self.run.nodes = describe_nodes(self, &self.system, self.is_resolved)
        self.run.nodes.rounding_program = &self.run.programs[self.last_program]
        self.run.nodes.in_logarithms = in_logarithms
        if jacobian is not None:
            self.run.jacobian = describe_jacobian(self, &self.system, jacobian)

    def reset_conditions(self, double t):
        """Find which conditions hold in `state`, taken to be at time t."""
        c.rd_pde_events_reset(&self.run, t)

    def keep_within(self, bounds, has_reached_bound):
        """Keep steps with noise within a lower and an upper bound for each field."""
        self.run.bounds = <double *>self.point(bounds)
        self.run.has_reached_bound = has_reached_bound

    @property
    def has_reached_bound(self):
        return bool(self.run.has_reached_bound)

    def enter_regime(self, double start, double end):
        """Keep the time that the equations see between these two switches."""
        self.system.regime = c.rd_regime_between(start, end)

    def restart(self, double t):
        """Continue at time t from `state`, which may have been changed since the last step."""
        if not self.has_room():
            raise IndexError("The history is full.")
        self.earlier_steps += self.run.steps
        c.rd_run_restart(&self.run, t)

    def take_over(self, Stepper other):
        """Go on from where a stepper of another method stands, and take its history."""
        cdef c.rd_run *run = &self.run
        run.t0 = other.run.t
        run.t = other.run.t
        run.control.t_fine = other.run.control.t_fine
        if run.nodes != NULL:  # near a blow-up, the rounding in a long step would excuse any error
            run.control.next = min(run.first_dt, other.run.control.taken[0])
        run.impasse.elapsed = other.run.impasse.elapsed
        run.rejected = other.run.rejected
        run.evaluations = other.run.evaluations
        run.other_work = other.run.other_work + other.run.steps
        self.earlier_steps = other.earlier_steps + other.run.steps
        self.system.regime = other.system.regime
        self.lowest[...] = other.lowest
        self.state[...] = other.state
        if self.system.history != NULL:
            self.take_history(other)

    def pause_at(self, work):
        """Make `advance` return between two steps, once `work` has reached this."""
        self.run.pause_at = work

    def checkpoint(self):
        """The numbers that, with the persistent states and the history, fix the rest of a run.

        They are consistent while the observer runs.
        """
        cdef c.rd_run *run = &self.run
        fields = range(self.system.mesh.fields if run.adi else 0)
        return {
            "times": [run.t0, run.t],
            "counts": [run.first_draw, run.steps, run.rejected, run.evaluations],
            "work": [run.other_work, run.pause_at],
            "earlier_steps": self.earlier_steps,
            "has_reached_bound": run.has_reached_bound,
            "control": run.control,
            "scales": self.scales and self.scales.memory.tolist(),
            "spectral_radius": run.spectral_radius,
            "bounds": [run.adi.bounds[<int>f] for f in fields],
        }

    def restore(self, numbers):
        """Take back the numbers of `checkpoint`."""
        cdef c.rd_run *run = &self.run
        run.t0, run.t = numbers["times"]
        run.first_draw, run.steps, run.rejected, run.evaluations = numbers["counts"]
        run.other_work, run.pause_at = numbers["work"]
        self.earlier_steps = numbers["earlier_steps"]
        run.has_reached_bound = numbers["has_reached_bound"]
        run.control = numbers["control"]
        if self.scales:
            self.scales.memory[...] = numbers["scales"]
        run.spectral_radius = numbers["spectral_radius"]
        for f in range(self.system.mesh.fields if run.adi else 0):
            run.adi.bounds[f] = numbers["bounds"][f]

    @property
    def persistent_states(self):
        """The states that the method keeps from one step to the next."""
        kept = [self.states[<uintptr_t>self.run.states[i]] for i in range(self.method.persistent)]
        return kept if self.is_resolved is None else [*kept, self.is_resolved]

    def next_draw(self, double t):
        """The number of the first draw of noise that is unused at time t."""
        return c.rd_run_next_draw(&self.run, t)

    def evaluate_delayed_field(self, int index, double t, state, result):
        """Fill `result`, a state of one field, with the present value of a delayed field."""
        program = self.system.history.fields[index].current
        c.rd_wavefront_run_once(
            &self.system, program, t, 0, <double *>address(state), <double *>address(result)
        )

    # The properties below are the members of `rd_run` that src_c/pde/run.h describes.

    @property
    def state(self):
        return self.states[<uintptr_t>self.run.states[0]]

    @property
    def frame(self):
        return self.states[<uintptr_t>self.run.frame]

    @property
    def failed_state(self):
        return self.states[<uintptr_t>self.run.failed_state]

    @property
    def t(self):
        return self.run.t

    @property
    def t_failed(self):
        return self.run.t_failed

    @property
    def t_event(self):
        return self.run.t_event

    @property
    def work(self):
        return c.rd_run_work(&self.run)

    @property
    def spectral_radius(self):
        return self.run.spectral_radius.estimate

    @property
    def worst_field(self):
        return self.run.worst_field

    @property
    def counts(self):
        cdef c.rd_run *run = &self.run
        steps = self.earlier_steps + run.steps
        return {"steps": steps, "rejected": run.rejected, "evaluations": run.evaluations}
