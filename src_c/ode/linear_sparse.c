/* Sparse systems, factored in a fixed order. Each shared total z is an unknown of its own, which
 * borders the matrix where it would otherwise fill it:
 *
 *     (I/(γh) - ∂f/∂y) x - ∂f/∂z δz = r
 *              - ∂z/∂y x + (I - ∂z/∂z) δz = 0
 *
 * Without row exchanges a pivot may grow, and a solution then loses as many digits. One round of
 * iterative refinement wins them back. If too many are lost, the solution is NaN and the step is
 * rejected, which always helps: in a short step the diagonal outweighs the rest. */
#include <string.h>

#include "linear.h"

#define HARMLESS_GROWTH 100
#define MOST_GROWTH 1e10 /* refinement squares the relative error, which is ε times the growth */

static double *factors_of(const rd_batch *b, int lane)
{
    return b->factors + lane * rd_factors_size(b->ode);
}

static double diagonal_entry(const rd_batch *b, int lane, double shift, ptrdiff_t i)
{
    return i < b->ode->n ? shift - rd_jacobian_entry(b, lane, i) : 1;
}

static double coupling(const rd_batch *b, int lane, ptrdiff_t k)
{
    return rd_jacobian_entry(b, lane, 2 * (ptrdiff_t)b->ode->n + k);
}

/* For each variable, the sum of √|Jᵢⱼ Jⱼᵢ| over its row, which does not depend on the units. */
static void find_rates(const rd_batch *b, int lane, double *rates)
{
    const rd_ode_sparse *s = b->ode->sparse;
    for (int i = 0; i < b->ode->n; i++)
        rates[i] = fabs(rd_jacobian_entry(b, lane, i));
    for (ptrdiff_t k = 0; k < s->n_couplings; k++)
        if (s->mirrors[k] >= 0)
            rates[s->of[k]] += sqrt(fabs(coupling(b, lane, k) * coupling(b, lane, s->mirrors[k])));
}

double rd_sparse_factor(rd_batch *b, int lane, double shift)
{
    const rd_ode_sparse *s = b->ode->sparse;
    const rd_lu_pattern *pattern = &s->pattern;
    const ptrdiff_t count = pattern->starts[pattern->size];
    const int n = b->ode->n;
    double *values = factors_of(b, lane);
    memset(values, 0, (size_t)count * sizeof(double));
    for (ptrdiff_t k = 0; k < s->n_couplings; k++)
        values[s->slots[k]] = -coupling(b, lane, k);
    for (ptrdiff_t row = 0; row < pattern->size; row++)
        values[pattern->diagonal[row]] = diagonal_entry(b, lane, shift, pattern->places[row]);
    rd_lu_factor(pattern, values, b->sparse_work);

    double *rates = b->sparse_work;
    find_rates(b, lane, rates);
    double radius = 0;
    double growth = 0;
    for (ptrdiff_t row = 0; row < pattern->size; row++) {
        const ptrdiff_t i = pattern->places[row];
        /* What the elimination has added to the diagonal, as a rate. */
        double gain = fabs(1 / values[pattern->diagonal[row]] - diagonal_entry(b, lane, shift, i));
        gain *= i < n ? 1 : shift;
        const double rate = i < n ? rates[i] : 0;
        growth = RD_MAX(growth, gain / (shift + rate));
        radius = RD_MAX(radius, rate);
        if (pattern->size > n) /* only there does feedback through a total show */
            radius = RD_MAX(radius, gain);
    }
    values[count] = growth;
    return radius;
}

/* Subtract the matrix times x from r. */
static void subtract_product(const rd_batch *b, int lane, double shift, const double *x, double *r)
{
    const rd_ode_sparse *s = b->ode->sparse;
    for (ptrdiff_t i = 0; i < s->pattern.size; i++)
        r[i] -= diagonal_entry(b, lane, shift, i) * x[i];
    for (ptrdiff_t k = 0; k < s->n_couplings; k++)
        r[s->of[k]] += coupling(b, lane, k) * x[s->by[k]];
}

void rd_sparse_solve(const rd_batch *b, int lane, double shift, double *x)
{
    const rd_ode *ode = b->ode;
    const rd_lu_pattern *pattern = &ode->sparse->pattern;
    const double *values = factors_of(b, lane);
    const double growth = values[pattern->starts[pattern->size]];
    double *solution = b->sparse_work + pattern->size;
    double *residual = solution + pattern->size;
    for (ptrdiff_t i = 0; i < pattern->size; i++) {
        solution[i] = i < ode->n ? x[i * ode->lanes] : 0;
        residual[i] = solution[i];
    }
    rd_lu_solve(pattern, values, solution, b->sparse_work);
    if (growth > HARMLESS_GROWTH) {
        subtract_product(b, lane, shift, solution, residual);
        rd_lu_solve(pattern, values, residual, b->sparse_work);
        for (int i = 0; i < ode->n; i++)
            solution[i] += residual[i];
    }
    for (ptrdiff_t i = 0; i < ode->n; i++)
        x[i * ode->lanes] = growth <= MOST_GROWTH ? solution[i] : NAN;
}
