"""The mathematics of a model, worked out from the same text that is simulated."""

from rdcore.analysis._amplitude import AmplitudeEquations, amplitude_equations
from rdcore.analysis._basins import Attractor, Basins, basins
from rdcore.analysis._dispersion import Dispersion, dispersion
from rdcore.analysis._equilibria import Equilibrium, coexistence, equilibria
from rdcore.analysis._lyapunov import lyapunov
from rdcore.analysis._modes import Mode, Modes
from rdcore.analysis._orbit_diagram import OrbitDiagram, orbit_diagram
from rdcore.analysis._periodic import PeriodicOrbit, periodic_orbit
from rdcore.analysis._stability_map import StabilityMap, stability_map
from rdcore.analysis._threshold import Threshold, threshold

__all__ = [
    "AmplitudeEquations",
    "Attractor",
    "Basins",
    "Dispersion",
    "Equilibrium",
    "Mode",
    "Modes",
    "OrbitDiagram",
    "PeriodicOrbit",
    "StabilityMap",
    "Threshold",
    "amplitude_equations",
    "basins",
    "coexistence",
    "dispersion",
    "equilibria",
    "lyapunov",
    "orbit_diagram",
    "periodic_orbit",
    "stability_map",
    "threshold",
]
