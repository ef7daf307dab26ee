"""The mathematics of a model, worked out from the same text that is simulated."""

from rdcore.analysis._amplitude import AmplitudeEquations, amplitude_equations
from rdcore.analysis._basins import Attractor, Basins, basins
from rdcore.analysis._classify import Pattern, classify
from rdcore.analysis._continuation import Bifurcation, Branch, continuation
from rdcore.analysis._dispersion import Dispersion, dispersion
from rdcore.analysis._ensemble import Ensemble, ensemble
from rdcore.analysis._equilibria import Equilibrium, coexistence, equilibria
from rdcore.analysis._fit import Fit, fit
from rdcore.analysis._lyapunov import lyapunov
from rdcore.analysis._modes import Mode, Modes
from rdcore.analysis._orbit_diagram import OrbitDiagram, orbit_diagram
from rdcore.analysis._periodic import PeriodicOrbit, periodic_orbit
from rdcore.analysis._stability_map import StabilityMap, stability_map
from rdcore.analysis._steady_state import SteadyState, steady_state
from rdcore.analysis._threshold import Threshold, threshold
from rdcore.analysis._time_map import TimeMap, time_map

__all__ = [
    "AmplitudeEquations",
    "Attractor",
    "Basins",
    "Bifurcation",
    "Branch",
    "Dispersion",
    "Ensemble",
    "Equilibrium",
    "Fit",
    "Mode",
    "Modes",
    "OrbitDiagram",
    "Pattern",
    "PeriodicOrbit",
    "StabilityMap",
    "SteadyState",
    "Threshold",
    "TimeMap",
    "amplitude_equations",
    "basins",
    "classify",
    "coexistence",
    "continuation",
    "dispersion",
    "ensemble",
    "equilibria",
    "fit",
    "lyapunov",
    "orbit_diagram",
    "periodic_orbit",
    "stability_map",
    "steady_state",
    "threshold",
    "time_map",
]
