/* Notice a run that has come to a state beyond which its equations are not finite, such as the end
 * of a table. Steps that are too short to change the state still pass there, and all others fail,
 * so time creeps on without ever needing the shortest step. */
#ifndef RD_WALL_H
#define RD_WALL_H

#include "platform.h"

#define RD_WALL_TRIALS 100 /* that are not finite, */
#define RD_WALL_TIME 1e-7  /* within this fraction of the time elapsed, */
#define RD_WALL_RATIO 1e3  /* and with lengths within this factor of the first one's */

typedef struct {
    double t, h;    /* of the first trial */
    double elapsed; /* the longest so far, since a change of method counts time afresh */
    int trials;
} rd_wall;

/* Count a trial step that was not finite. */
RD_INLINE void rd_wall_note(rd_wall *wall, double t0, double t, double h)
{
    const int is_alike = h < RD_WALL_RATIO * wall->h && wall->h < RD_WALL_RATIO * h;
    wall->elapsed = RD_MAX(wall->elapsed, t - t0);
    if (!is_alike || t - wall->t > RD_WALL_TIME * wall->elapsed)
        *wall = (rd_wall){t, h, wall->elapsed, 0};
    wall->trials++;
}

RD_INLINE int rd_is_at_wall(const rd_wall *wall) { return wall->trials > RD_WALL_TRIALS; }

#endif
