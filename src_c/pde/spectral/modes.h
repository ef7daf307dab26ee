/* A model expanded in modes, as the spectral method sees it. rdcore/_pde/spectral fills this in.
 *
 * The right-hand side is F = (linear terms) + G. Each stage of G turns some sums of modal fields
 * into values, applies a row kernel, and turns the results back into modal fields. A field exists
 * in three forms, in each of which RD_LANES lines lie side by side:
 *
 *   modal    Modes along every axis. The last axis is cut into strips of RD_LANES slots. A *column*
 *            is a strip's slots along axis 0, in 3D for two slots of axis 1 in turn:
 *            [strip][slot 1 / 2][slot 0][slot 1 % 2][lane]
 *   mixed    Modes along the last axis alone: [strip][cell 1][cell 0][lane]
 *   values   A *batch* of RD_LANES rows of cells, only while a kernel works on it: [cell 2][lane]
 *
 * On a 1D grid there is one column, one batch and one lane, so each form is a plain array.
 *
 * The slots are so ordered that a derivative maps each to itself. The exception is a periodic axis,
 * where it exchanges the cosine and the sine. The indices of those two differ in one bit, and lie
 * in the same *chunk*, on which all arithmetic works. */
#ifndef RD_PDE_SPECTRAL_MODES_H
#define RD_PDE_SPECTRAL_MODES_H

#include "../run.h"
#include "transform.h"

#define RD_CHUNK_ROWS 4
#define RD_CHUNK (RD_CHUNK_ROWS * RD_LANES)

/* coefficient × symbol × source. The symbol of a derivative is a product over the axes. */
typedef struct {
    int source;
    int swap; /* the bits in which the index of the slot that it reads differs */
    const double *coefficient;
    const double *by_row;  /* the factor of axes 0 and 1, in the order of a strip; NULL for one */
    const double *by_lane; /* that of the last axis, for each of its slots; NULL with `by_row` */
    const double *by_mode; /* a further factor that is no such product, as a modal field; or NULL */
} rd_term;

typedef struct {
    const rd_term *terms;
    int n_terms;
} rd_terms;

/* A field on its way into a kernel, or out of one. */
typedef struct {
    const rd_transform *basis[3]; /* NULL along an axis that the grid lacks */
    int place;                    /* among the kernel's fields */
    int source;                   /* its modal field; or -1 for an input that is `sum` */
    rd_terms sum;
} rd_channel;

/* The kernel reads the variables as its state, other inputs as its base, and the media as its
 * previous state. */
typedef struct {
    const rd_program *program;
    const rd_channel *inputs, *outputs;
    int n_inputs, n_outputs;
} rd_spectral_stage;

/* Fields whose modes are coupled in the linear part L. A matrix on them has an entry for each row,
 * column and swap, in that order, and each entry is a chunk. */
typedef struct {
    const int32_t *fields;
    const int32_t *swaps; /* swaps[p] ^ swaps[q] = swaps[p ^ q] */
    int size, n_swaps;
    const rd_terms *entries; /* of L */
    double *tables;          /* [table of phi.h][chunk][entry] */
    int64_t *places;         /* for each vector of slots, where in its column's tables it is */
} rd_block;

/* The modal copies of the state; see etd.c. */
enum { RD_START, RD_TRIAL, RD_REMAINDER, RD_PREDICTION, RD_CHANGES, RD_MODAL_STATES };

/* The sources of terms are numbered: the variables; the `n_kept` fields that last from one pass to
 * the next; and the `n_passing` that do not, of which the last are the variables' errors. */
typedef struct rd_modes {
    int lanes;            /* RD_LANES, or one on a 1D grid */
    ptrdiff_t slots[3];   /* along each axis, unused ones included */
    ptrdiff_t lines;      /* along axis 0, in a column */
    ptrdiff_t columns;    /* in a field */
    ptrdiff_t column;     /* doubles in one, a whole number of chunks */
    ptrdiff_t field;      /* doubles from one modal or mixed field to the next */
    int n_kept, n_passing;
    int n_places;         /* the most that a kernel's inputs take up; the errors are the last */
    int n_outputs;        /* the most that a stage has */

    const rd_spectral_stage *stages;
    int n_stages;
    rd_spectral_stage closing; /* the first stage, with all variables and their errors as inputs */
    rd_spectral_stage loading; /* its outputs are the variables, and then the constants */
    double *constants;   /* a state of the mesh: operands that never change */
    double *media;       /* [batch][medium], as values */
    int n_media;

    /* For each variable: */
    const rd_terms *linear;    /* the terms of F outside G */
    const rd_terms *remainder; /* G, from the outputs of the stages */
    const rd_terms *frozen;    /* the linearisation of G that L includes */
    const rd_block *blocks;
    int n_blocks;

    double *states[RD_MODAL_STATES];
    double *kept, *mixed;
    double *scalars; /* of the kernel that is running */
    double *memory;  /* `memory_each` doubles for each thread */
    ptrdiff_t memory_each;
    ptrdiff_t transform_scratch, kernel_scratch; /* the most that any needs */

    /* Where the frozen terms damp a cell far more than the true ones do, they hold it back, and its
     * error estimate with it. For reactions and for diffusion, these are the largest such ratio
     * and the fastest such damping. */
    double contrast[2], damping[2];

    double tabulated_step; /* for which the blocks' tables hold; 0 once a coefficient has changed */
    double t_remainder;    /* the time that G is given at RD_START */
    int has_remainder;     /* G is known there */
    int is_pending;        /* though still as the last stage's outputs, in `mixed` */
} rd_modes;

#endif
