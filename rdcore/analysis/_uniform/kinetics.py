"""A model's well-mixed right-hand side and its exact Jacobian, on many states at once."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language import features
from rdcore._language.calculus import has_as_factor, linearise, well_mixed
from rdcore._language.coverage import checked
from rdcore._language.delays import at_steady_state, with_quadrature
from rdcore._language.expr import AXES, CONDITIONS, STATE, TIME, ZERO, Expr, leaf, values_of, walk
from rdcore._language.kernels.reading import warn_of_guessed_space
from rdcore._language.numeric import ARBITRARY, bind, evaluate
from rdcore._language.tables import tables_of_maps
from rdcore.analysis._totals import Totals, totals_of
from rdcore.analysis._typical import typical_sizes
from rdcore.analysis._uniform.held_totals import (
    held_leaves,
    in_transit,
    uniform_totals,
)
from rdcore.errors import ModelError
from rdcore.initial import Initial, by_variable
from rdcore.model import Model, features_of, parsed, require_model

# Derivatives at a density of zero are limits from inside, taken this far in: at zero itself a
# ratio reads 0/0, and a guard such as where(v == 0, 0, ...) has no derivative.
TINY = 1e-60

_NEGLIGIBLE = 1e10 * TINY  # a limit below this is zero
_SINGULAR = 1e-14  # the determinant of a matrix whose rows have been scaled to one
GAUSS_POINTS = 48  # of the sum that stands for a distributed delay

# Noise is left out of the analysis. Forcing and varying delays may lie in terms that vanish on a
# uniform state, so `require_uniform` checks the terms that are used.
_SCOPE = features.Scope(features.SPACE | features.ANY_DELAYS | {features.NOISE, features.FORCING})


def require_uniform(roots: Sequence[Expr], params: Mapping[str, Any], what: str) -> None:
    """Refuse expressions that vary in space or time."""
    varying = [f"the array {name}" for name in values_of(roots, "param") if np.ndim(params[name])]
    varying += [f"the maps of {name}" for name in tables_of_maps(roots)]
    varying += [AXES[axis] for axis in values_of(roots, "coord")]
    if any(root.depends & TIME for root in roots):
        varying.append("t")
    if varying:
        raise ModelError(
            f"The {what} depend on {varying[0]}, so the model has no uniform steady state to "
            "analyse. Put a constant parameter in its place."
        )


@functools.lru_cache(maxsize=64)
def _formulas(
    rhs: tuple[Expr, ...], variables: tuple[str, ...]
) -> tuple[tuple[Expr, ...], list[Expr], list[Expr]]:
    """The right-hand side with sums for integrals; that on a uniform state; and its Jacobian."""
    summed = with_quadrature(rhs, GAUSS_POINTS)
    reactions = checked(at_steady_state(well_mixed(summed)))
    entries = [row.get(name, ZERO) for row in linearise(reactions) for name in variables]
    return tuple(summed), reactions, entries


@functools.lru_cache(maxsize=64)
def _has_switch(roots: tuple[Expr, ...]) -> bool:
    return any(each.op in CONDITIONS and each.depends & STATE for each in walk(roots))


def largest(values: Array) -> Array:
    """The largest size along the last axis. NumPy's own reduction is slow on a short one."""
    sizes = np.abs(values)
    return functools.reduce(np.maximum, (sizes[..., j] for j in range(sizes.shape[-1])))


def determinants(matrices: Array) -> Array:
    """The determinant of each matrix, by the quicker formula if they are 2 by 2."""
    if matrices.shape[-1] != 2:
        return np.asarray(np.linalg.det(matrices))
    diagonal = matrices[..., 0, 0] * matrices[..., 1, 1]
    return np.asarray(diagonal - matrices[..., 0, 1] * matrices[..., 1, 0])


def solve_each(matrices: Array, vectors: Array) -> Array:
    """Solve many small linear systems, whose columns are in like units already.

    The result is NaN where the data are not finite, and the shortest solution where a matrix is
    singular, as it is on a continuum of roots.
    """
    with np.errstate(all="ignore"):
        scales = np.maximum(largest(matrices), 1e-300)
        matrices = matrices / scales[:, :, None]
        vectors = vectors / scales
        dets = determinants(matrices)
        if matrices.shape[-1] == 2:  # Cramer's rule
            first, second = vectors.T
            result = np.empty_like(vectors)
            result[:, 0] = (matrices[:, 1, 1] * first - matrices[:, 0, 1] * second) / dets
            result[:, 1] = (matrices[:, 0, 0] * second - matrices[:, 1, 0] * first) / dets
        else:
            result = np.full(vectors.shape, np.nan)
            is_regular = np.abs(dets) > _SINGULAR
            solved = np.linalg.solve(matrices[is_regular], vectors[is_regular, :, None])
            result[is_regular] = solved[..., 0]
        is_singular = np.abs(dets) <= _SINGULAR
        if is_singular.any():  # the normal equations, with Tikhonov regularisation
            transposed = matrices[is_singular].swapaxes(1, 2)
            normal = transposed @ matrices[is_singular] + _SINGULAR * np.eye(matrices.shape[-1])
            projected = transposed @ vectors[is_singular, :, None]
            result[is_singular] = np.linalg.solve(normal, projected)[..., 0]
    return result


class Kinetics:
    """The reactions of a model, on uniform states of shape (..., variables).

    Each delayed value is taken to equal the present one. If the model conserves totals, the
    Jacobian is singular everywhere. `holding(state).constrained` is then the system to solve, and
    it is the plain one if there are none.

    Attributes
    ----------
    equations : tuple of Expr
        The whole right-hand side, with sums in place of integrals.
    reactions : list of Expr
        The same on a state that is uniform and constant.
    entries : list of Expr
        Their Jacobian, row by row.
    held : array or None
        The state whose totals are held.
    """

    def __init__(self, model: Model) -> None:
        require_model(model)
        _SCOPE.require(features_of(model))
        self.model = model
        self.variables = model.variables
        rhs = parsed(model).rhs
        require_uniform(well_mixed(rhs), model.params, "reactions")
        warn_of_guessed_space(rhs)
        self.equations, self.reactions, self.entries = _formulas(rhs, self.variables)
        self.values = bind("param", model.params)
        self._leaves = [leaf("var", name) for name in self.variables]
        self._swept: dict[Expr, Array] = {}
        self.held: Array | None = None
        # For each set of swept parameters. All copies share it, since each entry takes a search.
        self._totals: dict[tuple[Expr, ...], tuple[Totals, Totals, bool]] = {}
        self._typical: dict[float, Array] = {}
        if self.equations != rhs:
            self._require_smooth_kernels()

    def _require_smooth_kernels(self) -> None:
        finer = at_steady_state(
            well_mixed(with_quadrature(parsed(self.model).rhs, 2 * GAUSS_POINTS + 1))
        )
        states = np.random.default_rng(0).uniform(0.5, 2, (len(self.variables), 4))
        values = self.values | bind("var", dict(zip(self.variables, states, strict=True)))
        pairs = zip(evaluate(self.reactions, values), evaluate(finer, values), strict=True)
        for coarse, fine in pairs:
            if np.max(np.abs(coarse - fine)) > 1e-9 * np.max(np.abs(fine)):
                raise ModelError(
                    f"An integral is not resolved by {GAUSS_POINTS} Gauss points, so its analysis "
                    "would be inexact. Split it into several, at its corners and around its peak."
                )

    def has_own_factor(self) -> list[bool]:
        """For each variable u, whether its equation has the form du/dt = u·g."""
        return list(map(has_as_factor, self.reactions, self.variables))

    @property
    def totals(self) -> Totals:
        """The conserved totals: after `over`, those that hold whatever its parameters' values."""
        return self._found_totals()[0]

    @property
    def local_totals(self) -> Totals:
        """Those that no spatial term moves about, and that every Fourier mode therefore keeps."""
        return self._found_totals()[1]

    @property
    def has_transit(self) -> bool:
        """Whether part of a total is in transit during a delay."""
        return self._found_totals()[2]

    @property
    def lacks_totals(self) -> bool:
        """Whether there are totals, but no state is held that gives them their values."""
        return self.held is None and len(self.totals) > 0

    def _found_totals(self) -> tuple[Totals, Totals, bool]:
        swept = tuple(self._swept)
        if swept not in self._totals:
            own = {each.value: np.mean(self.model.params[each.value]) or 1.0 for each in swept}
            factors = (ARBITRARY, 1 / ARBITRARY) if swept else ()
            trials = [{name: value * factor for name, value in own.items()} for factor in factors]
            totals, has_transit = uniform_totals(self.model, self.equations, trials)
            local = totals
            if len(totals):
                local = totals_of(
                    self.model, trials, at_each_point=True, at_each_instant=not has_transit
                )
            self._totals[swept] = totals, local, has_transit
        return self._totals[swept]

    def typical_sizes(self) -> Array:
        """The size of each variable that the equations suggest, at the model's own parameters."""
        default = 1.0 if self.held is None else float(np.abs(self.held).max()) or 1.0
        if default not in self._typical:
            params = bind("param", self.model.params)
            self._typical[default] = typical_sizes(self.reactions, self.variables, params, default)
        return self._typical[default]

    def sizes_around(self, state: Array) -> Array:
        """The largest component of a state, in the units of each variable."""
        typical = self.typical_sizes()
        return np.asarray(typical * (np.abs(state / typical).max() or 1))

    def with_equations(self, equations: Sequence[Expr], more: tuple[str, ...] = ()) -> Kinetics:
        """Other reactions that conserve the same totals, in these variables and maybe more."""
        changed = self.holding(None if self.held is None else np.pad(self.held, (0, len(more))))
        changed.variables = variables = self.variables + more
        changed.equations, changed.reactions, changed.entries = _formulas(
            tuple(equations), variables
        )
        changed._leaves = [leaf("var", name) for name in variables]
        totals = Totals(variables, np.pad(self.totals.weights, ((0, 0), (0, len(more)))))
        changed._totals = {(): (totals, totals, self.has_transit)}
        changed._typical = {}
        return changed

    def holding(self, state: Array | None) -> Kinetics:
        """The same reactions, in which `constrained` holds the totals that this one state has."""
        changed = copy.copy(self)
        changed.held = state
        return changed

    def state(self, given: Initial, what: str) -> Array:
        """The state in a user's mapping from variables to numbers."""
        values = zip(self.variables, by_variable(given, self.variables, what), strict=True)
        return np.array([checks.number(value, f"{what} for {name}") for name, value in values])

    def with_totals_from(self, given: Initial | None) -> Kinetics:
        """The same reactions, holding the totals of a user's `totals_from`, if there is one."""
        return self if given is None else self.holding(self.state(given, "totals_from"))

    def over(self, swept: Mapping[str, Array]) -> Kinetics:
        """The same reactions, with a value of these parameters for each state in a list."""
        return self._with(bind("param", swept))

    def take(self, which: Any) -> Kinetics:
        """The same reactions, for some of the states in that list."""
        return self._with({param: values[which] for param, values in self._swept.items()})

    def _with(self, swept: dict[Expr, Array]) -> Kinetics:
        changed = copy.copy(self)
        changed._swept = swept
        changed.values = self.values | swept
        return changed

    def table(
        self,
        roots: Sequence[Expr],
        states: Array,
        more: Any = None,
        operations: Mapping[str, Callable[..., Any]] | None = None,
    ) -> Array:
        """Some expressions at the states, along a last axis. `more` gives further leaves."""
        given = {variable: states[..., i] for i, variable in enumerate(self._leaves)}
        values = evaluate(roots, self.values | given | (more or {}), operations)
        dtype = complex if more and any(map(np.iscomplexobj, values)) else float
        # Each column is contiguous, since NumPy is slow along a short axis.
        table = np.empty((*states.shape[:-1], len(values)), dtype=dtype, order="F")
        for column, value in enumerate(values):
            table[..., column] = value
        return table

    def limits(self, roots: Sequence[Expr], states: Array, more: Any = None) -> Array:
        """Like `table`, with each zero in a state approached from above."""
        return self._values_and_limits(roots, states, more)[1]

    def _values_and_limits(
        self, roots: Sequence[Expr], states: Array, more: Any = None
    ) -> tuple[Array, Array]:
        exact = self.table(roots, states, more)
        if states.all() or (np.isfinite(exact).all() and not _has_switch(tuple(roots))):
            return exact, exact
        near = self.table(roots, np.where(states == 0, TINY, states), more)
        nearer = self.table(roots, np.where(states == 0, TINY / 2, states), more)
        # However small v is, v·exp(u) is large for some u. Such a term has not reached its limit.
        with np.errstate(invalid="ignore"):
            has_settled = np.abs(near - nearer) <= 1e-15 * np.abs(near)
            dwindles = ~np.isfinite(exact) & (np.abs(nearer) < 0.99 * np.abs(near))
        limits = np.where((np.abs(near) < _NEGLIGIBLE) | dwindles, 0, near)
        return exact, np.where(has_settled | ~np.isfinite(exact), limits, exact)

    def __call__(self, states: Array) -> tuple[Array, Array]:
        """The right-hand sides, and the Jacobians with shape (..., variables, variables)."""
        n = len(self.variables)
        exact, limits = self._values_and_limits([*self.reactions, *self.entries], states)
        rhs = exact[..., :n]
        if limits is not exact:
            rhs = np.where(np.isnan(rhs), limits[..., :n], rhs)
        return rhs, limits[..., n:].reshape(*states.shape, n)

    def gains(self, states: Array) -> tuple[Array, Array]:
        """How much more each variable has than in the held state, with what is in transit to it.

        Also the Jacobians of that. If no state is held, each is compared with itself.
        """
        n = len(self.variables)
        held = states if self.held is None else self.held
        identity = np.broadcast_to(np.eye(n), (*states.shape, n))
        if not self.has_transit:
            return states - held, identity
        more = dict(zip(held_leaves(self.variables), np.moveaxis(held, -1, 0), strict=True))
        table = self.limits(in_transit(self.equations, self.variables), states, more)
        return states - held + table[..., :n], identity + table[..., n:].reshape(identity.shape)

    def has_held_totals(self, states: Array) -> NDArray[np.bool_]:
        """Whether each of a list of states has the totals of the held one, if one is held."""
        if self.held is None or not len(self.totals):
            return np.ones(len(states), dtype=bool)
        sizes = np.abs(states) + np.abs(self.held)
        weights, _ = self.totals.solved_for_largest(sizes + TINY)
        gains, slopes = self.gains(states)
        errors = np.abs(weights @ gains[..., None])
        return np.asarray(
            np.all(errors <= 1e-10 * np.abs(weights @ slopes) @ sizes[..., None], (1, 2))
        )

    def constrained(self, states: Array) -> tuple[Array, Array]:
        """Like a call, with each total's shortfall in place of the rate of one variable.

        The roots are the equilibria that have the held totals. The determinant of -J is that of
        the model with those variables eliminated, but for eigenvalues use `LinearModes`.
        """
        sizes = np.abs(states if self.held is None else self.held) + TINY
        return self.constrain(states, *self(states), sizes)

    def constrain(
        self, states: Array, rhs: Array, jacobians: Array, sizes: Array
    ) -> tuple[Array, Array]:
        """Put the totals in the rows of the largest variables. A size of zero rules one out."""
        if not len(self.totals):
            return rhs, jacobians
        n = len(self.variables)
        sizes = np.broadcast_to(sizes, states.shape).reshape(-1, n)
        weights, dependent = self.totals.solved_for_largest(sizes)
        rows, total = np.nonzero(weights.any(axis=2))
        replaced = rows, dependent[rows, total]
        gains, slopes = self.gains(states)
        rhs = rhs.reshape(-1, n)
        jacobians = jacobians.reshape(-1, n, n)
        rhs[replaced] = -(weights @ gains.reshape(-1, n, 1))[rows, total, 0]
        jacobians[replaced] = -(weights @ slopes.reshape(-1, n, n))[rows, total]
        return rhs.reshape(states.shape), jacobians.reshape(*states.shape, n)
