/* Step-size control by an embedded error estimate. For an error that goes as h^q,
 *
 *     ideal = h min(SAFETY error^(-1/q), MOST_GROWTH)
 *
 * (Hairer, Nørsett and Wanner 1993, Solving Ordinary Differential Equations I, section II.4). If
 * the ideal step is shrinking, the next is cut by the same ratio again. That is the predictive
 * control of Gustafsson (1994, ACM Transactions on Mathematical Software 20, 496-517). */
#include "step_control.h"

#include "layers.h"
#include "perturbations.h"
#include "scales.h"

#define SAFETY 0.8
#define MOST_GROWTH 6
#define LEAST_TREND 0.5    /* the factor by which prediction may cut a step */
#define DEEPEST_CUT 0.1    /* the factor on a rejected step is at least this */
#define CUT_AFTER_NAN 0.25 /* the factor when the error is unknown */
#define MOST_STRETCH 1.01  /* of a step, so that it lands on a stop */

/* An accepted step brings the next review of the scales nearer by this much of a rejected one. */
#define WAIT_PER_STEP (1.0 / 128)

/* A variable that crosses zero vouches for a size of up to this many times the step's distance. */
#define CLEAR_CROSSING 1e3

/* From the first step after one impulse to the first after the next. */
#define MOST_GROWTH_AFTER_IMPULSE 1.3

/* Flags are doubles and choices are selections, so that the loops vectorise. */
RD_INLINE double pick(int first, double p, double q) { return first ? p : q; }

/* A fixed step goes to the next multiple of dt, even if an event cut the last one short. */
RD_INLINE void plan_fixed(rd_batch *b, int lanes)
{
    const double t0 = b->step_origin;
    const double dt = b->ode->dt;
    const double *t = b->t;
    const double *stop = b->control.stop;
    double *t_next = b->t_next;
    double *h = b->h;
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double next = rd_next_multiple(t0, dt, t[k]);
        t_next[k] = pick(next >= stop[k] - rd_time_slack(t0, next), stop[k], next);
        h[k] = t_next[k] - t[k];
    }
}

RD_INLINE void review_scales(rd_batch *b, int lanes)
{
    const double *wait = b->scales.wait;
    int64_t due = 0;
    for (int k = 0; k < lanes; k++)
        due += wait[k] <= 0;
    for (int k = 0; due && k < lanes; k++) {
        if (b->lane[k].member < 0)
            b->scales.wait[k] = INFINITY;
        else if (wait[k] <= 0)
            rd_scales_review(b, k);
    }
}

/* A stop that is under two steps away is reached in two equal ones, to avoid a tiny last step. */
RD_INLINE void plan(rd_batch *b, int lanes)
{
    if (b->ode->dt > 0) {
        plan_fixed(b, lanes);
        return;
    }
    const rd_ode_control control = b->control;
    const double *t = b->t;
    const double max_dt = b->ode->max_dt;
    double *t_next = b->t_next;
    double *h = b->h;
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double proposal = control.proposal[k];
        const double shortest = rd_shortest_step(t[k]);
        const double wanted = RD_MAX(RD_MIN(proposal, max_dt), shortest);
        const double left = control.stop[k] - t[k];
        const double short_of_stop = t[k] + pick(left < 2 * wanted, left / 2, wanted);
        t_next[k] = pick(left <= MOST_STRETCH * wanted, control.stop[k], short_of_stop);
        h[k] = t_next[k] - t[k];
    }
    if (b->layers)
        rd_layers_plan_steps(b);
    if (b->scales.is_needed)
        review_scales(b, lanes);
}

/* A density that has changed sign spoils its step, and one that is dying out needs attention. */
RD_INLINE void check_signs(rd_batch *b, int lanes)
{
    double *error = b->error;
    double *needs_attention = b->control.needs_attention;
    for (int k = 0; k < lanes; k++)
        needs_attention[k] = 0;
    for (int i = 0; i < b->ode->n; i++) {
        const double *y = b->y + i * lanes;
        const double *y_new = b->y_new + i * lanes;
        if (!b->ode->keeps_sign[i])
            continue;
        RD_SIMD
        for (int k = 0; k < lanes; k++) {
            const int has_flipped = ((y[k] > 0) & (y_new[k] < 0)) | ((y[k] < 0) & (y_new[k] > 0));
            error[k] = pick(has_flipped, NAN, error[k]);
            needs_attention[k] =
                pick((fabs(y_new[k]) < RD_EXTINCT) & (y[k] != 0), 1, needs_attention[k]);
        }
    }
}

/* Whether variable i has kept clear of zero in every lane, as a density nearly always does. */
RD_INLINE int keeps_clear_of_zero(const rd_batch *b, int lanes, int i)
{
    const double *y = b->y + i * lanes;
    const double *y_new = b->y_new + i * lanes;
    int64_t clear = 0;
    for (int k = 0; k < lanes; k++)
        clear += y[k] * y_new[k] > 0;
    return clear == lanes;
}

/* Give variable i an absolute tolerance where it has crossed zero. Returns whether, in some lane,
 * it is at zero or has underflowed. */
RD_INLINE int follow_crossings(rd_batch *b, int lanes, int i)
{
    const double fraction = rd_atol_fraction(b->ode->rtol);
    const double *error = b->error;
    const double *y = b->y + i * lanes;
    const double *y_new = b->y_new + i * lanes;
    const double *peak = b->scales.peak + i * lanes;
    double *RD_RESTRICT atol = b->scales.atol + i * lanes;
    int64_t at_zero = 0;
    for (int k = 0; k < lanes; k++) {
        const double before = y[k];
        const double after = y_new[k];
        /* The lesser distance from zero if it was crossed, and else not positive. */
        const double crossed = RD_MIN(RD_MAX(before, after), -RD_MIN(before, after));
        const double size = RD_MIN(CLEAR_CROSSING * crossed, peak[k]);
        atol[k] = RD_MAX(atol[k], pick(error[k] <= 1, fraction * size, 0));
        at_zero += !(fabs(crossed) >= RD_EXTINCT);
    }
    return at_zero > 0;
}

/* A variable that leaves zero in a rejected step has its scale reviewed. One that has underflowed
 * to below zero is put back, or it could grow again with the wrong sign. */
RD_INLINE void follow_zeros(rd_batch *b, int lanes, int i)
{
    const double *error = b->error;
    const double *y = b->y + i * lanes;
    double *y_new = b->y_new + i * lanes;
    double *wait = b->scales.wait;
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double before = y[k];
        const double after = y_new[k];
        const int has_underflowed = (after < 0) & (after > -RD_EXTINCT) & !(before * after > 0);
        wait[k] = pick(!(error[k] <= 1) & (before == 0) & (after != 0), 0, wait[k]);
        y_new[k] = pick(has_underflowed, 0, after);
    }
}

/* Follow the variables that have scales of their own to and from zero; see scales.c. */
RD_INLINE void follow_scales(rd_batch *b, int lanes)
{
    const double *error = b->error;
    double *wait = b->scales.wait;
    RD_SIMD
    for (int k = 0; k < lanes; k++)
        wait[k] -= pick(error[k] <= 1, WAIT_PER_STEP, 1);
    for (int i = 0; i < b->ode->n; i++) {
        if (!rd_has_own_scale(b->ode, i) || keeps_clear_of_zero(b, lanes, i))
            continue;
        if (follow_crossings(b, lanes, i))
            follow_zeros(b, lanes, i);
    }
}

/* Propose the next step size, first as if every step were accepted and then for those that are not.
 * There are two loops, since GCC gives up on vectorising them as one. */
RD_INLINE void propose(rd_batch *b, int lanes)
{
    const rd_ode_control control = b->control;
    const double *h = b->h;
    const double *error = b->error;
    const double *growths = b->growth;
    double *ideals = b->sums;
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double growth = SAFETY * growths[k];
        const double ideal = h[k] * RD_MIN(growth, MOST_GROWTH);
        const double before = control.proposal[k];
        const double last_ideal = control.ideal[k];
        /* Where the ideal step is shrinking it is expected to go on so, which halves rejections. */
        const double trend = ideal / RD_MAX(last_ideal, ideal);
        const double next = ideal * RD_MAX(trend, LEAST_TREND);
        const double most = pick(control.rejections[k] > 0, h[k], INFINITY);
        /* A step that was cut short to land on a stop says little about the next. */
        control.proposal[k] = pick(growth > MOST_GROWTH, RD_MAX(ideal, before), RD_MIN(next, most));
        ideals[k] = ideal;
    }
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double is_accepted = pick(error[k] <= 1, 1, 0);
        const double next = control.proposal[k];
        const double cut = RD_MAX(SAFETY * growths[k], DEEPEST_CUT);
        const double after_impulse = control.after_impulse[k];
        control.proposal[k] =
            pick(is_accepted > 0, next, h[k] * pick(error[k] > 1, cut, CUT_AFTER_NAN));
        control.ideal[k] = is_accepted * ideals[k] + (1 - is_accepted) * control.ideal[k];
        control.rejections[k] = (1 - is_accepted) * (control.rejections[k] + 1);
        control.after_impulse[k] =
            pick(is_accepted * after_impulse < 0, RD_MIN(next, MOST_GROWTH_AFTER_IMPULSE * h[k]),
                 after_impulse);
    }
}

/* A fixed step is accepted if it is finite, which is when y - y is zero. */
RD_INLINE void check_finite(rd_batch *b, int lanes)
{
    double *rejections = b->control.rejections;
    double *needs_attention = b->control.needs_attention;
    for (int i = 0; i < b->ode->n; i++) {
        const double *y_new = b->y_new + i * lanes;
        RD_SIMD
        for (int k = 0; k < lanes; k++) {
            rejections[k] = pick(y_new[k] - y_new[k] == 0, i ? rejections[k] : 0, 1);
            needs_attention[k] += rejections[k];
        }
    }
}

RD_INLINE void move(double *to, const double *from, const double *moves, int lanes)
{
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double next = from[k];
        to[k] = pick(moves[k] > 0, next, to[k]);
    }
}

/* Count the step, mark the lanes that need attention, and advance the others that passed. */
RD_INLINE void advance_ordinary_lanes(rd_batch *b, int lanes)
{
    const rd_ode *ode = b->ode;
    const rd_ode_control control = b->control;
    const double *h = b->h;
    const double *t_next = b->t_next;
    const double *error = b->error;
    const double t0 = ode->t0;
    const double stiff = ode->method == RD_ODE_AUTO ? RD_STIFF * RD_STIFF : INFINITY;
    const double always = ode->event_functions.length || ode->delays || rd_frame_drifts(ode) ||
                          (ode->keep && ode->method == RD_ODE_MAP);
    double *t = b->t;
    double *stiffness = b->stiffness;
    double *moves = b->sums;
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double accepted = pick(control.rejections[k] == 0, 1, 0);
        const double taken = pick(control.rejections[k] == 0, h[k], 0);
        const double step = pick(control.is_stiff[k] > 0, h[k], control.last_step[k]);
        const double longest = control.longest[k];
        const double h_rho_squared = step * step * stiffness[k];
        stiffness[k] = pick(step > 0, h_rho_squared, -1);
        control.last_step[k] = pick(control.is_stiff[k] > 0, 0, taken);
        control.longest[k] = RD_MAX(taken, longest);
        control.steps[k] += accepted;
        control.attempts[k] += 1;
        moves[k] = accepted;
    }
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double accepted = moves[k];
        const double stop = control.stop[k];
        const double t_frame = control.t_frame[k];
        const int reaches_stop = t_next[k] >= RD_MIN(stop, t_frame) - rd_shortest_step(t_next[k]);
        double reasons = control.needs_attention[k] + always + pick(reaches_stop, accepted, 0);
        reasons = pick(stiffness[k] > stiff, 1, reasons);
        reasons = pick(control.steps[k] >= control.review_at[k], 1, reasons);
        reasons = pick(rd_is_shortest_step(h[k], t[k]), 1, reasons);
        reasons = pick(!(error[k] < INFINITY) & (h[k] < RD_IMPASSE_TIME * (t[k] - t0)), 1, reasons);
        control.needs_attention[k] = pick(control.rejections[k] > RD_MOST_REJECTIONS, 1, reasons);
    }
    RD_SIMD
    for (int k = 0; k < lanes; k++)
        moves[k] = pick(control.needs_attention[k] > 0, 0, moves[k]);
    move(t, t_next, moves, lanes);
    for (int i = 0; i < ode->n; i++)
        move(b->y + i * lanes, b->y_new + i * lanes, moves, lanes);
}

RD_INLINE uint64_t judge(rd_batch *b, int lanes)
{
    check_signs(b, lanes);
    if (b->scales.is_needed)
        follow_scales(b, lanes);
    if (b->ode->dt > 0)
        check_finite(b, lanes);
    else
        propose(b, lanes);
    advance_ordinary_lanes(b, lanes);
    uint64_t marked = 0;
    for (int64_t k = 0; k < lanes; k++)
        marked |= (uint64_t)(b->control.needs_attention[k] > 0) << k;
    return marked;
}

/* The rounding changes nothing, but tells the compiler that the loops have no remainder. */
RD_VECTORISED
static void plan_lanes(rd_batch *b) { plan(b, b->ode->lanes / RD_LINE * RD_LINE); }

RD_VECTORISED
static uint64_t judge_lanes(rd_batch *b) { return judge(b, b->ode->lanes / RD_LINE * RD_LINE); }

void rd_ode_plan_steps(rd_batch *b)
{
    if (b->ode->lanes == 1)
        plan(b, 1);
    else
        plan_lanes(b);
}

uint64_t rd_ode_judge_steps(rd_batch *b)
{
    return b->ode->lanes == 1 ? judge(b, 1) : judge_lanes(b);
}
