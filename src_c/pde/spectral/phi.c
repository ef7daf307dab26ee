/* Scaling and squaring. Z is halved until it is small, φ₃ is summed as a Taylor series, and
 * φₖ = Z φₖ₊₁ + 1/k! gives the others. With W = exp(Z) - 1, each halving is then undone by
 *
 *     W(2Z) = W W + 2W                       φ₁(2Z) = (W φ₁ + 2φ₁)/2
 *     φ₂(2Z) = (W φ₂ + 2φ₂ + φ₁)/4           φ₃(2Z) = (W φ₃ + 2φ₃ + φ₂ + φ₁/2)/8
 *
 * Unlike exp(Z), W keeps the digits of a slow mode that shares a chunk with fast ones. Nothing is
 * divided by Z, so it may be singular or defective. */
#include "phi.h"

#include <string.h>

/* At this norm, the first term that the series leaves out is below the rounding of the sum. */
#define SMALL_NORM 0.5
#define DEGREE 12
#define MOST_HALVINGS 1100 /* enough for any finite norm */

/* As `multiply`, for plain matrices whose size is known to the compiler. They fit in registers. */
RD_INLINE void multiply_small(int n, double *RD_RESTRICT result, const double *a, const double *b,
                              double twice, double scale, double diagonal)
{
    RD_SIMD
    for (ptrdiff_t i = 0; i < RD_CHUNK; i++) {
        RD_UNROLL
        for (ptrdiff_t entry = 0; entry < n * n; entry++) {
            const ptrdiff_t row = entry / n;
            const ptrdiff_t column = entry % n;
            double sum = a[row * n * RD_CHUNK + i] * b[column * RD_CHUNK + i];
            RD_UNROLL
            for (ptrdiff_t k = 1; k < n; k++)
                sum += a[(row * n + k) * RD_CHUNK + i] * b[(k * n + column) * RD_CHUNK + i];
            if (twice)
                sum += twice * b[entry * RD_CHUNK + i];
            result[entry * RD_CHUNK + i] = row == column ? scale * sum + diagonal : scale * sum;
        }
    }
}

/* result <- scale (a b + twice b) + diagonal, in the algebra of a block. */
RD_INLINE void multiply(const rd_block *block, double *RD_RESTRICT result, const double *a,
                        const double *b, double twice, double scale, double diagonal)
{
    const int n = block->size;
    const int swaps = block->n_swaps;
    if (n == 1 && swaps == 1) {
        multiply_small(1, result, a, b, twice, scale, diagonal);
        return;
    }
    if (n == 2 && swaps == 1) {
        multiply_small(2, result, a, b, twice, scale, diagonal);
        return;
    }
    for (int row = 0; row < n; row++)
        for (int column = 0; column < n; column++)
            for (int p = 0; p < swaps; p++) {
                const ptrdiff_t entry = ((row * n + column) * swaps + p) * RD_CHUNK;
                double sum[RD_CHUNK];
                RD_EACH_IN_CHUNK(i)
                sum[i] = twice * b[entry + i];
                for (int k = 0; k < n; k++)
                    for (int q = 0; q < swaps; q++)
                        rd_add_product(sum, a + ((row * n + k) * swaps + q) * RD_CHUNK,
                                       b + ((k * n + column) * swaps + (p ^ q)) * RD_CHUNK,
                                       block->swaps[q]);
                const double constant = row == column && p == 0 ? diagonal : 0;
                RD_EACH_IN_CHUNK(i)
                result[entry + i] = scale * sum[i] + constant;
            }
}

RD_VECTORISED
static void product(const rd_block *block, double *result, const double *a, const double *b,
                    double diagonal)
{
    multiply(block, result, a, b, 0, 1, diagonal);
}

/* *phi <- scale (W *phi + 2 *phi), by way of the spare matrix. */
RD_VECTORISED
static void double_up(const rd_block *block, double **phi, double **spare, const double *w,
                      double scale)
{
    double *result = *spare;
    multiply(block, result, w, *phi, 2, scale, 0);
    *spare = *phi;
    *phi = result;
}

/* z <- hL in one chunk. */
RD_INLINE void fill_linear_part(const rd_column *column, const rd_block *block, ptrdiff_t at,
                                double h, double *z)
{
    double ones[RD_CHUNK];
    RD_EACH_IN_CHUNK(i)
    ones[i] = 1;
    for (ptrdiff_t k = 0; k < rd_matrix_entries(block); k++, z += RD_CHUNK) {
        const rd_terms entry = block->entries[k];
        double sum[RD_CHUNK];
        RD_EACH_IN_CHUNK(i)
        sum[i] = 0;
        for (int term = 0; term < entry.n_terms; term++)
            rd_add_term(sum, h, &entry.terms[term], column, at, ones);
        RD_EACH_IN_CHUNK(i)
        z[i] = sum[i];
    }
}

/* The largest sum of magnitudes in a row. */
RD_INLINE double norm_of(const rd_block *block, const double *z)
{
    double largest[RD_LINE] = {0};
    for (int row = 0; row < block->size; row++) {
        double magnitudes[RD_CHUNK];
        RD_EACH_IN_CHUNK(i)
        magnitudes[i] = 0;
        for (int k = 0; k < block->size * block->n_swaps; k++, z += RD_CHUNK) {
            RD_EACH_IN_CHUNK(i)
            magnitudes[i] += fabs(z[i]);
        }
        for (ptrdiff_t first = 0; first < RD_CHUNK; first += RD_LINE) {
            RD_SIMD
            for (ptrdiff_t lane = 0; lane < RD_LINE; lane++)
                largest[lane] = RD_MAX(largest[lane], magnitudes[first + lane]);
        }
    }
    double norm = 0;
    for (int i = 0; i < RD_LINE; i++)
        norm = RD_MAX(norm, largest[i]);
    return norm;
}

/* Write the functions of the first spare matrix to a place in the column's tables. */
RD_VECTORISED
static void tabulate_chunk(const rd_column *column, const rd_block *block, ptrdiff_t place)
{
    const ptrdiff_t size = rd_matrix_size(block);
    const size_t bytes = (size_t)size * sizeof(double);
    double *z = column->work.matrices;
    double *w = z + size;
    double *phi_1 = z + 2 * size;
    double *phi_2 = z + 3 * size;
    double *phi_3 = z + 4 * size;
    double *spare = z + 5 * size;

    const double norm = norm_of(block, z);
    int halvings = 1;
    double scale = 0.5;
    for (; norm * scale > SMALL_NORM && halvings < MOST_HALVINGS; halvings++)
        scale /= 2;
    for (ptrdiff_t i = 0; i < size; i++)
        z[i] *= scale;

    double factorial = 1;
    for (int k = 2; k <= DEGREE + 3; k++)
        factorial *= k;
    memset(phi_3, 0, bytes);
    for (int k = DEGREE + 3; k >= 3; factorial /= k, k--) { /* Horner's rule */
        double *next = spare;
        product(block, next, z, phi_3, 1 / factorial);
        spare = phi_3;
        phi_3 = next;
    }
    product(block, phi_2, z, phi_3, 0.5);
    product(block, phi_1, z, phi_2, 1);
    product(block, w, z, phi_1, 0);

    for (; halvings > 0; halvings--) {
        if (halvings == 1) {
            memcpy(rd_phi_table(column, block, RD_HALF_PHI_1) + place, phi_1, bytes);
            memcpy(rd_phi_table(column, block, RD_HALF_PHI_2) + place, phi_2, bytes);
        }
        double_up(block, &phi_3, &spare, w, 0.125);
        for (ptrdiff_t i = 0; i < size; i++)
            phi_3[i] += 0.125 * phi_2[i] + 0.0625 * phi_1[i];
        double_up(block, &phi_2, &spare, w, 0.25);
        for (ptrdiff_t i = 0; i < size; i++)
            phi_2[i] += 0.25 * phi_1[i];
        double_up(block, &phi_1, &spare, w, 0.5);
        if (halvings > 1)
            double_up(block, &w, &spare, w, 1);
    }
    memcpy(rd_phi_table(column, block, RD_PHI_1) + place, phi_1, bytes);
    memcpy(rd_phi_table(column, block, RD_PHI_2) + place, phi_2, bytes);
    memcpy(rd_phi_table(column, block, RD_PHI_3) + place, phi_3, bytes);
}

/* An earlier vector of a chunk with the same matrices as this one, or else itself. */
RD_INLINE int first_alike(const rd_block *block, const double *z, int vector)
{
    const ptrdiff_t size = rd_matrix_size(block);
    for (int bit = 1; bit <= vector && block->n_swaps == 1; bit *= 2) {
        const double *own = z + vector * RD_LINE;
        const double *other = z + (vector & ~bit) * RD_LINE;
        ptrdiff_t k = 0;
        while (other != own && k < size && !memcmp(own + k, other + k, RD_LINE * sizeof(double)))
            k += RD_CHUNK;
        if (k == size)
            return vector & ~bit;
    }
    return vector;
}

/* Collect the vectors of hL that differ into chunks, and tabulate those. */
RD_VECTORISED
static void tabulate_block(const rd_column *column, const rd_block *block, double h)
{
    const ptrdiff_t size = rd_matrix_size(block);
    double *collected = column->work.matrices;
    double *z = collected + (RD_SPARE_MATRICES - 1) * size;
    ptrdiff_t place = 0;
    ptrdiff_t filled = 0;
    for (ptrdiff_t at = 0; at < column->modes->column; at += RD_CHUNK) {
        int64_t *places = rd_phi_places(column, block, at);
        fill_linear_part(column, block, at, h, z);
        for (int vector = 0; vector < RD_CHUNK / RD_LINE; vector++) {
            const int alike = first_alike(block, z, vector);
            places[vector] = alike < vector ? places[alike] : place + filled;
            if (alike < vector)
                continue;
            for (ptrdiff_t k = 0; k < size; k += RD_CHUNK)
                memcpy(collected + k + filled, z + k + vector * RD_LINE, RD_LINE * sizeof(double));
            filled = (filled + RD_LINE) % RD_CHUNK;
            if (filled == 0) {
                tabulate_chunk(column, block, place);
                place += size;
            }
        }
    }
    if (filled == 0)
        return;
    for (ptrdiff_t k = 0; k < size; k += RD_CHUNK)
        memset(collected + k + filled, 0, (size_t)(RD_CHUNK - filled) * sizeof(double));
    tabulate_chunk(column, block, place);
}

void rd_phi_tabulate(const rd_column *column, double h)
{
    for (int b = 0; b < column->modes->n_blocks; b++)
        tabulate_block(column, &column->modes->blocks[b], h);
}
