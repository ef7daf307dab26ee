"""Pointwise expressions back to equation text that parses to the same expressions."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from rdcore._language.expr import AXES, HABITAT_SIZE, Expr, fold, walk
from rdcore._language.jumps import as_calls
from rdcore._language.parser import Formula

# Precedences, from the loosest to the tightest.
_OR, _AND, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(1, 9)
_INFIX = {
    "or": (_OR, " or "),
    "and": (_AND, " and "),
    "lt": (_COMPARE, " < "),
    "le": (_COMPARE, " <= "),
    "eq": (_COMPARE, " == "),
    "ne": (_COMPARE, " != "),
    "add": (_SUM, " + "),
    "sub": (_SUM, " - "),
    "mul": (_PRODUCT, "*"),
    "div": (_PRODUCT, "/"),
    "pow": (_POWER, "^"),
}

_Piece = tuple[int, str]  # how tightly the text binds, and the text


def _bracket(piece: _Piece, weakest: int) -> str:
    """The text of a piece, in brackets if it binds less tightly than `weakest`."""
    precedence, text = piece
    return text if precedence >= weakest else f"({text})"


def _piece(each: Expr, args: list[_Piece]) -> _Piece:
    """The text of one node, given those of its arguments."""
    if each.op == "const":
        precedence = _SIGN if each.value < 0 else _ATOM
        return precedence, repr(each.value).removesuffix(".0")
    if each.op == "time":
        return _ATOM, "t"
    if each.op == "coord":
        return _ATOM, AXES[each.value]
    if not each.args:
        return _ATOM, each.value
    if each.op == "delayed":
        return _ATOM, f"{each.value}(t - {_bracket(args[0], _PRODUCT)})"
    if each.op == "call":  # only a translation into plain text holds one
        return _ATOM, f"{each.value}({', '.join(text for _, text in args)})"
    if each.op == "mul" and each.args[0] is HABITAT_SIZE:
        return _ATOM, "total" + args[1][1].removeprefix("mean")
    if each.op == "table":
        return _ATOM, f"{each.value.name}({args[2][1]})"
    if each.op == "integral":
        return _ATOM, f"integral({args[0][1]}, {each.value}, {args[1][1]}, {args[2][1]})"
    if each.op == "position":  # only a message shows this, as the switch at a table's points
        return _ATOM, f"between two pieces of {args[0][1]}({args[1][1]})"
    if each.op in ("lt", "parity_wave") and args[-1][1].startswith("between two pieces"):
        return args[-1]
    if each.op == "parity_wave":  # only a message shows one
        return _ATOM, f"between two pieces of floor({args[0][1]})"
    if each.op == "neg":
        return _SIGN, "-" + _bracket(args[0], _SIGN + 1)
    if each.op not in _INFIX:
        return _ATOM, f"{each.op}({', '.join(text for _, text in args)})"
    precedence, symbol = _INFIX[each.op]
    if each.op in ("and", "or"):  # a comparison of plain numbers is held as 0 or 1
        args = [
            (_COMPARE, f"{piece[1]} == 1") if arg.op == "const" else piece
            for arg, piece in zip(each.args, args, strict=True)
        ]
    left = _bracket(args[0], precedence + 1 if each.op == "pow" else precedence)
    right = _bracket(args[1], precedence + 1)
    return precedence, left + symbol + right


def _names(definitions: Mapping[str, Expr]) -> dict[Expr, str]:
    bodies = as_calls(list(definitions.values()))
    return {body: name for name, body in zip(definitions, bodies, strict=True) if body.args}


def _write(root: Expr, names: Mapping[Expr, str], keep: Expr | None, index: str | None) -> str:
    """The text of `root`, with a name for each part that has one, other than `keep`."""

    def is_named(each: Expr) -> bool:
        return each in names and each is not keep

    def visit(each: Expr, args: list[_Piece]) -> _Piece:
        if index and each.op in ("time", "var"):
            return _ATOM, (each.value or index).replace("[n-", f"[{index}-")
        return (_ATOM, names[each]) if is_named(each) else _piece(each, args)

    return fold([root], visit, is_named)[0][1]


def write_expression(e: Expr, definitions: Mapping[str, Expr] | None = None) -> str:
    return _write(as_calls([e])[0], _names(definitions or {}), None, None)


def write_function(formula: Formula, index: str | None) -> str:
    """A function's definition, spaced as it was typed."""
    text = f"{formula.name}({', '.join(formula.arguments)}) = "
    for before, token in zip([None, *formula.body], formula.body, strict=False):
        if before and (
            before.end < token.start or before.row != token.row or before.kind == "partial"
        ):
            text += " "
        text += "^" + token.text if token.kind == "raised" else token.text
    return text.replace("[n-", f"[{index}-") if index else text


def write_system(
    equations: Mapping[str, Expr],
    definitions: Mapping[str, Expr],
    wanted: Collection[str],
    index: str | None = None,
) -> str:
    """The equations, after the definitions that they use and those that are `wanted` besides.

    With an `index` they are a map.
    """
    equations = dict(zip(equations, as_calls(list(equations.values())), strict=True))
    names = _names(definitions)
    definitions = dict(zip(definitions, as_calls(list(definitions.values())), strict=True))
    roots = [*equations.values(), *(definitions[name] for name in wanted)]
    used = {names[each]: each for each in walk(roots) if each in names}
    used |= {name: definitions[name] for name in wanted}
    lines = [f"{name} = {_write(body, names, body, index)}" for name, body in used.items()]
    left = f"{{}}[{index}+1]" if index else "d{}/dt"
    for name, rhs in equations.items():
        lines.append(f"{left.format(name)} = {_write(rhs, names, None, index)}")
    return "\n".join(lines)
