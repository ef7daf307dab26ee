/* A convolution by transforms: the passes along the rows, which come first and last. */
#include <string.h>

#include "pde/spectral/lanes.h"
#include "strips.h"

typedef struct {
    const rd_system *system;
    const rd_convolution *convolution;
    const double *field;
    rd_convolution_level level;
    int is_forward;
} row_job;

/* RD_LANES rows side by side, or the one row of a 1D grid. */
typedef struct {
    int lanes;
    double *values, *amplitudes, *scratch;
    ptrdiff_t in_field[RD_LANES], in_strip[RD_LANES]; /* where each lane's row starts */
} batch;

static batch batch_in(const rd_convolution *convolution, const rd_mesh *mesh, rd_arena *arena)
{
    batch b = {.lanes = convolution->along[2]->fft.width > 1 ? RD_LANES : 1};
    const ptrdiff_t slots = RD_MAX(convolution->strips * RD_LANES, mesh->pitch);
    b.values = rd_arena_take(arena, convolution->points[2] * b.lanes, sizeof(double));
    b.amplitudes = rd_arena_take(arena, slots * b.lanes, sizeof(double));
    b.scratch = rd_arena_take(arena, rd_transform_scratch(convolution->along[2]), sizeof(double));
    return b;
}

ptrdiff_t rd_convolution_memory(const rd_convolution *convolution, const rd_mesh *mesh)
{
    if (!convolution->spectra)
        return 0;
    rd_arena arena = {NULL, 0};
    batch_in(convolution, mesh, &arena);
    const ptrdiff_t for_strips = RD_MAX(rd_transform_scratch(convolution->along[0]),
                                        rd_transform_scratch(convolution->along[1]));
    return RD_MAX(arena.used, for_strips);
}

/* Copy the batch's amplitudes to the strips, or back. */
RD_INLINE void exchange_strips(const row_job *job, const batch *b, int is_to_lanes)
{
    const rd_convolution *convolution = job->convolution;
    const ptrdiff_t apart = rd_strip_size(convolution, &job->system->mesh);
    for (ptrdiff_t strip = 0; b->lanes > 1 && strip < convolution->strips; strip++)
        rd_exchange(convolution->work + strip * apart, b->in_strip,
                    b->amplitudes + strip * RD_LANES * RD_LANES, RD_LANES, is_to_lanes);
}

RD_INLINE rd_lines amplitudes_of(const row_job *job, const batch *b)
{
    return (rd_lines){b->lanes > 1 ? b->amplitudes : job->convolution->work, b->lanes};
}

RD_VECTORISED
static void forward_rows(const row_job *job, const batch *b)
{
    const rd_convolution *convolution = job->convolution;
    const ptrdiff_t n = job->system->mesh.n[2];
    const rd_convolution_level level = job->level;
    double *values = b->values;
    if (b->lanes > 1)
        rd_exchange((double *)job->field, b->in_field, values, n, 1);
    else
        memcpy(values, job->field, (size_t)n * sizeof(double));
    const ptrdiff_t in_layer = level.index < 0 ? 0 : n * b->lanes;
    for (ptrdiff_t k = 0; k < in_layer; k++) {
        const double size = fabs(values[k]);
        values[k] = ((size >= level.low) & (size < level.high)) ? values[k] : 0;
    }
    for (ptrdiff_t k = n; k < convolution->points[2]; k++) {
        const ptrdiff_t cell = convolution->cells[2][k];
        for (int lane = 0; lane < b->lanes; lane++)
            values[k * b->lanes + lane] = cell < 0 ? 0 : values[cell * b->lanes + lane];
    }
    rd_transform_forward(convolution->along[2], (rd_lines){values, b->lanes}, amplitudes_of(job, b),
                         b->scratch);
    exchange_strips(job, b, 0);
}

/* Put a row of the level into the result, without its noise. */
RD_INLINE void finish_row(const row_job *job, ptrdiff_t row, const double *RD_RESTRICT values)
{
    const rd_system *system = job->system;
    const rd_mesh *mesh = &system->mesh;
    const ptrdiff_t n = mesh->n[2];
    const double noise = job->level.noise;
    const int is_added = job->level.index > 0;
    const double *mask = system->mask ? rd_array_row(system->mask, mesh, row) : NULL;
    double *RD_RESTRICT result = job->convolution->result + row * mesh->pitch;
    for (ptrdiff_t k = 0; k < n; k++)
        result[k] = (is_added ? result[k] : 0) + (fabs(values[k]) < noise ? 0 : values[k]);
    int64_t least = rd_magnitude_bits(INFINITY);
    for (ptrdiff_t k = 0; k < n && !mask; k++)
        least = RD_MIN(least, rd_magnitude_bits(result[k]));
    for (ptrdiff_t k = 0; k < n && mask; k++)
        least = RD_MIN(least, rd_magnitude_bits(result[k]) | (mask[k] == 0 ? INT64_MAX : 0));
    system->row_sums[row] = (rd_magnitude){.bits = least}.value;
    rd_mesh_fill_ghosts(mesh, result, 0, n);
}

RD_VECTORISED
static void inverse_rows(const row_job *job, const batch *b, ptrdiff_t first_row)
{
    const rd_mesh *mesh = &job->system->mesh;
    exchange_strips(job, b, 1);
    rd_transform_inverse(job->convolution->along[2], amplitudes_of(job, b),
                         (rd_lines){b->values, b->lanes}, b->scratch);
    if (b->lanes == 1) {
        finish_row(job, 0, b->values);
        return;
    }
    double *rows = b->amplitudes; /* which are spent */
    ptrdiff_t starts[RD_LANES];
    for (ptrdiff_t lane = 0; lane < RD_LANES; lane++)
        starts[lane] = lane * mesh->pitch;
    rd_exchange(rows, starts, b->values, mesh->n[2], 0);
    for (ptrdiff_t lane = 0; lane < RD_MIN(RD_LANES, rd_mesh_rows(mesh) - first_row); lane++)
        finish_row(job, first_row + lane, rows + starts[lane]);
}

/* The last batch repeats the grid's last row in its spare lanes. */
static void row_worker(void *context, rd_thread thread)
{
    const row_job *job = context;
    const rd_mesh *mesh = &job->system->mesh;
    rd_arena arena = rd_system_arena(job->system, thread.index);
    batch b = batch_in(job->convolution, mesh, &arena);
    const ptrdiff_t rows = rd_mesh_rows(mesh);
    const ptrdiff_t n = (rows + RD_LANES - 1) / RD_LANES;
    const ptrdiff_t end = rd_partition(n, thread.index + 1, thread.count);
    for (ptrdiff_t index = rd_partition(n, thread.index, thread.count); index < end; index++) {
        for (ptrdiff_t lane = 0; lane < RD_LANES; lane++) {
            const ptrdiff_t row = RD_MIN(index * RD_LANES + lane, rows - 1);
            const ptrdiff_t plane = row / mesh->n[1];
            b.in_field[lane] = row * mesh->pitch;
            b.in_strip[lane] = (plane * job->convolution->points[1] + row % mesh->n[1]) * RD_LANES;
        }
        if (job->is_forward)
            forward_rows(job, &b);
        else
            inverse_rows(job, &b, index * RD_LANES);
    }
}

void rd_convolve_level(const rd_system *system, const rd_convolution *convolution,
                       const double *field, rd_convolution_level level)
{
    rd_parallel(system->team, row_worker, &(row_job){system, convolution, field, level, 1});
    rd_convolve_strips(system, convolution, level.index);
    rd_parallel(system->team, row_worker, &(row_job){system, convolution, field, level, 0});
}
