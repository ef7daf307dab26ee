/* A convolution by direct sums. Every cell adds its terms in the same order. */
#include <string.h>

#include "convolution.h"

typedef struct {
    const rd_mesh *mesh;
    const rd_convolution *convolution;
    const double *field;
} direct_job;

/* Rows that are all zeros stay as they were allocated. */
static void extend_worker(void *context, rd_thread thread)
{
    const direct_job *job = context;
    const rd_convolution *convolution = job->convolution;
    const ptrdiff_t *points = convolution->points;
    const ptrdiff_t rows = points[0] * points[1];
    const ptrdiff_t end = rd_partition(rows, thread.index + 1, thread.count);
    for (ptrdiff_t row = rd_partition(rows, thread.index, thread.count); row < end; row++) {
        const ptrdiff_t i = convolution->cells[0][row / points[1]];
        const ptrdiff_t j = convolution->cells[1][row % points[1]];
        if (i < 0 || j < 0)
            continue;
        const double *from = job->field + (i * job->mesh->n[1] + j) * job->mesh->pitch;
        double *to = convolution->work + row * points[2];
        for (ptrdiff_t k = 0; k < points[2]; k++)
            to[k] = convolution->cells[2][k] < 0 ? 0 : from[convolution->cells[2][k]];
    }
}

RD_INLINE void sum_cells(const rd_convolution *convolution, const double *from, double *to,
                         ptrdiff_t count)
{
    double sums[RD_SUMMED_CELLS] = {0};
    for (ptrdiff_t w = 0; w < convolution->n_weights; w++) {
        const double weight = convolution->weights[w];
        const double *values = from + convolution->offsets[w];
        RD_UNROLL
        for (int first = 0; first < RD_SUMMED_CELLS; first += RD_LINE) {
            RD_SIMD
            for (int k = first; k < first + RD_LINE; k++)
                sums[k] += weight * values[k];
        }
    }
    memcpy(to, sums, (size_t)count * sizeof(double));
}

RD_VECTORISED
static void sum_worker(void *context, rd_thread thread)
{
    const direct_job *job = context;
    const rd_mesh *mesh = job->mesh;
    const rd_convolution *convolution = job->convolution;
    const ptrdiff_t in_row = (mesh->n[2] + RD_SUMMED_CELLS - 1) / RD_SUMMED_CELLS;
    const ptrdiff_t all = rd_mesh_rows(mesh) * in_row;
    const ptrdiff_t end = rd_partition(all, thread.index + 1, thread.count);
    for (ptrdiff_t k = rd_partition(all, thread.index, thread.count); k < end; k++) {
        const ptrdiff_t row = k / in_row;
        const ptrdiff_t first = k % in_row * RD_SUMMED_CELLS;
        const ptrdiff_t count = RD_MIN(RD_SUMMED_CELLS, mesh->n[2] - first);
        const ptrdiff_t extended_row = row / mesh->n[1] * convolution->points[1] + row % mesh->n[1];
        const double *from = convolution->work + extended_row * convolution->points[2];
        double *to = convolution->result + row * mesh->pitch;
        sum_cells(convolution, from + first, to + first, count);
        rd_mesh_fill_ghosts(mesh, to, first, first + count);
    }
}

void rd_convolve_directly(const rd_system *system, const rd_convolution *convolution,
                          const double *field)
{
    direct_job job = {&system->mesh, convolution, field};
    rd_parallel(system->team, extend_worker, &job);
    rd_parallel(system->team, sum_worker, &job);
}
