/* Choose how to convolve a field, and in how many levels. */
#include "convolution.h"

#define NOISE 8e-15 /* bounds the rounding of the transforms, as a fraction of Σ|w| max|e| */
#define FAINT 1e-9  /* a result above this fraction of the same has seven good digits */

typedef struct {
    double largest, smallest; /* of the magnitudes that are not zero */
    int is_uniform;
} extent;

RD_VECTORISED
static extent extent_of(const rd_mesh *mesh, const double *field)
{
    int64_t largest = 0;
    int64_t smallest = rd_magnitude_bits(INFINITY);
    int64_t differs = 0;
    for (ptrdiff_t row = 0; row < rd_mesh_rows(mesh); row++) {
        const double *values = field + row * mesh->pitch;
        for (ptrdiff_t k = 0; k < mesh->n[2]; k++) {
            const int64_t bits = rd_magnitude_bits(values[k]);
            const int64_t unless_zero = (bits - 1) & INT64_MAX;
            largest = RD_MAX(largest, bits);
            smallest = RD_MIN(smallest, unless_zero);
            differs |= values[k] != field[0];
        }
    }
    return (extent){(rd_magnitude){.bits = largest}.value, (rd_magnitude){.bits = smallest}.value,
                    !differs};
}

static void fill(const rd_mesh *mesh, double *field, double value)
{
    for (ptrdiff_t row = 0; row < rd_mesh_rows(mesh); row++)
        for (ptrdiff_t k = -1; k <= mesh->n[2]; k++)
            field[row * mesh->pitch + k] = value;
}

static int has_result_below(const rd_system *system, double magnitude)
{
    for (ptrdiff_t row = 0; row < rd_mesh_rows(&system->mesh); row++)
        if (system->row_sums[row] < magnitude)
            return 1;
    return 0;
}

static void convolve_in_layers(const rd_system *system, const rd_convolution *convolution,
                               const double *field, extent given)
{
    double tops[RD_LEVELS + 1] = {given.largest}; /* of the field's layers */
    for (int c = 0; c < RD_LEVELS; c++) {
        tops[c + 1] = tops[c] * RD_LAYER;
        const int layers = RD_MIN(c + 1, convolution->n_layers);
        if (tops[c + 1 - layers] < given.smallest) /* all that this level needs are empty */
            break;
        double size = 0;
        for (int a = 0; a < layers; a++)
            size += convolution->norms[1 + a] * tops[c - a];
        const rd_convolution_level level = {.index = c,
                                            .low = c < RD_LEVELS - 1 ? tops[c + 1] : 0,
                                            .high = c > 0 ? tops[c] : INFINITY,
                                            .noise = NOISE * size};
        rd_convolve_level(system, convolution, field, level);
    }
}

void rd_convolve(const rd_system *system, const rd_convolution *convolution, const double *field)
{
    if (!convolution->spectra) {
        rd_convolve_directly(system, convolution, field);
        return;
    }
    const extent given = extent_of(&system->mesh, field);
    /* Rounding must not seed a pattern in a uniform state. */
    if (given.largest == 0 || (given.is_uniform && convolution->keeps_uniform)) {
        fill(&system->mesh, convolution->result, convolution->mass * field[0]);
        return;
    }
    const double size = convolution->norms[0] * given.largest;
    const rd_convolution_level whole = {.index = -1, .noise = NOISE * size};
    rd_convolve_level(system, convolution, field, whole);
    if (convolution->n_layers && has_result_below(system, FAINT * size))
        convolve_in_layers(system, convolution, field, given);
}
