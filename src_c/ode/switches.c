/* Follow a member's switches from one event to the next.
 *
 * Rounding, or the error of an interpolant, can leave a member slightly on the wrong side of a
 * threshold that it is moving away from. So each event function has a margin, which makes it start
 * below zero. An event that changes nothing doubles that margin, and thus cannot recur for ever. */
#include "switches.h"

#include "layers.h"
#include "perturbations.h"

#define RATE_ROUNDING 1e-13   /* relative to the jump in the rate */
#define CLOSE 1e-10           /* the gap between two events, relative to the time */
#define MOST_CLOSE_EVENTS 100 /* in a row, besides a few for each switch */
#define STEPS_AS_TYPED 1000   /* after which modes are tried again */
#define ZERO_ROUNDINGS 16
#define MOST_TURN 10 /* of a staircase's sine in one step, in radians */
#define NEARLY_SLIDING 1e-9 /* a gap, relative to its size */

static void count_sliding(rd_batch *b, int lane)
{
    rd_switching *own = &b->lane[lane].switching;
    b->sliding -= own->is_sliding;
    own->is_sliding = 0;
    for (int k = 0; k < b->ode->state_switches.count; k++)
        own->is_sliding |= own->leaders[k] != RD_NO_LEADER;
    b->sliding += own->is_sliding;
}

void rd_switches_begin(rd_batch *b, int lane)
{
    rd_switching *own = &b->lane[lane].switching;
    rd_modes_release(b, lane);
    count_sliding(b, lane);
    own->close_events = 0;
    own->t_event = -INFINITY;
    own->released_at = -INFINITY;
    own->t_moved = b->ode->t0;
    for (int e = 0; e < RD_SWITCH_EVENTS * b->ode->state_switches.count; e++)
        own->margins[e] = 0;
    for (int e = b->ode->n_impulses; e < rd_event_count(b->ode); e++)
        b->lane[lane].event_scale[e] = 0;
}

/* How far a gap lies past its threshold, beyond rounding. `scale` follows the gap's size. */
RD_INLINE double crossing_excess(double mode, double gap, double size, double *scale)
{
    const double rounding = rd_rounding_of_gap(size);
    const double known = isnan(gap) ? -INFINITY : gap; /* so, false */
    *scale = RD_MAX(rounding / DBL_EPSILON, *scale);
    return (mode > 0 ? -known : known) - rounding;
}

/* Fill `excess`: how far past each event the point lies, or -infinity if it cannot happen. */
static void find_excess(const rd_batch *b, int lane)
{
    const rd_ode_point *point = &b->point;
    const rd_lane *own = &b->lane[lane];
    const int count = b->ode->state_switches.count;
    rd_point_gaps(b, lane, RD_NO_LEADER, point->gaps);
    if (own->switching.is_sliding)
        rd_point_field(b, lane);
    for (int k = 0; k < count; k++) {
        double *excess = point->excess + RD_SWITCH_EVENTS * k;
        double *scales = own->event_scale + b->ode->n_impulses + RD_SWITCH_EVENTS * k;
        const double mode = *rd_mode(b, lane, k);
        for (int e = 0; e < RD_SWITCH_EVENTS; e++)
            excess[e] = -INFINITY;
        if (own->switching.leaders[k] == k) {
            const double jump = fabs(point->rate_below[k] - point->rate_above[k]);
            excess[RD_LEAVES_BELOW] = -point->rate_below[k] - RATE_ROUNDING * jump;
            excess[RD_LEAVES_ABOVE] = point->rate_above[k] - RATE_ROUNDING * jump;
            scales[RD_LEAVES_BELOW] = fmax(scales[RD_LEAVES_BELOW], jump);
            scales[RD_LEAVES_ABOVE] = fmax(scales[RD_LEAVES_ABOVE], jump);
        } else if (own->switching.leaders[k] == RD_NO_LEADER && mode != RD_AS_TYPED) {
            const double size = point->gaps[RD_GAP_SIZE * count + k];
            excess[RD_CROSSES] = crossing_excess(mode, point->gaps[k], size, &scales[RD_CROSSES]);
        }
    }
}

void rd_switches_event_values(const rd_batch *b, int lane, double *values, ptrdiff_t stride)
{
    find_excess(b, lane);
    values += b->ode->n_impulses * stride;
    for (int e = 0; e < RD_SWITCH_EVENTS * b->ode->state_switches.count; e++)
        values[e * stride] = b->point.excess[e] - b->lane[lane].switching.margins[e];
}

void rd_switches_sample_crossings(const rd_batch *b, int lane, int samples)
{
    const rd_ode *ode = b->ode;
    const rd_lane *own = &b->lane[lane];
    const int count = ode->state_switches.count;
    double *modes = b->sample_inputs + (ode->n_rows - count) * RD_SAMPLES;
    for (int j = 0; j < samples; j++) {
        b->sample_inputs[j] = rd_lane_time(b, lane, b->sample_inputs[j]);
        for (int k = 0; k < count; k++) {
            modes[k * RD_SAMPLES + j] = *rd_mode(b, lane, k);
            modes[(k - count) * RD_SAMPLES + j] = *rd_held(b, lane, k);
        }
    }
    const rd_row rows[RD_ODE_ROWS] = {{b->sample_gaps, RD_SAMPLES},
                                      {b->sample_states, RD_SAMPLES},
                                      {b->sample_inputs, RD_SAMPLES}};
    rd_kernel_run(&ode->state_switches.gaps, rows, ode->scalars, samples, b->scratch);
    for (int k = 0; k < count; k++) {
        const int first = ode->n_impulses + RD_SWITCH_EVENTS * k;
        const double mode = *rd_mode(b, lane, k);
        const double margin = own->switching.margins[RD_SWITCH_EVENTS * k + RD_CROSSES];
        const double *gaps = b->sample_gaps + (RD_GAP * count + k) * RD_SAMPLES;
        const double *sizes = b->sample_gaps + (RD_GAP_SIZE * count + k) * RD_SAMPLES;
        double *values = b->sample_values + first * RD_SAMPLES;
        double scale = own->event_scale[first + RD_CROSSES];
        for (int j = 0; j < RD_SWITCH_EVENTS * RD_SAMPLES; j++)
            values[j] = -INFINITY;
        for (int j = 0; j < samples && mode != RD_AS_TYPED; j++)
            values[RD_CROSSES * RD_SAMPLES + j] =
                crossing_excess(mode, gaps[j], sizes[j], &scale) - margin;
        own->event_scale[first + RD_CROSSES] = scale;
    }
}

void rd_switches_peak_values(const rd_batch *b, int lane, double *values, ptrdiff_t stride)
{
    if (!rd_has_peaks(b->ode))
        return;
    rd_point_field(b, lane);
    for (int k = 0; k < b->ode->n_impulses; k++) {
        const int peak = b->ode->state_switches.peaks[k];
        if (!peak)
            continue;
        const double value = peak > 0 ? -b->point.field[peak - 1] : b->point.field[-peak - 1];
        /* A variable that stands still on its way down has no maximum where it goes on. */
        values[k * stride] = value == 0 && b->lane[lane].holds[k] ? DBL_MIN : value;
    }
}

void rd_switches_land_on_zero(rd_batch *b, int lane)
{
    const double instant = rd_time_slack(rd_lane_clock(b, lane), b->h[lane]) / b->h[lane];
    for (ptrdiff_t at = lane; at < rd_batch_size(b); at += b->ode->lanes) {
        const double change = b->dense[at];
        const double before = b->y_new[at] - change;
        const int has_passed = before > 0 ? b->y[at] < 0 : before < 0 && b->y[at] > 0;
        if (has_passed && fabs(b->y[at]) <= ZERO_ROUNDINGS * instant * fabs(change))
            b->y[at] = 0;
    }
}

/* Choose modes, and return 0 if there are none that let time pass.
 *
 * A path can spiral into the meeting of two thresholds, with infinitely many events in a finite
 * time. Once those are close together it is taken to have arrived, and may slide on both. So may a
 * run that starts there. */
static int find_modes(rd_batch *b, int lane)
{
    rd_switching *own = &b->lane[lane].switching;
    const double t = b->t[lane];
    const double close = CLOSE * fmax(fabs(t), t - b->ode->t0);
    own->close_events = t - own->t_event <= close ? own->close_events + 1 : 0;
    own->t_event = t;
    const int repeats = own->close_events - RD_SWITCH_EVENTS * b->ode->state_switches.count;
    if (repeats > MOST_CLOSE_EVENTS)
        return 0;
    if (repeats > 0)
        return rd_modes_choose(b, lane, close);
    return rd_modes_choose(b, lane, 0) || rd_modes_choose(b, lane, DBL_MIN);
}

/* Keep the next step near the stair that it starts on. Far past a narrow piece of a table its cubic
 * is so large that rounding would spoil the part of the step that is kept. The gap of a staircase
 * is sin(π e), so e crosses a stair in about π over the gap's rate. */
static void fit_step_to_stairs(rd_batch *b, int lane)
{
    double *proposal = b->control.proposal + lane;
    for (int k = 0; k < b->ode->state_switches.count; k++)
        if (*rd_held(b, lane, k) != 0 && b->lane[lane].switching.leaders[k] == RD_NO_LEADER)
            *proposal = fmin(*proposal, MOST_TURN / fabs(b->point.field[b->ode->n + k]));
}

/* If there are no modes to follow, error control is left to cope with the switches for a while. */
static int choose(rd_batch *b, int lane)
{
    rd_switching *own = &b->lane[lane].switching;
    const int count = b->ode->state_switches.count;
    for (int k = 0; k < count; k++)
        b->point.old_modes[k] = rd_mode_code(b, lane, k);
    if (find_modes(b, lane)) {
        fit_step_to_stairs(b, lane);
    } else {
        rd_modes_release(b, lane);
        own->released_at = b->control.steps[lane];
        own->close_events = 0;
    }
    count_sliding(b, lane);
    find_excess(b, lane);
    for (int e = 0; e < RD_SWITCH_EVENTS * count; e++)
        own->margins[e] = isfinite(b->point.excess[e]) ? 2 * fmax(b->point.excess[e], 0) : 0;
    int has_changed = 0;
    for (int k = 0; k < count; k++)
        has_changed |= rd_mode_code(b, lane, k) != b->point.old_modes[k];
    own->typed_truths = -1;
    if (has_changed && b->ode->perturbations.count)
        rd_saltation_cross(b, lane);
    return has_changed;
}

void rd_switches_find_velocity(rd_batch *b, int lane)
{
    rd_switching *own = &b->lane[lane].switching;
    const int count = b->ode->state_switches.count;
    rd_point_load_lane(b, lane);
    rd_point_gaps(b, lane, RD_NO_LEADER, b->point.gaps);
    for (int k = 0; k < count; k++)
        own->margins[RD_SWITCH_EVENTS * k + RD_CROSSES] =
            NEARLY_SLIDING * b->point.gaps[RD_GAP_SIZE * count + k];
    if (rd_modes_choose(b, lane, 0) && rd_point_field(b, lane))
        return;
    rd_switches_begin(b, lane);
    if (!rd_modes_choose(b, lane, 0))
        rd_modes_release(b, lane);
    rd_point_field(b, lane);
}

/* Whether a gap has become exactly zero without passing it, and the comparison has changed. */
static int has_come_to_rest(const rd_batch *b, int lane, int k)
{
    const double truth = b->point.gaps[RD_TRUTH * b->ode->state_switches.count + k];
    const int slides = b->lane[lane].switching.leaders[k] != RD_NO_LEADER;
    return b->point.gaps[k] == 0 && !slides && *rd_mode(b, lane, k) == 1 - truth;
}

/* Whether a staircase has left the held stair by a jump that its parity may not show. */
static int has_left_stair(const rd_batch *b, int lane, int k)
{
    const double mode = *rd_mode(b, lane, k);
    const double held = *rd_held(b, lane, k);
    const double stair = mode > 0 ? 2 * floor(held / 2 + 0.25) : 2 * floor(held / 2 - 0.25) + 1;
    const double e = b->point.gaps[RD_STAIR * b->ode->state_switches.count + k];
    return mode != RD_AS_TYPED && fabs(e - (stair + 0.5)) > 1.25;
}

/* Besides at events, a mode can turn wrong when a past value jumps. */
int rd_switches_update(rd_batch *b, int lane, int must_choose)
{
    rd_switching *own = &b->lane[lane].switching;
    const double steps_as_typed = b->control.steps[lane] - own->released_at;
    if (steps_as_typed < STEPS_AS_TYPED)
        return 0;
    rd_point_load_lane(b, lane);
    if (must_choose || steps_as_typed == STEPS_AS_TYPED)
        return choose(b, lane);
    find_excess(b, lane);
    for (int k = 0; k < b->ode->state_switches.count; k++)
        if (has_left_stair(b, lane, k)) {
            choose(b, lane);
            return 1;
        }
    for (int e = 0; e < RD_SWITCH_EVENTS * b->ode->state_switches.count; e++) {
        const double excess = b->point.excess[e];
        if (excess > own->margins[e] || has_come_to_rest(b, lane, e / RD_SWITCH_EVENTS))
            return choose(b, lane);
        if (excess < 0 && isfinite(excess))
            own->margins[e] = 0;
    }
    return 0;
}

int rd_switches_are_at_rest(rd_batch *b, int lane)
{
    rd_switching *own = &b->lane[lane].switching;
    for (ptrdiff_t at = lane; at < rd_batch_size(b); at += b->ode->lanes)
        if (fabs(b->dense[at]) > b->ode->rtol * fabs(b->y[at]))
            own->t_moved = b->t[lane];
    return b->t[lane] - own->t_moved > own->t_moved - b->ode->t0;
}

int rd_switches_are_chattering(const rd_batch *b, int lane)
{
    const double since = b->control.steps[lane] - b->lane[lane].switching.released_at;
    return b->ode->state_switches.count && since < 4 * STEPS_AS_TYPED;
}
