/* The matrix functions φₖ(Z) = Σⱼ Zʲ/(j + k)! of exponential time stepping, for every mode. */
#ifndef RD_PDE_SPECTRAL_PHI_H
#define RD_PDE_SPECTRAL_PHI_H

#include "column.h"

/* The tables of a block: functions of hL/2, and of hL. */
enum { RD_HALF_PHI_1, RD_HALF_PHI_2, RD_PHI_1, RD_PHI_2, RD_PHI_3, RD_PHI_TABLES };

/* The column's part of a table. Vectors of slots that have the same L, as a cosine and its sine do,
 * share their place in it. */
RD_INLINE double *rd_phi_table(const rd_column *column, const rd_block *block, int table)
{
    const rd_modes *modes = column->modes;
    const ptrdiff_t index = table * modes->columns * modes->column + column->offset;
    return block->tables + index * rd_matrix_entries(block);
}

/* The place of each vector of a chunk, which is that of its first entry. */
RD_INLINE int64_t *rd_phi_places(const rd_column *column, const rd_block *block, ptrdiff_t at)
{
    return block->places + (size_t)(column->offset + at) / RD_LINE;
}

/* Fill one column of every block's tables, for a step of h. */
void rd_phi_tabulate(const rd_column *column, double h);

#endif
