/* Gaussian elimination row by row, without pivoting, within a fixed pattern. Whatever would fall
 * outside the pattern is dropped, which makes it the incomplete factorisation ILU. */
#include <string.h>

#include "jacobian.h"

static void assemble(const rd_jacobian *jacobian)
{
    const rd_factors *f = &jacobian->factors;
    const double *partials = jacobian->partials;
    memset(f->values, 0, (size_t)f->starts[f->size] * sizeof(double));
    for (ptrdiff_t k = 0; k < f->n_terms; k++)
        f->values[f->slots[k]] -=
            jacobian->step * f->weights[k] * partials[f->first[k]] * partials[f->second[k]];
    for (ptrdiff_t i = 0; i < f->size; i++)
        f->values[f->diagonal[i]] += 1;
}

/* The row is spread out in `row`. What is written there outside its pattern is never read. */
static void eliminate_row(const rd_factors *f, ptrdiff_t i)
{
    double *values = f->values;
    double *row = f->row;
    for (int64_t k = f->starts[i]; k < f->starts[i + 1]; k++)
        row[f->columns[k]] = values[k];
    for (int64_t k = f->starts[i]; k < f->diagonal[i]; k++) {
        const int32_t j = f->columns[k];
        const double multiplier = row[j] * values[f->diagonal[j]];
        row[j] = multiplier;
        if (multiplier != 0)
            for (int64_t above = f->diagonal[j] + 1; above < f->starts[j + 1]; above++)
                row[f->columns[above]] -= multiplier * values[above];
    }
    row[i] = 1 / row[i];
    for (int64_t k = f->starts[i]; k < f->starts[i + 1]; k++)
        values[k] = row[f->columns[k]];
}

void rd_factors_update(const rd_jacobian *jacobian)
{
    assemble(jacobian);
    for (ptrdiff_t i = 0; i < jacobian->factors.size; i++)
        eliminate_row(&jacobian->factors, i);
}

void rd_factors_solve(const rd_factors *f, double *x)
{
    double *y = f->row;
    for (ptrdiff_t i = 0; i < f->size; i++) {
        double sum = x[f->places[i]];
        for (int64_t k = f->starts[i]; k < f->diagonal[i]; k++)
            sum -= f->values[k] * y[f->columns[k]];
        y[i] = sum;
    }
    for (ptrdiff_t i = f->size - 1; i >= 0; i--) {
        double sum = y[i];
        for (int64_t k = f->starts[i + 1] - 1; k > f->diagonal[i]; k--)
            sum -= f->values[k] * y[f->columns[k]];
        y[i] = sum * f->values[f->diagonal[i]];
        x[f->places[i]] = y[i];
    }
}
