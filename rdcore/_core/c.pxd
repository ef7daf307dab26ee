# The declarations of src_c that the seam uses. The C compiler checks them against the headers.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t


cdef extern from "kernel.h" nogil:
    int rd_has_openmp()
    double rd_seconds()

    ctypedef struct rd_team:
        int most

    ctypedef struct rd_row:
        double *at
        ptrdiff_t stride

    ctypedef void (*rd_row_code)(const rd_row *, const double *, ptrdiff_t) noexcept nogil

    enum: RD_N_OPERATIONS, RD_LINE
    const char *const *rd_operation_names

    ctypedef struct rd_instruction:
        pass

    ctypedef struct rd_kernel:
        rd_row_code code
        const rd_instruction *tape
        const double *constants
        int length, invariant, registers

    ptrdiff_t rd_kernel_scratch(const rd_kernel *)
    void rd_kernel_run(const rd_kernel *, const rd_row *, const double *, ptrdiff_t, double *)


cdef extern from "sweep.h" nogil:
    enum:
        RD_FROM_OUTPUT, RD_FROM_STATE, RD_FROM_PREVIOUS, RD_FROM_BASE, RD_FROM_BASE_RATE
        RD_FROM_STAGE, RD_FROM_ARRAY
        RD_WEIGHTS, RD_MAX_DEPTH

    ctypedef struct rd_mesh:
        ptrdiff_t n[3]
        ptrdiff_t pitch
        int periodic[3]
        int fields

    ctypedef struct rd_array:
        double *at
        ptrdiff_t stride[3]

    ctypedef struct rd_slot:
        int32_t source, index
        int32_t offset[2]

    ctypedef struct rd_stage:
        rd_kernel inner, edge
        int walls[3][2]
        const rd_slot *slots
        int n_slots, outputs, radius

    ctypedef struct rd_program:
        rd_kernel prologue
        int n_scalars
        const rd_stage *stages
        int n_stages

    ctypedef struct rd_plan:
        int depth
        ptrdiff_t tiles[3]

    ctypedef struct rd_pace:
        pass

    ctypedef struct rd_feed:
        const rd_program *program
        double *field
        rd_lines *lines

    ctypedef struct rd_system:
        rd_mesh mesh
        rd_plan plan
        rd_team *team
        rd_pace *paces
        const rd_array *arrays
        const rd_array *mask
        double habitat_cells
        double *scalars
        int n_scalars
        const rd_feed *feeds
        int n_feeds
        rd_trail *trail
        double **noises
        int n_noises
        uint64_t seed
        double *row_sums
        double *memory
        ptrdiff_t memory_each

    ptrdiff_t rd_sweep_memory(const rd_system *, const rd_program *)
    void rd_sweep_once(rd_system *, const rd_program *, double, double, const double *, double *)


cdef extern from "trail.h" nogil:
    ctypedef struct rd_track:
        const rd_program *now
        const rd_program *before
        int is_fed

    ctypedef struct rd_recall:
        int track
        double lag
        rd_array *array
        double *field

    ctypedef struct rd_trail:
        const rd_track *tracks
        const rd_recall *recalls
        int n_tracks, n_recalls, is_linear
        double reach
        double **slots
        double *times
        ptrdiff_t first, count, capacity

    ptrdiff_t rd_trail_index(const rd_trail *, ptrdiff_t)
    int rd_trail_has_room(rd_trail *)
    double *rd_trail_push(rd_trail *, double)


cdef extern from "normals.h" nogil:
    ctypedef struct rd_counters:
        uint32_t word[4][32]

    void rd_normals(uint64_t, const rd_counters *, int, double *, ptrdiff_t)


cdef extern from "adi.h" nogil:
    enum:
        RD_PANEL_CELLS, RD_PANEL_ROWS
        RD_ADI_CORRECT, RD_ADI_INCREMENT, RD_ADI_BOUND

    ctypedef struct rd_lines:
        int axis, size
        const int32_t *fields
        int is_cyclic, varies
        const double *blocks
        double *factors
        double factored_for

    ctypedef struct rd_adi:
        rd_lines *lines
        int n_lines
        const int32_t *forms
        double *bounds

    ptrdiff_t rd_lines_memory(const rd_mesh *, const rd_lines *)


cdef extern from "run.h" nogil:
    ctypedef struct rd_range:
        pass

    ptrdiff_t rd_measure_memory(const rd_system *)

    ctypedef enum rd_status:
        RD_OK, RD_STOPPED, RD_NOT_FINITE, RD_STALLED, RD_TOO_STIFF, RD_FULL

    ctypedef struct rd_control:
        double next, error, t_review
        double taken[2]
        int rejections, forced

    ctypedef struct rd_spectrum:
        double radius
        int age, lifetime

    ctypedef struct rd_run:
        rd_control control
        rd_spectrum spectrum
        rd_system *system
        const rd_program *programs
        int is_autonomous
        rd_adi *adi
        double t0, dt, rtol, max_dt, first_dt
        const double *atol
        double *states[8]
        double t
        const double *frame
        const double *suspect
        double t_suspect
        int suspect_field
        int64_t first_draw, steps, rejected, evaluations
        double *lowest
        double *step_lowest
        rd_range *ranges
        int (*poll)(void *, double) noexcept nogil
        void *poll_context
        double last_poll

    ctypedef struct rd_method:
        int states, lasting
        rd_status (*advance)(rd_run *, double) noexcept nogil

    int64_t rd_run_next_draw(const rd_run *, double)
    void rd_run_restart(rd_run *, double)
    const rd_method *rd_method_find(const char *)


cdef extern from "ode.h" nogil:
    enum:
        RD_ODE_AUTO, RD_ODE_DOP853, RD_ODE_ROSENBROCK, RD_ODE_MAP, RD_ODE_STOCHASTIC
        RD_EVERY, RD_AT, RD_WHEN
        RD_END_NONE, RD_END_TIME, RD_END_TERMINAL, RD_END_COLLECTED, RD_END_NOT_FINITE
        RD_END_BAD_JUMP, RD_END_STALLED, RD_END_PILED_UP, RD_END_NO_SECTION, RD_END_NO_MEMORY
        RD_END_NEEDS_JACOBIAN, RD_END_FUTURE, RD_END_FORGOTTEN, RD_END_LONG_HISTORY

    ctypedef struct rd_impulse:
        rd_kernel effect
        int kind, is_terminal
        const double *times
        ptrdiff_t n_times

    ctypedef struct rd_outcome:
        double t
        int64_t end, culprit, frames, sections, steps, stiff_steps, rejected, evaluations

    ctypedef struct rd_event_log:
        double *rows
        ptrdiff_t count, capacity, most

    ctypedef struct rd_queue:
        double *rows
        ptrdiff_t width, first, end

    ctypedef struct rd_history:
        rd_queue steps, breaks

    ctypedef struct rd_integral:
        rd_kernel lags, integrand
        const int32_t *variables
        int count, first_edge, panels

    ctypedef struct rd_past:
        rd_kernel lags, function
        int n_points, n_edges, n_integrals
        const int32_t *variables
        const rd_integral *integrals
        double origin
        const double *before
        rd_queue steps, breaks
        int terms, keeps_all
        ptrdiff_t most

    ctypedef struct rd_ode:
        int n, n_inputs, n_rows, n_noises
        const rd_past *past
        uint64_t seed
        int64_t first_path, first_draw
        rd_kernel rate, jacobian, triggers
        const double *scalars
        const rd_impulse *impulses
        int n_impulses
        const int32_t *keeps_sign
        int method
        double t0, t_end
        int is_continued
        double dt, rtol, max_dt
        const double *atol
        ptrdiff_t members
        const double *starts
        const double *inputs
        const double *schedules
        const double *times
        ptrdiff_t n_times
        double *frames
        int64_t skip, keep
        double *sections
        rd_event_log *log
        double *finals
        rd_outcome *outcomes
        int lanes, workers
        double *memory

    ptrdiff_t rd_ode_memory(const rd_ode *)
    void rd_ode_start(rd_ode *)
    double rd_ode_work(rd_ode *, rd_team *, int *)
    void rd_ode_abandon(rd_ode *)
    const rd_history *rd_ode_history(const rd_ode *)
    ptrdiff_t rd_ode_checkpoint(rd_ode *, double *, int)
    void rd_ode_finish(rd_ode *)
