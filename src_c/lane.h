/* The life of one member in its lane: start, plan a step, judge it, end. */
#ifndef RD_LANE_H
#define RD_LANE_H

#include "batch.h"

/* Each may end the member, which leaves the lane idle. */
void rd_lane_begin(rd_batch *b, int lane, ptrdiff_t member);
void rd_lane_conclude(rd_batch *b, int lane);

/* Set h and `t_next`. Returns whether the step's interpolant will be needed. */
int rd_lane_plan(rd_batch *b, int lane);

/* Copy the lane's state and outcome to where the caller reads them. */
void rd_lane_report(const rd_batch *b, int lane);

#endif
