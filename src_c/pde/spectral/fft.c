/* Stockham's self-sorting form of the transform, by decimation in frequency. A pass of radix r
 * turns each transform of length n = r m into r of length m:
 *
 *     y[r p + k] = exp(-2πi pk/n) Σⱼ x[p + j m] exp(-2πi jk/r)
 *
 * The transforms that a pass works on lie side by side, as do the lines, so the inner loop runs over
 * adjacent doubles with one twiddle factor, and needs no shuffle.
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
    rd_complex_lines x, y;
    ptrdiff_t x_stride, y_stride;
    const number *twiddles; /* NULL if all are one */
} butterfly;

RD_INLINE number get(const butterfly *b, int j, ptrdiff_t q)
{
    return (number){b->x.re[j * b->x_stride + q], b->x.im[j * b->x_stride + q]};
}

RD_INLINE void put(const butterfly *b, int k, ptrdiff_t q, number value)
{
    if (k > 0 && b->twiddles)
        value = multiply(value, b->twiddles[k]);
    b->y.re[k * b->y_stride + q] = value.re;
    b->y.im[k * b->y_stride + q] = value.im;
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

RD_INLINE void run_butterflies(const butterfly *b, int radix)
{
    ptrdiff_t q = 0;
    for (; q + RD_LINE <= b->y_stride; q += RD_LINE) {
        RD_SIMD
        for (int lane = 0; lane < RD_LINE; lane++)
            run_butterfly(b, radix, q + lane);
    }
    for (; q < b->y_stride; q++)
        run_butterfly(b, radix, q);
}

/* One pass: `count` transforms of each line, and of length radix * m. */
typedef struct {
    const rd_fft *fft;
    rd_complex_lines x, y;
    ptrdiff_t m, count, width;
} pass;

RD_INLINE butterfly butterfly_at(const pass *now, int radix, ptrdiff_t p, const number *twiddles)
{
    const ptrdiff_t run = now->count * now->width;
    const rd_complex_lines x = {now->x.re + p * run, now->x.im + p * run};
    const rd_complex_lines y = {now->y.re + radix * p * run, now->y.im + radix * p * run};
    return (butterfly){x, y, now->m * run, run, twiddles};
}

RD_INLINE void small_radix_pass(const pass *now, int radix)
{
    const butterfly first = butterfly_at(now, radix, 0, NULL);
    run_butterflies(&first, radix);
    for (ptrdiff_t p = 1; p < now->m; p++) {
        number twiddles[8];
        RD_UNROLL
        for (int k = 1; k < radix; k++)
            twiddles[k] = entry(now->fft->roots, k * p * now->count);
        const butterfly later = butterfly_at(now, radix, p, twiddles);
        run_butterflies(&later, radix);
    }
}

/* Outputs k and radix - k of a butterfly of any odd radix, for up to a vector of adjacent points.
 * The two share their sums, since their roots are conjugate. */
RD_INLINE void odd_radix_outputs(const butterfly *b, int radix, const number *roots, int k,
                                 ptrdiff_t q, int lanes)
{
    double even_re[RD_LINE], even_im[RD_LINE];
    double odd_re[RD_LINE] = {0}, odd_im[RD_LINE] = {0};
    for (int lane = 0; lane < lanes; lane++) {
        even_re[lane] = b->x.re[q + lane];
        even_im[lane] = b->x.im[q + lane];
    }
    for (int j = 1, power = 0; 2 * j < radix; j++) {
        power += power + k < radix ? k : k - radix;
        RD_SIMD
        for (int lane = 0; lane < lanes; lane++) {
            const number low = get(b, j, q + lane);
            const number high = get(b, radix - j, q + lane);
            even_re[lane] += roots[power].re * (low.re + high.re);
            even_im[lane] += roots[power].re * (low.im + high.im);
            odd_re[lane] -= roots[power].im * (low.im - high.im);
            odd_im[lane] += roots[power].im * (low.re - high.re);
        }
    }
    RD_SIMD
    for (int lane = 0; lane < lanes; lane++)
        put_pair(b, k, k ? radix - k : 0, q + lane, (number){even_re[lane], even_im[lane]},
                 (number){odd_re[lane], odd_im[lane]});
}

RD_VECTORISED
static void odd_radix_pass(const pass *now, int radix)
{
    number roots[RD_LARGEST_RADIX];
    number twiddles[RD_LARGEST_RADIX];
    for (int k = 0; k < radix; k++)
        roots[k] = entry(now->fft->roots, k * now->m * now->count);
    for (ptrdiff_t p = 0; p < now->m; p++) {
        for (int k = 0; k < radix; k++)
            twiddles[k] = entry(now->fft->roots, k * p * now->count);
        const butterfly b = butterfly_at(now, radix, p, twiddles);
        for (int k = 0; 2 * k < radix; k++) {
            ptrdiff_t q = 0;
            for (; q + RD_LINE <= b.y_stride; q += RD_LINE)
                odd_radix_outputs(&b, radix, roots, k, q, RD_LINE);
            for (; q < b.y_stride; q++)
                odd_radix_outputs(&b, radix, roots, k, q, 1);
        }
    }
}

RD_VECTORISED
static rd_complex_lines run_passes(const rd_fft *fft, ptrdiff_t width, rd_complex_lines z,
                                   rd_complex_lines spare)
{
    pass now = {fft, z, spare, fft->size, 1, width};
    for (int k = 0; k < fft->n_radices; k++) {
        const int radix = fft->radices[k];
        now.m = (int32_t)now.m / radix;
        if (radix == 8)
            small_radix_pass(&now, 8);
        else if (radix == 4)
            small_radix_pass(&now, 4);
        else if (radix == 2)
            small_radix_pass(&now, 2);
        else if (radix == 3)
            small_radix_pass(&now, 3);
        else if (radix == 5)
            small_radix_pass(&now, 5);
        else
            odd_radix_pass(&now, radix);
        now = (pass){fft, now.y, now.x, now.m, now.count * radix, width};
    }
    return now.x;
}

/* zₖ <- zₖ factorₖ + offset for the first n points. The offset has a number for each line. */
RD_VECTORISED
static void multiply_add(rd_complex_lines z, ptrdiff_t n, ptrdiff_t width, const double *factors,
                         const number *offset)
{
    for (ptrdiff_t k = 0; k < n; k++) {
        const number factor = entry(factors, k);
        RD_SIMD
        for (ptrdiff_t line = 0; line < width; line++) {
            const ptrdiff_t at = k * width + line;
            const number value = add(multiply((number){z.re[at], z.im[at]}, factor), offset[line]);
            z.re[at] = value.re;
            z.im[at] = value.im;
        }
    }
}

static rd_complex_lines convolve(const rd_fft *fft, ptrdiff_t width, rd_complex_lines z,
                                 rd_complex_lines spare)
{
    /* Point 0 adds the same to every result. Kept apart, it does so to the bit. */
    const number none[RD_LINE] = {{0, 0}};
    number first[RD_LINE];
    for (ptrdiff_t line = 0; line < width; line++) {
        first[line] = (number){z.re[line], z.im[line]};
        z.re[line] = 0;
        z.im[line] = 0;
    }
    multiply_add(z, fft->n, width, fft->chirp, none);
    const size_t padding = (size_t)((fft->size - fft->n) * width) * sizeof(double);
    memset(z.re + fft->n * width, 0, padding);
    memset(z.im + fft->n * width, 0, padding);
    const rd_complex_lines spectrum = run_passes(fft, width, z, spare);
    multiply_add(spectrum, fft->size, width, fft->chirp_spectrum, none);
    const rd_complex_lines other = spectrum.re == z.re ? spare : z;
    const rd_complex_lines result =
        rd_exchange_parts(run_passes(fft, width, rd_exchange_parts(spectrum), other));
    multiply_add(result, fft->n, width, fft->chirp, first);
    return result;
}

rd_complex_lines rd_fft_run(const rd_fft *fft, ptrdiff_t width, rd_complex_lines z,
                            rd_complex_lines spare)
{
    return fft->chirp ? convolve(fft, width, z, spare) : run_passes(fft, width, z, spare);
}
