"""Which columns of the data a fit uses, and the observations in them."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._run.definitions import readable_names
from rdcore.analysis._fitting import sheet_warnings
from rdcore.analysis._fitting.clock import Clock, find_time_column
from rdcore.analysis._fitting.experiments import plain_label
from rdcore.analysis._fitting.likelihoods import Lognormal, Normal
from rdcore.analysis._fitting.sheet import Column, Sheet, tidy
from rdcore.errors import ModelError, ModelWarning
from rdcore.initial import by_variable
from rdcore.model import Model

_LARGEST_LIKELY_LOG_SIGMA = 2  # a scatter by a factor of 7


@dataclass(frozen=True)
class Observations:
    """The data as numbers. It is pickled with a `Fit`, so its attribute names must stay."""

    times: Array  # of each row of the data; NaN for a blank row
    values: Array  # (names, rows), with NaN at the gaps
    headers: dict[str, str]  # for each variable or definition that was observed, its column
    time: str  # the header of the times
    by: str | None  # the header of the experiments' labels
    sigma_headers: list[str]
    unused: list[str]

    @property
    def names(self) -> list[str]:
        return list(self.headers)

    @property
    def is_observed(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.values)


class Columns:
    """The columns of the data by their use. Each method reads some of them."""

    def __init__(self, data: Any, model: Model, time: object, by: object, sigma: Any) -> None:
        self._sheet = Sheet(data)
        known = readable_names(model)
        self.time = find_time_column(self._sheet, time, known)
        self.by = None if by is None else self._sheet.require(by, "by")
        if self.by is self.time:
            raise ModelError(f"by= names the column of times, {by!r}. Name that of the sites.")
        given = sigma.values() if isinstance(sigma, Mapping) else [sigma]
        self._sigmas = {
            name: self._sheet.require(name, "sigma") for name in given if isinstance(name, str)
        }
        taken = [self.time, *self._sigmas.values(), *([self.by] if self.by else [])]
        self.observed = _observed_columns(self._sheet, known, taken)
        used = [*taken, *self.observed.values()]
        self._unused = [column for column in self._sheet.columns if column not in used]
        if not self.observed:
            self._refuse_for_want_of_observations(known)
        _require_equal_lengths(used)
        sheet_warnings.shifted_columns(self._sheet.columns)
        sheet_warnings.near_misses(self._unused, known, self.observed)

    def _refuse_for_want_of_observations(self, known: Collection[str]) -> None:
        headers = ", ".join(repr(column.header) for column in self._unused)
        self._sheet.refuse(
            "The data hold no observation.",
            f"Name a column after a variable or a definition: {', '.join(known)}."
            + (f" These are empty or have other names: {headers:.300}." if headers else ""),
            known,
        )

    def observations(self, clock: Clock, likelihood: Normal) -> Observations:
        times = clock.read(self.time)
        values = np.array([column.numbers() for column in self.observed.values()])
        self.time.refuse_any(
            np.isnan(times) & ~np.isnan(values).all(axis=0),
            "but a row with observations needs a finite time. Fill it in, or drop the row.",
        )
        for column, y in zip(self.observed.values(), values, strict=True):
            column.refuse_any(
                ~np.isnan(y) & ~likelihood.allows(y),
                f"but this likelihood needs {likelihood.needs}. {likelihood.advice}",
            )
            sheet_warnings.codes_for_gaps(column, y)
        return Observations(
            times=times,
            values=values,
            headers={name: column.header for name, column in self.observed.items()},
            time=self.time.header,
            by=self.by.header if self.by else None,
            sigma_headers=[column.header for column in self._sigmas.values()],
            unused=[column.header for column in self._unused],
        )

    def rows_by_label(self, data: Observations) -> dict[Hashable, NDArray[np.intp]]:
        """The rows of each experiment that has observations, in the order of the data."""
        has_time = ~np.isnan(data.times)
        if self.by is None:
            return {None: np.flatnonzero(has_time)}
        has_values = np.asarray(data.is_observed.any(axis=0))
        rows: dict[Hashable, list[int]] = {}
        for row, cell in enumerate(self.by.cells()):
            if cell is None and has_values[row]:
                self.by.refuse(
                    row,
                    "so its observations belong to no experiment. Fill it in; ffill() does that "
                    "for cells that were merged.",
                )
            if cell is not None and has_time[row]:
                rows.setdefault(plain_label(cell), []).append(row)
        sheet_warnings.stray_labels(self.by, rows)
        return {label: np.array(each) for label, each in rows.items() if has_values[each].any()}

    def sigma(self, sigma: Any, data: Observations, likelihood: Normal) -> dict[str, Any]:
        """The given standard deviation of each column: one number, or one for each row."""
        if not likelihood.has_sigma:
            raise ModelError("Poisson counts have no sigma: their variance is their mean. Drop it.")
        given = [sigma] * len(data.names)
        if isinstance(sigma, Mapping):
            names = {header: name for name, header in data.headers.items()}
            renamed = {names.get(tidy(key), key): value for key, value in sigma.items()}
            given = by_variable(renamed, tuple(data.names), "sigma")
        result = {}
        for name, value, is_observed in zip(data.names, given, data.is_observed, strict=True):
            result[name] = self._one_sigma(value, name, is_observed)
            typical = np.median(np.broadcast_to(result[name], is_observed.shape)[is_observed])
            if isinstance(likelihood, Lognormal) and typical > _LARGEST_LIKELY_LOG_SIGMA:
                warn(
                    f"The sigma of {name} is about {typical:.3g}, but with likelihood='lognormal' "
                    f"it is that of log({name}). Divide a standard error by its observation.",
                    ModelWarning,
                )
        return result

    def _one_sigma(self, value: Any, name: str, is_observed: NDArray[np.bool_]) -> Any:
        if isinstance(value, str):
            column = self._sigmas[value]
            sizes = column.numbers()
            column.refuse_any(
                is_observed & ~(sizes > 0),
                f"but each observation of {name} needs a positive sigma.",
            )
            return sizes
        sizes = checks.real_array(value, f"The sigma of {name}")
        has_right_shape = sizes.shape in ((), is_observed.shape)
        if not has_right_shape or not np.all(((sizes > 0) & np.isfinite(sizes)) | ~is_observed):
            raise ModelError(f"The sigma of {name} must be a positive number, or one for each row.")
        return sizes[()]


def _observed_columns(
    sheet: Sheet, known: Collection[str], taken: list[Column]
) -> dict[str, Column]:
    """For each name that was observed, its column, in the order of the data."""
    found = {}
    for column in sheet.columns:
        names = [name for name in known if name.casefold() == column.header.casefold()]
        if column in taken or not names:
            continue
        if column.header in names:
            names = [column.header]
        names = [name for name in names if sheet.find(name, taken) is column]
        if len(names) > 1:
            raise ModelError(
                f"The column {column.header!r} could be {' or '.join(names)}. Spell it as one."
            )
        if names and any(cell is not None for cell in column.cells()):
            found[names[0]] = column
    return found


def _require_equal_lengths(columns: list[Column]) -> None:
    times, *others = (len(column.cells()) for column in columns)
    for column, length in zip(columns[1:], others, strict=True):
        if length != times:
            raise ModelError(
                f"The column {column.header!r} has {length} rows, but there are {times} times."
            )
