"""Uniform steady states."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore.analysis._uniform.characteristic import Roots
from rdcore.analysis._uniform.faces import faces_in
from rdcore.analysis._uniform.genuine import root_errors
from rdcore.analysis._uniform.kinetics import TINY, Kinetics
from rdcore.analysis._uniform.linear_modes import LinearModes
from rdcore.analysis._uniform.roots import DECADES, positive_roots, roots_on_faces
from rdcore.analysis._uniform.verdict import eigenvalue_rounding, growth_signs, verdict
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model
from rdcore.solution import variable_index

_MANY_ROOTS = 10  # on one face; a continuum always gives more
_ZERO_FREQUENCY = 1e-7  # relative; rounding splits a double eigenvalue by about this much


class Equilibrium(Mapping[str, float]):
    """A uniform steady state: a mapping from variables to values, which can start a run.

    Attributes
    ----------
    jacobian : array
        Of the reactions, with rows and columns in the order of the model's variables. With
        delays it is the sum over the present and the past.
    eigenvalues : array of complex
        Of the Jacobian, the largest real part first. With delays, the rightmost few roots of the
        characteristic equation. The zero that each conserved total adds is left out.
    stable : bool
        Whether every real part is negative. Diffusion is left out.
    kind : str
        ``"stable node"``, ``"stable focus"``, ``"unstable node"``, ``"unstable focus"``,
        ``"saddle"``; or, where a real part is zero and the linear terms do not decide,
        ``"center"`` or ``"degenerate"``. At a ``"singular"`` state, such as the origin of a
        ratio-dependent model, the reactions tend to zero but have no derivative: `jacobian` and
        `eigenvalues` are empty, and `stable` is false.
    """

    def __init__(self, kinetics: Kinetics, state: Array, *, is_critical: bool = False) -> None:
        self._variables = kinetics.variables
        self._state = state
        self.jacobian = kinetics(state)[1]
        if _is_singular(kinetics, state, self.jacobian):
            self.jacobian = np.empty((0, 0))
            self.eigenvalues = np.empty(0, dtype=np.complex128)
            self.kind = "singular"
            self.stable = False
            return
        self.eigenvalues, uncertainty = _eigenvalues(kinetics, state)
        if is_critical:  # the real part nearest to zero is only the error of the threshold
            uncertainty = np.maximum(uncertainty, np.abs(self.eigenvalues.real).min(initial=np.inf))
        n = len(state) - len(kinetics.totals) or len(self.eigenvalues)
        self.kind = _kind(self.eigenvalues[:n], uncertainty[:n])
        self.stable = verdict(self.eigenvalues[:n], uncertainty[:n]) == "stable"

    def __getitem__(self, name: str) -> float:
        return float(self._state[variable_index(self._variables, name)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def __repr__(self) -> str:
        return f"<Equilibrium {_describe(self)}>"


def _describe(equilibrium: Equilibrium) -> str:
    values = ", ".join(f"{name} = {value:.6g}" for name, value in equilibrium.items())
    return f"{values}: {equilibrium.kind}"


def _is_singular(kinetics: Kinetics, state: Array, jacobian: Array) -> bool:
    """Whether the Jacobian is infinite, or depends on the way in which the state is approached."""
    approaches = TINY ** (1 + 1.5 * np.eye(len(state)))  # each variable in turn is far the least
    others = kinetics(np.where(state == 0, approaches, state))[1]
    with np.errstate(invalid="ignore"):
        return not np.abs(others - jacobian).max() <= 1e-9 * np.abs(jacobian).max() + 1e20 * TINY


def _eigenvalues(kinetics: Kinetics, state: Array) -> tuple[Roots, Array]:
    """The eigenvalues at a root, and the uncertainty of each one's real part."""
    error = root_errors(kinetics, state[None])[0]
    rows = LinearModes(kinetics, np.array([state, state - error, state + error])).uniform_roots()
    rows = rows[:, np.isfinite(rows[0])]
    changes = np.nan_to_num(np.abs(rows[1:].real - rows[0].real), posinf=0)
    return rows[0], eigenvalue_rounding(rows[0, : len(state)]) + changes.max(axis=0)


def _kind(eigenvalues: Roots, uncertainty: Array) -> str:
    signs = growth_signs(eigenvalues, uncertainty)
    frequencies = np.abs(eigenvalues.imag)
    if signs.min(initial=0) < 0 < signs.max(initial=0):
        return "saddle"
    if signs.all():
        is_focus = np.any(frequencies > _ZERO_FREQUENCY * np.abs(eigenvalues).max(initial=0))
        return f"{verdict(eigenvalues, uncertainty)} {'focus' if is_focus else 'node'}"
    oscillates = frequencies > uncertainty
    return "center" if signs.max() == 0 and oscillates[signs == 0].all() else "degenerate"


def coexistence(model: Model, *, totals_from: Initial | None = None) -> Equilibrium:
    """The one uniform steady state in which every variable is positive.

    Parameters
    ----------
    model : Model
        Noise is left out, and delays must be constant.
    totals_from : mapping, optional
        As for `equilibria`.

    Returns
    -------
    Equilibrium

    Raises
    ------
    ModelError
        If there is none, or more than one; the message lists those found.

    Examples
    --------
    >>> model = rd.Model("u' = u*(1 - u - v); v' = v*(2*u - 1)")
    >>> rd.analysis.coexistence(model)
    <Equilibrium u = 0.5, v = 0.5: stable focus>
    """
    kinetics = Kinetics(model).with_totals_from(totals_from)
    roots = positive_roots(kinetics)
    if len(roots) == 1 and not _lacks_totals(kinetics):
        return Equilibrium(kinetics, roots[0])
    raise not_just_one(kinetics, roots)


def _lacks_totals(kinetics: Kinetics) -> bool:
    return kinetics.held is None and len(kinetics.totals) > 0


def _totals_needed(kinetics: Kinetics) -> ModelError:
    example = ", ".join(f"{name}=..." for name in kinetics.variables)
    transit = ", counting what is in transit during a delay" if kinetics.has_transit else ""
    return ModelError(
        f"The model conserves {kinetics.totals}{transit}, so its steady states form a continuum, "
        "with different ones for each total. Give any state that has the totals you want, such as "
        f"the initial condition: totals_from=dict({example}). Where a function takes a guess, the "
        "totals of that are held."
    )


def not_just_one(kinetics: Kinetics, roots: list[Array]) -> ModelError:
    """The error for a list of positive roots that is empty or has several."""
    if _lacks_totals(kinetics):
        return _totals_needed(kinetics)
    if not roots:
        return ModelError(
            "No steady state with every variable positive was found, from guesses between "
            f"1e-{DECADES} and 1e{DECADES}. The species may not coexist at these parameters: "
            "change them, or give the state yourself as a mapping of values."
        )
    if _is_continuum(kinetics, roots):
        summary = "The positive steady states form a continuum"
    else:
        summary = f"There are {len(roots)} positive steady states"
    listed = "".join(f"\n    {_describe(Equilibrium(kinetics, root))}" for root in roots[:10])
    return ModelError(f"{summary}. Choose one, and give it as a mapping of values:{listed}")


def _is_isolated(kinetics: Kinetics, root: Array) -> bool:
    """Whether the root cannot move within its face without changing the reactions."""
    if not root.any():
        return True
    jacobian = kinetics(root)[1]
    if kinetics.held is not None:
        jacobian = np.vstack([jacobian, kinetics.constrained(root)[1]])
    effects = jacobian[:, root != 0] * root[root != 0]
    effects = np.nan_to_num(effects, posinf=0, neginf=0)
    effects /= np.maximum(np.abs(effects).max(axis=1, keepdims=True), 1e-300)
    return bool(np.linalg.svd(effects, compute_uv=False)[-1] >= 1e-7)


def _is_continuum(kinetics: Kinetics, roots: list[Array]) -> bool:
    """Whether these roots of one face are many, and none of a sample of them is isolated."""
    if len(roots) <= _MANY_ROOTS:
        return False
    return not any(_is_isolated(kinetics, root) for root in roots[:: len(roots) // _MANY_ROOTS])


def _box(bounds: Any, variables: tuple[str, ...]) -> Array:
    """The bounds as an array of shape (variables, 2)."""
    box = np.tile([0, math.inf], (len(variables), 1))
    if bounds is None:
        return box
    given = bounds if isinstance(bounds, Mapping) else dict.fromkeys(variables, bounds)
    for name, pair in given.items():
        ends = checks.real_array(pair, "bounds")
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise ModelError(f"The bounds of {name} must be (low, high), not {pair!r:.60}.")
        box[variable_index(variables, name)] = ends
    return box


def _roots_by_face(kinetics: Kinetics, box: Array) -> list[list[Array]]:
    """The roots in the box, grouped by the variables that are present."""
    groups: dict[tuple[bool, ...], list[Array]] = {}
    for root in roots_on_faces(kinetics, faces_in(box), box):
        groups.setdefault(tuple(root != 0), []).append(root)
    return list(groups.values())


def isolated_equilibria(kinetics: Kinetics, box: Array) -> list[Equilibrium]:
    """What `equilibria` finds within these bounds, without the points of any continuum."""
    found = []
    for roots in _roots_by_face(kinetics, box):
        kept = [root for root in roots if _is_isolated(kinetics, root)]
        has_continuum = len(roots) - len(kept) > _MANY_ROOTS
        found += [Equilibrium(kinetics, root) for root in (kept if has_continuum else roots)]
    return found


def equilibria(
    model: Model,
    *,
    bounds: Sequence[float] | Mapping[str, Sequence[float]] | None = None,
    totals_from: Initial | None = None,
) -> list[Equilibrium]:
    """The non-negative uniform steady states, those with absent species included.

    Those with fewer species come first. Noise is left out, and delays must be constant.

    Parameters
    ----------
    model : Model
    bounds : pair of float, or mapping of them by variable, optional
        Search between these instead. They may be negative or infinite.
    totals_from : mapping, optional
        Any state, such as the initial condition. If the model conserves totals, such as S + I + R,
        it needs this: the result has the equilibria with that state's totals. With delays, the
        state counts as a constant history.

    Returns
    -------
    list of Equilibrium

    Raises
    ------
    ModelError
        If none is found, or if they form a continuum.

    Examples
    --------
    >>> for state in rd.analysis.equilibria(rd.Model("u' = u*(1 - u - v); v' = v*(2*u - 1)")):
    ...     print(state)
    <Equilibrium u = 0, v = 0: saddle>
    <Equilibrium u = 1, v = 0: saddle>
    <Equilibrium u = 0.5, v = 0.5: stable focus>
    >>> sis = rd.Model("S' = I - 4*S*I; I' = 4*S*I - I")
    >>> rd.analysis.equilibria(sis, totals_from=dict(S=0.99, I=0.01))
    [<Equilibrium S = 1, I = 0: unstable node>, <Equilibrium S = 0.25, I = 0.75: stable node>]
    """
    kinetics = Kinetics(model).with_totals_from(totals_from)
    box = _box(bounds, model.variables)
    groups = _roots_by_face(kinetics, box)
    roots = sorted(itertools.chain(*groups), key=lambda root: (np.count_nonzero(root), *root))
    if _lacks_totals(kinetics) and not (roots and all(_is_isolated(kinetics, r) for r in roots)):
        raise _totals_needed(kinetics)
    for group in groups:
        if _is_continuum(kinetics, group):
            present = ", ".join(itertools.compress(model.variables, group[0] != 0))
            raise ModelError(
                f"The steady states with {present} not zero form a continuum, as when an epidemic "
                "can end with any number of susceptibles. Exclude those states with bounds=."
            )
    if not groups:
        where = f"between 0 and 1e{DECADES}" if bounds is None else "within these bounds"
        raise ModelError(
            f"No steady state was found {where}. Check the equations, or widen the search, as with "
            "bounds=(-10, 10)."
        )
    return [Equilibrium(kinetics, root) for root in roots]
