"""The mathematics of a model, worked out from the same text that is simulated."""

from rdcore._base import public as _public
from rdcore.analysis._convergence import Convergence, convergence
from rdcore.analysis._curves.diagram import bifurcation_curves
from rdcore.analysis._curves.results import BifurcationCurve, BifurcationCurves, BifurcationPoint
from rdcore.analysis._cycles.cycles import cycles
from rdcore.analysis._cycles.result import CycleBifurcation, Cycles
from rdcore.analysis._fitting.fit import fit
from rdcore.analysis._fitting.result import Fit
from rdcore.analysis._invasion.invasion import Invasion, invasion
from rdcore.analysis._orbits.basins import Attractor, Basins, basins
from rdcore.analysis._orbits.lyapunov import lyapunov
from rdcore.analysis._orbits.orbit_diagram import OrbitDiagram, orbit_diagram
from rdcore.analysis._orbits.periodic import PeriodicOrbit, periodic_orbit
from rdcore.analysis._patterns.amplitude import AmplitudeEquations, amplitude_equations
from rdcore.analysis._patterns.classify import Pattern, classify
from rdcore.analysis._statistics.ensemble import Ensemble, ensemble
from rdcore.analysis._steady.branch import Bifurcation, Branch
from rdcore.analysis._steady.continuation import continuation
from rdcore.analysis._steady.steady_state import SteadyState, steady_state
from rdcore.analysis._steady.time_map import TimeMap, time_map
from rdcore.analysis._uniform.dispersion import Dispersion, dispersion
from rdcore.analysis._uniform.equilibria import Equilibrium, coexistence, equilibria
from rdcore.analysis._uniform.grid_modes import Mode, Modes
from rdcore.analysis._uniform.stability_map import StabilityMap, stability_map
from rdcore.analysis._uniform.threshold import Threshold, threshold

__all__ = [
    "AmplitudeEquations",
    "Attractor",
    "Basins",
    "Bifurcation",
    "BifurcationCurve",
    "BifurcationCurves",
    "BifurcationPoint",
    "Branch",
    "Convergence",
    "CycleBifurcation",
    "Cycles",
    "Dispersion",
    "Ensemble",
    "Equilibrium",
    "Fit",
    "Invasion",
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
    "bifurcation_curves",
    "classify",
    "coexistence",
    "continuation",
    "convergence",
    "cycles",
    "dispersion",
    "ensemble",
    "equilibria",
    "fit",
    "invasion",
    "lyapunov",
    "orbit_diagram",
    "periodic_orbit",
    "stability_map",
    "steady_state",
    "threshold",
    "time_map",
]
_public.publish(globals())
