/* DOP853 on a network. src_c/ode/dop853.c has the same method for the members of an ensemble, and
 * its source:
 *
 *     kₛ = F(t + cₛh, u + h Σ aₛⱼ kⱼ),    u' = u + h Σ bⱼ kⱼ */
#include "logarithms.h"
#include "nodes.h"
#include "ode/dop853_tableau.h"
#include "stages.h"
#include "tolerance.h"

#define STAGE_COUNT 12 /* also the row of the tableau that holds the weights b */
#define ROUNDING_GAIN 16
#define UNRESOLVED_REACH 1.5 /* hλ at which a step is still good to 1e-6 */

/* Only the first few stages read k₂ and k₃, so the errors then take their places. */
enum { START, K1, FIFTH_ORDER_ERROR, THIRD_ORDER_ERROR, RESULT = K1 + STAGE_COUNT };

/* Evaluate stage s at the state in `argument`. */
static void evaluate_stage(rd_run *run, int s, int argument, double t)
{
    rd_evaluate_rhs(run, t, run->states[argument], run->states[K1 + s]);
    if (run->nodes->in_logarithms)
        rd_to_rates_per_head(run, run->states[K1 + s], run->states[argument]);
}

/* Form in RESULT the argument of stage s. That after the last is the step's result. */
static void form_argument(rd_run *run, int s, double h)
{
    double **states = run->states;
    const double *base = run->nodes->in_logarithms ? NULL : states[START];
    rd_add_stages(run, states[RESULT], base, h, STAGES[s], states + K1, s);
    if (run->nodes->in_logarithms)
        rd_to_state(run, states[RESULT]);
}

static void form_error(rd_run *run, int error, const double *weights, double h)
{
    double **states = run->states;
    rd_add_stages(run, states[error], NULL, h, weights, states + K1, STAGE_COUNT);
    if (run->nodes->in_logarithms)
        rd_to_absolute_errors(run, states[error], states[RESULT]);
}

static rd_status prepare(rd_run *run, double *h)
{
    const rd_status status = rd_nodes_limit_step(run, UNRESOLVED_REACH, h);
    if (status == RD_OK && run->control.rejections == 0)
        evaluate_stage(run, 0, START, run->t);
    return status;
}

/* The largest of some errors, each over the size of its node. */
static double relative_size(rd_run *run, int errors)
{
    const rd_trial trial = {.error = {{run->states[RESULT], run->states[errors]}, {0, 1}}};
    double worst = 0;
    for (int f = 0; f < run->system->mesh.fields; f++) {
        const rd_node_tolerance unit = {.relative = 1,
                                        .absolute = run->atol[f] / run->rtol + RD_EXTINCT,
                                        .largest = rd_range_size(run->ranges[f])};
        worst = fmax(worst, rd_nodes_error(run, &trial, f, &unit));
    }
    return worst;
}

/* The factor that makes the estimate of order 5 behave like one of order 8. It is one number, since
 * in some node or other the estimate of order 3 is always passing through zero. */
static double error_factor(rd_run *run)
{
    const double fifth = relative_size(run, FIFTH_ORDER_ERROR);
    const double third = relative_size(run, THIRD_ORDER_ERROR);
    return fifth > 0 && isfinite(fifth + third) ? fifth / hypot(fifth, 0.1 * third) : 1;
}

static rd_status attempt(rd_run *run, double h, rd_trial *trial)
{
    double **states = run->states;
    for (int s = 1; s < STAGE_COUNT; s++) {
        form_argument(run, s, h);
        evaluate_stage(run, s, RESULT, run->t + NODES[s] * h);
    }
    form_argument(run, STAGE_COUNT, h);
    rd_note_trial(run, states[RESULT]);
    run->other_work += STAGE_COUNT - 1;
    *trial = (rd_trial){.state = states[RESULT], .rounding_gain = ROUNDING_GAIN};
    if (run->dt > 0)
        return RD_OK;
    form_error(run, FIFTH_ORDER_ERROR, ERRORS[0], h);
    form_error(run, THIRD_ORDER_ERROR, ERRORS[1], h);
    trial->error = (rd_sum){{states[RESULT], states[FIFTH_ORDER_ERROR]}, {0, error_factor(run)}};
    return RD_OK;
}

static void accept(rd_run *run) { rd_run_swap(run, START, RESULT); }

rd_status rd_dop853_advance(rd_run *run, double t_stop)
{
    static const rd_scheme scheme = {.prepare = prepare,
                                     .attempt = attempt,
                                     .accept = accept,
                                     .error_order = 8,
                                     .least_change = 1,
                                     .most_growth = 10};
    return rd_pde_step_control_advance(run, &scheme, t_stop);
}
