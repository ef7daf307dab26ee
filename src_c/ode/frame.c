/* Keep the perturbations orthonormal, by the modified Gram-Schmidt method, for Lyapunov exponents.
 *
 * A column is changed only by multiples of those before it. So the entries of a rare species, which
 * are as small as it is, take up no rounding from the others. */
#include "perturbations.h"

/* Take the first `done` columns out of v, and return whether more than rounding is left. */
static int orthogonalise(const rd_batch *b, int lane, int done, double *v)
{
    const ptrdiff_t lanes = b->ode->lanes;
    const int n = b->ode->perturbations.n;
    const double *units = b->ode->perturbations.units;
    double *sizes = v + n;
    for (int i = 0; i < n; i++)
        sizes[i] = fabs(v[i]);
    for (int j = 0; j < 2 * done; j++) { /* twice, since a strong contraction cancels most digits */
        const double *other = rd_perturbation(b, lane, j < done ? j : j - done);
        double projection = 0;
        for (int i = 0; i < n; i++)
            projection += other[i * lanes] / units[i] * (v[i] / units[i]);
        for (int i = 0; i < n; i++) {
            v[i] -= projection * other[i * lanes];
            sizes[i] += fabs(projection * other[i * lanes]);
        }
    }
    int is_left = 0;
    for (int i = 0; i < n; i++)
        is_left |= fabs(v[i]) > RD_CANCELLED * sizes[i];
    return is_left;
}

/* Undo the rounding by which v changes the conserved totals, which would outgrow a perturbation
 * that decays. By Gauss-Jordan elimination, each total sets the entry that is its largest term. */
static void keep_totals(const rd_batch *b, double *v)
{
    const rd_ode_perturbations *perturbations = &b->ode->perturbations;
    const int n = perturbations->n;
    const int totals = n - perturbations->count;
    double *weights = v + n;
    for (int at = 0; at < totals * n; at++)
        weights[at] = perturbations->totals[at];
    for (double *row = weights; row < weights + totals * n; row += n) {
        int pivot = 0;
        double drift = 0;
        for (int i = 0; i < n; i++) {
            drift += row[i] * v[i];
            pivot = fabs(row[i] * v[i]) > fabs(row[pivot] * v[pivot]) ? i : pivot;
        }
        if (row[pivot] * v[pivot] == 0)
            continue;
        v[pivot] -= drift / row[pivot];
        for (double *later = row + n; later < weights + totals * n; later += n) {
            const double multiple = later[pivot] / row[pivot];
            for (int i = 0; i < n; i++)
                later[i] = i == pivot ? 0 : later[i] - multiple * row[i];
        }
    }
}

/* The length of v, without overflow or underflow of its square. */
static double length_of(const rd_ode_perturbations *perturbations, const double *v)
{
    double largest = DBL_MIN;
    for (int i = 0; i < perturbations->n; i++)
        largest = RD_MAX(largest, fabs(v[i] / perturbations->units[i]));
    double sum = 0;
    for (int i = 0; i < perturbations->n; i++) {
        const double entry = v[i] / perturbations->units[i] / largest;
        sum += entry * entry;
    }
    return largest * sqrt(sum);
}

/* A column of which nothing is left is dropped. Those after it move up, and the last become zero.
 */
void rd_frame_orthonormalise(rd_batch *b, int lane, int sliding)
{
    const rd_ode_perturbations *perturbations = &b->ode->perturbations;
    const ptrdiff_t lanes = b->ode->lanes;
    const int n = perturbations->n;
    const int count = perturbations->count;
    double *logarithms = rd_perturbation(b, lane, count);
    double *v = b->point.columns;
    int done = 0;
    for (int c = 0; c < count - b->lane[lane].lost_columns && done < count - sliding; c++) {
        for (int i = 0; i < n; i++)
            v[i] = rd_perturbation(b, lane, c)[i * lanes];
        if (!orthogonalise(b, lane, done, v))
            continue;
        keep_totals(b, v);
        const double length = length_of(perturbations, v);
        if (length == 0)
            continue;
        for (int i = 0; i < n; i++) {
            const double entry = v[i] / length;
            rd_perturbation(b, lane, done)[i * lanes] = fabs(entry) < DBL_MIN ? 0 : entry;
        }
        logarithms[done * lanes] += log(length);
        done++;
    }
    b->lane[lane].lost_columns = count - done;
    for (ptrdiff_t at = (ptrdiff_t)done * n; at < (ptrdiff_t)count * n; at++)
        rd_perturbation(b, lane, 0)[at * lanes] = 0;
}
