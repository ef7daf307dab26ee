"""Warnings that point at the user's own line."""

from __future__ import annotations

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

Warnings = list[tuple[str, type[Warning]]]

# Unlike the filters of `warnings`, this belongs to one thread, as a member of a sweep does.
_collected: ContextVar[Warnings | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first caller outside rdcore, however deep the call."""
    if (collected := _collected.get()) is not None:
        collected.append((message, category))
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("rdcore."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[Warnings]:
    """Put rdcore's warnings in a list instead, for a run whose result may be thrown away."""
    collected: Warnings = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
