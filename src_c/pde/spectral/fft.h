/* The complex fast Fourier transform, of one line or of several side by side. */
#ifndef RD_PDE_SPECTRAL_FFT_H
#define RD_PDE_SPECTRAL_FFT_H

#include "platform.h"

/* A length with a larger prime factor is transformed as a convolution. */
#define RD_LARGEST_RADIX 23

/* The tables of one length, from rdcore/_pde/spectral/transforms.py. Complex numbers are pairs. */
typedef struct {
    ptrdiff_t n;
    ptrdiff_t size; /* the product of the radices: n, or the length of the convolution */
    const int32_t *radices;
    int n_radices;
    const double *roots;          /* exp(-2πi k/size) */
    const double *chirp;          /* exp(-πi k²/n); NULL unless it is a convolution */
    const double *chirp_spectrum; /* the transform of its conjugate, over `size` */
} rd_fft;

/* Point k of line l is at k * width + l in both parts. */
typedef struct {
    double *re, *im;
} rd_complex_lines;

/* Exchanging the parts before and after a transform makes it the inverse, times n. */
RD_INLINE rd_complex_lines rd_exchange_parts(rd_complex_lines z)
{
    return (rd_complex_lines){z.im, z.re};
}

/* Zₖ = Σ zⱼ exp(-2πi jk/n) of `width` lines. Both arguments hold `size` points and are overwritten,
 * and one of them is returned. */
rd_complex_lines rd_fft_run(const rd_fft *fft, ptrdiff_t width, rd_complex_lines z,
                            rd_complex_lines spare);

#endif
