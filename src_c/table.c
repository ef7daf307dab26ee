/* Find the piece of a table that holds a number. */
#include "table.h"

/* The last piece whose start, moved by `shift`, is not above x; or else the first. Points are often
 * evenly spaced, so that guess is tried before bisection. */
static ptrdiff_t piece_of(const double *points, ptrdiff_t n, double shift, double x)
{
    const double fraction = (x - shift - points[0]) / (points[n] - points[0]);
    const ptrdiff_t guess = (ptrdiff_t)RD_MIN(RD_MAX(fraction * (double)n, 0), (double)(n - 1));
    if (points[guess] + shift <= x && x < points[guess + 1] + shift)
        return guess;
    ptrdiff_t low = 0;
    for (ptrdiff_t count = n; count > 1; count -= count / 2)
        low += points[low + count / 2] + shift <= x ? count / 2 : 0;
    return low;
}

double rd_table_position(double address, double x)
{
    const double *table = rd_table_at(address);
    const double *points = table + RD_TABLE_POINTS;
    const double n = table[RD_TABLE_PIECES];
    const double period = table[RD_TABLE_PERIOD];
    if (isnan(x) || (period > 0 && isinf(x)))
        return x;
    x *= 1 + copysign(table[RD_TABLE_SLACK], x);
    double cycle = 0;
    if (period > 0) {
        cycle = floor((x - points[0]) / period);
        cycle -= x < points[0] + cycle * period;
        cycle += x >= points[0] + (cycle + 1) * period;
    }
    const double shift = cycle * period;
    const ptrdiff_t i = piece_of(points, (ptrdiff_t)n, shift, x);
    const double k = cycle * n + (double)i;
    const double fraction = (x - (points[i] + shift)) / (points[i + 1] - points[i]);
    /* Rounding must not carry the sum into the next piece. */
    const double largest = k + 1 - DBL_EPSILON * RD_MAX(fabs(k + 1), 1);
    const double position = RD_MIN(k + RD_MAX(fraction, 0), largest);
    /* The two ends of a table are no switches. */
    return period > 0 ? position : RD_MIN(RD_MAX(position, 0.5), n - 0.5);
}
