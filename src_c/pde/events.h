/* The conditions of impulses with when=, on a grid. Each holds where its event function, of the
 * time and of some means over the habitat, is positive. The caller applies the impulses. */
#ifndef RD_PDE_EVENTS_H
#define RD_PDE_EVENTS_H

#include "excursions.h"
#include "run.h"

/* The search for one event. All are doubles, and start as zeros. */
typedef struct {
    double cuts;      /* steps that were cut short for it; while this is 0 there is no search */
    double t_aim;     /* the next step ends here at the latest */
    double t_beyond;  /* the end of the last step that was cut */
    double reach;     /* if `t_aim` falls short, the step after it is this many times as long */
    double all_cuts;  /* since the last step of some length */
    double last_step; /* the time since `last_means`, or 0 after a restart */
} rd_event_search;

typedef struct rd_pde_events {
    int count, n_means;
    const rd_program *operands; /* of each mean; it writes to `field` */
    double *field;
    int has_inner_means; /* then the system's nonlocal terms must be brought up to date */
    rd_kernel kernel;    /* from the time and the means to the event functions */
    const double *scalars;

    /* With the state, these fix the rest of a run. */
    rd_event_search *search;
    double *holds; /* for each condition: 1 if it holds at states[0] */
    double *sizes; /* of each event function, so far */
    double *means, *last_means;
    double *curvatures; /* half the second derivative of each mean, in the last step */

    /* Scratch. The inputs and the outputs have a row of RD_SAMPLES for each value. */
    double *trial_means, *fell, *inputs, *outputs, *scratch;
} rd_pde_events;

/* Take the conditions from states[0], which may have jumped, as it stands at time t. */
void rd_pde_events_reset(rd_run *run, double t);

/* Whether a condition that is false at states[0] is true at this state. */
int rd_pde_events_turn_true(rd_run *run, double t, const double *state);

typedef enum {
    RD_TRIAL_CLEAR,    /* no condition turns true in it */
    RD_TRIAL_AT_EVENT, /* one does so at its end */
    RD_TRIAL_TOO_LONG, /* it must be tried again, up to `rd_pde_events_next_stop` */
    RD_TRIAL_HOVERS,   /* far more steps have been cut than any one event needs */
} rd_event_verdict;

/* Look for an event in a step from states[0] to this state at time t. */
rd_event_verdict rd_pde_events_judge(rd_run *run, double t, const double *state);

/* Whether the steps are short because of a search, now or just before. */
RD_INLINE int rd_pde_events_shorten_steps(const rd_run *run)
{
    return run->events && run->events->search->all_cuts;
}

/* The time that the next step must not pass. */
double rd_pde_events_next_stop(const rd_run *run, double t_stop);

/* Note that the state last looked at has become states[0], by a step of h. */
void rd_pde_events_accept(rd_run *run, double h);

#endif
