/* The C library's real functions, by name. The list is complete, so that a new function of the
 * equation language needs no change to the core. Two of our own are parts of floor and mod; see
 * rdcore/_language/jumps.py. */
#include <float.h>
#include <math.h>

#include "kernel.h"
#include "table.h"

/* sin(pi a), but never zero: positive exactly where floor(a) is even. */
static double parity_wave(double a)
{
    const double nearest = rint(a);
    const double size = a == nearest ? DBL_MIN : sin(3.14159265358979323846 * (a - nearest));
    return nearest == 2 * floor(nearest / 2) ? size : -size;
}

/* a - b, or zero if that is within rounding. */
static double excess(double a, double b)
{
    return fabs(a - b) < 2 * DBL_EPSILON * fabs(a) ? 0 : a - b;
}

/* clang-format off */
#define FUNCTIONS(UNARY, BINARY)                                                                   \
    UNARY(acos) UNARY(acosh) UNARY(asin) UNARY(asinh) UNARY(atan) UNARY(atanh) UNARY(cbrt)         \
    UNARY(ceil) UNARY(cos) UNARY(cosh) UNARY(erf) UNARY(erfc) UNARY(exp) UNARY(exp2) UNARY(expm1)  \
    UNARY(floor) UNARY(log) UNARY(log10) UNARY(log1p) UNARY(log2) UNARY(round) UNARY(sin)          \
    UNARY(sinh) UNARY(tan) UNARY(tanh) UNARY(tgamma) UNARY(trunc)                                  \
    BINARY(atan2) BINARY(copysign) BINARY(fmod) BINARY(hypot) BINARY(pow) BINARY(remainder)       \
    UNARY(parity_wave) BINARY(excess)

/* One signature serves all. Wrappers are needed anyway: MSVC's own have no constant address. */
#define WRAP_UNARY(name) static double call_##name(double a, double b) { (void)b; return name(a); }
#define WRAP_BINARY(name) static double call_##name(double a, double b) { return name(a, b); }
FUNCTIONS(WRAP_UNARY, WRAP_BINARY)

#define ENTRY(name) {#name, call_##name},
const rd_function rd_library[] = {
    FUNCTIONS(ENTRY, ENTRY) {"position", rd_table_position}, {"piece", call_floor}, {NULL, NULL}};
/* clang-format on */
