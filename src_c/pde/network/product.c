#include "product.h"

#include <string.h>

#define PAIR 2
#define DENSE_SLICE 4  /* rows */
#define PARTIAL_SUMS 8 /* of a dense row */

typedef struct {
    const rd_product *matrix;
    ptrdiff_t nodes;
    const double *field;
    double *results[PAIR]; /* with two, `field` holds both operands */
} product_job;

RD_INLINE void sparse_slice(const product_job *job, ptrdiff_t slice, ptrdiff_t width,
                            int in_differences)
{
    const rd_product *matrix = job->matrix;
    const double *field = job->field;
    const int32_t *rows = matrix->rows + slice * RD_SPARSE_SLICE;
    double own[RD_SPARSE_SLICE][PAIR];
    double sums[RD_SPARSE_SLICE][PAIR] = {{0}};
    for (int lane = 0; lane < RD_SPARSE_SLICE; lane++)
        for (int f = 0; f < width; f++)
            own[lane][f] = in_differences ? field[width * rows[lane] + f] : 0;
    for (int64_t k = matrix->starts[slice]; k < matrix->starts[slice + 1]; k += RD_SPARSE_SLICE) {
        const double *weights = matrix->weights + k;
        const int32_t *columns = matrix->columns + k;
        RD_UNROLL
        for (int lane = 0; lane < RD_SPARSE_SLICE; lane++) {
            const double *values = field + width * columns[lane];
            RD_SIMD
            for (int f = 0; f < width; f++)
                sums[lane][f] += weights[lane] * (values[f] - (in_differences ? own[lane][f] : 0));
        }
    }
    for (int lane = 0; lane < RD_SPARSE_SLICE; lane++)
        for (int f = 0; f < width && rows[lane] < job->nodes; f++)
            job->results[f][rows[lane]] = sums[lane][f];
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
    const int in_differences = job->matrix->in_differences;
    const ptrdiff_t slices = (job->nodes + RD_SPARSE_SLICE - 1) / RD_SPARSE_SLICE;
    const ptrdiff_t end = first_slice(starts, slices, thread.index + 1, thread.count);
    for (ptrdiff_t s = first_slice(starts, slices, thread.index, thread.count); s < end; s++)
        if (job->results[1] && in_differences)
            sparse_slice(job, s, PAIR, 1);
        else if (job->results[1])
            sparse_slice(job, s, PAIR, 0);
        else if (in_differences)
            sparse_slice(job, s, 1, 1);
        else
            sparse_slice(job, s, 1, 0);
}

/* Add `count` columns of a row, from column j on, to its partial sums. */
RD_INLINE void add_columns(double *sums, const double *row, const double *field, ptrdiff_t j,
                           ptrdiff_t count, double own)
{
    RD_SIMD
    for (ptrdiff_t lane = 0; lane < count; lane++)
        sums[lane] += row[j + lane] * (field[j + lane] - own);
}

RD_INLINE void dense_slice(const product_job *job, ptrdiff_t slice, ptrdiff_t width,
                           int in_differences)
{
    const ptrdiff_t n = job->nodes;
    const ptrdiff_t first = slice * DENSE_SLICE;
    const double *rows[DENSE_SLICE];
    double own[DENSE_SLICE][PAIR];
    double sums[DENSE_SLICE][PAIR][PARTIAL_SUMS] = {{{0}}};
    for (int r = 0; r < DENSE_SLICE; r++) {
        const ptrdiff_t i = RD_MIN(first + r, n - 1);
        rows[r] = job->matrix->weights + i * n;
        for (int f = 0; f < width; f++)
            own[r][f] = in_differences ? job->field[f * n + i] : 0;
    }
    const ptrdiff_t whole = n - n % PARTIAL_SUMS;
    for (ptrdiff_t j = 0; j < whole; j += PARTIAL_SUMS) {
        RD_UNROLL
        for (int r = 0; r < DENSE_SLICE; r++) {
            RD_UNROLL
            for (int f = 0; f < width; f++)
                add_columns(sums[r][f], rows[r], job->field + f * n, j, PARTIAL_SUMS, own[r][f]);
        }
    }
    for (int r = 0; r < DENSE_SLICE && first + r < n; r++)
        for (int f = 0; f < width; f++) {
            add_columns(sums[r][f], rows[r], job->field + f * n, whole, n - whole, own[r][f]);
            double sum = 0;
            for (int lane = 0; lane < PARTIAL_SUMS; lane++)
                sum += sums[r][f][lane];
            job->results[f][first + r] = sum;
        }
}

RD_VECTORISED
static void dense_worker(void *context, rd_thread thread)
{
    const product_job *job = context;
    const int in_differences = job->matrix->in_differences;
    const ptrdiff_t slices = (job->nodes + DENSE_SLICE - 1) / DENSE_SLICE;
    const ptrdiff_t end = rd_partition(slices, thread.index + 1, thread.count);
    for (ptrdiff_t s = rd_partition(slices, thread.index, thread.count); s < end; s++)
        if (job->results[1] && in_differences)
            dense_slice(job, s, PAIR, 1);
        else if (job->results[1])
            dense_slice(job, s, PAIR, 0);
        else if (in_differences)
            dense_slice(job, s, 1, 1);
        else
            dense_slice(job, s, 1, 0);
}

static void multiply(const rd_system *system, product_job job)
{
    rd_parallel(system->team, job.matrix->starts ? sparse_worker : dense_worker, &job);
}

void rd_product_apply(const rd_system *system, const rd_product *matrix, const double *field,
                      double *result)
{
    multiply(system, (product_job){matrix, system->mesh.n[2], field, {result}});
}

static void interleave_worker(void *context, rd_thread thread)
{
    const product_job *job = context;
    const ptrdiff_t end = rd_partition(job->nodes, thread.index + 1, thread.count);
    for (ptrdiff_t i = rd_partition(job->nodes, thread.index, thread.count); i < end; i++)
        job->results[0][PAIR * i] = job->field[i];
}

static void update_pair(const rd_system *system, const rd_product *matrix, const double *field)
{
    const ptrdiff_t nodes = system->mesh.n[2];
    const ptrdiff_t second = matrix->starts ? 1 : nodes;
    double *own = matrix->operands + (matrix->first_result ? second : 0);
    if (matrix->starts)
        rd_parallel(system->team, interleave_worker, &(product_job){matrix, nodes, field, {own}});
    else
        memcpy(own, field, (size_t)nodes * sizeof(double));
    const product_job both = {
        matrix, nodes, matrix->operands, {matrix->first_result, matrix->result}};
    if (matrix->first_result)
        multiply(system, both);
}

void rd_product_update(const rd_system *system, const rd_product *matrix, const double *field)
{
    if (matrix->operands)
        update_pair(system, matrix, field);
    else
        rd_product_apply(system, matrix, field, matrix->result);
}
