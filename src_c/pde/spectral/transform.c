/* Every basis takes one complex FFT of the line's own length, after its cells have been reordered
 * and before its spectrum is rotated. Two real lines a and b share that FFT as z = a + ib. At a
 * pair of conjugate points k and l, their spectra are 2Aₖ = Zₖ + Z̄ₗ and 2iBₖ = Zₖ - Z̄ₗ.
 *
 * `width` is the number of such pairs of lines. With a width of one, b is left out. */
#include "transform.h"

#define PARTS 4 /* real and imaginary, of the data and of the FFT's spare copy */

/* The extra cache lines keep the parts from lying a multiple of 4096 bytes apart. */
static ptrdiff_t part_size(const rd_transform *transform)
{
    const ptrdiff_t width = transform->is_single ? 1 : RD_LINE;
    return rd_round_up(transform->fft.size * width, RD_LINE) + 5 * RD_LINE;
}

ptrdiff_t rd_transform_scratch(const rd_transform *transform)
{
    return PARTS * part_size(transform);
}

static rd_complex_lines buffer(const rd_transform *transform, double *scratch, int which)
{
    const ptrdiff_t size = part_size(transform);
    return (rd_complex_lines){scratch + 2 * which * size, scratch + (2 * which + 1) * size};
}

RD_INLINE double second_line(const double *at, int width, int lane)
{
    return width > 1 ? at[width + lane] : 0;
}

RD_INLINE void set_lines(double *at, int width, int lane, double a, double b)
{
    at[lane] = a;
    if (width > 1)
        at[width + lane] = b;
}

/* Fill the FFT's input with the values, less `offset`. */
RD_INLINE void gather_cells(const rd_transform *transform, int width, rd_lines values,
                            const double *offset, const double *phases, rd_complex_lines z)
{
    for (ptrdiff_t k = 0; k < transform->fft.n; k++) {
        const double *cell = values.at + transform->cells[k] * values.stride;
        const double c = phases ? phases[2 * k] : 1;
        const double s = phases ? phases[2 * k + 1] : 0;
        RD_SIMD
        for (int lane = 0; lane < width; lane++) {
            const double a = cell[lane] - offset[lane];
            const double b = second_line(cell, width, lane) - offset[width + lane];
            z.re[k * width + lane] = phases ? c * a - s * b : a;
            z.im[k * width + lane] = phases ? c * b + s * a : b;
        }
    }
}

RD_INLINE void scatter_cells(const rd_transform *transform, int width, rd_complex_lines z,
                             const double *phases, rd_lines values)
{
    for (ptrdiff_t k = 0; k < transform->fft.n; k++) {
        double *cell = values.at + transform->cells[k] * values.stride;
        const double c = phases ? phases[2 * k] : 1;
        const double s = phases ? phases[2 * k + 1] : 0;
        RD_SIMD
        for (int lane = 0; lane < width; lane++) {
            const double a = z.re[k * width + lane];
            const double b = z.im[k * width + lane];
            set_lines(cell, width, lane, phases ? c * a + s * b : a, phases ? c * b - s * a : b);
        }
    }
}

RD_INLINE void spectrum_to_amplitudes(const rd_conjugate_pair pair, int width, rd_complex_lines z,
                                      rd_lines amplitudes)
{
    const ptrdiff_t k = (ptrdiff_t)pair.points[0] * width;
    const ptrdiff_t l = (ptrdiff_t)pair.points[1] * width;
    double *first = amplitudes.at + pair.slots[0] * amplitudes.stride;
    double *second = amplitudes.at + pair.slots[1] * amplitudes.stride;
    const double *m = pair.forward;
    RD_SIMD
    for (int lane = 0; lane < width; lane++) {
        const double a_re = z.re[k + lane] + z.re[l + lane];
        const double a_im = z.im[k + lane] - z.im[l + lane];
        const double b_re = z.im[k + lane] + z.im[l + lane];
        const double b_im = z.re[l + lane] - z.re[k + lane];
        set_lines(first, width, lane, m[0] * a_re + m[1] * a_im, m[0] * b_re + m[1] * b_im);
        set_lines(second, width, lane, m[2] * a_re + m[3] * a_im, m[2] * b_re + m[3] * b_im);
    }
}

RD_INLINE void amplitudes_to_spectrum(const rd_conjugate_pair pair, int width, rd_lines amplitudes,
                                      rd_complex_lines z)
{
    const ptrdiff_t k = (ptrdiff_t)pair.points[0] * width;
    const ptrdiff_t l = (ptrdiff_t)pair.points[1] * width;
    const double *first = amplitudes.at + pair.slots[0] * amplitudes.stride;
    const double *second = amplitudes.at + pair.slots[1] * amplitudes.stride;
    const double *m = pair.inverse;
    RD_SIMD
    for (int lane = 0; lane < width; lane++) {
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

RD_INLINE void forward_lines(const rd_transform *transform, int width, rd_lines values,
                             rd_lines amplitudes, double *scratch)
{
    const int lines = width > 1 ? RD_LANES : 1;
    /* The first cell's value goes straight to the constant mode, so rounding spreads none of it. */
    double offset[RD_LANES] = {0};
    for (int line = 0; transform->has_mean && line < lines; line++)
        offset[line] = values.at[line];
    rd_complex_lines z = buffer(transform, scratch, 0);
    if (transform->phases)
        gather_cells(transform, width, values, offset, transform->phases, z);
    else
        gather_cells(transform, width, values, offset, NULL, z);
    z = rd_fft_run(&transform->fft, width, z, buffer(transform, scratch, 1));
    for (ptrdiff_t k = 0; k < transform->n_pairs; k++)
        spectrum_to_amplitudes(transform->pairs[k], width, z, amplitudes);
    for (int line = 0; line < lines; line++)
        amplitudes.at[line] += offset[line];
    for (ptrdiff_t k = 0; k < transform->n_unused; k++)
        for (int line = 0; line < lines; line++)
            amplitudes.at[transform->unused[k] * amplitudes.stride + line] = 0;
}

RD_INLINE void inverse_lines(const rd_transform *transform, int width, rd_lines amplitudes,
                             rd_lines values, double *scratch)
{
    rd_complex_lines z = buffer(transform, scratch, 0);
    for (ptrdiff_t k = 0; k < transform->n_pairs; k++)
        amplitudes_to_spectrum(transform->pairs[k], width, amplitudes, z);
    z = rd_fft_run(&transform->fft, width, rd_exchange_parts(z), buffer(transform, scratch, 1));
    if (transform->phases)
        scatter_cells(transform, width, rd_exchange_parts(z), transform->phases, values);
    else
        scatter_cells(transform, width, rd_exchange_parts(z), NULL, values);
}

RD_VECTORISED
static void forward(const rd_transform *transform, rd_lines values, rd_lines amplitudes,
                    double *scratch)
{
    if (transform->is_single)
        forward_lines(transform, 1, values, amplitudes, scratch);
    else
        forward_lines(transform, RD_LINE, values, amplitudes, scratch);
}

RD_VECTORISED
static void inverse(const rd_transform *transform, rd_lines amplitudes, rd_lines values,
                    double *scratch)
{
    if (transform->is_single)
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
