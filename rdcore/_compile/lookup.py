"""The functions of src_c/table.h on whole vectors. Every lane reads the same table."""

from __future__ import annotations

import math
import sys

from rdcore._compile.ir import Vector
from rdcore._core import native
from rdcore._language.table_data import Header


def _pointer(table: Vector) -> str:
    ir = table.builder
    address = ir.scalar(f"extractelement {table}, i32 0")
    return ir.scalar(f"inttoptr i64 {ir.scalar(f'fptosi double {address} to i64')} to ptr")


def _header(table: Vector, index: Header) -> Vector:
    ir = table.builder
    place = ir.scalar(f"getelementptr double, ptr {_pointer(table)}, i64 {index.value}")
    return ir.splat("double", ir.scalar(f"load double, ptr {place}"))


def _least(a: Vector, b: Vector) -> Vector:
    return (a < b).select(a, b)


def entry(table: Vector, index: Vector) -> Vector:
    ir = table.builder
    exists = (index > 0) & (index < _header(table, Header.LENGTH) - 0.5)
    # Adding 2^52 rounds to a whole number, and leaves that in the low bits.
    whole = (exists.select(index, Header.NAN) + 2.0**52).reinterpret() & (2**52 - 1)
    places = ir.emit("ptr", f"getelementptr double, ptr {_pointer(table)}, {whole}")
    vector = ir.type("double")
    args = [(places.type, places.name), ("i32", "8"), (ir.type("i1"), "splat (i1 true)")]
    gather = f"llvm.masked.gather.v{ir.width}f64.v{ir.width}p0"
    return ir.emit("double", ir.call(vector, gather, *args, (vector, "poison")))


def position(table: Vector, x: Vector) -> Vector:
    """The same bits as C's, which is called only if a guess for evenly spaced points is wrong."""
    ir = table.builder
    pieces = _header(table, Header.PIECES)
    first = _header(table, Header.POINTS)
    density = pieces / (entry(table, pieces + Header.POINTS) - first)
    moved = x * (ir.intrinsic("copysign", _header(table, Header.SLACK), x) + 1)
    guess = ir.intrinsic("floor", (moved - first) * density)
    start = entry(table, guess + Header.POINTS)
    end = entry(table, guess + (Header.POINTS + 1))
    quick = guess + (moved - start) / (end - start)
    quick = _least(quick, guess + 1 - (guess + 1) * sys.float_info.epsilon)
    within_ends = _least((quick > 0.5).select(quick, 0.5), pieces - 0.5)
    quick = (_header(table, Header.PERIOD) > 0).select(quick, within_ends)

    def is_wrong() -> Vector:
        return ~((guess > -1) & (guess < pieces) & (start <= moved) & (moved < end))

    return ir.unless(is_wrong, [quick], lambda: [ir.by_lane(native.LIBRARY["position"], table, x)])[
        0
    ]


def guard(value: Vector, table: Vector, x: Vector) -> Vector:
    is_covered = (_header(table, Header.LOW) <= x) & (x <= _header(table, Header.HIGH))
    return is_covered.select(value, math.nan)
