"""The nodes of convolve(k, e), which stands for ∫ k(x - x') e(x') dx'.

    convolve(e, mass)                    `value` is the `Kernel`, and `mass` its integral
    transform(k², a, b, c, *parameters)  the factor by which that kernel multiplies exp(a x + b y +
                                         c z); k² is -(a² + b² + c²). At zero it is the mass

Only NumPy can evaluate a transform. So on a grid the mass is a hidden parameter.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import (
    AXES,
    COMPARISONS,
    ZERO,
    Expr,
    const,
    fold,
    leaf,
    node,
    rebuild,
    substitute,
    values_of,
    walk,
)
from rdcore._language.kernels.profile import SPACES, Profile
from rdcore._language.numeric import evaluate
from rdcore._language.table_data import Header, Packed, read
from rdcore._language.tokens import Token
from rdcore.errors import ModelError

OFFSETS = tuple(leaf("param", f"offset {axis}") for axis in AXES)  # the first is also the distance


@dataclass(frozen=True)
class Kernel:
    """A kernel's formula, and how it is read. See rdcore/_language/kernels/reading.py."""

    name: str
    arguments: tuple[str, ...]
    body: Expr  # in `OFFSETS` and parameters
    ndim: int = 1
    is_radial: bool = True  # its body is a function of the distance alone
    is_even: bool = True  # k(-x) = k(x)
    is_odd: bool = False  # k(-x) = -k(x)
    is_space_guessed: bool = False  # nothing shows that it lies on a line
    is_positive: bool = False  # known, on a grid, to be nowhere negative

    @functools.cached_property
    def params(self) -> tuple[Expr, ...]:
        return tuple(e for e in walk([self.body]) if e.op == "param" and e not in OFFSETS)

    @property
    def fits_any_space(self) -> bool:
        return self.is_radial and len(self.arguments) == 1

    def applied_to(self, e: Expr) -> Expr:
        mass = node("transform", ZERO, ZERO, ZERO, ZERO, *self.params, value=self)
        return node("convolve", e, mass, value=self)

    def formula(self, values: Sequence[Any]) -> Callable[..., Array]:
        """The kernel as a function of arrays, at these values of its parameters."""
        known = dict(zip(self.params, values, strict=True))

        def at(*offsets: Array) -> Array:
            (found,) = evaluate([self.body], known | dict(zip(OFFSETS, offsets, strict=False)))
            return np.asarray(found + np.zeros(np.broadcast_shapes(*map(np.shape, offsets))))

        return at

    def values_in(self, values: Mapping[Expr, Any]) -> tuple[Any, ...]:
        """The values of its parameters, which must be numbers or tables."""
        for each in self.params:
            if not isinstance(values.get(each), float | Packed):
                raise ModelError(
                    f"The kernel {self.name} uses the array {each.value}, but must be the same "
                    "everywhere. Put the array in what is convolved, or in a factor before it."
                )
        return tuple(values[each] for each in self.params)

    def profile(self, values: Mapping[Expr, Any]) -> Profile:
        return _profile(self, self.values_in(values))

    def transform(self, *args: Any) -> Any:
        """The value of a transform node. Any argument may be an array."""
        values = args[1 + len(AXES) :]
        shape = np.broadcast_shapes(*(np.shape(each) for each in args))
        k2, *waves = (np.broadcast_to(each, shape).ravel() for each in args[: 1 + len(AXES)])
        swept = {j: np.broadcast_to(v, shape).ravel() for j, v in enumerate(values) if np.ndim(v)}
        found = np.full(k2.shape, np.nan, dtype=complex)
        for members in _groups(list(swept.values()), len(k2)):
            own = (swept[j][members[0]] if j in swept else v for j, v in enumerate(values))
            numbers = tuple(v if isinstance(v, Packed) else float(v) for v in own)
            vectors = np.array([each[members] for each in waves[: self.ndim]])
            found[members] = _transform(_profile(self, numbers), k2[members].real, vectors)
        return (found.real if self.is_even or not found.imag.any() else found).reshape(shape)[()]


def _groups(columns: list[Array], count: int) -> list[Any]:
    """The indices of the rows that are equal, for each row without NaN."""
    if not (columns and count):
        return [np.arange(count)] if count else []
    order = np.lexsort(columns)
    rows = np.array(columns)[:, order]
    groups = np.split(order, 1 + np.flatnonzero((rows[:, 1:] != rows[:, :-1]).any(axis=0)))
    return [each for each in groups if all(np.isfinite(column[each[0]]) for column in columns)]


@functools.lru_cache(maxsize=256)
def _profile(kernel: Kernel, values: tuple[Any, ...]) -> Profile:
    may_jump = any(each.op in (*COMPARISONS, "floor") for each in walk([kernel.body]))
    formula = kernel.formula(values)
    return Profile(kernel.name, formula, kernel.ndim, is_radial=kernel.is_radial, may_jump=may_jump)


def _transform(profile: Profile, k2: Array, vectors: Any) -> Any:
    """Fourier modes have k² > 0 and edges k² < 0. All lie along one line, in either case."""
    found = np.full(len(k2), profile.mass, dtype=complex)
    direction: tuple[float, ...] = (1.0,)
    k = np.sqrt(np.abs(k2))
    if not profile.is_radial:
        along = np.where(k2 > 0, vectors.imag, -vectors.real)
        k = np.linalg.norm(along, axis=0)
        first = np.argmax(k > 0)
        direction = tuple((along[:, first] / (k[first] or 1)).round(13).tolist())
    is_wave = (k2 > 0) & (k > 0) & np.isfinite(k)
    if is_wave.any():
        distinct, index = np.unique(k[is_wave], return_inverse=True)
        found[is_wave] = profile.fourier(distinct, direction)[index]
    for j in np.flatnonzero((k2 < 0) & (k > 0)):
        found[j] = profile.moment(k[j], direction)
    return found


def _ending_with_tables(body: Expr) -> Expr:
    """The body, in which a table of the distance is zero beyond its last point.

    A table of an offset, which begins below zero, is so before its first point too.
    """

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op != "table" or set(OFFSETS).isdisjoint(walk(old.args[2:3])):
            return rebuild(old, args)
        _, table, x, _ = old.args
        first = read(table, Header.FIRST)
        is_before = node("and", node("lt", x, first), node("lt", first, ZERO))
        is_outside = node("or", is_before, node("lt", read(table, Header.LAST), x))
        return node("where", is_outside, ZERO, old)

    return fold([body], visit)[0]


def convolve(token: Token, name: str, arguments: tuple[str, ...], body: Expr, e: Expr) -> Expr:
    """convolve(k, e), given the value of k at `OFFSETS`."""
    if body.depends or values_of([body], "mean"):
        raise token.error(
            f"the kernel {name} may depend only on its arguments and on parameters. Put anything "
            "else in what is convolved, or in a factor before it."
        )
    return Kernel(name, arguments, _ending_with_tables(body)).applied_to(e)


def kernels_in(roots: Iterable[Expr]) -> list[Kernel]:
    return values_of(roots, "convolve")


def space_of_kernels(roots: Iterable[Expr]) -> str:
    """Words for the summary of an analysis, which has no grid to show where the kernels lie."""
    ndim = max((kernel.ndim for kernel in kernels_in(roots)), default=0)
    return f" with kernels over {SPACES[ndim]}" if ndim else ""


def with_kernels(roots: Sequence[Expr], kernels: Iterable[Kernel]) -> list[Expr]:
    """The roots with these kernels in place of those of the same names."""
    named = {kernel.name: kernel for kernel in kernels}

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.op == "convolve" and old.value.name in named:
            return named[old.value.name].applied_to(args[0])
        return rebuild(old, args)

    return fold(roots, visit) if named else list(roots)


def with_masses_as_numbers(roots: Sequence[Expr], values: Mapping[Expr, Any]) -> list[Expr]:
    """Well-mixed expressions that can be compiled or written as text."""
    masses = (each for each in walk(roots) if each.op == "transform")
    return substitute(roots, {each: const(each.value.profile(values).mass) for each in masses})
