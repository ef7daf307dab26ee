/* Every basis takes one complex FFT of the line's own length, after its cells have been reordered
 * and before its spectrum is rotated. Two real lines a and b share that FFT as z = a + ib. At a
 * pair of conjugate points k and l, their spectra are 2Aₖ = Zₖ + Z̄ₗ and 2iBₖ = Zₖ - Z̄ₗ.
 *
 * `width` is the number of such pairs of lines. With a width of one, b is left out. */
#include "transform.h"

ptrdiff_t rd_transform_scratch(const rd_transform *transform)
{
    return 2 * rd_fft_doubles(&transform->fft);
}

/* The FFT's data. */
typedef struct {
    double *re, *im;
} complex_lines;

RD_INLINE complex_lines parts_of(const rd_transform *transform, int width, double *z)
{
    return (complex_lines){z, z + rd_fft_imaginary(&transform->fft, width)};
}

RD_INLINE double second_line(const double *at, int width, ptrdiff_t lane)
{
    return width > 1 ? at[width + lane] : 0;
}

RD_INLINE void set_lines(double *at, int width, ptrdiff_t lane, double a, double b)
{
    at[lane] = a;
    if (width > 1)
        at[width + lane] = b;
}

/* Fill the FFT's input with the values, less `offset`. */
RD_INLINE void gather_cells(const rd_transform *transform, int width, rd_lines values,
                            const double *offset, const double *phases, complex_lines z)
{
    for (ptrdiff_t k = 0; k < transform->fft.n; k++) {
        const double *cell = values.at + transform->cells[k] * values.stride;
        const double c = phases ? phases[2 * k] : 1;
        const double s = phases ? phases[2 * k + 1] : 0;
        RD_SIMD
        for (ptrdiff_t lane = 0; lane < width; lane++) {
            const double a = cell[lane] - offset[lane];
            const double b = second_line(cell, width, lane) - offset[width + lane];
            z.re[rd_fft_point(width, k) + lane] = phases ? c * a - s * b : a;
            z.im[rd_fft_point(width, k) + lane] = phases ? c * b + s * a : b;
        }
    }
}

RD_INLINE void scatter_cells(const rd_transform *transform, int width, complex_lines z,
                             const double *phases, rd_lines values)
{
    for (ptrdiff_t k = 0; k < transform->fft.n; k++) {
        double *cell = values.at + transform->cells[k] * values.stride;
        const double c = phases ? phases[2 * k] : 1;
        const double s = phases ? phases[2 * k + 1] : 0;
        RD_SIMD
        for (ptrdiff_t lane = 0; lane < width; lane++) {
            const double a = z.re[rd_fft_point(width, k) + lane];
            const double b = z.im[rd_fft_point(width, k) + lane];
            set_lines(cell, width, lane, phases ? c * a + s * b : a, phases ? c * b - s * a : b);
        }
    }
}

RD_INLINE void spectrum_to_amplitudes(const rd_conjugate_pair *pair, int width, complex_lines z,
                                      rd_lines amplitudes)
{
    const ptrdiff_t k = rd_fft_point(width, pair->points[0]);
    const ptrdiff_t l = rd_fft_point(width, pair->points[1]);
    double *first = amplitudes.at + pair->slots[0] * amplitudes.stride;
    double *second = amplitudes.at + pair->slots[1] * amplitudes.stride;
    const double m[] = {pair->forward[0], pair->forward[1], pair->forward[2], pair->forward[3]};
    RD_SIMD
    for (ptrdiff_t lane = 0; lane < width; lane++) {
        const double a_re = z.re[k + lane] + z.re[l + lane];
        const double a_im = z.im[k + lane] - z.im[l + lane];
        const double b_re = z.im[k + lane] + z.im[l + lane];
        const double b_im = z.re[l + lane] - z.re[k + lane];
        set_lines(first, width, lane, m[0] * a_re + m[1] * a_im, m[0] * b_re + m[1] * b_im);
        set_lines(second, width, lane, m[2] * a_re + m[3] * a_im, m[2] * b_re + m[3] * b_im);
    }
}

RD_INLINE void amplitudes_to_spectrum(const rd_conjugate_pair *pair, int width, rd_lines amplitudes,
                                      complex_lines z)
{
    const ptrdiff_t k = rd_fft_point(width, pair->opposites[0]);
    const ptrdiff_t l = rd_fft_point(width, pair->opposites[1]);
    const double *first = amplitudes.at + pair->slots[0] * amplitudes.stride;
    const double *second = amplitudes.at + pair->slots[1] * amplitudes.stride;
    const double m[] = {pair->inverse[0], pair->inverse[1], pair->inverse[2], pair->inverse[3]};
    RD_SIMD
    for (ptrdiff_t lane = 0; lane < width; lane++) {
        const double b_first = second_line(first, width, lane);
        const double b_second = second_line(second, width, lane);
        const double a_re = m[0] * first[lane] + m[1] * second[lane];
        const double a_im = m[2] * first[lane] + m[3] * second[lane];
        const double b_re = m[0] * b_first + m[1] * b_second;
        const double b_im = m[2] * b_first + m[3] * b_second;
        z.re[k + lane] = a_re - b_im;
        z.im[k + lane] = b_re + a_im;
        z.re[l + lane] = a_re + b_im;
        z.im[l + lane] = b_re - a_im;
    }
}

/* The spectrum of the values, less `offset`. */
RD_INLINE double *cells_to_spectrum(const rd_transform *transform, int width, rd_lines values,
                                    const double *offset, double *scratch)
{
    const rd_fft *fft = &transform->fft;
    const complex_lines z = parts_of(transform, width, scratch);
    double *spare = scratch + rd_fft_doubles(fft);
    if (transform->phases) {
        gather_cells(transform, width, values, offset, transform->phases, z);
    } else if (rd_fft_takes_cells(fft)) {
        const rd_fft_cells cells = {values.at, values.stride, transform->cells, offset};
        return rd_fft_from_cells(fft, &cells, scratch, spare);
    } else {
        gather_cells(transform, width, values, offset, NULL, z);
    }
    return rd_fft_run(fft, scratch, spare);
}

RD_INLINE void spectrum_to_cells(const rd_transform *transform, int width, double *scratch,
                                 rd_lines values)
{
    const rd_fft *fft = &transform->fft;
    double *spare = scratch + rd_fft_doubles(fft);
    if (!transform->phases && rd_fft_takes_cells(fft)) {
        const rd_fft_cells cells = {values.at, values.stride, transform->cells, NULL};
        rd_fft_to_cells(fft, scratch, spare, &cells);
        return;
    }
    const complex_lines z = parts_of(transform, width, rd_fft_run(fft, scratch, spare));
    if (transform->phases)
        scatter_cells(transform, width, z, transform->phases, values);
    else
        scatter_cells(transform, width, z, NULL, values);
}

RD_INLINE void forward_lines(const rd_transform *transform, int width, rd_lines values,
                             rd_lines amplitudes, double *scratch)
{
    const int lines = width > 1 ? RD_LANES : 1;
    /* The first cell's value goes straight to the constant mode, so rounding spreads none of it. */
    double offset[RD_LANES] = {0};
    for (int line = 0; transform->has_mean && line < lines; line++)
        offset[line] = values.at[line];
    double *spectrum = cells_to_spectrum(transform, width, values, offset, scratch);
    const complex_lines z = parts_of(transform, width, spectrum);
    for (ptrdiff_t k = 0; k < transform->n_pairs; k++)
        spectrum_to_amplitudes(&transform->pairs[k], width, z, amplitudes);
    for (int line = 0; line < lines; line++)
        amplitudes.at[line] += offset[line];
    for (ptrdiff_t k = 0; k < transform->n_unused; k++)
        for (int line = 0; line < lines; line++)
            amplitudes.at[transform->unused[k] * amplitudes.stride + line] = 0;
}

RD_INLINE void inverse_lines(const rd_transform *transform, int width, rd_lines amplitudes,
                             rd_lines values, double *scratch)
{
    const complex_lines z = parts_of(transform, width, scratch);
    for (ptrdiff_t k = 0; k < transform->n_pairs; k++)
        amplitudes_to_spectrum(&transform->pairs[k], width, amplitudes, z);
    spectrum_to_cells(transform, width, scratch, values);
}

RD_VECTORISED
static void forward(const rd_transform *transform, rd_lines values, rd_lines amplitudes,
                    double *scratch)
{
    if (transform->fft.width == 1)
        forward_lines(transform, 1, values, amplitudes, scratch);
    else
        forward_lines(transform, RD_LINE, values, amplitudes, scratch);
}

RD_VECTORISED
static void inverse(const rd_transform *transform, rd_lines amplitudes, rd_lines values,
                    double *scratch)
{
    if (transform->fft.width == 1)
        inverse_lines(transform, 1, amplitudes, values, scratch);
    else
        inverse_lines(transform, RD_LINE, amplitudes, values, scratch);
}

void rd_transform_forward(const rd_transform *transform, rd_lines values, rd_lines amplitudes,
                          double *scratch)
{
    forward(transform, values, amplitudes, scratch);
}

void rd_transform_inverse(const rd_transform *transform, rd_lines amplitudes, rd_lines values,
                          double *scratch)
{
    inverse(transform, amplitudes, values, scratch);
}
