/* Gaussian elimination row by row, without pivoting, within a fixed pattern. Whatever would fall
 * outside the pattern is dropped, which makes it the incomplete factorisation ILU.
 * rdcore/_base/ordering.py finds the order and the pattern. */
#ifndef RD_SPARSE_LU_H
#define RD_SPARSE_LU_H

#include "platform.h"

/* The pattern of the factors L and U, in compressed rows with rising columns. */
typedef struct {
    ptrdiff_t size;
    const int64_t *places;            /* of each unknown, in the vector that is solved for */
    const int64_t *starts, *diagonal; /* of each row, among the values */
    const int32_t *columns;
} rd_lu_pattern;

/* Replace a matrix by its factors, with the reciprocals of the pivots on the diagonal. `row` is
 * scratch of `size` doubles. */
void rd_lu_factor(const rd_lu_pattern *pattern, double *values, double *row);

/* x <- (LU)⁻¹ x, with the same scratch. */
void rd_lu_solve(const rd_lu_pattern *pattern, const double *values, double *x, double *row);

#endif
