/* The wavefront that every grid method runs on.
 *
 * A pass is a chain of links: each stage of each level in turn. A front moves through the planes
 * of a tile, and each link works one plane behind the last link that it reads neighbours from, so
 * a result is used while it is still in cache. Only the last link writes to the grid; the others
 * keep their few live planes in rings.
 *
 * Tiles never wait for each other. Each one computes a margin of its neighbours' cells again, and
 * the margin shrinks by a cell with every link. The repeated cells get the same bits in both tiles,
 * so the result depends on neither the tiles nor the threads. */
#include "sweep.h"

#include <string.h>

#include "reduce.h"
#include "tiles.h"

/* Which column a pointer follows: none (one value for the row), the grid's or the ring's. */
enum { COLUMN_NONE, COLUMN_GRID, COLUMN_RING };

/* Finds a row: `plane` and `row` turn a position in the tile into an index in memory. */
typedef struct {
    double *at;
    const int32_t *plane, *row;
    ptrdiff_t plane_stride, row_stride;
    int column;
} view;

typedef struct {
    const rd_stage *stage;
    const double *scalars;
    view output;
    view *inputs;
    rd_row *rows;
    ptrdiff_t output_stride;
    ptrdiff_t lag;              /* planes behind the front */
    ptrdiff_t begin[2], end[2]; /* its planes and rows, counted from the tile's `first` */
} chain_link;

typedef struct {
    ptrdiff_t begin, end; /* the cells that the tile owns, in the grid */
    ptrdiff_t first, n;   /* those and the margin; on a periodic axis this may pass the ends */
    int32_t *in_grid;     /* for positions -1 to n, the index in the grid */
    int32_t *in_ring;     /* and in a ring */
} tile_axis;

typedef struct {
    const rd_system *system;
    const rd_pass *pass;
    int n_links;
    ptrdiff_t ring_planes, ring_rows, ring_pitch;
    tile_axis axis[3];
    chain_link *links;
    double *rings, *inputs, *scalars, *scratch;
    rd_extremes *extremes;
} sweeper;

static int level_radius(const rd_program *program)
{
    int radius = 0;
    for (int s = 0; s < program->n_stages; s++)
        radius += program->stages[s].radius;
    return radius;
}

/* The margin that a tile needs along an axis, to feed links that reach `reach` cells. */
static ptrdiff_t margin(const rd_system *system, int axis, ptrdiff_t reach)
{
    const int is_cut = system->plan.tiles[axis] > 1;
    if (axis == 2)
        return is_cut ? rd_round_up(reach, RD_LINE) : 0;
    return is_cut || system->mesh.periodic[axis] ? reach : 0;
}

/* Divide a thread's memory. The sizes are those of the plan's deepest pass and widest tile. */
static void lay_out(sweeper *w, const rd_system *system, const rd_program *program, rd_arena *arena)
{
    const int depth = system->plan.depth, radius = level_radius(program);
    w->extremes = rd_arena_take(arena, system->mesh.fields, sizeof(rd_extremes));
    ptrdiff_t extent[3];
    for (int a = 0; a < 3; a++) {
        const ptrdiff_t n = system->mesh.n[a], tiles = system->plan.tiles[a];
        const ptrdiff_t widest = tiles == 1 || a == 0 ? n : n / tiles + (a == 2 ? 2 * RD_LINE : 1);
        extent[a] = widest + 2 * margin(system, a, depth * radius);
        if (a < 2) {
            w->axis[a].in_grid = rd_arena_take(arena, extent[a] + 2, sizeof(int32_t));
            w->axis[a].in_ring = rd_arena_take(arena, extent[a] + 2, sizeof(int32_t));
        }
    }
    /* A plane is last read two levels on, as the previous state. */
    w->ring_planes = RD_MIN(2 * radius + 1, extent[0]);
    w->ring_rows = extent[1];
    w->ring_pitch = rd_round_up(extent[2] + 2, RD_LINE);

    ptrdiff_t fields = 0, slots = 0, scratch = rd_kernel_scratch(&program->prologue);
    for (int s = 0; s < program->n_stages; s++) {
        const rd_stage *stage = &program->stages[s];
        fields += stage->outputs;
        slots += stage->n_slots;
        scratch = RD_MAX(scratch, rd_kernel_scratch(&stage->inner));
        scratch = RD_MAX(scratch, rd_kernel_scratch(&stage->edge));
    }
    fields = depth * fields - program->stages[program->n_stages - 1].outputs;
    const ptrdiff_t ring_size = w->ring_planes * w->ring_rows * w->ring_pitch;
    w->rings = rd_arena_take(arena, RD_LINE + fields * ring_size, sizeof(double));
    w->scratch = rd_arena_take(arena, scratch, sizeof(double));
    w->inputs = rd_arena_take(arena, system->n_scalars, sizeof(double));
    w->scalars = rd_arena_take(arena, depth * program->n_scalars, sizeof(double));
    w->links = rd_arena_take(arena, depth * program->n_stages, sizeof(chain_link));
    view *views = rd_arena_take(arena, depth * slots, sizeof(view));
    rd_row *rows = rd_arena_take(arena, depth * slots, sizeof(rd_row));
    if (arena->block) {
        w->links[0].inputs = views;
        w->links[0].rows = rows;
    }
}

ptrdiff_t rd_sweep_memory(const rd_system *system, const rd_program *program)
{
    sweeper w;
    rd_arena arena = {NULL, 0};
    lay_out(&w, system, program, &arena);
    return arena.used;
}

static view grid_view(const sweeper *w, const double *at, int fields)
{
    const rd_mesh *mesh = &w->system->mesh;
    const ptrdiff_t row = fields * mesh->pitch;
    return (view){
        (double *)at, w->axis[0].in_grid + 1, w->axis[1].in_grid + 1, mesh->n[1] * row, row,
        COLUMN_GRID};
}

/* The view for one slot of link k, and the distance between its fields. */
static view bind_slot(const sweeper *w, int k, const rd_slot *slot, ptrdiff_t *stride)
{
    const rd_pass *pass = w->pass;
    const int stages = pass->program->n_stages, level_start = k - k % stages;
    const double *in_grid = NULL;
    int producer = -1;
    switch (slot->source) {
    case RD_FROM_OUTPUT:
        producer = k;
        break;
    case RD_FROM_STAGE:
        producer = level_start + slot->index;
        break;
    case RD_FROM_STATE:
        producer = level_start - 1;
        in_grid = pass->state;
        break;
    case RD_FROM_PREVIOUS:
        producer = level_start - stages - 1;
        in_grid = level_start ? pass->state : pass->previous;
        break;
    case RD_FROM_BASE:
        in_grid = pass->base;
        break;
    case RD_FROM_BASE_RATE:
        in_grid = pass->base_rate;
        break;
    default:
        break;
    }
    view v =
        producer < 0 ? grid_view(w, in_grid, w->system->mesh.fields) : w->links[producer].output;
    *stride = producer < 0 ? w->system->mesh.pitch : w->links[producer].output_stride;
    if (slot->source == RD_FROM_ARRAY) {
        const rd_array *array = &w->system->arrays[slot->index];
        v.at = array->at;
        v.plane_stride = array->stride[0];
        v.row_stride = array->stride[1];
        v.column = array->stride[2] ? COLUMN_GRID : COLUMN_NONE;
    }
    v.plane += slot->offset[0];
    v.row += slot->offset[1];
    return v;
}

static void compute_scalars(sweeper *w, int level)
{
    const rd_program *program = w->pass->program;
    const rd_level *given = &w->pass->levels[level];
    double *scalars = w->scalars + level * program->n_scalars;
    if (level > 0 && memcmp(given, given - 1, sizeof *given) == 0) {
        memcpy(scalars, scalars - program->n_scalars, (size_t)program->n_scalars * sizeof(double));
        return;
    }
    w->inputs[RD_SCALAR_TIME] = given->t;
    memcpy(w->inputs + RD_SCALAR_WEIGHTS, given->weights, sizeof given->weights);
    rd_kernel_run(&program->prologue, &(rd_row){scalars, 1}, w->inputs, 1, w->scratch);
}

static void build_chain(sweeper *w)
{
    const rd_system *system = w->system;
    const rd_program *program = w->pass->program;
    memcpy(w->inputs, system->scalars, (size_t)system->n_scalars * sizeof(double));
    for (int level = 0; level < w->pass->depth; level++)
        compute_scalars(w, level);

    double *ring = w->rings + RD_LINE;
    for (int k = 0; k < w->n_links; k++) {
        chain_link *link = &w->links[k];
        const rd_stage *stage = link->stage = &program->stages[k % program->n_stages];
        link->scalars = w->scalars + k / program->n_stages * program->n_scalars;
        link->lag = k ? link[-1].lag + stage->radius : 0;
        if (k) {
            link->inputs = link[-1].inputs + link[-1].stage->n_slots;
            link->rows = link[-1].rows + link[-1].stage->n_slots;
        }
        if (k == w->n_links - 1) {
            link->output = grid_view(w, w->pass->result, stage->outputs);
            link->output_stride = system->mesh.pitch;
        } else {
            const ptrdiff_t row = stage->outputs * w->ring_pitch;
            link->output = (view){
                ring,       w->axis[0].in_ring + 1, w->axis[1].in_ring + 1, w->ring_rows * row, row,
                COLUMN_RING};
            link->output_stride = w->ring_pitch;
            ring += w->ring_planes * w->ring_rows * row;
        }
        for (int s = 0; s < stage->n_slots; s++)
            link->inputs[s] = bind_slot(w, k, &stage->slots[s], &link->rows[s].stride);
    }
}

static ptrdiff_t wrap(ptrdiff_t i, ptrdiff_t n) { return i >= 0 && i < n ? i : (i % n + n) % n; }

static void place_tile(sweeper *w, int a, ptrdiff_t begin, ptrdiff_t end)
{
    const rd_system *system = w->system;
    const ptrdiff_t n = system->mesh.n[a], reach = w->links[w->n_links - 1].lag;
    const int periodic = system->mesh.periodic[a];
    tile_axis *axis = &w->axis[a];
    axis->begin = begin;
    axis->end = end;
    const ptrdiff_t low = axis->begin - margin(system, a, reach);
    const ptrdiff_t high = axis->end + margin(system, a, reach);
    axis->first = periodic ? low : RD_MAX(low, 0);
    axis->n = (periodic ? high : RD_MIN(high, n)) - axis->first;
    if (a == 2)
        return;

    const ptrdiff_t ring = a == 0 ? w->ring_planes : w->ring_rows;
    int32_t in_ring = 0;
    for (ptrdiff_t p = -1; p <= axis->n; p++) {
        const ptrdiff_t i = axis->first + p;
        axis->in_grid[p + 1] = (int32_t)(periodic ? wrap(i, n) : RD_MAX(0, RD_MIN(i, n - 1)));
        if (p > 0 && p < axis->n)
            in_ring = in_ring + 1 == ring ? 0 : in_ring + 1;
        axis->in_ring[p + 1] = in_ring;
    }
    for (int k = 0; k < w->n_links; k++) {
        const ptrdiff_t spare = reach - w->links[k].lag;
        w->links[k].begin[a] = RD_MAX(axis->begin - spare - axis->first, 0);
        w->links[k].end[a] = RD_MIN(axis->end + spare - axis->first, axis->n);
    }
}

RD_INLINE double *find_row(const view *v, ptrdiff_t i, ptrdiff_t j)
{
    return v->at + v->plane[i] * v->plane_stride + v->row[j] * v->row_stride;
}

/* Run a kernel on n cells, from `column` of the tile, which is `in_grid` in the grid. */
RD_INLINE void run_cells(const sweeper *w, const chain_link *link, const rd_kernel *kernel,
                         const ptrdiff_t row[2], ptrdiff_t column, ptrdiff_t in_grid, ptrdiff_t n)
{
    const ptrdiff_t columns[3] = {0, in_grid, column};
    for (int s = 0, slots = link->stage->n_slots; s < slots; s++) {
        const view *v = &link->inputs[s];
        link->rows[s].at = find_row(v, row[0], row[1]) + columns[v->column];
    }
    rd_kernel_run(kernel, link->rows, link->scalars, n, w->scratch);
}

RD_INLINE int is_wall_row(const sweeper *w, const rd_stage *stage, const ptrdiff_t row[2])
{
    for (int a = 0; a < 2; a++) {
        const ptrdiff_t i = w->axis[a].in_grid[row[a] + 1];
        if ((stage->walls[a][0] && i == 0) || (stage->walls[a][1] && i == w->system->mesh.n[a] - 1))
            return 1;
    }
    return 0;
}

/* Columns `begin` to `end` of the grid, in one piece unless they wrap round a periodic axis. */
RD_INLINE void run_row(const sweeper *w, const chain_link *link, const ptrdiff_t row[2],
                       ptrdiff_t begin, ptrdiff_t end)
{
    const rd_stage *stage = link->stage;
    const ptrdiff_t cells = w->system->mesh.n[2];
    const int on_wall = stage->edge.length && is_wall_row(w, stage, row);
    while (begin < end) {
        const ptrdiff_t in_grid = wrap(begin, cells), n = RD_MIN(end - begin, cells - in_grid);
        const ptrdiff_t column = begin - w->axis[2].first;
        run_cells(w, link, on_wall ? &stage->edge : &stage->inner, row, column, in_grid, n);
        if (!on_wall && stage->walls[2][0] && in_grid == 0)
            run_cells(w, link, &stage->edge, row, column, 0, 1);
        if (!on_wall && stage->walls[2][1] && in_grid + n == cells)
            run_cells(w, link, &stage->edge, row, column + n - 1, cells - 1, 1);
        begin += n;
    }
}

RD_INLINE void finish_ring_row(const sweeper *w, const chain_link *link, const ptrdiff_t row[2])
{
    /* At a cut the ghost is wrong, and the error creeps inward as fast as the margin shrinks. */
    const int wraps = w->system->mesh.periodic[2] && w->system->plan.tiles[2] == 1;
    const ptrdiff_t last = w->axis[2].n - 1;
    double *cells = find_row(&link->output, row[0], row[1]);
    for (int f = 0; f < link->stage->outputs; f++, cells += link->output_stride) {
        cells[-1] = cells[wraps ? last : 0];
        cells[last + 1] = cells[wraps ? 0 : last];
    }
}

static void finish_grid_row(const sweeper *w, const chain_link *link, const ptrdiff_t row[2])
{
    const rd_mesh *mesh = &w->system->mesh;
    const tile_axis *axis = &w->axis[2];
    const ptrdiff_t owned = axis->end - axis->begin;
    double *cells = find_row(&link->output, row[0], row[1]);
    for (int f = 0; f < link->stage->outputs; f++, cells += mesh->pitch) {
        rd_mesh_fill_ghosts(mesh, cells, axis->begin, axis->end);
        if (w->pass->lowest)
            rd_extremes_scan(&w->extremes[f], cells + axis->begin, owned);
    }
    if (w->pass->before_result) {
        const chain_link *before = link - w->pass->program->n_stages;
        const view to = grid_view(w, w->pass->before_result, mesh->fields);
        for (int f = 0; f < mesh->fields; f++)
            memcpy(find_row(&to, row[0], row[1]) + f * mesh->pitch + axis->begin,
                   find_row(&before->output, row[0], row[1]) + f * w->ring_pitch + axis->begin -
                       axis->first,
                   (size_t)owned * sizeof(double));
    }
}

static void sweep_tile(const sweeper *w)
{
    const tile_axis *columns = &w->axis[2];
    const chain_link *last = &w->links[w->n_links - 1];
    const ptrdiff_t lags = w->system->mesh.n[0] > 1; /* a lone plane has none to wait for */
    for (ptrdiff_t front = 0; front < last->end[0] + lags * last->lag; front++) {
        for (const chain_link *link = w->links; link <= last; link++) {
            ptrdiff_t row[2] = {front - lags * link->lag, link->begin[1]};
            if (row[0] < link->begin[0] || row[0] >= link->end[0])
                continue;
            for (; row[1] < link->end[1]; row[1]++) {
                if (link == last) {
                    run_row(w, link, row, columns->begin, columns->end);
                    finish_grid_row(w, link, row);
                } else {
                    run_row(w, link, row, columns->first, columns->first + columns->n);
                    finish_ring_row(w, link, row);
                }
            }
        }
    }
}

typedef struct {
    const rd_system *system;
    const rd_pass *pass;
} sweep_job;

static void sweep_share(void *context, rd_thread thread)
{
    const sweep_job *job = context;
    const rd_pass *pass = job->pass;
    sweeper w = {.system = job->system, .pass = pass};
    w.n_links = pass->depth * pass->program->n_stages;
    rd_arena arena = rd_system_arena(w.system, thread.index);
    lay_out(&w, w.system, pass->program, &arena);
    build_chain(&w);

    const rd_system *system = w.system;
    const ptrdiff_t *tiles = system->plan.tiles, n = tiles[0] * tiles[1] * tiles[2];
    const int is_paced = thread.count > 1 && tiles[0] == thread.count;
    const double started = is_paced ? rd_seconds() : 0;
    const ptrdiff_t end = rd_share(n, thread.index + 1, thread.count);
    for (ptrdiff_t tile = rd_share(n, thread.index, thread.count); tile < end; tile++) {
        const ptrdiff_t index[3] = {tile / (tiles[1] * tiles[2]), tile / tiles[2] % tiles[1],
                                    tile % tiles[2]};
        for (int a = 0; a < 3; a++) {
            ptrdiff_t (*edge)(const rd_system *, int, ptrdiff_t) =
                a == 0 && is_paced ? rd_paced_edge : rd_tile_edge;
            place_tile(&w, a, edge(system, a, index[a]), edge(system, a, index[a] + 1));
        }
        sweep_tile(&w);
    }
    if (is_paced)
        system->paces[thread.index].latest =
            (double)(w.axis[0].end - w.axis[0].begin) / (rd_seconds() - started);
}

void rd_sweep_unfed(const rd_system *system, const rd_pass *pass)
{
    if (pass->lowest)
        rd_extremes_reset(system);
    rd_parallel(system->team, sweep_share, &(sweep_job){system, pass});
    rd_paces_update(system);
    if (pass->lowest)
        rd_extremes_gather(system, pass->lowest);
}
