"""Spirals and targets: crests that wind round a centre.

With the gradient written as a complex number g, and φ the direction from a centre, the mean of
g² exp(-2iφ) over a disc, divided by that of |g|², is exp(2iα) if the crests cross every circle at
the angle α. So it is 1 for a target, turned a little for a spiral, and near 0 for straight stripes.
One convolution gives it for every centre.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rdcore.analysis._patterns import patches
from rdcore.analysis._patterns.field import Field

# Radii, in wavelengths. A labyrinth has small targets here and there, but no wide or perfect ones.
_CORE = 1.5
_WIDE = 2.5
# The real part of the mean, and the size of its imaginary part. An Archimedean spiral has 0.91 and
# 0.34 in its core.
_CURVED = 0.65
_ROUND = 0.9
_PERFECT = 0.96
_TURNED = 0.22
_COVERED = 0.08  # the fraction of the habitat that cores must cover, if no centre rules widely


def _winding(field: Field, radius: float) -> tuple[NDArray[np.complex128], float]:
    """That mean about each centre at which it is largest, and the fraction that one disc covers."""
    from scipy import fft, ndimage

    inner = ndimage.binary_erosion(field.habitat, border_value=1)
    along_x, along_y = np.gradient(field.values, *field.spacing)
    squares = (along_x + 1j * along_y) ** 2 * inner
    if not squares.any():
        return np.empty(0, np.complex128), 0
    reach = patches.cells_in(radius, field)
    x, y = (np.arange(-n, n + 1) * h for n, h in zip(reach, field.spacing, strict=True))
    offsets = x[:, None] + 1j * y
    disc = (np.abs(offsets) <= radius) & (offsets != 0)
    axes = list(zip(field.values.shape, reach, field.periodic, strict=True))
    shape = [fft.next_fast_len(n + 2 * m) for n, m, _ in axes]
    margins = [(m, m) if is_periodic else (0, 0) for _, m, is_periodic in axes]
    middle = tuple(slice(m * (1 + wraps), m * (1 + wraps) + n) for n, m, wraps in axes)

    def summed(values: NDArray[np.generic], kernel: NDArray[np.generic]) -> NDArray[np.complex128]:
        product = fft.fft2(np.pad(values, margins, mode="wrap"), shape) * fft.fft2(kernel, shape)
        return np.asarray(fft.ifft2(product)[middle])

    sizes = np.maximum(summed(np.abs(squares), disc).real, 1e-9 * np.abs(squares).sum())
    means = summed(squares, disc * np.exp(-2j * np.angle(offsets))) / sizes
    # Stripes often curve round a corner, so a centre must have habitat on most sides.
    means[summed(inner, disc).real < 0.6 * min(disc.sum(), inner.sum())] = 0
    is_best = means.real == ndimage.maximum_filter(means.real, reach, mode=field.modes)
    return means[is_best & (means.real > _CURVED / 2)], disc.sum() / inner.sum()


def about_centres(field: Field, wavelength: float) -> Literal["spirals", "rings"] | None:
    """The kind of a plane field whose crests wind round centres, or None."""
    if field.values.ndim != 2 or min(field.values.shape) < 8 or min(field.size) < wavelength:
        return None
    cores, fraction = _winding(field, _CORE * wavelength)
    spirals = np.count_nonzero((cores.real > _CURVED) & (np.abs(cores.imag) > _TURNED))
    if spirals * fraction >= _COVERED:
        return "spirals"
    if np.count_nonzero(cores.real > _PERFECT) * fraction >= _COVERED:
        return "rings"
    if not len(cores):
        return None
    wide, _ = _winding(field, max(_WIDE * wavelength, min(field.size) / 4))
    wide = wide[wide.real > _ROUND]
    if not len(wide):
        return None
    return "spirals" if spirals or np.abs(wide.imag).max() > _TURNED / 2 else "rings"
