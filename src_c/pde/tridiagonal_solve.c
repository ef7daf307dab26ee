/* Forward and back substitution, the second half of the Thomas algorithm. tridiagonal.h gives the
 * formulas, and tridiagonal_factor.c the source.
 *
 * Along a line each step depends on the last, so the vector lanes run across lines. One routine
 * serves every case, and is compiled again for the common ones. */
#include <string.h>

#include "transpose.h"
#include "tridiagonal.h"

/* Entry (i, f, lane) is at x[i * step + fields[f] * pitch + lane]; no `fields` means 0, 1, ... */
typedef struct {
    double *x;
    ptrdiff_t n, step, pitch;
    const int32_t *fields;
    const double *factors;
    int is_cyclic;
    double *work;
} panel;

/* What is fixed when the routine is compiled, as far as the caller passes constants. */
typedef struct {
    int size;
    int width;
    int factor_lanes; /* 0 if all lines share their factors, else the lanes that each factor has */
} shape;

RD_INLINE double *unknowns(const panel *p, ptrdiff_t i, int f)
{
    return p->x + i * p->step + (p->fields ? p->fields[f] : f) * p->pitch;
}

RD_INLINE const double *factor(const panel *p, shape s, ptrdiff_t i, int which, int row, int column)
{
    const ptrdiff_t block = i * (RD_BANDS + p->is_cyclic) + which;
    return p->factors +
           ((block * s.size + row) * s.size + column) * (s.factor_lanes ? s.factor_lanes : 1);
}

/* x_i <- x_i - M x_j, where M is the factor `which` of position i. */
RD_INLINE void subtract(const panel *p, shape s, ptrdiff_t i, int which, ptrdiff_t j)
{
    for (int row = 0; row < s.size; row++)
        for (int column = 0; column < s.size; column++) {
            double *RD_RESTRICT x = unknowns(p, i, row);
            const double *from = unknowns(p, j, column);
            const double *m = factor(p, s, i, which, row, column);
            RD_SIMD
            for (int lane = 0; lane < s.width; lane++)
                x[lane] -= m[s.factor_lanes ? lane : 0] * from[lane];
        }
}

/* x_i <- G x_i - (G L) x_(i-1). */
RD_INLINE void eliminate(const panel *p, shape s, ptrdiff_t i)
{
    for (int f = 0; f < s.size; f++)
        memcpy(p->work + f * s.width, unknowns(p, i, f), (size_t)s.width * sizeof(double));
    for (int row = 0; row < s.size; row++)
        for (int column = 0; column < s.size; column++) {
            double *RD_RESTRICT x = unknowns(p, i, row);
            const double *old = p->work + column * s.width;
            const double *g = factor(p, s, i, RD_INVERSE, row, column);
            RD_SIMD
            for (int lane = 0; lane < s.width; lane++)
                x[lane] = (column ? x[lane] : 0) + g[s.factor_lanes ? lane : 0] * old[lane];
        }
    if (i > 0)
        subtract(p, s, i, RD_LOWER, i - 1);
}

/* Positions to prefetch ahead. They lie too far apart for the processor to see the pattern. */
#define LOOK_AHEAD 4

/* Prefetch position i, if it exists and the panel is a wide one, which lies in the grid itself. */
RD_INLINE void prefetch(const panel *p, shape s, ptrdiff_t i)
{
    for (int f = 0; f < s.size && s.width > RD_PANEL_ROWS && i >= 0 && i < p->n; f++)
        for (int lane = 0; lane < s.width; lane += RD_LINE)
            RD_PREFETCH(unknowns(p, i, f) + lane);
}

/* Both substitutions for one field. The neighbour's value stays in registers, since a trip through
 * memory would double the latency of each step. */
RD_INLINE void solve_one_field(const panel *p, shape s, ptrdiff_t n)
{
    double neighbour[RD_PANEL_CELLS] = {0};
    for (ptrdiff_t i = 0; i < n; i++) {
        double *RD_RESTRICT x = unknowns(p, i, 0);
        const double *g = factor(p, s, i, RD_INVERSE, 0, 0);
        const double *l = factor(p, s, i, RD_LOWER, 0, 0);
        const double g0 = *g;
        const double l0 = *l;
        prefetch(p, s, i + LOOK_AHEAD);
        RD_SIMD
        for (int k = 0; k < s.width; k++) {
            neighbour[k] =
                (s.factor_lanes ? g[k] : g0) * x[k] - (s.factor_lanes ? l[k] : l0) * neighbour[k];
            x[k] = neighbour[k];
        }
    }
    for (ptrdiff_t i = n - 2; i >= 0; i--) {
        double *RD_RESTRICT x = unknowns(p, i, 0);
        const double *u = factor(p, s, i, RD_UPPER, 0, 0);
        const double u0 = *u;
        prefetch(p, s, i - LOOK_AHEAD);
        RD_SIMD
        for (int k = 0; k < s.width; k++) {
            neighbour[k] = x[k] - (s.factor_lanes ? u[k] : u0) * neighbour[k];
            x[k] = neighbour[k];
        }
    }
}

RD_INLINE void solve(const panel *p, shape s)
{
    const ptrdiff_t open = p->n - p->is_cyclic;
    if (s.size == 1)
        solve_one_field(p, s, open);
    /* The same two substitutions, for several coupled fields. */
    for (ptrdiff_t i = 0; i < open && s.size > 1; i++) {
        prefetch(p, s, i + LOOK_AHEAD);
        eliminate(p, s, i);
    }
    for (ptrdiff_t i = open - 2; i >= 0 && s.size > 1; i--) {
        prefetch(p, s, i - LOOK_AHEAD);
        subtract(p, s, i, RD_UPPER, i + 1);
    }
    if (p->is_cyclic) {
        eliminate(p, s, open);
        subtract(p, s, open, RD_UPPER, 0);
        for (ptrdiff_t i = 0; i < open; i++)
            subtract(p, s, i, RD_SPIKE, open);
    }
}

/* Call `solve` with as much of its shape constant as can be. */
RD_INLINE void solve_any(const panel *p, const rd_tridiagonal *matrix, int width, int lanes)
{
    if (matrix->size == 1 && !matrix->varies)
        solve(p, (shape){1, width, 0});
    else if (matrix->size == 1)
        solve(p, (shape){1, width, lanes});
    else if (!matrix->varies)
        solve(p, (shape){matrix->size, width, 0});
    else
        solve(p, (shape){matrix->size, width, lanes});
}

static const double *factors_of(const rd_mesh *mesh, const rd_tridiagonal *matrix, ptrdiff_t index)
{
    const ptrdiff_t line =
        mesh->n[matrix->axis] * (RD_BANDS + matrix->is_cyclic) * matrix->size * matrix->size;
    return matrix->factors + (matrix->varies ? index * line * rd_tridiagonal_lanes(matrix) : 0);
}

ptrdiff_t rd_tridiagonal_memory(const rd_mesh *mesh, const rd_tridiagonal *matrix)
{
    const ptrdiff_t m = matrix->size;
    const ptrdiff_t is_transposed = matrix->axis == 2 && rd_mesh_rows(mesh) > 1;
    return rd_round_up(3 * m * m, RD_LINE) + m * RD_PANEL_CELLS +
           is_transposed * m * mesh->pitch * RD_PANEL_ROWS;
}

typedef struct {
    const rd_system *system;
    const rd_tridiagonal *matrix;
    double *state;
} across_job;

RD_VECTORISED
static void across_worker(void *context, rd_thread thread)
{
    const across_job *job = context;
    const rd_tridiagonal *matrix = job->matrix;
    const rd_mesh *mesh = &job->system->mesh;
    const int axis = matrix->axis;
    const ptrdiff_t steps[2] = {mesh->n[1] * rd_mesh_row_size(mesh), rd_mesh_row_size(mesh)};
    const ptrdiff_t panels = rd_tridiagonal_panels(mesh, axis);
    const ptrdiff_t in_a_row = panels / mesh->n[1 - axis];
    const ptrdiff_t cells = rd_round_up(mesh->n[2], RD_LINE);
    const ptrdiff_t total = mesh->n[1 - axis] * cells;

    /* Threads are given cache lines, not whole panels, of which a small grid has few. */
    const ptrdiff_t end = RD_LINE * rd_partition(total / RD_LINE, thread.index + 1, thread.count);
    for (ptrdiff_t at = RD_LINE * rd_partition(total / RD_LINE, thread.index, thread.count);
         at < end;) {
        const ptrdiff_t other = at / cells;
        const ptrdiff_t cell = at % cells;
        const ptrdiff_t lane = cell % RD_PANEL_CELLS;
        const int width = (int)RD_MIN(RD_PANEL_CELLS - lane, RD_MIN(cells - cell, end - at));
        const double *factors = factors_of(mesh, matrix, other * in_a_row + cell / RD_PANEL_CELLS);
        const panel p = {.x = job->state + other * steps[1 - axis] + cell,
                         .n = mesh->n[axis],
                         .step = steps[axis],
                         .pitch = mesh->pitch,
                         .fields = matrix->fields,
                         .factors = factors + (matrix->varies ? lane : 0),
                         .is_cyclic = matrix->is_cyclic,
                         .work = rd_system_arena(job->system, thread.index).block};
        if (width == RD_PANEL_CELLS)
            solve_any(&p, matrix, RD_PANEL_CELLS, RD_PANEL_CELLS);
        else
            solve_any(&p, matrix, width, RD_PANEL_CELLS);
        at += width;
    }
}

void rd_tridiagonal_solve_across(const rd_system *system, const rd_tridiagonal *matrix,
                                 double *state)
{
    rd_parallel(system->team, across_worker, &(across_job){system, matrix, state});
}

/* Copy `count` rows of n cells into lanes, or back. Lanes without a row are filled with zeros. */
RD_INLINE void exchange(double *rows, ptrdiff_t row_step, ptrdiff_t count, ptrdiff_t n,
                        double *lanes, int into_lanes)
{
    const ptrdiff_t whole_rows = count / 4 * 4, whole_cells = n / 4 * 4;
    for (ptrdiff_t i = 0; i < whole_cells; i += 4)
        for (ptrdiff_t r = 0; r < whole_rows; r += 4) {
            if (into_lanes)
                rd_transpose(rd_tile_at(lanes + i * RD_PANEL_ROWS + r, RD_PANEL_ROWS),
                             rd_tile_at(rows + r * row_step + i, row_step));
            else
                rd_transpose(rd_tile_at(rows + r * row_step + i, row_step),
                             rd_tile_at(lanes + i * RD_PANEL_ROWS + r, RD_PANEL_ROWS));
        }
    for (ptrdiff_t r = 0; r < (into_lanes ? RD_PANEL_ROWS : count); r++)
        for (ptrdiff_t i = r < whole_rows ? whole_cells : 0; i < n; i++) {
            if (into_lanes)
                lanes[i * RD_PANEL_ROWS + r] = r < count ? rows[r * row_step + i] : 0;
            else
                rows[r * row_step + i] = lanes[i * RD_PANEL_ROWS + r];
        }
}

RD_VECTORISED
static void solve_rows(const rd_mesh *mesh, const rd_tridiagonal *matrix, double *state,
                       ptrdiff_t index, double *memory)
{
    const ptrdiff_t n = mesh->n[2], row_step = rd_mesh_row_size(mesh),
                    first = index * RD_PANEL_ROWS;
    const double *factors = factors_of(mesh, matrix, index);
    if (rd_mesh_rows(mesh) == 1) {
        const panel line = {.x = state,
                            .n = n,
                            .step = 1,
                            .pitch = mesh->pitch,
                            .fields = matrix->fields,
                            .factors = factors,
                            .is_cyclic = matrix->is_cyclic,
                            .work = memory};
        solve_any(&line, matrix, 1, RD_PANEL_ROWS);
        return;
    }
    const ptrdiff_t count = RD_MIN(RD_PANEL_ROWS, rd_mesh_rows(mesh) - first);
    const panel p = {.x = memory + matrix->size * RD_PANEL_CELLS,
                     .n = n,
                     .step = RD_PANEL_ROWS,
                     .pitch = mesh->pitch * RD_PANEL_ROWS,
                     .factors = factors,
                     .is_cyclic = matrix->is_cyclic,
                     .work = memory};
    double *rows = state + first * row_step;
    for (int f = 0; f < matrix->size; f++)
        exchange(rows + matrix->fields[f] * mesh->pitch, row_step, count, n, unknowns(&p, 0, f), 1);
    solve_any(&p, matrix, RD_PANEL_ROWS, RD_PANEL_ROWS);
    for (int f = 0; f < matrix->size; f++)
        exchange(rows + matrix->fields[f] * mesh->pitch, row_step, count, n, unknowns(&p, 0, f), 0);
}

void rd_tridiagonal_solve_rows(const rd_mesh *mesh, const rd_tridiagonal *matrix, double *state,
                               ptrdiff_t index, double *memory)
{
    solve_rows(mesh, matrix, state, index, memory);
}
