/* When impulses fire, what they do to a lane, and the record of it. */
#include <math.h>
#include <stdlib.h>

#include "delay.h"
#include "perturbations.h"
#include "schedule.h"
#include "switches.h"

#define MOST_ROUNDS 1000 /* of impulses that set each other off at one instant */
#define MOST_CLOSE_EVENTS 5
#define CLOSE 1e-10 /* the gap between two events, relative to the time */

/* An impulse with a condition has neither a period nor a list, so its time never comes. */
static rd_schedule schedule(const rd_batch *b, int lane, int k)
{
    const rd_impulse *impulse = &b->ode->impulses[k];
    const double *own = b->ode->schedules + (b->lane[lane].member * b->ode->n_impulses + k) * 2;
    return (rd_schedule){own[0], own[1], impulse->times, impulse->n_times};
}

static void set_next_event(rd_batch *b, int lane, int k, int64_t index)
{
    const rd_schedule own = schedule(b, lane, k);
    b->lane[lane].next_event[k] = index;
    b->lane[lane].next_time[k] = rd_schedule_time(&own, index);
}

/* Run a kernel on the lane's state as it stands, into `impulse_output`. */
static void run_now(rd_batch *b, int lane, const rd_kernel *kernel)
{
    b->inputs[lane] = b->t[lane];
    if (b->ode->delays)
        rd_ode_fill_delayed(b, &(rd_column){lane, b->y + lane, b->inputs + lane, b->ode->lanes, 1});
    rd_batch_run(b, kernel, b->impulse_output, b->y, lane, 1);
}

/* Mark the conditions that have turned true at the lane's state, and return whether any impulse
 * is due. */
static int check_conditions(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    rd_lane *own = &b->lane[lane];
    if (!ode->event_functions.length)
        return 0;
    run_now(b, lane, &ode->event_functions);
    if (rd_has_peaks(ode)) {
        rd_point_load_lane(b, lane);
        rd_switches_peak_values(b, lane, b->impulse_output + lane, ode->lanes);
    }
    int any = 0;
    for (int k = 0; k < ode->n_impulses; k++) {
        const int holds = b->impulse_output[k * ode->lanes + lane] > 0;
        own->is_due[k] |= holds && !own->holds[k];
        any |= own->is_due[k];
        own->holds[k] = holds;
    }
    return any;
}

/* Returns 0 if the log is full and cannot grow. */
static int log_event(rd_batch *b, int lane, int k)
{
    rd_event_log *log = b->ode->log;
    const int n = b->ode->n;
    const int width = 2 + 2 * n;
    if (log->count == log->capacity) {
        const ptrdiff_t capacity = RD_MIN(2 * log->capacity + 64, log->most);
        double *rows = realloc(log->rows, (size_t)capacity * (size_t)width * sizeof(double));
        if (rows)
            log->rows = rows;
        if (!rows || capacity == log->count)
            return 0;
        log->capacity = capacity;
    }
    double *row = log->rows + log->count * width;
    log->count++;
    row[0] = b->t[lane];
    row[1] = k;
    for (int i = 0; i < n; i++) {
        row[2 + i] = b->y[i * b->ode->lanes + lane];
        row[2 + n + i] = b->impulse_output[i * b->ode->lanes + lane];
    }
    return 1;
}

/* Apply the effect of impulse k, and return how the member must end, or RD_END_NONE. */
static int apply_effect(rd_batch *b, int lane, int k, int is_first)
{
    const rd_ode *ode = b->ode;
    const ptrdiff_t size = rd_batch_size(b);
    if (ode->perturbations.count && !rd_saltation_meet_impulse(b, lane, k, is_first))
        return RD_END_NO_DERIVATIVE;
    run_now(b, lane, &ode->impulses[k].effect);
    for (ptrdiff_t at = lane; at < size; at += ode->lanes)
        if (!isfinite(b->impulse_output[at]))
            return RD_END_BAD_EFFECT;
    if (ode->log && !log_event(b, lane, k))
        return RD_END_NO_MEMORY;
    for (ptrdiff_t at = lane; at < size; at += ode->lanes) {
        if (ode->delays && b->y[at] != b->impulse_output[at])
            rd_ode_history_add_impulse(b, lane);
        b->y[at] = b->impulse_output[at];
    }
    return RD_END_NONE;
}

/* Whether conditions keep turning true at nearly one time. Such events have a limit point (Zeno
 * behaviour), or are chattering. */
static int is_piling_up(rd_batch *b, int lane)
{
    rd_lane *own = &b->lane[lane];
    const double t = b->t[lane];
    const double close = CLOSE * fmax(fabs(t), t - b->ode->t0);
    own->close_events = t - own->t_event <= close ? own->close_events + 1 : 0;
    own->t_event = t;
    return own->close_events >= MOST_CLOSE_EVENTS;
}

void rd_store_section(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    const rd_lane *own = &b->lane[lane];
    const int64_t index = own->outcome.sections - 1 - ode->skip;
    if (index < 0)
        return;
    double *row = ode->sections + (own->member * ode->keep + index) * (1 + ode->n);
    row[0] = b->t[lane];
    for (int i = 0; i < ode->n; i++)
        row[1 + i] = b->y[i * ode->lanes + lane];
}

void rd_record_section(rd_batch *b, int lane)
{
    rd_lane *own = &b->lane[lane];
    own->outcome.sections++;
    own->section_step = (int64_t)b->control.steps[lane];
    rd_store_section(b, lane);
    if (own->outcome.sections == b->ode->skip + b->ode->keep)
        own->outcome.end = RD_END_COLLECTED;
}

static int first_due(const rd_lane *own, int count)
{
    for (int k = 0; k < count; k++)
        if (own->is_due[k])
            return k;
    return -1;
}

int rd_impulses_fire(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    rd_lane *own = &b->lane[lane];
    for (int k = 0; k < ode->n_impulses; k++)
        own->is_due[k] = rd_is_due(own->next_time[k], b->t[lane]);
    int end = check_conditions(b, lane) && is_piling_up(b, lane) ? RD_END_PILED_UP : RD_END_NONE;

    int rounds = 0;
    int is_section = 0;
    int is_terminal = 0;
    for (int k = first_due(own, ode->n_impulses); k >= 0; k = first_due(own, ode->n_impulses)) {
        own->outcome.culprit = k;
        if (end)
            break;
        rounds++;
        const int is_endless = rounds > MOST_ROUNDS + ode->n_impulses;
        end = is_endless ? RD_END_PILED_UP : apply_effect(b, lane, k, rounds == 1);
        if (end)
            break;
        set_next_event(b, lane, k, own->next_event[k] + 1);
        own->is_due[k] = rd_is_due(own->next_time[k], b->t[lane]);
        is_section |= ode->keep && k == 0;
        is_terminal |= ode->impulses[k].is_terminal;
        check_conditions(b, lane);
    }
    own->t_impulse = INFINITY;
    for (int k = 0; k < ode->n_impulses; k++)
        own->t_impulse = RD_MIN(own->next_time[k], own->t_impulse);
    own->outcome.end = !end && is_terminal ? RD_END_TERMINAL : end;
    if (is_section && !end)
        rd_record_section(b, lane);
    return rounds > 0;
}

int rd_impulses_begin(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    rd_lane *own = &b->lane[lane];
    for (int k = 0; k < ode->n_impulses; k++) {
        const rd_schedule own_schedule = schedule(b, lane, k);
        set_next_event(b, lane, k, rd_schedule_first(&own_schedule, ode->t0, ode->is_continued));
        own->holds[k] = 1; /* a condition that holds from the start has not turned true */
        own->event_scale[k] = 0;
    }
    own->t_event = -INFINITY;
    return rd_impulses_fire(b, lane);
}
