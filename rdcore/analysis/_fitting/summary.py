"""The text that a fit prints."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from rdcore._base.checks import Array

if TYPE_CHECKING:
    from rdcore.analysis._fitting.result import Fit

_WIDTH = 96


def r_squared(observed: Array, predicted: Array) -> float:
    """R² for an array of (columns, rows), about each column's own mean. NaN marks a gap."""
    if np.array_equal(np.nanmin(observed, axis=1), np.nanmax(observed, axis=1)):
        return math.nan
    total = np.nansum((observed - np.nanmean(observed, axis=1, keepdims=True)) ** 2)
    return float(1 - np.nansum((observed - predicted) ** 2) / total)


def summary(fit: Fit) -> str:
    count = np.count_nonzero(fit._data.is_observed)
    sentences = [_quality(fit), *_columns(fit), _start(fit), *fit._notes]
    wrapped = [textwrap.fill(each, _WIDTH, subsequent_indent="  ") for each in sentences]
    return "\n".join([f"Fit to {count} observations:", *_estimates(fit), *wrapped])


def _estimates(fit: Fit) -> list[str]:
    lines = []
    for (name, value), ends in zip(fit.values.items(), fit._bounds.T, strict=True):
        error = fit.errors[name]
        if error < math.inf:
            spread = f" ± {error:.2g}" if not 99.5 <= error < 1e6 else f" ± {error:.0f}"
            if np.abs(ends - value).min() <= 1e-6 * error:
                spread += "  at its bound"
        else:
            spread = "  not determined by the data"
        lines.append(f"    {name} = {value:.6g}{spread}")
    return lines


def _quality(fit: Fit) -> str:
    data = fit._data
    text = f"R² = {_rounded(fit.r_squared)}"
    if len(data.names) > 1:
        each = [
            f"{name} {_rounded(r_squared(data.values[[k]], fit._predicted[[k]]))}"
            for k, name in enumerate(data.names)
        ]
        text += f" ({', '.join(each)})"
    return f"{text}, AIC = {fit.aic:.2f}, {fit.likelihood} likelihood."


def _rounded(r_squared: float) -> str:
    return "undefined" if math.isnan(r_squared) else f"{round(r_squared, 4) + 0:.4f}"


def _columns(fit: Fit) -> list[str]:
    data = fit._data
    uses = [(data.time, "t"), *((header, name) for name, header in data.headers.items())]
    uses += [(header, "sigma") for header in data.sigma_headers]
    if data.by is not None:
        uses.append((data.by, "by"))
    used = ", ".join(header if header == use else f"{header} as {use}" for header, use in uses)
    lines = [f"Columns used: {used}."]
    if data.unused:
        lines.append(f"Not used: {textwrap.shorten(', '.join(data.unused), 3 * _WIDTH)}.")
    return lines


def _start(fit: Fit) -> str:
    starts = {each.label: fit._clock.describe(each.t0) for each in fit._experiments}
    if len(set(starts.values())) == 1:
        text = starts.popitem()[1]
    else:
        text = ", ".join(f"{start} for {label}" for label, start in starts.items())
    return f"{fit._clock.meaning()}The initial condition is at {text}."
