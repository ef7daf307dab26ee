/* Steps in the logarithms of a state, for equations that all have the form du/dt = u g.
 *
 * In a community most rare species grow or decline at a nearly constant rate g. Their logarithms
 * are then straight lines, which any step follows, and no density can change its sign. The state
 * itself stays u, so nothing outside a step need know. */
#ifndef RD_PDE_NETWORK_LOGARITHMS_H
#define RD_PDE_NETWORK_LOGARITHMS_H

#include "pde/run.h"

/* rates <- rates/state, or zero for an absent value. */
void rd_to_rates_per_head(const rd_run *run, double *rates, const double *state);

/* change <- states[0] exp(change). */
void rd_to_state(const rd_run *run, double *change);

/* From errors in the logarithms to errors in a step that ends at `state`. */
void rd_to_absolute_errors(const rd_run *run, double *errors, const double *state);

#endif
