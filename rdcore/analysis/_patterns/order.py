"""Whether a field has the order of a pattern, or is irregular, like chaos and filtered noise.

A pattern selects a wavelength, so its spectrum has a ring with little inside it. It also selects an
amplitude, so its peaks or its troughs are alike. Filtered noise has at most the first, and waves
that have broken up have at most the second. Scattered spots need no wavelength.
"""

from __future__ import annotations

import numpy as np

from rdcore.analysis._patterns import patches
from rdcore.analysis._patterns.field import Field
from rdcore.analysis._patterns.spectrum import Spectrum

# A band with this fraction of the variance is a wavelength, if the longer waves have this little.
_NEARLY_ALL = 0.8
_HARDLY_ANY = 0.02
# The modes of a ring have this many times the power of those inside it. If few are inside, they
# can be weak by chance, and the factor is multiplied by a root of the last number.
_RING = 4
_RING_ON_A_LINE = 15  # where the ring itself has few modes
_CHANCE = 400
# A typical peak, as a fraction of the highest near it. In Gaussian noise it is about 0.7.
_ALIKE = 0.78
_NEAR = 3  # the width of that neighbourhood, in wavelengths
_EQUAL = 0.12  # the spread of equal peaks, as a fraction of the field's range

# For scattered spots, as fractions of the highest: how far a typical cell lies from the background,
# how deep the rim of a spot may be, where a spot begins, and what nearly all of them reach.
_LEVEL = 0.2
_RIM = 0.5
_FOOT = 0.25
_TALL = 0.6
# Any wide patch at a boundary looks round, so it may cover only this fraction of the habitat.
_SMALL = 0.15


def has_wavelength(spectrum: Spectrum, k: float, ndim: int) -> bool:
    """Whether the band about `k` stands out from the longer waves."""
    ring, inside = spectrum.ring_and_inside(k)
    fraction = spectrum.band_fraction(k)
    if fraction < _HARDLY_ANY:
        return False
    if fraction >= _NEARLY_ALL and inside.sum() < _HARDLY_ANY:
        return True
    factor = _RING if ndim > 1 else _RING_ON_A_LINE
    return bool(len(inside) and ring > factor * _CHANCE ** (1 / len(inside)) * np.median(inside))


def has_amplitude(field: Field, wavelength: float) -> bool:
    """Whether a typical peak is nearly as high as its highest neighbour, or a trough as deep.

    Heights count from the local mean, so that a trend does not enter.
    """
    from scipy import ndimage

    def window(wavelengths: float) -> list[int]:
        return [2 * n + 1 for n in patches.cells_in(wavelengths * wavelength / 2, field)]

    sums, weights = (
        ndimage.uniform_filter(each, window(2), mode=field.modes)
        for each in (field.values, field.habitat.astype(float))
    )
    departures = np.where(field.habitat, field.values - sums / np.maximum(weights, 1e-9), 0)
    for heights in (departures, -departures):
        is_peak = heights == ndimage.maximum_filter(heights, window(0.5), mode=field.modes)
        is_peak &= heights > 0.2 * heights.max()
        if is_peak.any():
            highest = ndimage.maximum_filter(heights, window(_NEAR), mode=field.modes)
            if np.median(heights[is_peak] / highest[is_peak]) >= _ALIKE:
                return True
    return False


def has_equal_peaks(field: Field) -> bool:
    """Whether a line has several peaks, or troughs, of nearly one height, at any spacing."""
    if field.values.ndim > 1:
        return False
    inside = field.values[field.habitat]
    span = np.ptp(inside)
    for values in (inside, -inside):
        is_peak = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
        heights = values[1:-1][is_peak]
        heights = heights[heights > values.min() + 0.2 * span]
        if len(heights) >= 4 and np.ptp(heights) < _EQUAL * span:
            return True
    return False


def is_scattered(field: Field, wavelength: float) -> bool:
    """Whether the field is round peaks of like height, or such troughs, on a level background."""
    inside = field.values[field.habitat]
    level = np.median(inside)
    heights = (field.values - level) * field.habitat
    heights /= heights.flat[np.argmax(np.abs(heights))] or 1
    if heights.min() < -_RIM or np.median(np.abs(heights[field.habitat])) > _LEVEL:
        return False
    labels, _ = patches.label(heights > _FOOT, field.periodic)
    is_tall = np.isin(labels, labels[heights > _TALL])
    if np.count_nonzero(is_tall) < 0.8 * np.count_nonzero(labels):
        return False
    tall = patches.measure(is_tall, field, wavelength)
    sides = [axis for axis, is_periodic in enumerate(field.periodic) if not is_periodic]
    is_cut = any(is_tall.take([0, -1], axis).any() for axis in sides)
    return bool(tall.round_fraction >= 2 / 3 and not (is_cut and tall.areas.max() > _SMALL))
