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

typedef struct {
    double re, im;
} number;

RD_INLINE number add(number a, number b) { return (number){a.re + b.re, a.im + b.im}; }
RD_INLINE number subtract(number a, number b) { return (number){a.re - b.re, a.im - b.im}; }
RD_INLINE number scale(double s, number a) { return (number){s * a.re, s * a.im}; }
RD_INLINE number times_minus_i(number a) { return (number){a.im, -a.re}; }

RD_INLINE number multiply(number a, number b)
{
    return (number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

RD_INLINE number entry(const double *table, ptrdiff_t k)
{
    return (number){table[2 * k], table[2 * k + 1]};
}

/* Where a pass reads and writes the points of one butterfly, and what it multiplies them by. */
typedef struct {
    const double *x;
    double *y;
    ptrdiff_t x_stride, y_stride, imaginary;
    const double *twiddles;
    int has_twiddles; /* those of a pass's first butterfly are one */
} butterfly;

RD_INLINE number get(const butterfly *b, int j, ptrdiff_t q)
{
    const double *point = b->x + j * b->x_stride + q;
    return (number){point[0], point[b->imaginary]};
}

RD_INLINE void put(const butterfly *b, int k, ptrdiff_t q, number value)
{
    double *point = b->y + k * b->y_stride + q;
    if (k > 0 && b->has_twiddles)
        value = multiply(value, entry(b->twiddles, k));
    point[0] = value.re;
    point[b->imaginary] = value.im;
}

/* Outputs k and l are even + odd and even - odd. */
RD_INLINE void put_pair(const butterfly *b, int k, int l, ptrdiff_t q, number even, number odd)
{
    put(b, k, q, add(even, odd));
    put(b, l, q, subtract(even, odd));
}

/* The transform of four numbers, to every `step`-th output from `first`. */
RD_INLINE void put_four(const butterfly *b, int first, int step, ptrdiff_t q, number x0, number x1,
                        number x2, number x3)
{
    put_pair(b, first, first + 2 * step, q, add(x0, x2), add(x1, x3));
    put_pair(b, first + step, first + 3 * step, q, subtract(x0, x2),
             times_minus_i(subtract(x1, x3)));
}

RD_INLINE void radix_3(const butterfly *b, ptrdiff_t q)
{
    const double sine = 0.86602540378443864676; /* of 120° */
    const number x0 = get(b, 0, q);
    const number sum = add(get(b, 1, q), get(b, 2, q));
    const number difference = subtract(get(b, 1, q), get(b, 2, q));
    put(b, 0, q, add(x0, sum));
    put_pair(b, 1, 2, q, subtract(x0, scale(0.5, sum)), times_minus_i(scale(sine, difference)));
}

RD_INLINE void radix_5(const butterfly *b, ptrdiff_t q)
{
    const double half_gap = 0.55901699437494742410; /* (cos 72° - cos 144°)/2 */
    const double sine_1 = 0.95105651629515357212;   /* of 72° */
    const double sine_2 = 0.58778525229247312917;   /* of 144° */
    const number x0 = get(b, 0, q);
    const number sum_1 = add(get(b, 1, q), get(b, 4, q));
    const number sum_2 = add(get(b, 2, q), get(b, 3, q));
    const number odd_1 = times_minus_i(subtract(get(b, 1, q), get(b, 4, q)));
    const number odd_2 = times_minus_i(subtract(get(b, 2, q), get(b, 3, q)));
    const number sum = add(sum_1, sum_2);
    const number centre = subtract(x0, scale(0.25, sum));
    const number gap = scale(half_gap, subtract(sum_1, sum_2));
    put(b, 0, q, add(x0, sum));
    put_pair(b, 1, 4, q, add(centre, gap), add(scale(sine_1, odd_1), scale(sine_2, odd_2)));
    put_pair(b, 2, 3, q, subtract(centre, gap),
             subtract(scale(sine_2, odd_1), scale(sine_1, odd_2)));
}

RD_INLINE void radix_8(const butterfly *b, ptrdiff_t q)
{
    const double sine = 0.70710678118654752440; /* of 45° */
    const number x0 = get(b, 0, q), x4 = get(b, 4, q);
    const number x1 = get(b, 1, q), x5 = get(b, 5, q);
    const number x2 = get(b, 2, q), x6 = get(b, 6, q);
    const number x3 = get(b, 3, q), x7 = get(b, 7, q);
    const number d0 = subtract(x0, x4);
    const number d1 = subtract(x1, x5);
    const number d2 = subtract(x2, x6);
    const number d3 = subtract(x3, x7);
    put_four(b, 0, 2, q, add(x0, x4), add(x1, x5), add(x2, x6), add(x3, x7));
    put_four(b, 1, 2, q, d0, scale(sine, add(d1, times_minus_i(d1))), times_minus_i(d2),
             scale(sine, subtract(times_minus_i(d3), d3)));
}

RD_INLINE void run_butterfly(const butterfly *b, int radix, ptrdiff_t q)
{
    if (radix == 2)
        put_pair(b, 0, 1, q, get(b, 0, q), get(b, 1, q));
    else if (radix == 3)
        radix_3(b, q);
    else if (radix == 4)
        put_four(b, 0, 1, q, get(b, 0, q), get(b, 1, q), get(b, 2, q), get(b, 3, q));
    else if (radix == 5)
        radix_5(b, q);
    else
        radix_8(b, q);
}

/* Outputs k and radix - k of a butterfly of any odd radix, for up to a vector of adjacent points.
 * The two share their sums, since their roots are conjugate. */
RD_INLINE void odd_radix_outputs(const butterfly *b, int radix, const double *roots, int k,
                                 ptrdiff_t q, int lanes)
{
    double even_re[RD_LINE], even_im[RD_LINE];
    double odd_re[RD_LINE] = {0}, odd_im[RD_LINE] = {0};
    for (ptrdiff_t lane = 0; lane < lanes; lane++) {
        even_re[lane] = get(b, 0, q + lane).re;
        even_im[lane] = get(b, 0, q + lane).im;
    }
    for (int j = 1, power = 0; 2 * j < radix; j++) {
        power += power + k < radix ? k : k - radix;
        const number root = entry(roots, power);
        RD_SIMD
        for (ptrdiff_t lane = 0; lane < lanes; lane++) {
            const number low = get(b, j, q + lane);
            const number high = get(b, radix - j, q + lane);
            even_re[lane] += root.re * (low.re + high.re);
            even_im[lane] += root.re * (low.im + high.im);
            odd_re[lane] -= root.im * (low.im - high.im);
            odd_im[lane] += root.im * (low.re - high.re);
        }
    }
    RD_SIMD
    for (ptrdiff_t lane = 0; lane < lanes; lane++)
        put_pair(b, k, k ? radix - k : 0, q + lane, (number){even_re[lane], even_im[lane]},
                 (number){odd_re[lane], odd_im[lane]});
}

/* An `rd_fft_pass`, with its data. */
typedef struct {
    const rd_fft *fft;
    const double *x;
    double *y;
    int radix;
    ptrdiff_t m, count;
    const double *factors;
} pass;

#define ANY_RADIX 0

RD_INLINE void run_lanes(const pass *now, const butterfly *b, int radix, ptrdiff_t q, int lanes)
{
    if (radix == ANY_RADIX) {
        for (int k = 0; 2 * k < now->radix; k++)
            odd_radix_outputs(b, now->radix, now->factors, k, q, lanes);
        return;
    }
    RD_SIMD
    for (ptrdiff_t lane = 0; lane < lanes; lane++)
        run_butterfly(b, radix, q + lane);
}

/* Butterfly p of every transform. */
RD_INLINE void run_butterflies(const pass *now, int width, int radix, ptrdiff_t p, int has_twiddles)
{
    const ptrdiff_t run = rd_fft_point(width, now->count);
    const ptrdiff_t points = radix == ANY_RADIX ? now->radix : radix;
    const butterfly b = {.x = now->x + p * run,
                         .y = now->y + points * p * run,
                         .x_stride = now->m * run,
                         .y_stride = run,
                         .imaginary = rd_fft_imaginary(now->fft, width),
                         .twiddles = now->factors + 2 * points * (p + 1),
                         .has_twiddles = has_twiddles};
    const ptrdiff_t vector = width > 1 ? rd_fft_point(width, 1) : RD_LINE;
    ptrdiff_t q = 0;
    for (; q + vector <= run; q += vector)
        run_lanes(now, &b, radix, q, RD_LINE);
    for (; width == 1 && q < run; q++)
        run_lanes(now, &b, radix, q, 1);
}

RD_INLINE void run_pass_of(const pass *now, int width, int radix)
{
    run_butterflies(now, width, radix, 0, 0);
    for (ptrdiff_t p = 1; p < now->m; p++)
        run_butterflies(now, width, radix, p, 1);
}

/* Each has a function of its own, so that the registers go to its loop alone. */
#define PASS(name, radix, points)                                                                  \
    RD_VECTORISED                                                                                  \
    static void name(const rd_fft *fft, const rd_fft_pass *given, const double *x, double *y)      \
    {                                                                                              \
        const pass now = {fft, x, y, points, given->m, given->count, fft->factors + given->first}; \
        if (fft->width == 1)                                                                       \
            run_pass_of(&now, 1, radix);                                                           \
        else                                                                                       \
            run_pass_of(&now, RD_LINE, radix);                                                     \
    }
PASS(pass_of_2, 2, 2)
PASS(pass_of_3, 3, 3)
PASS(pass_of_4, 4, 4)
PASS(pass_of_5, 5, 5)
PASS(pass_of_8, 8, 8)
PASS(pass_of_any, ANY_RADIX, (int)given->radix)

static double *run_passes(const rd_fft *fft, double *z, double *spare)
{
    for (const rd_fft_pass *now = fft->passes; now < fft->passes + fft->n_passes; now++) {
        if (now->radix == 8)
            pass_of_8(fft, now, z, spare);
        else if (now->radix == 4)
            pass_of_4(fft, now, z, spare);
        else if (now->radix == 2)
            pass_of_2(fft, now, z, spare);
        else if (now->radix == 3)
            pass_of_3(fft, now, z, spare);
        else if (now->radix == 5)
            pass_of_5(fft, now, z, spare);
        else
            pass_of_any(fft, now, z, spare);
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
    double *spectrum = run_passes(fft, spare, z);
    multiply_add(fft, spectrum, spectrum, 0, fft->size, fft->chirp_spectrum, none);
    /* The inverse transform is the transform, read backwards. */
    const double *reversed = run_passes(fft, spectrum, spectrum == z ? spare : z);
    double *result = reversed == z ? spare : z;
    multiply_add(fft, result, reversed, 1, fft->n, fft->chirp, first);
    return result;
}

double *rd_fft_run(const rd_fft *fft, double *z, double *spare)
{
    return fft->chirp ? convolve(fft, z, spare) : run_passes(fft, z, spare);
}
