#include "regimes.h"

#include "delay.h"
#include "schedule.h"

#define FIRST_HORIZON 1 /* any length will do, since it doubles */

/* List the member's next stops, up to its next switch. A run may have no fixed end, so each search
 * looks only as far ahead as the run has come. */
static void search_for_stops(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    rd_lane *own = &b->lane[lane];
    const double t = b->t[lane];
    double end = fmin(t + fmax(t - ode->t0, FIRST_HORIZON), ode->t_end);
    double block[3]; /* without a grid there is one cell, with no terms in position */
    ptrdiff_t order = 0;
    rd_forcing forcing = ode->forcing;
    forcing.block = block;
    forcing.order = &order;
    forcing.scalars += own->member * ode->n_forcing_scalars;
    forcing.truths = b->truths;
    forcing.scratch = b->scratch;
    forcing.span = end - ode->t0;
    rd_forcing_switches(&forcing, t, end, &end, 1);
    own->next_stop = 0;
    own->n_own_stops =
        rd_forcing_pulse_stops(&forcing, t, end, NULL, 0, own->own_stops, RD_OWN_STOPS);
    if (own->n_own_stops < RD_OWN_STOPS)
        own->own_stops[own->n_own_stops++] = end;
}

static double next_own_stop(rd_batch *b, int lane)
{
    rd_lane *own = &b->lane[lane];
    const double t = b->t[lane];
    while (own->next_stop < own->n_own_stops && rd_is_due(own->own_stops[own->next_stop], t))
        own->next_stop++;
    if (own->next_stop == own->n_own_stops)
        search_for_stops(b, lane);
    return own->own_stops[own->next_stop];
}

double rd_member_next_stop(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    if (ode->forcing.may_hide)
        return next_own_stop(b, lane);
    int64_t *next = &b->lane[lane].next_stop;
    while (*next < ode->n_stops && rd_is_due(ode->stops[*next], b->t[lane]))
        ++*next;
    return *next < ode->n_stops ? ode->stops[*next] : ode->t_end;
}

int rd_member_enter_regime(rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    int64_t *next = &b->lane[lane].next_switch;
    const int64_t before = *next;
    while (*next < ode->n_switches && rd_is_due(ode->switches[*next], b->t[lane]))
        ++*next;
    const double start = *next ? ode->switches[*next - 1] : ode->t0;
    const double end = *next < ode->n_switches ? ode->switches[*next] : ode->t_end;
    const rd_regime regime = rd_regime_between(start, end);
    b->control.regime_first[lane] = regime.first;
    b->control.regime_last[lane] = regime.last;
    if (*next > before && ode->delays) /* the delays propagate the kink in the state */
        rd_ode_history_add_impulse(b, lane);
    return *next > before;
}
