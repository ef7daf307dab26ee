/* Switches that depend on the state, and sliding motion along them.
 *
 * A *switch* is a comparison a < b in the right-hand side. Its *gap* is b - a, and its *threshold*
 * is where the gap is zero. The kernels read its *mode* in place of its truth. Modes are fixed
 * during a step, so the step sees smooth equations; events.c finds where one stops being right, and
 * new ones are chosen there. A switch *slides* if the flow on both sides points at its threshold.
 * Switches that share a threshold slide together, and the first is their *leader*.
 *
 * The switch of a *staircase*, floor(e) or the number of a table's piece, tests whether that is
 * even. The kernels get its value from the mode, and from the e that was *held* when modes were
 * last chosen. So it stays fixed too, however far a step goes. */
#ifndef RD_ODE_SWITCHES_H
#define RD_ODE_SWITCHES_H

#include "batch.h"

#define RD_AS_TYPED (-1.0) /* the mode, besides 0 and 1, in which the kernel itself compares */
#define RD_NO_LEADER (-1)  /* of a switch that does not slide */

/* The blocks of the `gaps` kernel's output. The size is that of the terms in the gap, which sets
 * its rounding error. The slopes are its derivatives in two fixed directions. The stair is
 * the e of a staircase, and zero for any other switch. */
enum { RD_GAP, RD_GAP_SIZE, RD_TRUTH, RD_SLOPE, RD_OTHER_SLOPE, RD_STAIR, RD_GAP_BLOCKS };

/* The event functions of one switch. They follow those of the impulses. */
enum { RD_CROSSES, RD_LEAVES_BELOW, RD_LEAVES_ABOVE, RD_SWITCH_EVENTS };

RD_INLINE int rd_event_count(const rd_ode *ode)
{
    return ode->n_impulses + RD_SWITCH_EVENTS * ode->state_switches.count;
}

/* Whether some impulse fires at the extrema of a variable that switches can move. */
RD_INLINE int rd_has_peaks(const rd_ode *ode)
{
    int any = 0;
    for (int k = 0; k < ode->n_impulses && ode->state_switches.count; k++)
        any |= ode->state_switches.peaks[k] != 0;
    return any;
}

/* A lane's mode of switch k. While it slides, this is the mode on the leader's false side. */
RD_INLINE double *rd_mode(const rd_batch *b, int lane, int k)
{
    const rd_ode *ode = b->ode;
    return b->inputs + (ptrdiff_t)(ode->n_rows - ode->state_switches.count + k) * ode->lanes + lane;
}

RD_INLINE double *rd_held(const rd_batch *b, int lane, int k)
{
    return rd_mode(b, lane, k - b->ode->state_switches.count);
}

/* One number for the mode of switch k and its leader together. */
RD_INLINE double rd_mode_code(const rd_batch *b, int lane, int k)
{
    return *rd_mode(b, lane, k) + 3 * b->lane[lane].switching.leaders[k];
}

RD_INLINE void rd_set_mode_code(rd_batch *b, int lane, int k, double code)
{
    const int leader = (int)floor((code - RD_AS_TYPED) / 3);
    b->lane[lane].switching.leaders[k] = leader;
    *rd_mode(b, lane, k) = code - 3 * leader;
}

/* The outputs of the `field` kernel. */
RD_INLINE int rd_field_size(const rd_ode *ode)
{
    const int columns = ode->perturbations.pushes.length ? ode->perturbations.count : 0;
    return ode->n + ode->state_switches.count * (1 + columns);
}

/* sliding.c works on one *point*: a copy of one member's state and inputs. */

/* Copy the point from arrays whose rows are `stride` apart. */
void rd_point_load(const rd_batch *b, int lane, const double *state, const double *inputs,
                   ptrdiff_t stride);

/* The same, from the lane as it stands. */
void rd_point_load_lane(const rd_batch *b, int lane);

/* Run a kernel at the point. With a leader, its switches are on their other side. */
void rd_point_run(const rd_batch *b, int lane, const rd_kernel *kernel, int leader, double *output);

/* Likewise, fill `gaps`. */
void rd_point_gaps(const rd_batch *b, int lane, int leader, double *gaps);

/* Fill `field`, and the rates on both sides of each sliding switch. Returns how many slide. */
int rd_point_field(const rd_batch *b, int lane);

/* After `rd_point_field`: replace offsets of the sliding gaps by the multiples of the jumps in the
 * field that cancel them. */
void rd_point_solve(const rd_batch *b, int sliding, double *x);

/* After `rd_point_field`: `start`, plus entry i of such multiples of the jumps. */
double rd_point_combine(const rd_batch *b, int sliding, const double *weights, int i, double start);

/* After `rd_point_field`: whether the sliding switches change the field independently. */
int rd_point_is_additive(const rd_batch *b, int lane, int sliding);

/* Move a sliding lane back onto its thresholds, from which a step drifts by about the tolerance. */
void rd_sliding_project(rd_batch *b, int lane);

/* switches.c follows a member from one event to the next. */

/* Start with every switch as typed. `rd_switches_update` must come before the first step. */
void rd_switches_begin(rd_batch *b, int lane);

/* Write the switches' event functions at the point, `stride` apart among those of the impulses. */
void rd_switches_event_values(const rd_batch *b, int lane, double *values, ptrdiff_t stride);

/* The same at the first `samples` of the batch's samples, all at once, if the lane does not slide.
 */
void rd_switches_sample_crossings(const rd_batch *b, int lane, int samples);

/* Likewise for the impulses that fire at an extremum, which must follow the sliding field. */
void rd_switches_peak_values(const rd_batch *b, int lane, double *values, ptrdiff_t stride);

/* At an event: a variable that has passed zero by no more than rounding becomes zero. */
void rd_switches_land_on_zero(rd_batch *b, int lane);

/* After a step: choose new modes if an event or a jump calls for it, or else if one is no longer
 * right. Returns whether any changed. */
int rd_switches_update(rd_batch *b, int lane, int must_choose);

/* Choose the modes of a member that has just begun, and fill the point's field. A state that is
 * only a solver's error away from where it would slide counts as sliding. */
void rd_switches_find_velocity(rd_batch *b, int lane);

/* After each step: whether the state has now been still for longer than it moved. */
int rd_switches_are_at_rest(rd_batch *b, int lane);

/* Whether the lane has lately been left to chatter, for want of a sliding motion to follow. */
int rd_switches_are_chattering(const rd_batch *b, int lane);

/* modes.c chooses modes that agree with the flow at the point. Returns 0 if it finds none.
 * If `reach` is positive, the thresholds within that time are first tried as all sliding. */
int rd_modes_choose(rd_batch *b, int lane, double reach);

/* Leave every switch as typed. */
void rd_modes_release(rd_batch *b, int lane);

RD_INLINE double rd_rounding_of_gap(double size)
{
    return isfinite(size) ? 2 * DBL_EPSILON * size : 0;
}

/* The rounding error of switch k's gap, as `rd_point_gaps` last wrote it to the point. */
RD_INLINE double rd_gap_rounding(const rd_batch *b, int k)
{
    return rd_rounding_of_gap(b->point.gaps[RD_GAP_SIZE * b->ode->state_switches.count + k]);
}

#endif
