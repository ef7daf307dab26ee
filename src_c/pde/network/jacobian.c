#include "jacobian.h"

#include <string.h>

#include "nodes.h"
#include "pde/reduce.h"
#include "pde/wavefront.h"
#include "product.h"

void rd_jacobian_update(rd_run *run, const rd_program *program)
{
    const rd_jacobian *jacobian = run->jacobian;
    double *partials = jacobian->partials;
    rd_wavefront_run_once(run->system, program, run->t, 0, run->states[0], partials);
    run->evaluations++;
    for (ptrdiff_t i = 0; i < jacobian->n_partials * run->system->mesh.pitch; i++)
        partials[i] = isfinite(partials[i]) ? partials[i] : 0;
}

double rd_jacobian_fastest_growth(const rd_run *run)
{
    const rd_jacobian *jacobian = run->jacobian;
    const rd_mesh *mesh = &run->system->mesh;
    double fastest = 0;
    for (int k = 0; k < jacobian->n_partials; k++) {
        const int f = jacobian->of[k];
        if (f < 0 || f != jacobian->by[k])
            continue;
        for (ptrdiff_t i = 0; i < mesh->n[2]; i++)
            if (run->nodes->is_resolved[f * mesh->pitch + i] == 0)
                fastest = RD_MAX(fastest, jacobian->partials[k * mesh->pitch + i]);
    }
    return fastest;
}

/* sum <- the change in one right-hand side or operand, for a change x in the state. */
RD_VECTORISED
static void chain_rule(const rd_run *run, int of, const double *x, double *RD_RESTRICT sum)
{
    const rd_jacobian *jacobian = run->jacobian;
    const rd_mesh *mesh = &run->system->mesh;
    const ptrdiff_t nodes = mesh->n[2];
    memset(sum, 0, (size_t)nodes * sizeof(double));
    for (int k = 0; k < jacobian->n_partials; k++) {
        if (jacobian->of[k] != of)
            continue;
        const int by = jacobian->by[k];
        const double *partial = jacobian->partials + k * mesh->pitch;
        const double *change = by < mesh->fields
                                   ? x + by * mesh->pitch
                                   : jacobian->changes + (by - mesh->fields) * mesh->pitch;
        for (ptrdiff_t i = 0; i < nodes; i++)
            sum[i] += partial[i] * change[i];
    }
}

void rd_jacobian_apply(const rd_run *run, const double *x, double *result)
{
    const rd_system *system = run->system;
    const rd_mesh *mesh = &system->mesh;
    const rd_jacobian *jacobian = run->jacobian;
    double *operand = jacobian->changes + system->n_nonlocal_terms * mesh->pitch;
    for (int k = 0; k < system->n_nonlocal_terms; k++) {
        const rd_product *product = system->nonlocal_terms[k].product;
        double *change = jacobian->changes + k * mesh->pitch;
        chain_rule(run, mesh->fields + k, x, operand);
        if (product) {
            rd_product_apply(system, product, operand, change);
            continue;
        }
        const double mean = rd_field_sum(system, operand) / system->habitat_cells;
        for (ptrdiff_t i = 0; i < mesh->n[2]; i++)
            change[i] = mean;
    }
    for (int f = 0; f < mesh->fields; f++) {
        const ptrdiff_t first = f * mesh->pitch;
        chain_rule(run, f, x, result + first);
        for (ptrdiff_t i = first; i < first + mesh->n[2]; i++)
            result[i] = x[i] - jacobian->step * result[i];
    }
}
