"""The first point of a branch of periodic orbits, from a state or an orbit."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._ode.initial import initial_state
from rdcore.analysis._arclength.curve import Failed
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._orbits import search
from rdcore.analysis._orbits.coordinates import Invariants
from rdcore.analysis._orbits.curve import regular_start
from rdcore.analysis._orbits.equations import Nodes, Shot
from rdcore.analysis._orbits.periodic import cycle_guess, orbit_near, warn_if_shorter
from rdcore.analysis._orbits.points import OrbitPoint
from rdcore.analysis._orbits.shooting import GivenPeriod, Shooter
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model

_TRANSIENT = 500  # cycles, when the first orbit is taken from the attractor
_NEUTRAL = 1e-7  # the distance from 1 of a multiplier at a bifurcation
_OFFSET = 1e-3  # from such an orbit, as a fraction of the bracket


class Family:
    """The orbits of a model over a bracket, and the ways to start a branch of them."""

    def __init__(
        self,
        model: Model,
        parameter: ContinuationParameter,
        pulses: int,
        period: float | str | None,
    ) -> None:
        self.model = model
        self.parameter = parameter
        self.invariants = Invariants(model, parameter.trials())
        self.dynamics = self.invariants.dynamics
        self.pulses = checks.count(pulses, "pulses")
        self.period = GivenPeriod.checked(model, period)
        self.kind = self.shooter(parameter.first).kind
        for scaled in (0.382, 1):  # the schedules and the forcing must fit throughout
            try:
                self.shooter(parameter.value(scaled))
            except ModelError as error:
                raise ModelError(
                    f"At {parameter.name} = {parameter.value(scaled):g}: {error} If the period "
                    f"depends on {parameter.name}, give it as text, such as period='2*pi/w'."
                ) from None

    def shooter(self, value: float) -> Shooter:
        params = {**self.model.params, self.parameter.name: value}
        return Shooter(self.dynamics, params, self.pulses, self.period)

    def require_totals(self, guess: object, totals_from: Initial | None) -> None:
        """Refuse arguments that give the conserved totals twice, or not at all."""
        totals = self.invariants.totals
        if guess is not None and totals_from is not None:
            raise ModelError("An orbit has the totals of its guess. Leave out totals_from=.")
        if len(totals) and guess is None and totals_from is None:
            raise ModelError(
                f"The model conserves {totals}, so its orbits depend on that. Pass a state that "
                "has the right total, as guess= or as totals_from=."
            )

    def _regular(self, shot: Shot, scaled: float) -> OrbitPoint:
        if np.abs(shot.multipliers - 1).min(initial=1) > _NEUTRAL:
            with contextlib.suppress(Failed):
                return regular_start(shot, self.parameter, scaled)
        return self._beside(shot.shooter, shot.nodes, scaled)

    def _beside(self, shooter: Shooter, nodes: Nodes, scaled: float) -> OrbitPoint:
        """Start next to an orbit that is a bifurcation, as it often is at a round number."""
        for moved in (scaled + _OFFSET, scaled - _OFFSET):
            with contextlib.suppress(Failed):
                if 0 <= moved <= 1:
                    there = shooter.with_params({self.parameter.name: self.parameter.value(moved)})
                    shot = search.polished(self.invariants, there, nodes, nodes.states[0])
                    if np.abs(shot.multipliers - 1).min(initial=1) > _NEUTRAL:
                        return regular_start(shot, self.parameter, moved)
        raise ModelError(
            f"The orbit at {self.parameter.name} = {self.parameter.value(scaled):g} has a "
            "multiplier of 1, and no single branch leads away from it. It may be one of a "
            "continuum, as in the Lotka-Volterra model. Start from another guess or value."
        )

    def _near(self, shooter: Shooter, state: Array, scaled: float) -> OrbitPoint:
        shot = orbit_near(self.invariants, shooter, state)
        warn_if_shorter(shooter, shot)
        return self._regular(shot, scaled)

    def from_state(self, guess: Initial, scaled: float) -> OrbitPoint:
        """At the orbit near a state."""
        shooter = self.shooter(self.parameter.value(scaled))
        state = np.array(initial_state(self.model, self.dynamics, guess, shooter.t0))
        return self._near(shooter, state, scaled)

    def from_attractor(self, initial: Initial | None, scaled: float) -> OrbitPoint:
        """At the orbit that a run settles on, by default from a state of ½."""
        shooter = self.shooter(self.parameter.value(scaled))
        initial = dict.fromkeys(self.model.variables, 0.5) if initial is None else initial
        state = np.array(initial_state(self.model, self.dynamics, initial, shooter.t0))
        with contextlib.suppress(Failed):
            if shooter.kind == "cycle":
                state = cycle_guess(shooter, state, _TRANSIENT).states[0]
            else:
                state = shooter.settle(state, math.ceil(_TRANSIENT / self.pulses))
        return self._near(shooter, state, scaled)

    def from_simpler(self, kind: str, nodes: Nodes, scaled: float) -> OrbitPoint:
        """Beside the orbit of half the period, or with fewer species, in which a branch ended."""
        shooter = self.shooter(self.parameter.value(scaled))
        if kind == "doubling":
            shooter = shooter.times(0.5)
            nodes = nodes.part(0.5)
        return self._beside(shooter, nodes, scaled)

    def from_nodes(self, nodes: Nodes, scaled: float) -> OrbitPoint:
        """At an orbit that is known already."""
        shooter = self.shooter(self.parameter.value(scaled))
        return self._regular(search.found_from(self.invariants, shooter, nodes), scaled)
