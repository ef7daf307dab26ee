/* RODAS, the Rosenbrock method for stiff members (Hairer and Wanner 1996, Solving Ordinary
 * Differential Equations II, sections IV.7 and VI.4). With J the exact Jacobian, each stage solves
 *
 *     (I/(γh) - J) kₛ = f(t + cₛh, y + Σ aₛⱼ kⱼ) + Σ Cₛⱼ kⱼ/h + dₛ h ∂f/∂t
 *
 * The result is the last argument plus the last k, which is also the error estimate. The right-hand
 * side is evaluated for all lanes at once; the algebra goes lane by lane, since each has its own
 * pivots. */
#include <float.h>
#include <math.h>

#include "layers.h"
#include "linear.h"
#include "rosenbrock_tableau.h"
#include "scales.h"

#define PASSING_ERROR 10     /* in tolerances */
#define LARGEST_DRIFT 1e-3   /* of a conserved sum, relative to its largest term, that is undone */
#define UNSURE 10            /* tolerances, within which what is left of a decay may be all error */
#define DEEP_FALL 0.01       /* in one step; a lesser one is never suspect */
#define STEPS_TO_A_DECAY 1000 /* finest steps in its time scale, for it to be followed */
#define LONG_STEP 100         /* h ρ, beyond which the error estimate is blind to a transient */
#define INTERPOLANT_ERROR 100 /* in tolerances */

static int is_stiff(const rd_batch *b, int lane) { return b->control.is_stiff[lane] > 0; }

static void factor(rd_batch *b, int lane)
{
    const double shift = 1 / (GAMMA * b->h[lane]);
    const double radius =
        b->ode->sparse ? rd_sparse_factor(b, lane, shift) : rd_dense_factor(b, lane, shift);
    b->stiffness[lane] = radius * radius;
}

static void back_substitute(const rd_batch *b, int lane, double *x)
{
    if (b->ode->sparse)
        rd_sparse_solve(b, lane, 1 / (GAMMA * b->h[lane]), x);
    else
        rd_dense_solve(b, lane, x);
}

static double time_derivative(const rd_batch *b, int lane, int i)
{
    return rd_jacobian_entry(b, lane, rd_time_entry(b->ode, i));
}

static double weighted(const rd_batch *b, const double *weights, int count, ptrdiff_t at)
{
    double sum = 0;
    for (int j = 0; j < count; j++)
        sum += weights[j] * b->stiff_stages[j * rd_batch_size(b) + at];
    return sum;
}

/* Whether a step has jumped over a fast decay that shorter ones could follow. The error test passes
 * that, since it is relative to the value before, but what is left has no right digit or sign. */
static int has_skipped_decay(const rd_batch *b, int lane, int i)
{
    const ptrdiff_t at = (ptrdiff_t)i * b->ode->lanes + lane;
    const double left = RD_MAX(fabs(b->y_new[at]), RD_MAX(b->scales.atol[at], RD_EXTINCT));
    if (left >= RD_MIN(UNSURE * b->ode->rtol, DEEP_FALL) * fabs(b->y[at]))
        return 0;
    const double rate = -rd_jacobian_entry(b, lane, rd_own_entry(b->ode, i));
    return b->h[lane] * rate > 1 && STEPS_TO_A_DECAY * rd_finest_step(b->t[lane]) * rate < 1;
}

/* Take out of the increment the rounding that changes a conserved sum w·y. In the linear systems it
 * is ε h |J| |k|, and no Newton iteration corrects it. It would stay for ever, and swamp variables
 * that later become small. Each variable gives way in proportion to its size squared. */
static void restore_conserved_sums(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    const double *y = b->y + lane;
    double *y_new = b->y_new + lane;
    const double *w = ode->conserved.weights;
    for (int sum = 0; sum < ode->conserved.count; sum++) {
        const int64_t first = ode->conserved.starts[sum];
        const int64_t end = ode->conserved.starts[sum + 1];
        double drift = 0;
        double largest = DBL_MIN;
        for (int64_t k = first; k < end; k++) {
            const int64_t at = ode->conserved.variables[k] * ode->lanes;
            drift += w[k] * (y_new[at] - y[at]);
            largest = RD_MAX(largest, fabs(w[k] * y_new[at]));
        }
        if (!(fabs(drift) <= LARGEST_DRIFT * largest))
            continue;
        double norm = DBL_MIN;
        for (int64_t k = first; k < end; k++) {
            const double term = w[k] * y_new[ode->conserved.variables[k] * ode->lanes] / largest;
            norm += term * term;
        }
        for (int64_t k = first; k < end; k++) {
            const int64_t at = ode->conserved.variables[k] * ode->lanes;
            y_new[at] -= drift / largest * (w[k] * y_new[at] / largest) / norm * y_new[at];
        }
    }
}

/* The error in units of the tolerance, or NaN if the step is spoilt.
 *
 * What (I - γhJ)⁻¹ damps out of the estimate is gone after the next step, and does not add up over
 * the run. A variable that has no absolute tolerance is allowed several times as much of that. */
static double error_norm(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    const ptrdiff_t size = rd_batch_size(b);
    const double *estimate = b->stiff_stages + (RD_ROSENBROCK_STAGES - 1) * size;
    double *lasting = b->scales.probe;
    if (b->scales.is_needed) {
        for (ptrdiff_t at = lane; at < size; at += ode->lanes)
            lasting[at] = estimate[at] / (GAMMA * b->h[lane]);
        back_substitute(b, lane, lasting + lane);
    }
    double sum = 0;
    for (int i = 0; i < ode->n; i++) {
        const ptrdiff_t at = (ptrdiff_t)i * ode->lanes + lane;
        const double now = fabs(b->y[at]);
        double error = fabs(estimate[at]);
        if (b->scales.is_needed && rd_has_own_scale(ode, i)) {
            if (has_skipped_decay(b, lane, i))
                return NAN;
            error = RD_MAX(RD_MIN(fabs(lasting[at]), error), error / PASSING_ERROR);
        }
        error /= b->scales.atol[at] + ode->rtol * RD_MAX(now, fabs(b->y_new[at]));
        sum += error * error + 0 * b->y_new[at]; /* NaN if the new state is not finite */
        b->scales.peak[at] = RD_MAX(b->scales.peak[at], now);
    }
    return sqrt(sum / ode->n);
}

/* How far the interpolant is off just after the start of the step, in units of what it is allowed.
 *
 * A long step damps out a fast transient and ends in the right place, so the error estimate passes
 * it, but frames and events within it would be wrong. The transient's size is about
 * (I - γhJ)⁻¹(h f - u′), with u′ the interpolant's slope. The first stage gives the part with f. */
static double transient_norm(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    const ptrdiff_t size = rd_batch_size(b);
    const double h = b->h[lane];
    double *slope = b->scales.probe;
    for (int i = 0; i < ode->n; i++) {
        const ptrdiff_t at = (ptrdiff_t)i * ode->lanes + lane;
        const double in_time = IN_TIME[0] * h * h * time_derivative(b, lane, i);
        slope[at] = (b->dense[at] + b->dense[size + at] + in_time) / (GAMMA * h);
    }
    back_substitute(b, lane, slope + lane);
    double largest = 0;
    for (ptrdiff_t at = lane; at < size; at += ode->lanes) {
        const double reach = RD_MAX(fabs(b->y[at]), fabs(b->y_new[at]));
        const double transient = fabs(b->stiff_stages[at] / GAMMA - slope[at]);
        largest = fmax(largest, transient / (b->scales.atol[at] + ode->rtol * reach));
    }
    return largest / INTERPOLANT_ERROR;
}

/* Whether the step is long, and the first since the start, an impulse or a switch. */
static int may_skip_transient(const rd_batch *b, int lane)
{
    const double h_rho = b->h[lane] * sqrt(b->stiffness[lane]);
    return b->ode->dt == 0 && b->control.ideal[lane] == 0 && h_rho > LONG_STEP;
}

/* From the stages, form the lane's new state, its interpolant and its error. */
static void finish_step(rd_batch *b, int lane)
{
    const int lanes = b->ode->lanes;
    const ptrdiff_t size = rd_batch_size(b);
    const double *last = b->stiff_stages + (RD_ROSENBROCK_STAGES - 1) * size;
    for (ptrdiff_t at = lane; at < size; at += lanes)
        b->y_new[at] = b->dense_argument[at] + last[at];
    restore_conserved_sums(b, lane);
    for (ptrdiff_t at = lane; at < size; at += lanes) {
        b->dense[at] = b->y_new[at] - b->y[at];
        for (int term = 1; term < RD_DENSE_TERMS; term++)
            b->dense[term * size + at] = term < 3 ? weighted(b, DENSE[term - 1], 5, at) : 0;
    }
    b->error[lane] = error_norm(b, lane);
    if (b->error[lane] <= 1 && may_skip_transient(b, lane) && transient_norm(b, lane) > 1)
        b->error[lane] = NAN;
    b->growth[lane] = 1 / sqrt(sqrt(fmax(1e-16, fmin(b->error[lane], 1e16))));
}

void rd_rosenbrock_step(rd_batch *b)
{
    const rd_ode *ode = b->ode;
    const int lanes = ode->lanes;
    const ptrdiff_t size = rd_batch_size(b);
    for (int s = 0; s < RD_ROSENBROCK_STAGES; s++) {
        double *k = b->stiff_stages + s * size;
        for (int lane = 0; lane < lanes; lane++) {
            b->inputs[lane] = b->t[lane] + NODES[s] * b->h[lane];
            for (ptrdiff_t at = lane; at < size; at += lanes)
                b->dense_argument[at] =
                    b->y[at] + (is_stiff(b, lane) ? weighted(b, ARGUMENTS[s], s, at) : 0);
        }
        rd_batch_keep_in_regime(b, lanes);
        rd_batch_rhs(b, k, b->dense_argument, lanes);
        if (s == 0)
            rd_batch_jacobian(b);
        for (int lane = 0; lane < lanes; lane++) {
            if (!is_stiff(b, lane))
                continue;
            if (s == 0)
                factor(b, lane);
            const double h = b->h[lane];
            for (int i = 0; i < ode->n; i++)
                k[i * lanes + lane] += weighted(b, COUPLINGS[s], s, i * lanes + lane) / h +
                                       IN_TIME[s] * h * time_derivative(b, lane, i);
            back_substitute(b, lane, k + lane);
        }
    }
    for (int lane = 0; lane < lanes; lane++)
        if (is_stiff(b, lane))
            finish_step(b, lane);
}
