/* Stockham's self-sorting form of the transform, by decimation in frequency. A pass of radix r
 * turns each transform of length n = r m into r of length m:
 *
 *     y[r p + k] = exp(-2πi pk/n) Σⱼ x[p + j m] exp(-2πi jk/r)
 *
 * The transforms that a pass works on lie side by side, as do the lines, so the inner loop runs
 * over adjacent doubles with one twiddle factor, and needs no shuffle.
 *
 * A length with a large prime factor goes by Bluestein's identity 2jk = j² + k² - (k - j)², which
 * makes the transform a convolution of any convenient length. */
#include "fft.h"

#include <string.h>

#include "butterflies.h"

/* An `rd_fft_pass`, with its data. The cells may take the place of x or of y. */
typedef struct {
    const rd_fft *fft;
    const rd_fft_pass *given;
    const double *x;
    double *y;
    const rd_fft_cells *cells;
} pass;

/* Below, a butterfly has r s points; or with this for r, any odd number. */
#define ANY_RADIX 0

RD_INLINE void run_lanes(const pass *now, const butterfly *b, int r, int s, ptrdiff_t q, int lanes)
{
    if (r == ANY_RADIX) {
        for (int k = 0; 2 * k < now->given->radix; k++)
            odd_radix_outputs(b, (int)now->given->radix, k, q, lanes);
        return;
    }
    RD_SIMD
    for (ptrdiff_t lane = 0; lane < lanes; lane++)
        run_butterfly(b, r, s, q + lane);
}

/* Butterfly p of the first transform. */
RD_INLINE butterfly butterfly_at(const pass *now, int width, ptrdiff_t p, int has_twiddles)
{
    const rd_fft_pass *given = now->given;
    const ptrdiff_t run = rd_fft_point(width, given->count);
    const double *roots = now->fft->factors + given->first;
    return (butterfly){.x = now->x + p * run,
                       .y = now->y + given->radix * p * run,
                       .x_stride = given->m * run,
                       .y_stride = run,
                       .imaginary = rd_fft_imaginary(now->fft, width),
                       .roots = roots,
                       .twiddles = roots + 2 * given->radix * (p + 1),
                       .has_twiddles = has_twiddles};
}

/* Butterfly p of every transform. */
RD_INLINE void run_butterflies(const pass *now, int width, int r, int s, ptrdiff_t p,
                               int has_twiddles)
{
    const butterfly b = butterfly_at(now, width, p, has_twiddles);
    const ptrdiff_t run = b.y_stride;
    const ptrdiff_t vector = width > 1 ? rd_fft_point(width, 1) : RD_LINE;
    ptrdiff_t q = 0;
    for (; q + vector <= run; q += vector)
        run_lanes(now, &b, r, s, q, RD_LINE);
    for (; width == 1 && q < run; q++)
        run_lanes(now, &b, r, s, q, 1);
}

RD_INLINE void run_pass_of(const pass *now, int width, int r, int s)
{
    run_butterflies(now, width, r, s, 0, 0);
    for (ptrdiff_t p = 1; p < now->given->m; p++)
        run_butterflies(now, width, r, s, p, 1);
}

/* Butterfly p of a first pass, which has one transform. */
RD_INLINE void read_cells(const pass *now, int r, int s, ptrdiff_t p, int has_twiddles)
{
    butterfly b = butterfly_at(now, RD_LINE, p, has_twiddles);
    b.x = now->cells->at;
    b.x_stride = now->cells->stride;
    b.y_stride = rd_fft_point(RD_LINE, 1);
    b.reads_cells = 1;
    b.cells = now->cells->order + p;
    b.spacing = now->given->m;
    b.offset = now->cells->offset;
    run_lanes(now, &b, r, s, 0, RD_LINE);
}

/* The one butterfly of transform k in a last pass. */
RD_INLINE void write_cells(const pass *now, int r, int s, ptrdiff_t k)
{
    butterfly b = butterfly_at(now, RD_LINE, 0, 0);
    b.x += rd_fft_point(RD_LINE, k);
    b.y = now->cells->at;
    b.y_stride = now->cells->stride;
    b.writes_cells = 1;
    b.cells = now->cells->order + k;
    b.spacing = now->given->count;
    run_lanes(now, &b, r, s, 0, RD_LINE);
}

enum { BETWEEN_SCRATCH, FROM_CELLS, TO_CELLS };

RD_INLINE void run_pass(const pass *now, int route, int r, int s)
{
    if (route == FROM_CELLS) {
        read_cells(now, r, s, 0, 0);
        for (ptrdiff_t p = 1; p < now->given->m; p++)
            read_cells(now, r, s, p, 1);
    } else if (route == TO_CELLS) {
        for (ptrdiff_t k = 0; k < now->given->count; k++)
            write_cells(now, r, s, k);
    } else if (now->fft->width > 1 || !(r * s <= 5 || r * s == 8)) {
        run_pass_of(now, RD_LINE, r, s);
    } else {
        run_pass_of(now, 1, r, s);
    }
}

/* The radices with butterflies of their own, and their two factors. One line alone takes only the
 * small ones. rdcore/_pde/spectral/transforms.py chooses among them. */
#define SMALL_RADICES(DO) DO(2, 2, 1) DO(3, 3, 1) DO(4, 4, 1) DO(5, 5, 1) DO(8, 2, 4)
#define EACH_RADIX(DO) SMALL_RADICES(DO) DO(6, 2, 3) DO(9, 3, 3) DO(10, 2, 5) DO(12, 3, 4)

/* Each has a function of its own, so that the registers go to its loop alone. */
#define DEFINE_PASS(radix, r, s)                                                                   \
    RD_VECTORISED                                                                                  \
    static void pass_of_##radix(const pass *given, int route)                                      \
    {                                                                                              \
        const pass now = *given;                                                                   \
        run_pass(&now, route, r, s);                                                               \
    }
EACH_RADIX(DEFINE_PASS)
DEFINE_PASS(any, ANY_RADIX, 1)

#define CALL_PASS(radix, r, s)                                                                     \
    case radix:                                                                                    \
        pass_of_##radix(&now, route);                                                              \
        break;

/* The first pass reads the cells `from` in place of z, and the last writes those `to`, if given. */
static double *run_passes(const rd_fft *fft, double *z, double *spare, const rd_fft_cells *from,
                          const rd_fft_cells *to)
{
    for (int k = 0; k < fft->n_passes; k++) {
        const pass now = {fft, &fft->passes[k], z, spare, from ? from : to};
        int route = from && k == 0 ? FROM_CELLS : BETWEEN_SCRATCH;
        if (to && k == fft->n_passes - 1)
            route = TO_CELLS;
        switch (now.given->radix) {
            EACH_RADIX(CALL_PASS)
        default:
            pass_of_any(&now, route);
        }
        double *result = spare;
        spare = z;
        z = result;
    }
    return z;
}

/* to[k] <- from[k] factor[k] + offset for the first n points, or with from[-k] if it is reversed.
 * The offset has a number for each line. */
RD_VECTORISED
static void multiply_add(const rd_fft *fft, double *to, const double *from, int is_reversed,
                         ptrdiff_t n, const double *factors, const number *offset)
{
    const int width = fft->width;
    const ptrdiff_t imaginary = rd_fft_imaginary(fft, width);
    for (ptrdiff_t k = 0; k < n; k++) {
        const number factor = entry(factors, k);
        const double *x = from + rd_fft_point(width, is_reversed && k ? fft->size - k : k);
        double *y = to + rd_fft_point(width, k);
        RD_SIMD
        for (int line = 0; line < width; line++) {
            const number product = multiply((number){x[line], x[imaginary + line]}, factor);
            y[line] = product.re + offset[line].re;
            y[imaginary + line] = product.im + offset[line].im;
        }
    }
}

static double *convolve(const rd_fft *fft, double *z, double *spare)
{
    /* Point 0 adds the same to every result. Kept apart, it does so to the bit. */
    const ptrdiff_t imaginary = rd_fft_imaginary(fft, fft->width);
    const number none[RD_LINE] = {{0, 0}};
    number first[RD_LINE];
    for (int line = 0; line < fft->width; line++) {
        first[line] = (number){z[line], z[imaginary + line]};
        z[line] = 0;
        z[imaginary + line] = 0;
    }
    memset(spare, 0, (size_t)rd_fft_doubles(fft) * sizeof(double));
    multiply_add(fft, spare, z, 0, fft->n, fft->chirp, none);
    double *spectrum = run_passes(fft, spare, z, NULL, NULL);
    multiply_add(fft, spectrum, spectrum, 0, fft->size, fft->chirp_spectrum, none);
    /* The inverse transform is the transform, read backwards. */
    const double *reversed = run_passes(fft, spectrum, spectrum == z ? spare : z, NULL, NULL);
    double *result = reversed == z ? spare : z;
    multiply_add(fft, result, reversed, 1, fft->n, fft->chirp, first);
    return result;
}

double *rd_fft_run(const rd_fft *fft, double *z, double *spare)
{
    return fft->chirp ? convolve(fft, z, spare) : run_passes(fft, z, spare, NULL, NULL);
}

double *rd_fft_from_cells(const rd_fft *fft, const rd_fft_cells *cells, double *z, double *spare)
{
    return run_passes(fft, z, spare, cells, NULL);
}

void rd_fft_to_cells(const rd_fft *fft, double *z, double *spare, const rd_fft_cells *cells)
{
    run_passes(fft, z, spare, NULL, cells);
}
