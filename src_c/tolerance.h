/* What both engines' default absolute tolerances are made from.
 *
 * A variable is controlled by its relative error alone, unless it has crossed zero, has just left
 * zero, or is limited by rounding. Each engine's scales.c finds those cases in its own data: one
 * value in each lane of an ensemble, or the range of a field over a grid. */
#ifndef RD_TOLERANCE_H
#define RD_TOLERANCE_H

#include "platform.h"

/* A density below this counts as zero, because the terms of a step start to underflow. */
#define RD_EXTINCT 1e-285

/* An absolute tolerance, as a fraction of the size that it is taken from. */
RD_INLINE double rd_atol_fraction(double rtol) { return RD_MIN(1e-3 * rtol, 1e-12); }

#endif
