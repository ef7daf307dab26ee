/* Where the arrays of a batch lie in its worker's memory. */
#include "layout.h"

#include "delay.h"
#include "linear.h"
#include "normals.h"
#include "perturbations.h"
#include "scales.h"
#include "switches.h"

static double *doubles(rd_arena *arena, ptrdiff_t count)
{
    return rd_arena_take(arena, count, sizeof(double));
}

/* The scratch space that the most demanding kernel needs. */
static ptrdiff_t kernel_scratch(const rd_ode *ode)
{
    ptrdiff_t most = RD_MAX(rd_kernel_scratch(&ode->rhs), rd_kernel_scratch(&ode->jacobian));
    most = RD_MAX(most, rd_kernel_scratch(&ode->event_functions));
    most = RD_MAX(most, rd_kernel_scratch(&ode->rounding));
    most = RD_MAX(most, rd_kernel_scratch(&ode->stopped_step));
    most = RD_MAX(most, rd_kernel_scratch(&ode->limited_step));
    most = RD_MAX(most, rd_kernel_scratch(&ode->state_switches.gaps));
    most = RD_MAX(most, rd_kernel_scratch(&ode->state_switches.field));
    most = RD_MAX(most, rd_kernel_scratch(&ode->state_switches.jacobian));
    most = RD_MAX(most, rd_kernel_scratch(&ode->perturbations.surfaces));
    most = RD_MAX(most, rd_kernel_scratch(&ode->perturbations.pushes));
    most = RD_MAX(most, rd_kernel_scratch(&ode->perturbations.pushes_jacobian));
    for (int k = 0; k < ode->n_impulses; k++)
        most = RD_MAX(most, rd_kernel_scratch(&ode->impulses[k].effect));
    if (ode->forcing.may_hide) {
        most = RD_MAX(most, rd_kernel_scratch(ode->forcing.conditions));
        most = RD_MAX(most, rd_kernel_scratch(ode->forcing.may_switch));
        most = RD_MAX(most, rd_kernel_scratch(ode->forcing.may_hide));
    }
    if (!ode->delays)
        return most;
    most = RD_MAX(most, rd_kernel_scratch(&ode->delays->lags));
    most = RD_MAX(most, rd_kernel_scratch(&ode->delays->initial_function));
    for (int k = 0; k < ode->delays->n_integrals; k++) {
        most = RD_MAX(most, rd_kernel_scratch(&ode->delays->integrals[k].lags));
        most = RD_MAX(most, rd_kernel_scratch(&ode->delays->integrals[k].integrand));
    }
    return most;
}

static void lay_out_delays(rd_batch *b, rd_arena *arena)
{
    const rd_ode *ode = b->ode;
    const ptrdiff_t n_lags =
        ode->delays->n_lags; /* no integral reads more delayed values than that */
    b->histories = rd_arena_take(arena, ode->lanes, sizeof(rd_ode_history));
    for (int lane = 0; lane < ode->lanes; lane++) {
        ptrdiff_t *hints = rd_arena_take(arena, ode->delays->n_discrete + 1, sizeof(ptrdiff_t));
        if (b->histories)
            b->histories[lane].hints = hints;
    }
    b->lags = doubles(arena, n_lags + 2 * ode->delays->n_integrals);
    b->delayed_times = doubles(arena, 2 * n_lags);
    b->lone_inputs = doubles(arena, 1 + ode->n_inputs);
    b->lone_state = doubles(arena, ode->n);
    b->node_inputs = doubles(arena, (2 + ode->n_inputs + n_lags) * RD_NODES);
    b->node_states = doubles(arena, ode->n * RD_NODES);
    b->node_values = doubles(arena, (1 + n_lags) * RD_NODES);
}

static int is_dense(const rd_ode *ode) { return ode->jacobian.length && !ode->sparse; }

static void lay_out_jacobian(rd_batch *b, rd_arena *arena)
{
    const rd_ode *ode = b->ode;
    const ptrdiff_t n = ode->n;
    const ptrdiff_t entries = ode->sparse ? 2 * n + ode->sparse->n_couplings : n * (n + 1);
    b->stiff_stages = doubles(arena, RD_ROSENBROCK_STAGES * rd_batch_size(b));
    b->jacobian = doubles(arena, entries * ode->lanes);
    b->factors = doubles(arena, rd_factors_size(ode) * ode->lanes);
    b->pivots = rd_arena_take(arena, rd_batch_size(b), sizeof(int));
    b->sparse_work = doubles(arena, ode->sparse ? 3 * ode->sparse->pattern.size : 0);
}

static void lay_out_point(rd_batch *b, rd_arena *arena)
{
    const rd_ode *ode = b->ode;
    const ptrdiff_t count = ode->state_switches.count;
    const ptrdiff_t field = rd_field_size(ode);
    rd_ode_point *point = &b->point;
    point->state = doubles(arena, ode->n);
    point->inputs = doubles(arena, ode->n_rows);
    point->gaps = doubles(arena, RD_GAP_BLOCKS * count);
    point->field = doubles(arena, field);
    point->sides = doubles(arena, (1 + count) * field);
    point->rate_below = doubles(arena, count);
    point->rate_above = doubles(arena, count);
    point->leaders = rd_arena_take(arena, count, sizeof(int));
    point->weights = doubles(arena, count);
    point->matrix = doubles(arena, count * (count + 1));
    point->jacobians = doubles(arena, is_dense(ode) ? 3 * field * (ode->n + 1) : 0);
    point->excess = doubles(arena, RD_SWITCH_EVENTS * count);
    point->old_modes = doubles(arena, count);
    point->spare = doubles(arena, RD_MAX(field, RD_GAP_BLOCKS * count));
    point->is_on_threshold = rd_arena_take(arena, count, sizeof(int));
    point->tries_sliding = rd_arena_take(arena, count, sizeof(int));
    point->held = doubles(arena, field);
}

static void lay_out_perturbations(rd_batch *b, rd_arena *arena)
{
    const rd_ode *ode = b->ode;
    const ptrdiff_t switches = ode->state_switches.count;
    const ptrdiff_t n = ode->perturbations.n;
    const ptrdiff_t push = rd_field_size(ode) * (is_dense(ode) ? ode->n + (ptrdiff_t)1 : 1);
    rd_ode_point *point = &b->point;
    point->surfaces = doubles(arena, (ode->n_impulses + switches) * rd_surface_size(ode));
    point->new_modes = doubles(arena, switches);
    point->columns = doubles(arena, 2 * n * (n + 1));
    point->pushes = doubles(arena, ode->perturbations.pushes.length ? 2 * push : 0);
    point->push_weights = doubles(arena, switches * ode->perturbations.count);
}

static rd_lane lay_out_lane(const rd_ode *ode, rd_arena *arena)
{
    const ptrdiff_t events = rd_event_count(ode);
    rd_lane own = {.member = -1};
    own.next_event = rd_arena_take(arena, ode->n_impulses, sizeof(int64_t));
    own.next_time = doubles(arena, ode->n_impulses);
    own.own_stops = doubles(arena, ode->forcing.may_hide ? RD_OWN_STOPS : 0);
    own.holds = rd_arena_take(arena, events, sizeof(int));
    own.is_due = rd_arena_take(arena, events, sizeof(int));
    own.event_scale = doubles(arena, events);
    own.switching.leaders = rd_arena_take(arena, ode->state_switches.count, sizeof(int));
    own.switching.margins = doubles(arena, events - ode->n_impulses);
    return own;
}

void rd_batch_lay_out(const rd_ode *ode, rd_arena *arena)
{
    const ptrdiff_t n = ode->n;
    const ptrdiff_t lanes = ode->lanes;
    const ptrdiff_t size = n * lanes;
    const ptrdiff_t impulses = ode->n_impulses;
    rd_batch *stored = rd_arena_take(arena, 1, sizeof(rd_batch));
    rd_batch b = {.ode = ode, .idle = ode->lanes, .step_origin = ode->t0};
    b.lane = rd_arena_take(arena, lanes, sizeof(rd_lane));
    rd_ode_control *control = &b.control;
    double **by_lane[] = {&b.t,
                          &b.h,
                          &b.t_next,
                          &b.error,
                          &b.growth,
                          &b.stiffness,
                          &b.sums,
                          &control->proposal,
                          &control->ideal,
                          &control->after_impulse,
                          &control->last_step,
                          &control->longest,
                          &control->stop,
                          &control->rejections,
                          &control->steps,
                          &control->attempts,
                          &control->review_at,
                          &control->is_stiff,
                          &control->needs_attention,
                          &control->regime_first,
                          &control->regime_last,
                          &control->t_frame};
    for (size_t k = 0; k < sizeof by_lane / sizeof *by_lane; k++)
        *by_lane[k] = doubles(arena, lanes);
    double **states[] = {&b.y, &b.y_new, &b.argument, &b.dense_argument};
    for (size_t k = 0; k < sizeof states / sizeof *states; k++)
        *states[k] = doubles(arena, size);
    b.inputs = doubles(arena, ode->n_rows * lanes);
    b.stages = doubles(arena, RD_DOP853_STAGES * size);
    b.dense = doubles(arena, RD_DENSE_TERMS * size);
    if (ode->jacobian.length)
        lay_out_jacobian(&b, arena);
    b.sample_states = doubles(arena, n * RD_SAMPLES);
    b.sample_inputs = doubles(arena, ode->n_rows * RD_SAMPLES);
    b.sample_values = doubles(arena, rd_event_count(ode) * RD_SAMPLES);
    b.sample_gaps = doubles(arena, RD_GAP_BLOCKS * ode->state_switches.count * RD_SAMPLES);
    b.impulse_output = doubles(arena, RD_MAX(n, impulses) * lanes);
    b.truths = doubles(arena, 2 * ode->forcing.n_conditions);
    b.normals = doubles(arena, ode->n_noises * RD_NORMALS_EACH * lanes);
    if (ode->delays)
        lay_out_delays(&b, arena);
    if (ode->state_switches.count || ode->perturbations.count)
        lay_out_point(&b, arena);
    if (ode->perturbations.count)
        lay_out_perturbations(&b, arena);
    rd_scales_lay_out(&b, arena);
    b.scratch = doubles(arena, kernel_scratch(ode));
    for (int lane = 0; lane < lanes; lane++) {
        const rd_lane own = lay_out_lane(ode, arena);
        if (stored)
            b.lane[lane] = own;
    }
    if (stored)
        *stored = b;
}
