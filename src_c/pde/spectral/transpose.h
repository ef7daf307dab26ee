/* Between RD_LANES rows anywhere in memory, and the same rows side by side as lanes. */
#ifndef RD_PDE_SPECTRAL_TRANSPOSE_H
#define RD_PDE_SPECTRAL_TRANSPOSE_H

#include "transform.h"

#define RD_TILE 4

#ifdef __has_builtin
#if __has_builtin(__builtin_shufflevector)
#define RD_HAS_SHUFFLE
#endif
#endif

/* to[i][j] <- from[j][i] */
RD_INLINE void rd_transpose_tile(double *const to[RD_TILE], double *const from[RD_TILE])
{
#ifdef RD_HAS_SHUFFLE
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    const four a = *(const four *)from[0];
    const four b = *(const four *)from[1];
    const four c = *(const four *)from[2];
    const four d = *(const four *)from[3];
    const four even_ab = __builtin_shufflevector(a, b, 0, 4, 2, 6);
    const four odd_ab = __builtin_shufflevector(a, b, 1, 5, 3, 7);
    const four even_cd = __builtin_shufflevector(c, d, 0, 4, 2, 6);
    const four odd_cd = __builtin_shufflevector(c, d, 1, 5, 3, 7);
    *(four *)to[0] = __builtin_shufflevector(even_ab, even_cd, 0, 1, 4, 5);
    *(four *)to[1] = __builtin_shufflevector(odd_ab, odd_cd, 0, 1, 4, 5);
    *(four *)to[2] = __builtin_shufflevector(even_ab, even_cd, 2, 3, 6, 7);
    *(four *)to[3] = __builtin_shufflevector(odd_ab, odd_cd, 2, 3, 6, 7);
#else
    for (int i = 0; i < RD_TILE; i++)
        for (int j = 0; j < RD_TILE; j++)
            to[i][j] = from[j][i];
#endif
}

/* Copy n doubles from base + starts[lane] to lanes[k * RD_LANES + lane], or back. */
RD_INLINE void rd_transpose(double *base, const ptrdiff_t starts[RD_LANES], double *lanes,
                            ptrdiff_t n, int is_to_lanes)
{
    const ptrdiff_t whole = n / RD_TILE * RD_TILE;
    for (int lane = 0; lane < RD_LANES; lane += RD_TILE) {
        double *const first[] = {base + starts[lane], base + starts[lane + 1],
                                 base + starts[lane + 2], base + starts[lane + 3]};
        for (ptrdiff_t k = 0; k < whole; k += RD_TILE) {
            double *at = lanes + k * RD_LANES + lane;
            double *const rows[] = {first[0] + k, first[1] + k, first[2] + k, first[3] + k};
            double *const points[] = {at, at + RD_LANES, at + 2 * RD_LANES, at + 3 * RD_LANES};
            if (is_to_lanes)
                rd_transpose_tile(points, rows);
            else
                rd_transpose_tile(rows, points);
        }
        for (ptrdiff_t k = whole; k < n; k++)
            for (int row = 0; row < RD_TILE; row++) {
                double *point = lanes + k * RD_LANES + lane + row;
                *(is_to_lanes ? point : first[row] + k) = is_to_lanes ? first[row][k] : *point;
            }
    }
}

#endif
