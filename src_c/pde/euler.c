/* Explicit Euler: u <- u + dt F(t, u). The one program is that formula, with dt as its weight.
 * With noise it is the step of Euler-Maruyama or of Milstein, and √dt is its second weight (Kloeden
 * and Platen, 1992, Numerical Solution of Stochastic Differential Equations, Springer).
 *
 * Step n starts at t0 + n dt, however the run is divided. A frame between two steps comes from a
 * shorter step that the run does not continue from, so saving never changes the solution.
 *
 * If the state has bounds, such as zero for a population, a second program is the limited step of
 * rdcore/_language/bounded_steps.py. It takes again a step that reaches a bound in any cell. Once a
 * step begins on a bound, it takes all the rest. */
#include <math.h>

#include "events.h"
#include "history.h"
#include "nonlocal.h"
#include "run.h"
#include "wavefront.h"

#define EVENT_ROUNDS 52 /* of bisection, down to the rounding of a step */

static double step_time(const rd_run *run, int64_t step)
{
    return run->t0 + (double)step * run->dt;
}

enum { PLAIN_STEP, LIMITED_STEP }; /* the programs */

typedef struct {
    const rd_run *run;
    const double *state;
} bounds_job;

/* Whether a row has a value that is not strictly between two bounds. `mask` may be NULL. */
RD_VECTORISED
static int row_reaches(const double *row, const double *mask, ptrdiff_t n, const double *bounds)
{
    const double low = bounds[0];
    const double high = bounds[1];
    int64_t inside = 0;
    for (ptrdiff_t k = 0; k < n && !mask; k++)
        inside += (row[k] > low) & (row[k] < high);
    for (ptrdiff_t k = 0; k < n && mask; k++)
        inside += ((row[k] > low) & (row[k] < high)) | (mask[k] == 0);
    return inside < n;
}

static void bounds_worker(void *context, rd_thread thread)
{
    const bounds_job *job = context;
    const rd_system *system = job->run->system;
    const rd_mesh *mesh = &system->mesh;
    const ptrdiff_t rows = rd_mesh_rows(mesh);
    const ptrdiff_t end = rd_partition(rows, thread.index + 1, thread.count);
    for (ptrdiff_t row = rd_partition(rows, thread.index, thread.count); row < end; row++) {
        const double *mask = system->mask ? rd_array_row(system->mask, mesh, row) : NULL;
        system->row_sums[row] = 0;
        for (int f = 0; f < mesh->fields; f++) {
            const double *values = job->state + (row * mesh->fields + f) * mesh->pitch;
            system->row_sums[row] +=
                row_reaches(values, mask, mesh->n[2], job->run->bounds + 2 * f);
        }
    }
}

/* Whether any cell of the habitat is on a bound or beyond it. */
static int reaches_bound(const rd_run *run, const double *state)
{
    rd_parallel(run->system->team, bounds_worker, &(bounds_job){run, state});
    for (ptrdiff_t row = 0; row < rd_mesh_rows(&run->system->mesh); row++)
        if (run->system->row_sums[row] != 0)
            return 1;
    return 0;
}

/* Run the pass, which has a depth of one, with the program that keeps the state within bounds. */
static void run_within_bounds(rd_run *run, rd_pass *pass)
{
    if (!run->has_reached_bound)
        run->has_reached_bound = reaches_bound(run, pass->state);
    pass->program = run->programs + (run->has_reached_bound ? LIMITED_STEP : PLAIN_STEP);
    rd_wavefront_run(run->system, pass);
    if (!run->has_reached_bound && reaches_bound(run, pass->result)) {
        pass->program = run->programs + LIMITED_STEP;
        rd_wavefront_run(run->system, pass);
    }
}

/* Take `depth` steps from states[0] into states[1]. Returns whether the result is finite; a value
 * that stops being finite stays so, which lets one check at the end stand for every step. */
static int try_steps(rd_run *run, int depth, double dt)
{
    rd_level levels[RD_MAX_DEPTH];
    for (int level = 0; level < depth; level++) {
        /* Levels that are equal can reuse their scalars. */
        const double t = run->is_autonomous ? 0 : step_time(run, run->steps + level);
        levels[level] = (rd_level){t, {dt, sqrt(dt)}};
    }
    rd_renew_noise(run->system, run->first_draw + run->steps);
    rd_pass pass = {.program = run->programs + PLAIN_STEP,
                    .levels = levels,
                    .depth = depth,
                    .state = run->states[0],
                    .result = run->states[1],
                    .lowest = run->step_lowest};
    if (run->bounds)
        run_within_bounds(run, &pass);
    else
        rd_wavefront_run(run->system, &pass);
    run->evaluations += depth;
    return rd_run_step_is_finite(run);
}

static rd_status fail(rd_run *run, double t)
{
    run->failed_state = run->states[1];
    run->t_failed = t;
    return RD_NOT_FINITE;
}

/* Whether a condition turns true by time t, which states[1] has reached. If so, shorten that step
 * to the event. The bisection is of the whole step, so that a frame within it changes nothing. */
static int ends_at_event(rd_run *run, double t)
{
    if (!run->events || !rd_pde_events_turn_true(run, t, run->states[1]))
        return 0;
    double low = 0;
    double high = run->dt;
    for (int round = 0; round < EVENT_ROUNDS; round++) {
        const double h = (low + high) / 2;
        const int is_past = run->t + h >= t || !try_steps(run, 1, h) ||
                            rd_pde_events_turn_true(run, run->t + h, run->states[1]);
        if (is_past)
            high = h;
        else
            low = h;
    }
    run->t_event = fmin(run->t + high, t);
    try_steps(run, 1, fmin(high, t - run->t));
    run->frame = run->states[1];
    return 1;
}

rd_status rd_euler_advance(rd_run *run, double t_stop)
{
    const double slack = rd_time_slack(run->t0, t_stop);
    int64_t last = (int64_t)floor((t_stop - run->t0) / run->dt + 0.5);
    if (step_time(run, last) > t_stop + slack)
        last--;

    int deepest = run->system->tiling.depth;
    while (run->steps < last) {
        if (rd_run_should_stop(run))
            return RD_STOPPED;
        if (!rd_field_history_has_room(run->system->history))
            return RD_FIELD_HISTORY_FULL;
        const int depth = (int)RD_MIN(deepest, last - run->steps);
        if (try_steps(run, depth, run->dt)) {
            if (ends_at_event(run, step_time(run, run->steps + 1))) {
                run->t_event = fmin(run->t_event, t_stop);
                return RD_EVENT;
            }
            rd_run_swap(run, 0, 1);
            rd_run_update_lowest(run);
            run->steps += depth;
            run->t = step_time(run, run->steps);
            rd_field_history_record(run->system, run->t, run->states[0]);
            if (run->events)
                rd_pde_events_accept(run, run->dt);
        } else if (depth > 1) {
            deepest = 1; /* repeat them one at a time, to find the step that failed */
        } else {
            return fail(run, step_time(run, run->steps + 1));
        }
    }

    const int is_between = t_stop - run->t > slack;
    if (is_between && !try_steps(run, 1, t_stop - run->t))
        return fail(run, t_stop);
    if (is_between && ends_at_event(run, t_stop))
        return RD_EVENT;
    run->frame = run->states[is_between];
    return RD_OK;
}
