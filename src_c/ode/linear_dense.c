/* Dense systems, by LU factors with row exchanges. */
#include "linear.h"

#define PIVOT_THRESHOLD 1e-3 /* relative to the largest entry of the column */

static double derivative(const rd_batch *b, int lane, int i, int j)
{
    return rd_jacobian_entry(b, lane, (ptrdiff_t)i * (b->ode->n + 1) + j);
}

/* The size of each variable over the step, in which its row is measured; `lanes` apart. Far below
 * its `atol` a variable is only noise, and its row would otherwise be taken for every pivot. */
static double *row_units(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    for (ptrdiff_t i = 0, at = lane; i < ode->n; i++, at += ode->lanes) {
        const double least = ode->dt == 0 && isfinite(ode->atol[i]) ? ode->atol[i] : 0;
        b->scales.probe[at] = fabs(b->y[at]) + b->h[lane] * fabs(b->stiff_stages[at]) + least;
    }
    return b->scales.probe + lane;
}

/* Whether an entry is larger than another, each in the units of its row. A variable that is at rest
 * at zero has none yet, and its row is taken only if the other entry is zero. */
static int outweighs(double entry, double unit, double other, double other_unit)
{
    return other == 0 || (unit > 0 && fabs(entry) * other_unit > fabs(other) * unit);
}

/* The spectral radius is estimated by the largest row sum of √|Jᵢⱼ Jⱼᵢ|, which does not depend on
 * the units of the variables. */
double rd_dense_factor(rd_batch *b, int lane, double shift)
{
    const int n = b->ode->n;
    double *m = b->factors + (ptrdiff_t)lane * n * n;
    double radius = 0;
    int *pivots = b->pivots + lane * n;
    for (int i = 0; i < n; i++) {
        double sum = 0;
        for (int j = 0; j < n; j++) {
            m[i * n + j] = (i == j ? shift : 0) - derivative(b, lane, i, j);
            sum += sqrt(fabs(derivative(b, lane, i, j) * derivative(b, lane, j, i)));
        }
        radius = fmax(radius, sum);
    }
    const int lanes = b->ode->lanes;
    double *units = row_units(b, lane);
    for (int c = 0; c < n; c++) {
        int best = c;
        for (int r = c + 1; r < n; r++)
            best = outweighs(m[r * n + c], units[r * lanes], m[best * n + c], units[best * lanes])
                       ? r
                       : best;
        /* Keeping the diagonal where it will do keeps a tiny density clear of the others' rounding.
         */
        if (!outweighs(PIVOT_THRESHOLD * m[best * n + c], units[best * lanes], m[c * n + c],
                       units[c * lanes]))
            best = c;
        pivots[c] = best;
        units[best * lanes] = units[c * lanes];
        for (int k = c; k < n && best != c; k++) {
            const double entry = m[c * n + k];
            m[c * n + k] = m[best * n + k];
            m[best * n + k] = entry;
        }
        for (int r = c + 1; r < n; r++) {
            m[r * n + c] /= m[c * n + c];
            const double multiple = m[r * n + c];
            for (int k = c + 1; k < n; k++)
                m[r * n + k] -= multiple * m[c * n + k];
        }
    }
    return radius;
}

void rd_dense_solve(const rd_batch *b, int lane, double *x)
{
    const int n = b->ode->n;
    const int lanes = b->ode->lanes;
    const int *pivots = b->pivots + lane * n;
    const double *m = b->factors + (ptrdiff_t)lane * n * n;
    for (int c = 0; c < n; c++) {
        const double value = x[pivots[c] * lanes];
        x[pivots[c] * lanes] = x[c * lanes];
        x[c * lanes] = value;
        for (int r = c + 1; r < n; r++)
            x[r * lanes] -= m[r * n + c] * value;
    }
    for (int r = n - 1; r >= 0; r--) {
        for (int k = r + 1; k < n; k++)
            x[r * lanes] -= m[r * n + k] * x[k * lanes];
        x[r * lanes] /= m[r * n + r];
    }
}
