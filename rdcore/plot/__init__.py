"""Figures. Matplotlib is imported only when one is drawn, and none needs a screen."""

from rdcore.plot._ensembles import basins, orbit_diagram
from rdcore.plot._linear import dispersion, stability_map
from rdcore.plot._phase import phase_portrait
from rdcore.plot._series import time_series
from rdcore.plot._snapshots import snapshots

__all__ = [
    "basins",
    "dispersion",
    "orbit_diagram",
    "phase_portrait",
    "snapshots",
    "stability_map",
    "time_series",
]
