#include "stages.h"

#include "pde/wavefront.h"

#define BLOCK 32 /* nodes whose sums are kept in registers */

typedef struct {
    double *result;
    const double *base;
    double factor;
    int count; /* of the stages whose weight is not zero */
    double weights[RD_MAX_STATES];
    const double *stages[RD_MAX_STATES];
} sum_job;

RD_INLINE void add_block(const sum_job *job, ptrdiff_t at, int n)
{
    double sums[BLOCK] = {0};
    for (int j = 0; j < job->count; j++) {
        const double *stage = job->stages[j] + at;
        const double weight = job->weights[j];
        RD_SIMD
        for (int i = 0; i < n; i++)
            sums[i] += weight * stage[i];
    }
    const double factor = job->factor;
    const double *base = job->base ? job->base + at : NULL;
    double *result = job->result + at;
    RD_SIMD
    for (int i = 0; i < n; i++)
        result[i] = (base ? base[i] : 0) + factor * sums[i];
}

RD_VECTORISED
static void add_span(void *context, const rd_span *span)
{
    ptrdiff_t done = 0;
    for (; done + BLOCK <= span->n; done += BLOCK)
        add_block(context, span->offset + done, BLOCK);
    add_block(context, span->offset + done, (int)(span->n - done));
}

void rd_add_stages(const rd_run *run, double *result, const double *base, double factor,
                   const double *weights, double *const *stages, int count)
{
    sum_job job = {.result = result, .base = base, .factor = factor};
    for (int j = 0; j < count; j++)
        if (weights[j] != 0) {
            job.weights[job.count] = weights[j];
            job.stages[job.count] = stages[j];
            job.count++;
        }
    rd_each_span(run->system, add_span, &job);
}

void rd_note_trial(rd_run *run, const double *state)
{
    const int fields = run->system->mesh.fields;
    rd_measure(run->system, &(rd_sum){{state}, {1}}, run->ranges, run->ranges + fields);
    for (int f = 0; f < fields; f++)
        run->step_lowest[f] = run->ranges[f].low > 0 ? 0 : run->ranges[f].low;
}

void rd_evaluate_rhs(rd_run *run, double t, const double *state, double *result)
{
    rd_wavefront_run_once(run->system, &run->programs[0], t, 0, state, result);
    run->evaluations++;
}
