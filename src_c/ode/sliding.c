/* Filippov's sliding motion (Filippov 1988, Differential Equations with Discontinuous Righthand
 * Sides, Kluwer). With f₀ the field on the false side of every sliding switch, and dⱼ the change in
 * it across switch j, every equation takes
 *
 *     f = f₀ + Σ αⱼ dⱼ
 *
 * The weights α keep each gap gᵢ still: M α = -ġ(f₀), where Mᵢⱼ = ∇gᵢ·dⱼ. The `field` kernel gives
 * the rates ġ after f, and they are linear in f, so M is read off the dⱼ.
 *
 * A perturbation δ follows the same mixture of its own rates, plus Σ βⱼ dⱼ, where β = ∇α·δ. Those
 * weights keep δ from changing any ġ, and so come from the same M. */
#include "delay.h"
#include "perturbations.h"
#include "switches.h"

#define CANCELLED (16 * DBL_EPSILON) /* a sum this small, relative to its terms, is zero */
#define ADDITIVE 1e-10               /* the same for the interaction between switches */
#define ALL_LEADERS (-2)
#define PROJECTIONS 2 /* Newton steps onto the thresholds */

void rd_point_load(const rd_batch *b, int lane, const double *state, const double *inputs,
                   ptrdiff_t stride)
{
    for (int i = 0; i < b->ode->n; i++)
        b->point.state[i] = state[i * stride];
    for (int i = 0; i < b->ode->n_rows - 2 * b->ode->state_switches.count; i++)
        b->point.inputs[i] = inputs[i * stride];
    b->point.inputs[0] = rd_lane_time(b, lane, inputs[0]);
}

void rd_point_load_lane(const rd_batch *b, int lane)
{
    b->inputs[lane] = b->t[lane];
    if (b->ode->delays)
        rd_ode_fill_delayed(b, &(rd_column){lane, b->y + lane, b->inputs + lane, b->ode->lanes, 1});
    rd_point_load(b, lane, b->y + lane, b->inputs + lane, b->ode->lanes);
}

void rd_point_run(const rd_batch *b, int lane, const rd_kernel *kernel, int leader, double *output)
{
    const int count = b->ode->state_switches.count;
    double *modes = b->point.inputs + b->ode->n_rows - count;
    for (int k = 0; k < count; k++) {
        const int own = b->lane[lane].switching.leaders[k];
        const int is_flipped = own != RD_NO_LEADER && (own == leader || leader == ALL_LEADERS);
        modes[k] = is_flipped ? 1 - *rd_mode(b, lane, k) : *rd_mode(b, lane, k);
        modes[k - count] = *rd_held(b, lane, k);
    }
    const rd_row rows[RD_ODE_ROWS] = {{output, 1}, {b->point.state, 1}, {b->point.inputs, 1}};
    rd_kernel_run(kernel, rows, b->ode->scalars, 1, b->scratch);
}

void rd_point_gaps(const rd_batch *b, int lane, int leader, double *gaps)
{
    rd_point_run(b, lane, &b->ode->state_switches.gaps, leader, gaps);
}

/* Entry i of dⱼ. */
static double jump(const rd_batch *b, int j, int i)
{
    return b->point.sides[(ptrdiff_t)(1 + j) * rd_field_size(b->ode) + i] - b->point.sides[i];
}

/* Replace x by -M⁻¹x, by Gaussian elimination with row exchanges. If a switch has no hold on the
 * gaps, its entry is zero. */
void rd_point_solve(const rd_batch *b, int sliding, double *x)
{
    const int width = sliding + 1;
    double *m = b->point.matrix;
    for (int i = 0; i < sliding; i++) {
        for (int j = 0; j < sliding; j++)
            m[i * width + j] = jump(b, j, b->ode->n + b->point.leaders[i]);
        m[i * width + sliding] = -x[i];
    }
    for (int c = 0; c < sliding; c++) {
        int best = c;
        for (int r = c + 1; r < sliding; r++)
            best = fabs(m[r * width + c]) > fabs(m[best * width + c]) ? r : best;
        for (int k = c; k < width; k++) {
            const double entry = m[c * width + k];
            m[c * width + k] = m[best * width + k];
            m[best * width + k] = entry;
        }
        for (int r = c + 1; r < sliding && m[c * width + c] != 0; r++)
            for (int k = sliding; k >= c; k--)
                m[r * width + k] -= m[r * width + c] / m[c * width + c] * m[c * width + k];
    }
    for (int r = sliding - 1; r >= 0; r--) {
        double sum = m[r * width + sliding];
        for (int k = r + 1; k < sliding; k++)
            sum -= m[r * width + k] * x[k];
        x[r] = m[r * width + r] != 0 ? sum / m[r * width + r] : 0;
    }
}

/* start + Σ weightⱼ dⱼ, for entry i. A variable that the motion holds still stays so to the bit. */
double rd_point_combine(const rd_batch *b, int sliding, const double *weights, int i, double start)
{
    double sum = start;
    double size = fabs(start);
    for (int j = 0; j < sliding; j++) {
        sum += weights[j] * jump(b, j, i);
        size += fabs(weights[j]) * (fabs(jump(b, j, i)) + fabs(b->point.sides[i]));
    }
    return fabs(sum) < CANCELLED * size ? 0 : sum;
}

int rd_point_field(const rd_batch *b, int lane)
{
    const rd_ode_switches *switches = &b->ode->state_switches;
    const rd_ode_point *point = &b->point;
    const int n = b->ode->n;
    rd_point_run(b, lane, &switches->field, RD_NO_LEADER, point->sides);
    int sliding = 0;
    for (int k = 0; k < switches->count; k++)
        if (b->lane[lane].switching.leaders[k] == k) {
            point->leaders[sliding] = k;
            point->weights[sliding] = point->sides[n + k];
            sliding++;
            rd_point_run(b, lane, &switches->field, k,
                         point->sides + (ptrdiff_t)sliding * rd_field_size(b->ode));
        }
    rd_point_solve(b, sliding, point->weights);
    for (int i = 0; i < rd_field_size(b->ode); i++)
        point->field[i] = rd_point_combine(b, sliding, point->weights, i, point->sides[i]);
    for (int j = 0; j < sliding; j++) {
        const int k = point->leaders[j];
        point->rate_below[k] = point->field[n + k] - point->weights[j] * jump(b, j, n + k);
        point->rate_above[k] = point->rate_below[k] + jump(b, j, n + k);
    }
    return sliding;
}

int rd_point_is_additive(const rd_batch *b, int lane, int sliding)
{
    double *beyond_all = b->point.spare;
    rd_point_run(b, lane, &b->ode->state_switches.field, ALL_LEADERS, beyond_all);
    for (int i = 0; i < b->ode->n; i++) {
        double sum = b->point.sides[i];
        double size = fabs(sum);
        for (int j = 0; j < sliding; j++) {
            sum += jump(b, j, i);
            size += fabs(jump(b, j, i));
        }
        if (fabs(sum - beyond_all[i]) > ADDITIVE * size)
            return 0;
    }
    return 1;
}

static int slides(const rd_batch *b, int lane)
{
    return b->lane[lane].member >= 0 && b->lane[lane].switching.is_sliding;
}

/* Add Σ βⱼ dⱼ for each column to `sum`, which is a field or else its Jacobian. */
static void add_pushes(const rd_batch *b, int lane, int sliding, int is_jacobian, double *sum)
{
    const rd_ode *ode = b->ode;
    const rd_ode_point *point = &b->point;
    const rd_kernel *kernel =
        is_jacobian ? &ode->perturbations.pushes_jacobian : &ode->perturbations.pushes;
    const ptrdiff_t entries = (ptrdiff_t)rd_field_size(ode) * (is_jacobian ? ode->n + 1 : 1);
    double *below = point->pushes;
    double *above = below + entries;
    memset(below, 0, 2 * (size_t)entries * sizeof(double)); /* both kernels write here */
    for (int j = 0; j < sliding; j++) {
        for (int c = 0; c < ode->perturbations.count; c++)
            point->inputs[rd_perturbation_input(ode, c)] = point->push_weights[c * sliding + j];
        rd_point_run(b, lane, kernel, RD_NO_LEADER, below);
        rd_point_run(b, lane, kernel, point->leaders[j], above);
        for (ptrdiff_t at = 0; at < entries; at++)
            sum[at] += above[at] - below[at];
    }
}

/* Find the weights β for a field that has been mixed by α, and add their part to it. */
static void hold_perturbations(const rd_batch *b, int lane, int sliding, double *field)
{
    const rd_ode *ode = b->ode;
    if (!ode->perturbations.pushes.length)
        return;
    for (int c = 0; c < ode->perturbations.count; c++) {
        double *weights = b->point.push_weights + c * sliding;
        for (int j = 0; j < sliding; j++)
            weights[j] = field[ode->n + (1 + c) * ode->state_switches.count + b->point.leaders[j]];
        rd_point_solve(b, sliding, weights);
    }
    add_pushes(b, lane, sliding, 0, field);
}

void rd_sliding_rhs(const rd_batch *b, double *output, const double *state)
{
    const int lanes = b->ode->lanes;
    for (int lane = 0; lane < lanes; lane++) {
        if (!slides(b, lane))
            continue;
        rd_point_load(b, lane, state + lane, b->inputs + lane, lanes);
        hold_perturbations(b, lane, rd_point_field(b, lane), b->point.field);
        for (int i = 0; i < b->ode->n; i++)
            output[i * lanes + lane] = b->point.field[i];
    }
}

/* With G the derivative of the field and the rates at fixed weights, the weights vary as
 * M ∇α = -G(ġ), and so J = G(f) + Σ dⱼ ∇αⱼ. */
static void sliding_jacobian(const rd_batch *b, int lane)
{
    const rd_ode *ode = b->ode;
    const rd_ode_point *point = &b->point;
    const int columns = ode->n + 1;
    const ptrdiff_t entries = (ptrdiff_t)rd_field_size(b->ode) * columns;
    double *blend = point->jacobians;
    double *base = blend + entries;
    double *side = base + entries;
    const int sliding = rd_point_field(b, lane);
    rd_point_run(b, lane, &ode->state_switches.jacobian, RD_NO_LEADER, base);
    for (ptrdiff_t at = 0; at < entries; at++)
        blend[at] = base[at];
    for (int j = 0; j < sliding; j++) {
        rd_point_run(b, lane, &ode->state_switches.jacobian, point->leaders[j], side);
        for (ptrdiff_t at = 0; at < entries; at++)
            blend[at] += point->weights[j] * (side[at] - base[at]);
    }
    hold_perturbations(b, lane, sliding, point->field);
    if (ode->perturbations.pushes.length)
        add_pushes(b, lane, sliding, 1, blend);
    for (int c = 0; c < columns; c++) {
        for (int j = 0; j < sliding; j++)
            point->spare[j] = blend[(ptrdiff_t)(ode->n + point->leaders[j]) * columns + c];
        rd_point_solve(b, sliding, point->spare);
        for (int i = 0; i < rd_field_size(ode); i++)
            point->held[i] =
                rd_point_combine(b, sliding, point->spare, i, blend[(ptrdiff_t)i * columns + c]);
        hold_perturbations(b, lane, sliding, point->held);
        for (ptrdiff_t i = 0; i < ode->n; i++)
            b->jacobian[(i * columns + c) * ode->lanes + lane] = point->held[i];
    }
}

void rd_sliding_jacobian(const rd_batch *b)
{
    for (int lane = 0; lane < b->ode->lanes; lane++)
        if (slides(b, lane) && b->control.is_stiff[lane] > 0) {
            rd_point_load(b, lane, b->y + lane, b->inputs + lane, b->ode->lanes);
            sliding_jacobian(b, lane);
        }
}

/* The move is along the dⱼ, as if the weights had been slightly different during the step. So it
 * keeps whatever the equations conserve on both sides. */
void rd_sliding_project(rd_batch *b, int lane)
{
    const rd_ode_point *point = &b->point;
    rd_point_load_lane(b, lane);
    const int sliding = rd_point_field(b, lane);
    double *durations = point->spare;
    for (int round = 0; round < PROJECTIONS; round++) {
        rd_point_gaps(b, lane, RD_NO_LEADER, point->gaps);
        for (int j = 0; j < sliding; j++)
            durations[j] = point->gaps[point->leaders[j]];
        rd_point_solve(b, sliding, durations);
        for (int j = 0; j < sliding; j++)
            if (!(fabs(durations[j]) <= b->h[lane])) /* the two sides are nearly the same */
                durations[j] = 0;
        for (int i = 0; i < b->ode->n; i++) {
            point->state[i] = rd_point_combine(b, sliding, durations, i, point->state[i]);
            b->y[i * b->ode->lanes + lane] = point->state[i];
        }
    }
    rd_point_gaps(b, lane, RD_NO_LEADER, point->gaps);
    rd_switching *own = &b->lane[lane].switching;
    for (int k = 0; k < b->ode->state_switches.count; k++)
        if (own->leaders[k] != RD_NO_LEADER)
            own->margins[RD_SWITCH_EVENTS * k + RD_CROSSES] = 2 * fabs(point->gaps[k]);
}
