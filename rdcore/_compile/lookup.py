"""The functions of src_c/table.h on whole vectors. Every lane reads the same table."""

from __future__ import annotations

import math

from rdcore._compile.ir import Vector
from rdcore._language.table_data import Header


def _pointer(table: Vector) -> str:
    ir = table.builder
    address = ir.scalar(f"extractelement {table}, i32 0")
    return ir.scalar(f"inttoptr i64 {ir.scalar(f'fptosi double {address} to i64')} to ptr")


def _header(table: Vector, index: Header) -> Vector:
    ir = table.builder
    place = ir.scalar(f"getelementptr double, ptr {_pointer(table)}, i64 {index.value}")
    return ir.splat("double", ir.scalar(f"load double, ptr {place}"))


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


def guard(value: Vector, table: Vector, x: Vector) -> Vector:
    is_covered = (_header(table, Header.LOW) <= x) & (x <= _header(table, Header.HIGH))
    return is_covered.select(value, math.nan)
