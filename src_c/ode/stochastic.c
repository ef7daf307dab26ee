/* One step of Euler-Maruyama or of Milstein for du = f dt + g dW, in all lanes:
 *
 *     u + f h + g ΔW,    to which Milstein adds g g′ (ΔW² - h)/2
 *
 * (Kloeden and Platen 1992, Numerical Solution of Stochastic Differential Equations, Springer). The
 * whole formula is in the `rhs` kernel, whose last inputs are h, √h and a normal number for each
 * dW.
 *
 * Step d of path p reads, for its k-th dW, number d mod 4 of the counter (p, k, d/4).
 * Members start only at every fourth step of the batch, so all lanes need new numbers together.
 *
 * If the state has bounds, such as zero for a population, the first step of a path that reaches one
 * is taken again by the kernel `stopped_step`. Once a step begins on a bound, it and all later ones
 * are taken by `limited_step`. rdcore/_language/bounded_steps.py has their formulas. */
#include <string.h>

#include "delay.h"
#include "normals.h"
#include "step_control.h"

#define MOST_FAST_STEPS 128

/* Draw the normal numbers for the step that comes `ahead` steps after those counted. */
static void draw(rd_batch *b, int ahead)
{
    const rd_ode *ode = b->ode;
    rd_counters counters;
    for (int first = 0; first < ode->lanes; first += RD_COUNTERS) {
        const int count = RD_MIN(RD_COUNTERS, ode->lanes - first);
        for (int i = 0; i < count; i++) {
            const int64_t step = ode->first_draw + (int64_t)b->control.attempts[first + i] + ahead;
            counters.word[0][i] = (uint32_t)(ode->first_path + b->lane[first + i].member);
            counters.word[2][i] = (uint32_t)(step >> 2);
            counters.word[3][i] = (uint32_t)(step >> 34);
        }
        for (int k = 0; k < ode->n_noises; k++) {
            for (int i = 0; i < count; i++)
                counters.word[1][i] = (uint32_t)k;
            rd_normals(ode->seed, &counters, count,
                       b->normals + (ptrdiff_t)k * RD_NORMALS_EACH * ode->lanes + first,
                       ode->lanes);
        }
    }
}

RD_VECTORISED
static void set_inputs(rd_batch *b)
{
    const ptrdiff_t lanes = b->ode->lanes;
    const ptrdiff_t noises = b->ode->n_noises;
    double *times = b->inputs;
    double *steps = b->inputs + (b->ode->n_rows - noises - 2) * lanes;
    const double *t = b->t;
    const double *h = b->h;
    RD_SIMD
    for (ptrdiff_t lane = 0; lane < lanes; lane++) {
        times[lane] = t[lane];
        steps[lane] = h[lane];
        steps[lanes + lane] = sqrt(h[lane]);
    }
    rd_batch_keep_in_regime(b, (int)lanes);
}

/* Set `marks` to 1 in the lanes whose state is not strictly within the bounds, and else to 0. */
RD_INLINE void mark_outside(const rd_batch *b, const double *state, double *RD_RESTRICT marks)
{
    const int lanes = b->ode->lanes;
    for (int lane = 0; lane < lanes; lane++)
        marks[lane] = 0;
    for (int i = 0; i < b->ode->n; i++) {
        const double low = b->ode->bounds[2 * i];
        const double high = b->ode->bounds[2 * i + 1];
        const double *row = state + (ptrdiff_t)i * lanes;
        RD_SIMD
        for (int lane = 0; lane < lanes; lane++)
            marks[lane] = ((row[lane] > low) & (row[lane] < high)) ? marks[lane] : 1;
    }
}

/* Take the step again in the marked lanes, with another kernel. */
RD_INLINE void retake(rd_batch *b, const rd_kernel *kernel, const double *marks, double *from,
                      double *to)
{
    const int lanes = b->ode->lanes;
    const double *other = b->stages;
    rd_batch_run(b, kernel, b->stages, from, 0, lanes);
    for (ptrdiff_t first = 0; first < rd_batch_size(b); first += lanes) {
        RD_SIMD
        for (int lane = 0; lane < lanes; lane++)
            to[first + lane] = marks[lane] != 0 ? other[first + lane] : to[first + lane];
    }
}

/* With noise, DOP853's stages are free. The first holds a step, and these two a row each. */
RD_INLINE double *limited_lanes(const rd_batch *b) { return b->stages + rd_batch_size(b); }
RD_INLINE double *earlier_marks(const rd_batch *b) { return b->stages + 2 * rd_batch_size(b); }

/* Whether every lane's state is strictly within the bounds. */
RD_INLINE int is_inside(const rd_batch *b, int lanes, const double *state)
{
    int64_t inside = 0;
    for (int i = 0; i < b->ode->n; i++) {
        const double low = b->ode->bounds[2 * i];
        const double high = b->ode->bounds[2 * i + 1];
        const double *row = state + (ptrdiff_t)i * lanes;
        for (int lane = 0; lane < lanes; lane++)
            inside += (row[lane] > low) & (row[lane] < high);
    }
    return inside == (int64_t)b->ode->n * lanes;
}

/* Note the lanes that begin a step on a bound, mark all that ever have, and count the busy ones. */
RD_INLINE int mark_limited(rd_batch *b, const double *state)
{
    double *is_limited = limited_lanes(b);
    int limited = 0;
    mark_outside(b, state, is_limited);
    for (int lane = 0; lane < b->ode->lanes; lane++) {
        rd_lane *own = &b->lane[lane];
        own->outcome.has_reached_bound |= b->ode->has_reached_bound | (is_limited[lane] != 0);
        is_limited[lane] = (double)own->outcome.has_reached_bound;
        limited += own->outcome.has_reached_bound && own->member >= 0;
    }
    return limited;
}

/* Returns whether every lane is still clear of the bounds. */
RD_VECTORISED
static int take_bounded_step(rd_batch *b, double *from, double *to)
{
    const rd_ode *ode = b->ode;
    const int limited = mark_limited(b, from);
    if (limited == ode->lanes - b->idle) {
        rd_batch_run(b, &ode->limited_step, to, from, 0, ode->lanes);
        return 0;
    }
    rd_batch_run(b, &ode->rhs, to, from, 0, ode->lanes);
    if (!limited && is_inside(b, ode->lanes, to))
        return 1;
    if (limited)
        retake(b, &ode->limited_step, limited_lanes(b), from, to);
    double *is_stopped = b->sums;
    int stopped = 0;
    mark_outside(b, to, is_stopped);
    for (int lane = 0; lane < ode->lanes; lane++) {
        is_stopped[lane] *= 1 - limited_lanes(b)[lane];
        stopped |= is_stopped[lane] != 0;
    }
    if (stopped)
        retake(b, &ode->stopped_step, is_stopped, from, to);
    return 0;
}

/* `is_clear` passes from one step to the next that no lane has met a bound. */
RD_INLINE void take_step(rd_batch *b, int lanes, double *from, double *to, int *is_clear)
{
    const ptrdiff_t noises = b->ode->n_noises;
    for (ptrdiff_t k = 0; k < noises; k++)
        memcpy(b->inputs + (b->ode->n_rows - noises + k) * lanes,
               b->normals + (k * RD_NORMALS_EACH + b->next_normal) * lanes,
               (size_t)lanes * sizeof(double));
    if (!b->ode->bounds || *is_clear)
        rd_batch_run(b, &b->ode->rhs, to, from, 0, lanes);
    if (b->ode->bounds && !(*is_clear && is_inside(b, lanes, to)))
        *is_clear = take_bounded_step(b, from, to);
    b->next_normal = (b->next_normal + 1) % RD_NORMALS_EACH;
}

void rd_stochastic_step(rd_batch *b)
{
    if (b->next_normal <= 0)
        draw(b, 0);
    if (b->next_normal < 0)
        b->next_normal =
            (int)((b->ode->first_draw + (int64_t)b->control.attempts[0]) % RD_NORMALS_EACH);
    set_inputs(b);
    rd_ode_supply_delayed(b, b->y);
    take_step(b, b->ode->lanes, b->y, b->y_new, &(int){0});
}

/* The time that all busy lanes share, or NaN; and the first moment at which one needs attention. */
static double common_time(const rd_batch *b, double *limit)
{
    double t = INFINITY;
    *limit = INFINITY;
    for (int lane = 0; lane < b->ode->lanes; lane++)
        if (b->lane[lane].member >= 0) {
            t = isinf(t) || t == b->t[lane] ? b->t[lane] : NAN;
            *limit = fmin(*limit, fmin(b->control.stop[lane], b->control.t_frame[lane]));
        }
    return t;
}

RD_INLINE void fast_steps(rd_batch *b, int lanes)
{
    const rd_ode *ode = b->ode;
    if (ode->delays || ode->event_functions.length || b->next_normal != 0)
        return;
    if (b->fast_path_pause > 0) {
        b->fast_path_pause--;
        return;
    }
    double limit;
    double t = common_time(b, &limit);
    double *from = b->y;
    double *to = b->y_new;
    double *times = b->inputs;
    double *steps = b->inputs + (ode->n_rows - ode->n_noises - 2) * lanes;
    for (int lane = 0; lane < lanes && ode->bounds; lane++)
        earlier_marks(b)[lane] = (double)b->lane[lane].outcome.has_reached_bound;
    int is_clear = 0;
    int count = 0;
    for (; count < MOST_FAST_STEPS; count++) {
        const double next = rd_next_multiple(b->step_origin, ode->dt, t);
        const double h = next - t;
        const double root = sqrt(h);
        if (!(next < limit - 2 * rd_shortest_step(next) - rd_time_slack(ode->t0, next)))
            break;
        if (b->next_normal == 0)
            draw(b, count);
        RD_SIMD
        for (int lane = 0; lane < lanes; lane++) {
            times[lane] = t;
            steps[lane] = h;
            steps[lanes + lane] = root;
        }
        rd_batch_keep_in_regime(b, lanes);
        take_step(b, lanes, from, to, &is_clear);
        from = to;
        to = to == b->y_new ? b->argument : b->y_new;
        t = next;
    }
    /* A value that stops being finite stays so. Ordinary steps then go over it, to find where. */
    for (ptrdiff_t at = 0; at < rd_batch_size(b) && count; at++)
        if (!isfinite(from[at]) && b->lane[at % lanes].member >= 0) {
            for (int lane = 0; lane < lanes && ode->bounds; lane++)
                b->lane[lane].outcome.has_reached_bound = (int64_t)earlier_marks(b)[lane];
            b->next_normal = 0;
            b->fast_path_pause = MOST_FAST_STEPS / RD_NORMALS_EACH;
            return;
        }
    b->fast_path_pause = 0;
    for (int lane = 0; lane < lanes && count; lane++) {
        if (b->lane[lane].member < 0)
            continue;
        for (ptrdiff_t at = lane; at < rd_batch_size(b); at += lanes)
            b->y[at] = from[at];
        b->t[lane] = t;
        b->control.steps[lane] += count;
        b->control.attempts[lane] += count;
    }
}

RD_VECTORISED
static void fast_steps_alone(rd_batch *b) { fast_steps(b, 1); }

RD_VECTORISED
static void fast_steps_lanes(rd_batch *b) { fast_steps(b, b->ode->lanes / RD_LINE * RD_LINE); }

void rd_stochastic_fast_steps(rd_batch *b)
{
    if (b->ode->lanes == 1)
        fast_steps_alone(b);
    else
        fast_steps_lanes(b);
}

/* The interpolant is a straight line: anything rougher would need numbers that depend on when
 * frames are saved. */
void rd_stochastic_dense(rd_batch *b)
{
    for (ptrdiff_t at = 0; at < rd_batch_size(b); at++)
        b->dense[at] = b->y_new[at] - b->y[at];
}
