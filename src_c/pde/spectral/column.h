/* One thread's work on a column of modes: its memory, and arithmetic on its chunks. */
#ifndef RD_PDE_SPECTRAL_COLUMN_H
#define RD_PDE_SPECTRAL_COLUMN_H

#include "modes.h"

#define RD_SPARE_CHUNKS 2   /* for each variable */
#define RD_SPARE_MATRICES 7 /* of the largest block */

/* The size of a column or a batch in a workspace. The spare cache line keeps several of them out of
 * the same sets of the cache. */
RD_INLINE ptrdiff_t rd_padded(ptrdiff_t doubles) { return rd_round_up(doubles, RD_LINE) + RD_LINE; }

typedef struct {
    double *transform, *kernel; /* their scratch */
    double *line;               /* a column, or a batch with modes along its rows */
    double *passing;            /* a column for each source that is not kept */
    double *chunks, *matrices;
    double *inputs, *outputs; /* a batch for each field of a kernel */
    double **sources;
} rd_workspace;

/* Divide a thread's memory or, with an empty arena, measure it. */
rd_workspace rd_workspace_of(const rd_modes *modes, const rd_mesh *mesh, rd_arena *arena);

typedef struct {
    const rd_modes *modes;
    int fields;
    ptrdiff_t offset;     /* of the column, in a modal field */
    ptrdiff_t first_row;  /* of a term's `by_row` */
    ptrdiff_t first_lane; /* and of its `by_lane` */
    rd_workspace work;    /* whose `sources` point to this column */
} rd_column;

/* Below, `at` is the offset of a chunk in the column. */

RD_INLINE double *rd_state_chunk(const rd_column *column, int state, int field, ptrdiff_t at)
{
    return column->modes->states[state] + field * column->modes->field + column->offset + at;
}

/* A loop over a chunk, by whole vectors. A local sum can then stay in registers. */
#define RD_EACH_IN_CHUNK(i)                                                                        \
    RD_UNROLL                                                                                      \
    for (ptrdiff_t first_##i = 0; first_##i < RD_CHUNK; first_##i += RD_LINE)                      \
        RD_SIMD                                                                                    \
    for (ptrdiff_t i = first_##i; i < first_##i + RD_LINE; i++)

/* sum += weight × term, where `x` is the chunk of its source. */
RD_INLINE void rd_add_term(double *RD_RESTRICT sum, double weight, const rd_term *term,
                           const rd_column *column, ptrdiff_t at, const double *x)
{
    const double coefficient = weight * *term->coefficient;
    if (!term->by_row) {
        RD_EACH_IN_CHUNK(i)
        sum[i] += coefficient * x[i];
        return;
    }
    const int is_line = column->modes->lanes == 1;
    const double *by_row = term->by_row + column->first_row + at / RD_LANES;
    const double *by_lane = term->by_lane + (is_line ? at : column->first_lane);
    const int lane_bits = is_line ? RD_CHUNK - 1 : RD_LANES - 1;
    RD_UNROLL
    for (ptrdiff_t first = 0; first < RD_CHUNK; first += RD_LINE) {
        const double factor = coefficient * by_row[first / RD_LANES];
        const double *symbol = by_lane + (first & lane_bits);
        const double *partner = x + (first ^ term->swap);
        if (term->by_mode) {
            const double *further = term->by_mode + column->offset + at + first;
            RD_SIMD
            for (ptrdiff_t lane = 0; lane < RD_LINE; lane++)
                sum[first + lane] += factor * symbol[lane] * further[lane] * partner[lane];
            continue;
        }
        RD_SIMD
        for (ptrdiff_t lane = 0; lane < RD_LINE; lane++)
            sum[first + lane] += factor * symbol[lane] * partner[lane];
    }
}

/* sum <- the terms, on the column's sources. */
RD_INLINE void rd_sum_terms(double *RD_RESTRICT sum, rd_terms terms, const rd_column *column,
                            ptrdiff_t at)
{
    RD_EACH_IN_CHUNK(i)
    sum[i] = 0;
    for (const rd_term *term = terms.terms; term < terms.terms + terms.n_terms; term++)
        rd_add_term(sum, 1, term, column, at, column->work.sources[term->source] + at);
}

/* sum += entry × x, with the slots of x exchanged by `swap`. */
RD_INLINE void rd_add_product(double *RD_RESTRICT sum, const double *entry, const double *x,
                              int swap)
{
    if (swap == 0) {
        RD_EACH_IN_CHUNK(i)
        sum[i] += entry[i] * x[i];
        return;
    }
    RD_UNROLL
    for (ptrdiff_t first = 0; first < RD_CHUNK; first += RD_LINE) {
        const double *partner = x + (first ^ swap);
        RD_SIMD
        for (ptrdiff_t lane = 0; lane < RD_LINE; lane++)
            sum[first + lane] += entry[first + lane] * partner[lane];
    }
}

RD_INLINE ptrdiff_t rd_matrix_entries(const rd_block *block)
{
    return (ptrdiff_t)block->size * block->size * block->n_swaps;
}

RD_INLINE ptrdiff_t rd_matrix_size(const rd_block *block)
{
    return rd_matrix_entries(block) * RD_CHUNK;
}

#endif
