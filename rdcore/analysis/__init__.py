"""The mathematics of a model, worked out from the same text that is simulated."""

from rdcore.analysis._basins import Attractor, Basins, basins
from rdcore.analysis._equilibria import Equilibrium, coexistence
from rdcore.analysis._lyapunov import lyapunov
from rdcore.analysis._orbit_diagram import OrbitDiagram, orbit_diagram
from rdcore.analysis._periodic import PeriodicOrbit, periodic_orbit
from rdcore.analysis._threshold import threshold

__all__ = [
    "Attractor",
    "Basins",
    "Equilibrium",
    "OrbitDiagram",
    "PeriodicOrbit",
    "basins",
    "coexistence",
    "lyapunov",
    "orbit_diagram",
    "periodic_orbit",
    "threshold",
]
