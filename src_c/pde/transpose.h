/* The transposition of a tile, which puts rows side by side as the lanes of vectors. */
#ifndef RD_PDE_TRANSPOSE_H
#define RD_PDE_TRANSPOSE_H

#include "platform.h"

#define RD_TILE 4

#ifdef __has_builtin
#if __has_builtin(__builtin_shufflevector)
#define RD_HAS_SHUFFLES
#endif
#endif

/* Where each row of a tile begins. */
typedef struct {
    double *rows[RD_TILE];
} rd_tile;

RD_INLINE rd_tile rd_tile_at(double *first, ptrdiff_t step)
{
    return (rd_tile){{first, first + step, first + 2 * step, first + 3 * step}};
}

RD_INLINE void rd_transpose(rd_tile to, rd_tile from)
{
#ifdef RD_HAS_SHUFFLES
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    const four a = *(const four *)from.rows[0];
    const four b = *(const four *)from.rows[1];
    const four c = *(const four *)from.rows[2];
    const four d = *(const four *)from.rows[3];
    const four even_ab = __builtin_shufflevector(a, b, 0, 4, 2, 6);
    const four odd_ab = __builtin_shufflevector(a, b, 1, 5, 3, 7);
    const four even_cd = __builtin_shufflevector(c, d, 0, 4, 2, 6);
    const four odd_cd = __builtin_shufflevector(c, d, 1, 5, 3, 7);
    *(four *)to.rows[0] = __builtin_shufflevector(even_ab, even_cd, 0, 1, 4, 5);
    *(four *)to.rows[1] = __builtin_shufflevector(odd_ab, odd_cd, 0, 1, 4, 5);
    *(four *)to.rows[2] = __builtin_shufflevector(even_ab, even_cd, 2, 3, 6, 7);
    *(four *)to.rows[3] = __builtin_shufflevector(odd_ab, odd_cd, 2, 3, 6, 7);
#else
    for (int r = 0; r < RD_TILE; r++)
        for (int c = 0; c < RD_TILE; c++)
            to.rows[c][r] = from.rows[r][c];
#endif
}

#endif
