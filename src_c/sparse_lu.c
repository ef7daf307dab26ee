#include "sparse_lu.h"

/* The row is spread out in `row`. What is written there outside its pattern is never read. */
static void eliminate_row(const rd_lu_pattern *f, double *values, double *row, ptrdiff_t i)
{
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

void rd_lu_factor(const rd_lu_pattern *pattern, double *values, double *row)
{
    for (ptrdiff_t i = 0; i < pattern->size; i++)
        eliminate_row(pattern, values, row, i);
}

void rd_lu_solve(const rd_lu_pattern *f, const double *values, double *x, double *y)
{
    for (ptrdiff_t i = 0; i < f->size; i++) {
        double sum = x[f->places[i]];
        for (int64_t k = f->starts[i]; k < f->diagonal[i]; k++)
            sum -= values[k] * y[f->columns[k]];
        y[i] = sum;
    }
    for (ptrdiff_t i = f->size - 1; i >= 0; i--) {
        double sum = y[i];
        for (int64_t k = f->starts[i + 1] - 1; k > f->diagonal[i]; k--)
            sum -= values[k] * y[f->columns[k]];
        y[i] = sum * values[f->diagonal[i]];
        x[f->places[i]] = y[i];
    }
}
