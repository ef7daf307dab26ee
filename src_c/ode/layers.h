/* Transients that are too fast for the rounding of t, as when a rate of 1e14 sets in at t = 5.
 *
 * A member whose shortest step fails enters a *layer*, with a clock that starts from zero there.
 * Its steps are measured on that clock, and t is only the nearest double. It leaves once its steps
 * are long enough for t again. A singularity soon exhausts the new clock too, and ends the run. */
#ifndef RD_ODE_LAYERS_H
#define RD_ODE_LAYERS_H

#include "step_control.h"

/* The shortest step at the start of a layer. */
RD_INLINE double rd_finest_step(double t) { return 1e-20 * rd_shortest_step(t) + 1e-290; }

/* The time whose rounding limits the lane's steps. */
RD_INLINE double rd_lane_clock(const rd_batch *b, int lane)
{
    const rd_layer *layer = &b->lane[lane].layer;
    return layer->is_open ? layer->elapsed : b->t[lane];
}

/* Whether the step that was tried is as short as the lane's clock allows. */
RD_INLINE int rd_lane_step_is_shortest(const rd_batch *b, int lane)
{
    const double h = b->h[lane];
    return rd_is_shortest_step(h, rd_lane_clock(b, lane)) || h <= rd_finest_step(b->t[lane]);
}

/* Returns 0 if the lane is in a layer already, or can have none. */
int rd_layer_enter(rd_batch *b, int lane);

void rd_layer_leave(rd_batch *b, int lane);

/* Replace `h` and `t_next` in the lanes that are in a layer, and let out those that are past it. */
void rd_layers_plan_steps(rd_batch *b);

#endif
