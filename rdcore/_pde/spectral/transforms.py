"""The tables of src_c/pde/spectral/transform.h, and the slot in which each mode is kept.

With v the even cells followed by the odd ones in reverse, and V its Fourier transform, the cosine
transform Σ xⱼ cos(πk(j + ½)/n) is Re(wₖVₖ), and at n - k it is -Im(wₖVₖ), where wₖ = exp(-πik/2n).
Alternating the signs of the cells makes that the sine transform, in reverse order. Quarter waves
have k + ½ for k, which is the same with the phase exp(-πip/n) on point p of v.
"""

from __future__ import annotations

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._core import native
from rdcore._space.series import COSINES, PERIODIC, SINES, Ends

# `rd_conjugate_pair`
_PAIR = np.dtype(
    [
        ("points", "i4", 2),
        ("opposites", "i4", 2),
        ("slots", "i4", 2),
        ("forward", "f8", 4),
        ("inverse", "f8", 4),
    ]
)

# See EACH_RADIX in src_c/pde/spectral/fft.c.
_PRIMES = (p for p in range(2, native.LARGEST_RADIX + 1) if all(p % k for k in range(2, p)))
_RADICES = (4, 8, *_PRIMES)
_RADICES_OF_LANES = (6, 9, 10, 12)


class Axis(NamedTuple):
    """How the modes along one axis lie in memory."""

    cells: int
    length: float
    slots: int
    partner: int  # the slots from a periodic axis's cosine to its sine
    is_single: bool  # the grid has no other axis


@functools.lru_cache(maxsize=1024)
def _radices(n: int, is_single: bool) -> tuple[int, ...] | None:
    """The passes of a transform of length n; None if a prime factor is too large for one.

    They are as few as can be, and then as even. Powers of two come first, since one line is
    transformed on vectors only once it has been divided into a vector of parts.
    """
    if n == 1:
        return ()
    choices = []
    for radix in _RADICES if is_single else (*_RADICES, *_RADICES_OF_LANES):
        if n % radix == 0 and (others := _radices(n // radix, is_single)) is not None:
            choices.append((radix, *others))
    if not choices:
        return None
    best = min(choices, key=lambda radices: (len(radices), sum(radices)))
    return tuple(sorted(best, key=lambda radix: (-(radix & -radix), radix)))


def next_fast_size(n: float, unit: int = 1) -> int:
    """The first multiple of `unit` from n on that has no other factor than 2, 3 and 5."""
    sizes = itertools.count(max(1, -int(-n // unit)) * unit, unit)
    return next(size for size in sizes if 30 ** size.bit_length() % size == 0)


def _turns(numerators: Any, denominator: int) -> NDArray[np.complex128]:
    """exp(-2πi numerators/denominator), from angles within half a turn."""
    reduced = (numerators + denominator // 2) % denominator - denominator // 2
    return np.asarray(np.exp(-2j * np.pi * reduced / denominator))


def _fft_tables(n: int, is_single: bool) -> dict[str, Any]:
    size = n if _radices(n, is_single) is not None else next_fast_size(2 * n - 1)
    chirp = spectrum = None
    if size != n:
        chirp = _turns(np.arange(n, dtype=np.int64) ** 2, 2 * n)
        kernel = np.zeros(size, dtype=complex)
        kernel[:n] = chirp.conj()
        kernel[: size - n : -1] = chirp[1:].conj()
        spectrum = np.fft.fft(kernel) / size
    passes = []  # each is an `rd_fft_pass`
    factors = [np.empty(0, dtype=complex)]
    length = size  # of the transforms that a pass divides
    for radix in _radices(size, is_single) or ():
        passes.append((radix, length // radix, size // length, 2 * sum(map(len, factors))))
        outputs = np.arange(radix)
        factors.append(_turns(outputs, radix))
        factors.append(_turns(np.outer(np.arange(length // radix), outputs).ravel(), length))
        length //= radix
    return {
        "n": n,
        "size": size,
        "passes": np.array(passes, dtype=np.int64),
        "factors": np.concatenate(factors),
        "chirp": chirp,
        "chirp_spectrum": spectrum,
    }


def _cosine_slots(axis: Axis, k: NDArray[np.intp]) -> NDArray[np.intp]:
    """The slots of a periodic axis's cosines. The last of an even number takes that of sin 0."""
    slots = k // axis.partner * 2 * axis.partner + k % axis.partner
    return np.where(2 * k == axis.cells, axis.partner, slots)


def _pairs(axis: Axis, ends: Ends) -> NDArray[Any]:
    n = axis.cells
    is_quarter = ends[0] != ends[1]
    k = np.arange((n + 1) // 2 if is_quarter else n // 2 + 1)
    conjugate = n - 1 - k if is_quarter else -k % n
    is_real = conjugate == k
    if ends == PERIODIC:
        rotation = np.ones(len(k), dtype=complex)
        first = _cosine_slots(axis, k)
        second = np.where(is_real, first, first + axis.partner)
    else:
        rotation = _turns(2 * k + is_quarter, 8 * n)
        first, second = (conjugate, k) if ends[0] == "dirichlet" else (k, conjugate)
    c = rotation.real
    s = rotation.imag
    # A real point has one amplitude: its mean square is 1 in the cells, or else ½.
    weight = np.where(c == 1, 1, np.sqrt(2.0))
    zero = 0 * c
    pairs = np.zeros(len(k), _PAIR)
    pairs["points"] = np.column_stack([k, conjugate])
    pairs["opposites"] = -pairs["points"] % n
    pairs["slots"] = np.column_stack([first, second])
    forward = np.where(is_real, [weight / 2, zero, weight / 2, zero], [c, -s, -s, -c])
    inverse = np.where(is_real, [2 / weight, zero, zero, zero], [c, -s, -s, -c])
    pairs["forward"] = forward.T / n
    pairs["inverse"] = inverse.T / 2
    return pairs


@functools.lru_cache(maxsize=64)
def transform(axis: Axis, ends: Ends) -> native.Transform:
    """The transform along an axis, to the modes that meet these conditions."""
    n = axis.cells
    cells = np.arange(n, dtype=np.int32)
    phases = None
    if ends != PERIODIC:
        cells = np.concatenate([cells[::2], cells[1::2][::-1]])
    if "dirichlet" in ends:
        signs = np.where(cells % 2, -1 + 0j, 1) if ends[1] == "dirichlet" else 1
        phases = signs if ends == SINES else signs * _turns(np.arange(n), 2 * n)
    pairs = _pairs(axis, ends)
    return native.Transform(
        **_fft_tables(n, axis.is_single),
        is_single=axis.is_single,
        has_mean=ends in (PERIODIC, COSINES),
        cells=cells,
        phases=phases,
        pairs=pairs,
        unused=np.setdiff1d(np.arange(axis.slots), pairs["slots"]).astype(np.int32),
    )


@functools.lru_cache(maxsize=64)
def half_spectrum(n: int, is_single: bool) -> native.Transform:
    """The transform of n real points to their complex spectrum, in strips of `native.LANES` slots.

    Each strip has real parts, and then as many imaginary ones. The inverse is n times too large.
    """
    k = np.arange(n // 2 + 1)
    slots = k // native.LINE * native.LANES + k % native.LINE
    pairs = np.zeros(len(k), _PAIR)
    pairs["points"] = np.column_stack([k, -k % n])
    pairs["opposites"] = -pairs["points"] % n
    pairs["slots"] = np.column_stack([slots, slots + native.LINE])
    pairs["forward"] = [0.5, 0, 0, 0.5]
    pairs["inverse"][:, 0] = 1
    pairs["inverse"][:, 3] = k != -k % n
    every = np.arange((slots[-1] // native.LANES + 1) * native.LANES)
    return native.Transform(
        **_fft_tables(n, is_single),
        is_single=is_single,
        has_mean=False,
        cells=np.arange(n, dtype=np.int32),
        phases=None,
        pairs=pairs,
        unused=np.setdiff1d(every, pairs["slots"]).astype(np.int32),
    )


@functools.lru_cache(maxsize=64)
def wavenumbers(axis: Axis, ends: Ends) -> tuple[Array, Array]:
    """The wavenumber of each slot, and the factor that gives a first derivative there.

    That factor is zero for a mode whose derivative vanishes at every cell centre.
    """
    slots = np.arange(axis.slots)
    half_waves = np.zeros(axis.slots)
    if ends == PERIODIC:
        k = np.arange(axis.cells // 2 + 1)
        half_waves[_cosine_slots(axis, k)] = 2 * k
        k = k[(k > 0) & (2 * k < axis.cells)]
        half_waves[_cosine_slots(axis, k) + axis.partner] = 2 * k
        signs = np.where(slots & axis.partner, -1, 1)
    else:
        half_waves[: axis.cells] = slots[: axis.cells] + (ends[0] != ends[1]) / 2
        if ends == SINES:
            half_waves[0] = axis.cells
        signs = np.full(axis.slots, 1 if ends[0] == "dirichlet" else -1)
    found = np.pi / axis.length * half_waves
    return found, np.where(half_waves == axis.cells, 0, signs * found)
