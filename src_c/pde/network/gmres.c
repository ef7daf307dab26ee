/* Restarted GMRES, the generalised minimal residual method, from the solution that the factors
 * give. With exact factors that needs no iteration.
 *
 * The factors act on the right, so that the residual is the true one. Preconditioned on the left, a
 * slow mode that they miss would hardly show in it. Each entry is in units of its node's tolerance,
 * so that a rare value is solved for as well as a common one.
 *
 * Vectors are whole states, and `scales` is zero in their padding. */
#include <string.h>

#include "jacobian.h"
#include "nodes.h"
#include "tolerance.h"

#define CONVERGED 0.1 /* the 2-norm of the residual, in tolerances */
#define MOST_RESTARTS 5
#define ROUNDING_GAIN 64

RD_VECTORISED
static double dot(const double *a, const double *b, ptrdiff_t n)
{
    double lanes[RD_LINE] = {0};
    for (ptrdiff_t i = 0; i < n; i += RD_LINE)
        for (int lane = 0; lane < RD_LINE; lane++)
            lanes[lane] += a[i + lane] * b[i + lane];
    double sum = 0;
    for (int lane = 0; lane < RD_LINE; lane++)
        sum += lanes[lane];
    return sum;
}

RD_VECTORISED
static void add_multiple(double *RD_RESTRICT sum, double factor, const double *v, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        sum[i] += factor * v[i];
}

RD_VECTORISED
static void divide_by_scales(double *RD_RESTRICT v, const double *scales, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        v[i] = scales[i] > 0 ? v[i] / scales[i] : 0;
}

/* Divide a vector by its length, and return that. */
RD_VECTORISED
static double normalise(double *v, ptrdiff_t n)
{
    const double length = sqrt(dot(v, v, n));
    const double factor = length > 0 ? 1 / length : 0;
    for (ptrdiff_t i = 0; i < n; i++)
        v[i] *= factor;
    return length;
}

/* About the tolerances that the step will be tested by, for a first solution x and its residual. */
static void set_scales(const rd_run *run, int field, const double *x, const double *residual)
{
    const rd_mesh *mesh = &run->system->mesh;
    const ptrdiff_t first = field * mesh->pitch;
    const ptrdiff_t end = first + mesh->n[2];
    const double *u = run->states[0];
    rd_range range = {INFINITY, -INFINITY};
    for (ptrdiff_t i = first; i < end; i++) {
        range.low = RD_MIN(range.low, RD_MIN(u[i], u[i] + x[i]));
        range.high = RD_MAX(range.high, RD_MAX(u[i], u[i] + x[i]));
    }
    const double rtol = run->dt > 0 ? RD_MIN(run->rtol, 1e-10) : run->rtol;
    for (ptrdiff_t i = first; i < end; i++) {
        const double size =
            rd_node_size(u[i], x[i], run->nodes->is_resolved[i], rd_range_size(range));
        const double rounding = ROUNDING_GAIN * DBL_EPSILON * (size + fabs(residual[i]));
        run->jacobian->scales[i] = rtol * RD_MIN(size, range.high - range.low) + run->atol[field] +
                                   rounding + RD_EXTINCT * DBL_EPSILON;
    }
}

static void find_residual(const rd_run *run, const double *b, const double *x, double *residual)
{
    const rd_mesh *mesh = &run->system->mesh;
    rd_jacobian_apply(run, x, residual);
    for (int f = 0; f < mesh->fields; f++)
        for (ptrdiff_t i = f * mesh->pitch; i < f * mesh->pitch + mesh->n[2]; i++)
            residual[i] = b[i] - residual[i];
}

/* unscaled <- (LU)⁻¹ (scales × v). */
static void precondition(const rd_jacobian *jacobian, const double *v, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++)
        jacobian->unscaled[i] = jacobian->scales[i] * v[i];
    rd_factors_solve(&jacobian->factors, jacobian->unscaled);
}

/* The least-squares problem of one cycle, kept triangular by Givens rotations. */
typedef struct {
    double columns[RD_KRYLOV_SIZE][RD_KRYLOV_SIZE + 1];
    double cosines[RD_KRYLOV_SIZE], sines[RD_KRYLOV_SIZE];
    double right[RD_KRYLOV_SIZE + 1]; /* its last entry is the length of the residual */
    int size;
} least_squares;

static void rotate(const least_squares *problem, int k, double *v)
{
    const double upper = problem->cosines[k] * v[k] + problem->sines[k] * v[k + 1];
    v[k + 1] = problem->cosines[k] * v[k + 1] - problem->sines[k] * v[k];
    v[k] = upper;
}

/* Add a vector to the basis, by Arnoldi's method. */
static void extend(const rd_run *run, least_squares *problem, ptrdiff_t n)
{
    const rd_jacobian *jacobian = run->jacobian;
    const int j = problem->size++;
    double *column = problem->columns[j];
    double *next = jacobian->basis + (j + 1) * n;
    precondition(jacobian, next - n, n);
    rd_jacobian_apply(run, jacobian->unscaled, next);
    divide_by_scales(next, jacobian->scales, n);
    for (int k = 0; k <= j; k++) {
        column[k] = dot(next, jacobian->basis + k * n, n);
        add_multiple(next, -column[k], jacobian->basis + k * n, n);
    }
    column[j + 1] = normalise(next, n);
    for (int k = 0; k < j; k++)
        rotate(problem, k, column);
    const double length = hypot(column[j], column[j + 1]);
    problem->cosines[j] = column[j] / length;
    problem->sines[j] = column[j + 1] / length;
    problem->right[j + 1] = 0;
    rotate(problem, j, column);
    rotate(problem, j, problem->right);
}

/* Add to x the combination of the basis that solves the least-squares problem. */
static void correct(const rd_jacobian *jacobian, least_squares *problem, double *x, ptrdiff_t n)
{
    double *sum = jacobian->basis + problem->size * n;
    memset(sum, 0, (size_t)n * sizeof(double));
    for (int j = problem->size - 1; j >= 0; j--) {
        const double weight = problem->right[j] / problem->columns[j][j];
        for (int k = 0; k < j; k++)
            problem->right[k] -= weight * problem->columns[j][k];
        add_multiple(sum, weight, jacobian->basis + j * n, n);
    }
    precondition(jacobian, sum, n);
    add_multiple(x, 1, jacobian->unscaled, n);
}

int rd_gmres_solve(const rd_run *run, const double *b, double *x)
{
    const rd_jacobian *jacobian = run->jacobian;
    const ptrdiff_t n = rd_mesh_row_size(&run->system->mesh);
    double *residual = jacobian->basis;
    int iterations = 0;
    memcpy(x, b, (size_t)n * sizeof(double));
    rd_factors_solve(&jacobian->factors, x);
    for (int restart = 0; restart < MOST_RESTARTS; restart++) {
        find_residual(run, b, x, residual);
        for (int f = 0; f < run->system->mesh.fields; f++)
            set_scales(run, f, x, residual);
        divide_by_scales(residual, jacobian->scales, n);
        least_squares problem;
        problem.size = 0;
        problem.right[0] = normalise(residual, n);
        while (fabs(problem.right[problem.size]) > CONVERGED && problem.size < RD_KRYLOV_SIZE)
            extend(run, &problem, n);
        const double left = fabs(problem.right[problem.size]);
        if (!isfinite(left))
            break;
        if (problem.size)
            correct(jacobian, &problem, x, n);
        iterations += problem.size;
        if (left <= CONVERGED)
            return iterations;
    }
    return -1;
}
