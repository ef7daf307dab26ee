/* Where the arrays of a batch lie in its worker's memory. */
#ifndef RD_ODE_LAYOUT_H
#define RD_ODE_LAYOUT_H

#include "batch.h"

/* Divide the arena into one batch and its arrays. An arena without a block only measures them. */
void rd_batch_lay_out(const rd_ode *ode, rd_arena *arena);

#endif
