/* The complex fast Fourier transform, of one line or of a vector of lines side by side. */
#ifndef RD_PDE_SPECTRAL_FFT_H
#define RD_PDE_SPECTRAL_FFT_H

#include "platform.h"

/* A length with a larger prime factor is transformed as a convolution. */
#define RD_LARGEST_RADIX 23

/* A pass divides `count` transforms of each line, which have the length radix * m. */
typedef struct {
    int64_t radix, m, count;
    int64_t first; /* where its factors begin */
} rd_fft_pass;

/* The tables of one length, from rdcore/_pde/spectral/transforms.py. Complex numbers are pairs. */
typedef struct {
    ptrdiff_t n;
    ptrdiff_t size; /* the product of the radices: n, or the length of the convolution */
    int width;      /* the lines side by side: 1 or RD_LINE */
    const rd_fft_pass *passes;
    int n_passes;
    /* For each pass: the roots exp(-2πi k/r) of its radix, and then the r twiddle factors of each
     * butterfly. */
    const double *factors;
    const double *chirp;          /* exp(-πi k²/n); NULL unless it is a convolution */
    const double *chirp_spectrum; /* the transform of its conjugate, over `size` */
} rd_fft;

/* Where the real parts of point k of the lines begin, and how far on the imaginary parts lie. One
 * line has the two in separate halves, so that its later passes can work on vectors too. */
RD_INLINE ptrdiff_t rd_fft_point(int width, ptrdiff_t k) { return width > 1 ? 2 * width * k : k; }

RD_INLINE ptrdiff_t rd_fft_imaginary(const rd_fft *fft, int width)
{
    return width > 1 ? width : rd_round_up(fft->size, RD_LINE) + RD_LINE;
}

/* The doubles in the data. The spare cache lines keep two sets from lying a multiple of 4096 bytes
 * apart, which would stall the loads. */
RD_INLINE ptrdiff_t rd_fft_doubles(const rd_fft *fft)
{
    return 2 * rd_round_up(fft->size * fft->width, RD_LINE) + 10 * RD_LINE;
}

/* Zₖ = Σ zⱼ exp(-2πi jk/n). Both arguments are overwritten, and one of them is returned. */
double *rd_fft_run(const rd_fft *fft, double *z, double *spare);

/* Points that lie elsewhere, and in another order: point k is at `at + order[k] * stride`. */
typedef struct {
    double *at;
    ptrdiff_t stride;
    const int32_t *order;
    const double *offset; /* a point that is taken from each as it is read */
} rd_fft_cells;

/* Whether the next two can be used. They save a copy, as the first or the last pass makes it. */
RD_INLINE int rd_fft_takes_cells(const rd_fft *fft)
{
    return fft->width > 1 && !fft->chirp && fft->n_passes > 0;
}

double *rd_fft_from_cells(const rd_fft *fft, const rd_fft_cells *cells, double *z, double *spare);
void rd_fft_to_cells(const rd_fft *fft, double *z, double *spare, const rd_fft_cells *cells);

#endif
