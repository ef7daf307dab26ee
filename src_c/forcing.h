/* The times at which a run must stop, so that no step strides over something that depends on time.
 *
 * A *switch* is a moment at which a condition on time alone changes. Between two switches lies a
 * *regime*, in which the equations are smooth in time. The other stops surround brief smooth
 * pulses. Both kinds are found before the run, by interval arithmetic on the typed equations. */
#ifndef RD_FORCING_H
#define RD_FORCING_H

#include "kernel.h"

enum { RD_FORCING_BLOCK = 4096 }; /* cells that are tested at once */

/* The kernels of rdcore/_language/forcing.py. Each reads the ends of an interval of time from the
 * first two fields of its second row. `may_hide` reads a cell's terms in position from the rest. */
typedef struct {
    const rd_kernel *conditions; /* the truth of each, at the first end */
    const rd_kernel *may_switch; /* whether any of them could change within the interval */
    const rd_kernel *may_hide;   /* whether it could hold a pulse that neither end shows */
    int n_conditions;
    const double *scalars;
    double *truths;  /* scratch: two for each condition */
    double *scratch; /* enough for any of the kernels */
    double span;     /* of the whole run */

    const double *cells; /* (n_cells, n_terms): the terms in position; without any, one empty row */
    ptrdiff_t n_cells;
    int n_terms;
    ptrdiff_t *order; /* of the cells, which the search changes */
    double *block;    /* scratch: 3 + n_terms for each cell, up to RD_FORCING_BLOCK cells */
} rd_forcing;

/* List the first switches after t, up to t_end, and return their count. If it is `most`, there may
 * be more after the last. */
ptrdiff_t rd_forcing_switches(const rd_forcing *forcing, double t, double t_end, double *times,
                              ptrdiff_t most);

/* The same for the stops around pulses. `switches` has every switch after t. */
ptrdiff_t rd_forcing_pulse_stops(const rd_forcing *forcing, double t, double t_end,
                                 const double *switches, ptrdiff_t n_switches, double *times,
                                 ptrdiff_t most);

/* The times that belong to a regime beyond any doubt from rounding. */
typedef struct {
    double first, last;
} rd_regime;

RD_INLINE double rd_switch_margin(double t, double length)
{
    return 32 * DBL_EPSILON * RD_MAX(fabs(t), length);
}

RD_INLINE rd_regime rd_regime_between(double start, double end)
{
    const double length = end - start;
    return (rd_regime){start + RD_MIN(rd_switch_margin(start, length), length / 2),
                       end - RD_MIN(rd_switch_margin(end, length), length / 2)};
}

/* The time to give a kernel. A step that starts or ends on a switch thus sees only its own side. */
RD_INLINE double rd_regime_time(rd_regime regime, double t)
{
    return RD_MIN(RD_MAX(t, regime.first), regime.last);
}

#endif
