/* The linear systems (I/(γh) - J) x = r of a Rosenbrock step, in one lane. `shift` is 1/(γh). */
#ifndef RD_ODE_LINEAR_H
#define RD_ODE_LINEAR_H

#include <math.h>

#include "batch.h"

/* Output k of the Jacobian's kernel. An infinite one, such as the derivative of a root at zero, is
 * left out; error control covers for it. */
RD_INLINE double rd_jacobian_entry(const rd_batch *b, int lane, ptrdiff_t k)
{
    const double value = b->jacobian[k * b->ode->lanes + lane];
    return isfinite(value) ? value : 0;
}

/* Which output is the derivative of right-hand side i by its own variable, and which by time. */
RD_INLINE ptrdiff_t rd_own_entry(const rd_ode *ode, ptrdiff_t i)
{
    return ode->sparse ? i : i * (ode->n + 2);
}

RD_INLINE ptrdiff_t rd_time_entry(const rd_ode *ode, ptrdiff_t i)
{
    return ode->sparse ? ode->n + i : i * (ode->n + 1) + ode->n;
}

/* The doubles that one lane's factors take. */
RD_INLINE ptrdiff_t rd_factors_size(const rd_ode *ode)
{
    const rd_ode_sparse *sparse = ode->sparse;
    return sparse ? sparse->pattern.starts[sparse->pattern.size] + 1 : (ptrdiff_t)ode->n * ode->n;
}

/* Factor the matrix, and return an estimate of the spectral radius of J. */
double rd_dense_factor(rd_batch *b, int lane, double shift);
double rd_sparse_factor(rd_batch *b, int lane, double shift);

/* Solve with the factors, in place. The entries of x are `lanes` apart. */
void rd_dense_solve(const rd_batch *b, int lane, double *x);
void rd_sparse_solve(const rd_batch *b, int lane, double shift, double *x);

#endif
