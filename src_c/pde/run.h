/* A run on a grid: what every method shares, and the table of methods. */
#ifndef RD_PDE_RUN_H
#define RD_PDE_RUN_H

#include "states.h"
#include "impasse.h"

typedef enum {
    RD_OK,
    RD_STOPPED,            /* the poll asked for it, or the work has reached `pause_at` */
    RD_NOT_FINITE,         /* `failed_state` holds NaN or infinity */
    RD_STALLED,            /* no step is short enough for field `worst_field` of `failed_state` */
    RD_TOO_STIFF,          /* stability allows only steps that would never arrive */
    RD_FIELD_HISTORY_FULL, /* the history needs more slots; with those, call again */
    RD_EVENT,              /* a condition turned true at `t_event`, and `frame` is the state then */
    RD_HOVERING,           /* a condition keeps seeming to turn true, but only by rounding */
} rd_status;

#define RD_MAX_STATES 14

/* The state of step-size control; see step_control.h. Starts as zeros. */
typedef struct {
    double next;     /* the step to try */
    double taken[2]; /* the last two that were accepted, the latest first */
    double error;    /* of the latest, in units of the tolerance */
    int rejections;  /* in a row */
    int forced;      /* steps in a row that were accepted only because none can be shorter */
    double t_review; /* where the run stood at the last check for a stall */
    double t_fine;   /* until then, steps may be shorter than the rounding of the time */
    int is_noisy;    /* rounding made up much of the last error */
    int held;        /* steps for which to stay at the floor that switches set */
} rd_pde_step_control;

/* What scales.c remembers of a field over the whole run. All are doubles, and start as zeros. */
typedef struct {
    double highest, lowest;   /* so far */
    double low, high, size;   /* after the last step */
    double rounding;          /* in its right-hand side there, when that was last needed */
    double error_rate;        /* the error of the last step that passed, over its length */
    double was_born, t_birth; /* whether it has left zero, and when it last did */
    double was_resolved;      /* in every cell at once */
    double trough_error;      /* the sum of its relative errors since it last was */
    double chatter;           /* the largest error that a step across a switch was allowed */
    double is_lost;           /* it has come back from a trough that was not resolved */
} rd_field_scale;

typedef struct {
    rd_field_scale *fields;
    rd_kernel kernel;
    const double *scalars;
    double *inputs, *outputs, *scratch; /* the first two hold 1 + 3 doubles for each field */
    int has_switches;                   /* that could hold the state at a threshold */
} rd_pde_scales;

/* An estimate of the spectral radius of the Jacobian; see spectral_radius.c. Starts as zeros. */
typedef struct {
    double estimate;
    double of_reactions; /* roughly, where the estimate leaves them out */
    int age;             /* steps since it was made */
    int lifetime;        /* the age at which it is made again */
} rd_spectral_radius;

typedef struct rd_run {
    rd_system *system;
    const rd_program *programs;   /* the formulas that the method asks for, in its order */
    int is_autonomous;            /* no program reads the time */
    struct rd_adi *adi;           /* only for that method */
    struct rd_modes *modes;       /* only for the spectral method */
    struct rd_nodes *nodes;       /* only on a network */
    struct rd_jacobian *jacobian; /* only for the Rosenbrock method there */
    struct rd_pde_events *events; /* only for impulses with when= */

    double t0;
    double dt; /* 0 to control the error instead, with the next three */
    double rtol, max_dt;
    const double *atol; /* for each field; with 0, scales.h finds one where it is needed */
    double first_dt;    /* short enough to resolve the fastest decay at the start */

    int64_t first_draw; /* the number of the draw of noise that step 0 uses */
    /* (fields, 2), which noise can reach but not pass; or NULL. See euler.c. */
    const double *bounds;
    int has_reached_bound;

    /* states[0] is the last good state, at time t; a method may exchange the pointers. */
    double *states[RD_MAX_STATES];
    double t;
    const double *frame;        /* after a call that succeeded, the state at the time asked for */
    const double *failed_state; /* after one that failed, the state that shows why, at `t_failed` */
    double t_failed, t_event;
    int worst_field;

    rd_pde_step_control control;
    rd_impasse impasse;
    rd_pde_scales scales;
    rd_spectral_radius spectral_radius;
    int64_t steps, rejected, evaluations;
    /* Work is counted in steps, rejections and the stages of Chebyshev methods. It changes only
     * between attempts and, unlike `evaluations`, is not changed by stopping and resuming. */
    int64_t other_work; /* beside `steps` and `rejected` */
    int64_t pause_at;
    double *lowest; /* for each field, the most negative value so far, or 0 */
    /* For each field, a negative value that a step must not jump past; or NULL. A field that comes
     * all the way down to its floor is meant to pass it, and the floor is then taken away. */
    double *floors;
    double *step_lowest; /* scratch: one for each field */
    rd_range *ranges;    /* scratch: three for each field */

    /* Called between passes, every few hundredths of a second; a non-zero result stops the run. */
    int (*poll)(void *context, double t);
    void *poll_context;
    double last_poll;
} rd_run;

typedef struct {
    const char *name;
    int states;     /* copies of the state that it needs */
    int persistent; /* how many of them, from the first, are kept from one step to the next */
    rd_status (*advance)(rd_run *run, double t_stop);
} rd_method;

/* The table of methods. It ends with an entry that has no name. */
extern const rd_method rd_methods[];

rd_status rd_euler_advance(rd_run *run, double t_stop);
rd_status rd_rkc_advance(rd_run *run, double t_stop);
rd_status rd_rk3_advance(rd_run *run, double t_stop);
rd_status rd_adi_advance(rd_run *run, double t_stop);
rd_status rd_imex_advance(rd_run *run, double t_stop);
rd_status rd_spectral_advance(rd_run *run, double t_stop);
rd_status rd_dop853_advance(rd_run *run, double t_stop);
rd_status rd_rosenbrock_advance(rd_run *run, double t_stop);

/* Continue from states[0] at time t, as if the run began there; `steps` counts anew. The history
 * must have room. */
void rd_run_restart(rd_run *run, double t);

/* The number of the first draw of noise that no step or frame has used. */
int64_t rd_run_next_draw(const rd_run *run, double t);

RD_INLINE int64_t rd_run_work(const rd_run *run)
{
    return run->steps + run->rejected + run->other_work;
}

/* Call the poll if it is due, and return whether the run should stop, for it or for a pause. */
int rd_run_should_stop(rd_run *run);

/* Whether `step_lowest` shows every value to be finite. */
int rd_run_step_is_finite(const rd_run *run);

/* Whether `step_lowest` is below the floor of some field. */
int rd_run_step_overshoots(const rd_run *run);

/* Lower `lowest` to `step_lowest`, and take away the floors that have been reached. */
void rd_run_update_lowest(rd_run *run);

RD_INLINE void rd_run_swap(rd_run *run, int a, int b)
{
    double *state = run->states[a];
    run->states[a] = run->states[b];
    run->states[b] = state;
}

#endif
