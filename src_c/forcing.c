/* Interval bisection (Moore, Interval Analysis, 1966): an interval whose bounds rule a change out
 * is passed over whole, so the cost follows the number of switches and not the length of the run.
 */
#include "forcing.h"

#include <string.h>

/* Where t occurs twice the bounds are too wide, and may decide only on very short intervals, or on
 * none. A search that goes on finding nothing then takes this fraction of the run as its
 * resolution, and trusts the ends of any undecided interval that is shorter. */
#define COARSE_RESOLUTION 1e-5
#define MOST_IDLE_TESTS 100000
#define TESTS_FOR_A_SWITCH 1000

typedef struct {
    const rd_forcing *forcing;
    ptrdiff_t idle_tests; /* beyond those that the switches so far account for */
    double shortest;      /* the interval below which no pulse is sought */
    double *times;
    ptrdiff_t count, most;
} search;

static void run(const rd_forcing *forcing, const rd_kernel *kernel, double a, double b, double *out)
{
    double ends[2] = {a, b};
    const rd_row rows[2] = {{out, 1}, {ends, 1}};
    rd_kernel_run(kernel, rows, forcing->scalars, 1, forcing->scratch);
}

static int holds(const rd_forcing *forcing, const rd_kernel *test, double a, double b)
{
    double answer;
    run(forcing, test, a, b, &answer);
    return answer != 0;
}

static double margin(const search *s, double t)
{
    return rd_switch_margin(t, DBL_EPSILON * s->forcing->span);
}

static int is_indivisible(const search *s, double a, double b)
{
    const int is_coarse = s->idle_tests > MOST_IDLE_TESTS;
    return b - a <= RD_MAX(margin(s, b), is_coarse ? COARSE_RESOLUTION * s->forcing->span : 0);
}

static void add_switch(search *s, double t)
{
    const int is_new = !s->count || t > s->times[s->count - 1] + margin(s, t);
    if (is_new && s->count < s->most)
        s->times[s->count++] = t;
    s->idle_tests = RD_MAX(s->idle_tests - TESTS_FOR_A_SWITCH, 0);
}

/* Whether some condition at t differs from the first half of `truths`. */
static int has_changed(const rd_forcing *forcing, double t)
{
    double *now = forcing->truths + forcing->n_conditions;
    run(forcing, forcing->conditions, t, t, now);
    return memcmp(now, forcing->truths, (size_t)forcing->n_conditions * sizeof(double)) != 0;
}

/* Bisect down to two adjacent doubles. Of those the one with the shorter mantissa is returned, so
 * that both t > 50 and t >= 50 switch at 50 itself. */
static double locate(const search *s, double a, double b)
{
    for (double middle = a + (b - a) / 2; a < middle && middle < b; middle = a + (b - a) / 2) {
        if (has_changed(s->forcing, middle))
            b = middle;
        else
            a = middle;
    }
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    return bits % 2 ? b : a;
}

/* List the switches in an interval, in order. Every other level halves it, to bound the depth. */
static void scan(search *s, double a, double b, int depth)
{
    const rd_forcing *forcing = s->forcing;
    if (s->count == s->most || !(a < b))
        return;
    s->idle_tests++;
    if (!holds(forcing, forcing->may_switch, a, b))
        return;
    run(forcing, forcing->conditions, a, a, forcing->truths);
    const int can_halve = !is_indivisible(s, a, b);
    if ((depth % 2 || !can_halve) && has_changed(forcing, b)) {
        const double t = locate(s, a, b);
        scan(s, a, t - margin(s, t), depth + 1);
        add_switch(s, t);
        scan(s, t + margin(s, t), b, depth + 1);
    } else if (can_halve) {
        scan(s, a, a + (b - a) / 2, depth + 1);
        scan(s, a + (b - a) / 2, b, depth + 1);
    }
}

ptrdiff_t rd_forcing_switches(const rd_forcing *forcing, double t, double t_end, double *times,
                              ptrdiff_t most)
{
    search s = {.forcing = forcing, .times = times, .most = most};
    scan(&s, t + margin(&s, t), t_end - margin(&s, t_end), 0);
    return s.count;
}

/* Of the first n cells, move to the front those in which the interval may hide a pulse. Returns
 * their count. */
static ptrdiff_t cells_in_doubt(const rd_forcing *forcing, double a, double b, ptrdiff_t n)
{
    const ptrdiff_t width = RD_MIN(forcing->n_cells, RD_FORCING_BLOCK);
    double *answers = forcing->block;
    double *inputs = answers + width;
    const rd_row rows[2] = {{answers, width}, {inputs, width}};
    ptrdiff_t *order = forcing->order;
    ptrdiff_t found = 0;
    for (ptrdiff_t first = 0; first < n; first += width) {
        const ptrdiff_t count = RD_MIN(n - first, width);
        for (ptrdiff_t i = 0; i < count; i++) {
            const double *terms = forcing->cells + order[first + i] * forcing->n_terms;
            inputs[i] = a;
            inputs[width + i] = b;
            for (int k = 0; k < forcing->n_terms; k++)
                inputs[(2 + k) * width + i] = terms[k];
        }
        rd_kernel_run(forcing->may_hide, rows, forcing->scalars, count, forcing->scratch);
        for (ptrdiff_t i = 0; i < count; i++) {
            if (answers[i] == 0)
                continue;
            const ptrdiff_t cell = order[first + i];
            order[first + i] = order[found];
            order[found++] = cell;
        }
    }
    return found;
}

/* Halve an interval until no part can hide a pulse in any of the first n cells. A cell is tested no
 * further once its interval is clear, so each costs only what its own pulses do. Where no interval
 * is short enough, as at a pole, the shortest that is tried doubles until the place is passed. */
static void divide(search *s, double a, double b, ptrdiff_t n)
{
    if (s->count == s->most)
        return;
    n = cells_in_doubt(s->forcing, a, b, n);
    s->shortest = n ? RD_MAX(s->shortest, margin(s, a)) : 0;
    if (!n || b - a <= 2 * s->shortest) {
        s->shortest = fmin(2 * s->shortest, COARSE_RESOLUTION * s->forcing->span);
        return;
    }
    const double middle = a + (b - a) / 2;
    divide(s, a, middle, n);
    if (s->count < s->most)
        s->times[s->count++] = middle;
    divide(s, middle, b, n);
}

ptrdiff_t rd_forcing_pulse_stops(const rd_forcing *forcing, double t, double t_end,
                                 const double *switches, ptrdiff_t n_switches, double *times,
                                 ptrdiff_t most)
{
    search s = {.forcing = forcing, .times = times, .most = most};
    for (ptrdiff_t k = 0; k <= n_switches && s.count < most; k++) {
        const rd_regime regime =
            rd_regime_between(k ? switches[k - 1] : t, k < n_switches ? switches[k] : t_end);
        divide(&s, regime.first, regime.last, forcing->n_cells);
    }
    return s.count;
}
