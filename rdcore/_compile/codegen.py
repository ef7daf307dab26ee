"""A tape as an LLVM function: a loop over whole vectors of cells, then one masked vector.

Merged divisions use simultaneous inversion, 1/a = b/(ab) and 1/b = a/(ab), which trades divisions
for multiplications (Montgomery 1987, Mathematics of Computation 48).
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence

from rdcore._compile import lookup, vecmath
from rdcore._compile.algebra import FROM_LIBRARY
from rdcore._compile.ir import Builder, Vector
from rdcore._compile.tape import Instruction, Tape
from rdcore._core import native

# Adding this to the bits of a double between 2^-511 and 2^513 sets the top bit of its exponent.
_RANGE_SHIFT = 512 << 52
_TOP_EXPONENT_BIT = 1 << 62

# Each takes the instruction's three operands, and ignores those that it does not need.
_ON_NUMBERS: dict[str, Callable[[Vector, Vector, Vector], Vector]] = {
    "add": lambda a, b, c: a + b,
    "sub": lambda a, b, c: a - b,
    "mul": lambda a, b, c: a * b,
    "div": lambda a, b, c: a / b,
    "quick pow": lambda a, b, c: vecmath.quick_power(a, b),
    "neg": lambda a, b, c: -a,
    "madd": lambda a, b, c: a.builder.fma(a, b, c),
    "msub": lambda a, b, c: a.builder.fma(a, b, -c),
    "nmadd": lambda a, b, c: a.builder.fma(-a, b, c),
    "sqrt": lambda a, b, c: a.builder.intrinsic("sqrt", a),
    "abs": lambda a, b, c: abs(a),
    "min": lambda a, b, c: ((a < b) | a.differs(a)).select(a, b),
    "max": lambda a, b, c: ((a > b) | a.differs(a)).select(a, b),
    "lt": lambda a, b, c: a < b,
    "le": lambda a, b, c: a <= b,
    "eq": lambda a, b, c: a.equals(b),
    "ne": lambda a, b, c: a.differs(b),
    "entry": lambda a, b, c: lookup.entry(a, b),
    "guard": lookup.guard,
}


def _as_test(value: Vector) -> Vector:
    return value if value.lane == "i1" else value.differs(0)


def _as_number(value: Vector) -> Vector:
    return value.select(1.0, 0.0) if value.lane == "i1" else value


def _reciprocals(values: Sequence[Vector]) -> tuple[list[Vector], Vector]:
    """One over each value, and their product. 1/a = b/(ab) and 1/b = a/(ab), applied in a tree."""
    if len(values) == 1:
        return [values[0].like(1) / values[0]], values[0]
    pairs = [values[i : i + 2] for i in range(0, len(values), 2)]
    inverses, product = _reciprocals([functools.reduce(operator.mul, pair) for pair in pairs])
    result = []
    for pair, inverse in zip(pairs, inverses, strict=True):
        result += [inverse * pair[1], inverse * pair[0]] if len(pair) == 2 else [inverse]
    return result, product


def _merged_quotients(pairs: Sequence[tuple[Vector, Vector]]) -> list[Vector]:
    """numerator/denominator for each pair, with one division where that is safe.

    A cell divides plainly unless the product of its denominators lies within 2^±512, which also
    catches a zero, a NaN, and a partial product that overflowed. Its neighbours' results do not
    change. Testing each denominator instead would cost a tenth of a typical kernel, and would only
    matter for a cell with one denominator above 1e76 and another below 1e-76.
    """
    denominators = list(dict.fromkeys(b for _, b in pairs))
    inverses, product = _reciprocals(denominators)
    inverse = dict(zip(denominators, inverses, strict=True))
    one = product.like(1)
    quick = [inverse[b] if a == one else a * inverse[b] for a, b in pairs]
    moved = product.reinterpret() + _RANGE_SHIFT
    return one.builder.unless(
        lambda: (moved & _TOP_EXPONENT_BIT).equals(0), quick, lambda: [a / b for a, b in pairs]
    )


class _Writer:
    """Writes the LLVM text of one tape."""

    def __init__(self, tape: Tape, width: int, has_fma: bool) -> None:
        self.tape = tape
        self.ir = Builder(width, has_fma)
        self.registers: dict[int, Vector] = {}
        self.fields: dict[tuple[int, int], str] = {}

    def function(self, name: str) -> str:
        """The text of the whole module."""
        ir = self.ir
        width = ir.width
        ir.start("entry")
        self.find_fields()
        self.run(self.tape.instructions[: self.tape.invariant], "0")
        body = self.tape.instructions[self.tape.invariant :]
        before = ir.block
        ir.do(f"%whole = and i64 %n, {-width}")
        ir.do("%any = icmp sgt i64 %whole, 0")
        ir.do("br i1 %any, label %loop, label %check")

        ir.start("loop")
        ir.do(f"%i = phi i64 [0, %{before}], [%next, %latch]")
        self.run(body, "%i")
        ir.do("br label %latch")
        ir.start("latch")
        ir.do(f"%next = add nuw nsw i64 %i, {width}")
        ir.do("%more = icmp slt i64 %next, %whole")
        ir.do("br i1 %more, label %loop, label %check")

        ir.start("check")
        ir.do("%left = sub i64 %n, %whole")
        ir.do("%some = icmp sgt i64 %left, 0")
        ir.do("br i1 %some, label %tail, label %done")
        ir.start("tail")
        indices = ", ".join(f"i64 {lane}" for lane in range(width))
        lanes = Vector(ir, "i64", f"<{indices}>")
        if width > 1:
            ir.active = lanes < ir.splat("i64", "%left")
            self.run(body, "%whole")
        ir.do("br label %done")
        ir.start("done")
        ir.do("ret void")
        return ir.module(f"@{name}(ptr noalias %rows, ptr noalias %scalars, i64 %n)")

    def find_fields(self) -> None:
        """Compute the address of each field that the tape reads or writes, before the loop."""
        ir = self.ir
        rows: dict[int, tuple[str, str]] = {}
        for op, _, slot, field, _ in self.tape.instructions:
            if op not in ("load", "splat", "store") or (slot, field) in self.fields:
                continue
            if slot not in rows:
                row = f"getelementptr {{ptr, i64}}, ptr %rows, i64 {slot}, i32"
                address_member = ir.scalar(f"{row} 0")
                at = ir.scalar(f"load ptr, ptr {address_member}")
                stride_member = ir.scalar(f"{row} 1")
                stride = ir.scalar(f"load i64, ptr {stride_member}")
                rows[slot] = (at, stride)
            at, stride = rows[slot]
            self.fields[slot, field] = self.offset(at, ir.scalar(f"mul i64 {stride}, {field}"))

    def offset(self, pointer: str, cells: str | int) -> str:
        return self.ir.scalar(f"getelementptr double, ptr {pointer}, i64 {cells}")

    def run(self, instructions: Sequence[Instruction], cell: str) -> None:
        """Write the instructions for the vector of cells that begins at index `cell`."""
        registers = self.registers
        remaining = iter(instructions)
        for each in remaining:
            if each.op == "merge" and self.ir.width == 1:
                continue
            if each.op == "merge":
                members = [next(remaining) for _ in range(each.a)]
                results = _merged_quotients([(registers[m.a], registers[m.b]) for m in members])
                registers.update(zip((m.result for m in members), results, strict=True))
            elif each.op == "store":
                pointer = self.offset(self.fields[each.a, each.b], cell)
                self.store(_as_number(registers[each.c]), pointer)
            else:
                registers[each.result] = self.value(each, cell)

    def value(self, instruction: Instruction, cell: str) -> Vector:
        """Write one instruction that has a result."""
        ir = self.ir
        op, _, a, b, c = instruction
        if op == "const":
            return ir.constant(self.tape.constants[a])
        if op in ("scalar", "splat"):
            pointer = self.offset("%scalars", a) if op == "scalar" else self.fields[a, b]
            return ir.splat("double", ir.scalar(f"load double, ptr {pointer}"))
        if op == "load":
            return self.load(self.offset(self.offset(self.fields[a, b], cell), c))
        x = self.registers[a]
        y = self.registers[b]
        z = self.registers[c]
        if op == "where":
            return _as_test(x).select(y, z)
        if op in ("and", "or"):
            return _as_test(x) & _as_test(y) if op == "and" else _as_test(x) | _as_test(y)
        if op.startswith(FROM_LIBRARY):
            return ir.by_lane(native.LIBRARY[op.removeprefix(FROM_LIBRARY)], x, y)
        # For one value, latency is all that counts, and the C library's is the shortest.
        if op in native.LIBRARY and (ir.width == 1 or op not in vecmath.VECTORISED):
            return ir.by_lane(native.LIBRARY[op], x, y)
        if op in vecmath.VECTORISED:
            return vecmath.VECTORISED[op](x, y)
        return _ON_NUMBERS[op](x, y, z)

    def load(self, pointer: str) -> Vector:
        ir = self.ir
        vector = ir.type("double")
        if ir.active is None:
            return ir.emit("double", f"load {vector}, ptr {pointer}, align 8")
        args = [("ptr", pointer), ("i32", "8"), (ir.active.type, ir.active.name)]
        function = f"llvm.masked.load.v{ir.width}f64.p0"
        return ir.emit("double", ir.call(vector, function, *args, (vector, "zeroinitializer")))

    def store(self, value: Vector, pointer: str) -> None:
        ir = self.ir
        if ir.active is None:
            ir.do(f"store {value}, ptr {pointer}, align 8")
            return
        args = [("ptr", pointer), ("i32", "8"), (ir.active.type, ir.active.name)]
        function = f"llvm.masked.store.v{ir.width}f64.p0"
        ir.do(ir.call("void", function, (value.type, value.name), *args))


def write_kernel(tape: Tape, name: str, width: int, has_fma: bool) -> str:
    """A module that defines `name` as an `rd_row_code` of src_c/kernel.h."""
    return _Writer(tape, width, has_fma).function(name)
