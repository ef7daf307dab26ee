/* Find the time at which a condition on some means turns true.
 *
 * The methods for grids have no interpolant of the state, but the means are only a few numbers.
 * Over a step each follows the parabola through its last three values. If a condition turns true on
 * those parabolas, the step is tried again up to that time, until it ends just after the event. So
 * the parabolas only guide the search, and the event is as accurate as the steps are. */
#include "events.h"

#include <string.h>

#include "nonlocal.h"
#include "reduce.h"
#include "wavefront.h"

#define NO_EVENT 2.0 /* as a fraction of the step */
#define DEEPEST 40
#define MOST_PIECES 1000
#define MOST_CUTS 500
#define SOME_LENGTH 1e-4 /* of a step, relative to the fastest time scale */
#define ROOT_ROUNDS 60
#define ROUNDING (128 * DBL_EPSILON) /* of a mean, by the steps and the sum */
#define DOUBT 8         /* in a bend, relative to its size and its change since the last step */
#define MISS 0.02       /* how far short of the event a cut step may fall, relative to its length */
#define WIDER 8         /* and the growth of the steps, if it falls further */
#define TRUSTED_CUTS 16 /* after which the means may be jumping, and the step is simply halved */
#define SHORT_STEP 1e-3 /* relative to this one: it would give a parabola mostly rounding */

/* Fill `trial_means`. */
static void measure(rd_run *run, double t, const double *state)
{
    const rd_pde_events *events = run->events;
    rd_system *system = run->system;
    const rd_level level = {t, {0}};
    rd_pass pass = {.levels = &level, .depth = 1, .state = state, .result = events->field};
    if (events->has_inner_means)
        rd_nonlocal_update(system, &pass);
    for (int k = 0; k < events->n_means; k++) {
        pass.program = &events->operands[k];
        rd_wavefront_run_local(system, &pass);
        events->trial_means[k] = rd_field_sum(system, events->field) / system->habitat_cells;
    }
}

/* The same at the end of a step. A mean that rests on its threshold must not cross it by rounding,
 * so smaller changes are left to add up. */
static void measure_trial(rd_run *run, double t, const double *state)
{
    const rd_pde_events *events = run->events;
    measure(run, t, state);
    for (int k = 0; k < events->n_means && !events->search->cuts; k++)
        if (fabs(events->trial_means[k] - events->means[k]) <= ROUNDING * fabs(events->means[k]))
            events->trial_means[k] = events->means[k];
}

/* A step from states[0] to the state that was last measured, at time t. */
typedef struct {
    const rd_run *run;
    double t;
    double doubt; /* 0 for the parabolas themselves, else which way to bend them further */
    int pieces;
} step;

/* The coefficient of f² in the parabola of one mean, at the fraction f of a step of h. */
static double bend_of(const rd_pde_events *events, int k, double h)
{
    const double last = events->search->last_step;
    const double change = events->trial_means[k] - events->means[k];
    if (last <= SHORT_STEP * h || fabs(change) <= ROUNDING * fabs(events->means[k]))
        return 0;
    return (change - (events->means[k] - events->last_means[k]) * h / last) * h / (h + last);
}

static double mean_at(const step *s, int k, double fraction)
{
    const rd_pde_events *events = s->run->events;
    if (fraction >= 1)
        return events->trial_means[k];
    const double h = s->t - s->run->t;
    const double change = events->trial_means[k] - events->means[k];
    double bend = bend_of(events, k, h);
    if (bend != 0) /* the true bend is taken to lie within this of the parabola's */
        bend += s->doubt * (fabs(bend) + fabs(bend - events->curvatures[k] * h * h));
    return events->means[k] + fraction * (change + (fraction - 1) * bend);
}

/* Every event function at `count` fractions of the step. */
static const double *sample(const step *s, const double *fractions, int count)
{
    const rd_pde_events *events = s->run->events;
    for (int j = 0; j < count; j++) {
        events->inputs[j] = s->t - (1 - fractions[j]) * (s->t - s->run->t);
        for (int k = 0; k < events->n_means; k++)
            events->inputs[(1 + k) * RD_SAMPLES + j] = mean_at(s, k, fractions[j]);
    }
    const rd_row rows[] = {{events->outputs, RD_SAMPLES}, {events->inputs, RD_SAMPLES}};
    rd_kernel_run(&events->kernel, rows, events->scalars, count, events->scratch);
    return events->outputs;
}

/* Whether a condition that was false at the start of the step is true at this fraction. */
static int has_turned_true(const step *s, double fraction)
{
    const rd_pde_events *events = s->run->events;
    const double *values = sample(s, &fraction, 1);
    for (int k = 0; k < events->count; k++)
        if (!events->holds[k] && values[k * RD_SAMPLES] > 0)
            return 1;
    return 0;
}

static double bisect(const step *s, double low, double high)
{
    for (int round = 0; round < ROOT_ROUNDS; round++) {
        const double middle = (low + high) / 2;
        if (has_turned_true(s, middle))
            high = middle;
        else
            low = middle;
    }
    return high;
}

/* The first fraction at which the step must end, or NO_EVENT. That is where a condition turns true
 * or, if it was true at the start, where it was seen to be false before it turned true again. */
static double scan(step *s, double low, double high, int depth)
{
    const rd_pde_events *events = s->run->events;
    double fractions[RD_SAMPLES];
    rd_sample_points(fractions, low, high);
    const double *values = sample(s, fractions, RD_SAMPLES);
    int is_plain = 1;
    for (int k = 0; k < events->count; k++)
        is_plain &= rd_is_simple(values + k * RD_SAMPLES, &events->sizes[k]);
    if (!is_plain && depth < DEEPEST && s->pieces++ < MOST_PIECES) {
        const double middle = (low + high) / 2;
        const double found = scan(s, low, middle, depth + 1);
        return found <= 1 ? found : scan(s, middle, high, depth + 1);
    }
    double found = NO_EVENT;
    for (int k = 0; k < events->count; k++)
        if (values[k * RD_SAMPLES + RD_DEGREE] > 0)
            found = fmin(found, events->fell[k]);
        else if (events->holds[k])
            events->fell[k] = fmin(events->fell[k], high);
    return has_turned_true(s, high) ? fmin(found, bisect(s, low, high)) : found;
}

static double first_event(const rd_run *run, double t, double doubt)
{
    for (int k = 0; k < run->events->count; k++)
        run->events->fell[k] = NO_EVENT;
    return scan(&(step){run, t, doubt, 0}, 0, 1, 0);
}

/* Events are located to the rounding of the time, so that an effect which leaves its condition by a
 * hair is seen to do so. Steps must be a little longer than that rounding. */
static double precision(const rd_run *run, double t)
{
    return 8 * fmax(rd_time_slack(run->t0, t), DBL_EPSILON * run->first_dt);
}

rd_event_verdict rd_pde_events_judge(rd_run *run, double t, const double *state)
{
    const rd_pde_events *events = run->events;
    rd_event_search *search = events->search;
    measure_trial(run, t, state);
    double fraction = first_event(run, t, 0);
    if (fraction > 1 && events->n_means) /* a near miss is looked at more closely */
        fraction = fmin(first_event(run, t, DOUBT), first_event(run, t, -DOUBT));
    if (fraction > 1)
        return RD_TRIAL_CLEAR;
    const double h = t - run->t;
    if ((1 - fraction) * h <= precision(run, t))
        return RD_TRIAL_AT_EVENT;
    search->t_beyond = t;
    const int is_trusted = search->cuts < TRUSTED_CUTS;
    search->t_aim = run->t + (is_trusted ? fraction * h + precision(run, t) / 2 : h / 2);
    search->reach = is_trusted ? MISS : 1;
    search->cuts++;
    return ++search->all_cuts < MOST_CUTS ? RD_TRIAL_TOO_LONG : RD_TRIAL_HOVERS;
}

int rd_pde_events_turn_true(rd_run *run, double t, const double *state)
{
    measure_trial(run, t, state);
    return has_turned_true(&(step){.run = run, .t = t}, 1);
}

double rd_pde_events_next_stop(const rd_run *run, double t_stop)
{
    const int is_searching = run->events && run->events->search->cuts;
    return is_searching ? fmin(t_stop, run->events->search->t_aim) : t_stop;
}

void rd_pde_events_accept(rd_run *run, double h)
{
    const rd_pde_events *events = run->events;
    rd_event_search *search = events->search;
    const double *values = sample(&(step){.run = run, .t = run->t}, (double[]){1}, 1);
    for (int k = 0; k < events->count; k++)
        events->holds[k] *= values[k * RD_SAMPLES] > 0;
    const size_t bytes = (size_t)events->n_means * sizeof(double);
    const double full_step = run->dt > 0 ? run->dt : run->control.next;
    if (search->cuts && search->last_step && h < 2 * SHORT_STEP * full_step) { /* keep the bend */
        search->last_step += h;
    } else {
        for (int k = 0; k < events->n_means; k++)
            events->curvatures[k] = bend_of(events, k, h) / h / h;
        memcpy(events->last_means, events->means, bytes);
        search->last_step = h;
    }
    memcpy(events->means, events->trial_means, bytes);
    if (h > SOME_LENGTH * run->first_dt)
        search->all_cuts = 0;
    const double reached = run->t + precision(run, run->t) / 4;
    if (reached >= search->t_aim) {
        const double next = fmax(search->reach * h, precision(run, run->t));
        search->t_aim = fmin(search->t_beyond, run->t + next);
        search->reach = WIDER;
    }
    if (reached >= search->t_beyond)
        search->cuts = 0;
}

void rd_pde_events_reset(rd_run *run, double t)
{
    const rd_pde_events *events = run->events;
    measure(run, t, run->states[0]);
    const double *values = sample(&(step){.run = run, .t = t}, (double[]){1}, 1);
    for (int k = 0; k < events->count; k++)
        events->holds[k] = values[k * RD_SAMPLES] > 0;
    memcpy(events->means, events->trial_means, (size_t)events->n_means * sizeof(double));
    memset(events->curvatures, 0, (size_t)events->n_means * sizeof(double));
    *events->search = (rd_event_search){.all_cuts = events->search->all_cuts};
}
