/* The factors of I - γhJ on a network. */
#include <string.h>

#include "jacobian.h"

static void assemble(const rd_jacobian *jacobian)
{
    const rd_factors *f = &jacobian->factors;
    const double *partials = jacobian->partials;
    memset(f->values, 0, (size_t)f->pattern.starts[f->pattern.size] * sizeof(double));
    for (ptrdiff_t k = 0; k < f->n_terms; k++)
        f->values[f->slots[k]] -=
            jacobian->step * f->weights[k] * partials[f->first[k]] * partials[f->second[k]];
    for (ptrdiff_t i = 0; i < f->pattern.size; i++)
        f->values[f->pattern.diagonal[i]] += 1;
}

void rd_factors_update(const rd_jacobian *jacobian)
{
    assemble(jacobian);
    rd_lu_factor(&jacobian->factors.pattern, jacobian->factors.values, jacobian->factors.row);
}

void rd_factors_solve(const rd_factors *f, double *x)
{
    rd_lu_solve(&f->pattern, f->values, x, f->row);
}
