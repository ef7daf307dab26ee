/* Divide the members among workers, and keep each worker's lanes full. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "delay.h"
#include "member.h"
#include "normals.h"
#include "perturbations.h"
#include "regimes.h"
#include "scales.h"
#include "step_control.h"
#include "switches.h"

#define SLICE_SECONDS 0.05 /* of work between two returns to the caller */
#define STEPS_PER_CLOCK_READING 16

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
    point->jacobians = doubles(arena, ode->jacobian.length ? 3 * field * (ode->n + 1) : 0);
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
    const ptrdiff_t push = rd_field_size(ode) * (ode->jacobian.length ? ode->n + (ptrdiff_t)1 : 1);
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

/* Divide the arena into one batch and its arrays. An arena without a block only measures them. */
static void lay_out(const rd_ode *ode, rd_arena *arena)
{
    const ptrdiff_t n = ode->n;
    const ptrdiff_t lanes = ode->lanes;
    const ptrdiff_t size = n * lanes;
    const ptrdiff_t impulses = ode->n_impulses;
    const ptrdiff_t stiff = ode->jacobian.length ? size : 0;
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
    b.stiff_stages = doubles(arena, RD_ROSENBROCK_STAGES * stiff);
    b.jacobian = doubles(arena, (n + 1) * stiff);
    b.factors = doubles(arena, n * stiff);
    b.pivots = rd_arena_take(arena, stiff, sizeof(int));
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

ptrdiff_t rd_ode_memory(const rd_ode *ode)
{
    rd_arena arena = {NULL, 0};
    lay_out(ode, &arena);
    return arena.used;
}

static rd_batch *batch_of(const rd_ode *ode, int worker)
{
    return (rd_batch *)(ode->memory + worker * rd_ode_memory(ode));
}

void rd_ode_start(rd_ode *ode)
{
    for (int worker = 0; worker < ode->workers; worker++) {
        rd_batch *b = batch_of(ode, worker);
        lay_out(ode, &(rd_arena){(double *)b, 0});
        /* An idle lane is computed too, and with zeros it could send every step the slow way. */
        for (int lane = 0; lane < ode->lanes; lane++) {
            b->control.t_frame[lane] = INFINITY;
            for (int i = 0; i < ode->n; i++)
                b->y[i * ode->lanes + lane] = ode->initial_states[i];
            for (int i = 0; i < ode->n_inputs; i++)
                b->inputs[(1 + i) * ode->lanes + lane] = ode->inputs[i];
        }
    }
}

static ptrdiff_t take_member(rd_ode *ode, rd_thread thread)
{
    ptrdiff_t member;
    if (thread.count == 1)
        return ode->next_member++;
#ifdef _OPENMP
#pragma omp critical(rd_take_member)
#endif
    member = ode->next_member++;
    return member;
}

/* Whether events, delays or a frame within the step call for the interpolant. */
static int needs_dense(const rd_batch *b)
{
    int is_needed = rd_has_events(b->ode) || b->ode->delays;
    const int lanes = b->ode->n_times ? b->ode->lanes : 0;
    for (int lane = 0; lane < lanes; lane++)
        is_needed |= (b->control.t_frame[lane] < b->t_next[lane]) & !b->control.is_stiff[lane];
    return is_needed;
}

static void try_steps(rd_batch *b)
{
    const rd_ode *ode = b->ode;
    if (ode->method == RD_ODE_MAP) {
        for (int lane = 0; lane < ode->lanes; lane++)
            b->inputs[lane] = b->t[lane];
        rd_batch_run(b, &ode->rhs, b->y_new, b->y, 0, ode->lanes);
    } else if (ode->method == RD_ODE_STOCHASTIC) {
        rd_stochastic_step(b);
        if (needs_dense(b))
            rd_stochastic_dense(b);
    } else if (b->idle + b->stiff < ode->lanes) {
        rd_dop853_step(b);
        if (needs_dense(b))
            rd_dop853_dense(b);
    }
    if (b->stiff)
        rd_rosenbrock_step(b);
}

/* Give each idle lane a new member, while there are any. */
static void refill_lanes(rd_ode *ode, rd_batch *b, rd_thread thread, int *has_members)
{
    for (int lane = 0; lane < ode->lanes && b->idle && *has_members; lane++)
        while (b->lane[lane].member < 0 && *has_members) {
            const ptrdiff_t member = take_member(ode, thread);
            *has_members = member < ode->members;
            if (*has_members)
                rd_member_begin(b, lane, member);
        }
}

/* The index of the lowest bit that is set, read from the exponent of that power of two. */
static int lowest_bit(uint64_t bits)
{
    const double power = (double)(bits & (~bits + 1));
    uint64_t pattern;
    memcpy(&pattern, &power, sizeof pattern);
    return (int)(pattern >> (DBL_MANT_DIG - 1)) - (DBL_MAX_EXP - 1);
}

/* One step in every lane. Returns 0 if there was nothing left to do. */
static int step_batch(rd_ode *ode, rd_batch *b, rd_thread thread, int *has_members)
{
    if (b->idle == ode->lanes)
        b->next_normal = -1;
    if (b->next_normal <=
        0) /* with noise, members join only when all lanes need new random numbers */
        refill_lanes(ode, b, thread, has_members);
    if (b->idle == ode->lanes)
        return 0;
    if (ode->method == RD_ODE_STOCHASTIC)
        rd_stochastic_fast_steps(b);
    rd_ode_plan_steps(b);
    if (ode->delays)
        rd_ode_plan_delayed_steps(b);
    int tries = 0;
    do {
        try_steps(b);
        tries++;
    } while (ode->delays && rd_ode_must_repeat_step(b, tries));
    for (uint64_t marked = rd_ode_judge_steps(b); marked; marked &= marked - 1) {
        const int lane = lowest_bit(marked);
        if (b->lane[lane].member >= 0)
            rd_member_attend(b, lane);
    }
    return 1;
}

/* One thread's part of a time slice. With fewer threads than workers, it serves several in turn. */
static void work_slice(void *context, rd_thread thread)
{
    rd_ode *ode = context;
    const double slice = SLICE_SECONDS * thread.count / ode->workers;
    for (int worker = thread.index; worker < ode->workers; worker += thread.count) {
        rd_batch *b = batch_of(ode, worker);
        const double started = rd_seconds();
        int has_members = 1;
        for (int steps = 1; !b->is_done; steps++) {
            b->is_done = !step_batch(ode, b, thread, &has_members);
            if (b->t[0] >= ode->pause)
                break;
            if (steps % STEPS_PER_CLOCK_READING == 0 && fabs(rd_seconds() - started) > slice)
                break;
        }
    }
}

double rd_ode_work(rd_ode *ode, rd_team *team, int *is_finished)
{
    rd_parallel(team, work_slice, ode);
    double done = (double)RD_MIN(ode->next_member, ode->members);
    *is_finished = 1;
    for (int worker = 0; worker < ode->workers; worker++) {
        const rd_batch *b = batch_of(ode, worker);
        *is_finished &= b->is_done;
        for (int lane = 0; lane < ode->lanes; lane++) {
            if (b->lane[lane].member < 0)
                continue;
            const double sections = (double)b->lane[lane].outcome.sections;
            const double fraction = ode->keep ? sections / (double)(ode->skip + ode->keep)
                                              : (b->t[lane] - ode->t0) / (ode->t_end - ode->t0);
            done -= 1 - fraction;
        }
    }
    return done / (double)ode->members;
}

void rd_ode_abandon(rd_ode *ode)
{
    for (int worker = 0; worker < ode->workers; worker++)
        for (int lane = 0; lane < ode->lanes; lane++)
            if (batch_of(ode, worker)->lane[lane].member >= 0)
                rd_member_report(batch_of(ode, worker), lane);
}

ptrdiff_t rd_ode_checkpoint(rd_ode *ode, double *buffer, int restores)
{
    rd_batch *b = batch_of(ode, 0);
    if (restores) {
        ode->is_continued = 1; /* so the history is left as given */
        b->next_normal = -1;
        rd_member_occupy(b, 0, ode->next_member++);
    }
    return rd_member_checkpoint(b, buffer, restores);
}

void rd_ode_velocities(rd_ode *ode)
{
    rd_batch *b = batch_of(ode, 0);
    for (ptrdiff_t member = 0; member < ode->members; member++) {
        rd_member_occupy(b, 0, member);
        rd_member_enter_regime(b, 0);
        rd_switches_find_velocity(b, 0);
        memcpy(ode->finals + member * ode->n, b->point.field, (size_t)ode->n * sizeof(double));
    }
}

const rd_ode_history *rd_ode_lone_history(const rd_ode *ode) { return batch_of(ode, 0)->histories; }

void rd_ode_finish(rd_ode *ode)
{
    for (int worker = 0; worker < ode->workers && ode->delays; worker++)
        for (int lane = 0; lane < ode->lanes; lane++) {
            free(batch_of(ode, worker)->histories[lane].steps.rows);
            free(batch_of(ode, worker)->histories[lane].discontinuities.rows);
        }
}
