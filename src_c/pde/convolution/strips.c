#include "strips.h"

#include <string.h>

#define POINT_BYTES (RD_LANES * sizeof(double))

typedef struct {
    const rd_system *system;
    const rd_convolution *convolution;
    int level;
} strip_job;

/* The FFT along one axis, with its two buffers. `z` holds the points. */
typedef struct {
    const rd_fft *fft;
    const int32_t *cells;
    double *z, *spare;
} transformer;

static transformer transformer_of(const strip_job *job, int axis, int thread)
{
    const rd_fft *fft = &job->convolution->along[axis]->fft;
    double *scratch = rd_system_arena(job->system, thread).block;
    return (transformer){fft, job->convolution->cells[axis], scratch,
                         scratch + rd_fft_doubles(fft)};
}

RD_INLINE void run_fft(transformer *t)
{
    double *result = rd_fft_run(t->fft, t->z, t->spare);
    t->spare = result == t->z ? t->spare : t->z;
    t->z = result;
}

/* z <- the spectrum of a line of cells, extended. */
RD_INLINE void from_cells(transformer *t, const double *line, ptrdiff_t stride)
{
    for (ptrdiff_t k = 0; k < t->fft->n; k++)
        if (t->cells[k] < 0)
            memset(t->z + k * RD_LANES, 0, POINT_BYTES);
        else
            memcpy(t->z + k * RD_LANES, line + t->cells[k] * stride, POINT_BYTES);
    run_fft(t);
}

/* The inverse transform is the transform, read backwards. */
RD_INLINE void to_cells(transformer *t, double *line, ptrdiff_t stride, ptrdiff_t cells)
{
    run_fft(t);
    for (ptrdiff_t k = 0; k < cells; k++)
        memcpy(line + k * stride, t->z + (k ? t->fft->n - k : 0) * RD_LANES, POINT_BYTES);
}

/* z <- a b, or z + a b, for n points. `b` may be z. */
RD_INLINE void multiply(double *z, const double *a, const double *b, ptrdiff_t n, int is_added)
{
    for (ptrdiff_t at = 0; at < n * RD_LANES; at += RD_LANES) {
        RD_SIMD
        for (ptrdiff_t re = at; re < at + RD_LINE; re++) {
            const ptrdiff_t im = re + RD_LINE;
            const double real = a[re] * b[re] - a[im] * b[im];
            const double imaginary = a[re] * b[im] + a[im] * b[re];
            z[re] = is_added ? z[re] + real : real;
            z[im] = is_added ? z[im] + imaginary : imaginary;
        }
    }
}

/* Turn a column of the spectrum of the field's layer into that of the result's level. */
RD_INLINE void apply_weights(const strip_job *job, double *z, ptrdiff_t column)
{
    const rd_convolution *convolution = job->convolution;
    const ptrdiff_t n = convolution->points[0];
    const ptrdiff_t size = convolution->strips * convolution->points[1] * n * RD_LANES;
    const double *spectra = convolution->spectra + column * n * RD_LANES;
    const int layers = convolution->n_layers;
    if (job->level < 0) {
        multiply(z, spectra, z, n, 0);
        return;
    }
    double *recent = convolution->recent + column * n * RD_LANES;
    memcpy(recent + job->level % layers * size, z, (size_t)n * POINT_BYTES);
    multiply(z, spectra + size, z, n, 0);
    for (int a = 1; a < layers && a <= job->level; a++)
        multiply(z, spectra + (1 + a) * size, recent + (job->level - a) % layers * size, n, 1);
}

RD_VECTORISED
static void strip_worker(void *context, rd_thread thread)
{
    const strip_job *job = context;
    const rd_convolution *convolution = job->convolution;
    const rd_mesh *mesh = &job->system->mesh;
    const ptrdiff_t middle = convolution->points[1];
    const ptrdiff_t plane = middle * RD_LANES;
    const ptrdiff_t planes = middle > 1 ? mesh->n[0] : 0; /* to transform along axis 1 */
    transformer across = transformer_of(job, 0, thread.index);
    transformer within = transformer_of(job, 1, thread.index);
    const ptrdiff_t first = rd_partition(convolution->strips, thread.index, thread.count);
    const ptrdiff_t end = rd_partition(convolution->strips, thread.index + 1, thread.count);
    for (ptrdiff_t s = first; s < end; s++) {
        double *strip = convolution->work + s * rd_strip_size(convolution, mesh);
        for (ptrdiff_t i = 0; i < planes; i++) {
            from_cells(&within, strip + i * plane, RD_LANES);
            memcpy(strip + i * plane, within.z, (size_t)middle * POINT_BYTES);
        }
        for (ptrdiff_t j = 0; j < middle; j++) {
            from_cells(&across, strip + j * RD_LANES, plane);
            apply_weights(job, across.z, s * middle + j);
            to_cells(&across, strip + j * RD_LANES, plane, mesh->n[0]);
        }
        for (ptrdiff_t i = 0; i < planes; i++) {
            memcpy(within.z, strip + i * plane, (size_t)middle * POINT_BYTES);
            to_cells(&within, strip + i * plane, RD_LANES, mesh->n[1]);
        }
    }
}

void rd_convolve_strips(const rd_system *system, const rd_convolution *convolution, int level)
{
    rd_parallel(system->team, strip_worker, &(strip_job){system, convolution, level});
}
