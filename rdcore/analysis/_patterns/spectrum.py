"""The power spectrum of a field: how its variance is divided among wavenumbers."""

from __future__ import annotations

import numpy as np

from rdcore._base.checks import Array
from rdcore.analysis._patterns.field import Field

# The band about a peak, as a fraction of its k. A hexagonal lattice's next ring is at 1.73 k.
_BAND = 0.25
# Narrow spikes have harmonics as strong as the fundamental, so the first peak that reaches this
# fraction of the highest is chosen.
_FIRST_PEAK = 0.7


def _wavenumbers(cells: int, spacing: float, is_periodic: bool) -> Array:
    """The wavenumbers of the Fourier or cosine modes along one axis."""
    from scipy import fft

    if is_periodic:
        return np.asarray(2 * np.pi * fft.fftfreq(cells, spacing))
    return np.asarray(np.pi * np.arange(cells) / (cells * spacing), dtype=np.float64)


class Spectrum:
    """The variance in each of the grid's own modes: Fourier if an axis is periodic, else cosine.

    Along a bounded axis, a Fourier transform would see a discontinuity between the two ends.
    """

    def __init__(self, field: Field) -> None:
        from scipy import fft

        bounded_axes = [axis for axis, is_periodic in enumerate(field.periodic) if not is_periodic]
        periodic_axes = [axis for axis, is_periodic in enumerate(field.periodic) if is_periodic]
        amplitudes = field.values
        if bounded_axes:
            amplitudes = fft.dctn(amplitudes, axes=bounded_axes, norm="ortho")
        if periodic_axes:
            amplitudes = fft.fftn(amplitudes, axes=periodic_axes, norm="ortho")
        along = map(_wavenumbers, field.values.shape, field.spacing, field.periodic)
        k = np.sqrt(sum(each**2 for each in np.meshgrid(*along, indexing="ij", sparse=True)))
        # The first mode is the uniform one, which is left out.
        self._k: Array = k.ravel()[1:]
        self._power: Array = np.abs(amplitudes.ravel()[1:]) ** 2 / field.habitat.sum()
        self._lowest = 2 * np.pi / max(field.size)
        width = self._k.min(initial=self._lowest)
        # Cells of wildly unequal sides would otherwise need billions of rings.
        self._ring = np.rint(np.minimum(self._k / width, 100 * max(k.shape))).astype(np.intp)

    def radial(self) -> tuple[Array, Array]:
        """The mean k and the mean variance of the modes in each ring that has any."""
        modes = np.bincount(self._ring)
        k, power = (np.bincount(self._ring, each)[modes > 0] for each in (self._k, self._power))
        return k / modes[modes > 0], power / modes[modes > 0]

    def band_fraction(self, k: float) -> float:
        """The fraction of the variance in the band about `k`."""
        return float(self._power[np.abs(self._k - k) <= _BAND * k].sum() / self._power.sum())

    def ring_and_inside(self, k: float) -> tuple[float, Array]:
        """The mean share of the variance in a mode near `k`, and that in each up to about k/2."""
        shares = self._power / self._power.sum()
        band = shares[np.abs(self._k - k) <= _BAND * k]
        return float(band.sum() / max(len(band), 1)), shares[self._k < 0.55 * k]

    def peak(self) -> float:
        """The wavenumber with the most variance, among waves that fit in the domain."""
        from scipy import ndimage

        # White noise, summed over rings, peaks at the grid's scale. Of a mode's power under noise
        # the median is at least 0.45 of the mean.
        finest = self._power[self._k >= 0.7 * self._k.max()]
        floor = min(finest.mean(), np.median(self._power) / 0.45)
        excess = np.where(self._k >= 0.99 * self._lowest, self._power - floor, 0)
        if not np.any(excess > 0):
            return float(self._k[np.argmax(self._power)])
        rings = np.bincount(self._ring, excess)
        rings = ndimage.gaussian_filter1d(np.maximum(rings, 0), 1, mode="constant")
        is_peak = rings == ndimage.maximum_filter1d(rings, 3)
        ring = np.argmax(is_peak & (rings >= _FIRST_PEAK * rings.max()))
        near = np.abs(self._ring - ring) <= 1
        k = float(self._k[near][np.argmax(excess[near])])
        for _ in range(3):  # the centre of the band is finer than the rings, and steadier
            weights = np.where(np.abs(self._k - k) <= _BAND * k, np.maximum(excess, 0), 0)
            k = float(np.average(self._k, weights=weights)) if weights.any() else k
        return k
