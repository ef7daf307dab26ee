/* All that a lone member needs to go on with the same bits, but for its history, as doubles. */
#include "linear.h"
#include "member.h"
#include "switches.h"

typedef struct {
    double *buffer; /* NULL only to count */
    ptrdiff_t used;
    int restores;
} transfer;

/* Copy one field to or from the buffer. Saving and restoring thus share one list of fields. */
#define TRANSFER(x, type, field)                                                                   \
    do {                                                                                           \
        if ((x)->restores)                                                                         \
            field = (type)(x)->buffer[(x)->used];                                                  \
        else if ((x)->buffer)                                                                      \
            (x)->buffer[(x)->used] = (double)(field);                                              \
        (x)->used++;                                                                               \
    } while (0)

static void transfer_lane(transfer *x, rd_batch *b)
{
    rd_lane *own = b->lane;
    int64_t *counts[] = {&own->outcome.frames, &own->outcome.stiff_steps, &own->stiff_attempts,
                         &own->next_stop, &own->next_switch};
    for (size_t k = 0; k < sizeof counts / sizeof *counts; k++)
        TRANSFER(x, int64_t, *counts[k]);
    int *small[] = {&own->forced, &own->evidence, &own->patience, &own->close_events, &b->stiff};
    for (size_t k = 0; k < sizeof small / sizeof *small; k++)
        TRANSFER(x, int, *small[k]);
    TRANSFER(x, int, b->layers);
    TRANSFER(x, int, own->layer.is_open);
    TRANSFER(x, double, own->layer.start);
    TRANSFER(x, double, own->layer.elapsed);
    const rd_ode_control control = b->control;
    double *numbers[] = {b->t,
                         control.proposal,
                         control.ideal,
                         control.after_impulse,
                         control.last_step,
                         control.longest,
                         control.stop,
                         control.regime_first,
                         control.regime_last,
                         control.t_frame,
                         control.rejections,
                         control.steps,
                         control.attempts,
                         control.review_at,
                         control.is_stiff,
                         &b->step_origin,
                         &own->t_impulse,
                         &own->after_impulse,
                         &own->t_review,
                         &own->steps_review,
                         &own->attempts_review,
                         &own->t_event};
    for (size_t k = 0; k < sizeof numbers / sizeof *numbers; k++)
        TRANSFER(x, double, *numbers[k]);
    for (int k = 0; k < b->ode->n_impulses; k++) {
        TRANSFER(x, int64_t, own->next_event[k]);
        TRANSFER(x, double, own->next_time[k]);
        TRANSFER(x, int, own->holds[k]);
        TRANSFER(x, double, own->event_scale[k]);
    }
}

static void transfer_switches(transfer *x, rd_batch *b)
{
    rd_switching *own = &b->lane->switching;
    TRANSFER(x, int, own->is_sliding);
    TRANSFER(x, int, b->sliding);
    TRANSFER(x, int, own->close_events);
    TRANSFER(x, double, own->t_event);
    TRANSFER(x, double, own->released_at);
    for (int k = 0; k < b->ode->state_switches.count; k++) {
        TRANSFER(x, double, *rd_mode(b, 0, k));
        TRANSFER(x, double, *rd_held(b, 0, k));
        TRANSFER(x, int, own->leaders[k]);
    }
    for (int e = 0; e < RD_SWITCH_EVENTS * b->ode->state_switches.count; e++) {
        TRANSFER(x, double, own->margins[e]);
        TRANSFER(x, double, b->lane->event_scale[b->ode->n_impulses + e]);
    }
}

ptrdiff_t rd_member_checkpoint(rd_batch *b, double *buffer, int restores)
{
    transfer x = {buffer, 0, restores};
    transfer_lane(&x, b);
    if (b->ode->state_switches.count)
        transfer_switches(&x, b);
    /* The last stage and its argument enter the next estimate of stiffness. */
    const int n = b->ode->n;
    for (int i = 0; i < n; i++) {
        TRANSFER(&x, double, b->y[i]);
        TRANSFER(&x, double, b->argument[i]);
        TRANSFER(&x, double, b->stages[(RD_DOP853_STEP_STAGES - 1) * n + i]);
    }
    for (ptrdiff_t k = 0; k < b->scales.count; k++)
        TRANSFER(&x, double, b->scales.all[k]);
    /* So does the last Jacobian's diagonal enter the next allowance for rounding. */
    for (int i = 0; i < n && b->ode->jacobian.length; i++)
        TRANSFER(&x, double, b->jacobian[rd_own_entry(b->ode, i)]);
    for (int i = 0; i < n; i++) /* a rejected step shows which variables are leaving zero */
        TRANSFER(&x, double, b->y_new[i]);
    if (b->ode->bounds)
        TRANSFER(&x, int64_t, b->lane->outcome.has_reached_bound);
    if (b->ode->delays)
        TRANSFER(&x, double, b->histories->longest_lag);
    return x.used;
}
