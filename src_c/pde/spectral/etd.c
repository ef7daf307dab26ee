/* Exponential time differencing of fourth order, by Krogstad's scheme (2005, "Generalized
 * integrating factor methods for stiff PDEs", J. Comput. Phys. 203, 72-88).
 *
 * F = L u + N(u), where L is the linear terms and a frozen linearisation S of the remainder G. With
 * D(x) = N(x) - N(u) = G(x) - G(u) - S(x - u), and φ at hL or, with a prime, at hL/2:
 *
 *     a = u + h φ₁' F(u)/2           b = a + h φ₂' D(a)           p = u + h φ₁ F(u)
 *     c = p + 2h φ₂ D(b)             u' = p + h (2φ₂ - 4φ₃)(D(a) + D(b)) + h (4φ₃ - φ₂) D(c)
 *
 * In these increments a steady state stays steady whatever S is, and a sum is conserved if S
 * conserves it. G(u') is evaluated in the passes that give u' in the cells, for the next step.
 *
 * The error is estimated from the second difference δ = D(a) + D(b) - D(c). The scheme differs from
 * one of second order by h (2φ₂ - 4φ₃) δ, which is far more than its own error. So that part is
 * weighted by rtol^(1/4), which makes the error of the run proportional to rtol. It vanishes for
 * stiff modes, whose order can be low; h (6φ₃ - 2φ₂) δ sees those, and is O(h⁴) for the others. */
#include "../step_control.h"
#include "passes.h"
#include "phi.h"

enum { START, RESULT, ERROR }; /* the states of the mesh */

#define SMOOTH_WEIGHT 0.5
#define STIFF_WEIGHT (1.0 / 3)
#define MILD_CONTRAST 30 /* below it the estimate has a margin of its own */
#define ROUNDING_GAIN 64

/* A step is about rtol^(1/4) of the solution's time scale. If δ falls by more factors of e than
 * this in that time, it is probably passing through zero, which the error does not. */
#define FASTEST_FALL 7

/* One stage of a step, as a pass over the columns sees it. */
typedef struct {
    double h;
    int must_tabulate, is_pending;
    double error_weights[2]; /* of φ₂ and φ₃ */
} step;

/* One of the spare vectors, each of which has a chunk for every variable. */
RD_INLINE double *spare(const rd_column *column, int vector, int field)
{
    return column->work.chunks + ((ptrdiff_t)vector * column->fields + field) * RD_CHUNK;
}

/* sum <- a row of a block's table, times a spare vector. */
RD_INLINE void apply(double *RD_RESTRICT sum, const rd_column *column, const rd_block *block,
                     int table, int row, int vector, ptrdiff_t at)
{
    const double *entry =
        rd_phi_table(column, block, table) + row * block->size * block->n_swaps * RD_CHUNK;
    const int64_t *places = rd_phi_places(column, block, at);
    RD_EACH_IN_CHUNK(i)
    sum[i] = 0;
    if (block->n_swaps > 1) { /* then the vectors of a chunk are adjacent */
        for (int k = 0; k < block->size; k++)
            for (int p = 0; p < block->n_swaps; p++, entry += RD_CHUNK)
                rd_add_product(sum, entry + places[0], spare(column, vector, block->fields[k]),
                               block->swaps[p]);
        return;
    }
    for (int k = 0; k < block->size; k++, entry += RD_CHUNK) {
        const double *x = spare(column, vector, block->fields[k]);
        RD_UNROLL
        for (ptrdiff_t first = 0; first < RD_CHUNK; first += RD_LINE) {
            const double *factors = entry + places[first / RD_LINE];
            RD_SIMD
            for (ptrdiff_t lane = 0; lane < RD_LINE; lane++)
                sum[first + lane] += factors[lane] * x[first + lane];
        }
    }
}

/* result <- base + weight × that product. */
RD_INLINE void add_applied(double *result, const double *base, double weight,
                           const rd_column *column, const rd_block *block, int table, int row,
                           int vector, ptrdiff_t at)
{
    double sum[RD_CHUNK];
    apply(sum, column, block, table, row, vector, at);
    RD_EACH_IN_CHUNK(i)
    result[i] = base[i] + weight * sum[i];
}

enum { CHANGE, INCREMENT }; /* spare vectors */

/* CHANGE <- D(x), for the x that is in RD_TRIAL. */
RD_INLINE void find_change(const rd_column *column, ptrdiff_t at)
{
    const rd_modes *modes = column->modes;
    for (int f = 0; f < column->fields; f++) {
        const double *x = rd_state_chunk(column, RD_TRIAL, f, at);
        const double *u = rd_state_chunk(column, RD_START, f, at);
        double *increment = spare(column, INCREMENT, f);
        RD_EACH_IN_CHUNK(i)
        increment[i] = x[i] - u[i];
    }
    for (int f = 0; f < column->fields; f++) {
        const double *before = rd_state_chunk(column, RD_REMAINDER, f, at);
        const rd_terms frozen = modes->frozen[f];
        double sum[RD_CHUNK];
        rd_sum_terms(sum, modes->remainder[f], column, at);
        RD_EACH_IN_CHUNK(i)
        sum[i] -= before[i];
        for (const rd_term *term = frozen.terms; term < frozen.terms + frozen.n_terms; term++)
            rd_add_term(sum, -1, term, column, at, spare(column, INCREMENT, term->source));
        double *change = spare(column, CHANGE, f);
        RD_EACH_IN_CHUNK(i)
        change[i] = sum[i];
    }
}

/* CHANGE <- F(u), after storing G(u) if that is still to be done. */
RD_INLINE void find_slope(const rd_column *column, int is_pending, ptrdiff_t at)
{
    const rd_modes *modes = column->modes;
    for (int f = 0; f < column->fields; f++) {
        double *remainder = rd_state_chunk(column, RD_REMAINDER, f, at);
        const rd_terms linear = modes->linear[f];
        if (is_pending)
            rd_sum_terms(remainder, modes->remainder[f], column, at);
        double sum[RD_CHUNK];
        RD_EACH_IN_CHUNK(i)
        sum[i] = 0;
        for (const rd_term *term = linear.terms; term < linear.terms + linear.n_terms; term++) {
            const double *source = term->source < column->fields
                                       ? rd_state_chunk(column, RD_START, term->source, at)
                                       : column->work.sources[term->source] + at;
            rd_add_term(sum, 1, term, column, at, source);
        }
        double *slope = spare(column, CHANGE, f);
        RD_EACH_IN_CHUNK(i)
        slope[i] = sum[i] + remainder[i];
    }
}

/* The body of a loop over every row of every block; `f` is the row's variable. */
#define EACH_ROW(modes)                                                                            \
    for (const rd_block *block = (modes)->blocks; block < (modes)->blocks + (modes)->n_blocks;     \
         block++)                                                                                  \
        for (int row = 0, f; row < block->size && (f = block->fields[row], 1); row++)

RD_VECTORISED
static void stage_a(const void *context, const rd_column *column)
{
    const step *now = context;
    if (now->must_tabulate)
        rd_phi_tabulate(column, now->h);
    for (ptrdiff_t at = 0; at < column->modes->column; at += RD_CHUNK) {
        find_slope(column, now->is_pending, at);
        EACH_ROW(column->modes)
        {
            const double *u = rd_state_chunk(column, RD_START, f, at);
            double *a = rd_state_chunk(column, RD_TRIAL, f, at);
            double *p = rd_state_chunk(column, RD_PREDICTION, f, at);
            add_applied(a, u, now->h / 2, column, block, RD_HALF_PHI_1, row, CHANGE, at);
            add_applied(p, u, now->h, column, block, RD_PHI_1, row, CHANGE, at);
        }
    }
}

RD_VECTORISED
static void stage_b(const void *context, const rd_column *column)
{
    const step *now = context;
    for (ptrdiff_t at = 0; at < column->modes->column; at += RD_CHUNK) {
        find_change(column, at);
        EACH_ROW(column->modes)
        {
            double *x = rd_state_chunk(column, RD_TRIAL, f, at);
            double *changes = rd_state_chunk(column, RD_CHANGES, f, at);
            const double *change = spare(column, CHANGE, f);
            add_applied(x, x, now->h, column, block, RD_HALF_PHI_2, row, CHANGE, at);
            RD_EACH_IN_CHUNK(i)
            changes[i] = change[i];
        }
    }
}

RD_VECTORISED
static void stage_c(const void *context, const rd_column *column)
{
    const step *now = context;
    for (ptrdiff_t at = 0; at < column->modes->column; at += RD_CHUNK) {
        find_change(column, at);
        EACH_ROW(column->modes)
        {
            const double *p = rd_state_chunk(column, RD_PREDICTION, f, at);
            double *c = rd_state_chunk(column, RD_TRIAL, f, at);
            double *changes = rd_state_chunk(column, RD_CHANGES, f, at);
            const double *change = spare(column, CHANGE, f);
            add_applied(c, p, 2 * now->h, column, block, RD_PHI_2, row, CHANGE, at);
            RD_EACH_IN_CHUNK(i)
            changes[i] += change[i];
        }
    }
}

/* u' = p + h φ₂ (D(c) + 2δ) - 4h φ₃ δ, and its error. */
RD_VECTORISED
static void stage_result(const void *context, const rd_column *column)
{
    enum { DIFFERENCE = INCREMENT };
    const step *now = context;
    const rd_modes *modes = column->modes;
    double *const *errors = column->work.sources + modes->n_kept + modes->n_passing;
    for (ptrdiff_t at = 0; at < modes->column; at += RD_CHUNK) {
        find_change(column, at);
        for (int f = 0; f < column->fields; f++) {
            const double *changes = rd_state_chunk(column, RD_CHANGES, f, at);
            const double *change = spare(column, CHANGE, f);
            double *difference = spare(column, DIFFERENCE, f);
            RD_EACH_IN_CHUNK(i)
            difference[i] = changes[i] - change[i];
        }
        EACH_ROW(modes)
        {
            const double *p = rd_state_chunk(column, RD_PREDICTION, f, at);
            double *result = rd_state_chunk(column, RD_TRIAL, f, at);
            double *error = errors[f] + at;
            double by_phi_2[RD_CHUNK], by_phi_3[RD_CHUNK];
            apply(by_phi_2, column, block, RD_PHI_2, row, DIFFERENCE, at);
            apply(by_phi_3, column, block, RD_PHI_3, row, DIFFERENCE, at);
            add_applied(result, p, now->h, column, block, RD_PHI_2, row, CHANGE, at);
            RD_EACH_IN_CHUNK(i)
            {
                result[i] += now->h * (2 * by_phi_2[i] - 4 * by_phi_3[i]);
                error[i] =
                    now->error_weights[0] * by_phi_2[i] + now->error_weights[1] * by_phi_3[i];
            }
        }
    }
}

/* Run the kernels of G on a modal state, whose first inputs are in the mixed fields already. The
 * outputs of the last are left there. */
static void evaluate(rd_run *run, int state, rd_batch_pass first)
{
    const rd_modes *modes = run->modes;
    rd_run_batches(run->system, modes, &first);
    for (const rd_spectral_stage *to = modes->stages + 1; to < modes->stages + modes->n_stages;
         to++) {
        rd_run_columns(run->system, modes,
                       &(rd_column_pass){.from = to - 1, .to = to, .state = state});
        rd_run_batches(run->system, modes, &(rd_batch_pass){.stage = to, .t = first.t});
    }
    run->evaluations++;
}

/* The amplitudes are the state. Only a start or a restart takes them from the cells. */
static rd_status prepare(rd_run *run, double *h)
{
    (void)h;
    rd_modes *modes = run->modes;
    const int is_starting = run->steps == 0;
    if (modes->has_remainder && !is_starting)
        return RD_OK;
    /* After a checkpoint only the constants are wanted. */
    const int state = is_starting ? RD_START : RD_TRIAL;
    rd_run_batches(run->system, modes,
                   &(rd_batch_pass){.stage = &modes->loading, .loaded = run->states[START]});
    rd_run_columns(run->system, modes, &(rd_column_pass){.from = &modes->loading, .state = state});
    if (is_starting)
        modes->t_remainder = run->t;
    rd_run_columns(run->system, modes, &(rd_column_pass){.to = modes->stages, .state = RD_START});
    evaluate(run, RD_START, (rd_batch_pass){.stage = modes->stages, .t = modes->t_remainder});
    modes->has_remainder = 1;
    modes->is_pending = 1;
    return RD_OK;
}

/* How many times the frozen terms may shrink the error estimate in cells that they hold back. */
static double understatement(const rd_modes *modes, double h)
{
    double most = 1;
    for (int k = 0; k < 2; k++) {
        const double ratio = fmin(modes->contrast[k], h * modes->damping[k]);
        most = fmax(most, ratio / (1 + MILD_CONTRAST / ratio));
    }
    return most;
}

static rd_status attempt(rd_run *run, double h, rd_trial *trial)
{
    rd_modes *modes = run->modes;
    const rd_spectral_stage *last = &modes->stages[modes->n_stages - 1];
    const double smooth = h * SMOOTH_WEIGHT * sqrt(sqrt(run->rtol));
    const double stiff = h * STIFF_WEIGHT * understatement(modes, h);
    const step now = {h,
                      h != modes->tabulated_step,
                      modes->is_pending,
                      {2 * smooth - 2 * stiff, 6 * stiff - 4 * smooth}};
    void (*const updates[])(const void *, const rd_column *) = {stage_a, stage_b, stage_c};
    const double nodes[] = {0.5, 0.5, 1};
    for (int k = 0; k < 3; k++) {
        const rd_spectral_stage *from = k > 0 || now.is_pending ? last : NULL;
        rd_run_columns(run->system, modes,
                       &(rd_column_pass){from, updates[k], &now, modes->stages, RD_TRIAL});
        evaluate(run, RD_TRIAL,
                 (rd_batch_pass){.stage = modes->stages, .t = run->t + nodes[k] * h});
    }
    double **s = run->states;
    rd_run_columns(run->system, modes,
                   &(rd_column_pass){last, stage_result, &now, &modes->closing, RD_TRIAL});
    evaluate(run, RD_TRIAL,
             (rd_batch_pass){.stage = &modes->closing,
                             .t = run->t + h,
                             .result = s[RESULT],
                             .error = run->dt > 0 ? NULL : s[ERROR],
                             .lowest = run->step_lowest});
    modes->tabulated_step = h;
    modes->is_pending = 0;
    /* An increment has the rounding of the state that it starts from. Counting that keeps a field
     * from decaying so far in one step that it has no digits left. */
    const rd_sum error = {{s[RESULT], s[ERROR], s[START]}, {0, 1, 4 * DBL_EPSILON}};
    *trial = (rd_trial){s[RESULT], error, ROUNDING_GAIN};
    return RD_OK;
}

static void accept(rd_run *run)
{
    rd_modes *modes = run->modes;
    double *result = modes->states[RD_TRIAL];
    modes->states[RD_TRIAL] = modes->states[RD_START];
    modes->states[RD_START] = result;
    modes->t_remainder = run->t + modes->tabulated_step;
    modes->is_pending = 1;
    rd_run_swap(run, START, RESULT);
}

rd_status rd_spectral_advance(rd_run *run, double t_stop)
{
    /* New tables cost up to half a step. */
    const rd_scheme scheme = {.prepare = prepare,
                              .attempt = attempt,
                              .accept = accept,
                              .least_change = 1.15,
                              .most_growth = 8,
                              .least_fall = exp(-FASTEST_FALL * sqrt(sqrt(run->rtol)))};
    return rd_pde_step_control_advance(run, &scheme, t_stop);
}
