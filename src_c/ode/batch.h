/* The members that one worker is stepping together, one in each vector lane. */
#ifndef RD_ODE_BATCH_H
#define RD_ODE_BATCH_H

#include "excursions.h"
#include <string.h>

#include "forcing.h"
#include "ode.h"
#include "tolerance.h"
#include "impasse.h"

#define RD_LEAST_ATOL 1e-300     /* so that a variable that is zero has a tolerance */
#define RD_DENSE_TERMS 7         /* of the interpolant over a step, also called dense output */
#define RD_DOP853_STEP_STAGES 12 /* the other stages serve the interpolant */
#define RD_DOP853_STAGES 16
#define RD_ROSENBROCK_STAGES 6
#define RD_MOST_LANES 64 /* as a large ensemble has; DOP853 is unrolled for it */
#define RD_OWN_STOPS 64  /* that a member searches for at once */
#define RD_NO_EVENT 2.0  /* as a fraction of a step, beyond its end */

/* What a member keeps about its switches, besides their modes: see switches.h. */
typedef struct {
    int *leaders;    /* for each switch */
    double *margins; /* for each of their event functions */
    int is_sliding;
    double t_event;      /* when modes were last chosen */
    int close_events;    /* such choices in a row, each hardly later than the one before */
    double released_at;  /* the count of steps when the switches were last left as typed */
    double t_moved;      /* when the state last changed by more than the tolerance in a step */
    double typed_truths; /* for saltation.c; negative if modes have just been chosen */
} rd_switching;

/* The clock of a transient that t cannot resolve: see layers.h. */
typedef struct {
    int is_open;
    double start, elapsed;
} rd_layer;

/* One member's state and inputs, and what sliding.c and modes.c work out there. */
typedef struct {
    double *state, *inputs;
    double *gaps, *field; /* the outputs of those kernels; the field is the sliding one */
    double *sides;        /* the field below all sliding switches, and above each */
    double *rate_below, *rate_above; /* of a leader's gap, while the others go on sliding */
    int *leaders;                    /* of the sliding switches, in order */
    double *weights, *matrix;
    double *jacobians; /* three, of the field */
    double *excess;    /* for each event function */
    double *old_modes, *spare;
    int *is_on_threshold, *tries_sliding;
    double *surfaces, *new_modes, *columns; /* for saltation.c and frame.c */
    double *pushes, *push_weights, *held;   /* for perturbations that slide */
} rd_ode_point;

/* The member that occupies a lane, apart from what the vector loops read. */
typedef struct {
    ptrdiff_t member; /* -1 if the lane is idle */
    rd_outcome outcome;
    double t_impulse;     /* of the next timed impulse, or infinity */
    double after_impulse; /* the step size that suited the time just after the last impulse, or 0 */
    int forced;           /* steps in a row that were accepted only because none can be shorter */
    int64_t stiff_attempts;
    int64_t section_step;   /* the count of steps at the last section */
    int evidence, patience; /* the method changes when the first reaches the second */

    int64_t next_stop, next_switch; /* indices into the lists of `rd_ode` */
    double *own_stops;              /* in place of the first list, if the member has to search */
    int64_t n_own_stops;

    double t_review, steps_review, attempts_review; /* at the last check for a stall */

    double t_event;      /* when a condition last turned true */
    int close_events;    /* in a row, each hardly later than the one before */
    int64_t *next_event; /* for each impulse, the index of its next time */
    double *next_time;   /* and that time */
    int *holds, *is_due; /* for each impulse: whether its condition holds, and whether it fires */
    double *event_scale; /* for each impulse, the largest size of its event function so far */
    int lost_columns;    /* of the perturbations, if they are kept orthonormal */
    rd_switching switching;
    rd_layer layer;
    rd_impasse impasse;
} rd_lane;

/* What step-size control keeps for each lane, as arrays over the lanes. */
typedef struct {
    double *proposal; /* the step to try next */
    double *ideal;    /* the one that the last accepted step asked for, or 0 after an impulse */
    double *after_impulse; /* set to -1, it gets the proposal that follows the next accepted step */
    double *last_step;     /* if the state is still the result of that DOP853 step, else 0 */
    double *longest;       /* the longest accepted step */
    double *stop;          /* the next timed impulse, stop or end; in an idle lane, its time */
    double *regime_first, *regime_last; /* as in `rd_regime` */
    double *t_frame;                    /* the next to save, or infinity */
    double *rejections;                 /* in a row */
    double *steps, *attempts;
    double *review_at; /* the count of steps at which the lane next needs attention in any case */
    double *is_stiff;
    double *needs_attention; /* from `rd_member_attend`, after the step that was just tried */
} rd_ode_control;

/* What scales.h keeps: states first, and then arrays over the lanes. */
typedef struct {
    double *atol;    /* of the step at hand */
    double *lasting; /* in a watched lane, the part of that which outlasts the step */
    double *weight;  /* one over the whole tolerance of the last DOP853 step */
    double *peak;    /* the largest size so far */
    double *birth;   /* the value that a variable which has just left zero is heading for, or 0 */
    double *t_grown; /* when that lapses */
    double *wait, *patience; /* in rejected steps: until the next review, and between two */
    double *is_watched;      /* every step is reviewed */
    double *all;             /* the arrays above, as one of `count` doubles */
    ptrdiff_t count;
    double *probe, *rates; /* spare states */
    int is_needed;         /* whether some variable has a scale of its own */
} rd_ode_scales;

/* A state is n rows of `lanes` values. */
typedef struct {
    const rd_ode *ode;
    rd_lane *lane;
    rd_ode_control control;
    int idle, stiff, sliding, layers; /* counts of lanes */
    rd_ode_scales scales;
    int is_done;
    double step_origin; /* fixed steps end at this time plus multiples of dt */
    double *y, *y_new;
    double *inputs;
    double *t, *h, *t_next;
    double *error;     /* of the step that was tried, in units of the tolerance; NaN is large */
    double *growth;    /* the factor on h that would bring that error to one */
    double *stiffness; /* ρ², where ρ estimates the Jacobian's spectral radius */
    double *dense;     /* RD_DENSE_TERMS states */

    double *stages, *argument, *dense_argument; /* DOP853's; Rosenbrock borrows the last */
    double *sums;                               /* one spare value for each lane */
    double *stiff_stages, *jacobian, *factors;  /* Rosenbrock's, with the LU factors */
    int *pivots;
    double *sparse_work; /* three vectors of a sparse system */
    double *sample_states, *sample_inputs, *sample_values; /* for locating events */
    double *sample_gaps;
    double *impulse_output; /* of an effect, or of the event functions */
    double *truths;         /* for the search for stops */
    double *scratch;        /* for running kernels */

    rd_ode_point point;

    double *normals;
    int next_normal; /* which of the four in hand the next step takes, or -1 if there are none */
    int fast_path_pause; /* calls of `rd_stochastic_fast_steps` that are to do nothing */

    rd_ode_history *histories;
    double *lags, *delayed_times;
    double *lone_inputs, *lone_state;                /* for running a kernel on one member */
    double *node_inputs, *node_states, *node_values; /* at the nodes of a quadrature rule */
} rd_batch;

/* Whether every step must be searched for events. */
RD_INLINE int rd_has_events(const rd_ode *ode)
{
    return ode->event_functions.length || ode->state_switches.count;
}

/* The doubles in one state. */
RD_INLINE ptrdiff_t rd_batch_size(const rd_batch *b)
{
    return (ptrdiff_t)b->ode->n * b->ode->lanes;
}

/* Run a kernel on `count` lanes from `first`, at the times in the first row of `inputs`. */
RD_INLINE void rd_batch_run(const rd_batch *b, const rd_kernel *kernel, double *output,
                            double *state, int first, int count)
{
    const ptrdiff_t lanes = b->ode->lanes;
    const rd_row rows[RD_ODE_ROWS] = {
        {output + first, lanes}, {state + first, lanes}, {b->inputs + first, lanes}};
    rd_kernel_run(kernel, rows, b->ode->scalars, count, b->scratch);
}

/* In the lanes that slide, replace the right-hand side or its Jacobian by Filippov's. */
void rd_sliding_rhs(const rd_batch *b, double *output, const double *state);
void rd_sliding_jacobian(const rd_batch *b);

/* The right-hand side in the first `lanes` lanes, which must be all of them. */
RD_INLINE void rd_batch_rhs(const rd_batch *b, double *output, double *state, int lanes)
{
    rd_batch_run(b, &b->ode->rhs, output, state, 0, lanes);
    if (b->sliding)
        rd_sliding_rhs(b, output, state);
}

/* Fill `jacobian` at the state y. */
RD_INLINE void rd_batch_jacobian(const rd_batch *b)
{
    const int may_slide = b->ode->state_switches.jacobian.length > 0;
    if (may_slide) /* which overwrites the zeros */
        memset(b->jacobian, 0, (size_t)((b->ode->n + 1) * rd_batch_size(b)) * sizeof(double));
    rd_batch_run(b, &b->ode->jacobian, b->jacobian, b->y, 0, b->ode->lanes);
    if (may_slide && b->sliding)
        rd_sliding_jacobian(b);
}

/* The time to give a kernel for t, in the lane's present regime. */
RD_INLINE double rd_lane_time(const rd_batch *b, int lane, double t)
{
    const rd_regime regime = {b->control.regime_first[lane], b->control.regime_last[lane]};
    return b->ode->has_regimes ? rd_regime_time(regime, t) : t;
}

/* Keep the times in the first row of `inputs` clear of the switches on either side. */
RD_INLINE void rd_batch_keep_in_regime(const rd_batch *b, int lanes)
{
    for (int lane = 0; lane < lanes && b->ode->has_regimes; lane++)
        b->inputs[lane] = rd_lane_time(b, lane, b->inputs[lane]);
}

/* The change over the fraction s of a step: s (F₀ + (1 - s)(F₁ + s (F₂ + (1 - s)(F₃ + ...)))). */
RD_INLINE double rd_dense_change(const double *terms, ptrdiff_t stride, double s)
{
    double value = 0;
    RD_UNROLL
    for (int k = RD_DENSE_TERMS - 1; k >= 0; k--)
        value = (value + terms[k * stride]) * (k % 2 ? 1 - s : s);
    return value;
}

/* Variable i at the fraction s of the step that was tried. */
RD_INLINE double rd_batch_interpolate(const rd_batch *b, int lane, int i, double s)
{
    const ptrdiff_t at = (ptrdiff_t)i * b->ode->lanes + lane;
    return s >= 1 ? b->y_new[at] : b->y[at] + rd_dense_change(b->dense + at, rd_batch_size(b), s);
}

/* Try a step of h from y in every lane, filling y_new, error, growth and stiffness. */
void rd_dop853_step(rd_batch *b);

/* Fill `dense` for the step that was just tried. */
void rd_dop853_dense(rd_batch *b);

/* Try a step in the stiff lanes only, filling what both of DOP853's functions do. */
void rd_rosenbrock_step(rd_batch *b);

/* A step with noise fills only y_new. */
void rd_stochastic_step(rd_batch *b);
void rd_stochastic_dense(rd_batch *b);

/* Take many stochastic steps without step control, if all lanes are at the same time and nothing
 * is due. The result is that of taking them one by one. */
void rd_stochastic_fast_steps(rd_batch *b);

/* Set up a new member's schedules, and fire the impulses that fall on t0. Returns whether any did.
 */
int rd_impulses_begin(rd_batch *b, int lane);

/* Fire what is due at the lane's time and state. Returns whether anything did. This and
 * `rd_impulses_begin` set `outcome.end` if the member cannot or should not go on. */
int rd_impulses_fire(rd_batch *b, int lane);

/* Count the lane's state as a section, and store it. */
void rd_record_section(rd_batch *b, int lane);

/* Store the lane's state as its latest section, unless that is to be skipped. */
void rd_store_section(rd_batch *b, int lane);

/* The fraction of the step at which a condition first turns true or a mode turns wrong, or else
 * RD_NO_EVENT. Brings `holds` up to that moment, except that those which turn true there are left
 * false. */
double rd_ode_find_event(rd_batch *b, int lane);

#endif
