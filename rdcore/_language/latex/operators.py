"""Functions and derivatives in a formula, and how far each reaches."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcore._language.expr import AXES, ONE, Expr, const
from rdcore._language.latex.forms import called, has_gradient, times
from rdcore._language.latex.tree import ENDS_OF_PRODUCT, SIGNS, Node, spelled, split
from rdcore._language.latex.vocabulary import RECIPROCALS

if TYPE_CHECKING:
    from rdcore._language.latex.reader import Reader

_LOGARITHMS = {"10": "log10", "e": "log"}


def operation(reader: Reader, first: Node) -> Expr:
    """The value of a function, a derivative, a ∇ or a Δ, with what it acts on."""
    if first.kind == "function":
        return _function(reader, first)
    if first.kind == "derivative":
        value = reader.read(first.parts[0], first) if first.parts[0] else operand(reader, first)
        return differentiated(reader, value, first.text.split(), first)
    power = reader.exponent()
    if first.kind == "nabla" and power is None:
        return _nabla(reader, first)
    order = (power or ONE).value if (power or ONE).op == "const" else 0
    count = order / 2 if first.kind == "nabla" else order
    if count not in (1, 2):
        raise first.error(r"the powers that can be read are \nabla^2, \nabla^4 and \Delta^2.")
    value = operand(reader, first)
    is_constant = value.op == "param" and reader.scope.kinds.get(value.value) == "number"
    if is_constant or value.op == "time":
        raise first.error(
            f"this would be the Laplacian of a constant. If it is one name, give "
            f"Delta_{value.value or 't'} in params."
        )
    return called("laplace", called("laplace", value) if count == 2 else value)


def _nabla(reader: Reader, first: Node) -> Expr:
    """A gradient or a divergence. Papers often leave out the dot of ∇·(D∇u)."""
    if reader.next != "*":
        value = operand(reader, first)
        return called("div" if has_gradient(value) else "grad", value)
    if reader.take().token.text in (r"\times", "×"):
        raise first.error("a curl cannot be read. Write out its components.")
    value = factor = reader.factor()
    while not has_gradient(factor) and reader.next not in (*ENDS_OF_PRODUCT, "*", "/"):
        factor = reader.factor()
        value = times(value, factor)
    if not has_gradient(value):
        raise first.error(
            r"a divergence needs a gradient, as in \nabla\cdot(D\nabla u). For -\nabla\cdot(v "
            r"u) with a given velocity write \operatorname{drift}(u, v_1, v_2)."
        )
    return called("div", value)


def differentiated(reader: Reader, value: Expr, axes: list[str], at: Node) -> Expr:
    for axis in axes or [""]:
        if axis in ("t", reader.scope.time):
            raise at.error(
                "a time derivative can only stand on the left of '=', once. Write the right "
                "side of its equation in its place."
            )
        if axis not in list(AXES) or axis in reader.scope.kinds:
            raise at.error("a derivative in space is along x, y or z, which name nothing else.")
        value = called("d" + axis, value)
    return value


def operand(reader: Reader, operator: Node) -> Expr:
    """The one factor on which an operator acts."""
    if reader.next in ("", *SIGNS):
        raise operator.error(
            r"this needs an operand after it. Multiply out a form such as (1 + \nabla^2)u."
        )
    is_enclosed = reader.next == "bracket" and reader.nodes[reader.index].is_braced
    value = reader.factor()
    if not is_enclosed:
        _require_end(reader, operator)
    return value


def _require_end(reader: Reader, operator: Node) -> None:
    """Refuse a factor that may or may not be part of the operand before it."""
    is_function = operator.kind == "function"
    if reader.next == "/" and not is_function and reader.index + 1 < len(reader.nodes):
        divisor = reader.nodes[reader.index + 1]
        if "number" in (divisor.kind, reader.scope.kinds.get(divisor.text)):
            return  # the operator is linear, so both readings agree
    if reader.next not in (*ENDS_OF_PRODUCT, "*", "noise", "function" * is_function):
        raise reader.nodes[reader.index].error(
            f"it is not clear whether {operator.token.text} acts on this too. If it does, put "
            r"all that it acts on in brackets; if not, write \cdot before this, or move it to "
            "the front."
        )


def _function(reader: Reader, first: Node) -> Expr:
    scripts = {}
    while reader.next in ("^", "_") and not first.parts:
        script = reader.take()
        scripts[script.kind] = script.parts[0]
    power = reader.read(scripts["^"], first) if "^" in scripts else ONE
    if power is const(-1):
        raise first.error(r"this may be the inverse or the reciprocal. Write \arcsin or \frac.")
    args = _function_arguments(reader, first)
    name = first.text
    if "_" in scripts and name != "log":
        raise first.error(f"{name} takes no subscript.")
    base = spelled(scripts.get("_", [])) or "e"
    if name == "log" and base not in _LOGARITHMS:
        return (called(name, *args) / called(name, reader.read(scripts["_"], first))) ** power
    if name in RECIPROCALS:
        return 1 / called(RECIPROCALS[name], *args) ** power
    return called(_LOGARITHMS[base] if name == "log" else name, *args) ** power


def _function_arguments(reader: Reader, first: Node) -> list[Expr]:
    """What is in brackets or braces after a function, or else the next factor."""
    given = first.parts[0] if first.parts else []
    if not first.parts and reader.next == "bracket":
        given = [reader.take()]
    if [each.kind for each in given] == ["bracket"]:
        return [reader.read(each, first) for each in split(given[0].parts[0], ",")]
    if first.parts:
        args = [reader.read(each, first) for each in split(given, ",")]
        if reader.next == "^":
            raise reader.take().error("put the argument in brackets, to show what this raises.")
    else:
        args = [reader.sign()(reader.factor())]
    _require_end(reader, first)
    return args
