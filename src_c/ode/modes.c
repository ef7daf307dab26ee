/* Choose the modes of the switches at one point.
 *
 * Away from its threshold a switch takes its truth. On it, the flow decides: the mode must be that
 * of the side which the flow enters, and if each side sends the flow to the other, it slides. With
 * several switches on their thresholds this is a complementarity problem. It is solved by mending
 * the first switch that is wrong, until none is. */
#include "switches.h"

#define PARALLEL 1e-11     /* the sine of the angle between the slopes of one threshold */
#define ROUNDINGS 4        /* a gap within this many of its rounding errors is zero */
#define MOST_TRAVEL 1e-9   /* of a gap in an instant, relative to its size */
#define MENDS_PER_SWITCH 8 /* before the search is given up */

static double gap_entry(const rd_batch *b, int block, int k)
{
    return b->point.gaps[block * b->ode->state_switches.count + k];
}

void rd_modes_release(rd_batch *b, int lane)
{
    for (int k = 0; k < b->ode->state_switches.count; k++) {
        *rd_mode(b, lane, k) = RD_AS_TYPED;
        b->lane[lane].switching.leaders[k] = RD_NO_LEADER;
    }
}

/* Of two switches on their thresholds: 1 if they share one, -1 if they do but have their true sides
 * opposite, and otherwise 0. */
static int orientation(const rd_batch *b, int j, int k)
{
    if (j == k)
        return 1;
    const double one = gap_entry(b, RD_SLOPE, j) * gap_entry(b, RD_OTHER_SLOPE, k);
    const double other = gap_entry(b, RD_OTHER_SLOPE, j) * gap_entry(b, RD_SLOPE, k);
    if (!(fabs(one - other) < PARALLEL * fabs(one)))
        return 0;
    return (gap_entry(b, RD_SLOPE, j) > 0) == (gap_entry(b, RD_SLOPE, k) > 0) ? 1 : -1;
}

/* Put switch k on one side, and with it those that share its threshold. */
static void set_side(rd_batch *b, int lane, int k, int side, int leader)
{
    for (int j = 0; j < b->ode->state_switches.count; j++) {
        const int sign = b->point.is_on_threshold[j] ? orientation(b, j, k) : 0;
        if (sign) {
            *rd_mode(b, lane, j) = sign > 0 ? side : !side;
            b->lane[lane].switching.leaders[j] = leader;
        }
    }
}

/* Whether the flow in `field` leaves the side that switch k is on, or lets it stop sliding. */
static int is_wrong(const rd_batch *b, int lane, int k)
{
    const int leader = b->lane[lane].switching.leaders[k];
    if (leader != RD_NO_LEADER)
        return leader == k && !(b->point.rate_below[k] > 0 && b->point.rate_above[k] < 0);
    const double rate = b->point.field[b->ode->n + k];
    return *rd_mode(b, lane, k) > 0 ? rate < 0 : rate > 0;
}

static void mend(rd_batch *b, int lane, int k)
{
    const rd_ode_point *point = &b->point;
    if (b->lane[lane].switching.leaders[k] == k) {
        const int may_fall = point->rate_below[k] <= 0;
        const int may_rise = point->rate_above[k] >= 0;
        const int side = may_fall == may_rise ? gap_entry(b, RD_TRUTH, k) > 0 : may_rise;
        set_side(b, lane, k, side, RD_NO_LEADER);
        return;
    }
    const int entered = point->field[b->ode->n + k] > 0;
    for (int tries = 0; tries < 2; tries++) {
        set_side(b, lane, k, tries ? !entered : entered, RD_NO_LEADER);
        rd_point_field(b, lane);
        if (!is_wrong(b, lane, k))
            return;
    }
    set_side(b, lane, k, 0, k);
}

/* How far gap k moves within the rounding of t, and then in the time `reach`. However fast it
 * moves, the first part stays small beside the gap's size. */
static double travel(const rd_batch *b, int lane, int k, double reach)
{
    const double speed = fabs(b->point.field[b->ode->n + k]);
    const int event = b->ode->n_impulses + RD_SWITCH_EVENTS * k + RD_CROSSES;
    const double size = fmax(b->lane[lane].event_scale[event], gap_entry(b, RD_GAP_SIZE, k));
    const double in_an_instant = speed * rd_time_slack(b->t[lane], b->t[lane]);
    return isfinite(speed) ? fmin(in_an_instant, MOST_TRAVEL * size) + reach * speed : 0;
}

/* Find the switches that are on their thresholds, and return their count. They start from their
 * truths, or go on sliding. The others are left as typed, since one may depend on another. */
static int start_from_truths(rd_batch *b, int lane, double reach)
{
    const rd_ode_point *point = &b->point;
    rd_switching *own = &b->lane[lane].switching;
    const int count = b->ode->state_switches.count;
    rd_point_field(b, lane);
    for (int k = 0; k < count; k++)
        point->tries_sliding[k] = own->leaders[k] == k || reach > 0;
    rd_modes_release(b, lane);
    rd_point_gaps(b, lane, RD_NO_LEADER, point->gaps);
    int found = 0;
    for (int k = 0; k < count; k++) {
        *rd_held(b, lane, k) = gap_entry(b, RD_STAIR, k);
        const double rounding = rd_gap_rounding(b, k) + travel(b, lane, k, reach);
        const double margin = own->margins[RD_SWITCH_EVENTS * k + RD_CROSSES];
        point->is_on_threshold[k] = fabs(point->gaps[k]) <= margin + ROUNDINGS * rounding;
        if (point->is_on_threshold[k])
            *rd_mode(b, lane, k) = gap_entry(b, RD_TRUTH, k);
        found += point->is_on_threshold[k];
    }
    for (int k = 0; k < count; k++)
        if (point->tries_sliding[k] && point->is_on_threshold[k] && own->leaders[k] == RD_NO_LEADER)
            set_side(b, lane, k, 0, k);
    return found;
}

/* Fix the modes of the switches that are clear of their thresholds. One whose gap jumps across a
 * sliding switch has a truth for each side, and so stays as typed. */
static void fix_the_rest(rd_batch *b, int lane, int sliding)
{
    const rd_ode_point *point = &b->point;
    const int count = b->ode->state_switches.count;
    rd_point_gaps(b, lane, RD_NO_LEADER, point->gaps);
    for (int j = 0; j < sliding; j++) {
        rd_point_gaps(b, lane, point->leaders[j], point->spare);
        for (int k = 0; k < count; k++)
            if (fabs(point->spare[k] - point->gaps[k]) > ROUNDINGS * rd_gap_rounding(b, k) ||
                isnan(point->spare[k]) != isnan(point->gaps[k]))
                point->gaps[RD_TRUTH * count + k] = RD_AS_TYPED;
    }
    for (int k = 0; k < count; k++) {
        const double truth = gap_entry(b, RD_TRUTH, k);
        const int slides = b->lane[lane].switching.leaders[k] != RD_NO_LEADER;
        if (!point->is_on_threshold[k] || (truth == RD_AS_TYPED && !slides))
            *rd_mode(b, lane, k) = truth;
        *rd_held(b, lane, k) = gap_entry(b, RD_STAIR, k);
    }
}

int rd_modes_choose(rd_batch *b, int lane, double reach)
{
    const int count = b->ode->state_switches.count;
    const int most_mends = MENDS_PER_SWITCH * start_from_truths(b, lane, reach);
    for (int mends = 0; mends <= most_mends; mends++) {
        const int sliding = rd_point_field(b, lane);
        int k = 0;
        while (k < count && !(b->point.is_on_threshold[k] && is_wrong(b, lane, k)))
            k++;
        if (k < count) {
            mend(b, lane, k);
            continue;
        }
        /* Where sliding switches interact, Filippov's rule allows a whole range of motions. */
        if (sliding > 1 && !rd_point_is_additive(b, lane, sliding))
            return 0;
        fix_the_rest(b, lane, sliding);
        return 1;
    }
    return 0;
}
