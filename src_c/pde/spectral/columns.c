/* The pass over the columns, with the transforms along axis 0. */
#include <string.h>

#include "passes.h"

rd_workspace rd_workspace_of(const rd_modes *modes, const rd_mesh *mesh, rd_arena *arena)
{
    const size_t size = sizeof(double);
    const ptrdiff_t batch = rd_padded(mesh->n[2] * modes->lanes);
    ptrdiff_t matrix = 0;
    for (int b = 0; b < modes->n_blocks; b++)
        matrix = RD_MAX(matrix, rd_matrix_size(&modes->blocks[b]));
    rd_workspace work;
    work.transform = rd_arena_take(arena, modes->transform_scratch, size);
    work.kernel = rd_arena_take(arena, modes->kernel_scratch, size);
    work.line = rd_arena_take(arena, RD_MAX(modes->column, modes->slots[2] * modes->lanes), size);
    work.chunks = rd_arena_take(arena, RD_SPARE_CHUNKS * mesh->fields * RD_CHUNK, size);
    work.sources =
        rd_arena_take(arena, mesh->fields + modes->n_kept + modes->n_passing, sizeof(double *));
    /* The two kinds of pass share the rest, which keeps it in cache. */
    rd_arena for_batches = *arena;
    work.inputs = rd_arena_take(&for_batches, modes->n_places * batch, size);
    work.outputs = rd_arena_take(&for_batches, modes->n_outputs * batch, size);
    work.passing = rd_arena_take(arena, modes->n_passing * rd_padded(modes->column), size);
    work.matrices = rd_arena_take(arena, RD_SPARE_MATRICES * matrix, size);
    arena->used = RD_MAX(arena->used, for_batches.used);
    return work;
}

ptrdiff_t rd_modes_memory(const rd_modes *modes, const rd_mesh *mesh)
{
    rd_arena arena = {NULL, 0};
    rd_workspace_of(modes, mesh, &arena);
    return arena.used;
}

typedef struct {
    const rd_mesh *mesh;
    const rd_modes *modes;
    const rd_column_pass *pass;
} column_job;

/* Point a column's offsets and sources to the column of this index. */
static void move_to(rd_column *column, ptrdiff_t index, int state)
{
    const rd_modes *modes = column->modes;
    const ptrdiff_t in_strip = modes->slots[1] / modes->lines;
    column->offset = index * modes->column;
    column->first_row = index % in_strip * modes->column / RD_LANES;
    column->first_lane = index / in_strip * RD_LANES;
    double **source = column->work.sources;
    for (int f = 0; f < column->fields; f++)
        *source++ = rd_state_chunk(column, state, f, 0);
    for (int k = 0; k < modes->n_kept; k++)
        *source++ = modes->kept + k * modes->field + column->offset;
    for (int k = 0; k < modes->n_passing; k++)
        *source++ = column->work.passing + k * rd_padded(modes->column);
}

/* Zero the lanes that hold no mode. Each shares its transform with one that does, and gets some of
 * its rounding. The linear part alone would act on that, and could amplify it without bound. */
RD_VECTORISED
static void clear_unused_lanes(const rd_column *column, const rd_transform *last_axis,
                               double *amplitudes)
{
    int64_t is_unused[RD_LANES] = {0};
    int has_any = 0;
    for (ptrdiff_t k = 0; k < last_axis->n_unused; k++) {
        const ptrdiff_t lane = last_axis->unused[k] - column->first_lane;
        if (lane >= 0 && lane < RD_LANES) {
            is_unused[lane] = 1;
            has_any = 1;
        }
    }
    for (ptrdiff_t at = 0; has_any && at < column->modes->column; at += RD_LANES) {
        RD_SIMD
        for (ptrdiff_t lane = 0; lane < RD_LANES; lane++)
            amplitudes[at + lane] = is_unused[lane] ? 0 : amplitudes[at + lane];
    }
}

/* Take a column of a channel from its mixed field to `amplitudes`, or back. */
static void transform_column(const column_job *job, const rd_column *column, ptrdiff_t index,
                             const rd_channel *channels, int k, double *amplitudes, int is_forward)
{
    const rd_modes *modes = job->modes;
    const rd_transform *transform = channels[k].basis[0];
    double *mixed = modes->mixed + k * modes->field;
    if (!transform) {
        const size_t bytes = (size_t)modes->column * sizeof(double);
        memcpy(is_forward ? amplitudes : mixed, is_forward ? mixed : amplitudes, bytes);
        return;
    }
    for (ptrdiff_t line = 0; line < modes->lines; line++) {
        const ptrdiff_t first = (index * modes->lines + line) * job->mesh->n[0];
        const rd_lines cells = {mixed + first * RD_LANES, RD_LANES};
        const rd_lines slots = {amplitudes + line * RD_LANES, modes->lines * RD_LANES};
        if (is_forward)
            rd_transform_forward(transform, cells, slots, column->work.transform);
        else
            rd_transform_inverse(transform, slots, cells, column->work.transform);
    }
    if (is_forward)
        clear_unused_lanes(column, channels[k].basis[2], amplitudes);
}

/* The amplitudes of an input, which are summed in the workspace unless it is a source itself. */
RD_VECTORISED
static double *amplitudes_of(const rd_column *column, const rd_channel *input)
{
    if (input->source >= 0)
        return column->work.sources[input->source];
    for (ptrdiff_t at = 0; at < column->modes->column; at += RD_CHUNK)
        rd_sum_terms(column->work.line + at, input->sum, column, at);
    return column->work.line;
}

static void column_worker(void *context, rd_thread thread)
{
    const column_job *job = context;
    const rd_modes *modes = job->modes;
    const rd_spectral_stage *from = job->pass->from;
    const rd_spectral_stage *to = job->pass->to;
    rd_arena arena = {modes->memory + thread.index * modes->memory_each, 0};
    rd_column column = {.modes = modes, .fields = job->mesh->fields};
    column.work = rd_workspace_of(modes, job->mesh, &arena);
    const ptrdiff_t end = rd_partition(modes->columns, thread.index + 1, thread.count);
    for (ptrdiff_t index = rd_partition(modes->columns, thread.index, thread.count); index < end;
         index++) {
        move_to(&column, index, job->pass->state);
        for (int k = 0; from && k < from->n_outputs; k++) {
            double *amplitudes = column.work.sources[from->outputs[k].source];
            transform_column(job, &column, index, from->outputs, k, amplitudes, 1);
        }
        if (job->pass->update)
            job->pass->update(job->pass->context, &column);
        for (int k = 0; to && k < to->n_inputs; k++) {
            double *amplitudes = amplitudes_of(&column, &to->inputs[k]);
            transform_column(job, &column, index, to->inputs, k, amplitudes, 0);
        }
    }
}

void rd_run_columns(const rd_system *system, const rd_modes *modes, const rd_column_pass *pass)
{
    rd_parallel(system->team, column_worker, &(column_job){&system->mesh, modes, pass});
}
