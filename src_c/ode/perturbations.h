/* Perturbations that follow a member's state, through impulses and switches.
 *
 * The first n variables are the state. Then come `count` columns of n, each a perturbation δ that
 * follows δ' = J δ. A perturbed path meets an event at a time that is later by some *delay* τ.
 * While an event is dealt with, a column compares the two paths each at its own time. */
#ifndef RD_ODE_PERTURBATIONS_H
#define RD_ODE_PERTURBATIONS_H

#include "batch.h"

#define RD_CANCELLED (64 * DBL_EPSILON) /* a sum this small, relative to its terms, is zero */

/* For each impulse and then each switch, the `surfaces` kernel gives the function whose zero is the
 * event, whether a jump is at stake, and the function's gradient in the state and in time. */
enum { RD_SURFACE_VALUE, RD_SURFACE_JUMPS, RD_SURFACE_NORMAL };

RD_INLINE int rd_surface_size(const rd_ode *ode)
{
    return RD_SURFACE_NORMAL + ode->perturbations.n + 1;
}

/* The first entry of a lane's column c. Its entries are `lanes` apart. */
RD_INLINE double *rd_perturbation(const rd_batch *b, int lane, int c)
{
    return b->y + (ptrdiff_t)b->ode->perturbations.n * (1 + c) * b->ode->lanes + lane;
}

/* The row of the inputs that holds a number for column c: its delay, or its weight in a push. */
RD_INLINE int rd_perturbation_input(const rd_ode *ode, int c) { return 1 + ode->n_inputs + c; }

/* Before the effect of impulse k, give each column the delay with which it triggers that. Returns
 * 0 if there is none. `is_first` says that no effect has come before it at this instant. */
int rd_saltation_meet_impulse(rd_batch *b, int lane, int k, int is_first);

/* After new modes are chosen, take the columns over the thresholds that were crossed. */
void rd_saltation_cross(rd_batch *b, int lane);

/* After a step, and all that is due at its end: compare the paths at one time again. */
void rd_saltation_finish(rd_batch *b, int lane);

/* Whether the columns must be made orthonormal after every step. A flow keeps them so by itself,
 * unless they must also keep totals. */
RD_INLINE int rd_frame_drifts(const rd_ode *ode)
{
    const rd_ode_perturbations *own = &ode->perturbations;
    return own->units && (ode->method == RD_ODE_MAP || own->count < own->n);
}

/* Make the columns orthonormal, and add the logarithms of their lengths to the variables that
 * follow them. Sliding on so many thresholds takes away as many directions. */
void rd_frame_orthonormalise(rd_batch *b, int lane, int sliding);

#endif
