/* screened(e, a) in a habitat of any shape: a solve with the sparse factors L D Lᵀ of 1 - a²Δ. */
#ifndef RD_PDE_CHOLESKY_H
#define RD_PDE_CHOLESKY_H

#include "system.h"

typedef struct rd_cholesky {
    ptrdiff_t n;
    const int64_t *places; /* of each unknown in a field */
    /* L below its diagonal of ones, by columns. */
    const int64_t *starts;
    const int32_t *rows;
    const double *entries;
    const double *pivots; /* D */
    double *unknowns;
} rd_cholesky;

/* Solve in place, and fill the ghosts. */
void rd_cholesky_solve(const rd_system *system, const rd_cholesky *factors, double *field);

#endif
