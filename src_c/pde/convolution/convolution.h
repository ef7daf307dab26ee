/* The convolution of a field with weights that depend on the offset between two cells. It serves
 * convolve(k, e), and screened(e, a) in two and three dimensions. rdcore/_pde/convolution.py fills
 * in the tables.
 *
 * Few weights are summed directly, and many by transforms. A transform leaves noise of about 1e-16
 * of the peak in every cell. Ahead of an invasion that noise would grow, and fill the habitat at
 * once. So results that small are set to zero. But a front that is cut off at a density ε is slower
 * by about π²/(2 ln²ε) of its speed. So if any cell's result is faint, the work is done again in
 * layers. The field and the weights are each split by magnitude,
 *
 *     e = Σ e_b,   w = Σ w_a,   where |e_b| ~ RD_LAYER^b max|e| and |w_a| ~ RD_LAYER^a max|w|,
 *
 * and level c of the result is Σ w_a * e_b over a + b = c. Each level has its own transform, and so
 * noise in proportion to its own size, while its least terms are RD_LAYER² of that size. */
#ifndef RD_PDE_CONVOLUTION_H
#define RD_PDE_CONVOLUTION_H

#include "pde/spectral/transform.h"
#include "pde/system.h"

#define RD_LAYER 1e-6
#define RD_LEVELS 8

/* Cells that are summed side by side. A padded field needs this many spare doubles at its end. */
#define RD_SUMMED_CELLS 32

typedef struct rd_convolution {
    /* The field is extended along each axis, by zeros, by repeating it or by mirroring it. */
    ptrdiff_t points[3];
    const int32_t *cells[3]; /* the cell of each point, or -1 for a zero */
    int keeps_uniform;       /* no point is a zero */
    double mass;             /* the sum of the weights */
    double *result;

    /* For direct sums: the weights that are not zero, and where each reads in the extended field,
     * from the point that has the indices of the cell. */
    const double *weights;
    const int64_t *offsets;
    ptrdiff_t n_weights;

    /* For transforms, which are otherwise NULL. Rows become half spectra, in strips of RD_LINE real
     * and RD_LINE imaginary parts. A whole spectrum is [strip][point 1][point 0][lane]. */
    const rd_transform *along[3];
    ptrdiff_t strips;
    int n_layers;          /* of the weights; 0 if faint results do not matter */
    const double *spectra; /* of all the weights, and then of each layer; over the points' number */
    const double *norms;   /* Σ|w|, in the same order */
    double *recent;        /* the spectra of the field's last `n_layers` layers */

    double *work; /* the extended field; or half spectra, as [strip][cell 0][point 1][lane] */
} rd_convolution;

/* Doubles that each thread needs. */
ptrdiff_t rd_convolution_memory(const rd_convolution *convolution, const rd_mesh *mesh);

/* Fill `result`, with its ghosts. */
void rd_convolve(const rd_system *system, const rd_convolution *convolution, const double *field);

/* The two ways, for rd_convolve to choose from. */

void rd_convolve_directly(const rd_system *system, const rd_convolution *convolution,
                          const double *field);

typedef struct {
    int index;        /* or -1 for the whole field with all the weights */
    double low, high; /* the magnitudes in the field's layer of that index: low <= |e| < high */
    double noise;     /* results below this are zero */
} rd_convolution_level;

/* Write a level to the result or, after the first, add it. Leaves in `row_sums` the least magnitude
 * that each row of the result then has in the habitat. */
void rd_convolve_level(const rd_system *system, const rd_convolution *convolution,
                       const double *field, rd_convolution_level level);

/* The bits of a magnitude, which are ordered as it is. Loops that compare them are vectorised. */
typedef union {
    double value;
    int64_t bits;
} rd_magnitude;

RD_INLINE int64_t rd_magnitude_bits(double x) { return (rd_magnitude){.value = fabs(x)}.bits; }

#endif
