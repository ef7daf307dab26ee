/* The product of a matrix with a field: laplace(e) and dot(A, e) on a network, which is held as one
 * row of cells. */
#ifndef RD_PDE_NETWORK_PRODUCT_H
#define RD_PDE_NETWORK_PRODUCT_H

#include "pde/system.h"

/* The rows in a slice. */
#define RD_SPARSE_SLICE 8
#define RD_DENSE_SLICE 32

/* A matrix in slices of rows, each stored column by column. The rows of a slice are summed side by
 * side, each in the order of its columns, so the bits depend on neither vectors nor threads.
 *
 * A sparse matrix has its rows sorted by length, and padded to the longest of their slice. */
typedef struct rd_product {
    const double *weights;
    /* Sum w (e[j] - e[i]), for a matrix whose rows add up to zero. A uniform field then gives
     * exactly zero, and fast exchange between nearly equal nodes is not lost in rounding. */
    int in_differences;
    /* NULL for a dense matrix. */
    const int64_t *starts;  /* of each slice among the weights, and the end of the last */
    const int32_t *rows;    /* of each slice; past the last node they hold the number of nodes */
    const int32_t *columns; /* of each weight */
    double *result;         /* the field that kernels read */
} rd_product;

/* result <- matrix times field. */
void rd_product_apply(const rd_system *system, const rd_product *matrix, const double *field,
                      double *result);

#endif
