#include "stride.h"

#define SAFETY 0.8
#define MOST_GROWTH 6

/* Flags are doubles and choices are selections, so that the loops vectorise. */
RD_INLINE double pick(int first, double p, double q) { return first ? p : q; }

/* On to the next multiple of dt, whatever has cut in. */
static void plan_fixed(rd_batch *b)
{
    const double t0 = b->ode->t0, dt = b->ode->dt;
    for (int lane = 0; lane < b->ode->lanes; lane++) {
        const double t = b->t[lane], stop = b->stride.stop[lane];
        const double next = t0 + (floor((t + rd_time_slack(t0, t) - t0) / dt) + 1) * dt;
        b->t_next[lane] = next >= stop - rd_time_slack(t0, next) ? stop : next;
        b->h[lane] = b->t_next[lane] - t;
    }
}

RD_INLINE void plan(rd_batch *b, int lanes)
{
    const rd_strides s = b->stride;
    const double *t = b->t, max_dt = b->ode->max_dt;
    double *t_next = b->t_next, *h = b->h;
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double proposal = s.proposal[k], shortest = rd_shortest_step(t[k]);
        const double wanted = RD_MAX(RD_MIN(proposal, max_dt), shortest), left = s.stop[k] - t[k];
        const double short_of_stop = t[k] + pick(left < 2 * wanted, left / 2, wanted);
        t_next[k] = pick(left <= 1.01 * wanted, s.stop[k], short_of_stop);
        h[k] = t_next[k] - t[k];
    }
}

/* A density that has changed sign spoils its step, and one that is dying out needs care. */
RD_INLINE void look_at_signs(rd_batch *b, int lanes)
{
    double *error = b->error, *needs_care = b->stride.needs_care;
    for (int k = 0; k < lanes; k++)
        needs_care[k] = 0;
    for (int i = 0; i < b->ode->n; i++) {
        const double *y = b->y + i * lanes, *y_new = b->y_new + i * lanes;
        if (!b->ode->keeps_sign[i])
            continue;
        RD_SIMD
        for (int k = 0; k < lanes; k++) {
            const int has_flipped = ((y[k] > 0) & (y_new[k] < 0)) | ((y[k] < 0) & (y_new[k] > 0));
            error[k] = pick(has_flipped, NAN, error[k]);
            needs_care[k] = pick((fabs(y_new[k]) < RD_EXTINCT) & (y[k] != 0), 1, needs_care[k]);
        }
    }
}

/* Two loops, since GCC gives up on vectorising them as one. */
RD_INLINE void propose(rd_batch *b, int lanes)
{
    const rd_strides s = b->stride;
    const double *h = b->h, *error = b->error, *growths = b->growth;
    double *ideals = b->sums;
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double growth = SAFETY * growths[k], ideal = h[k] * RD_MIN(growth, MOST_GROWTH);
        const double before = s.proposal[k], last_ideal = s.ideal[k];
        /* Where the ideal step is shrinking it is expected to go on so, which halves rejections. */
        const double trend = ideal / RD_MAX(last_ideal, ideal);
        const double next = ideal * RD_MAX(trend, 0.5);
        const double most = pick(s.rejections[k] > 0, h[k], INFINITY);
        /* A step that was cut short to land on a pulse says little about the next. */
        s.proposal[k] = pick(growth > MOST_GROWTH, RD_MAX(ideal, before), RD_MIN(next, most));
        ideals[k] = ideal;
    }
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const double is_accepted = pick(error[k] <= 1, 1, 0), next = s.proposal[k];
        const double cut = RD_MAX(SAFETY * growths[k], 0.1), after_jump = s.after_jump[k];
        s.proposal[k] = pick(is_accepted > 0, next, h[k] * pick(error[k] > 1, cut, 0.25));
        s.ideal[k] = is_accepted * ideals[k] + (1 - is_accepted) * s.ideal[k];
        s.rejections[k] = (1 - is_accepted) * (s.rejections[k] + 1);
        s.after_jump[k] = pick(is_accepted * after_jump < 0, RD_MIN(next, 1.3 * h[k]), after_jump);
    }
}

RD_INLINE void sort_and_move(rd_batch *b, int lanes)
{
    const rd_ode *ode = b->ode;
    const rd_strides s = b->stride;
    const double *h = b->h, *t_next = b->t_next;
    const double stiff = ode->method == RD_ODE_AUTO ? RD_STIFF * RD_STIFF : INFINITY;
    const double always = ode->triggers.length || ode->n_times;
    double *t = b->t, *stiffness = b->stiffness, *moves = b->sums;
    RD_SIMD
    for (int k = 0; k < lanes; k++) {
        const int is_accepted = s.rejections[k] == 0;
        const double step = pick(s.is_stiff[k] > 0, h[k], s.last_step[k]), longest = s.longest[k];
        stiffness[k] = pick(step > 0, step * step * stiffness[k], -1);
        s.last_step[k] = pick(is_accepted & (s.is_stiff[k] == 0), h[k], 0);
        s.longest[k] = pick(is_accepted & (h[k] > longest), h[k], longest);
        s.steps[k] += pick(is_accepted, 1, 0);
        s.attempts[k] += 1;
        const int needs_care =
            (s.needs_care[k] + always > 0) | (stiffness[k] > stiff) |
            (s.steps[k] >= s.review_at[k]) |
            (is_accepted & (t_next[k] >= s.stop[k] - rd_shortest_step(t_next[k]))) |
            (h[k] <= 1.5 * rd_shortest_step(t[k])) | (s.rejections[k] > RD_MOST_REJECTIONS);
        s.needs_care[k] = pick(needs_care, 1, 0);
        moves[k] = pick(is_accepted & !needs_care, 1, 0);
        t[k] = pick(is_accepted & !needs_care, t_next[k], t[k]);
    }
    for (int i = 0; i < ode->n; i++) {
        double *y = b->y + i * lanes;
        const double *y_new = b->y_new + i * lanes;
        RD_SIMD
        for (int k = 0; k < lanes; k++)
            y[k] = pick(moves[k] > 0, y_new[k], y[k]);
    }
}

RD_INLINE void judge(rd_batch *b, int lanes)
{
    look_at_signs(b, lanes);
    propose(b, lanes);
    sort_and_move(b, lanes);
}

RD_VECTORISED
static void plan_lanes(rd_batch *b) { plan(b, b->ode->lanes / RD_LINE * RD_LINE); }

RD_VECTORISED
static void judge_lanes(rd_batch *b) { judge(b, b->ode->lanes / RD_LINE * RD_LINE); }

void rd_strides_plan(rd_batch *b)
{
    if (b->ode->dt > 0)
        plan_fixed(b);
    else if (b->ode->lanes == 1)
        plan(b, 1);
    else
        plan_lanes(b);
}

void rd_strides_judge(rd_batch *b)
{
    const rd_strides s = b->stride;
    if (b->ode->dt > 0) { /* a fixed step is accepted if it is finite */
        for (int k = 0; k < b->ode->lanes; k++) {
            s.rejections[k] = 0;
            for (ptrdiff_t at = k; at < rd_batch_size(b); at += b->ode->lanes)
                s.rejections[k] += !isfinite(b->y_new[at]);
            const double step = s.is_stiff[k] ? b->h[k] : s.last_step[k];
            b->stiffness[k] = step > 0 ? step * step * b->stiffness[k] : -1;
            s.last_step[k] = s.is_stiff[k] ? 0 : b->h[k];
            s.steps[k] += s.rejections[k] == 0;
            s.attempts[k]++;
            s.needs_care[k] = 1;
        }
    } else if (b->ode->lanes == 1) {
        judge(b, 1);
    } else {
        judge_lanes(b);
    }
}
