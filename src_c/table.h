/* How kernels read a user's table. It is one array of doubles, whose layout is described in
 * rdcore/_language/table_data.py. A kernel gets its address as the value of a parameter, which a
 * double holds exactly, so no table's values or length enter a kernel. */
#ifndef RD_TABLE_H
#define RD_TABLE_H

#include <math.h>

#include "platform.h"

enum {
    RD_TABLE_NAN,
    RD_TABLE_LENGTH,
    RD_TABLE_PIECES,
    RD_TABLE_PERIOD,
    RD_TABLE_LOW,
    RD_TABLE_HIGH,
    RD_TABLE_SLACK = 12,
    RD_TABLE_POINTS
};

RD_INLINE const double *rd_table_at(double address) { return (const double *)(uintptr_t)address; }

/* The entry whose index is nearest, or NaN if there is none. */
RD_INLINE double rd_table_entry(double address, double index)
{
    const double *table = rd_table_at(address);
    const int exists = index > 0 && index < table[RD_TABLE_LENGTH] - 0.5;
    return table[exists ? (ptrdiff_t)(index + 0.5) : RD_TABLE_NAN];
}

/* `value` if the table covers x, and otherwise NaN. */
RD_INLINE double rd_table_guard(double value, double address, double x)
{
    const double *table = rd_table_at(address);
    return table[RD_TABLE_LOW] <= x && x <= table[RD_TABLE_HIGH] ? value : NAN;
}

/* The number of the piece that holds x, plus the fraction of it that lies below x. */
double rd_table_position(double address, double x);

#endif
