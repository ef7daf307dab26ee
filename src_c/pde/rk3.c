/* The explicit Runge-Kutta pair of orders 3 and 2 (Bogacki and Shampine, 1989, "A 3(2) pair of
 * Runge-Kutta formulas", Appl. Math. Lett. 2, 321-325). Unlike RKC and Euler it is stable on the
 * imaginary axis, up to √3, so it suits waves and advection.
 *
 *     k₂ = F(t + h/2, u + h k₁/2)      k₃ = F(t + 3h/4, u + 3h k₂/4)
 *     u' = u + h (2 k₁ + 3 k₂ + 4 k₃)/9
 *
 * k₄ = F(t + h, u') gives the error, h (-5 k₁ + 6 k₂ + 8 k₃ - 9 k₄)/72, and is the next k₁. */
#include "network/nodes.h"
#include "rest.h"
#include "step_control.h"
#include "wavefront.h"

/* The result program is the sum u' itself. It evaluates k₃, and reads k₁ as base_rhs and k₂ as
 * previous. */
enum { RHS_PROGRAM, RESULT_PROGRAM };
enum { START, K1, K2, K4, ARGUMENT, RESULT };

#define ROUNDING_GAIN 16
#define UNRESOLVED_REACH 0.3 /* on a network; see network/nodes.h */

static void evaluate_rhs(rd_run *run, double t, int of, int into)
{
    rd_wavefront_run_once(run->system, &run->programs[RHS_PROGRAM], t, 0, run->states[of],
                          run->states[into]);
    run->evaluations++;
}

static rd_status prepare(rd_run *run, double *h)
{
    if (run->dt > 0 || run->steps == 0)
        evaluate_rhs(run, run->t, START, K1);
    return run->nodes ? rd_nodes_limit_step(run, UNRESOLVED_REACH, h) : RD_OK;
}

static rd_status attempt(rd_run *run, double h, rd_trial *trial)
{
    double **s = run->states;
    rd_combine(run->system, s[ARGUMENT], &(rd_sum){{s[START], s[K1]}, {1, h / 2}});
    evaluate_rhs(run, run->t + h / 2, ARGUMENT, K2);
    rd_combine(run->system, s[ARGUMENT], &(rd_sum){{s[START], s[K2]}, {1, 0.75 * h}});
    const rd_level level = {run->t + 0.75 * h, {h * 2 / 9, h / 3, h * 4 / 9}};
    rd_wavefront_run(run->system, &(rd_pass){.program = &run->programs[RESULT_PROGRAM],
                                             .levels = &level,
                                             .depth = 1,
                                             .state = s[ARGUMENT],
                                             .previous = s[K2],
                                             .base = s[START],
                                             .base_rhs = s[K1],
                                             .result = s[RESULT],
                                             .lowest = run->step_lowest});
    run->evaluations++;
    rd_hold_at_rest(run->system, s[RESULT], s[START], ROUNDING_GAIN);
    /* With k₃ written in terms of u', the error is (u' - u)/4 - h (k₁ + k₄)/8. */
    const rd_sum error = {{s[RESULT], s[START], s[K1], s[K4]}, {0.25, -0.25, -h / 8, -h / 8}};
    *trial = (rd_trial){s[RESULT], error, ROUNDING_GAIN};
    if (run->dt == 0)
        evaluate_rhs(run, run->t + h, RESULT, K4);
    return RD_OK;
}

static void accept(rd_run *run)
{
    rd_run_swap(run, START, RESULT);
    rd_run_swap(run, K1, K4);
}

rd_status rd_rk3_advance(rd_run *run, double t_stop)
{
    static const rd_scheme scheme = {.prepare = prepare,
                                     .attempt = attempt,
                                     .accept = accept,
                                     .least_change = 1,
                                     .most_growth = 4};
    return rd_pde_step_control_advance(run, &scheme, t_stop);
}
