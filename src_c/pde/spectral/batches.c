/* The pass over the batches, with the kernels and the transforms along the other axes than 0. */
#include <string.h>

#include "../reduce.h"
#include "lanes.h"
#include "passes.h"

#define KERNEL_ROWS 4 /* its output, the variables, the other inputs and the media */

typedef struct {
    const rd_system *system;
    const rd_modes *modes;
    const rd_batch_pass *pass;
    int is_forward; /* for axis 1 */
} batch_job;

/* One batch. The last repeats the grid's last row in its spare lanes, where a kernel could make NaN
 * of anything else, and a transform would hand that on. */
typedef struct {
    const batch_job *job;
    const rd_mesh *mesh;
    rd_workspace work;
    ptrdiff_t size;               /* from one field's values to the next */
    ptrdiff_t in_mixed[RD_LANES]; /* where each lane's row starts, in a strip */
    ptrdiff_t in_mesh[RD_LANES];  /* its index among the mesh's rows */
} batch;

static rd_workspace workspace(const batch_job *job, rd_thread thread)
{
    rd_arena arena = {job->modes->memory + thread.index * job->modes->memory_each, 0};
    return rd_workspace_of(job->modes, &job->system->mesh, &arena);
}

static ptrdiff_t strip_size(const batch_job *job)
{
    return job->modes->slots[1] * job->system->mesh.n[0] * RD_LANES;
}

/* Transform a stage's inputs or outputs along axis 1, in place. */
static void middle_axis_worker(void *context, rd_thread thread)
{
    const batch_job *job = context;
    const rd_modes *modes = job->modes;
    const rd_spectral_stage *stage = job->pass->stage;
    const rd_channel *channels = job->is_forward ? stage->outputs : stage->inputs;
    const int n_channels = job->is_forward ? stage->n_outputs : stage->n_inputs;
    const ptrdiff_t cells = job->system->mesh.n[0];
    const ptrdiff_t n = modes->slots[2] / RD_LANES * cells;
    const ptrdiff_t end = rd_partition(n, thread.index + 1, thread.count);
    double *scratch = workspace(job, thread).transform;
    for (int k = 0; k < n_channels; k++)
        for (ptrdiff_t index = rd_partition(n, thread.index, thread.count); index < end; index++) {
            const ptrdiff_t first = index / cells * strip_size(job) + index % cells * RD_LANES;
            const rd_lines lines = {modes->mixed + k * modes->field + first, cells * RD_LANES};
            if (job->is_forward)
                rd_transform_forward(channels[k].basis[1], lines, lines, scratch);
            else
                rd_transform_inverse(channels[k].basis[1], lines, lines, scratch);
        }
}

/* Take the batch's rows of mixed field k to `values`, or back. */
RD_VECTORISED
static void transform_rows(const batch *b, const rd_transform *transform, int k, double *values,
                           int is_forward)
{
    const rd_modes *modes = b->job->modes;
    double *mixed = modes->mixed + k * modes->field;
    const rd_lines cells = {values, modes->lanes};
    const rd_lines slots = {modes->lanes > 1 ? b->work.line : mixed, modes->lanes};
    const ptrdiff_t strips = modes->lanes > 1 ? modes->slots[2] / RD_LANES : 0;
    const ptrdiff_t apart = strip_size(b->job);
    const ptrdiff_t tile = RD_LANES * RD_LANES;
    if (is_forward) {
        rd_transform_forward(transform, cells, slots, b->work.transform);
        for (ptrdiff_t strip = 0; strip < strips; strip++)
            rd_exchange(mixed + strip * apart, b->in_mixed, slots.at + strip * tile, RD_LANES, 0);
    } else {
        for (ptrdiff_t strip = 0; strip < strips; strip++)
            rd_exchange(mixed + strip * apart, b->in_mixed, slots.at + strip * tile, RD_LANES, 1);
        rd_transform_inverse(transform, slots, cells, b->work.transform);
    }
}

/* Copy the batch's rows of one field from a state of the mesh to `values`, or back with ghosts. */
RD_VECTORISED
static void copy_rows(const batch *b, double *state, int fields, int f, double *values,
                      int is_to_values)
{
    const rd_mesh *mesh = b->mesh;
    const int lanes = b->job->modes->lanes;
    ptrdiff_t starts[RD_LANES];
    for (ptrdiff_t lane = 0; lane < RD_LANES; lane++)
        starts[lane] = (b->in_mesh[lane] * fields + f) * mesh->pitch;
    if (lanes == 1)
        memcpy(is_to_values ? values : state + starts[0], is_to_values ? state + starts[0] : values,
               (size_t)mesh->n[2] * sizeof(double));
    else if (is_to_values)
        rd_exchange(state, starts, values, mesh->n[2], 1);
    else
        rd_exchange(state, starts, values, mesh->n[2], 0);
    for (ptrdiff_t lane = 0; !is_to_values && lane < lanes; lane++)
        rd_mesh_fill_ghosts(mesh, state + starts[lane], 0, mesh->n[2]);
}

static void load_outputs(const batch *b)
{
    const rd_batch_pass *pass = b->job->pass;
    const int fields = b->mesh->fields;
    const int constants = pass->stage->n_outputs - fields;
    for (int f = 0; f < fields; f++)
        copy_rows(b, pass->loaded, fields, f, b->work.outputs + f * b->size, 1);
    for (int k = 0; k < constants; k++)
        copy_rows(b, b->job->modes->constants, constants, k,
                  b->work.outputs + (fields + k) * b->size, 1);
}

static void write_inputs(const batch *b, int thread)
{
    const rd_batch_pass *pass = b->job->pass;
    const rd_modes *modes = b->job->modes;
    const int fields = b->mesh->fields;
    rd_extremes *extremes = (rd_extremes *)rd_system_arena(b->job->system, thread).block;
    for (int f = 0; f < fields; f++) {
        double *values = b->work.inputs + f * b->size;
        rd_extremes_scan(&extremes[f], values, b->mesh->n[2] * modes->lanes);
        copy_rows(b, pass->result, fields, f, values, 0);
        if (pass->error)
            copy_rows(b, pass->error, fields, f, values + (modes->n_places - fields) * b->size, 0);
    }
}

static void apply_kernel(const batch *b, ptrdiff_t index)
{
    const rd_modes *modes = b->job->modes;
    const rd_stage *stage = b->job->pass->stage->program->stages;
    const ptrdiff_t cells = b->mesh->n[2] * modes->lanes;
    rd_row rows[KERNEL_ROWS];
    for (int s = 0; s < stage->n_slots; s++) {
        const int source = stage->slots[s].source;
        if (source == RD_FROM_OUTPUT)
            rows[s] = (rd_row){b->work.outputs, b->size};
        else if (source == RD_FROM_STATE)
            rows[s] = (rd_row){b->work.inputs, b->size};
        else if (source == RD_FROM_BASE)
            rows[s] = (rd_row){b->work.inputs + b->mesh->fields * b->size, b->size};
        else
            rows[s] = (rd_row){modes->media + index * modes->n_media * cells, cells};
    }
    rd_kernel_run(&stage->inner, rows, modes->scalars, cells, b->work.kernel);
}

static void batch_worker(void *context, rd_thread thread)
{
    const batch_job *job = context;
    const rd_mesh *mesh = &job->system->mesh;
    const rd_spectral_stage *stage = job->pass->stage;
    batch b = {.job = job, .mesh = mesh, .work = workspace(job, thread)};
    b.size = rd_padded(mesh->n[2] * job->modes->lanes);
    const ptrdiff_t rows = rd_mesh_rows(mesh);
    const ptrdiff_t n = (rows + RD_LANES - 1) / RD_LANES;
    const ptrdiff_t end = rd_partition(n, thread.index + 1, thread.count);
    for (ptrdiff_t index = rd_partition(n, thread.index, thread.count); index < end; index++) {
        for (ptrdiff_t lane = 0; lane < RD_LANES; lane++) {
            const ptrdiff_t row = RD_MIN(index * RD_LANES + lane, rows - 1);
            b.in_mixed[lane] = row * RD_LANES;
            b.in_mesh[lane] = row % mesh->n[0] * mesh->n[1] + row / mesh->n[0];
        }
        for (int k = 0; k < stage->n_inputs; k++) {
            const rd_channel *input = &stage->inputs[k];
            transform_rows(&b, input->basis[2], k, b.work.inputs + input->place * b.size, 0);
        }
        if (job->pass->result)
            write_inputs(&b, thread.index);
        if (stage->program)
            apply_kernel(&b, index);
        else
            load_outputs(&b);
        for (int k = 0; k < stage->n_outputs; k++)
            transform_rows(&b, stage->outputs[k].basis[2], k, b.work.outputs + k * b.size, 1);
    }
}

void rd_run_batches(const rd_system *system, const rd_modes *modes, const rd_batch_pass *pass)
{
    const rd_program *program = pass->stage->program;
    const int has_middle_axis = modes->lines > 1;
    if (program) {
        system->scalars[RD_SCALAR_TIME] = rd_regime_time(system->regime, pass->t);
        double *scratch = workspace(&(batch_job){system, modes, pass, 0}, (rd_thread){0, 1}).kernel;
        rd_kernel_run(&program->prologue, &(rd_row){modes->scalars, 1}, system->scalars, 1,
                      scratch);
    }
    if (has_middle_axis)
        rd_parallel(system->team, middle_axis_worker, &(batch_job){system, modes, pass, 0});
    if (pass->result)
        rd_extremes_reset(system);
    rd_parallel(system->team, batch_worker, &(batch_job){system, modes, pass, 0});
    if (pass->result)
        rd_extremes_gather(system, pass->lowest);
    if (has_middle_axis)
        rd_parallel(system->team, middle_axis_worker, &(batch_job){system, modes, pass, 1});
}
