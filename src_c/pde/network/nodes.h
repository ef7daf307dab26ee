/* The error of a step on a network, measured in each node against that node's own value.
 *
 * On a grid a field's error is held to a fraction of its largest value. A network's nodes may be
 * species or patches of any abundance, and the rarest may be the one that takes over.
 *
 * That cannot be asked of a value that has just left zero: k links from a source it grows as tᵏ,
 * which no step is short enough to follow. So a node also has a small absolute tolerance until some
 * step has resolved it with room to spare. Each start begins with a very short step, which resolves
 * all but such values. While any remain, the steps are kept short beside the equations' own rates,
 * since an instability would go unnoticed in them. */
#ifndef RD_PDE_NETWORK_NODES_H
#define RD_PDE_NETWORK_NODES_H

#include "pde/step_control.h"

/* The size that an unresolved node counts as, at least, over its field's largest value. */
#define RD_UNRESOLVED_SIZE 1e-9

typedef struct rd_nodes {
    const rd_program *rounding_program; /* bounds the rounding in each right-hand side */
    int in_logarithms;                  /* DOP853 steps in those; see logarithms.h */
    /* These are states. */
    double *rounding;    /* that bound, where it was last needed */
    double *is_resolved; /* 1 or 0 */
    double *will_be;     /* the same, should the last trial be accepted */
} rd_nodes;

/* The error that each node of a field is allowed: relative × its size + absolute + noise × the
 * rounding in its right-hand side. */
typedef struct {
    double relative, absolute, noise;
    double largest; /* the field's largest magnitude */
} rd_node_tolerance;

/* Take note of a start, given the range of each field in `ranges`. It may shorten the next step. */
void rd_nodes_restart(rd_run *run);

/* Take note of a trial that has become states[0]. A value below RD_EXTINCT becomes zero. */
void rd_nodes_accept(rd_run *run);

/* Whether some node is neither resolved nor zero. */
int rd_nodes_are_unresolved(const rd_run *run);

/* Lower *h to `reach` over the spectral radius, if so. States 2 to 5 are used as scratch. */
rd_status rd_nodes_limit_step(rd_run *run, double reach, double *h);

/* The largest error of a trial in one field, in units of the tolerance. */
double rd_nodes_error(const rd_run *run, const rd_trial *trial, int field,
                      const rd_node_tolerance *tolerance);

/* Fill `rounding` for the state at the start of a step. */
void rd_nodes_find_rounding(rd_run *run, double t);

/* The size against which the error in a node is measured, from its value before a step and after.
 */
RD_INLINE double rd_node_size(double before, double after, double is_resolved, double largest)
{
    return RD_MAX(fabs(before), fabs(after)) + (1 - is_resolved) * RD_UNRESOLVED_SIZE * largest;
}

#endif
