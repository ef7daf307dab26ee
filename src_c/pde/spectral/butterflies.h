/* The transforms of a few points, which are held in registers. The passes of fft.c repeat them. */
#ifndef RD_PDE_SPECTRAL_BUTTERFLIES_H
#define RD_PDE_SPECTRAL_BUTTERFLIES_H

#include "platform.h"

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

/* Where a butterfly reads and writes its points, and what it multiplies them by. */
typedef struct {
    const double *x;
    double *y;
    ptrdiff_t x_stride, y_stride, imaginary;
    const double *roots; /* of its radix */
    const double *twiddles;
    int has_twiddles; /* those of a pass's first butterfly are one */

    /* Point j may instead be in the cell of number cells[j * spacing]. */
    int reads_cells, writes_cells;
    const int32_t *cells;
    ptrdiff_t spacing;
    const double *offset; /* taken from each cell that is read */
} butterfly;

RD_INLINE number get(const butterfly *b, int j, ptrdiff_t q)
{
    const double *point = b->x + (b->reads_cells ? b->cells[j * b->spacing] : j) * b->x_stride + q;
    const number value = {point[0], point[b->imaginary]};
    if (b->reads_cells)
        return subtract(value, (number){b->offset[q], b->offset[b->imaginary + q]});
    return value;
}

RD_INLINE void put(const butterfly *b, int k, ptrdiff_t q, number value)
{
    double *point = b->y + (b->writes_cells ? b->cells[k * b->spacing] : k) * b->y_stride + q;
    if (k > 0 && b->has_twiddles)
        value = multiply(value, entry(b->twiddles, k));
    point[0] = value.re;
    point[b->imaginary] = value.im;
}

#define MOST_POINTS 5 /* of the transforms that the others are made of */

/* Results k and l are even + odd and even - odd. */
RD_INLINE void set_pair(number *z, int k, int l, number even, number odd)
{
    z[k] = add(even, odd);
    z[l] = subtract(even, odd);
}

RD_INLINE void transform_3(number *z)
{
    const double sine = 0.86602540378443864676; /* of 120° */
    const number sum = add(z[1], z[2]);
    const number odd = times_minus_i(scale(sine, subtract(z[1], z[2])));
    set_pair(z, 1, 2, subtract(z[0], scale(0.5, sum)), odd);
    z[0] = add(z[0], sum);
}

RD_INLINE void transform_4(number *z)
{
    const number even = subtract(z[0], z[2]);
    const number odd = times_minus_i(subtract(z[1], z[3]));
    set_pair(z, 0, 2, add(z[0], z[2]), add(z[1], z[3]));
    set_pair(z, 1, 3, even, odd);
}

RD_INLINE void transform_5(number *z)
{
    const double half_gap = 0.55901699437494742410; /* (cos 72° - cos 144°)/2 */
    const double sine_1 = 0.95105651629515357212;   /* of 72° */
    const double sine_2 = 0.58778525229247312917;   /* of 144° */
    const number sum_1 = add(z[1], z[4]);
    const number sum_2 = add(z[2], z[3]);
    const number odd_1 = times_minus_i(subtract(z[1], z[4]));
    const number odd_2 = times_minus_i(subtract(z[2], z[3]));
    const number sum = add(sum_1, sum_2);
    const number centre = subtract(z[0], scale(0.25, sum));
    const number gap = scale(half_gap, subtract(sum_1, sum_2));
    z[0] = add(z[0], sum);
    set_pair(z, 1, 4, add(centre, gap), add(scale(sine_1, odd_1), scale(sine_2, odd_2)));
    set_pair(z, 2, 3, subtract(centre, gap), subtract(scale(sine_2, odd_1), scale(sine_1, odd_2)));
}

RD_INLINE void transform_few(int n, number *z)
{
    if (n == 2)
        set_pair(z, 0, 1, z[0], z[1]);
    else if (n == 3)
        transform_3(z);
    else if (n == 4)
        transform_4(z);
    else if (n == 5)
        transform_5(z);
}

/* a exp(-2πi k/n), with less arithmetic at multiples of 45°. */
RD_INLINE number rotated(const butterfly *b, number a, int k, int n)
{
    const double sine = 0.70710678118654752440; /* of 45° */
    if (k == 0)
        return a;
    if (8 * k == n)
        return scale(sine, add(a, times_minus_i(a)));
    if (4 * k == n)
        return times_minus_i(a);
    if (8 * k == 3 * n)
        return scale(sine, subtract(times_minus_i(a), a));
    return multiply(a, entry(b->roots, k));
}

/* Of a transform of r s points with coprime r and s, the result that is k modulo r and l modulo s.
 * The fourth power of each is one modulo the other, since neither exceeds five. */
RD_INLINE int by_remainders(int r, int s, int k, int l)
{
    return (k * s * s * s * s + l * r * r * r * r) % (r * s);
}

/* A butterfly of r s points, as s transforms of r points and then r of s. If r and s are coprime,
 * Good's order of the points needs no rotations between the two. */
RD_INLINE void run_butterfly(const butterfly *b, int r, int s, ptrdiff_t q)
{
    const int n = r * s;
    const int is_coprime = s > 1 && s % r != 0;
    number halfway[MOST_POINTS][MOST_POINTS];
    RD_UNROLL
    for (int i = 0; i < s; i++) {
        number z[MOST_POINTS];
        RD_UNROLL
        for (int j = 0; j < r; j++)
            z[j] = get(b, is_coprime ? (s * j + r * i) % n : s * j + i, q);
        transform_few(r, z);
        RD_UNROLL
        for (int k = 0; k < r; k++)
            halfway[k][i] = is_coprime ? z[k] : rotated(b, z[k], i * k, n);
    }
    RD_UNROLL
    for (int k = 0; k < r; k++) {
        transform_few(s, halfway[k]);
        RD_UNROLL
        for (int l = 0; l < s; l++)
            put(b, is_coprime ? by_remainders(r, s, k, l) : k + r * l, q, halfway[k][l]);
    }
}

/* Outputs k and radix - k of a butterfly of any odd radix, for up to a vector of adjacent points.
 * The two share their sums, since their roots are conjugate. */
RD_INLINE void odd_radix_outputs(const butterfly *b, int radix, int k, ptrdiff_t q, int lanes)
{
    double even_re[RD_LINE], even_im[RD_LINE];
    double odd_re[RD_LINE] = {0}, odd_im[RD_LINE] = {0};
    for (ptrdiff_t lane = 0; lane < lanes; lane++) {
        even_re[lane] = get(b, 0, q + lane).re;
        even_im[lane] = get(b, 0, q + lane).im;
    }
    for (int j = 1, power = 0; 2 * j < radix; j++) {
        power += power + k < radix ? k : k - radix;
        const number root = entry(b->roots, power);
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
    for (ptrdiff_t lane = 0; lane < lanes; lane++) {
        put(b, k, q + lane, (number){even_re[lane] + odd_re[lane], even_im[lane] + odd_im[lane]});
        put(b, k ? radix - k : 0, q + lane,
            (number){even_re[lane] - odd_re[lane], even_im[lane] - odd_im[lane]});
    }
}

#endif
