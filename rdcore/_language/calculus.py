"""Exact derivatives of expressions, and the well-mixed limit of spatial ones.

Derivatives come from forward-mode differentiation of the expression graph: the chain rule is
applied at each node, from the leaves up (Griewank and Walther 2008, Evaluating Derivatives, 2nd
edition, SIAM). Spatial operators are linearised for a Fourier mode exp(i k·x), on which the
Laplacian is multiplication by -k². That gives the matrix J - k²D of linear stability analysis
(Murray 2003, Mathematical Biology II, 3rd edition, Springer, chapter 2).
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from rdcore._language.expr import (
    AVERAGES,
    COMPARISONS,
    ONE,
    STATE,
    STENCILS,
    ZERO,
    Expr,
    const,
    fold,
    is_spatial,
    leaf,
    node,
    rebuild,
    substitute,
    walk,
)
from rdcore._language.functions import FUNCTIONS, is_root
from rdcore._language.numeric import NUMPY_OPERATIONS

Partials = dict[str, Expr]  # partial derivatives, by the name of the variable

_SHORT_TERM = 64  # nodes

# The squared wavenumber in a linearisation. No typed name can hold a space.
K2 = leaf("param", "k squared")


def fraction_of_k2(axis: int) -> Expr:
    """The fraction of the squared wavenumber that lies along one axis."""
    return leaf("param", f"fraction {axis}")


def advection_factor(axis: int) -> Expr:
    """The factor i*k by which a first derivative along one axis multiplies a Fourier mode."""
    return leaf("param", f"advection {axis}")


def row_sums(matrix: str) -> Expr:
    """The factor by which dot(matrix, e) multiplies a uniform field."""
    return leaf("array", f"row sums of {matrix}")


def well_mixed(roots: Sequence[Expr]) -> list[Expr]:
    """The expressions on a uniform state: derivatives in space vanish, and a mean is the value."""
    return list(_well_mixed(tuple(roots)))


@functools.lru_cache(maxsize=128)
def _well_mixed(roots: tuple[Expr, ...]) -> list[Expr]:
    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op in STENCILS:
            return ZERO
        if old.op == "convolve":
            return args[1] * args[0]
        if old.op == "dot":
            return row_sums(old.value) * args[0]
        return args[0] if old.op in AVERAGES else rebuild(old, args)

    return fold(roots, visit)


def _power_rule(e: Expr, a: Expr, b: Expr, da: Expr, db: Expr) -> Expr:
    """d(a^b) = b a^(b-1) da + a^b log(a) db, where `e` is a^b."""
    lowered = const(b.value - 1) if b.op == "const" else b - 1
    return b * a**lowered * da + e * node("log", a) * db


# Each rule takes the node, its arguments, and their derivatives.
_RULES: dict[str, Callable[..., Expr]] = {
    "add": lambda e, a, b, da, db: da + db,
    "sub": lambda e, a, b, da, db: da - db,
    "mul": lambda e, a, b, da, db: da * b + a * db,
    "div": lambda e, a, b, da, db: (da - e * db) / b,
    "pow": _power_rule,
    "neg": lambda e, a, da: -da,
    **{name: function.derivative for name, function in FUNCTIONS.items()},
    "min": lambda e, a, b, da, db: node("where", node("le", a, b), da, db),
    "max": lambda e, a, b, da, db: node("where", node("le", b, a), da, db),
    "where": lambda e, c, a, b, dc, da, db: node("where", c, da, db),
    "table": lambda e, f, table, x, cell, df, *others: node("guard", df, table, x),
    "guard": lambda e, f, table, x, df, *others: node("guard", df, table, x),
    "laplace": lambda e, a, da: -(K2 * da),
    "screened": lambda e, a, b, da, db: da / (K2 * b * b + 1),
    "convolve": lambda e, a, symbol, da, _: symbol * da,
    "flux": lambda e, c, a, dc, da: -(K2 * c * da),
    "taxis": lambda e, c, w, u, a, dc, dw, du, da: K2 * c * a * dw,
}


def _drift_partials(args: list[Expr], partials: list[Partials]) -> Partials:
    """-∇·(v e) becomes -i k·(v de + e dv). The arguments are the velocity's and, last, e."""
    result: Partials = {}
    for axis, (v, dv) in enumerate(zip(args[:-2], partials[:-2], strict=True)):
        for name in partials[-1] | dv:
            change = v * partials[-1].get(name, ZERO) + args[-1] * dv.get(name, ZERO)
            result[name] = result.get(name, ZERO) - advection_factor(axis) * change
    return {name: entry for name, entry in result.items() if entry is not ZERO}


def _symbol(mass: Expr) -> Expr:
    """A kernel's factor for a Fourier mode. On a grid it is that of the shortest waves, zero."""
    if mass.op != "transform":
        return ZERO
    waves = [ZERO if mass.value.is_radial else advection_factor(axis) for axis in range(3)]
    return rebuild(mass, [K2, *waves, *mass.args[4:]])


def chain_rule(e: Expr, changes: Sequence[Expr]) -> Expr:
    """The change in one operation, to first order, given the changes in its arguments."""
    return _RULES[e.op](e, *e.args, *changes)


def linearise(roots: Sequence[Expr], *, with_advection: bool = False) -> list[Partials]:
    """The derivative of each root with respect to a Fourier mode of each variable.

    The entries are expressions in the state and `K2`. Without spatial operators they form the
    Jacobian; with them they form J - k²D, with the coefficients frozen at one cell. A mode adds
    nothing to a `mean`. First derivatives in space (advection) count only if `with_advection` is
    set, and make the entries complex. Delayed values are held fixed. Entries that are zero are
    absent.
    """
    order = list(walk(roots))
    frozen = dict(zip(order, well_mixed(order), strict=True))

    def visit(each: Expr, partials: list[Partials]) -> Partials:
        if each.op == "var":
            return {each.value: ONE}
        if each.op == "derivative" and with_advection:
            return {name: advection_factor(each.value) * d for name, d in partials[0].items()}
        if each.op == "drift" and with_advection:
            return _drift_partials([frozen[arg] for arg in each.args], partials)
        if each.op not in _RULES or not each.depends & STATE:
            return {}
        if each.op in ("add", "sub"):  # touch only the entries that change, as sums can be long
            left, right = partials
            return left | {v: node(each.op, left.get(v, ZERO), d) for v, d in right.items()}
        known = [frozen[each], *(frozen[arg] for arg in each.args)]
        names = dict.fromkeys(name for partial in partials for name in partial)
        rule = _RULES[each.op]
        if each.op in ("flux", "taxis") and each.value is not None:
            known[1] = known[1] * fraction_of_k2(each.value)
        if each.op == "convolve":
            known[2] = _symbol(each.args[1])
        result = {name: rule(*known, *(p.get(name, ZERO) for p in partials)) for name in names}
        return {name: entry for name, entry in result.items() if entry is not ZERO}

    return fold(roots, visit)


def local_partials(roots: Sequence[Expr]) -> list[dict[Expr, Expr]]:
    """Each root's derivatives by its variables, and by each spatial operator as a whole."""
    operators = filter(is_spatial, walk(roots, is_spatial))
    stand_ins = {each: leaf("var", f"operator {k}") for k, each in enumerate(operators)}
    originals = {stand_in: each for each, stand_in in stand_ins.items()}
    found = []
    for row in linearise(substitute(roots, stand_ins)):
        keys = substitute([leaf("var", name) for name in row], originals)
        found.append(dict(zip(keys, substitute(list(row.values()), originals), strict=True)))
    return found


def local_jacobian(roots: Sequence[Expr]) -> list[Partials]:
    """Each root's derivatives by its variables, with every term that couples cells held fixed."""
    rows = local_partials(roots)
    return [{e.value: entry for e, entry in row.items() if e.op == "var"} for row in rows]


def partial(e: Expr, part: Expr) -> Expr:
    """The derivative of `e` in any one of its parts, with every other operator held fixed."""
    stand_in = leaf("var", "the part")
    operators = filter(is_spatial, walk([e]))
    held = {each: leaf("param", f"held {k}") for k, each in enumerate(operators)}
    held[part] = stand_in
    found = linearise(substitute([e], held))[0].get(stand_in.value, ZERO)
    return substitute([found], {new: old for old, new in held.items()})[0]


def gradients(roots: Sequence[Expr], variables: Sequence[str]) -> list[list[Expr]]:
    """For each pointwise root, its derivative in each variable and, last, in time."""
    time = leaf("time")
    stand_in = leaf("var", "the time")  # `linearise` differentiates only with respect to variables
    rows = linearise(substitute(roots, {time: stand_in}))
    names = [*variables, stand_in.value]
    flat = [row.get(name, ZERO) for row in rows for name in names]
    flat = substitute(flat, {stand_in: time})
    return [flat[first : first + len(names)] for first in range(0, len(flat), len(names))]


def _is_short_and_without(term: Expr, variable: Expr) -> bool:
    waiting = [term]
    for _ in range(_SHORT_TERM):
        each = waiting.pop()
        waiting += each.args
        if each is variable or not waiting:
            return each is not variable
    return False


def has_as_factor(rhs: Expr, name: str) -> bool:
    """Whether a right-hand side has the form u*g, so that the variable u never reaches zero.

    It must vanish at u = 0, and no more steeply than u itself: sqrt(u) does not count.
    """
    variable = leaf("var", name)
    unknown = leaf("param", "not zero")

    def stays(e: Expr) -> bool:
        """Whether the last term shows that a sum does not vanish. The rest may be very long."""
        if e.op not in ("add", "sub") or not e.args[1].depends & STATE:
            return False
        return _is_short_and_without(e.args[1], variable)

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old is variable:
            return ZERO
        if old.args and not args:
            return unknown
        if old.op in ("delayed", "integral", "transform") or is_spatial(old):
            return unknown
        if old.op == "pow" and args[0] is ZERO:
            return unknown if args[1].op == "const" and args[1].value < 1 else ZERO
        if is_root(old) and args[0] is ZERO:
            return unknown
        if old.op in COMPARISONS and args[0] is args[1]:  # it changes just beside zero
            return unknown
        if old.op == "parity_wave" and args[0].op == "const" and args[0].value % 1 == 0:
            return unknown  # and so does a staircase
        if args and all(arg.op == "const" for arg in args):
            with np.errstate(all="ignore"):
                value = float(NUMPY_OPERATIONS[old.op](*(np.float64(arg.value) for arg in args)))
            return const(value) if np.isfinite(value) else unknown
        if old.op == "where" and args[0].op == "const":  # the other branch holds just beside zero
            return ZERO if args[1] is args[2] is ZERO else unknown
        return rebuild(old, args)

    return rhs is not ZERO and fold([rhs], visit, stays)[0] is ZERO
