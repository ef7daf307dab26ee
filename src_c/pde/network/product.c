#include "product.h"

typedef struct {
    const rd_product *matrix;
    const double *field;
    double *result;
    ptrdiff_t nodes;
} product_job;

RD_INLINE void sparse_slice(const product_job *job, ptrdiff_t slice, int in_differences)
{
    const rd_product *matrix = job->matrix;
    const double *field = job->field;
    const int32_t *rows = matrix->rows + slice * RD_SPARSE_SLICE;
    double own[RD_SPARSE_SLICE];
    double sums[RD_SPARSE_SLICE] = {0};
    for (int lane = 0; lane < RD_SPARSE_SLICE; lane++)
        own[lane] = in_differences ? field[rows[lane]] : 0;
    for (int64_t k = matrix->starts[slice]; k < matrix->starts[slice + 1]; k += RD_SPARSE_SLICE) {
        const double *weights = matrix->weights + k;
        const int32_t *columns = matrix->columns + k;
        RD_UNROLL
        for (int lane = 0; lane < RD_SPARSE_SLICE; lane++)
            sums[lane] += weights[lane] * (field[columns[lane]] - own[lane]);
    }
    for (int lane = 0; lane < RD_SPARSE_SLICE; lane++)
        if (rows[lane] < job->nodes)
            job->result[rows[lane]] = sums[lane];
}

/* The first slice of a thread's part. The parts have equal work, however unequal the rows are. */
static ptrdiff_t first_slice(const int64_t *starts, ptrdiff_t slices, int index, int count)
{
    const int64_t wanted = (starts[slices] + RD_SPARSE_SLICE * slices) * index / count;
    ptrdiff_t low = 0;
    ptrdiff_t high = slices;
    while (low < high) {
        const ptrdiff_t middle = (low + high) / 2;
        if (starts[middle] + RD_SPARSE_SLICE * middle < wanted)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void sparse_worker(void *context, rd_thread thread)
{
    const product_job *job = context;
    const int64_t *starts = job->matrix->starts;
    const ptrdiff_t slices = (job->nodes + RD_SPARSE_SLICE - 1) / RD_SPARSE_SLICE;
    const ptrdiff_t end = first_slice(starts, slices, thread.index + 1, thread.count);
    for (ptrdiff_t s = first_slice(starts, slices, thread.index, thread.count); s < end; s++)
        if (job->matrix->in_differences)
            sparse_slice(job, s, 1);
        else
            sparse_slice(job, s, 0);
}

RD_INLINE void dense_slice(const product_job *job, ptrdiff_t slice, int in_differences)
{
    const ptrdiff_t first = slice * RD_DENSE_SLICE;
    const ptrdiff_t height = RD_MIN(RD_DENSE_SLICE, job->nodes - first);
    const double *weights = job->matrix->weights + first * job->nodes;
    double own[RD_DENSE_SLICE] = {0};
    double sums[RD_DENSE_SLICE] = {0};
    for (ptrdiff_t lane = 0; in_differences && lane < height; lane++)
        own[lane] = job->field[first + lane];
    for (ptrdiff_t j = 0; j < job->nodes; j++) {
        const double value = job->field[j];
        RD_SIMD
        for (int lane = 0; lane < RD_DENSE_SLICE; lane++)
            sums[lane] += weights[lane] * (in_differences ? value - own[lane] : value);
        weights += RD_DENSE_SLICE;
    }
    for (ptrdiff_t lane = 0; lane < height; lane++)
        job->result[first + lane] = sums[lane];
}

RD_VECTORISED
static void dense_worker(void *context, rd_thread thread)
{
    const product_job *job = context;
    const ptrdiff_t slices = (job->nodes + RD_DENSE_SLICE - 1) / RD_DENSE_SLICE;
    const ptrdiff_t end = rd_partition(slices, thread.index + 1, thread.count);
    for (ptrdiff_t s = rd_partition(slices, thread.index, thread.count); s < end; s++)
        if (job->matrix->in_differences)
            dense_slice(job, s, 1);
        else
            dense_slice(job, s, 0);
}

void rd_product_apply(const rd_system *system, const rd_product *matrix, const double *field,
                      double *result)
{
    product_job job = {matrix, field, result, system->mesh.n[2]};
    rd_parallel(system->team, matrix->starts ? sparse_worker : dense_worker, &job);
}
