/* The row kernel that needs no compiler: each operation runs over a block of cells, which spreads
 * the cost of interpreting it. It divides plainly and takes its functions from the C library, so
 * it is also the reference that the compiled kernels are tested against. */
#include <math.h>

#include "kernel.h"
#include "table.h"

#define BLOCK 64 /* cells that one operation runs over */

#define NAME(name, text) text,
const char *const rd_operation_names[RD_N_OPERATIONS] = {RD_OPERATIONS(NAME)};

ptrdiff_t rd_kernel_scratch(const rd_kernel *kernel)
{
    return kernel->code ? 0 : rd_round_up((ptrdiff_t)kernel->registers * (BLOCK + 1), RD_LINE);
}

#define EACH(name, formula)                                                                        \
    case RD_OP_##name:                                                                             \
        for (ptrdiff_t i = 0; i < n; i++)                                                          \
            r[i] = (formula);                                                                      \
        break

RD_INLINE double pick(int first, double p, double q) { return first ? p : q; }

/* Apply one arithmetic operation to n cells of the registers a, b and c. */
RD_INLINE void operate(int op, ptrdiff_t n, double *RD_RESTRICT r, const double *a, const double *b,
                       const double *c)
{
    switch (op) {
        EACH(ADD, a[i] + b[i]);
        EACH(SUB, a[i] - b[i]);
        EACH(MUL, a[i] * b[i]);
        EACH(DIV, a[i] / b[i]);
        EACH(QUICK_POW, pow(a[i], b[i]));
        EACH(NEG, -a[i]);
        EACH(MADD, a[i] * b[i] + c[i]);
        EACH(MSUB, a[i] * b[i] - c[i]);
        EACH(NMADD, c[i] - a[i] * b[i]);
        EACH(FMA, fma(a[i], b[i], c[i]));
        EACH(FMS, fma(a[i], b[i], -c[i]));
        EACH(FNMA, fma(-a[i], b[i], c[i]));
        EACH(SQRT, sqrt(a[i]));
        EACH(ABS, fabs(a[i]));
        /* Unlike fmin and fmax, these pass a NaN on. */
        EACH(MIN, pick((a[i] < b[i]) | (a[i] != a[i]), a[i], b[i]));
        EACH(MAX, pick((a[i] > b[i]) | (a[i] != a[i]), a[i], b[i]));
        EACH(WHERE, pick(a[i] != 0, b[i], c[i]));
        EACH(LT, pick(a[i] < b[i], 1, 0));
        EACH(LE, pick(a[i] <= b[i], 1, 0));
        EACH(EQ, pick(a[i] == b[i], 1, 0));
        EACH(NE, pick(a[i] != b[i], 1, 0));
        EACH(AND, a[i] * b[i]);
        EACH(OR, a[i] + b[i] - a[i] * b[i]);
        EACH(ENTRY, rd_table_entry(a[i], b[i]));
        EACH(GUARD, rd_table_guard(a[i], b[i], c[i]));
    default:
        break;
    }
}

RD_INLINE void call_library(const rd_function *function, ptrdiff_t n, double *r, const double *a,
                            const double *b)
{
    for (ptrdiff_t i = 0; i < n; i++)
        r[i] = function->call(a[i], b[i]);
}

RD_INLINE void fill(double *r, ptrdiff_t n, double value)
{
    for (ptrdiff_t i = 0; i < n; i++)
        r[i] = value;
}

/* For so short a block, a call of memcpy would cost more than the copy. */
RD_INLINE void copy(double *r, const double *a, ptrdiff_t n)
{
    RD_SIMD
    for (ptrdiff_t i = 0; i < n; i++)
        r[i] = a[i];
}

RD_INLINE double *field(const rd_row *rows, const rd_instruction *in)
{
    return rows[in->a].at + in->b * rows[in->a].stride;
}

RD_VECTORISED
static void evaluate(const rd_kernel *kernel, const rd_row *rows, const double *scalars,
                     ptrdiff_t cells, double *scratch)
{
    /* A register is a pointer: to its own block or, after a load, straight into the row. */
    const ptrdiff_t block = RD_MIN(BLOCK, rd_round_up(cells, RD_LINE));
    const double **value = (const double **)(scratch + kernel->registers * block);

    for (ptrdiff_t first = 0; first < cells; first += BLOCK) {
        const ptrdiff_t n = RD_MIN(BLOCK, cells - first);
        for (int k = first ? kernel->invariant : 0; k < kernel->length; k++) {
            const rd_instruction *in = &kernel->tape[k];
            double *own = scratch + in->result * block;
            switch (in->op) {
            case RD_OP_MERGE:
                continue;
            case RD_OP_STORE:
                copy(field(rows, in) + first, value[in->c], n);
                continue;
            case RD_OP_LOAD:
                own = field(rows, in) + first + in->c;
                break;
            case RD_OP_CONST:
                fill(own, n, kernel->constants[in->a]);
                break;
            case RD_OP_SCALAR:
                fill(own, n, scalars[in->a]);
                break;
            case RD_OP_SPLAT:
                fill(own, n, *field(rows, in));
                break;
            case RD_OP_CALL:
                call_library(&rd_library[in->c], n, own, value[in->a], value[in->b]);
                break;
            default:
                operate(in->op, n, own, value[in->a], value[in->b], value[in->c]);
            }
            value[in->result] = own;
        }
    }
}

/* For one cell, a register holds the value itself. */
RD_VECTORISED
static void evaluate_one(const rd_kernel *kernel, const rd_row *rows, const double *scalars,
                         double *value)
{
    for (const rd_instruction *in = kernel->tape; in < kernel->tape + kernel->length; in++) {
        double *own = value + in->result;
        switch (in->op) {
        case RD_OP_MERGE:
            break;
        case RD_OP_STORE:
            *field(rows, in) = value[in->c];
            break;
        case RD_OP_LOAD:
            *own = field(rows, in)[in->c];
            break;
        case RD_OP_CONST:
            *own = kernel->constants[in->a];
            break;
        case RD_OP_SCALAR:
            *own = scalars[in->a];
            break;
        case RD_OP_SPLAT:
            *own = *field(rows, in);
            break;
        case RD_OP_CALL:
            *own = rd_library[in->c].call(value[in->a], value[in->b]);
            break;
        default:
            operate(in->op, 1, own, value + in->a, value + in->b, value + in->c);
        }
    }
}

void rd_kernel_evaluate(const rd_kernel *kernel, const rd_row *rows, const double *scalars,
                        ptrdiff_t n, double *scratch)
{
    if (n == 1)
        evaluate_one(kernel, rows, scalars, scratch);
    else
        evaluate(kernel, rows, scalars, n, scratch);
}
