"""A model as LaTeX, in the order typed, and with one reading for a person and for `from_latex`."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from rdcore._language.expr import AXES, HABITAT_SIZE, Expr, fold, leaf, values_of
from rdcore._language.jumps import as_calls
from rdcore._language.latex.vocabulary import FUNCTIONS, GREEK, VARIANTS
from rdcore._language.operations import scalar
from rdcore._language.parser import Formula
from rdcore._language.system import System

# Precedences, from the loosest to the tightest.
_CONDITION, _COMPARISON, _SUM, _PRODUCT, _ATOM = range(5)
_INFIX = {
    "or": (_CONDITION, r"\vee"),
    "and": (_CONDITION, r"\wedge"),
    "lt": (_COMPARISON, "<"),
    "le": (_COMPARISON, r"\leq"),
    "eq": (_COMPARISON, "="),
    "ne": (_COMPARISON, r"\neq"),
}
_ENCLOSED = {
    "sqrt": r"\sqrt{%s}",
    "abs": r"\left|%s\right|",
    "floor": r"\left\lfloor %s \right\rfloor",
}
_COMMANDS = {plain: command for command, plain in FUNCTIONS.items() if plain not in ("erf", "sign")}
_COMMANDS |= {"log10": r"\log_{10}", "laplace": r"\nabla^{2}"}
_NAME = re.compile(
    r"(?P<base>.[^_]*?)(?:_(?P<script>.*?)|(?P<digits>[0-9]+))?(?:\[n(?P<lag>.*)\])?"
)


class _Piece(NamedTuple):
    text: str
    precedence: int = _ATOM
    has_time: bool = False  # in brackets after a name, it might be taken for a delay
    needs_dot: bool = False  # before it, when it is not the first factor


def _bracket(piece: _Piece, weakest: int) -> _Piece:
    """The piece, in brackets if it binds less tightly than `weakest`."""
    if piece.precedence >= weakest:
        return piece
    needs_dot = piece.has_time or (piece.needs_dot and piece.precedence > _SUM)
    return _Piece(rf"\left({piece.text}\right)", _ATOM, piece.has_time, needs_dot)


def _call(command: str, *args: _Piece | str) -> _Piece:
    texts = [each if isinstance(each, str) else each.text for each in args]
    return _Piece(rf"{command}{{\left({', '.join(texts)}\right)}}", _PRODUCT)


def _product(left: _Piece, right: _Piece) -> _Piece:
    left = _bracket(left, _PRODUCT)
    right = _unsigned(right)
    is_differential = left.text == "d" and right.text in (*AXES, "t")
    is_mixed_number = left.text[-1].isdigit() and right.text.startswith(r"\frac")
    dot = r" \cdot " if right.needs_dot or is_differential or is_mixed_number else " "
    return _Piece(left.text + dot + right.text, _PRODUCT, needs_dot=left.needs_dot)


def _unsigned(piece: _Piece) -> _Piece:
    """A piece that can follow a sign or a factor."""
    return _bracket(piece, _ATOM if piece.text.startswith("-") else _PRODUCT)


def _number(value: float) -> _Piece:
    if value == math.pi:
        return _Piece(r"\pi")
    digits, _, exponent = repr(value).removesuffix(".0").partition("e")
    if exponent:
        return _Piece(rf"{digits} \cdot 10^{{{int(exponent)}}}", _PRODUCT, needs_dot=True)
    return _Piece(digits, _PRODUCT if value < 0 else _ATOM, needs_dot=True)


def _letters(word: str) -> str:
    word = GREEK.get(word, word)
    return "\\" + word if word in GREEK.values() or word == "ell" else word


class _Printer:
    """Prints the nodes of one system."""

    def __init__(self, system: System) -> None:
        self.system = system
        times = [name for name, value in system.scope.items() if value is leaf("time")]
        self.time = times[0] if system.is_map else "t"

    def name(self, name: str, shift: str = "") -> str:
        """A name with its subscript, to which a map's variable adds its index."""
        match = _NAME.fullmatch(name)
        assert match is not None
        script = match["script"] or match["digits"] or ""
        parts = [_letters(each) for each in script.split("_") if each]
        if self.system.is_map and (match["lag"] or name in self.system.variables):
            parts.append(self.time + (shift or match["lag"] or ""))
        base = _letters(match["base"])
        if base in VARIANTS and VARIANTS[base] in ("epsilon", "theta", "phi", "rho", "sigma"):
            base = "\\" + base
        elif len(base) > 1 and base[0] != "\\":
            base = r"\mathit{" + base.replace("_", r"\_") + "}"
        return f"{base}_{{{','.join(parts)}}}" if parts else base

    def leaf(self, each: Expr) -> _Piece:
        if each.op == "const":
            return _number(each.value)
        if each.op == "auxiliary":
            source = each.value.split()[-1].removeprefix("dW").lstrip("_")
            return _Piece(r"\dot{W}" + (source and f"_{{{source}}}"))
        if each.op == "coord":
            return _Piece(AXES[each.value])
        name = self.time if each.op == "time" else each.value
        return _Piece(self.name(name), has_time=each.op in ("time", "dummy"))

    def arithmetic(self, op: str, left: _Piece, right: _Piece) -> _Piece:
        if op == "mul":
            return _product(left, right)
        if op == "div":
            return _Piece(rf"\frac{{{left.text}}}{{{right.text}}}", _PRODUCT)
        if op == "neg":
            return _Piece("-" + _unsigned(right).text, _PRODUCT)
        if op == "pow":
            base = _bracket(left, _ATOM)
            if base.text == "e":
                base = _Piece(r"\left(e\right)", needs_dot=True)
            return base._replace(text=f"{base.text}^{{{right.text}}}", precedence=_PRODUCT)
        sign = "+" if op == "add" else "-"
        return _Piece(f"{left.text} {sign} {_unsigned(right).text}", _SUM)

    def in_space(self, each: Expr, args: list[_Piece]) -> _Piece:
        along = r"\nabla" if each.value is None else rf"\partial_{{{AXES[each.value]}}}"
        if each.op == "derivative":
            return _call(along, args[0])
        if each.op == "drift":
            return _call(r"\operatorname{drift}", args[-1], *args[:-2])
        gradient = _call(along, args[1])
        flux = gradient if args[0].text == "1" else _product(args[0], gradient)
        if each.op == "flux":
            return _call(along + r" \cdot" * (each.value is None), flux)
        return _call(r"\operatorname{drift}", args[-1], *["0"] * (each.value or 0), flux)

    def function(self, each: Expr, args: list[_Piece]) -> _Piece:
        op = each.op
        if op in _ENCLOSED:
            return _Piece(_ENCLOSED[op] % args[0].text)
        if op == "exp":
            e = r"\mathrm{e}" if "e" in self.system.scope else "e"
            return _Piece(f"{e}^{{{args[0].text}}}", _PRODUCT)
        if op == "where":
            test, yes, no = (arg.text for arg in args)
            rows = rf"{yes} & \text{{if }} {test} \\ {no} & \text{{otherwise}}"
            return _Piece(rf"\left(\begin{{cases}} {rows} \end{{cases}}\right)", needs_dot=True)
        if op == "delayed":
            return _call(self.name(each.value), f"t - {_unsigned(args[0]).text}")
        if op == "table":
            return _call(self.name(each.value.name), args[2])
        if op == "integral":
            limits = f"_{{{args[1].text}}}^{{{args[2].text}}}"
            ending = rf"\,\mathrm{{d}}{self.name(each.value)}"
            return _Piece(rf"\int{limits} {_unsigned(args[0]).text} {ending}", _PRODUCT)
        if op == "convolve":
            return _call(r"\operatorname{convolve}", self.name(each.value.name), args[0])
        named = [self.name(each.value)] if op == "dot" else []
        return _call(_COMMANDS.get(op, rf"\operatorname{{{op}}}"), *named, *args)

    def text(self, e: Expr) -> str:
        return fold(as_calls([e]), self.visit)[0].text

    def visit(self, each: Expr, args: list[_Piece]) -> _Piece:
        if each is HABITAT_SIZE or each.op == "transform":  # what holds it does not show it
            return _Piece("")
        if not args:
            return self.leaf(each)
        if each.op == "mul" and each.args[0] is HABITAT_SIZE:
            piece = args[1]._replace(text=args[1].text.replace("mean", "total", 1))
        elif each.op in ("add", "sub", "mul", "div", "neg", "pow"):
            last = each.args[-1]  # a*(b*c) keeps its brackets, and so its rounding
            is_grouped = each.op == last.op == "mul" and last.args[0] is not HABITAT_SIZE
            right = _bracket(args[-1], _ATOM) if is_grouped else args[-1]
            piece = self.arithmetic(each.op, args[0], right)
        elif each.op in _INFIX:
            precedence, symbol = _INFIX[each.op]
            sides = [
                f"{arg.text} = 1" if precedence == _CONDITION and old.op == "const" else arg.text
                for old, arg in zip(
                    each.args, [_bracket(a, _COMPARISON) for a in args], strict=True
                )
            ]
            piece = _Piece(f" {symbol} ".join(sides), precedence)
        elif each.op in ("derivative", "flux", "drift", "taxis"):
            piece = self.in_space(each, args)
        else:
            piece = self.function(each, args)
        return piece._replace(has_time=each.op == "delayed" or any(arg.has_time for arg in args))


def to_latex(system: System, spatial: bool, noise: Sequence[Expr]) -> str:
    """The equations as an `aligned` block, with partial derivatives if they are `spatial`."""
    printer = _Printer(system)
    d = r"\partial" if spatial else "d"
    lines = []
    for name, rhs, term in zip(system.variables, system.rhs, noise, strict=True):
        left = printer.name(name, "+1")
        if not system.is_map and name not in system.neutral_terms:
            left = rf"\frac{{{d} {left}}}{{{d} t}}"
        right = system.neutral_terms.get(name, rhs) + term
        lines.append(f"{left} &= {printer.text(right)}")
    for name in dict.fromkeys(kernel.name for kernel in values_of(system.rhs, "convolve")):
        if isinstance(kernel := system.scope[name], Formula):
            own = [leaf("param", each) for each in kernel.arguments]
            body = scalar(kernel.of(kernel.body[0], own), kernel.body[0])
            left = _call(printer.name(name), *map(printer.text, own)).text
            lines.append(f"{left} &= {printer.text(body)}")
    return r"\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}"
