"""Two nonlocal models as loops on `scipy.fft`, with real transforms and no needless copies."""

from __future__ import annotations

import numpy as np
from scipy import fft, special

from bench.peers.spectral_scipy import etd_weights


def competition(
    start: np.ndarray, side: float, diffusivity: float, t_end: float, steps: int, workers: int
) -> np.ndarray:
    """u' = DΔu + u(1 - k*u) on a torus, for a top-hat of radius one, by ETDRK4.

    With u = 1 + w that is w' = DΔw - k*w - w k*w, whose linear part is stepped exactly.
    """
    n = len(start)
    k = 2 * np.pi * np.hypot(fft.fftfreq(n, side / n)[:, None], fft.rfftfreq(n, side / n))
    k[0, 0] = 1e-20
    symbol = 2 * special.j1(k) / k
    dt = t_end / steps
    z = dt * (-diffusivity * k**2 - symbol)
    factors = (np.exp(z), np.exp(z / 2), *etd_weights(z, dt), -symbol)
    whole, half, stage, first, middle, last, crowding = (each.astype(complex) for each in factors)
    options = dict(workers=workers, overwrite_x=True)

    def rate(modes: np.ndarray) -> np.ndarray:
        """It overwrites its argument."""
        np.multiply(crowding, modes, out=spare)
        product = fft.irfft2(spare, **options)
        product *= fft.irfft2(modes, **options)
        return fft.rfft2(product, **options)

    modes = fft.rfft2(start - 1, **options)
    halfway, a, work, spare = (np.empty_like(modes) for _ in range(4))
    for _ in range(steps):
        np.multiply(half, modes, out=halfway)
        work[...] = modes
        at_start = rate(work)
        np.multiply(stage, at_start, out=a)
        a += halfway
        work[...] = a
        at_a = rate(work)
        np.multiply(stage, at_a, out=work)
        work += halfway
        at_b = rate(work)
        np.add(at_b, at_b, out=work)
        work -= at_start
        work *= stage
        a *= half
        work += a
        at_c = rate(work)
        modes *= whole
        at_a += at_b
        for each, weight in ((at_start, first), (at_a, middle), (at_c, last)):
            each *= weight
            modes += each
    return 1 + fft.irfft2(modes, **options)


def generations(
    start: np.ndarray, growth: np.ndarray, deviation: float, steps: int, workers: int
) -> np.ndarray:
    """u <- k*(R u/(1 + u)) on a bounded square of unit cells, for a normal kernel."""
    n = len(start)
    size = fft.next_fast_len(n + int(8 * deviation), real=True)
    offsets = np.abs(fft.fftfreq(size, 1 / size))
    line = special.ndtr((0.5 - offsets) / deviation) - special.ndtr((-0.5 - offsets) / deviation)
    symbol = np.outer(fft.fft(line), fft.rfft(line))
    options = dict(workers=workers, overwrite_x=True)
    padded = np.zeros((n, size))
    work = np.empty_like(start)
    u = start
    for _ in range(steps):
        np.add(u, 1, out=work)
        np.divide(u, work, out=work)
        np.multiply(growth, work, out=padded[:, :n])
        # Rows of padding are never transformed.
        modes = fft.fft(fft.rfft(padded, workers=workers), size, axis=0, **options)
        modes *= symbol
        u = fft.irfft(fft.ifft(modes, axis=0, **options)[:n], size, **options)[:, :n]
    return u
