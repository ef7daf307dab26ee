/* DOP853, Dormand and Prince's explicit Runge-Kutta method of order 8, on all lanes at once
 * (Hairer, Nørsett and Wanner 1993, Solving Ordinary Differential Equations I, section II.10):
 *
 *     kₛ = f(t + cₛh, y + h Σ aₛⱼ kⱼ),    y_new = y + h Σ bⱼ kⱼ
 *
 * The right-hand side at the end of a step is not reused for the next: in an ensemble some lane has
 * nearly always had an impulse, and the error estimate does not need it. So a step always costs
 * twelve evaluations. */
#include <math.h>

#include "delay.h"
#include "dop853_tableau.h"

#define RESULT RD_DOP853_STEP_STAGES /* the row of the tableau that holds the weights b */

/* One entry of the weighted sum of the first `count` stages. Unrolled, the tableau's zeros cost
 * nothing. */
RD_INLINE double weighted(const double *weights, int count, const double *stages, ptrdiff_t size)
{
    double sum = weights[0] * stages[0];
    RD_UNROLL
    for (int j = 1; j < count; j++)
        if (weights[j] != 0)
            sum += weights[j] * stages[j * size];
    return sum;
}

/* The state at which stage s evaluates the right-hand side. */
RD_INLINE void form_argument(const rd_batch *b, int lanes, int s, double *RD_RESTRICT argument)
{
    const ptrdiff_t size = (ptrdiff_t)b->ode->n * lanes;
    const double *y = b->y;
    const double *h = b->h;
    const double *stages = b->stages;
    for (ptrdiff_t row = 0; row < size; row += lanes) {
        RD_SIMD
        for (int lane = 0; lane < lanes; lane++)
            argument[row + lane] =
                y[row + lane] + h[lane] * weighted(STAGES[s], s, stages + row + lane, size);
    }
}

RD_INLINE void set_times(const rd_batch *b, int lanes, int s)
{
    double *times = b->inputs;
    const double *t = b->t;
    const double *h = b->h;
    RD_SIMD
    for (int lane = 0; lane < lanes; lane++)
        times[lane] = t[lane] + NODES[s] * h[lane];
    rd_batch_keep_in_regime(b, lanes);
}

RD_INLINE void evaluate(const rd_batch *b, int lanes, int s, double *argument)
{
    if (b->ode->reads_time) {
        set_times(b, lanes, s);
        rd_ode_supply_delayed(b, argument);
    }
    rd_batch_rhs(b, b->stages + (ptrdiff_t)s * b->ode->n * lanes, argument, lanes);
}

/* Estimate ρ² as |Δf|²/|Δy|², with each variable in units of its tolerance. The last stage of the
 * previous step and the first of this one are taken at the same time and at nearby states, and
 * their difference lies mostly along the fastest mode. */
RD_INLINE void estimate_stiffness(rd_batch *b, int lanes)
{
    const ptrdiff_t size = (ptrdiff_t)b->ode->n * lanes;
    double *RD_RESTRICT rhs_change = b->stiffness;
    double *RD_RESTRICT state_change = b->sums;
    const double *y = b->y;
    const double *before = b->argument;
    const double *weight = b->scales.weight;
    const double *k = b->stages;
    for (ptrdiff_t row = 0; row < size; row += lanes) {
        RD_SIMD
        for (int lane = 0; lane < lanes; lane++) {
            const ptrdiff_t at = row + lane;
            const double dy = weight[at] * (y[at] - before[at]);
            const double dk = weight[at] * (k[at] - k[(RESULT - 1) * size + at]);
            state_change[lane] = (row ? state_change[lane] : 1e-300) + dy * dy;
            rhs_change[lane] = (row ? rhs_change[lane] : 0) + dk * dk;
        }
    }
    RD_SIMD
    for (int lane = 0; lane < lanes; lane++)
        rhs_change[lane] /= state_change[lane];
}

/* Form the new state and its error, in one pass over the stages. The error is the estimate of order
 * 5, scaled by its ratio to that of order 3 so as to behave like order 8. Adding 0 * after makes it
 * NaN if the new state is not finite. */
RD_INLINE void finish_step(rd_batch *b, int lanes)
{
    const rd_ode *ode = b->ode;
    const ptrdiff_t size = (ptrdiff_t)ode->n * lanes;
    double *RD_RESTRICT fifth = b->error;
    double *RD_RESTRICT third = b->sums;
    double *RD_RESTRICT growth = b->growth;
    const double *h = b->h;
    const double rtol = ode->rtol;
    const double n = ode->n;
    for (int i = 0; i < ode->n; i++) {
        const double *y = b->y + i * lanes;
        double *RD_RESTRICT y_new = b->y_new + i * lanes;
        const double *k = b->stages + i * lanes;
        const double *atol = b->scales.atol + i * lanes;
        double *RD_RESTRICT weight = b->scales.weight + i * lanes;
        double *RD_RESTRICT peak = b->scales.peak + i * lanes;
        RD_SIMD
        for (int lane = 0; lane < lanes; lane++) {
            const double now = fabs(y[lane]);
            const double slope = weighted(STAGES[RESULT], RESULT, k + lane, size);
            const double after = y[lane] + h[lane] * slope;
            const double scale = 1 / (atol[lane] + rtol * RD_MAX(now, fabs(after)));
            const double e5 = h[lane] * weighted(ERRORS[0], RESULT, k + lane, size) * scale;
            const double e3 = h[lane] * weighted(ERRORS[1], RESULT, k + lane, size) * scale;
            y_new[lane] = after;
            weight[lane] = scale;
            peak[lane] = RD_MAX(peak[lane], now);
            fifth[lane] = (i ? fifth[lane] : 0) + e5 * e5 + 0 * after;
            third[lane] = (i ? third[lane] : 1e-290) + e3 * e3;
        }
    }
    RD_SIMD
    for (int lane = 0; lane < lanes; lane++) {
        const double error = fifth[lane] / sqrt(n * (fifth[lane] + 0.01 * third[lane]));
        const float bounded = (float)RD_MAX(1e-16, RD_MIN(error, 1e16));
        fifth[lane] = error;
        growth[lane] = 1 / sqrtf(sqrtf(sqrtf(bounded)));
    }
}

RD_INLINE void step(rd_batch *b, int lanes)
{
    evaluate(b, lanes, 0, b->y);
    if (b->ode->method == RD_ODE_AUTO)
        estimate_stiffness(b, lanes);
    RD_UNROLL
    for (int s = 1; s < RESULT; s++) {
        form_argument(b, lanes, s, b->argument);
        evaluate(b, lanes, s, b->argument);
    }
    finish_step(b, lanes);
}

RD_VECTORISED
static void step_lanes(rd_batch *b) { step(b, b->ode->lanes / RD_LINE * RD_LINE); }

RD_VECTORISED
static void step_most_lanes(rd_batch *b) { step(b, RD_MOST_LANES); }

void rd_dop853_step(rd_batch *b)
{
    if (b->ode->lanes == 1)
        step(b, 1);
    else if (b->ode->lanes == RD_MOST_LANES)
        step_most_lanes(b);
    else
        step_lanes(b);
}

RD_INLINE double finite_or_zero(double value) { return value - value == 0 ? value : 0; }

RD_INLINE void dense(rd_batch *b, int lanes)
{
    const ptrdiff_t size = (ptrdiff_t)b->ode->n * lanes;
    evaluate(b, lanes, RESULT, b->y_new);
    RD_UNROLL
    for (int s = RESULT + 1; s < RD_DOP853_STAGES; s++) {
        form_argument(b, lanes, s, b->dense_argument);
        evaluate(b, lanes, s, b->dense_argument);
    }
    /* An extra stage may stray out of the right-hand side's domain. That must not change the path,
     * so the interpolant drops the terms that need it, and is then Hermite's cubic. */
    for (ptrdiff_t row = 0; row < size; row += lanes)
        for (int lane = 0; lane < lanes; lane++) {
            const ptrdiff_t at = row + lane;
            const double h = b->h[lane];
            const double change = b->y_new[at] - b->y[at];
            const double *k = b->stages + at;
            b->dense[at] = change;
            b->dense[size + at] = h * k[0] - change;
            b->dense[2 * size + at] = finite_or_zero(2 * change - h * (k[0] + k[RESULT * size]));
            RD_UNROLL
            for (int term = 0; term < 4; term++)
                b->dense[(3 + term) * size + at] =
                    finite_or_zero(h * weighted(DENSE[term], RD_DOP853_STAGES, k, size));
        }
}

void rd_dop853_dense(rd_batch *b)
{
    if (b->ode->lanes == 1)
        dense(b, 1);
    else
        dense(b, b->ode->lanes);
}
