/* The parallel passes that take fields between their modal form and the kernels. */
#ifndef RD_PDE_SPECTRAL_PASSES_H
#define RD_PDE_SPECTRAL_PASSES_H

#include "column.h"

/* A pass over the columns, which does each of these that is set while a column is in cache. */
typedef struct {
    const rd_spectral_stage *from; /* finish the transforms of this stage's outputs */
    void (*update)(const void *context, const rd_column *column);
    const void *context;
    const rd_spectral_stage *to; /* begin those of this stage's inputs */
    int state;                   /* the modal state that the variables are read from */
} rd_column_pass;

void rd_run_columns(const rd_system *system, const rd_modes *modes, const rd_column_pass *pass);

/* A pass over the batches: finish the transforms of a stage's inputs, apply its kernel, and begin
 * those of its outputs. The states are those of the mesh, and each is optional. */
typedef struct {
    const rd_spectral_stage *stage;
    double t;
    double *loaded;         /* for the loading stage, which reads this in place of a kernel */
    double *result, *error; /* for the closing stage, which writes its inputs there */
    double *lowest;         /* with `result`, as in `rd_pass` */
} rd_batch_pass;

void rd_run_batches(const rd_system *system, const rd_modes *modes, const rd_batch_pass *pass);

/* Doubles that each thread needs. */
ptrdiff_t rd_modes_memory(const rd_modes *modes, const rd_mesh *mesh);

#endif
