#include "lane.h"

#include <math.h>

#define SAFETY 0.8
#define MOST_GROWTH 6
#define MOST_REJECTIONS 300
#define MOST_FORCED_STEPS 200
#define REVIEW_STEPS 100000
#define EXTINCT 1e-285 /* below this, the terms of a step start to underflow */
#define MOST_STEPS_TO_A_SECTION 2000000

/* DOP853 is stable to h ρ = 6.4. At tight tolerances stiffness holds it to less. */
#define STIFF 3.0
#define NOT_STIFF 1.0
#define FIRST_PATIENCE 15

void rd_lane_report(const rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    const ptrdiff_t member = b->lane[lane].member;
    ode->outcomes[member] = b->lane[lane].outcome;
    ode->outcomes[member].t = b->t[lane];
    for (int i = 0; i < ode->n; i++)
        ode->finals[member * ode->n + i] = b->y[i * ode->lanes + lane];
}

/* The frames before `limit`: from the interpolant, or else the state as it stands. */
static void save_frames(rd_batch *b, int lane, double limit, int interpolates)
{
    const rd_ode *ode = b->ode;
    rd_lane *own = &b->lane[lane];
    for (int64_t *k = &own->outcome.frames; *k < ode->n_times && ode->times[*k] < limit; ++*k) {
        double *frame = ode->frames + own->member * ode->n * ode->n_times + *k;
        const double share = interpolates ? (ode->times[*k] - b->t[lane]) / b->h[lane] : 0;
        for (int i = 0; i < ode->n; i++)
            frame[i * ode->n_times] = interpolates ? rd_batch_interpolate(b, lane, i, share)
                                                   : b->y[i * ode->lanes + lane];
    }
}

static void end_member(rd_batch *b, int lane, int64_t end)
{
    b->lane[lane].outcome.end = end;
    rd_lane_report(b, lane);
    b->lane[lane].member = -1;
    b->h[lane] = 0;
}

/* After the jumps at the lane's time: save the frames that fall on it, and see if this is the end.
 */
static void settle(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    const int64_t end = b->lane[lane].outcome.end;
    const double t = b->t[lane], slack = rd_time_slack(t, t);
    if (end < RD_END_NOT_FINITE && ode->n_times)
        save_frames(b, lane, nextafter(t + slack, INFINITY), 0);
    if (end || t >= ode->t_end - slack)
        end_member(b, lane, end ? end : RD_END_TIME);
}

void rd_lane_begin(rd_batch *b, int lane, ptrdiff_t member)
{
    const rd_ode *ode = b->ode;
    rd_lane *own = &b->lane[lane];
    *own = (rd_lane){.member = member,
                     .is_stiff = ode->method == RD_ODE_ROSENBROCK,
                     .patience = FIRST_PATIENCE,
                     .pulses = own->pulses,
                     .holds = own->holds,
                     .is_due = own->is_due,
                     .trigger_size = own->trigger_size};
    own->proposal = 1e-3 * fmin(ode->t_end - ode->t0, 1); /* a few steps put any guess right */
    b->t[lane] = ode->t0;
    for (int i = 0; i < ode->n; i++)
        b->y[i * ode->lanes + lane] = ode->starts[member * ode->n + i];
    for (int i = 0; i < ode->n_inputs; i++)
        b->inputs[(1 + i) * ode->lanes + lane] = ode->inputs[member * ode->n_inputs + i];
    rd_impulses_begin(b, lane);
    settle(b, lane);
}

static double shortest_step(double t) { return 4 * rd_time_slack(t, t) + 1e-290; }

int rd_lane_plan(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    rd_lane *own = &b->lane[lane];
    const double t = b->t[lane], stop = RD_MIN(own->t_pulse, ode->t_end), left = stop - t;
    if (ode->dt > 0) { /* on to the next multiple of dt, whatever has cut in */
        const double passed = floor((t + rd_time_slack(ode->t0, t) - ode->t0) / ode->dt);
        own->t_next = ode->t0 + (passed + 1) * ode->dt;
        if (own->t_next >= stop - rd_time_slack(ode->t0, own->t_next))
            own->t_next = stop;
    } else {
        const double h = RD_MAX(RD_MIN(own->proposal, ode->max_dt), shortest_step(t));
        own->t_next = left <= 1.01 * h ? stop : t + (left < 2 * h ? left / 2 : h);
    }
    b->h[lane] = own->t_next - t;
    const int64_t frame = own->outcome.frames;
    return ode->triggers.length || (frame < ode->n_times && ode->times[frame] < own->t_next);
}

static int has_lost_a_sign(const rd_batch *b, int lane)
{
    for (int i = 0; i < b->ode->n; i++) {
        const double y = b->y[i * b->ode->lanes + lane], y_new = b->y_new[i * b->ode->lanes + lane];
        if (b->ode->keeps_sign[i] && ((y > 0 && y_new < 0) || (y < 0 && y_new > 0)))
            return 1;
    }
    return 0;
}

/* End the member, naming the variable that is not finite or else moved the most. */
static void fail(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    double worst = -1;
    for (int i = 0; i < ode->n && !isinf(worst); i++) {
        const double y = b->y[i * ode->lanes + lane], y_new = b->y_new[i * ode->lanes + lane];
        const double moved =
            isfinite(y_new) ? fabs(y_new - y) / (fabs(y) + fabs(y_new) + 1e-300) : INFINITY;
        if (moved > worst) {
            worst = moved;
            b->lane[lane].outcome.culprit = i;
        }
    }
    /* NaN soon spreads to every variable; the first rate that was not finite is where it began. */
    for (ptrdiff_t k = 0; isinf(worst) && !b->lane[lane].is_stiff && k < 12 * ode->n; k++)
        if (!isfinite(b->stages[k * ode->lanes + lane])) {
            b->lane[lane].outcome.culprit = k % ode->n;
            break;
        }
    end_member(b, lane, isinf(worst) ? RD_END_NOT_FINITE : RD_END_STALLED);
}

/* Whether no variable moves by more than this share of the largest, or of one. */
static int moves_within(const rd_batch *b, int lane, double share)
{
    double size = 1, moved = 0;
    for (ptrdiff_t at = lane; at < rd_batch_size(b); at += b->ode->lanes) {
        if (!isfinite(b->y_new[at]))
            return 0;
        size = RD_MAX(size, fabs(b->y[at]));
        moved = RD_MAX(moved, fabs(b->y_new[at] - b->y[at]));
    }
    return moved <= share * size;
}

/* Whether to accept the step, and what to try next. */
static int judge(rd_batch *b, int lane)
{
    rd_lane *own = &b->lane[lane];
    if (b->ode->dt > 0)
        return moves_within(b, lane, INFINITY);
    const double h = b->h[lane], error = b->error[lane], growth = SAFETY * b->growth[lane];
    if (error <= 1 && !has_lost_a_sign(b, lane)) {
        /* Where the ideal step is shrinking it is expected to go on so, which halves rejections. */
        const double ideal = h * RD_MIN(growth, MOST_GROWTH);
        const double trend = own->ideal > ideal ? RD_MAX(ideal / own->ideal, 0.5) : 1;
        const double next = RD_MIN(ideal * trend, own->rejections ? h : INFINITY);
        own->proposal = growth > MOST_GROWTH ? RD_MAX(ideal, own->proposal) : next;
        own->ideal = ideal;
        own->forced = 0;
        return 1;
    }
    /* Across a jump in time, the error relative to a variable that was zero never gets small.
     * The shortest step is then taken anyway, unless it moves as far as at a singularity. */
    if (h <= 1.5 * shortest_step(b->t[lane]) && own->forced++ < MOST_FORCED_STEPS)
        return error > 1 && moves_within(b, lane, 1e-9);
    own->proposal = h * (error > 1 ? RD_MAX(growth, 0.1) : 0.25);
    return 0;
}

/* Change method once enough steps have spoken for it; each change makes the next one harder. */
static int consider_method(rd_batch *b, int lane)
{
    rd_lane *own = &b->lane[lane];
    const double h = own->is_stiff ? b->h[lane] : own->last_step,
                 product = h * h * b->stiffness[lane];
    if (h == 0)
        return 1;
    const int speaks = own->is_stiff ? product < NOT_STIFF * NOT_STIFF : product > STIFF * STIFF;
    own->evidence = speaks ? own->evidence + 1 : RD_MAX(own->evidence - 1, 0);
    if (own->evidence >= own->patience) {
        own->is_stiff = !own->is_stiff;
        own->evidence = 0;
        own->patience = RD_MIN(own->patience + FIRST_PATIENCE, 100);
    }
    return !own->is_stiff || b->ode->jacobian.length;
}

/* Steps that chatter about a jump in the rates can be long enough to count, yet go nowhere. They
 * show as a hopeless pace together with steps that have collapsed, or that are often rejected. A
 * run that collects sections has no end to aim for, and a limit of its own. */
static int has_stalled(rd_batch *b, int lane)
{
    rd_lane *own = &b->lane[lane];
    own->longest = RD_MAX(own->longest, b->h[lane]);
    if (own->outcome.steps % REVIEW_STEPS || b->ode->dt > 0 || b->ode->keep)
        return 0;
    const double step = (b->t[lane] - b->ode->t0 - own->t_review) / REVIEW_STEPS;
    const double steps_left = (b->ode->t_end - b->t[lane]) / step;
    const int is_erratic = own->outcome.rejected - own->rejected_review > REVIEW_STEPS / 3;
    own->t_review = b->t[lane] - b->ode->t0;
    own->rejected_review = own->outcome.rejected;
    return steps_left > 1e7 && (step < 1e-5 * own->longest || (is_erratic && steps_left > 1e9));
}

/* Move to the end of the step, or to the first event in it, and fire what is due there. */
static void move_on(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    rd_lane *own = &b->lane[lane];
    const double share = ode->triggers.length ? rd_triggers_find(b, lane) : 2;
    const double t = share < 1 ? b->t[lane] + share * b->h[lane] : own->t_next;
    if (ode->n_times)
        save_frames(b, lane, t - rd_time_slack(t, t), 1);
    for (int i = 0; i < ode->n; i++) {
        const double value = rd_batch_interpolate(b, lane, i, share);
        b->y[i * ode->lanes + lane] = fabs(value) < EXTINCT && ode->keeps_sign[i] ? 0 : value;
    }
    b->t[lane] = t;

    /* What follows one jump tends to be like what followed the last, and unlike what went before.
     */
    own->after_pulse =
        own->is_after_pulse ? RD_MIN(own->proposal, 1.3 * b->h[lane]) : own->after_pulse;
    const int may_fire = share <= 1 || own->t_pulse <= t + rd_time_slack(t, t);
    own->is_after_pulse = may_fire && rd_impulses_fire(b, lane);
    if (own->is_after_pulse && own->after_pulse > 0)
        own->proposal = own->after_pulse;
    if (may_fire)
        own->last_step = own->ideal = 0;
    if (ode->section == RD_EVERY_STEP)
        rd_record_section(b, lane);
    if (ode->keep && own->outcome.steps - own->section_step > MOST_STEPS_TO_A_SECTION)
        own->outcome.end = RD_END_NO_SECTION;
    settle(b, lane);
}

void rd_lane_conclude(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    rd_lane *own = &b->lane[lane];
    const int was_stiff = own->is_stiff;
    own->outcome.evaluations += ode->method == RD_ODE_MAP ? 1
                                : was_stiff               ? RD_ROSENBROCK_STAGES
                                                          : 12;
    const int is_accepted = judge(b, lane);
    if (!is_accepted) {
        own->outcome.rejected++;
        if (ode->dt > 0 || ++own->rejections > MOST_REJECTIONS ||
            b->h[lane] <= 1.5 * shortest_step(b->t[lane])) {
            fail(b, lane);
            return;
        }
    } else {
        own->outcome.steps++;
        own->outcome.stiff_steps += was_stiff;
        own->rejections = 0;
        if (has_stalled(b, lane)) {
            fail(b, lane);
            return;
        }
    }
    if (ode->method == RD_ODE_AUTO && !consider_method(b, lane)) {
        end_member(b, lane, RD_END_NEEDS_JACOBIAN);
        return;
    }
    own->last_step = is_accepted && !was_stiff ? b->h[lane] : 0;
    if (is_accepted)
        move_on(b, lane);
}
