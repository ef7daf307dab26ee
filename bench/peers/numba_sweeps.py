"""Hand-written Euler steps for Numba, with stencil and reaction fused.

A sweep takes one step in the slices `low` to `high` of the first axis, and refreshes the ghost
cells that mirror them. It takes bare pointers and views them with a constant shape: that leaves no
reference counts, and LLVM then needs few checks for overlap before it vectorises a row.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numba
import numpy as np
from numba import carray

from bench.harness import THREADS
from bench.peers.numba_kinetics import forms, inlined, numbers
from bench.problems import Problem

Pointer = numba.types.CPointer
Sweep = Callable[[Pointer, Pointer, Pointer, int, int], None]  # old, new, extra, low, high

_LINE = 8  # numbers in a cache line


def padded(problem: Problem) -> tuple[int, ...]:
    """The shape of the state with ghost cells, and with rows of whole cache lines."""
    *outer, n = (n + 2 for n in problem.shape)
    return len(problem.levels), *outer, n + -n % _LINE


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An array in whose rows the first cell after the ghost starts a cache line."""
    memory = np.zeros(math.prod(shape) + _LINE)
    skip = -(memory.ctypes.data // 8 + 1) % _LINE
    return memory[skip : skip + math.prod(shape)].reshape(shape)


def _diffusivities(problem: Problem, names: str = "d1 d2") -> tuple[float, ...]:
    return tuple(d / problem.spacing**2 for d in numbers(problem, names))


@inlined
def _laplace(a: np.ndarray, s: int, i: int, j: int) -> float:
    return a[s, i - 1, j] + a[s, i + 1, j] + a[s, i, j - 1] + a[s, i, j + 1] - 4 * a[s, i, j]


@inlined
def _mirror(a: np.ndarray, i: int, rows: int, n: int) -> None:
    """Refresh the ghosts of row `i` of a plane."""
    for s in range(len(a)):
        a[s, i, 0], a[s, i, n + 1] = a[s, i, 1], a[s, i, n]
        if i == 1 or i == rows:
            ghost = 0 if i == 1 else rows + 1
            for j in range(1, n + 1):
                a[s, ghost, j] = a[s, i, j]


def _line(problem: Problem, react: Callable) -> Sweep:
    shape, (n,), dt, (d1, d2) = padded(problem), problem.shape, problem.dt, _diffusivities(problem)

    def sweep(old: Pointer, new: Pointer, extra: Pointer, low: int, high: int) -> None:
        a, b = carray(old, shape), carray(new, shape)
        us, vs, new_us, new_vs = a[0, low - 1 :], a[1, low - 1 :], b[0, low:], b[1, low:]
        for j in range(high - low):  # from zero, or the test for a negative index stays in the loop
            u, v = us[j + 1], vs[j + 1]
            f, g = react(u, v)
            new_us[j] = u + dt * (d1 * (us[j] + us[j + 2] - 2 * u) + f)
            new_vs[j] = v + dt * (d2 * (vs[j] + vs[j + 2] - 2 * v) + g)
        if low == 1:
            b[0, 0], b[1, 0] = b[0, 1], b[1, 1]
        if high == n + 1:
            b[0, n + 1], b[1, n + 1] = b[0, n], b[1, n]

    return sweep


def _plane(problem: Problem, react: Callable) -> Sweep:
    shape, (rows, n), dt = padded(problem), problem.shape, problem.dt
    d1, d2 = _diffusivities(problem)

    def sweep(old: Pointer, new: Pointer, extra: Pointer, low: int, high: int) -> None:
        a, b = carray(old, shape), carray(new, shape)
        for i in range(max(low, 1), min(high, rows + 1)):
            for j in range(1, n + 1):
                u, v = a[0, i, j], a[1, i, j]
                f, g = react(u, v)
                b[0, i, j] = u + dt * (d1 * _laplace(a, 0, i, j) + f)
                b[1, i, j] = v + dt * (d2 * _laplace(a, 1, i, j) + g)
            _mirror(b, i, rows, n)

    return sweep


def _cube(problem: Problem, react: Callable) -> Sweep:
    shape, (planes, rows, n), dt = padded(problem), problem.shape, problem.dt
    d1, d2 = _diffusivities(problem)

    @inlined
    def laplace(a: np.ndarray, s: int, p: int, i: int, j: int) -> float:
        across = a[s, p - 1, i, j] + a[s, p + 1, i, j] + a[s, p, i - 1, j] + a[s, p, i + 1, j]
        return across + a[s, p, i, j - 1] + a[s, p, i, j + 1] - 6 * a[s, p, i, j]

    def sweep(old: Pointer, new: Pointer, extra: Pointer, low: int, high: int) -> None:
        a, b = carray(old, shape), carray(new, shape)
        for p in range(max(low, 1), min(high, planes + 1)):
            for i in range(1, rows + 1):
                for j in range(1, n + 1):
                    u, v = a[0, p, i, j], a[1, p, i, j]
                    f, g = react(u, v)
                    b[0, p, i, j] = u + dt * (d1 * laplace(a, 0, p, i, j) + f)
                    b[1, p, i, j] = v + dt * (d2 * laplace(a, 1, p, i, j) + g)
                _mirror(b[:, p], i, rows, n)
            if p == 1 or p == planes:
                ghost = 0 if p == 1 else planes + 1
                for s in range(2):
                    for i in range(1, rows + 1):
                        for j in range(1, n + 1):
                            b[s, ghost, i, j] = b[s, p, i, j]

    return sweep


def _food_web(problem: Problem, react: Callable) -> Sweep:
    shape, (rows, n), dt = padded(problem), problem.shape, problem.dt
    d0, d1, d2, d3, d4 = _diffusivities(problem, "d0 d1 d2 d3 d4")

    def sweep(old: Pointer, new: Pointer, extra: Pointer, low: int, high: int) -> None:
        a, b = carray(old, shape), carray(new, shape)
        for i in range(max(low, 1), min(high, rows + 1)):
            for j in range(1, n + 1):
                n0, n1, n2, n3, n4 = a[0, i, j], a[1, i, j], a[2, i, j], a[3, i, j], a[4, i, j]
                f0, f1, f2, f3, f4 = react(n0, n1, n2, n3, n4)
                b[0, i, j] = n0 + dt * (d0 * _laplace(a, 0, i, j) + f0)
                b[1, i, j] = n1 + dt * (d1 * _laplace(a, 1, i, j) + f1)
                b[2, i, j] = n2 + dt * (d2 * _laplace(a, 2, i, j) + f2)
                b[3, i, j] = n3 + dt * (d3 * _laplace(a, 3, i, j) + f3)
                b[4, i, j] = n4 + dt * (d4 * _laplace(a, 4, i, j) + f4)
            _mirror(b, i, rows, n)

    return sweep


def _habitat(problem: Problem, react: Callable) -> Sweep:
    """A field is zero outside, so zero flux only takes counting the neighbours that are inside."""
    shape, (rows, n), dt = padded(problem), problem.shape, problem.dt
    (d1, d2), maps_shape = _diffusivities(problem), (2, *shape[1:])
    shores = np.pad(np.where(problem.mask, 4 - problem.neighbours(), -1), 1).astype(np.int8)

    def sweep(old: Pointer, new: Pointer, extra: Pointer, low: int, high: int) -> None:
        a, b, maps = carray(old, shape), carray(new, shape), carray(extra, maps_shape)
        for i in range(max(low, 1), min(high, rows + 1)):
            for j in range(1, n + 1):
                u, v, shore = a[0, i, j], a[1, i, j], np.float64(shores[i, j])
                f, g = react(u, v, maps[0, i, j], maps[1, i, j])
                new_u = u + dt * (d1 * (_laplace(a, 0, i, j) + shore * u) + f)
                new_v = v + dt * (d2 * (_laplace(a, 1, i, j) + shore * v) + g)
                inside = np.float64(shore >= 0)
                b[0, i, j], b[1, i, j] = inside * new_u, inside * new_v
            _mirror(b, i, rows, n)

    return sweep


def _cross_diffusion(problem: Problem, react: Callable) -> Sweep:
    """What diffuses is computed once a cell, into a ring of rows that stays in the cache."""
    shape, (rows, n), dt = padded(problem), problem.shape, problem.dt
    c1, c2, c3 = _diffusivities(problem, "c1 c2 c3")
    c4, c5 = numbers(problem, "c4 c5")
    rings_shape = (THREADS, 4, 2, shape[-1])

    def sweep(old: Pointer, new: Pointer, extra: Pointer, low: int, high: int) -> None:
        a, b = carray(old, shape), carray(new, shape)
        w = carray(extra, rings_shape)[(high - 1) * THREADS // (rows + 1)]
        for ahead in range(max(low, 1) - 1, min(high, rows + 1) + 1):
            i, above, here, below = ahead - 1, (ahead - 2) & 3, (ahead - 1) & 3, ahead & 3
            for j in range(n + 2):
                u, v = a[0, ahead, j], a[1, ahead, j]
                w[below, 0, j] = (c1 + c3 / (1 + c5 * v * v)) * u
                w[below, 1, j] = c2 * (1 + c4 * u) * v
            if i < max(low, 1):
                continue
            for j in range(1, n + 1):
                u, v = a[0, i, j], a[1, i, j]
                f, g = react(u, v)
                p = w[above, 0, j] + w[below, 0, j] + w[here, 0, j - 1] + w[here, 0, j + 1]
                q = w[above, 1, j] + w[below, 1, j] + w[here, 1, j - 1] + w[here, 1, j + 1]
                b[0, i, j] = u + dt * (p - 4 * w[here, 0, j] + f)
                b[1, i, j] = v + dt * (q - 4 * w[here, 1, j] + g)
            _mirror(b, i, rows, n)

    return sweep


def sweeps(problem: Problem) -> dict[str, Sweep]:
    """One for each way of writing the reaction."""
    special = {"food-web": _food_web, "habitat": _habitat, "allee": _cross_diffusion}
    write = special.get(problem.kinetics, (_line, _plane, _cube)[len(problem.shape) - 1])
    return {name: write(problem, react) for name, react in forms(problem).items()}
