/* Arithmetic on whole states, for the steppers' bookkeeping between stencil passes. */
#ifndef RD_PDE_STATES_H
#define RD_PDE_STATES_H

#include "system.h"

/* Cells `begin` to `begin + n` of one field in one row; `offset` is the first one's in a state. */
typedef struct {
    ptrdiff_t row, begin, n, offset;
    int field, thread;
} rd_span;

/* Call `job` on spans that cover every cell once, in parallel. */
void rd_each_span(const rd_system *system, void (*job)(void *context, const rd_span *span),
                  void *context);

/* A weighted sum of states. Terms that are not needed have a NULL state. */
#define RD_TERMS 4
typedef struct {
    const double *states[RD_TERMS];
    double weights[RD_TERMS];
} rd_sum;

/* The sum from `offset` on, with each missing term made into zero times the first. */
RD_INLINE rd_sum rd_sum_at(const rd_sum *sum, ptrdiff_t offset)
{
    rd_sum moved;
    for (int k = 0; k < RD_TERMS; k++) {
        moved.states[k] = (sum->states[k] ? sum->states[k] : sum->states[0]) + offset;
        moved.weights[k] = sum->states[k] ? sum->weights[k] : 0;
    }
    return moved;
}

RD_INLINE double rd_sum_in_cell(const rd_sum *s, ptrdiff_t i)
{
    return (s->weights[0] * s->states[0][i] + s->weights[1] * s->states[1][i]) +
           (s->weights[2] * s->states[2][i] + s->weights[3] * s->states[3][i]);
}

/* result <- sum, with ghosts. */
void rd_combine(const rd_system *system, double *result, const rd_sum *sum);

/* The extremes of a field. Both are NaN if some value is not finite. */
typedef struct {
    double low, high;
} rd_range;

RD_INLINE double rd_range_size(rd_range range) { return RD_MAX(range.high, -range.low); }

/* For each field, the range over the habitat of the sum's first state, and of the sum. */
void rd_measure(const rd_system *system, const rd_sum *sum, rd_range *of_first, rd_range *of_sum);

/* The largest magnitude of the sum relative to its first state, in one field; at most one. */
double rd_relative_size(const rd_system *system, const rd_sum *sum, int field);

/* Doubles that each thread needs for `rd_measure`. */
ptrdiff_t rd_measure_memory(const rd_system *system);

#endif
