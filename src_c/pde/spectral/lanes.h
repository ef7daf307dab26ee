/* Rows of a grid, to and from the lanes in which they are transformed side by side. */
#ifndef RD_PDE_SPECTRAL_LANES_H
#define RD_PDE_SPECTRAL_LANES_H

#include "../transpose.h"
#include "transform.h"

/* Copy n doubles from base + starts[lane] to lanes[k * RD_LANES + lane], or back. */
RD_INLINE void rd_exchange(double *base, const ptrdiff_t starts[RD_LANES], double *lanes,
                           ptrdiff_t n, int is_to_lanes)
{
    const ptrdiff_t whole = n / RD_TILE * RD_TILE;
    for (ptrdiff_t lane = 0; lane < RD_LANES; lane += RD_TILE) {
        double *const first[] = {base + starts[lane], base + starts[lane + 1],
                                 base + starts[lane + 2], base + starts[lane + 3]};
        for (ptrdiff_t k = 0; k < whole; k += RD_TILE) {
            const rd_tile rows = {{first[0] + k, first[1] + k, first[2] + k, first[3] + k}};
            const rd_tile points = rd_tile_at(lanes + k * RD_LANES + lane, RD_LANES);
            rd_transpose(is_to_lanes ? points : rows, is_to_lanes ? rows : points);
        }
        for (ptrdiff_t k = whole; k < n; k++)
            for (int row = 0; row < RD_TILE; row++) {
                double *point = lanes + k * RD_LANES + lane + row;
                if (is_to_lanes)
                    *point = first[row][k];
                else
                    first[row][k] = *point;
            }
    }
}

#endif
