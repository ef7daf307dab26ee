"""Uniform steady states."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from rdcore._checks import Array
from rdcore.analysis._kinetics import Kinetics
from rdcore.analysis._roots import DECADES, beyond, positive_roots
from rdcore.errors import ModelError
from rdcore.model import Model
from rdcore.solution import variable_index


class Equilibrium(Mapping[str, float]):
    """A uniform steady state: a mapping from variables to values, which can start a run.

    Attributes
    ----------
    jacobian : array
        Of the reactions, with rows and columns in the order of the model's variables.
    eigenvalues : array of complex
        Of the Jacobian, the largest real part first.
    stable : bool
        Whether every real part is negative. Diffusion is left out.
    kind : str
        ``"stable node"``, ``"stable focus"``, ``"unstable node"``, ``"unstable focus"``,
        ``"saddle"``; or, where a real part is zero and the linear terms do not decide,
        ``"center"`` or ``"degenerate"``.
    """

    def __init__(self, kinetics: Kinetics, state: Array) -> None:
        self._variables, self._state = kinetics.variables, state
        self.jacobian = kinetics(state)[1]
        self.eigenvalues = _eigenvalues(self.jacobian)
        # At a multiple root the state is known only roughly, and so is the zero eigenvalue.
        moved = _eigenvalues(kinetics(beyond(kinetics, state))[1])
        self.kind = _kind(self.eigenvalues, np.abs(moved.real - self.eigenvalues.real))
        self.stable = self.kind.startswith("stable")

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


def _eigenvalues(jacobian: Array) -> NDArray[np.complex128]:
    found = np.linalg.eigvals(jacobian).astype(np.complex128)
    return found[np.lexsort((-found.imag, -found.real))]


def _kind(eigenvalues: NDArray[np.complex128], doubt: Array) -> str:
    noise = 1e-12 * np.abs(eigenvalues).max()
    grows, decays = eigenvalues.real > noise + doubt, eigenvalues.real < -noise - doubt
    if grows.any() and decays.any():
        return "saddle"
    if grows.all() or decays.all():
        shape = "focus" if np.any(np.abs(eigenvalues.imag) > 1e5 * noise) else "node"
        return f"{'stable' if decays.all() else 'unstable'} {shape}"
    neutral = eigenvalues[~grows & ~decays]
    return "center" if not grows.any() and np.all(np.abs(neutral.imag) > noise) else "degenerate"


def coexistence(model: Model) -> Equilibrium:
    """The one uniform steady state in which every variable is positive.

    Raises
    ------
    ModelError
        If there is none, or more than one; the message lists those found.

    Examples
    --------
    >>> model = Model("u' = u*(1 - u - v); v' = v*(2*u - 1)")
    >>> coexistence(model)
    <Equilibrium u = 0.5, v = 0.5: stable focus>
    """
    kinetics = Kinetics(model)
    roots = positive_roots(kinetics, len(model.variables))
    found = [Equilibrium(kinetics, root) for root in roots]
    if len(found) == 1:
        return found[0]
    if not found:
        raise ModelError(
            "No steady state with every variable positive was found, from starts between "
            f"1e-{DECADES} and 1e{DECADES}. The species may not coexist at these parameters: "
            "change them, or give the start yourself as a mapping of values."
        )
    if len(found) > 20 and all(each.kind == "degenerate" for each in found[:20]):
        summary = "The positive steady states form a continuum, as when a total is conserved"
    else:
        summary = f"There are {len(found)} positive steady states"
    listed = "".join(f"\n    {_describe(each)}" for each in found[:10])
    raise ModelError(f"{summary}. Choose one, and give it as a mapping of values:{listed}")
