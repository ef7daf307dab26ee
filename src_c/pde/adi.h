/* What the ADI method needs to know of a model's diffusion; adi.c has the method. */
#ifndef RD_PDE_ADI_H
#define RD_PDE_ADI_H

#include "tridiagonal.h"

/* How each field is stepped. */
enum {
    RD_ADI_CORRECT,   /* solve for the correction to the prediction */
    RD_ADI_INCREMENT, /* solve for the whole change */
    RD_ADI_BOUND,     /* as the first, with a constant that bounds a diffusivity that changes */
    RD_ADI_BOUND_INCREMENT /* as the second, with such a constant */
};

typedef struct rd_adi {
    rd_tridiagonal *matrices; /* the line operators, in the order of their axes */
    int n_matrices;
    const int32_t *forms; /* for each field */
    double *bounds;       /* for each field; starts as zeros */
} rd_adi;

#endif
