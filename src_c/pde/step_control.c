/* Step-size control with a PI controller (Gustafsson, 1991, "Control theoretic techniques for
 * stepsize selection in explicit Runge-Kutta methods", ACM Trans. Math. Software 17, 533-554).
 *
 * With eₙ the local error in units of the tolerance, which for most methods here is O(h³),
 *
 *     hₙ₊₁ = hₙ (SAFETY eₙ^(-1/3))^0.7 (eₙ₋₁/eₙ)^(0.4/3)
 *
 * The last factor keeps the steps from oscillating when stability is what limits them. */
#include "step_control.h"

#include <math.h>

#include "courant.h"
#include "events.h"
#include "history.h"
#include "network/nodes.h"
#include "scales.h"

#define SAFETY 0.8
#define INTEGRAL_GAIN 0.7
#define PROPORTIONAL_GAIN 0.4
#define LEAST_ERROR 1e-10
#define LEAST_PREVIOUS_ERROR 1e-3
#define LEAST_GROWTH 0.2      /* after a step that was accepted */
#define LEAST_RETRY 0.1       /* and after one that was rejected */
#define OVERSHOOT_RETRY 0.3   /* and after one that jumped past a floor */
#define NEGLIGIBLE_ERROR 0.01 /* below this, even a disturbed estimate allows a longer step */
#define SAME_STEP 1e-9        /* the relative difference at which two steps count as equal */

/* When to give up. */
#define MOST_REJECTIONS 60
#define MOST_FORCED_STEPS 200
#define REVIEW_STEPS 100000
#define LEAST_PROGRESS 1e-4 /* between reviews, as a fraction of the time elapsed */
#define STIFF_FRACTION 1e-8 /* of the time left: a step held below this is too stiff */
#define MOST_STIFF_STEPS 300

double rd_pde_shortest_step(const rd_run *run)
{
    const int is_fine = run->t < run->control.t_fine && run->steps < REVIEW_STEPS / 2;
    return is_fine ? 0 : 4 * rd_time_slack(run->t, run->t);
}

static double order_of(const rd_scheme *scheme)
{
    return scheme->error_order ? scheme->error_order : 3;
}

static int is_shortest(const rd_run *run, double h) { return h <= 1.5 * rd_pde_shortest_step(run); }

/* The step that divides what is left evenly, and is at most `wanted`. */
static double fit_step(const rd_run *run, double wanted, double t_stop)
{
    const double slack = rd_time_slack(run->t0, t_stop);
    const double left = t_stop - run->t;
    const double h = left / fmax(1, ceil(left / wanted * (1 - SAME_STEP)));
    const double last = run->control.taken[0];
    /* Reusing the last step lets ADI keep its factors. */
    const int is_same = fabs(h - last) <= slack && fabs(h - last) <= SAME_STEP * h;
    return is_same ? last : h;
}

/* Set the step to try after an accepted one, by the formula at the top. */
static void choose_next_step(rd_run *run, const rd_scheme *scheme, double h, double error)
{
    rd_pde_step_control *control = &run->control;
    error = fmax(error, LEAST_ERROR);
    if (scheme->least_fall && control->error > NEGLIGIBLE_ERROR) {
        const double expected = control->error * pow(h / control->taken[0], order_of(scheme));
        error = fmax(error, fmin(1, scheme->least_fall * expected));
    }
    double growth = SAFETY * pow(error, -1.0 / order_of(scheme));
    if (control->error > 0)
        growth =
            pow(growth, INTEGRAL_GAIN) * pow(fmax(control->error, LEAST_PREVIOUS_ERROR) / error,
                                             PROPORTIONAL_GAIN / order_of(scheme));
    growth = fmax(LEAST_GROWTH, fmin(growth, control->rejections ? 1 : scheme->most_growth));
    if (growth < scheme->least_change && growth * scheme->least_change > 1)
        growth = 1;
    const int is_settled = h == control->taken[0] && h == control->taken[1];
    if (scheme->is_multistep && !is_settled && error > NEGLIGIBLE_ERROR)
        growth = 1;
    /* A step that was cut short to land on a frame says little about the next. */
    control->next = growth >= 1 ? fmax(h * growth, control->next) : h * growth;
    control->error = error;
}

static rd_status fail(rd_run *run, const rd_trial *trial, double h)
{
    run->failed_state = trial->state;
    run->t_failed = run->t + h;
    return rd_run_step_is_finite(run) ? RD_STALLED : RD_NOT_FINITE;
}

/* Whether the run has all but stopped advancing. Steps that chatter about a discontinuity in the
 * right-hand side can be longer than the shortest, yet go nowhere. */
static int has_stalled(rd_run *run)
{
    if (run->steps % REVIEW_STEPS != REVIEW_STEPS - 1)
        return 0;
    const double elapsed = run->t - run->t0;
    const double gained = elapsed - run->control.t_review;
    run->control.t_review = elapsed;
    return gained < LEAST_PROGRESS * elapsed;
}

/* Consecutive steps that stability has kept tiny. */
typedef struct {
    int steps;
    double first; /* the length of the first of them */
} stiff_streak;

/* Whether stability has long held the step to a tiny fraction of the time left, with no sign of
 * easing. Such a step of RKC has thousands of stages, so `has_stalled` would notice too late. */
static int is_too_stiff(stiff_streak *streak, double wanted, double allowed, double left)
{
    if (allowed >= wanted || allowed >= STIFF_FRACTION * left || allowed > 2 * streak->first)
        *streak = (stiff_streak){0, allowed};
    streak->steps++;
    return streak->steps > MOST_STIFF_STEPS;
}

/* Whether to accept a step that failed the error test. Where the right-hand side jumps, the error
 * relative to a small field never gets small, and the shortest step is taken anyway. */
static int may_force(const rd_run *run, double h, double error)
{
    if (!isfinite(error) || !is_shortest(run, h) || run->control.forced >= MOST_FORCED_STEPS)
        return 0;
    return rd_pde_error_is_harmless(run, h);
}

/* Whether to accept a trial, and what to try next. */
static int is_accepted(rd_run *run, const rd_scheme *scheme, const rd_trial *trial, double h)
{
    rd_pde_step_control *control = &run->control;
    const int is_finite = rd_run_step_is_finite(run);
    if (run->dt > 0)
        return is_finite;
    if (rd_run_step_overshoots(run) && !is_shortest(run, h)) {
        control->next = h * OVERSHOOT_RETRY;
        return 0;
    }
    const double error = is_finite ? rd_pde_error_norm(run, trial, h) : INFINITY;
    if (error <= 1) {
        control->forced = 0;
        choose_next_step(run, scheme, h, error);
        control->next = rd_pde_step_at_switches(run, h, control->next, 1);
        return 1;
    }
    if (may_force(run, h, error)) {
        control->forced++;
        return 1;
    }
    control->next = h * fmax(LEAST_RETRY, SAFETY * pow(error, -1.0 / order_of(scheme)));
    if (isfinite(error))
        control->next = rd_pde_step_at_switches(run, h, control->next, 0);
    else
        rd_impasse_note(&run->impasse, run->t0, run->t, h);
    return 0;
}

/* Make a trial of length h the state, at time t. */
static void take_step(rd_run *run, const rd_scheme *scheme, const rd_trial *trial, double h,
                      double t)
{
    rd_pde_step_control *control = &run->control;
    if (run->dt == 0)
        rd_pde_scales_accept(run, trial, h);
    scheme->accept(run);
    if (run->nodes && run->dt == 0)
        rd_nodes_accept(run);
    rd_run_update_lowest(run);
    run->t = t;
    rd_field_history_record(run->system, t, run->states[0]);
    if (run->events)
        rd_pde_events_accept(run, h);
    run->steps++;
    control->taken[1] = control->taken[0];
    control->taken[0] = h;
    control->rejections = 0;
}

rd_status rd_pde_step_control_advance(rd_run *run, const rd_scheme *scheme, double t_stop)
{
    rd_pde_step_control *control = &run->control;
    const int is_fixed = run->dt > 0;
    stiff_streak streak = {0, 0};
    if (control->next == 0)
        control->next = run->first_dt;
    /* Such steps blur the time, which must not matter, and a history needs distinct times. */
    const int blur_matters = control->t_fine - run->t > run->rtol * (t_stop - run->t);
    if (is_fixed || run->system->history || blur_matters)
        control->t_fine = run->t;
    if (!is_fixed && run->steps == 0)
        rd_pde_scales_restart(run);
    while (t_stop - run->t > rd_time_slack(run->t0, t_stop)) {
        if (rd_run_should_stop(run))
            return RD_STOPPED;
        if (!rd_field_history_has_room(run->system->history))
            return RD_FIELD_HISTORY_FULL;
        const double wanted = is_fixed ? run->dt : fmin(control->next, run->max_dt);
        double h = fmin(wanted, rd_courant_limit(run));
        rd_status status = scheme->prepare(run, &h);
        if (status != RD_OK)
            return status;
        if (!rd_pde_events_shorten_steps(run) && is_too_stiff(&streak, wanted, h, t_stop - run->t))
            return RD_TOO_STIFF;
        const double t_aim = rd_pde_events_next_stop(run, t_stop);
        h = fit_step(run, fmax(h, rd_pde_shortest_step(run)), t_aim);
        const double t = t_aim - (run->t + h) > rd_time_slack(run->t0, t_aim) ? run->t + h : t_aim;
        rd_trial trial;
        status = scheme->attempt(run, h, &trial);
        if (status != RD_OK)
            return status;

        const rd_pde_step_control before = *control;
        if (!is_accepted(run, scheme, &trial, h)) {
            run->rejected++;
            control->rejections++;
            const int is_hopeless = is_shortest(run, h) || rd_is_at_impasse(&run->impasse);
            if (control->rejections > (is_fixed ? 1 : MOST_REJECTIONS) || is_hopeless)
                return fail(run, &trial, h);
            continue;
        }
        const rd_event_verdict verdict =
            run->events ? rd_pde_events_judge(run, t, trial.state) : RD_TRIAL_CLEAR;
        if (verdict == RD_TRIAL_HOVERS)
            return RD_HOVERING;
        if (verdict == RD_TRIAL_TOO_LONG) { /* which says nothing against steps of this length */
            *control = before;
            control->rejections = 1;
            run->rejected++;
            continue;
        }
        if (!is_fixed && has_stalled(run))
            return fail(run, &trial, h);
        take_step(run, scheme, &trial, h, t);
        if (verdict == RD_TRIAL_AT_EVENT) {
            run->t_event = t;
            run->frame = run->states[0];
            return RD_EVENT;
        }
    }
    run->t = t_stop;
    run->frame = run->states[0];
    return RD_OK;
}
