"""Integrals over the past, and over the habitat."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from rdcore._language.delays import lag_of
from rdcore._language.expr import AXES, TIME, Expr, fold, leaf, node, rebuild, substitute, walk
from rdcore._language.latex.forms import called
from rdcore._language.latex.tree import SCRIPTS, SIGNS, Node, kind_at, spelled

if TYPE_CHECKING:
    from rdcore._language.latex.reader import Reader

_T = leaf("time")
_OFFSETS = ("((x-y", "((absx-y", "((absy-x")
_WHOLE = re.compile(r"(Omega|D|R(\^[123nN])?)? |-infty \+?infty")  # the lower and the upper limit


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


def _convolution(reader: Reader, sign: Node) -> Expr | None:
    """The value of ∫ J(x - y) f(u(y)) dy, if the integrand has that form."""
    body = sign.parts[2]
    end = next((i for i, each in enumerate(body) if spelled([each]) in _OFFSETS), 0)
    if not end or any(each.kind in SIGNS for each in body) or kind_at(body, end + 1) in SCRIPTS:
        return None
    start = end - 2 if kind_at(body, end - 1) == "_" and end > 1 else end - 1
    kernel, *others = reader.scope.resolved(body[start:end])
    before = body[:start]
    after = body[end + 1 + (kind_at(body, end + 1) == "*") :]
    is_function = reader.scope.kinds.get(kernel.text) == "function" and not others
    if not is_function or kind_at(before, start - 1) == "/" or _mentions(before + after, "x"):
        return None
    is_signed = "abs" not in spelled([body[end]])
    if reader.scope.kernels.setdefault(kernel.text, is_signed) != is_signed:
        raise kernel.error("this kernel is used with x - y and with |x - y|. Choose one.")
    return called("convolve", leaf("param", kernel.text), reader.read(_at_x(before + after), sign))


def _over_habitat(reader: Reader, sign: Node) -> Expr:
    """A total or a convolution."""
    low, high, body = sign.parts
    is_whole = _WHOLE.fullmatch(f"{spelled(low)} {spelled(high)}") is not None
    if is_whole and not any(axis in reader.scope.kinds for axis in ("x", *sign.text.split())):
        if sign.text.startswith("x"):
            return called("total", reader.read(body, sign))
        if sign.text == "y" and not _mentions(body, "x"):  # y runs over the habitat, as x does
            return called("total", reader.read(_at_x(body), sign))
        if sign.text == "y" and (convolution := _convolution(reader, sign)):
            return convolution
    raise sign.error(
        "an integral in time needs both limits. One in space is over the whole habitat, as in "
        r"\int_\Omega u \,dx, or \int_\Omega J(x - y) u(y) \,dy for a function J."
    )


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
