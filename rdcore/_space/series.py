"""A field as a series of the modes that meet its boundary conditions, by NumPy's transforms.

Along each axis the field is reflected at its ends until it is periodic: evenly at a side with zero
flux, and oddly about the value at a Dirichlet side.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._language.expr import leaf
from rdcore._space.model_on_grid import ModelOnGrid

Ends = tuple[str, str]  # the kinds of condition at the two ends of an axis

PERIODIC = ("periodic", "periodic")
COSINES = ("zero flux", "zero flux")
SINES = ("dirichlet", "dirichlet")

TAIL = 1 / 8  # of the modes, which show whether there are enough
_ABSENT = 1e-6  # a mode, over all those beyond it
_ROUNDING = 1e-13  # and over all


@dataclass(frozen=True)
class _Line:
    """The conditions along one axis. The methods work along the last axis of an array."""

    ends: Ends
    values: tuple[float, float]  # at the Dirichlet ends

    @property
    def _copies(self) -> int:
        return 1 if self.ends == PERIODIC else 2 if self.ends[0] == self.ends[1] else 4

    def _lift(self, cells: int) -> Array | float:
        low, high = self.values
        if self.ends == SINES:
            return low + (high - low) * (np.arange(cells) + 0.5) / cells
        return low + high

    def spectrum(self, lines: Array) -> NDArray[np.complex128]:
        """The Fourier coefficients of the reflected lines, about the first cell's centre."""
        low, high = (-1 if kind == "dirichlet" else 1 for kind in self.ends)
        if any(self.values):
            lines = lines - self._lift(lines.shape[-1])
        if self._copies > 1:
            lines = np.concatenate([lines, high * lines[..., ::-1]], axis=-1)
        if self._copies > 2:
            lines = np.concatenate([lines, low * lines[..., ::-1]], axis=-1)
        return np.fft.rfft(lines, norm="forward")

    def resampled(self, lines: Array, cells: int, *, is_projected: bool) -> Array:
        before = lines.shape[-1]
        level = 0 if "dirichlet" in self.ends else lines[..., :1]  # a uniform line stays exact
        spectrum = self.spectrum(lines - level)
        if before * self._copies % 2 == 0:
            spectrum[..., -1] /= 2  # it stood for both k and -k
        # An odd multiple of the cells has their centres among its own.
        multiple = 1 if is_projected else before // cells + 1 | 1
        period = multiple * cells * self._copies
        spectrum = spectrum[..., : (period + 1) // 2]
        shift = (1 / period - 1 / (before * self._copies)) / 2
        spectrum *= np.exp(2j * np.pi * shift * np.arange(spectrum.shape[-1]))
        values = np.fft.irfft(spectrum, period, norm="forward")
        return np.asarray(
            values[..., multiple // 2 :: multiple][..., :cells] + (self._lift(cells) + level)
        )


@dataclass(frozen=True)
class FieldSeries:
    """The modes of one variable, on any grid over its domain.

    The arrays that its methods take may have further axes in front.
    """

    lines: tuple[_Line, ...]

    @classmethod
    def of(cls, on_grid: ModelOnGrid, field: int) -> FieldSeries:
        """A side that has no modes of its own, such as a Robin one, counts as having zero flux."""
        lines = []
        for sides in on_grid.geometry.conditions[field]:
            kinds = []
            values = []
            for side in sides:
                value = 0.0
                kind = "periodic" if side.kind == "periodic" else "zero flux"
                if side.kind == "dirichlet" and not side.uses_state:
                    at_rest = {leaf("var", on_grid.variables[field]): 0.0, leaf("time"): math.nan}
                    given = on_grid.evaluate(side.value, at_rest)
                    if given.ndim == 0 and math.isfinite(given):
                        kind, value = "dirichlet", float(given)
                kinds.append(kind)
                values.append(value)
            lines.append(_Line((kinds[0], kinds[1]), (values[0], values[1])))
        return cls(tuple(lines))

    @classmethod
    def of_medium(cls, on_grid: ModelOnGrid) -> FieldSeries:
        """The modes of a parameter, which has no boundary condition."""
        wraps = map(on_grid.geometry.wraps, on_grid.geometry.axes)
        return cls(tuple(_Line(PERIODIC if each else COSINES, (0, 0)) for each in wraps))

    def remainders(self, values: Array, axis: int) -> Array:
        """For wavenumbers from zero to π/h along an axis, a bound on the modes from there on."""
        lines = values.swapaxes(axis - len(self.lines), -1)
        spectrum = self.lines[axis].spectrum(lines)
        from_the_top = np.abs(spectrum)[..., ::-1].cumsum(axis=-1)
        found = 2 * from_the_top.reshape(-1, spectrum.shape[-1]).max(axis=0)[::-1]
        return np.asarray(found if lines.shape[-1] > 1 else 0 * found)

    def resampled(
        self, values: Array, shape: tuple[int, ...], *, is_projected: bool = False
    ) -> Array:
        """The series at the centres of other cells.

        With `is_projected`, the modes that those cells cannot hold are left out.
        """
        for axis, (line, cells) in enumerate(zip(self.lines, shape, strict=True), -len(shape)):
            if values.shape[axis] != cells:
                lines = line.resampled(values.swapaxes(axis, -1), cells, is_projected=is_projected)
                values = lines.swapaxes(axis, -1)
        return values


def _tail_length(modes: int, share: float) -> int:
    return max(2, round(share * modes))


def tail_of(remainders: Array, share: float = TAIL) -> float:
    """What the last modes add, of which there are at least two but never the constant one."""
    last = len(remainders) - 1
    return float(remainders[min(last, max(1, last - _tail_length(last, share)))])


def widest_gap(is_present: NDArray[np.bool_]) -> int:
    """That between the modes which are present. One alone may have only its odd harmonics."""
    modes = 1 + np.flatnonzero(is_present[1:])
    return int(np.diff(modes, prepend=0).max(initial=0)) * (2 if len(modes) == 1 else 1)


def across_gaps(remainders: Array, share: float) -> Array:
    """Remainders that are moved up until the last share of them spans the widest gap in the modes.

    A symmetric solution has only every so many modes, and a tail between two shows nothing.
    """
    last = len(remainders) - 1
    least = np.maximum(_ABSENT * remainders[:-1], _ROUNDING * remainders[0])
    shift = max(0, widest_gap(-np.diff(remainders) > least) - _tail_length(last, share))
    return remainders[np.maximum(np.arange(last + 1) - shift, 0)]
