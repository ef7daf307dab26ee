"""ETDRK4 (Cox and Matthews) on `scipy.fft`, with cosine or Fourier modes on the cell centres."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from bench.peers.spectral_models import split
from bench.true_error_problems import Problem


def etd_weights(z: np.ndarray, dt: float) -> tuple[np.ndarray, ...]:
    """The weights of a stage, and of the first, middle and last rates, for z = dt * linear part.

    Near zero, where the formulas cancel, they are means over a circle (Kassam and Trefethen).
    """

    def formulas(w: np.ndarray) -> np.ndarray:
        grown = np.exp(w)
        cube = w * w * w
        stage = (np.exp(w / 2) - 1) / w
        first = (-4 - w + grown * (4 - 3 * w + w * w)) / cube
        middle = 2 * (2 + w + grown * (w - 2)) / cube
        last = (-4 - 3 * w - w * w + grown * (4 - w)) / cube
        return np.array([stage, first, middle, last])

    is_small = np.abs(z) < 0.5
    weights = formulas(np.where(is_small, 1, z))
    circle = np.exp(1j * np.pi * (np.arange(8) + 0.5) / 8)
    weights[:, is_small] = formulas(z[is_small][:, None] + circle).real.mean(axis=-1)
    return tuple(dt * weights)


class Etdrk4:
    """The transforms and coefficients for one size and step. It does not dealias."""

    def __init__(self, problem: Problem, cells: int, steps: int, workers: int = 1) -> None:
        options = dict(axes=tuple(range(1, problem.ndim + 1)), workers=workers, overwrite_x=True)
        if problem.is_periodic:
            self.forward = functools.partial(fft.rfftn, **options)
            self.inverse = functools.partial(fft.irfftn, s=(cells,) * problem.ndim, **options)
            counts = [2 * fft.fftfreq(cells, 1 / cells)] * (problem.ndim - 1)
            counts.append(2 * fft.rfftfreq(cells, 1 / cells))
        else:
            self.forward = functools.partial(fft.dctn, **options)
            self.inverse = functools.partial(fft.idctn, **options)
            counts = [np.arange(cells)] * problem.ndim
        self.squares = sum((np.pi * each / problem.side) ** 2 for each in np.ix_(*counts))
        self.model = split(problem)
        self.start = problem.sample_start(cells)
        self.steps = steps
        dt = problem.t_end / steps
        z = dt * np.array(self.model.linear(self.squares))
        kind = complex if problem.is_periodic else float  # NumPy would cast in every product
        self.factors = [
            each.astype(kind) for each in (np.exp(z), np.exp(z / 2), *etd_weights(z, dt))
        ]

    def _rate(self, modes: np.ndarray) -> np.ndarray:
        """The modes of all that is not in the linear part. It overwrites its argument."""
        fields = self.inverse(modes)
        reaction = self.model.reaction(*fields)
        if self.model.spread is None:
            return self.forward(np.array(reaction))
        both = self.forward(np.array([*reaction, *self.model.spread(*fields)]))
        rate = both[: len(fields)]
        spread = both[len(fields) :]
        spread *= self.squares
        rate -= spread
        return rate

    def march(self) -> Iterator[np.ndarray]:
        """The modes after each step, in an array that the next step overwrites."""
        whole, half, stage, first, middle, last = self.factors
        modes = self.forward(self.start.copy())
        halfway, a, work = (np.empty_like(modes) for _ in range(3))
        for _ in range(self.steps):
            np.multiply(half, modes, out=halfway)
            work[...] = modes
            at_start = self._rate(work)
            np.multiply(stage, at_start, out=a)
            a += halfway
            work[...] = a
            at_a = self._rate(work)
            np.multiply(stage, at_a, out=work)
            work += halfway
            at_b = self._rate(work)
            np.add(at_b, at_b, out=work)
            work -= at_start
            work *= stage
            a *= half
            work += a
            at_c = self._rate(work)
            modes *= whole
            at_a += at_b
            for rate, weight in ((at_start, first), (at_a, middle), (at_c, last)):
                rate *= weight
                modes += rate
            yield modes

    def run(self) -> np.ndarray:
        *_, modes = self.march()
        return self.inverse(modes)


def prepare(problem: Problem, cells: int, steps: int, workers: int) -> Callable[[], np.ndarray]:
    return Etdrk4(problem, cells, steps, workers).run
