"""What kind of pattern a field is."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rdcore._base import checks
from rdcore.analysis._patterns import order, patches
from rdcore.analysis._patterns.centres import about_centres
from rdcore.analysis._patterns.field import Cells, Field, read_field
from rdcore.analysis._patterns.patches import Patches
from rdcore.analysis._patterns.spectrum import Spectrum
from rdcore.errors import ModelError
from rdcore.grid import Grid

Kind = Literal["uniform", "spots", "stripes", "holes", "mixed", "spirals", "rings", "irregular"]

# Fractions of the high, or the low, area that lie in round patches.
_MOSTLY_ROUND = 2 / 3
_HARDLY_ROUND = 1 / 8
# A lone round patch is a spot if it is under this fraction of the habitat, and otherwise a dome.
_LONE_SPOT = 0.25
# A side with this many times the area of the other is its background.
_BACKGROUND = 1.5
# Across a dome the field rises and falls by twice its range. This allows a little more.
_DOME = 2.5


@dataclass(frozen=True, repr=False, kw_only=True)
class Pattern:
    """The kind of a pattern, and the measures that decided it.

    Attributes
    ----------
    kind : {"uniform", "spots", "stripes", "holes", "mixed", "spirals", "rings", "irregular"}
        "uniform" means no pattern: a level field, noise, or a mere gradient. "irregular" means
        structure without order, as in spatiotemporal chaos or smoothed noise.
    reason : str
        The measure that decided, in words.
    wavelength : float or None
        2π/k at the peak of the spectrum, in the grid's units; None if `kind` is "uniform".
    spots, holes : int
        The numbers of round high and round low patches; in 1D, of peaks and troughs. One that a
        boundary cuts counts as one.
    spot_share, hole_share : float
        The fraction of the high area that is in spots, and of the low area that is in holes.
    contrast : float
        The range of the field over its largest magnitude.
    """

    kind: Kind
    reason: str
    contrast: float
    wavelength: float | None = None
    spots: int = 0
    holes: int = 0
    spot_share: float = 0.0
    hole_share: float = 0.0

    def __repr__(self) -> str:
        if self.wavelength is None:
            return f"<Pattern: {self.kind}; {self.reason}>"
        counts = {"spot": self.spots, "hole": self.holes}
        listed = ""
        for name, count in counts.items():
            if count:
                plural = "s" if count > 1 else ""
                listed += f", {count:,} {name}{plural}"
        return f"<Pattern: {self.kind}, wavelength {self.wavelength:.3g}{listed}; {self.reason}>"


def classify(field: ArrayLike, grid: Grid, *, rtol: float = 0.01, atol: float = 1e-8) -> Pattern:
    """Name the pattern of a field: spots, stripes, holes, mixed, spirals, rings, or none.

    The field is cut at the middle of its local range. It is spots if the high patches are mostly
    round, holes if the low ones are, stripes if hardly any are, and otherwise mixed. In 1D every
    pattern is stripes. In 3D balls are spots or holes, and tubes and sheets are stripes. Crests
    that wind round centres are spirals or rings. A field that has no wavelength, or whose peaks
    have all heights, is irregular. One frame cannot show motion, so a plane wave is stripes.

    Parameters
    ----------
    field : array_like
        One variable at one time, such as ``sol.final["u"]``. Cells outside a mask are ignored.
    grid : Grid
        The grid on which the field lies.
    rtol, atol : float, default 0.01 and 1e-8
        The field is uniform if its range is at most `atol` plus `rtol` times its largest magnitude.
        Lower `rtol` to see a faint pattern, and `atol` if the densities are tiny in your units.

    Returns
    -------
    Pattern
        The kind of pattern, its wavelength, and the numbers of spots and holes.

    Examples
    --------
    >>> grid = rd.Grid((40, 40), 80)
    >>> x, y = grid.coords
    >>> pattern = rd.analysis.classify(2 + np.cos(np.pi * x / 4), grid)
    >>> pattern.kind, round(pattern.wavelength, 6)
    ('stripes', 8.0)
    """
    given = read_field(field, grid)
    rtol = _tolerance(rtol, "rtol")
    atol = _tolerance(atol, "atol")
    contrast = float(np.ptp(given.values[given.habitat]))
    uniform = Pattern(kind="uniform", reason="", contrast=contrast)
    if contrast <= max(rtol, 1e-14) + atol / given.scale:
        return replace(uniform, reason=f"the range is only {contrast * given.scale:.2g}")
    if _is_noise(given):
        return replace(uniform, reason="neighbouring cells are unrelated, as in noise")

    spectrum = Spectrum(given)
    k = spectrum.peak()
    wavelength = 2 * math.pi / k
    smooth = patches.smoothed(given, wavelength)
    has_peak = spectrum.band_fraction(k) > max(0.01, 3 * spectrum.band_fraction(k / 2))
    clearly_repeats = has_peak and 3 * wavelength < max(given.size)
    if not clearly_repeats and _is_gradient(smooth, wavelength) and not _undulates(given):
        return replace(uniform, reason="a gradient, in which nothing repeats")

    return _named(given, smooth, spectrum, k, contrast)


def _named(given: Field, smooth: Field, spectrum: Spectrum, k: float, contrast: float) -> Pattern:
    """The pattern of a field that has some structure."""
    wavelength = 2 * math.pi / k
    high, low = _shapes(smooth, wavelength)
    kind, reason = (
        _kind_and_reason(high, low) if given.values.ndim > 1 else ("stripes", "on a line")
    )
    coarse = patches.thinned(smooth, wavelength)
    if kind in ("stripes", "mixed") and (wound := about_centres(coarse, wavelength)):
        reason = "the crests wind round a centre, as those of waves do"
        return Pattern(kind=wound, reason=reason, contrast=contrast, wavelength=wavelength)
    has_wavelength = order.has_wavelength(spectrum, k, given.values.ndim)
    is_ordered = has_wavelength and order.has_amplitude(coarse, wavelength)
    if not (is_ordered or order.is_scattered(given, wavelength) or order.has_equal_peaks(given)):
        reason = "the peaks have all heights" if has_wavelength else "no wavelength stands out"
        return Pattern(kind="irregular", reason=reason, contrast=contrast, wavelength=wavelength)
    return Pattern(
        kind=kind,
        reason=reason,
        contrast=contrast,
        wavelength=wavelength,
        spots=high.count,
        holes=low.count,
        spot_share=high.round_fraction,
        hole_share=low.round_fraction,
    )


def _tolerance(value: float, name: str) -> float:
    result = checks.number(value, name)
    if result < 0:
        raise ModelError(f"{name} must not be negative, but is {result:g}.")
    return result


def _is_noise(field: Field) -> bool:
    """Whether cells one and two apart are uncorrelated. No wave is so at both distances."""
    inside = field.values[field.habitat]
    variance = np.mean(inside**2)
    # Spikes one cell wide are uncorrelated too, but their kurtosis is far higher than noise's.
    if np.mean(inside**4) > 10 * variance**2:
        return False
    for axis in range(field.values.ndim):
        values = np.moveaxis(field.values, axis, 0)
        habitat = np.moveaxis(field.habitat, axis, 0)
        for lag in (1, 2):
            pairs = np.count_nonzero(habitat[lag:] & habitat[:-lag])
            # Four standard deviations of the sum under noise, but less on a tiny grid.
            by_chance = min(4 * math.sqrt(pairs), 0.6 * pairs)
            if abs(np.sum(values[lag:] * values[:-lag])) > variance * max(0.2 * pairs, by_chance):
                return False
    return True


def _is_gradient(field: Field, wavelength: float) -> bool:
    """Whether each island of the habitat has one high side and one low side, and no more."""
    inside = field.values[field.habitat]
    above = field.values > (inside.min() + inside.max()) / 2
    # A periodic axis is laid out twice, so that a single wave along it is seen to repeat.
    repeats = [2 if is_periodic else 1 for is_periodic in field.periodic]

    def pieces(cells: Cells) -> int:
        return patches.label(np.tile(cells & field.habitat, repeats), field.periodic)[1]

    if max(pieces(above), pieces(~above)) > pieces(field.habitat):
        return False
    for cells in (above & field.habitat, ~above & field.habitat):
        # A small patch at a boundary is the end of a gradient on a line, but a spot on a plane.
        if cells.ndim > 1 and 0 < cells.sum() < _LONE_SPOT * len(inside):
            return patches.measure(cells, field, wavelength).round_fraction < _MOSTLY_ROUND
    return True


def _undulates(field: Field) -> bool:
    """Whether some row rises and falls more than a dome does, and not through noise."""
    span = np.ptp(field.values[field.habitat])
    for axis in range(field.values.ndim):
        values = np.moveaxis(field.values, axis, 0)
        habitat = np.moveaxis(field.habitat, axis, 0)
        steps = np.diff(values, axis=0) * (habitat[1:] & habitat[:-1])
        is_smooth = np.sum(steps[1:] * steps[:-1]) > 0  # in noise, a rise is followed by a fall
        stretches = habitat[0] + np.count_nonzero(habitat[1:] & ~habitat[:-1], axis=0)
        if is_smooth and np.any(np.abs(steps).sum(axis=0) > _DOME * span * stretches):
            return True
    return False


def _shapes(field: Field, wavelength: float) -> tuple[Patches, Patches]:
    """The high patches and the low patches of a smoothed field."""
    sides = patches.high_and_low(field, wavelength)
    high, low = (patches.measure(cells, field, wavelength) for cells in sides)
    # The background of a few spots can be as compact as a ball, but it is the larger part.
    if field.values.ndim > 1:
        high.is_round[:] &= high.areas.sum() < _BACKGROUND * low.areas.sum()
        low.is_round[:] &= low.areas.sum() < _BACKGROUND * high.areas.sum()
    return high, low


def _kind_and_reason(high: Patches, low: Patches) -> tuple[Kind, str]:
    spots = high.round_fraction
    holes = low.round_fraction
    reason = f"{spots:.0%} of the high area and {holes:.0%} of the low is round"
    if max(spots, holes) < _HARDLY_ROUND:
        return "stripes", reason
    if max(spots, holes) < _MOSTLY_ROUND or min(spots, holes) >= _MOSTLY_ROUND:
        return "mixed", reason
    if spots > holes:
        return "spots", reason
    return "holes", reason
