/* Notice an impasse: a state beyond which the equations are not finite, such as the end of a table.
 * Steps that are too short to change the state still pass there, and all others fail, so time
 * creeps on without ever needing the shortest step. */
#ifndef RD_IMPASSE_H
#define RD_IMPASSE_H

#include "platform.h"

#define RD_IMPASSE_TRIALS 100 /* that are not finite, */
#define RD_IMPASSE_TIME 1e-7  /* within this fraction of the time elapsed, */
#define RD_IMPASSE_RATIO 1e3  /* and with lengths within this factor of the first one's */

typedef struct {
    double t, h;    /* of the first trial */
    double elapsed; /* the longest so far, since a change of method counts time afresh */
    int trials;
} rd_impasse;

/* Count a trial step that was not finite. */
RD_INLINE void rd_impasse_note(rd_impasse *impasse, double t0, double t, double h)
{
    const int is_alike = h < RD_IMPASSE_RATIO * impasse->h && impasse->h < RD_IMPASSE_RATIO * h;
    impasse->elapsed = RD_MAX(impasse->elapsed, t - t0);
    if (!is_alike || t - impasse->t > RD_IMPASSE_TIME * impasse->elapsed)
        *impasse = (rd_impasse){t, h, impasse->elapsed, 0};
    impasse->trials++;
}

RD_INLINE int rd_is_at_impasse(const rd_impasse *impasse)
{
    return impasse->trials > RD_IMPASSE_TRIALS;
}

#endif
