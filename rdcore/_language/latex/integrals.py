"""Integrals over the past, and over the habitat."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from rdcore._language.delays import lag_of
from rdcore._language.expr import AXES, TIME, Expr, fold, leaf, node, rebuild, substitute, walk
from rdcore._language.latex.forms import called
from rdcore._language.latex.tree import Node, spelled

if TYPE_CHECKING:
    from rdcore._language.latex.reader import Reader

_T = leaf("time")


def _before_now(moment: Expr) -> Expr:
    """t - moment."""
    return lag_of(moment) or _T - moment


def _as_delays(body: Expr) -> Expr:
    """The body with each k(s) as k(t - (t - s)), since plain text reads only delays."""

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op == "past" and not args[0].depends & TIME:
            args = [_T - (_T - args[0])]
        return rebuild(old, args)

    return fold([body], visit)[0]


def _mentions(nodes: list[Node], letter: str) -> bool:
    """Whether a letter stands anywhere but in a subscript."""
    inner = (part for each in nodes if each.kind != "_" for part in each.parts)
    return any(each.text == letter for each in nodes) or any(_mentions(n, letter) for n in inner)


def _at_x(nodes: list[Node]) -> list[Node]:
    """The nodes with x for y."""
    return [
        each
        if each.kind == "_"
        else replace(
            each, text="x" if each.text == "y" else each.text, parts=tuple(map(_at_x, each.parts))
        )
        for each in nodes
    ]


def _over_habitat(reader: Reader, sign: Node) -> Expr:
    low, high, body = sign.parts
    is_whole = not high and spelled(low) in ("", "Omega", "D", "R", "R^2", "R^n", "R^N")
    if sign.text == "y" and not _mentions(body, "x"):  # y runs over the habitat, as x does
        body = _at_x(body)
    elif not sign.text.startswith("x"):
        is_whole = False
    if not is_whole or any(axis in reader.scope.kinds for axis in ("x", *sign.text.split())):
        raise sign.error(
            r"an integral in time needs both limits, and one in space is over the whole habitat, "
            r"as in \int_\Omega u \,dx. For one with a kernel write \operatorname{convolve}(k, u)."
        )
    return called("total", reader.read(body, sign))


def integral(reader: Reader, sign: Node) -> Expr:
    """The value of an "integral" node. One of u(s) up to t becomes one of u(t - s) from 0."""
    scope = reader.scope
    name = sign.text
    if not sign.parts[1] or (name.split()[0] in list(AXES) and name not in scope.kinds):
        return _over_habitat(reader, sign)
    if "infty" in spelled(sign.parts[0] + sign.parts[1]):
        raise sign.error("an integral needs finite limits. End it where its kernel is negligible.")
    if name == scope.time:
        raise sign.error("the variable of integration needs a name other than that of time.")
    low = reader.read(sign.parts[0], sign)
    high = reader.read(sign.parts[1], sign)
    body = reader.read(sign.parts[2], sign, scope.within({name: "dummy"}))
    s = leaf("dummy", name)
    pasts = [each for each in walk([body]) if each.op == "past"]
    read_at_s = [scope.kinds[each.value] for each in pasts if each.args[0] is s]
    if "variable" in read_at_s or (read_at_s and high.depends & TIME):
        body = substitute([body], {s: _T - s, _T - s: s, s - _T: -s})[0]
        low, high = _before_now(high), _before_now(low)
    while name in scope.kinds:  # plain text does not let it hide another name
        name += "_"
    body = substitute([_as_delays(body)], {s: leaf("dummy", name)})[0]
    return node("integral", body, low, high, value=name)
