#include "cholesky.h"

typedef struct {
    const rd_mesh *mesh;
    const rd_cholesky *factors;
    double *field;
} solve_job;

/* No entry of L below the diagonal is positive. So for a density nothing cancels, and the faintest
 * results keep their digits. */
static void solve_worker(void *context, rd_thread thread)
{
    const solve_job *job = context;
    const rd_cholesky *f = job->factors;
    double *x = f->unknowns;
    if (thread.index > 0)
        return;
    for (ptrdiff_t j = 0; j < f->n; j++)
        x[j] = job->field[f->places[j]];
    for (ptrdiff_t j = 0; j < f->n; j++) {
        const double known = x[j];
        for (int64_t k = f->starts[j]; k < f->starts[j + 1]; k++)
            x[f->rows[k]] -= f->entries[k] * known;
    }
    for (ptrdiff_t j = f->n - 1; j >= 0; j--) {
        double value = x[j] / f->pivots[j];
        for (int64_t k = f->starts[j]; k < f->starts[j + 1]; k++)
            value -= f->entries[k] * x[f->rows[k]];
        x[j] = value;
        job->field[f->places[j]] = value;
    }
    for (ptrdiff_t row = 0; row < rd_mesh_rows(job->mesh); row++)
        rd_mesh_fill_ghosts(job->mesh, job->field + row * job->mesh->pitch, 0, job->mesh->n[2]);
}

void rd_cholesky_solve(const rd_system *system, const rd_cholesky *factors, double *field)
{
    rd_parallel(system->team, solve_worker, &(solve_job){&system->mesh, factors, field});
}
