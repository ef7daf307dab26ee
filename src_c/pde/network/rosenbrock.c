/* RODAS on a network. src_c/ode/rosenbrock.c has the same method for the members of an ensemble,
 * and its source. Each stage solves
 *
 *     (I - γhJ) kₛ = γ (h F(t + cₛh, u + Σ aₛⱼ kⱼ) + Σ Cₛⱼ kⱼ + dₛ h² ∂F/∂t)
 *
 * It is stable for every eigenvalue in the left half-plane, such as the complex ones of a directed
 * network. The result is the last argument plus the last k, which is also the error estimate. */
#include "jacobian.h"
#include "nodes.h"
#include "ode/rosenbrock_tableau.h"
#include "stages.h"

#define STAGE_COUNT 6
#define ROUNDING_GAIN 256
#define UNRESOLVED_REACH 0.2
#define TIME_INCREMENT 1e-3                  /* of the step, for ∂F/∂t */
#define MANY_ITERATIONS (2 * RD_KRYLOV_SIZE) /* with more, a longer step might not converge */
#define HISTORY_ERROR 0.1                    /* of the cubic term, which the history leaves out */

enum { RHS_PROGRAM, PARTIALS_PROGRAM };
/* The right side of a stage is a sum of the states from RHS on. */
enum { START, START_RHS, RIGHT_SIDE, RESULT, RHS, TIME_DERIVATIVE, K1 };

static rd_status prepare(rd_run *run, double *h)
{
    if (run->control.rejections == 0 || run->jacobian->step == 0) { /* or else it was resumed */
        rd_evaluate_rhs(run, run->t, run->states[START], run->states[START_RHS]);
        rd_jacobian_update(run, &run->programs[PARTIALS_PROGRAM]);
    }
    if (rd_nodes_are_unresolved(run)) /* any decay is stable, but growth must be followed */
        *h = fmin(*h, UNRESOLVED_REACH / rd_jacobian_fastest_growth(run));
    return RD_OK;
}

/* A forward difference of second order, which also sees the change in delayed values. */
static void find_time_derivative(rd_run *run, double h)
{
    double **states = run->states;
    const double increment = fmax(TIME_INCREMENT * h, rd_time_slack(run->t, run->t));
    double *const changes[2] = {states[RHS], states[RIGHT_SIDE]};
    double gaps[2];
    for (int k = 0; k < 2; k++) {
        const double t = run->t + (k + 1) * increment;
        gaps[k] = t - run->t;
        rd_evaluate_rhs(run, t, states[START], changes[k]);
        rd_add_stages(run, changes[k], changes[k], -1, &(double){1}, states + START_RHS, 1);
    }
    const double weights[2] = {gaps[1] / gaps[0], -gaps[0] / gaps[1]};
    rd_add_stages(run, states[TIME_DERIVATIVE], NULL, 1 / (gaps[1] - gaps[0]), weights, changes, 2);
}

/* Solve for stage s, and return what `rd_gmres_solve` does. RESULT is left as its argument. */
static int solve_stage(rd_run *run, int s, double h)
{
    double **states = run->states;
    double *terms[2 + STAGE_COUNT] = {states[s ? RHS : START_RHS], states[TIME_DERIVATIVE]};
    double weights[2 + STAGE_COUNT] = {h, run->is_autonomous ? 0 : IN_TIME[s] * h * h};
    for (int j = 0; j < s; j++) {
        terms[2 + j] = states[K1 + j];
        weights[2 + j] = COUPLINGS[s][j];
    }
    rd_add_stages(run, states[RESULT], states[START], 1, ARGUMENTS[s], states + K1, s);
    if (s > 0)
        rd_evaluate_rhs(run, run->t + NODES[s] * h, states[RESULT], states[RHS]);
    rd_add_stages(run, states[RIGHT_SIDE], NULL, GAMMA, weights, terms, 2 + s);
    return rd_gmres_solve(run, states[RIGHT_SIDE], states[K1 + s]);
}

/* Solve for all the stages, and return whether they converged. */
static int solve_stages(rd_run *run, double h)
{
    rd_jacobian *jacobian = run->jacobian;
    const rd_factors *factors = &jacobian->factors;
    jacobian->step = GAMMA * h;
    jacobian->longest_step = INFINITY;
    rd_factors_update(jacobian);
    run->other_work += (int64_t)factors->cost_of_factoring;
    for (int s = 0; s < STAGE_COUNT; s++) {
        const int iterations = solve_stage(run, s, h);
        if (iterations < 0)
            return 0;
        run->other_work += 1 + (int64_t)((1 + iterations) * factors->cost_of_solving);
        if (iterations > MANY_ITERATIONS)
            jacobian->longest_step = h;
    }
    return 1;
}

/* The history of a delay is a quadratic through the steps, so they must be short enough for that
 * too. Make the estimate the larger of the two errors. */
static void add_history_error(rd_run *run, double *estimate)
{
    double *cubic = run->states[RHS];
    rd_add_stages(run, cubic, NULL, HISTORY_ERROR, DENSE[1], run->states + K1, STAGE_COUNT - 1);
    for (ptrdiff_t i = 0; i < rd_mesh_row_size(&run->system->mesh); i++)
        if (fabs(cubic[i]) > fabs(estimate[i]))
            estimate[i] = cubic[i];
}

typedef struct {
    rd_run *run;
    double h;
} step_job;

static void take_step(void *context, rd_thread thread)
{
    (void)thread;
    const step_job *job = context;
    rd_run *run = job->run;
    double **states = run->states;
    double **last = states + K1 + STAGE_COUNT - 1;
    if (!run->is_autonomous)
        find_time_derivative(run, job->h);
    const double weight = solve_stages(run, job->h) ? 1 : NAN; /* which has the step rejected */
    rd_add_stages(run, states[RESULT], states[RESULT], 1, &weight, last, 1);
    if (run->system->history)
        add_history_error(run, *last);
}

static rd_status attempt(rd_run *run, double h, rd_trial *trial)
{
    double **states = run->states;
    /* A team of one, so that the linear algebra too has subnormals flushed to zero. */
    rd_parallel(&(rd_team){.most = 1}, take_step, &(step_job){run, h});
    rd_note_trial(run, states[RESULT]);
    const rd_sum error = {{states[RESULT], states[K1 + STAGE_COUNT - 1]}, {0, 1}};
    *trial = (rd_trial){states[RESULT], error, ROUNDING_GAIN};
    return RD_OK;
}

static void accept(rd_run *run)
{
    rd_run_swap(run, START, RESULT);
    run->control.next = fmin(run->control.next, run->jacobian->longest_step);
}

rd_status rd_rosenbrock_advance(rd_run *run, double t_stop)
{
    static const rd_scheme scheme = {.prepare = prepare,
                                     .attempt = attempt,
                                     .accept = accept,
                                     .error_order = 4,
                                     .least_change = 1,
                                     .most_growth = 10};
    return rd_pde_step_control_advance(run, &scheme, t_stop);
}
