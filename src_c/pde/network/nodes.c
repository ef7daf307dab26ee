#include "nodes.h"

#include <string.h>

#include "pde/spectral_radius.h"
#include "pde/wavefront.h"
#include "tolerance.h"

#define FIRST_STEP 1e-4    /* over `first_dt` */
#define ROOM_TO_SPARE 0.01 /* of the tolerance; a node that needs more would hold the steps back */

void rd_nodes_restart(rd_run *run)
{
    const size_t doubles = (size_t)rd_mesh_row_size(&run->system->mesh);
    memset(run->nodes->is_resolved, 0, doubles * sizeof(double));
    for (int f = 0; f < run->system->mesh.fields; f++)
        if (run->ranges[f].low <= RD_UNRESOLVED_SIZE * run->ranges[f].high)
            run->control.next = fmin(run->control.next, FIRST_STEP * run->first_dt);
}

RD_VECTORISED
static void accept_span(void *context, const rd_span *span)
{
    const rd_run *run = context;
    double *RD_RESTRICT u = run->states[0] + span->offset;
    double *RD_RESTRICT is_resolved = run->nodes->is_resolved + span->offset;
    const double *will_be = run->nodes->will_be + span->offset;
    for (ptrdiff_t i = 0, n = span->n; i < n; i++) {
        const int is_extinct = fabs(u[i]) < RD_EXTINCT;
        is_resolved[i] = is_extinct ? 0 : will_be[i];
        u[i] = is_extinct ? 0 : u[i];
    }
}

void rd_nodes_accept(rd_run *run) { rd_each_span(run->system, accept_span, run); }

int rd_nodes_are_unresolved(const rd_run *run)
{
    if (run->dt > 0 || run->steps == 0)
        return 0;
    const rd_mesh *mesh = &run->system->mesh;
    for (int f = 0; f < mesh->fields; f++)
        for (ptrdiff_t i = f * mesh->pitch; i < f * mesh->pitch + mesh->n[2]; i++)
            if (run->nodes->is_resolved[i] == 0 && run->states[0][i] != 0)
                return 1;
    return 0;
}

rd_status rd_nodes_limit_step(rd_run *run, double reach, double *h)
{
    if (!rd_nodes_are_unresolved(run))
        return RD_OK;
    const rd_status status = rd_spectral_radius_update(run, &run->programs[0], run->states + 2);
    if (status != RD_OK)
        return status;
    run->spectral_radius.age++;
    *h = fmin(*h, reach / run->spectral_radius.estimate);
    return RD_OK;
}

/* From the state before the step: the rounding in a trial that has exploded would excuse it. */
void rd_nodes_find_rounding(rd_run *run, double t)
{
    rd_wavefront_run_once(run->system, run->nodes->rounding_program, t, 0, run->states[0],
                          run->nodes->rounding);
    run->evaluations++;
}

typedef struct {
    const rd_run *run;
    const rd_trial *trial;
    int field;
    rd_node_tolerance tolerance;
} error_job;

/* The same, from the first node of a span on. */
typedef struct {
    rd_sum error;
    const double *before, *rounding, *is_resolved;
    double *will_be;
    rd_node_tolerance tolerance;
} node_errors;

RD_INLINE double node_error(const node_errors *e, ptrdiff_t i)
{
    const rd_node_tolerance *allowed = &e->tolerance;
    const double error = fabs(rd_sum_in_cell(&e->error, i));
    const double after = fabs(e->error.states[0][i]);
    const double size = rd_node_size(e->before[i], after, e->is_resolved[i], allowed->largest);
    const double noise = allowed->noise * e->rounding[i];
    const double least = allowed->absolute + (noise < INFINITY ? noise : 0);
    const int has_room = error <= ROOM_TO_SPARE * allowed->relative * after;
    const int is_large = after > RD_UNRESOLVED_SIZE * allowed->largest;
    e->will_be[i] = (has_room | is_large) ? 1 : e->is_resolved[i];
    return error / (allowed->relative * size + least);
}

/* Each thread keeps its largest errors, one for each vector lane, at the start of its memory. */
RD_VECTORISED
static void error_span(void *context, const rd_span *span)
{
    const error_job *job = context;
    if (span->field != job->field)
        return;
    const rd_nodes *nodes = job->run->nodes;
    const node_errors errors = {.error = rd_sum_at(&job->trial->error, span->offset),
                                .before = job->run->states[0] + span->offset,
                                .rounding = nodes->rounding + span->offset,
                                .is_resolved = nodes->is_resolved + span->offset,
                                .will_be = nodes->will_be + span->offset,
                                .tolerance = job->tolerance};
    double *RD_RESTRICT worst = rd_system_arena(job->run->system, span->thread).block;
    for (ptrdiff_t first = 0; first < span->n; first += RD_LINE) {
        const ptrdiff_t lanes = RD_MIN(RD_LINE, span->n - first);
        RD_SIMD
        for (ptrdiff_t lane = 0; lane < lanes; lane++) {
            const double error = node_error(&errors, first + lane);
            worst[lane] = RD_MAX(error, worst[lane]);
        }
    }
}

double rd_nodes_error(const rd_run *run, const rd_trial *trial, int field,
                      const rd_node_tolerance *tolerance)
{
    const rd_system *system = run->system;
    for (int thread = 0; thread < system->team->most; thread++)
        memset(rd_system_arena(system, thread).block, 0, RD_LINE * sizeof(double));
    rd_each_span(system, error_span, &(error_job){run, trial, field, *tolerance});
    double worst = 0;
    for (int thread = 0; thread < system->team->most; thread++)
        for (int lane = 0; lane < RD_LINE; lane++)
            worst = fmax(worst, rd_system_arena(system, thread).block[lane]);
    return worst;
}
