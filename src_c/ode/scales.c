/* By default a variable is controlled by relative error alone, so it keeps its sign and its
 * accuracy through any trough. Three things would make that wasteful or impossible, and each gets
 * an absolute tolerance in the variable's own units:
 *
 * - A variable that has crossed zero is no density. step_control.c gives it a fraction of its
 *   largest size.
 * - Growth from zero as a high power of t has the same relative error in any first step. For a
 *   short while, the variable gets a fraction of the size that it is about to reach.
 * - No step is more accurate than the rounding in its right-hand side.
 *
 * The last two take evaluations, so they are looked into only when steps are rejected, and ever
 * more seldom while nothing is found. */
#include "scales.h"

#include <math.h>

#include "linear.h"
#include "step_control.h"

#define FIRST_PATIENCE 4 /* in rejected steps */
#define PATIENCE_GROWTH 4
#define MOST_PATIENCE 256
#define ROUNDING_GAIN 16 /* how many times an error estimate may magnify rounding */
#define NEGLIGIBLE 0.01  /* as a fraction of the tolerance */
#define CALM_MOVE 1e-9   /* in a shortest step, relative to the variable's largest size */

/* Looking ahead from zero. */
#define FURTHEST_LOOK 1000 /* in steps */
#define LOOK_CUT 4
#define MOST_LOOKS 12
#define SETTLED 0.1      /* the relative change at which the iteration ends */
#define SPARE_ROUNDS 12  /* of that iteration, beyond two for each variable */
#define UNSURE_SIGN 1000 /* tolerances from zero, within which an interpolant may stray */

void rd_scales_lay_out(rd_batch *b, rd_arena *arena)
{
    rd_ode_scales *s = &b->scales;
    const ptrdiff_t lanes = b->ode->lanes;
    const ptrdiff_t size = rd_batch_size(b);
    double **states[] = {&s->atol, &s->lasting, &s->weight, &s->peak, &s->birth, &s->t_grown};
    double **by_lane[] = {&s->wait, &s->patience, &s->is_watched};
    const ptrdiff_t n_states = sizeof states / sizeof *states;
    const ptrdiff_t n_by_lane = sizeof by_lane / sizeof *by_lane;
    s->count = n_states * size + n_by_lane * lanes;
    s->all = rd_arena_take(arena, s->count, sizeof(double));
    s->probe = rd_arena_take(arena, size, sizeof(double));
    s->rates = rd_arena_take(arena, size, sizeof(double));
    for (ptrdiff_t k = 0; s->all && k < n_states; k++)
        *states[k] = s->all + k * size;
    for (ptrdiff_t k = 0; s->all && k < n_by_lane; k++)
        *by_lane[k] = s->all + n_states * size + k * lanes;
    for (int i = 0; i < b->ode->n; i++)
        s->is_needed |= b->ode->dt == 0 && rd_has_own_scale(b->ode, i);
    /* An idle lane is computed too, and must not divide by zero. */
    for (ptrdiff_t at = 0; s->all && at < size; at++)
        s->atol[at] = 1;
}

void rd_scales_begin(rd_batch *b, int lane)
{
    const rd_ode_scales *s = &b->scales;
    for (int i = 0; i < b->ode->n; i++) {
        const ptrdiff_t at = (ptrdiff_t)i * b->ode->lanes + lane;
        s->atol[at] = b->ode->atol[i] + RD_LEAST_ATOL;
        s->peak[at] = 0;
        s->birth[at] = 0;
    }
    s->wait[lane] = FIRST_PATIENCE;
    s->patience[lane] = FIRST_PATIENCE;
    s->is_watched[lane] = 0;
}

/* Fill the lane's `rates` from a kernel, at a time within the present regime. */
static void evaluate(rd_batch *b, int lane, const rd_kernel *kernel, double t, double *state)
{
    b->inputs[lane] = rd_lane_time(b, lane, t);
    rd_batch_run(b, kernel, b->scales.rates, state, lane, 1);
    if (kernel == &b->ode->rhs && b->lane[lane].switching.is_sliding)
        rd_sliding_rhs(b, b->scales.rates, state);
}

/* Allow for the rounding that one step gathers, and return whether that makes a difference. */
static int allow_for_rounding(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    const rd_ode_scales *s = &b->scales;
    const double h = b->h[lane];
    int matters = 0;
    if (!ode->rounding.length)
        return 0;
    evaluate(b, lane, &ode->rounding, b->t[lane] + h / 2, b->y);
    for (int i = 0; i < ode->n; i++) {
        const ptrdiff_t at = (ptrdiff_t)i * ode->lanes + lane;
        double gathered = ROUNDING_GAIN * h * s->rates[at];
        /* A stiff variable forgets what is older than its own time of decay. */
        if (b->control.is_stiff[lane] > 0)
            gathered /= 1 + h * fabs(b->jacobian[rd_own_entry(ode, i) * ode->lanes + lane]);
        if (!rd_has_own_scale(ode, i) || !isfinite(gathered))
            continue;
        matters |= gathered > NEGLIGIBLE * (s->atol[at] + ode->rtol * fabs(b->y[at]));
        s->atol[at] += gathered;
    }
    return matters;
}

/* Whether variable i was zero, and left zero in a step that was rejected. */
static int is_being_born(const rd_batch *b, int lane, int i)
{
    const ptrdiff_t at = (ptrdiff_t)i * b->ode->lanes + lane;
    const int has_left_zero = b->y[at] == 0 && b->y_new[at] != 0;
    return has_left_zero && b->scales.birth[at] == 0 && rd_has_own_scale(b->ode, i);
}

/* Solve z = y + τ f(z) into `probe` by fixed-point iteration, and return whether that converged.
 * It does only if τ is shorter than every time scale, so z can be trusted as a size. A variable
 * that leaves zero in round k grows as tᵏ, and takes about k τ to reach that size. */
static int look_ahead(rd_batch *b, int lane, double tau)
{
    const rd_ode *ode = b->ode;
    const rd_ode_scales *s = &b->scales;
    const ptrdiff_t size = rd_batch_size(b);
    const double t = b->t[lane];
    for (ptrdiff_t at = lane; at < size; at += ode->lanes)
        s->probe[at] = b->y[at];
    for (int round = 0; round < 2 * ode->n + SPARE_ROUNDS; round++) {
        evaluate(b, lane, &ode->rhs, round ? t + tau / 2 : t, s->probe);
        int has_settled = round > 0;
        for (ptrdiff_t at = lane; at < size; at += ode->lanes) {
            const double change = tau * s->rates[at];
            const double z = b->y[at] + change;
            if (!isfinite(z))
                return 0;
            if (s->probe[at] == 0 && s->birth[at] == 0)
                s->t_grown[at] = t + fmax((2 * round + 1) * tau, rd_time_slack(t, t));
            const double slack = s->atol[at] + ode->rtol * fabs(z);
            has_settled &= fabs(z - s->probe[at]) <= SETTLED * fabs(change) + slack;
            s->probe[at] = z;
        }
        if (has_settled)
            return 1;
    }
    return 0;
}

/* Find the sizes that the variables at zero are about to reach. */
static void size_up_births(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    const rd_ode_scales *s = &b->scales;
    double tau = fmin(FURTHEST_LOOK * b->h[lane], b->control.stop[lane] - b->t[lane]);
    for (int looks = 1; !look_ahead(b, lane, tau); looks++) {
        if (looks == MOST_LOOKS)
            return;
        tau /= LOOK_CUT;
    }
    for (int i = 0; i < ode->n; i++) {
        const ptrdiff_t at = (ptrdiff_t)i * ode->lanes + lane;
        if (b->y[at] == 0 && s->birth[at] == 0 && rd_has_own_scale(ode, i))
            s->birth[at] = s->probe[at];
    }
}

/* Allow for the variables that have just left zero, and return whether there are any. */
static int allow_for_births(rd_batch *b, int lane)
{
    const rd_ode_scales *s = &b->scales;
    int is_needed = 0;
    for (int i = 0; i < b->ode->n && b->control.rejections[lane] > 0; i++)
        is_needed |= is_being_born(b, lane, i);
    if (is_needed)
        size_up_births(b, lane);
    int has_young = 0;
    for (ptrdiff_t at = lane; at < rd_batch_size(b); at += b->ode->lanes) {
        if (b->t[lane] >= s->t_grown[at])
            s->birth[at] = 0;
        s->atol[at] += rd_atol_fraction(b->ode->rtol) * fabs(s->birth[at]);
        has_young |= s->birth[at] != 0;
    }
    return has_young;
}

static void copy_lane(const rd_batch *b, int lane, double *to, const double *from)
{
    for (ptrdiff_t at = lane; at < rd_batch_size(b); at += b->ode->lanes)
        to[at] = from[at];
}

void rd_scales_review(rd_batch *b, int lane)
{
    const rd_ode_scales *s = &b->scales;
    if (s->is_watched[lane] > 0)
        copy_lane(b, lane, s->atol, s->lasting);
    else
        copy_lane(b, lane, s->lasting, s->atol);
    const int is_noisy = allow_for_rounding(b, lane);
    const int has_young = allow_for_births(b, lane);
    s->is_watched[lane] = is_noisy || has_young;
    if (is_noisy)
        s->patience[lane] = FIRST_PATIENCE;
    if (is_noisy || has_young) {
        s->wait[lane] = 0;
        return;
    }
    copy_lane(b, lane, s->atol, s->lasting);
    s->wait[lane] = s->patience[lane];
    s->patience[lane] = RD_MIN(PATIENCE_GROWTH * s->patience[lane], MOST_PATIENCE);
}

double rd_scales_shown(const rd_batch *b, int lane, int i, double value)
{
    if (!b->scales.is_needed || !rd_has_own_scale(b->ode, i))
        return value;
    const double birth = b->scales.birth[(ptrdiff_t)i * b->ode->lanes + lane];
    return -value < RD_EXTINCT + UNSURE_SIGN * rd_atol_fraction(b->ode->rtol) * RD_MAX(birth, 0)
               ? 0
               : value;
}

int rd_scales_is_calm(rd_batch *b, int lane)
{
    const rd_ode_scales *s = &b->scales;
    const double h = fmax(b->h[lane], rd_shortest_step(b->t[lane])); /* also within a layer */
    evaluate(b, lane, &b->ode->rhs, b->t[lane], b->y);
    for (ptrdiff_t at = lane; at < rd_batch_size(b); at += b->ode->lanes) {
        const double size = fmax(s->peak[at], fabs(s->birth[at]));
        if (size > 0 && !(h * fabs(s->rates[at]) <= CALM_MOVE * size))
            return 0;
    }
    return 1;
}
