"""Hand-written Numba: fast-math sweeps inside a compiled time loop that allocates nothing."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from bench.harness import THREADS
from bench.peers.numba_sweeps import Pointer, Sweep, aligned, padded, sweeps
from bench.problems import Problem, Runner

_SIGNATURE = numba.void(*[Pointer(numba.float64)] * 3, numba.int64, numba.int64)
_HAS_AVX512 = "+avx512f" in (numba.config.CPU_FEATURES or get_host_cpu_features())


@intrinsic
def _prefer_512_bits(typing: Any) -> tuple:
    """LLVM keeps to 256 bits on Intel's CPUs unless the function asks for more."""

    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` knows only the attributes that take no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), mark


def compile_sweep(sweep: Sweep, is_wide: bool) -> Any:
    """As a C function, so that the time loops are compiled once for all models."""
    body = numba.njit(inline="always")(sweep)  # before LLVM sees it and settles on a width

    def usual(old: Pointer, new: Pointer, extra: Pointer, low: int, high: int) -> None:
        body(old, new, extra, low, high)

    def wide(old: Pointer, new: Pointer, extra: Pointer, low: int, high: int) -> None:
        _prefer_512_bits()
        body(old, new, extra, low, high)

    return numba.cfunc(_SIGNATURE, fastmath=True, error_model="numpy")(wide if is_wide else usual)


@numba.njit(parallel=True)
def _step(sweep: Sweep, old: np.ndarray, new: np.ndarray, extra: np.ndarray, slices: int) -> None:
    for thread in numba.prange(THREADS):
        k = np.int64(thread)
        low, high = 1 + k * slices // THREADS, 1 + (k + 1) * slices // THREADS
        sweep(old.ctypes, new.ctypes, extra.ctypes, low, high)


@numba.njit
def _parallel(sweep: Sweep, arrays: tuple, slices: int, steps: int) -> np.ndarray:
    old, new, extra = arrays
    for _ in range(steps):
        _step(sweep, old, new, extra, slices)
        old, new = new, old
    return old


@numba.njit
def _serial(sweep: Sweep, arrays: tuple, slices: int, steps: int) -> np.ndarray:
    old, new, extra = arrays
    for _ in range(steps):
        sweep(old.ctypes, new.ctypes, extra.ctypes, 1, slices + 1)
        old, new = new, old
    return old


def prepare(problem: Problem, start: np.ndarray) -> dict[str, Runner]:
    """Each form of the reaction, at each vector width, on all threads and on one.

    They share their memory, so an answer lasts only until the next run.
    """
    shape = padded(problem)
    cells = (slice(None), *(slice(1, n + 1) for n in problem.shape))
    ghosts = [(0, 0), *((1, m - n - 1) for m, n in zip(shape[1:], problem.shape, strict=True))]
    first = np.pad(start, ghosts, mode="edge")
    old, new = aligned(shape), aligned(shape)
    if problem.arrays:
        extra = aligned((len(problem.arrays), *shape[1:]))
        extra[cells] = list(problem.arrays.values())
    else:
        extra = aligned((THREADS, 4, 2, shape[-1]))  # a ring of rows for each thread
    arrays = old.ravel(), new.ravel(), extra.ravel()
    written = sweeps(problem)

    @functools.cache
    def machine_code(form: str, width: str) -> Any:
        return compile_sweep(written[form], bool(width))

    def run(loop: Callable, form: str, width: str, steps: int) -> object:
        old[...] = first
        final = loop(machine_code(form, width).ctypes, arrays, problem.shape[0], steps)
        return final.reshape(shape)[cells]

    return {
        ", ".join(filter(None, (threading, form, width))): functools.partial(run, loop, form, width)
        for form in written
        for width in (("", "512 bits") if _HAS_AVX512 else ("",))
        for threading, loop in (("parallel", _parallel), ("serial", _serial))
    }
