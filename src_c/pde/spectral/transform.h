/* Between values at the cell centres of a line and the amplitudes of its modes, which are cosines,
 * sines, quarter waves or both cosines and sines. */
#ifndef RD_PDE_SPECTRAL_TRANSFORM_H
#define RD_PDE_SPECTRAL_TRANSFORM_H

#include "fft.h"

/* The lines that are transformed together: half as real parts, and half as imaginary ones. */
#define RD_LANES (2 * RD_LINE)

/* Two points of a real line's spectrum that are conjugate, and the two amplitudes that they hold.
 * A point that is its own conjugate holds one, and has both indices equal. */
typedef struct {
    int32_t points[2];
    int32_t opposites[2]; /* the inverse FFT is the FFT of a spectrum with its points moved here */
    int32_t slots[2];
    double forward[4]; /* by rows: to the amplitudes, from twice the first point */
    double inverse[4]; /* to the first point over n, from the amplitudes */
} rd_conjugate_pair;

/* One basis along one axis. rdcore/_pde/spectral/transforms.py derives the tables. */
typedef struct {
    rd_fft fft;           /* with a width of one there is one line, and else RD_LANES */
    int has_mean;         /* slot 0 holds the constant mode */
    const int32_t *cells; /* the cell that each point of the FFT's input comes from */
    const double *phases; /* and the complex number that multiplies it; NULL for ones */
    const rd_conjugate_pair *pairs;
    ptrdiff_t n_pairs;
    const int32_t *unused; /* the slots that hold no mode, and are set to zero */
    ptrdiff_t n_unused;
} rd_transform;

/* Lines side by side: cell or slot k of line l is at k * stride + l. */
typedef struct {
    double *at;
    ptrdiff_t stride;
} rd_lines;

/* Doubles of scratch memory that a transform needs. */
ptrdiff_t rd_transform_scratch(const rd_transform *transform);

/* Both may work in place. A constant line has no other mode, to the bit. */
void rd_transform_forward(const rd_transform *transform, rd_lines values, rd_lines amplitudes,
                          double *scratch);
void rd_transform_inverse(const rd_transform *transform, rd_lines amplitudes, rd_lines values,
                          double *scratch);

#endif
