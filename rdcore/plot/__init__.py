"""Figures. Matplotlib is imported only when one is drawn, and none needs a screen."""

from rdcore._base import public as _public
from rdcore.plot._atlas import atlas
from rdcore.plot._branches import bifurcation_diagram, time_map
from rdcore.plot._curves import bifurcation_curves
from rdcore.plot._ensembles import basins, ensemble, orbit_diagram
from rdcore.plot._fit import fit
from rdcore.plot._linear import dispersion, stability_map
from rdcore.plot._movie import movie
from rdcore.plot._phase import phase_portrait
from rdcore.plot._series import mean_and_range, time_series
from rdcore.plot._snapshots import slices, snapshots
from rdcore.plot._spectrum import power_spectrum
from rdcore.plot._surfaces import space_time, surface

__all__ = [
    "atlas",
    "basins",
    "bifurcation_curves",
    "bifurcation_diagram",
    "dispersion",
    "ensemble",
    "fit",
    "mean_and_range",
    "movie",
    "orbit_diagram",
    "phase_portrait",
    "power_spectrum",
    "slices",
    "snapshots",
    "space_time",
    "stability_map",
    "surface",
    "time_map",
    "time_series",
]
_public.publish(globals())
