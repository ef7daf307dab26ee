"""What the benchmarks share: fair timing, checks of agreement, and tables."""

from __future__ import annotations

import importlib.metadata
import os
import platform
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

K = TypeVar("K")

THREADS = 2


def pin_threads() -> None:
    """Give every runtime the same threads. Call it before any of them is imported."""
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[name] = str(THREADS)


def describe_machine(packages: Iterable[str]) -> None:
    cpu = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        found = dict(line.split(":", 1) for line in info.read_text().splitlines() if ":" in line)
        facts = {key.strip(): value.strip() for key, value in found.items()}
        wide = [flag for flag in ("avx2", "avx512f") if flag in facts.get("flags", "").split()]
        cpu = f"{facts.get('model name', cpu)} ({', '.join(wide) or 'no AVX2'})"
    print(f"CPU: {cpu}; {THREADS} threads; float64")
    print(", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages))


def race(runners: Mapping[K, Callable[[], object]], rounds: int) -> dict[K, float]:
    """The median seconds of each. They take turns, so that a slow spell falls on all alike."""
    seconds: dict[K, list[float]] = {name: [] for name in runners}
    for _ in range(rounds):
        for name, run in runners.items():
            time.sleep(0.2)  # the last runner's threads may spin on: OpenBLAS's do for 0.1 s
            started = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - started)
    return {name: statistics.median(each) for name, each in seconds.items()}


def require_agreement(name: str, theirs: object, ours: object, tolerance: float) -> float:
    """The largest difference between two answers. Ends the benchmark if it is too large."""
    difference = float(np.max(np.abs(np.asarray(theirs) - np.asarray(ours))))
    if not difference <= tolerance:
        raise SystemExit(f"{name} differs from rdcore by {difference:.3g}; allowed: {tolerance:g}")
    return difference


def verdict(value: float, target: float | None, *, at_most: bool = False) -> str:
    if target is None:
        return ""
    is_met = value <= target if at_most else value >= target
    return f"{'≤' if at_most else '≥'} {target:g}: {'met' if is_met else 'MISSED'}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        padded = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print(f"| {' | '.join(padded)} |", flush=True)
