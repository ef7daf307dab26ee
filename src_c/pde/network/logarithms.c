#include "logarithms.h"

#include "tolerance.h"

/* A stage keeps at least this of a value that is dying out, so that its rate per head shows. */
#define LEAST_VALUE (1e-3 * RD_EXTINCT)

typedef struct {
    double *values;
    const double *start, *state;
} conversion;

RD_VECTORISED
static void per_head_span(void *context, const rd_span *span)
{
    const conversion *job = context;
    double *RD_RESTRICT rates = job->values + span->offset;
    const double *u = job->state + span->offset;
    for (ptrdiff_t i = 0, n = span->n; i < n; i++)
        rates[i] = u[i] != 0 ? rates[i] / u[i] : rates[i];
}

void rd_to_rates_per_head(const rd_run *run, double *rates, const double *state)
{
    rd_each_span(run->system, per_head_span, &(conversion){rates, NULL, state});
}

static void state_span(void *context, const rd_span *span)
{
    const conversion *job = context;
    for (ptrdiff_t i = span->offset; i < span->offset + span->n; i++) {
        const double start = job->start[i];
        const double value = start * exp(job->values[i]);
        const int is_dying = start != 0 && fabs(value) < LEAST_VALUE;
        job->values[i] = is_dying ? copysign(LEAST_VALUE, start) : value;
    }
}

void rd_to_state(const rd_run *run, double *change)
{
    rd_each_span(run->system, state_span, &(conversion){change, run->states[0], NULL});
}

static void error_span(void *context, const rd_span *span)
{
    const conversion *job = context;
    for (ptrdiff_t i = span->offset; i < span->offset + span->n; i++)
        job->values[i] *= RD_MAX(fabs(job->start[i]), fabs(job->state[i]));
}

void rd_to_absolute_errors(const rd_run *run, double *errors, const double *state)
{
    rd_each_span(run->system, error_span, &(conversion){errors, run->states[0], state});
}
