"""What a grid method supplies on the Python side, and what it is asked to do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from rdcore._checks import Array
from rdcore._compile.program import Formulas
from rdcore._progress import Progress
from rdcore._setting import Setting
from rdcore._stability import Linearisation


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`."""

    t0: float
    t_end: float
    times: Array
    dt: float | None
    threads: int | None
    progress: Progress
    started: float  # by time.perf_counter


@dataclass(frozen=True)
class Method:
    name: str  # also its key in the table of src_c/run.c
    formulas: Callable[[Setting], Formulas]
    check: Callable[[Setting, Request, Linearisation], None]  # raises ModelError
