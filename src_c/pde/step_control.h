/* The time loop of the methods of higher order than Euler's: fixed steps, or steps chosen for their
 * error. */
#ifndef RD_PDE_STEP_CONTROL_H
#define RD_PDE_STEP_CONTROL_H

#include "run.h"

/* What a method reports of a step that it tried. */
typedef struct {
    const double *state; /* the result; `run->step_lowest` says whether it is finite */
    rd_sum error; /* its local error, with `state` as the first term; unused at fixed steps */
    double rounding_gain; /* how many times that estimate magnifies rounding in the state */
} rd_trial;

/* A method, as the time loop sees it. */
typedef struct {
    /* Get ready to step from states[0], and lower *h if the method cannot go that far. */
    rd_status (*prepare)(rd_run *run, double *h);
    rd_status (*attempt)(rd_run *run, double h, rd_trial *trial);
    /* Make the trial states[0]. */
    void (*accept)(rd_run *run);
    int error_order;     /* the power of the step in the local error; 3 if it is left out */
    double least_change; /* a step changes by at least this factor, or not at all */
    double most_growth;
    double least_fall; /* the least ratio of two steps' error constants that is believed, or 0 */
    int is_multistep; /* a change of step disturbs its next error estimates */
} rd_scheme;

/* The shortest step that the rounding of the time allows. Just after a restart there is none, as at
 * t = 0: what a switch or an impulse sets off may be over before the time can move. */
double rd_pde_shortest_step(const rd_run *run);

/* Step to `t_stop`. The interval is covered in equal steps, so that the last one ends on it. */
rd_status rd_pde_step_control_advance(rd_run *run, const rd_scheme *scheme, double t_stop);

#endif
