"""A model split into invaders and residents, and the invaders' equations while they are rare.

If absent invaders stay absent, the Jacobian at any resident state is block triangular. The invaders
then obey linear equations of their own, v' = A v, whose coefficients the residents set.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.matrices import is_sparse
from rdcore._language.calculus import K2, advection_factor, fraction_of_k2, row_sums, well_mixed
from rdcore._language.delays import at_steady_state, with_quadrature
from rdcore._language.drift import named_axes
from rdcore._language.expr import (
    COMPARISONS,
    HABITAT_SIZE,
    ONE,
    STENCILS,
    TIME,
    ZERO,
    Expr,
    const,
    leaf,
    node,
    substitute,
    values_of,
    walk,
)
from rdcore._language.kernels.kernel import kernels_in, with_kernels, with_masses_as_numbers
from rdcore._language.maps import earlier
from rdcore._language.numeric import ARBITRARY, bind, evaluate
from rdcore._language.tables import CELL, cell_numbers
from rdcore._language.tokens import plain_name
from rdcore.analysis._uniform.kinetics import GAUSS_POINTS, TINY
from rdcore.analysis._uniform.linear_modes import linear_terms
from rdcore.errors import ModelError
from rdcore.model import Model, derived, parsed
from rdcore.table import Table

DECAY = leaf("param", "decay rate")  # the s of a leading edge exp(-s x)
WEIGHT = leaf("param", "birth weight")  # the factor by which births are multiplied

NEGLIGIBLE = 1e-25  # a coefficient below this is what rare invaders do to one another

Update = tuple[Expr, ...]  # for each invader, its rate of change or its new value


@dataclass(frozen=True)
class Samples:
    """The residents in some cells, or at some times, with the value of every other leaf there."""

    values: Mapping[Expr, Any]
    count: int

    def table(self, roots: Sequence[Expr], changes: Mapping[Expr, Any] | None = None) -> Array:
        """The expressions, with a row for each and a column for each sample."""
        table = np.empty((len(roots), self.count))
        for row, value in enumerate(evaluate(roots, {**self.values, **(changes or {})})):
            table[row] = value
        return table

    def take(self, which: Any) -> Samples:
        values = {key: each[which] if np.ndim(each) else each for key, each in self.values.items()}
        return Samples(values, len(which))


def _names(model: Model, given: Any) -> tuple[str, ...]:
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not listed or not all(isinstance(name, str) for name in listed):
        raise ModelError(
            f"invaders must be a variable's name or a list of them, not {given!r:.60}."
        )
    names = [plain_name(name) for name in listed]
    for name in names:
        if name not in model.variables:
            raise ModelError(
                f"The invader {name!r} is no variable. {checks.choices(name, model.variables)}"
            )
    return tuple(name for name in model.variables if name in names)


def _births(model: Model, names: tuple[str, ...], given: Any) -> dict[str, Expr]:
    if isinstance(given, str) and len(names) == 1:
        given = {names[0]: given}
    if not isinstance(given, Mapping) or not given:
        raise ModelError(
            "births must map invaders to the terms of their equations that are births or new "
            f"infections, as in {{{names[0]!r}: 'beta*S*I'}}, not {given!r:.60}."
        )
    births = {}
    for typed, text in given.items():
        name = plain_name(str(typed))
        if name not in names:
            raise ModelError(
                f"births names {name!r}, which is no invader. {checks.choices(name, names)}"
            )
        if not isinstance(text, str | int | float):
            raise ModelError(f"The births of {name} must be text, not {text!r:.60}.")
        births[name] = parsed(model).system.expression(str(text), f"The births of {name}")
        if HABITAT_SIZE in walk([births[name]]) and HABITAT_SIZE.value not in model.params:
            raise ModelError(f"The births of {name} use total(...), which needs grid=.")
    return births


def arrays_of(model: Model) -> dict[Expr, Any]:
    """The parameters that vary in space. A matrix of dot counts by the sums of its rows."""
    matrices = values_of(parsed(model).rhs, "dot")
    arrays = {
        leaf("param", name): value
        for name, value in model.params.items()
        if np.ndim(value) and name not in matrices and not is_sparse(value)
    }
    for table in model.params.values():
        if isinstance(table, Table) and table.values.ndim > 1:
            arrays[CELL] = cell_numbers(table.values.shape[1:])
    return arrays | {row_sums(name): np.sum(model.params[name], axis=-1) for name in matrices}


def pointwise(roots: Sequence[Expr]) -> list[Expr]:
    """The expressions on a state that is the same everywhere, and was so in the past."""
    return at_steady_state(well_mixed(roots))


def coefficients(
    roots: Sequence[Expr],
    variables: Sequence[str],
    axis: int | None = None,
    lattice: Sequence[float] = (),
) -> tuple[list[Expr], list[Expr]]:
    """The delays, and the derivatives of the roots: first by the present, then by each delay.

    They are for a uniform change or, given an axis, for one in proportion to exp(-`DECAY` x).
    With the spacings of a `lattice`, the Laplacian is its stencil there.
    """
    delays, entries = linear_terms(tuple(roots), tuple(variables), axis is None)
    symbols = {K2: -(DECAY * DECAY)}
    for each in range(3):
        symbols[fraction_of_k2(each)] = ONE if each == axis else ZERO
        symbols[advection_factor(each)] = -DECAY if each == axis else ZERO
    if lattice and axis is not None:
        kernels = [each for each in walk(entries) if each.op == "transform"]
        symbols |= dict(zip(kernels, substitute(kernels, symbols), strict=True))
        half = lattice[axis] / 2
        symbols[K2] = -((node("sinh", half * DECAY) / half) ** 2)
    return delays, substitute(entries, symbols)


def with_any_kernels(entries: Sequence[Expr]) -> list[Expr]:
    """Entries with a number for what each kernel makes of an edge, which could be infinite.

    They serve to show which entries are zero.
    """
    factors = (e for e in walk(entries) if e.op == "transform" and e.args[0] is not ZERO)
    return substitute(entries, dict.fromkeys(factors, const(ARBITRARY)))


class Invaders:
    """The variables that are rare, and their equations.

    Attributes
    ----------
    names : tuple of str
        In the model's order.
    variables, residents : tuple of str
        The invaders and the rest, each followed by the earlier values that a map reads.
    rhs : dict
        Of all those, with sums for integrals, and with the births multiplied by `WEIGHT`.
    births : Update or None
    updates : list of Update
        The invaders' right-hand sides, and then their values after each impulse.
    lattice : tuple of float
        The spacing of the cells along each axis, for a map whose invaders move by stencils. They
        are then part of the model. Otherwise it is empty.
    """

    def __init__(
        self, model: Model, invaders: Any, births: Any, spacing: tuple[float, ...] = ()
    ) -> None:
        system = parsed(model).system
        self.model = model
        self.is_map = system.is_map
        self.names = _names(model, invaders)
        self.variables = self._with_lags(self.names)
        self.residents = self._with_lags([v for v in model.variables if v not in self.names])
        self.params = {**model.params, WEIGHT.value: 1.0, DECAY.value: 0.0}
        self.rhs = dict(
            zip(model.variables, with_quadrature(system.rhs, GAUSS_POINTS), strict=True)
        )
        for name, longest in system.lags.items():
            for lag in range(longest):
                self.rhs[earlier(name, lag + 1)] = leaf("var", earlier(name, lag))
        self.births: Update | None = None
        if births is not None:
            given = _births(model, self.names, births)
            terms = [given.get(name, ZERO) for name in self.variables]
            terms = with_kernels(terms, kernels_in(system.rhs))
            self.births = tuple(with_quadrature(terms, GAUSS_POINTS))
            for name, term in zip(self.variables, self.births, strict=True):
                self.rhs[name] += (WEIGHT - 1) * term
        self.updates = self.updates_of(self.variables)
        nodes = list(walk(self.updates[0]))
        self.lattice: tuple[float, ...] = ()
        if self.is_map and any(each.op in STENCILS for each in nodes):
            ndim = max((axis + 1 for each in nodes for axis in named_axes(each)), default=1)
            self.lattice = spacing or (1.0,) * ndim

    def __len__(self) -> int:
        return len(self.variables)

    def __str__(self) -> str:
        return ", ".join(self.names)

    def _with_lags(self, names: Sequence[str]) -> tuple[str, ...]:
        lags = parsed(self.model).system.lags
        past = [earlier(name, lag + 1) for name in names for lag in range(lags.get(name, 0))]
        return (*names, *past)

    def updates_of(self, names: Sequence[str]) -> list[Update]:
        """The right-hand sides of some variables, and then their values after each impulse."""
        updates = [tuple(self.rhs[name] for name in names)]
        for impulse in parsed(self.model).impulses:
            updates.append(tuple(impulse.effect[self.model.variables.index(v)] for v in names))
        return updates

    def mix(self, terms: Sequence[Expr]) -> None:
        """Take some spatial terms as well mixed from now on."""
        mixed = dict(zip(terms, well_mixed(terms), strict=True))
        self.rhs = dict(zip(self.rhs, substitute(list(self.rhs.values()), mixed), strict=True))
        self.updates = self.updates_of(self.variables)

    def at(self, value: Any) -> dict[Expr, Any]:
        """The same value for each invader."""
        return {leaf("var", name): value for name in self.variables}

    def samples(self, values: Mapping[Expr, Any], count: int = 1) -> Samples:
        """Samples with these values, in which the invaders are rare."""
        params = {leaf("param", name): value for name, value in self.params.items()}
        return Samples({**params, leaf("time"): 0.0, **self.at(TINY), **values}, count)

    def matrices(self, entries: Sequence[Expr], samples: Samples, decay: float = 0) -> Array:
        """Entries from `coefficients`, with shape (1 + delays, invaders, invaders, samples)."""
        table = samples.table(entries, {DECAY: decay})
        table[np.abs(table) < NEGLIGIBLE] = 0
        return table.reshape(-1, len(self), len(self), samples.count)

    def _replaced(self, roots: Sequence[Expr], value: float) -> dict[Expr, Expr]:
        reads = (each for each in walk(roots) if each.op in ("var", "delayed"))
        return {each: const(value) for each in reads if each.value in self.variables}

    def rare(self, roots: Sequence[Expr]) -> list[Expr]:
        """The expressions with each invader just above zero."""
        return substitute(roots, self._replaced(roots, TINY))

    def absent(self, roots: Sequence[Expr]) -> list[Expr]:
        """The expressions with each invader at zero, but with the switches set as by `rare`."""
        tests = [each for each in walk(roots) if each.op in COMPARISONS]
        switches = dict(zip(tests, self.rare(tests), strict=True))
        return substitute(roots, self._replaced(roots, 0) | switches)

    def weighted_model(self) -> Model:
        """The model, with its births multiplied by the parameter `WEIGHT`."""
        rhs = tuple(self.rhs[name] for name in self.model.variables)
        return derived(self.model, replace(parsed(self.model).system, rhs=rhs), (), self.params)

    def resident_model(self, *, is_well_mixed: bool) -> Model:
        """The model without the invaders. Its impulses go too, if nothing then keeps time."""
        equations = parsed(self.model)
        kept = [i for i, name in enumerate(self.model.variables) if name not in self.names]
        names = tuple(self.model.variables[i] for i in kept)

        def reduced(roots: Sequence[Expr]) -> tuple[Expr, ...]:
            if is_well_mixed:
                roots = with_masses_as_numbers(well_mixed(roots), bind("param", self.params))
            return tuple(self.absent(roots))

        rhs = reduced([equations.rhs[i] for i in kept])
        impulses = [
            replace(
                each,
                effect=reduced([each.effect[i] for i in kept]),
                event_function=reduced([each.event_function])[0],
            )
            for each in equations.impulses
        ]
        unchanged = tuple(leaf("var", name) for name in names)
        is_forced = any(each.depends & TIME for each in rhs)
        if not is_forced and all(each.effect == unchanged for each in impulses):
            impulses = []
        lags = {name: lag for name, lag in equations.system.lags.items() if name in names}
        system = replace(equations.system, variables=names, rhs=rhs, lags=lags)
        return derived(self.model, system, impulses, self.model.params)
