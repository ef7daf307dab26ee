/* A convolution by transforms: the pass over the strips of the rows' half spectra. */
#ifndef RD_PDE_CONVOLUTION_STRIPS_H
#define RD_PDE_CONVOLUTION_STRIPS_H

#include "convolution.h"

/* The doubles in one strip of `work`. */
RD_INLINE ptrdiff_t rd_strip_size(const rd_convolution *convolution, const rd_mesh *mesh)
{
    return mesh->n[0] * convolution->points[1] * RD_LANES;
}

/* Transform along the other axes, multiply by the weights' spectra, and transform back. */
void rd_convolve_strips(const rd_system *system, const rd_convolution *convolution, int level);

#endif
