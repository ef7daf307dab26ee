/* DOP853 on a network. src_c/ode/dop853.c has the same method for the members of an ensemble, and
 * its source:
 *
 *     kₛ = F(t + cₛh, u + h Σ aₛⱼ kⱼ),    u' = u + h Σ bⱼ kⱼ */
#include "nodes.h"
#include "ode/dop853_tableau.h"
#include "stages.h"
#include "tolerance.h"

#define STAGE_COUNT 12 /* also the row of the tableau that holds the weights b */
#define ROUNDING_GAIN 16
#define UNRESOLVED_REACH 1.5 /* hλ at which a step is still good to 1e-6 */

/* Only the first few stages read k₂ and k₃, so the errors then take their places. */
enum { START, K1, FIFTH_ORDER_ERROR, THIRD_ORDER_ERROR, RESULT = K1 + STAGE_COUNT };

static rd_status prepare(rd_run *run, double *h)
{
    const rd_status status = rd_nodes_limit_step(run, UNRESOLVED_REACH, h);
    if (status == RD_OK && run->control.rejections == 0)
        rd_evaluate_rhs(run, run->t, run->states[START], run->states[K1]);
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
    double **k = states + K1;
    for (int s = 1; s < STAGE_COUNT; s++) {
        rd_add_stages(run, states[RESULT], states[START], h, STAGES[s], k, s);
        rd_evaluate_rhs(run, run->t + NODES[s] * h, states[RESULT], k[s]);
    }
    rd_add_stages(run, states[RESULT], states[START], h, STAGES[STAGE_COUNT], k, STAGE_COUNT);
    rd_note_trial(run, states[RESULT]);
    run->other_work += STAGE_COUNT - 1;
    *trial = (rd_trial){.state = states[RESULT], .rounding_gain = ROUNDING_GAIN};
    if (run->dt > 0)
        return RD_OK;
    rd_add_stages(run, states[FIFTH_ORDER_ERROR], NULL, h, ERRORS[0], k, STAGE_COUNT);
    rd_add_stages(run, states[THIRD_ORDER_ERROR], NULL, h, ERRORS[1], k, STAGE_COUNT);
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
