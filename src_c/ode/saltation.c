/* The saltation matrix, in three moves (di Bernardo, Budd, Champneys and Kowalczyk 2008,
 * Piecewise-smooth Dynamical Systems, Springer). With f⁻ and f⁺ the velocities before and after an
 * event at g = 0, and E the effect of its impulse if it has one:
 *
 *     δ += f⁻ τ,  where τ = -∇g·δ/ġ       the perturbed path goes on to the surface
 *     δ = DE δ + Eₜ τ                     the effect's own kernel does this
 *     δ -= f⁺ τ                           it goes back to the time of the other
 *
 * Whatever an event sets off, be it another impulse or a change of mode, shares its delay. */
#include "perturbations.h"
#include "switches.h"

#define NEAR 1e-9            /* to a surface, relative to the state or to the longest step */
#define SAME_EITHER_WAY 1e-6 /* relative to the terms of a column's entry */

static double *delay(const rd_batch *b, int lane, int c)
{
    return b->inputs + (ptrdiff_t)rd_perturbation_input(b->ode, c) * b->ode->lanes + lane;
}

/* Load the lane as the point, and fill the point's field. Returns how many switches slide. */
static int find_velocity(rd_batch *b, int lane)
{
    rd_point_load_lane(b, lane);
    if (b->ode->state_switches.count)
        return rd_point_field(b, lane);
    rd_point_run(b, lane, &b->ode->rhs, RD_NO_LEADER, b->point.field);
    return 0;
}

static void find_surfaces(const rd_batch *b, int lane)
{
    rd_point_run(b, lane, &b->ode->perturbations.surfaces, RD_NO_LEADER, b->point.surfaces);
}

static const double *surface(const rd_batch *b, int index)
{
    return b->point.surfaces + (ptrdiff_t)index * rd_surface_size(b->ode);
}

/* Let the perturbed path of column c run on for a time, at the point's velocity. */
static void run_on(rd_batch *b, int lane, int c, double time)
{
    double *column = rd_perturbation(b, lane, c);
    for (ptrdiff_t i = 0; i < b->ode->perturbations.n && time != 0; i++) {
        const double move = time * b->point.field[i];
        const double sum = column[i * b->ode->lanes] + move;
        column[i * b->ode->lanes] = fabs(sum) < RD_CANCELLED * fabs(move) ? 0 : sum;
    }
    *delay(b, lane, c) += time;
}

/* By how much the perturbed path of column c misses a surface: ∇g·δ + gₜ τ. */
static double miss(const rd_batch *b, int lane, int c, const double *normal)
{
    const int n = b->ode->perturbations.n;
    const double *column = rd_perturbation(b, lane, c);
    double sum = normal[n] * *delay(b, lane, c);
    double size = fabs(sum);
    for (ptrdiff_t i = 0; i < n; i++) {
        sum += normal[i] * column[i * b->ode->lanes];
        size += fabs(normal[i] * column[i * b->ode->lanes]);
    }
    return fabs(sum) < RD_CANCELLED * size ? 0 : sum;
}

/* If the lane is on a surface, bring the perturbed paths to it too. Returns whether it is. */
static int meet(rd_batch *b, int lane, int index)
{
    const int n = b->ode->perturbations.n;
    const double *normal = surface(b, index) + RD_SURFACE_NORMAL;
    find_velocity(b, lane);
    find_surfaces(b, lane);
    double rate = normal[n];
    double size = 0;
    for (int i = 0; i < n; i++) {
        rate += normal[i] * b->point.field[i];
        size += fabs(normal[i] * b->point.state[i]);
    }
    const double t = b->t[lane];
    const double instant = NEAR * b->control.longest[lane] + 16 * rd_time_slack(t, t);
    if (!(fabs(surface(b, index)[RD_SURFACE_VALUE]) <= NEAR * size + fabs(rate) * instant))
        return 0;
    for (int c = 0; c < b->ode->perturbations.count && rate != 0; c++)
        run_on(b, lane, c, -miss(b, lane, c, normal) / rate);
    return 1;
}

int rd_saltation_meet_impulse(rd_batch *b, int lane, int k, int is_first)
{
    if (b->ode->impulses[k].kind != RD_WHEN || meet(b, lane, k))
        return 1;
    return !is_first || !surface(b, k)[RD_SURFACE_JUMPS];
}

/* A path beside a sliding one soon joins it, and meanwhile differs in velocity along the jumps in
 * the field. So the columns are projected along those, onto the thresholds. */
static void project(rd_batch *b, int lane, int sliding)
{
    const rd_ode *ode = b->ode;
    double *durations = b->point.spare;
    find_surfaces(b, lane);
    for (int c = 0; c < ode->perturbations.count; c++) {
        for (int j = 0; j < sliding; j++) {
            const double *own = surface(b, ode->n_impulses + b->point.leaders[j]);
            durations[j] = miss(b, lane, c, own + RD_SURFACE_NORMAL);
        }
        rd_point_solve(b, sliding, durations);
        double *entry = rd_perturbation(b, lane, c);
        for (int i = 0; i < ode->perturbations.n; i++, entry += ode->lanes)
            *entry = rd_point_combine(b, sliding, durations, i, *entry);
    }
}

/* Bring the perturbed paths back to the lane's time. Returns how many switches slide. */
static int depart(rd_batch *b, int lane)
{
    int is_needed = b->lane[lane].switching.is_sliding;
    for (int c = 0; c < b->ode->perturbations.count; c++)
        is_needed |= *delay(b, lane, c) != 0;
    if (!is_needed)
        return 0;
    const int sliding = find_velocity(b, lane);
    for (int c = 0; c < b->ode->perturbations.count; c++)
        run_on(b, lane, c, -*delay(b, lane, c));
    if (sliding)
        project(b, lane, sliding);
    return sliding;
}

/* Go from the old modes to the new, one threshold after another. Returns how many were crossed. */
static int cross_in_turn(rd_batch *b, int lane, int is_reversed)
{
    const int count = b->ode->state_switches.count;
    const rd_ode_point *point = &b->point;
    for (int k = 0; k < count; k++) {
        point->new_modes[k] = rd_mode_code(b, lane, k);
        rd_set_mode_code(b, lane, k, point->old_modes[k]);
    }
    int crossed = 0;
    for (int turn = 0; turn < count; turn++) {
        const int k = is_reversed ? count - 1 - turn : turn;
        double *mode = rd_mode(b, lane, k);
        const int had_side =
            *mode != RD_AS_TYPED && b->lane[lane].switching.leaders[k] == RD_NO_LEADER;
        if (had_side && point->old_modes[k] != point->new_modes[k] &&
            meet(b, lane, b->ode->n_impulses + k)) {
            *mode = 1 - *mode;
            crossed += surface(b, b->ode->n_impulses + k)[RD_SURFACE_JUMPS] != 0;
        }
    }
    for (int k = 0; k < count; k++)
        rd_set_mode_code(b, lane, k, point->new_modes[k]);
    return crossed;
}

/* Entry `at` of all the columns together, after which come their delays. */
static double *entry_or_delay(const rd_batch *b, int lane, int at)
{
    const int entries = b->ode->perturbations.n * b->ode->perturbations.count;
    return at < entries ? rd_perturbation(b, lane, 0) + (ptrdiff_t)at * b->ode->lanes
                        : delay(b, lane, at - entries);
}

/* Where several thresholds are crossed at once, as by patches in synchrony, perturbed paths cross
 * them in either order. There is a derivative only if that makes no difference. */
void rd_saltation_cross(rd_batch *b, int lane)
{
    const int count = b->ode->perturbations.count;
    const int entries = b->ode->perturbations.n * count;
    double *before = b->point.columns;
    double *forward = before + entries + count;
    for (int at = 0; at < entries + count; at++)
        before[at] = *entry_or_delay(b, lane, at);
    if (cross_in_turn(b, lane, 0) < 2)
        return;
    depart(b, lane);
    for (int at = 0; at < entries + count; at++) {
        forward[at] = *entry_or_delay(b, lane, at);
        *entry_or_delay(b, lane, at) = before[at];
    }
    cross_in_turn(b, lane, 1);
    for (int at = 0; at < entries; at++) /* from here on, the size of its terms */
        before[at] = fabs(before[at]) + fabs(*entry_or_delay(b, lane, at));
    depart(b, lane);
    for (int at = 0; at < entries; at++) {
        const double difference = fabs(*entry_or_delay(b, lane, at) - forward[at]);
        if (difference > SAME_EITHER_WAY * (before[at] + fabs(forward[at])))
            b->lane[lane].outcome.end = RD_END_NO_DERIVATIVE;
    }
}

/* Whether a jump has been passed that was not located. That can be so if its switch is left as
 * typed, as it is when its gap differs between the two sides of a sliding one. */
static int has_missed_jump(rd_batch *b, int lane, int sliding)
{
    const int count = b->ode->state_switches.count;
    rd_switching *own = &b->lane[lane].switching;
    double truths = 0; /* a checksum */
    for (int k = 0; k < count; k++) {
        const int is_jump = surface(b, b->ode->n_impulses + k)[RD_SURFACE_JUMPS] != 0;
        for (int j = -1; j < sliding && is_jump && *rd_mode(b, lane, k) == RD_AS_TYPED; j++) {
            rd_point_gaps(b, lane, j < 0 ? RD_NO_LEADER : b->point.leaders[j], b->point.spare);
            truths += b->point.spare[RD_TRUTH * count + k] * sqrt(0.1 + k + count * (j + 1));
        }
    }
    const int has_changed = own->typed_truths >= 0 && truths != own->typed_truths;
    own->typed_truths = truths;
    return has_changed;
}

void rd_saltation_finish(rd_batch *b, int lane)
{
    const rd_ode_perturbations *perturbations = &b->ode->perturbations;
    rd_lane *own = &b->lane[lane];
    if (own->outcome.end >= RD_END_NOT_FINITE)
        return;
    const int sliding = depart(b, lane);
    const int may_jump = perturbations->pushes.length != 0;
    if ((may_jump && rd_switches_are_chattering(b, lane)) ||
        (sliding && has_missed_jump(b, lane, sliding)))
        own->outcome.end = RD_END_NO_DERIVATIVE;
    for (int at = 0; at < perturbations->n * perturbations->count; at++)
        if (!isfinite(*entry_or_delay(b, lane, at)))
            own->outcome.end = RD_END_NO_DERIVATIVE;
    if (perturbations->units)
        rd_frame_orthonormalise(b, lane, sliding);
}
