/* The matrix functions φₖ(Z) = Σⱼ Zʲ/(j + k)! of exponential time stepping, for every mode. */
#ifndef RD_PDE_SPECTRAL_PHI_H
#define RD_PDE_SPECTRAL_PHI_H

#include "column.h"

/* The tables of a block: functions of hL/2, and of hL. */
enum { RD_HALF_PHI_1, RD_HALF_PHI_2, RD_PHI_1, RD_PHI_2, RD_PHI_3, RD_PHI_TABLES };

RD_INLINE double *rd_phi_matrix(const rd_column *column, const rd_block *block, int table,
                                ptrdiff_t at)
{
    const rd_modes *modes = column->modes;
    const ptrdiff_t index = table * modes->columns * modes->column + column->offset + at;
    return block->tables + index / RD_CHUNK * rd_matrix_size(block);
}

/* Fill one column of every block's tables, for a step of h. */
void rd_phi_tabulate(const rd_column *column, double h);

#endif
