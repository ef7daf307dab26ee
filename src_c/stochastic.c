/* One step of Euler-Maruyama or of Milstein, in all lanes. The formula is the rate kernel, whose
 * last inputs are h, √h and a normal number for each noisy variable.
 *
 * Step d of path p reads, for its k-th noisy variable, number d mod 4 of the counter (p, k, d/4).
 * Members start only at every fourth step of the batch, so all lanes need new numbers together. */
#include <string.h>

#include "normals.h"
#include "past.h"

static void draw(rd_batch *b)
{
    const rd_ode *ode = b->ode;
    rd_counters counters;
    for (int first = 0; first < ode->lanes; first += RD_COUNTERS) {
        const int count = RD_MIN(RD_COUNTERS, ode->lanes - first);
        for (int i = 0; i < count; i++) {
            const int64_t step = ode->first_draw + (int64_t)b->stride.attempts[first + i];
            counters.word[0][i] = (uint32_t)(ode->first_path + b->lane[first + i].member);
            counters.word[2][i] = (uint32_t)(step >> 2);
            counters.word[3][i] = (uint32_t)(step >> 34);
        }
        for (int k = 0; k < ode->n_noises; k++) {
            for (int i = 0; i < count; i++)
                counters.word[1][i] = (uint32_t)k;
            rd_normals(ode->seed, &counters, count,
                       b->normals + (ptrdiff_t)k * RD_NORMALS_EACH * ode->lanes + first,
                       ode->lanes);
        }
    }
}

RD_VECTORISED
static void set_inputs(rd_batch *b)
{
    const ptrdiff_t lanes = b->ode->lanes, noises = b->ode->n_noises;
    double *times = b->inputs, *steps = b->inputs + (b->ode->n_rows - noises - 2) * lanes;
    const double *t = b->t, *h = b->h;
    RD_SIMD
    for (ptrdiff_t lane = 0; lane < lanes; lane++) {
        times[lane] = t[lane];
        steps[lane] = h[lane];
        steps[lanes + lane] = sqrt(h[lane]);
    }
    for (ptrdiff_t k = 0; k < noises; k++)
        memcpy(steps + (2 + k) * lanes, b->normals + (k * RD_NORMALS_EACH + b->phase) * lanes,
               (size_t)lanes * sizeof(double));
}

void rd_stochastic_step(rd_batch *b)
{
    if (b->phase <= 0)
        draw(b);
    if (b->phase < 0)
        b->phase = (int)((b->ode->first_draw + (int64_t)b->stride.attempts[0]) % RD_NORMALS_EACH);
    set_inputs(b);
    rd_past_supply(b, b->y);
    rd_batch_run(b, &b->ode->rate, b->y_new, b->y, 0, b->ode->lanes);
    b->phase = (b->phase + 1) % RD_NORMALS_EACH;
}

/* A straight line: anything rougher would need numbers that depend on when frames are saved. */
void rd_stochastic_dense(rd_batch *b)
{
    for (ptrdiff_t at = 0; at < rd_batch_size(b); at++)
        b->dense[at] = b->y_new[at] - b->y[at];
}
