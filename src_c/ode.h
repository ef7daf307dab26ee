/* Ordinary equations with impulses, and maps, for one member or an ensemble of them. */
#ifndef RD_ODE_H
#define RD_ODE_H

#include "kernel.h"

/* Every kernel here has three rows: its output, the state, and the inputs, which are the time and
 * then the parameters that differ between members. */
enum { RD_ROW_OUTPUT, RD_ROW_STATE, RD_ROW_INPUTS, RD_ODE_ROWS };

enum { RD_ODE_AUTO, RD_ODE_DOP853, RD_ODE_ROSENBROCK, RD_ODE_MAP };

enum { RD_EVERY, RD_AT, RD_WHEN };

typedef struct {
    rd_kernel effect; /* the whole state after the jump */
    int kind;
    int is_terminal;
    const double *times; /* for RD_AT, rising */
    ptrdiff_t n_times;
} rd_impulse;

/* How a member ended. */
enum {
    RD_END_NONE, /* it has not */
    RD_END_TIME,
    RD_END_TERMINAL,
    RD_END_COLLECTED, /* it has all its sections */
    RD_END_NOT_FINITE,
    RD_END_BAD_JUMP,
    RD_END_STALLED,
    RD_END_PILED_UP,
    RD_END_NO_SECTION, /* too many steps passed without one */
    RD_END_NO_MEMORY,
    RD_END_NEEDS_JACOBIAN
};

typedef struct {
    double t;
    int64_t end;
    int64_t culprit; /* the variable at fault or, for a jump or a pile-up, the impulse */
    int64_t frames, sections;
    int64_t steps, stiff_steps, rejected, evaluations;
} rd_outcome;

/* Rows of: time, impulse, the state before, the state after. The caller frees `rows`. */
typedef struct {
    double *rows;
    ptrdiff_t count, capacity, most;
} rd_event_log;

#define RD_EVERY_STEP (-2)
#define RD_NO_SECTION (-1)

typedef struct {
    int n, n_inputs;
    rd_kernel rate;     /* of a map, the next state */
    rd_kernel jacobian; /* n rows of n + 1: the last is the derivative in time. May be absent. */
    rd_kernel triggers; /* for each impulse, a value that is positive where its condition holds */
    const double *scalars;
    const rd_impulse *impulses;
    int n_impulses;
    const int32_t *keeps_sign; /* for each variable */

    int method;
    double t0, t_end;
    int is_continued; /* what falls on t0 has fired already */
    double dt;        /* 0 to control the error, with the next three */
    double rtol, max_dt;
    const double *atol;

    ptrdiff_t members;
    const double *starts;    /* (member, n) */
    const double *inputs;    /* (member, n_inputs) */
    const double *schedules; /* (member, impulse, 2): the period and the phase */

    const double *times;
    ptrdiff_t n_times;
    double *frames; /* (member, n, n_times) */

    /* A section is the state after each instant at which one chosen impulse fires. */
    int section;
    int64_t skip, keep;
    double *sections; /* (member, keep, 1 + n), with the time first */

    rd_event_log *log; /* NULL, unless there is one member */
    double *finals;    /* (member, n): the last good state */
    rd_outcome *outcomes;

    int lanes; /* 1, or a multiple of RD_LINE */
    int workers;
    double *memory; /* `rd_ode_memory` doubles for each worker, starting on a cache line */
    ptrdiff_t next_member;
} rd_ode;

ptrdiff_t rd_ode_memory(const rd_ode *ode);

/* Lay the workers out. */
void rd_ode_start(rd_ode *ode);

/* Work for a few hundredths of a second, and return the share of the work that is done. Each
 * member has its own lane, time and step, so its result depends on no other. */
double rd_ode_work(rd_ode *ode, rd_team *team, int *is_finished);

/* Record where the members that are still running stand. */
void rd_ode_abandon(rd_ode *ode);

#endif
