#include "run.h"

#include <math.h>

#include "history.h"

#define POLL_SECONDS 0.05
#define FIRST_STEP_OF_GAP 0.01
#define FINE_SPAN 4096      /* in units of the rounding of the time */
#define AT_FLOOR (1 - 1e-6) /* so near that no overshoot lands there by chance */

/* The one table of grid methods. Each has a module of its name in rdcore/_pde/methods. */
const rd_method rd_methods[] = {
    {.name = "euler", .states = 2, .persistent = 1, .advance = rd_euler_advance},
    {.name = "milstein", .states = 2, .persistent = 1, .advance = rd_euler_advance},
    {.name = "map", .states = 2, .persistent = 1, .advance = rd_euler_advance},
    {.name = "adi", .states = 6, .persistent = 4, .advance = rd_adi_advance},
    {.name = "rkc", .states = 6, .persistent = 2, .advance = rd_rkc_advance},
    {.name = "rk3", .states = 6, .persistent = 2, .advance = rd_rk3_advance},
    {.name = "imex", .states = 8, .persistent = 3, .advance = rd_imex_advance},
    {.name = "spectral", .states = 3, .persistent = 1, .advance = rd_spectral_advance},
    {.name = "dop853", .states = 14, .persistent = 2, .advance = rd_dop853_advance},
    {.name = "rosenbrock", .states = 12, .persistent = 1, .advance = rd_rosenbrock_advance},
    {.name = NULL},
};

int rd_run_should_stop(rd_run *run)
{
    if (rd_run_work(run) >= run->pause_at)
        return 1;
    if (fabs(rd_seconds() - run->last_poll) < POLL_SECONDS) /* the clock may be set back */
        return 0;
    const int stop = run->poll(run->poll_context, run->t);
    run->last_poll = rd_seconds();
    return stop;
}

int rd_run_step_is_finite(const rd_run *run)
{
    for (int f = 0; f < run->system->mesh.fields; f++)
        if (isnan(run->step_lowest[f]))
            return 0;
    return 1;
}

int rd_run_step_overshoots(const rd_run *run)
{
    for (int f = 0; run->floors && f < run->system->mesh.fields; f++)
        if (run->step_lowest[f] < run->floors[f])
            return 1;
    return 0;
}

void rd_run_update_lowest(rd_run *run)
{
    for (int f = 0; f < run->system->mesh.fields; f++)
        run->lowest[f] = fmin(run->lowest[f], run->step_lowest[f]);
    for (int f = 0; run->floors && f < run->system->mesh.fields; f++)
        if (run->step_lowest[f] < AT_FLOOR * run->floors[f])
            run->floors[f] = -INFINITY;
}

int64_t rd_run_next_draw(const rd_run *run, double t)
{
    const int is_between_steps = t - run->t > rd_time_slack(run->t0, t);
    return run->first_draw + run->steps + is_between_steps;
}

void rd_run_restart(rd_run *run, double t)
{
    const double elapsed = t - run->t0;
    run->first_draw = rd_run_next_draw(run, t);
    rd_field_history_record(run->system, t, run->states[0]);
    run->t0 = t;
    run->t = t;
    run->other_work += run->steps;
    run->steps = 0;
    run->impasse = (rd_impasse){0};
    run->control = (rd_pde_step_control){.t_fine = t + FINE_SPAN * rd_time_slack(t, t)};
    run->spectral_radius = (rd_spectral_radius){0};
    /* Events may come ever closer, and the first step has no past by which to see one within it. */
    if (run->events)
        run->control.next = fmin(run->first_dt, FIRST_STEP_OF_GAP * elapsed);
}
