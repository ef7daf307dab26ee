/* The interface between equations and steppers: a tape of scalar operations, and the row kernel
 * that runs it over n adjacent cells. */
#ifndef RD_KERNEL_H
#define RD_KERNEL_H

#include "platform.h"

/* One row of cells for each of several fields: field f starts at `at + f * stride`. */
typedef struct {
    double *at;
    ptrdiff_t stride;
} rd_row;

/* Machine code for a tape. It touches no cell outside those that the tape names for cells 0 to
 * n - 1, and gives a cell the same bits wherever in the row it falls. No row that it stores to may
 * be one that it loads from. */
typedef void (*rd_row_code)(const rd_row *rows, const double *scalars, ptrdiff_t n);

/* Each operation, with the name that the compiler knows it by. Conditions are 0 or 1. */
/* clang-format off */
#define RD_OPERATIONS(X)                                                                           \
    X(CONST, "const")   /* constants[a] */                                                         \
    X(SCALAR, "scalar") /* scalars[a] */                                                           \
    X(SPLAT, "splat")   /* the first cell of field b of rows[a], for every cell */                 \
    X(LOAD, "load")     /* field b of rows[a], c cells further along */                            \
    X(STORE, "store")   /* register c to field b of rows[a] */                                     \
    X(MERGE, "merge")   /* a hint that the next a divisions may share one; no effect here */       \
    X(CALL, "call")     /* function c of `rd_library`, on registers a and b */                     \
    X(ENTRY, "entry") X(GUARD, "guard") /* `rd_table_entry` and `rd_table_guard` of table.h */     \
    X(ADD, "add") X(SUB, "sub") X(MUL, "mul") X(DIV, "div") X(NEG, "neg")                          \
    X(QUICK_POW, "quick pow") /* compiled code may trade a few digits for speed */                 \
    X(MADD, "madd") X(MSUB, "msub") X(NMADD, "nmadd") /* ab + c, ab - c, c - ab */                 \
    X(FMA, "fused madd") X(FMS, "fused msub") X(FNMA, "fused nmadd") /* rounded once */            \
    X(SQRT, "sqrt") X(ABS, "abs") X(MIN, "min") X(MAX, "max") X(WHERE, "where")                    \
    X(LT, "lt") X(LE, "le") X(EQ, "eq") X(NE, "ne") X(AND, "and") X(OR, "or")
/* clang-format on */

#define RD_ENUMERATE(name, text) RD_OP_##name,
enum { RD_OPERATIONS(RD_ENUMERATE) RD_N_OPERATIONS };
#undef RD_ENUMERATE

extern const char *const rd_operation_names[RD_N_OPERATIONS];

/* A function of the C library. One that takes a single argument ignores b. */
typedef struct {
    const char *name;
    double (*call)(double a, double b);
} rd_function;

/* The table of those functions. It ends with an entry that has no name. */
extern const rd_function rd_library[];

/* One operation of a tape. `result` is a register. So are a, b and c of an arithmetic operation,
 * and all of them differ from `result`. */
typedef struct {
    int32_t op, result, a, b, c;
} rd_instruction;

typedef struct {
    rd_row_code code; /* NULL to have the evaluator run the tape */
    const rd_instruction *tape;
    const double *constants;
    int length;
    int invariant; /* this many leading instructions give the same value in every cell */
    int registers;
} rd_kernel;

/* Doubles of scratch memory that `rd_kernel_run` needs. */
ptrdiff_t rd_kernel_scratch(const rd_kernel *kernel);

/* Interpret the tape; see evaluator.c. */
void rd_kernel_evaluate(const rd_kernel *kernel, const rd_row *rows, const double *scalars,
                        ptrdiff_t n, double *scratch);

/* Run a kernel over n cells, as machine code if it has any. */
RD_INLINE void rd_kernel_run(const rd_kernel *kernel, const rd_row *rows, const double *scalars,
                             ptrdiff_t n, double *scratch)
{
    if (kernel->code)
        kernel->code(rows, scalars, n);
    else
        rd_kernel_evaluate(kernel, rows, scalars, n, scratch);
}

#endif
