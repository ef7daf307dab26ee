"""Expressions to a tape: the flat list of operations that src_c/kernel.h defines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rdcore._language.expr import ZERO, Expr, walk

Slot = tuple[str, int, int, int]  # source, which, and the offsets in planes and rows

OUTPUT: Slot = ("output", 0, 0, 0)

_SAME_ON_TAPE = {"masked": "where", "table": "guard"}


class Instruction(NamedTuple):
    """One operation, with the register of its result and up to three operands."""

    op: str
    result: int
    a: int = 0
    b: int = 0
    c: int = 0


@dataclass(frozen=True)
class Tape:
    """The instructions that compute one cell, and the constants and registers that they need."""

    instructions: tuple[Instruction, ...]
    constants: tuple[float, ...]
    invariant: int  # this many leading instructions are the same in every cell of a row
    registers: int


def record(
    outputs: Sequence[Expr],
    is_scalar: Callable[[Expr], bool],
    scalars: dict[Expr, int],
    slots: dict[Slot, int],
    *,
    stores_zeros: bool = True,
) -> Tape:
    """The tape that stores output f to field f of the output row.

    Nodes that `is_scalar` picks are read from the kernel's scalars. Scalars and slots that are not
    yet in their tables are added.
    """
    return _Recorder(outputs, is_scalar, scalars, slots).tape(stores_zeros)


class _Recorder:
    """Writes a tape, and reuses each register once its value has had its last use."""

    def __init__(
        self,
        outputs: Sequence[Expr],
        is_scalar: Callable[[Expr], bool],
        scalars: dict[Expr, int],
        slots: dict[Slot, int],
    ) -> None:
        self.outputs = outputs
        self.is_scalar = is_scalar
        self.scalars = scalars
        self.slots = slots
        self.instructions: list[Instruction] = []
        self.constants: list[float] = []
        self.register: dict[Expr, int] = {}
        self.members: dict[Expr, list[int]] = {}
        self.free: list[int] = []
        self.registers = 0

    def args(self, e: Expr) -> tuple[Expr, ...]:
        return () if self.is_scalar(e) else e.args

    def tape(self, stores_zeros: bool) -> Tape:
        order = {each: self.args(each) for each in walk(self.outputs, self.is_scalar)}
        invariant: set[Expr] = set()
        for each, args in order.items():
            varies = each.op == "load" and not each.value.is_splat
            if not varies and invariant.issuperset(args):
                invariant.add(each)
                self.emit(each, args)
        leading = len(self.instructions)

        fields: dict[Expr, list[int]] = {}
        for field, output in enumerate(self.outputs):
            if stores_zeros or output is not ZERO:
                fields.setdefault(output, []).append(field)
        last_user = {used: each for each, args in order.items() for used in (each, *args)}
        output_slot = self.slot(OUTPUT)
        for each, args in order.items():
            if each not in invariant:
                self.emit(each, args)
            for field in fields.get(each, ()):
                self.instructions.append(
                    Instruction("store", 0, output_slot, field, self.register[each])
                )
            for used in (*args, each):
                if last_user[used] is each and used not in invariant and used in self.register:
                    self.free.append(self.register.pop(used))
        return Tape(tuple(self.instructions), tuple(self.constants), leading, self.registers)

    def slot(self, slot: Slot) -> int:
        return self.slots.setdefault(slot, len(self.slots))

    def append(self, op: str, *operands: int) -> int:
        """Add an instruction, and return the register of its result."""
        if not self.free:
            self.free.append(self.registers)
            self.registers += 1
        self.instructions.append(Instruction(op, self.free.pop(), *operands))
        return self.instructions[-1].result

    def emit(self, e: Expr, args: tuple[Expr, ...]) -> None:
        """Add the instructions of a node whose arguments are already in registers."""
        if e.op == "member":
            self.register[e] = self.members[e.args[0]][e.value]
            return
        operands = [self.register[arg] for arg in args]
        if e.op == "merge":
            self.instructions.append(Instruction("merge", 0, len(operands) // 2))
            pairs = zip(operands[::2], operands[1::2], strict=True)
            self.members[e] = [self.append("div", a, b, b) for a, b in pairs]
        elif e.op == "const":
            self.constants.append(e.value)
            self.register[e] = self.append("const", len(self.constants) - 1)
        elif not args and self.is_scalar(e):
            self.register[e] = self.append("scalar", self.scalars.setdefault(e, len(self.scalars)))
        elif e.op == "load":
            source, which, field, (plane, row, cell), is_splat = e.value
            slot = self.slot((source, which, plane, row))
            self.register[e] = self.append("splat" if is_splat else "load", slot, field, cell)
        else:  # the evaluator fetches three operands, whatever the operation
            op = _SAME_ON_TAPE.get(e.op, e.op)
            padded = operands + [operands[-1]] * 2
            self.register[e] = self.append(op, *padded[:3])
