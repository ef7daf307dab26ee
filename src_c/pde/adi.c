/* A semi-implicit alternating direction implicit (ADI) method of second order. It is the two-step
 * backward difference formula, given one Newton iteration from a linear prediction, with the Newton
 * matrix replaced by a product of line operators. That is approximate matrix factorisation; see
 * Hundsdorfer and Verwer, 2003, Numerical Solution of Time-Dependent Advection-Diffusion-Reaction
 * Equations, Springer, chapter IV.
 *
 * With r the ratio of this step to the last, and θ = (1 + r)/(1 + 2r):
 *
 *     p = uₙ + r (uₙ - uₙ₋₁)
 *     (I - θh Ax)(I - θh Ay)(I - θh Az) c = θ (h F(tₙ₊₁, p) - (p - uₙ))
 *     uₙ₊₁ = p + c
 *
 * F is the whole right-hand side, boundary values included, and is evaluated once a step. The order
 * is two whatever the A are; they hold the diffusion, to make the step stable. The factorisation
 * perturbs only c, which is O(h²), where the Douglas scheme perturbs the change of O(h). That takes
 * the splitting error out of the leading term, and steady states are kept exactly.
 *
 * This form can be unstable at large steps if the A do not commute or have complex eigenvalues.
 * Such fields solve for their whole change d instead, with F = D + R split into diffusion and rest:
 *
 *     (I - θh Ax)(I - θh Ay)(I - θh Az) d = θh (D(tₙ₊₁, uₙ) + R(tₙ₊₁, p)) + (1 - θ)(p - uₙ)
 *
 * A diffusivity that changes is replaced in the A by a constant b that bounds it, times a fixed
 * operator D₀. Its increment has b (D₀(uₙ) - D₀(p)) + F(tₙ₊₁, p) in place of D + R.
 *
 * No ADI step damps a Fourier mode that is short along two axes. So a run works up to its step from
 * the explicit limit, and every mode passes through steps that do damp it. */
#include "adi.h"

#include <math.h>

#include "reduce.h"
#include "rest.h"
#include "step_control.h"
#include "wavefront.h"

/* The residual is k₀ R(Y) + k (Y - base), with k₁ for a correction; an increment takes k₂, and adds
 * base_rhs, which is the diffusion program's k₀ D. The third gives the diffusivities to bound, and
 * the fourth k₀ times the fastest rate of that diffusion in each cell. */
enum { RESIDUAL_PROGRAM, DIFFUSION_PROGRAM, DIFFUSIVITY_PROGRAM, STIFFNESS_PROGRAM };
enum { NOW, LAST, OLDEST, PREDICTED, TRIAL, SPARE };

/* A fixed step is worked up to: it is at most the time elapsed over RAMP, and the first is at most
 * dt over RAMP. `_startup_steps` in rdcore/_pde/methods/adi.py counts those steps. */
#define RAMP 16

/* A bound is reset to BOUND_MARGIN times the largest diffusivity once that exceeds it, or falls
 * below BOUND_SLACK times it. */
#define BOUND_MARGIN 1.1
#define BOUND_SLACK 0.8
#define LOOSE_BOUND 0.1 /* a diffusivity below this fraction of its bound is poorly described */

/* The divided difference misses the error of the explicit reactions, and an increment's splitting
 * error. These factors make a tolerance give about the accuracy that it gives RKC. */
#define CORRECTION_ERROR_FACTOR 4
#define INCREMENT_ERROR_FACTOR 24
#define DEFECT_ERROR_FACTOR 4

#define LEAST_ROUNDING_GAIN 256 /* of the error estimate */
#define STEP_ROUNDING_GAIN 16   /* of the new state */

/* The first step sees the equations only at its end, so it must not reach far into a regime. */
#define FIRST_STEPS_TO_A_REGIME 1024

/* Over the shortest step, a first step that is too short to have any error. */
#define FLAWLESS_STEP 2

static int has_form(const rd_run *run, int form)
{
    for (int f = 0; f < run->system->mesh.fields; f++)
        if (run->adi->forms[f] == form)
            return 1;
    return 0;
}

static int is_increment(int form)
{
    return form == RD_ADI_INCREMENT || form == RD_ADI_BOUND_INCREMENT;
}

static int is_bound(int form) { return form == RD_ADI_BOUND || form == RD_ADI_BOUND_INCREMENT; }

static int has_increments(const rd_run *run)
{
    return has_form(run, RD_ADI_INCREMENT) || has_form(run, RD_ADI_BOUND_INCREMENT);
}

static rd_status prepare(rd_run *run, double *h)
{
    if (run->dt > 0)
        *h = fmin(*h, fmax(fmin(run->first_dt, run->dt / RAMP), (run->t - run->t0) / RAMP));
    if (run->steps > 0) /* the formula is unstable if the steps keep growing by over 1 + √2 */
        *h = fmin(*h, 2 * run->control.taken[0]);
    else if (run->dt == 0)
        *h = fmin(*h,
                  (run->system->regime.last - run->system->regime.first) / FIRST_STEPS_TO_A_REGIME);
    return RD_OK;
}

/* Keep each constant bound near the largest diffusivity of its field. The step is stable while a
 * bound is over 3/4 of the diffusivity, and best when it is close. Returns whether a bound is loose
 * somewhere. */
static int update_bounds(rd_run *run, double t)
{
    const int fields = run->system->mesh.fields;
    rd_wavefront_run_once(run->system, &run->programs[DIFFUSIVITY_PROGRAM], t, 0,
                          run->states[PREDICTED], run->states[SPARE]);
    rd_measure(run->system, &(rd_sum){{run->states[SPARE]}, {1}}, run->ranges,
               run->ranges + fields);
    int is_loose = 0;
    for (int f = 0; f < fields; f++) {
        const double largest = run->ranges[f].high;
        const double bound = run->adi->bounds[f];
        if (largest > bound || largest < BOUND_SLACK * bound)
            run->adi->bounds[f] = BOUND_MARGIN * fmax(largest, 0);
        is_loose |= run->ranges[f].low < LOOSE_BOUND * run->adi->bounds[f];
    }
    return is_loose;
}

RD_VECTORISED
static void scale_by_bound(void *context, const rd_span *span)
{
    const rd_run *run = context;
    if (run->adi->forms[span->field] != RD_ADI_BOUND_INCREMENT)
        return;
    const double bound = run->adi->bounds[span->field];
    double *RD_RESTRICT now = run->states[SPARE] + span->offset;
    const double *predicted = run->states[TRIAL] + span->offset;
    for (ptrdiff_t i = 0, n = span->n; i < n; i++)
        now[i] = bound * (now[i] - predicted[i]);
}

/* Put in the spare state what the increments add to their residual: a D(uₙ) or, with a bound,
 * a b (D₀(uₙ) - D₀(p)). */
static void find_known_diffusion(rd_run *run, double t, double a)
{
    const rd_program *program = &run->programs[DIFFUSION_PROGRAM];
    double **states = run->states;
    rd_wavefront_run_once(run->system, program, t, a, states[NOW], states[SPARE]);
    if (has_form(run, RD_ADI_BOUND_INCREMENT)) {
        rd_wavefront_run_once(run->system, program, t, a, states[PREDICTED], states[TRIAL]);
        rd_each_span(run->system, scale_by_bound, run);
    }
}

/* Turn the correction or the increment in `trial` into the new state, and predict the next one for
 * a step of the same length. */
RD_VECTORISED
static void update_row(double *RD_RESTRICT trial, double *RD_RESTRICT predicted, const double *now,
                       ptrdiff_t n, int holds_increment)
{
    for (ptrdiff_t i = 0; i < n; i++) {
        const double p = predicted[i];
        const double u = now[i];
        trial[i] += holds_increment ? u : p;
        predicted[i] = 2 * trial[i] - u;
    }
}

/* Undo the changes to cells at rest that are only rounding error, in the prediction too. */
static void hold_row(const rd_run *run, int field, ptrdiff_t at)
{
    const ptrdiff_t n = run->system->mesh.n[2];
    const double *now = run->states[NOW] + at;
    rd_hold_row_at_rest(run->system, field, run->states[TRIAL] + at, now, n, STEP_ROUNDING_GAIN);
    rd_hold_row_at_rest(run->system, field, run->states[PREDICTED] + at, now, n,
                        2 * STEP_ROUNDING_GAIN);
}

/* The solves along the rows, and the update while those rows are in cache. */
static void finish_worker(void *context, rd_thread thread)
{
    const rd_run *run = context;
    const rd_adi *adi = run->adi;
    const rd_mesh *mesh = &run->system->mesh;
    rd_arena arena = rd_system_arena(run->system, thread.index);
    rd_extremes *extremes = rd_arena_take(&arena, mesh->fields, sizeof(rd_extremes));
    double *trial = run->states[TRIAL];
    double *predicted = run->states[PREDICTED];

    const ptrdiff_t panels = rd_tridiagonal_panels(mesh, 2);
    const ptrdiff_t n = mesh->n[2];
    const ptrdiff_t end = rd_partition(panels, thread.index + 1, thread.count);
    for (ptrdiff_t panel = rd_partition(panels, thread.index, thread.count); panel < end; panel++) {
        for (int k = 0; k < adi->n_matrices; k++)
            if (adi->matrices[k].axis == 2)
                rd_tridiagonal_solve_rows(mesh, &adi->matrices[k], trial, panel,
                                          arena.block + arena.used);
        const ptrdiff_t last = RD_MIN((panel + 1) * RD_PANEL_ROWS, rd_mesh_rows(mesh));
        for (ptrdiff_t row = panel * RD_PANEL_ROWS; row < last; row++)
            for (int f = 0; f < mesh->fields; f++) {
                const ptrdiff_t at = row * rd_mesh_row_size(mesh) + f * mesh->pitch;
                update_row(trial + at, predicted + at, run->states[NOW] + at, n,
                           is_increment(adi->forms[f]));
                if (run->system->rest_levels)
                    hold_row(run, f, at);
                rd_mesh_fill_ghosts(mesh, trial + at, 0, n);
                rd_mesh_fill_ghosts(mesh, predicted + at, 0, n);
                rd_extremes_scan(&extremes[f], trial + at, n);
            }
    }
}

/* Solve with I - a A along each axis in turn, and form the new state. */
static void solve_and_update(rd_run *run, double a)
{
    rd_adi *adi = run->adi;
    for (int k = 0; k < adi->n_matrices; k++) {
        rd_tridiagonal *matrix = &adi->matrices[k];
        const int f = matrix->fields[0];
        rd_tridiagonal_factor(run->system, matrix,
                              is_bound(adi->forms[f]) ? a * adi->bounds[f] : a);
        if (matrix->axis < 2)
            rd_tridiagonal_solve_across(run->system, matrix, run->states[TRIAL]);
    }
    rd_extremes_reset(run->system);
    rd_parallel(run->system->team, finish_worker, run);
    rd_extremes_gather(run->system, run->step_lowest);
}

/* The local error is h²(h + h₁)²/(2h + h₁) times the third divided difference. The first two steps
 * have too few states for that, and are held to a difference of lower order. */
static rd_sum local_error(const rd_run *run, double h)
{
    const double h1 = run->control.taken[0];
    const double h2 = run->control.taken[1];
    const double times[RD_TERMS] = {h, 0, -h1, -h1 - h2};
    const int count = (int)RD_MIN(run->steps + 2, RD_TERMS);
    double scale = count == 2 ? h : h * (h + h1);
    /* The first difference is the whole change, which is never small beside a field of zero. */
    if (count == 2 && h <= FLAWLESS_STEP * rd_pde_shortest_step(run))
        scale = 0;
    if (count == RD_TERMS) {
        const double factor =
            has_increments(run) ? INCREMENT_ERROR_FACTOR : CORRECTION_ERROR_FACTOR;
        scale *= h * (h + h1) / (2 * h + h1) * factor;
    }
    const int order[RD_TERMS] = {TRIAL, NOW, LAST, OLDEST};
    rd_sum error = {{NULL}, {0}};
    for (int k = 0; k < count; k++) {
        error.states[k] = run->states[order[k]];
        error.weights[k] = scale;
        for (int other = 0; other < count; other++)
            error.weights[k] /= other == k ? 1 : times[k] - times[other];
    }
    return error;
}

/* Keep in the spare state what each bounded field would solve to, if its bound were zero. */
RD_VECTORISED
static void keep_residual(void *context, const rd_span *span)
{
    const rd_run *run = context;
    const int has_known_part = is_increment(run->adi->forms[span->field]);
    double *RD_RESTRICT kept = run->states[SPARE] + span->offset;
    const double *residual = run->states[TRIAL] + span->offset;
    for (ptrdiff_t i = 0, n = span->n; i < n; i++)
        kept[i] = has_known_part ? residual[i] - kept[i] : residual[i];
}

typedef struct {
    const rd_run *run;
    rd_sum error;
    double ratio; /* of this step to the last */
} defect_job;

RD_VECTORISED
static void add_defect(void *context, const rd_span *span)
{
    const defect_job *job = context;
    const rd_run *run = job->run;
    const int form = run->adi->forms[span->field];
    const double r = is_increment(form) ? 0 : job->ratio;
    const double factor = is_bound(form) ? DEFECT_ERROR_FACTOR : 0;
    double *RD_RESTRICT error = run->states[SPARE] + span->offset;
    const double *trial = run->states[TRIAL] + span->offset;
    const double *now = run->states[NOW] + span->offset;
    const double *last = run->states[LAST] + span->offset;
    const double *stiffness = run->states[PREDICTED] + span->offset;
    for (ptrdiff_t i = 0, n = span->n; i < n; i++) {
        const double solved = (trial[i] - now[i]) - r * (now[i] - last[i]);
        error[i] = factor * (error[i] - solved) / (1 + fabs(stiffness[i]));
    }
    for (int k = 0; k < RD_TERMS && job->error.states[k]; k++) {
        const double *state = job->error.states[k] + span->offset;
        const double weight = job->error.weights[k];
        for (ptrdiff_t i = 0, n = span->n; i < n; i++)
            error[i] += weight * state[i];
    }
}

/* Where a diffusivity is far below its bound, the line operators hold a cell to its prediction
 * whatever its equation says. It then coasts along a straight line, in which no divided difference
 * sees an error. So add what the solves have changed, as far as true diffusion would not damp it.
 */
static rd_sum with_defect(rd_run *run, const defect_job *job, double t, double a)
{
    double **states = run->states;
    rd_wavefront_run_once(run->system, &run->programs[STIFFNESS_PROGRAM], t, a, states[TRIAL],
                          states[PREDICTED]);
    rd_each_span(run->system, add_defect, (void *)job);
    rd_combine(run->system, states[PREDICTED], &(rd_sum){{states[TRIAL], states[NOW]}, {2, -1}});
    return (rd_sum){{states[TRIAL], states[SPARE]}, {0, 1}};
}

static rd_status attempt(rd_run *run, double h, rd_trial *trial)
{
    double **states = run->states;
    const double r = run->steps ? h / run->control.taken[0] : 0;
    const double theta = (1 + r) / (1 + 2 * r);
    const double t = run->t + h;
    if (r != 1 || run->control.rejections)
        rd_combine(run->system, states[PREDICTED],
                   &(rd_sum){{states[NOW], states[LAST], states[NOW]}, {r, -r, 1}});
    const int has_bounds = has_form(run, RD_ADI_BOUND) || has_form(run, RD_ADI_BOUND_INCREMENT);
    const int is_loose = has_bounds && update_bounds(run, t);
    const int needs_defect = is_loose && run->dt == 0;
    if (has_increments(run))
        find_known_diffusion(run, t, theta * h);
    const rd_level level = {t, {theta * h, -theta, 1 - theta}};
    rd_wavefront_run(run->system, &(rd_pass){.program = &run->programs[RESIDUAL_PROGRAM],
                                             .levels = &level,
                                             .depth = 1,
                                             .state = states[PREDICTED],
                                             .base = states[NOW],
                                             .base_rhs = states[SPARE],
                                             .result = states[TRIAL]});
    run->evaluations++;
    if (needs_defect)
        rd_each_span(run->system, keep_residual, run);
    solve_and_update(run, theta * h);
    rd_sum error = local_error(run, h);
    if (needs_defect)
        error = with_defect(run, &(defect_job){run, error, r}, t, theta * h);
    *trial = (rd_trial){states[TRIAL], error, LEAST_ROUNDING_GAIN + h / run->first_dt};
    return RD_OK;
}

static void accept(rd_run *run)
{
    if (run->dt == 0) /* only the error estimate reads the oldest state */
        rd_run_swap(run, OLDEST, LAST);
    rd_run_swap(run, LAST, NOW);
    rd_run_swap(run, NOW, TRIAL);
}

rd_status rd_adi_advance(rd_run *run, double t_stop)
{
    static const rd_scheme scheme = {.prepare = prepare,
                                     .attempt = attempt,
                                     .accept = accept,
                                     .least_change = 1.1,
                                     .most_growth = 2,
                                     .is_multistep = 1};
    return rd_pde_step_control_advance(run, &scheme, t_stop);
}
