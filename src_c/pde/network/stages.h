/* Weighted sums of the stages of a Runge-Kutta or a Rosenbrock method. */
#ifndef RD_PDE_NETWORK_STAGES_H
#define RD_PDE_NETWORK_STAGES_H

#include "pde/run.h"

/* result <- base + factor Σ weights[j] stages[j], over `count` stages. `base` may be NULL, or be
 * `result`. The sum comes first, so that a state of rest is kept to the bit. */
void rd_add_stages(const rd_run *run, double *result, const double *base, double factor,
                   const double *weights, double *const *stages, int count);

/* Set `step_lowest` from a trial's state, and `ranges` to that of each of its fields. */
void rd_note_trial(rd_run *run, const double *state);

/* result <- F(t, state), by the method's first program. */
void rd_evaluate_rhs(rd_run *run, double t, const double *state, double *result);

#endif
