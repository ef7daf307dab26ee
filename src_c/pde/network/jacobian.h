/* The Jacobian J of a model on a network, and the systems (I - γhJ) x = b of an implicit step.
 * rdcore/_pde/network/jacobian.py makes the tables. */
#ifndef RD_PDE_NETWORK_JACOBIAN_H
#define RD_PDE_NETWORK_JACOBIAN_H

#include "pde/run.h"
#include "sparse_lu.h"

/* The factors L and U of an approximation to I - γhJ. The pattern has all the fill if that is
 * affordable, and the factors are then exact. */
typedef struct {
    rd_lu_pattern pattern;
    double *values, *row; /* as `rd_lu_factor` takes them */

    /* J is the sum of terms weights[k] partials[first[k]] partials[second[k]], at slots[k]. */
    ptrdiff_t n_terms;
    const int64_t *slots, *first, *second;
    const double *weights;

    double cost_of_factoring, cost_of_solving; /* in evaluations of the right-hand side */
} rd_factors;

/* The vectors that GMRES keeps before it restarts. */
#define RD_KRYLOV_SIZE 30

/* J is held as partial derivatives in each node, by the variables and the nonlocal terms, of the
 * operands of those terms and of the right-hand sides. An index below the number of fields stands
 * for a variable or its right-hand side, and the others for the terms or their operands. */
typedef struct rd_jacobian {
    int n_partials;
    const int32_t *of, *by; /* for each partial derivative */
    double *partials;       /* a field for each */
    double *changes;        /* scratch: a field for each nonlocal term, and one for an operand */

    rd_factors factors;
    double step; /* γh */

    /* Scratch states for GMRES. */
    double *basis; /* RD_KRYLOV_SIZE + 1 of them */
    double *scales, *unscaled;
    double longest_step; /* for which the last attempt suggests that it converges */
} rd_jacobian;

/* Evaluate the partial derivatives at states[0]. One that is not finite counts as zero. */
void rd_jacobian_update(rd_run *run, const rd_program *program);

/* The largest derivative of a right-hand side by its own variable, in a node that is not resolved,
 * or zero. */
double rd_jacobian_fastest_growth(const rd_run *run);

/* result <- (I - γhJ) x. */
void rd_jacobian_apply(const rd_run *run, const double *x, double *result);

/* Factor for the present `step`. */
void rd_factors_update(const rd_jacobian *jacobian);

/* x <- (LU)⁻¹ x. */
void rd_factors_solve(const rd_factors *factors, double *x);

/* Solve (I - γhJ) x = b, to well within the tolerance of each node. Return the number of
 * iterations, or -1 if they did not converge. */
int rd_gmres_solve(const rd_run *run, const double *b, double *x);

#endif
