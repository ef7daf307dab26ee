/* The absolute tolerances, which by default follow each variable's own scale. */
#ifndef RD_ODE_SCALES_H
#define RD_ODE_SCALES_H

#include "batch.h"

/* Whether variable i has no absolute tolerance given, and may need one found for it. */
RD_INLINE int rd_has_own_scale(const rd_ode *ode, int i)
{
    return ode->atol[i] == 0 && !ode->keeps_sign[i];
}

void rd_scales_lay_out(rd_batch *b, rd_arena *arena);

/* Start a new member's. */
void rd_scales_begin(rd_batch *b, int lane);

/* Set the lane's tolerances for the step that has been planned, and when to do so next. */
void rd_scales_review(rd_batch *b, int lane);

/* A negative value of variable i as a frame shows it: zero, if its sign is only an error. */
double rd_scales_shown(const rd_batch *b, int lane, int i, double value);

/* Whether the step that was tried starts where no variable moves as it would near a singularity. */
int rd_scales_is_calm(rd_batch *b, int lane);

#endif
