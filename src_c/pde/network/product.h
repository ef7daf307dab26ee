/* The product of a matrix with a field: laplace(e) and dot(A, e) on a network, which is held as one
 * row of cells. */
#ifndef RD_PDE_NETWORK_PRODUCT_H
#define RD_PDE_NETWORK_PRODUCT_H

#include "pde/system.h"

#define RD_SPARSE_SLICE 8 /* rows */

/* Every sum is taken in a fixed order, so the bits depend on neither vectors nor threads.
 *
 * A dense matrix is read where it lies, row by row. A sparse one is in slices of rows that are
 * summed side by side. Each is stored column by column, with its rows sorted by length and padded
 * to the longest. */
typedef struct rd_product {
    const double *weights;
    /* Sum w (e[j] - e[i]), for a matrix whose rows add up to zero. A uniform field then gives
     * exactly zero, and fast exchange between nearly equal nodes is not lost in rounding. */
    int in_differences;
    double *result; /* the field that kernels read */

    /* Only for a sparse matrix. */
    const int64_t *starts;  /* of each slice among the weights, and the end of the last */
    const int32_t *rows;    /* of each slice; past the last node they hold the number of nodes */
    const int32_t *columns; /* of each weight */

    /* Two terms in a row with one matrix share a pass over it, which the second one makes. */
    double *operands;     /* of both, interleaved if the matrix is sparse; else NULL */
    double *first_result; /* for the second; else NULL */
} rd_product;

/* result <- matrix times field. */
void rd_product_apply(const rd_system *system, const rd_product *matrix, const double *field,
                      double *result);

/* Bring a nonlocal term up to date, given its operand. */
void rd_product_update(const rd_system *system, const rd_product *matrix, const double *field);

#endif
