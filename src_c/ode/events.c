/* Find where a condition turns true or a switch's mode turns wrong, on the step's interpolant.
 *
 * The signs at the two ends say nothing of an excursion between them. So each event function is
 * expanded in Chebyshev polynomials over a piece of the step, and the piece is halved until the
 * expansion shows that the function keeps its sign or is monotone. Only then do the ends tell the
 * truth.
 *
 * The root is found by the Illinois rule: regula falsi that halves the value at an end which has
 * stayed twice in a row (Dowell and Jarratt 1971, BIT 11, 168-174). */
#include <float.h>
#include <math.h>

#include "delay.h"
#include "layers.h"
#include "switches.h"

#define DEEPEST 50
#define SUSPECT_DEPTH 3 /* from which a piece is tested for mere rounding */
#define MOST_PIECES 100000
#define MOST_ROOT_ROUNDS 200
#define BISECT_EVERY 8 /* rounds of the Illinois rule */
#define NUDGE 1e-12    /* relative; it moves a function a thousand times its rounding or more */

/* A root is located to the rounding of t, but at least to this fraction of the step. */
#define COARSEST_ROOT 1e-10

typedef struct {
    rd_batch *b;
    int lane;
    int pieces;
} search;

/* Fill the samples of variable i, as `rd_batch_interpolate` would. */
RD_INLINE void interpolate(const search *s, int i, const double *fractions, int count)
{
    const rd_batch *b = s->b;
    const ptrdiff_t at = (ptrdiff_t)i * b->ode->lanes + s->lane;
    const double start = b->y[at];
    const double end = b->y_new[at];
    double terms[RD_DENSE_TERMS];
    for (int k = 0; k < RD_DENSE_TERMS; k++)
        terms[k] = b->dense[k * rd_batch_size(b) + at];
    double *RD_RESTRICT row = b->sample_states + i * RD_SAMPLES;
    for (int j = 0; j < count; j++) {
        const double value = start + rd_dense_change(terms, 1, fractions[j]);
        row[j] = fractions[j] >= 1 ? end : value;
    }
}

RD_INLINE int first_stair(const rd_ode *ode) { return RD_STAIR * ode->state_switches.count; }

/* Every event function at the sampled states. Each has a row of RD_SAMPLES. */
static const double *evaluate(const search *s, const double *fractions, int count)
{
    const rd_batch *b = s->b;
    const rd_ode *ode = b->ode;
    const double t = b->t[s->lane];
    const double h = b->h[s->lane];
    for (int j = 0; j < count; j++) {
        b->sample_inputs[j] = fractions[j] < 1 ? t + fractions[j] * h : b->t_next[s->lane];
        for (int i = 1; i <= ode->n_inputs; i++)
            b->sample_inputs[i * RD_SAMPLES + j] = b->inputs[i * ode->lanes + s->lane];
        if (ode->delays)
            rd_ode_fill_delayed(b, &(rd_column){s->lane, b->sample_states + j, b->sample_inputs + j,
                                                RD_SAMPLES, fractions[j] > 0.5 ? -1 : 1});
    }
    const rd_row rows[RD_ODE_ROWS] = {{b->sample_values, RD_SAMPLES},
                                      {b->sample_states, RD_SAMPLES},
                                      {b->sample_inputs, RD_SAMPLES}};
    if (ode->event_functions.length)
        rd_kernel_run(&ode->event_functions, rows, ode->scalars, count, b->scratch);
    if (!ode->state_switches.count)
        return b->sample_values;
    if (!b->lane[s->lane].switching.is_sliding && !rd_has_peaks(ode)) {
        rd_switches_sample_crossings(b, s->lane, count);
        return b->sample_values;
    }
    for (int j = 0; j < count; j++) {
        rd_point_load(b, s->lane, b->sample_states + j, b->sample_inputs + j, RD_SAMPLES);
        rd_switches_event_values(b, s->lane, b->sample_values + j, RD_SAMPLES);
        for (int k = first_stair(ode); k < first_stair(ode) + ode->state_switches.count; k++)
            b->sample_gaps[k * RD_SAMPLES + j] = b->point.gaps[k];
        rd_switches_peak_values(b, s->lane, b->sample_values + j, RD_SAMPLES);
    }
    return b->sample_values;
}

/* Every event function at `count` fractions of the step. */
static const double *sample(const search *s, const double *fractions, int count)
{
    for (int i = 0; i < s->b->ode->n; i++)
        interpolate(s, i, fractions, count);
    return evaluate(s, fractions, count);
}

/* Whether event function k varies over the present samples by little more than its rounding.
 *
 * A small difference of large terms, such as a rate beside an equilibrium, has far more rounding
 * than its size suggests, and no halving would resolve that. A nudge of the state reveals it. */
static int is_rounding(const search *s, const double *fractions, int k)
{
    const double *values = s->b->sample_values + k * RD_SAMPLES;
    double plain[RD_SAMPLES];
    double range = 0;
    for (int j = 0; j < RD_SAMPLES; j++) {
        plain[j] = values[j];
        range = fmax(range, fabs(values[j] - values[0]));
    }
    for (int i = 0; i < s->b->ode->n; i++) /* by factors that no model singles out */
        for (int j = 0; j < RD_SAMPLES; j++)
            s->b->sample_states[i * RD_SAMPLES + j] *= 1 + NUDGE * sqrt(i + 2.5);
    evaluate(s, fractions, RD_SAMPLES);
    int moved = 0;
    for (int j = 0; j < RD_SAMPLES; j++)
        moved += fabs(values[j] - plain[j]) > range;
    sample(s, fractions, RD_SAMPLES);
    return moved == RD_SAMPLES;
}

/* Whether a staircase goes up or down by two between samples. Its parity would not show that, and
 * the pieces of a table can be far narrower than their neighbours. */
static int skips_a_stair(const rd_batch *b)
{
    for (int k = 0; k < b->ode->state_switches.count; k++) {
        const double *stairs = b->sample_gaps + (first_stair(b->ode) + k) * RD_SAMPLES;
        for (int j = 0; j < RD_DEGREE; j++)
            if (fabs(floor(stairs[j + 1]) - floor(stairs[j])) > 1)
                return 1;
    }
    return 0;
}

/* The largest event function among those whose conditions do not hold yet. */
static double largest_event_function(const search *s, double fraction)
{
    const double *values = sample(s, &fraction, 1);
    double largest = -INFINITY;
    for (int k = 0; k < rd_event_count(s->b->ode); k++)
        if (s->b->lane[s->lane].is_due[k])
            largest = fmax(largest, values[k * RD_SAMPLES]);
    return largest;
}

/* Close in from both sides by the Illinois rule, and give the side on which the condition holds. */
static double locate(const search *s, double low, double high)
{
    const double t = fabs(s->b->t[s->lane]) / s->b->h[s->lane];
    double at_low = largest_event_function(s, low);
    double at_high = largest_event_function(s, high);
    int side = 0; /* which end moved last */
    for (int round = 0; round < MOST_ROOT_ROUNDS; round++) {
        const double least = RD_MIN(DBL_EPSILON * (t + high), COARSEST_ROOT) + DBL_MIN;
        if (high - low <= 2 * least)
            break;
        double fraction = low + (high - low) * at_low / (at_low - at_high);
        const int is_inside = fraction >= low && fraction <= high && isfinite(at_high);
        if (!is_inside || round % BISECT_EVERY == BISECT_EVERY - 1)
            fraction = (low + high) / 2;
        fraction = fmax(low + least, fmin(fraction, high - least));
        const double value = largest_event_function(s, fraction);
        if (value > 0) {
            at_low /= side > 0 ? 2 : 1;
            high = fraction;
            at_high = value;
            side = 1;
        } else {
            at_high /= side < 0 ? 2 : 1;
            low = fraction;
            at_low = value;
            side = -1;
        }
    }
    return high;
}

/* The first event between two fractions of the step, or RD_NO_EVENT. */
static double scan(search *s, double low, double high, int depth)
{
    const rd_ode *ode = s->b->ode;
    rd_lane *lane = &s->b->lane[s->lane];
    double fractions[RD_SAMPLES];
    rd_sample_points(fractions, low, high);
    const double *values = sample(s, fractions, RD_SAMPLES);

    int is_plain = !skips_a_stair(s->b);
    int turns = 0;
    const int count = rd_event_count(ode);
    for (int k = 0; k < count; k++)
        if ((k >= ode->n_impulses || ode->impulses[k].kind == RD_WHEN) &&
            !rd_is_simple(values + k * RD_SAMPLES, &lane->event_scale[k]))
            is_plain = is_plain && depth >= SUSPECT_DEPTH && is_rounding(s, fractions, k);
    const int wants_halving = !is_plain && depth < DEEPEST;
    s->pieces += wants_halving;
    if (wants_halving && s->pieces < MOST_PIECES) {
        const double middle = (low + high) / 2;
        const double found = scan(s, low, middle, depth + 1);
        return found <= 1 ? found : scan(s, middle, high, depth + 1);
    }
    for (int k = 0; k < count; k++) {
        lane->is_due[k] = !lane->holds[k] && values[k * RD_SAMPLES + RD_DEGREE] > 0;
        turns |= lane->is_due[k];
    }
    double found = high;
    if (turns) {
        /* Conditions that turn true within rounding of each other are one instant. */
        found = locate(s, low, high);
        const double t = rd_lane_clock(s->b, s->lane);
        const double later = fmin(high, found + 1e-13 + 2 * rd_time_slack(t, t) / s->b->h[s->lane]);
        values = sample(s, (double[]){found, later}, 2);
        for (int k = 0; k < count; k++)
            if (lane->is_due[k] && values[k * RD_SAMPLES] <= 0 && values[k * RD_SAMPLES + 1] > 0)
                found = later;
        values = sample(s, &found, 1);
    }
    for (int k = 0; k < ode->n_impulses; k++)
        lane->holds[k] &= values[k * RD_SAMPLES + (turns ? 0 : RD_DEGREE)] > 0;
    return turns ? found : RD_NO_EVENT;
}

double rd_ode_find_event(rd_batch *b, int lane)
{
    search s = {b, lane, 0};
    const double found = scan(&s, 0, 1, 0);
    /* An event function that varies faster than the state limits the step too. */
    if (s.pieces > 2 * DEEPEST)
        b->control.proposal[lane] = fmin(b->control.proposal[lane], b->h[lane] / 2);
    return found;
}
