/* Step-size control for all lanes at once. Most steps need no more; member.h deals with the rest.
 */
#ifndef RD_ODE_STEP_CONTROL_H
#define RD_ODE_STEP_CONTROL_H

#include "batch.h"

#define RD_MOST_REJECTIONS 300 /* in a row */

/* A step with h ρ above this is a sign of stiffness. DOP853 is stable up to 6.4, but at tight
 * tolerances stiffness holds it to less. */
#define RD_STIFF 3.0

/* A shorter step would be lost in the rounding of t. */
RD_INLINE double rd_shortest_step(double t) { return 4 * rd_time_slack(t, t) + 1e-290; }

/* Whether h is as short as a step from t can be, give or take rounding. */
RD_INLINE int rd_is_shortest_step(double h, double t) { return h <= 1.5 * rd_shortest_step(t); }

/* The first of the times t0 + k dt that lies after t. */
RD_INLINE double rd_next_multiple(double t0, double dt, double t)
{
    return t0 + (floor((t + rd_time_slack(t0, t) - t0) / dt) + 1) * dt;
}

/* Set `h` and `t_next`. */
void rd_ode_plan_steps(rd_batch *b);

/* Accept or reject each step and propose the next. A lane whose step was ordinary is moved on;
 * any other is left where it was, with `needs_attention` set. `stiffness` becomes (h ρ)², or -1 if
 * that is not known. Returns the lanes that need attention, one bit each. */
uint64_t rd_ode_judge_steps(rd_batch *b);

#endif
