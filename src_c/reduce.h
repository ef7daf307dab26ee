/* Sums and extremes over a grid, with the same bits at any thread count. */
#ifndef RD_REDUCE_H
#define RD_REDUCE_H

#include "system.h"

/* The largest bit patterns seen, read as signed and as unsigned integers: those of the most
 * positive and the most negative double, with NaN beyond infinity. Starts as zeros. */
typedef struct {
    int64_t positive;
    uint64_t negative;
} rd_extremes;

void rd_extremes_scan(rd_extremes *extremes, const double *values, ptrdiff_t n);
void rd_extremes_merge(rd_extremes *extremes, const rd_extremes *other);

/* The most negative value, or 0 if there was none, or NaN if any value was not finite. */
double rd_extremes_lowest(const rd_extremes *extremes);

/* The sum of a state of one field. */
double rd_field_sum(const rd_system *system, const double *field);

#endif
