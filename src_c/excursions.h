/* Whether an event function could change its sign and change back, between the ends of an interval.
 * Both engines halve a step until this rules that out. */
#ifndef RD_EXCURSIONS_H
#define RD_EXCURSIONS_H

#include <math.h>

#include "platform.h"

#define RD_SAMPLES 9 /* of an event function, in each piece of a step */
#define RD_DEGREE (RD_SAMPLES - 1)
#define RD_RESOLVED_TAIL 0.01 /* the last three coefficients, relative to all but the constant */
#define RD_TAIL_MARGIN 1.1    /* on the bounds, for the terms that the expansion lacks */

/* cos(k π/8). */
/* clang-format off */
static const double RD_COSINES[2 * RD_DEGREE] = {
    1,  0.92387953251128674,  0.70710678118654752,  0.38268343236508977,
    0,  -0.38268343236508977, -0.70710678118654752, -0.92387953251128674,
    -1, -0.92387953251128674, -0.70710678118654752, -0.38268343236508977,
    0,  0.38268343236508977,  0.70710678118654752,  0.92387953251128674,
};
/* clang-format on */

/* The Chebyshev points of an interval, with both its ends. */
RD_INLINE void rd_sample_points(double *points, double low, double high)
{
    for (int j = 0; j < RD_DEGREE; j++)
        points[j] = low + (high - low) * (1 - RD_COSINES[j]) / 2;
    points[RD_DEGREE] = high;
}

/* Whether these samples can cross zero at most once. `size` is the largest value so far.
 *
 * With Chebyshev coefficients cₖ, the function keeps its sign if |c₀| > Σ |cₖ| over k > 0, since
 * |Tₖ| ≤ 1. It is monotone if |c₁| > Σ k² |cₖ| over k > 1, since |Tₖ′| ≤ k². */
RD_INLINE int rd_is_simple(const double *values, double *size)
{
    if (isinf(values[0]))
        return 1;
    double c[RD_SAMPLES];
    double variation = 0;
    double bending = 0;
    RD_UNROLL
    for (int k = 0; k <= RD_DEGREE; k++) {
        double sum =
            (values[0] + RD_COSINES[k * RD_DEGREE % (2 * RD_DEGREE)] * values[RD_DEGREE]) / 2;
        RD_UNROLL
        for (int j = 1; j < RD_DEGREE; j++)
            sum += RD_COSINES[k * j % (2 * RD_DEGREE)] * values[j];
        c[k] = fabs(sum) / (k % RD_DEGREE ? RD_DEGREE / 2 : RD_DEGREE);
        variation += k ? c[k] : 0;
        bending += k > 1 ? k * k * c[k] : 0;
    }
    if (!isfinite(variation))
        return 1;
    *size = RD_MAX(c[0], *size);
    const int is_resolved =
        c[RD_DEGREE - 2] + c[RD_DEGREE - 1] + c[RD_DEGREE] <= RD_RESOLVED_TAIL * variation;
    if (!is_resolved || variation <= 1e-14 * c[0]) /* then only rounding may be let pass */
        return variation <= 1e-13 * *size;
    return c[0] > RD_TAIL_MARGIN * variation || c[1] > RD_TAIL_MARGIN * bending;
}

#endif
