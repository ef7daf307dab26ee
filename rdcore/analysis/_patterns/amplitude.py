"""Pattern selection near Turing onset, from the amplitude equations on a hexagonal lattice.

    dA₁/dt = σ A₁ + a Ā₂ Ā₃ - (g |A₁|² + h (|A₂|² + |A₃|²)) A₁, and cyclically.

For the equations and the stability of their stripes and hexagons, see Cross and Hohenberg 1993,
Rev. Mod. Phys. 65, 851-1112, and Hoyle 2006, Pattern Formation: An Introduction to Methods.

Two of the modes force a wave with the wave vector of the third. Its part along the critical
eigenvector gives a, and the rest adds to h. The usual derivation leaves that rest out. Where a is
not small, both are truncations, and either may be the nearer to the full equations.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language import features
from rdcore.analysis._arclength.parameter import ContinuationParameter
from rdcore.analysis._patterns.stripes import stripes_are_stable
from rdcore.analysis._uniform.dispersion import require_isotropic
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.analysis._uniform.linear_modes import LinearModes
from rdcore.analysis._uniform.normal_form import Expansion, Wave
from rdcore.analysis._uniform.threshold import Threshold, uniform_threshold
from rdcore.analysis._uniform.tracking import ReferenceEquilibrium
from rdcore.errors import ModelError
from rdcore.initial import Initial
from rdcore.model import Model, features_of
from rdcore.solution import variable_index

_PATTERNS = ("spots", "stripes", "holes")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AmplitudeEquations:
    """The amplitude equations at a Turing onset, and the patterns that they select.

    Three Fourier modes of the critical wavenumber, at 120° to one another, obey

        dA₁/dt = σ A₁ + a Ā₂ Ā₃ - (g |A₁|² + h (|A₂|² + |A₃|²)) A₁

    and cyclically, with σ = slope × (parameter - onset). The state is the equilibrium plus
    ``mode`` × Σ (Aⱼ exp(i kⱼ·x) + its conjugate).

    Attributes
    ----------
    onset : Threshold
        The parameter's value at onset, with the `wavenumber` and the `equilibrium` there.
    variable : str
        The variable whose pattern is named. Its entry in `mode` is 1.
    mode : dict
        The critical eigenvector. A variable with a negative entry has holes where `variable` has
        spots.
    slope : float
        The derivative of the growth rate σ with respect to the parameter.
    a, g, h : float
        The quadratic, self-coupling and cross-coupling coefficients. This h is that of the normal
        form, with every resonant term, and is exact as a tends to zero.
    h_textbook : float or None
        The h of most textbooks and papers, which leave out the second-order wave that two modes
        force at the wave vector of the third. None in a result from release 0.1.0.
    uses_textbook : bool
        Whether `ranges` and `amplitude` use `h_textbook`. They do if it puts the onset of stable
        stripes nearer to that of the full equations.
    """

    onset: Threshold
    variable: str
    mode: dict[str, float]
    slope: float
    a: float
    g: float
    h: float
    h_textbook: float | None = None
    uses_textbook: bool = False

    @property
    def _h_used(self) -> float:
        return self.h_textbook if self.uses_textbook and self.h_textbook is not None else self.h

    @property
    def ranges(self) -> dict[str, tuple[float, float] | None]:
        """The parameter's values at which "spots", "stripes" and "holes" are stable in 2D.

        A range is None if the pattern is never stable, or if cubic terms do not halt its growth.
        The ranges hold only near onset.
        """
        ranges: dict[str, tuple[float, float] | None] = dict.fromkeys(_PATTERNS)
        for pattern, rates in self._stable_growth_rates().items():
            values = [float(self.onset) + rate / self.slope for rate in rates]
            ranges[pattern] = min(values), max(values)
        return ranges

    def _stable_growth_rates(self) -> dict[str, tuple[float, float]]:
        """The interval of σ in which each pattern is stable, for those that ever are."""
        a = self.a
        g = self.g
        h = self._h_used
        rates = {}
        if 0 < g < h:
            rates["stripes"] = a * a * g / (h - g) ** 2, math.inf
        if g + 2 * h > 0 and (a or h < g):
            saddle_node = -a * a / (4 * (g + 2 * h))
            highest = a * a * (2 * g + h) / (h - g) ** 2 if h > g else math.inf
            if a >= 0:
                rates["spots"] = saddle_node, highest
            if a <= 0:
                rates["holes"] = saddle_node, highest
        return rates

    def amplitude(self, pattern: str, value: float) -> float:
        """The amplitude |A| of a steady pattern, whether or not it is stable.

        From trough to peak, `variable` spans 4|A| in stripes and 9|A| in the others.

        Parameters
        ----------
        pattern : {"stripes", "spots", "holes"}
            The pattern of `variable`.
        value : float
            The parameter's value, near onset.

        Returns
        -------
        float
            The amplitude; the larger one if there are two.

        Examples
        --------
        >>> model = rd.Model(
        ...     "u' = laplace(u) + a - (b + 1)*u + u^2*v; v' = 8*laplace(v) + b*u - u^2*v",
        ...     dict(a=2, b=3),
        ... )
        >>> equations = rd.analysis.amplitude_equations(model, "b", (2, 4))
        >>> print(f"{equations.amplitude('stripes', 3):.3f}")
        0.263
        """
        if pattern not in _PATTERNS:
            raise ModelError(
                f"There is no pattern {pattern!r}. {checks.choices(pattern, _PATTERNS)}"
            )
        rate = self.slope * (checks.number(value, "value") - self.onset)
        # A steady amplitude solves cubic·A² - quadratic·A - σ = 0.
        quadratic = {"stripes": 0, "spots": self.a, "holes": -self.a}[pattern]
        cubic = self.g if pattern == "stripes" else self.g + 2 * self._h_used
        roots = np.roots([cubic, -quadratic, -rate])
        sizes = [root.real for root in roots if root.real >= 0 and not root.imag]
        if not sizes:
            raise ModelError(
                f"The amplitude equations have no steady {pattern} at {self.onset.param} = "
                f"{value:g}. Onset is at {self.onset:.6g}, and .ranges has the stable intervals."
            )
        return float(max(sizes))

    def __repr__(self) -> str:
        stable = [
            f"{pattern} from {ends[0]:.6g} to {ends[1]:.6g}"
            for pattern, ends in self.ranges.items()
            if ends
        ]
        h = f"h = {self.h:.4g}"
        if self.h_textbook is not None and f"{self.h_textbook:.4g}" != f"{self.h:.4g}":
            used = "the textbooks'" if self.uses_textbook else "the first"
            h += f" ({self.h_textbook:.4g} in textbooks; the ranges use {used})"
        return (
            f"<AmplitudeEquations at {self.onset.param} = {self.onset:.6g}: a = {self.a:.4g}, "
            f"g = {self.g:.4g}, {h}; stable in {self.variable}: "
            f"{', '.join(stable) or 'no small pattern, since the onset is abrupt'}>"
        )


def _growth_derivative(model: Model, onset: Threshold, state: Array, span: float) -> float:
    """The derivative of the critical mode's growth rate with respect to the parameter."""
    increment = 1e-5 * min(max(abs(onset), 1e-3 * span), span)
    kinetics = Kinetics(model).over({onset.param: onset + np.array([-increment, increment])})
    states = ReferenceEquilibrium(state, state > 0).refine(kinetics, np.array([state, state]))
    if np.isnan(states).any():
        raise ModelError("The equilibrium ends at the onset. Change the other parameters.")
    linear = LinearModes(kinetics, states)
    below, above = linear.growth(linear.all_states, np.full(2, onset.wavenumber**2))
    return float((above - below) / (2 * increment))


def _with_nearer_h(model: Model, equations: AmplitudeEquations) -> AmplitudeEquations:
    """Use the h whose limit of stable stripes is nearer to the true one, or else the normal form's.

    One test decides that: whether stripes are stable half way between the two limits.
    """

    def limit(each: AmplitudeEquations) -> float:
        return each._stable_growth_rates().get("stripes", [math.inf])[0]

    textbook = replace(equations, uses_textbook=True)
    early, late = sorted([equations, textbook], key=limit)
    if math.isclose(limit(early), limit(late), rel_tol=1e-3, abs_tol=1e-14 * abs(equations.slope)):
        return equations
    rate = (limit(early) + limit(late)) / 2 if limit(late) < math.inf else 2 * limit(early)
    onset = equations.onset
    assert onset.equilibrium is not None
    size = math.copysign(2 * math.sqrt(rate / equations.g), equations.a)
    amplitude = {name: size * entry for name, entry in equations.mode.items()}
    beyond = model.with_params({onset.param: onset + rate / equations.slope})
    is_stable = stripes_are_stable(beyond, onset.wavenumber, onset.equilibrium, amplitude)
    return equations if is_stable is None else early if is_stable else late


def amplitude_equations(
    model: Model,
    param: str,
    bracket: Sequence[float],
    guess: Initial | None = None,
    *,
    variable: str | None = None,
) -> AmplitudeEquations:
    """Derive the weakly nonlinear equations at Turing onset, and the patterns that they select.

    Parameters
    ----------
    model : Model
        A model whose spatial terms are the same in all directions.
    param : str
        The parameter that is varied.
    bracket : pair of float
        Values of the parameter on either side of the onset.
    guess : mapping, optional
        A state near the equilibrium to follow. By default that is the positive equilibrium that is
        not a saddle.
    variable : str, optional
        The variable whose pattern is named; by default the first.

    Returns
    -------
    AmplitudeEquations
        The coefficients, and the ranges in which spots, stripes and holes are stable.

    Examples
    --------
    >>> model = rd.Model(
    ...     "u' = laplace(u) + a - (b + 1)*u + u^2*v; v' = 8*laplace(v) + b*u - u^2*v",
    ...     dict(a=2, b=3),
    ... )
    >>> equations = rd.analysis.amplitude_equations(model, "b", (2, 4))
    >>> print(f"{equations.onset:.4f}", equations.ranges["holes"])
    2.9142 None
    """
    parameter = ContinuationParameter.checked(model, param, bracket)
    features.refuse(features.KERNELS, features_of(model))
    require_isotropic(model, needs_space=True)
    if features.X_DERIVATIVES in features_of(model):
        raise ModelError(
            "Hexagons need all directions alike. Write dx terms with div and grad, and drift only "
            "as drift(u, c*grad(w))."
        )
    index = 0 if variable is None else variable_index(model.variables, variable)
    onset = uniform_threshold(model, parameter, "turing", guess)
    assert onset.equilibrium is not None
    if not onset.equilibrium.stable:
        raise ModelError(
            f"At the onset, {param} = {onset:.6g}, the uniform state is a {onset.equilibrium.kind} "
            "already, so these equations do not apply. Use stability_map to find a stable part."
        )
    state = onset.equilibrium._state
    k = onset.wavenumber
    kinetics = Kinetics(model.with_params({param: onset}))
    expansion = Expansion(kinetics, state, k, 0)
    vector = expansion.wave.vector
    unit = vector[index]
    if abs(unit) < 1e-12 * kinetics.sizes_around(np.abs(vector))[index]:
        raise ModelError(f"{model.variables[index]} has no part in the pattern. Pass variable=.")
    mode = vector / unit
    angles = (2 * math.pi * j / 3 for j in range(3))
    one, two, three = (Wave(mode, k * np.array([np.cos(t), np.sin(t), 0])) for t in angles)
    h = float(-(unit * expansion.cubic(one, two, two.conjugate())).real)
    resonant = expansion.quadratic(two.conjugate(), expansion.driven(one, two))
    equations = AmplitudeEquations(
        onset=onset,
        variable=model.variables[index],
        mode=dict(zip(model.variables, mode.real.tolist(), strict=True)),
        slope=_growth_derivative(model, onset, state, abs(parameter.last - parameter.first)),
        a=float((unit * expansion.quadratic(two.conjugate(), three.conjugate())).real),
        g=float(-(unit * expansion.cubic(one, one, one.conjugate())).real / 2),
        h=h,
        h_textbook=h + float((unit * resonant).real),
    )
    return _with_nearer_h(model, equations)
