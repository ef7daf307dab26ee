"""The times at which a run must stop for its terms in t. src_c/forcing.h has the terms used."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._compile.interpreted import interpreted_kernel
from rdcore._core import native
from rdcore._language.expr import ZERO, Expr
from rdcore._language.forcing import FIRST, LAST, ForcingTests, forcing_tests
from rdcore._language.table_data import as_scalar
from rdcore.errors import ModelError

_AT_ONCE = 4096  # times; between two such batches Python can notice Ctrl-C
_MOST_STOPS = 20_000_000
_ROUNDING_GAP = 1e-12  # times the run's length: switches this close are made by rounding
_SWITCH_MARGIN = 32 * np.finfo(float).eps  # as in `rd_switch_margin` of src_c/forcing.h


class _SwitchesByRounding(Exception):
    """A condition stays within rounding of its threshold, from the time in the argument."""


@dataclass(frozen=True)
class Stops:
    """Rising times, strictly inside the run."""

    switches: Array  # the equations change here, so a method must restart
    times: Array  # those, and the stops around brief pulses
    has_regimes: bool  # whether there is a condition on time at all, if only one that ends the run


NO_STOPS = Stops(np.empty(0), np.empty(0), has_regimes=False)


class Forcing:
    """The compiled tests of some expressions. They run too seldom to be worth machine code."""

    def __init__(self, tests: ForcingTests) -> None:
        scalars: dict[Expr, int] = {}
        ends = (FIRST, LAST)
        self._tests = tests
        self._conditions = interpreted_kernel(tests.conditions or [ZERO], ends, scalars)
        self._may_switch = interpreted_kernel([tests.may_switch], ends, scalars)
        inputs = (*ends, *tests.fields)
        self._may_hide = interpreted_kernel([tests.may_hide], inputs, scalars, shared=ends)
        self.params = list(scalars)
        self.may_have_pulses = tests.may_hide is not ZERO

    def search(
        self, scalars: Array, span: float, terms: Sequence[Array] = ()
    ) -> native.ForcingSearch:
        """The search over a run of this length.

        `scalars` has the values of `params`, and `terms` those of the terms in position.
        """
        count = max(1, len(self._tests.conditions))
        cells = _distinct_cells(terms)
        return native.ForcingSearch(
            self._conditions, self._may_switch, self._may_hide, count, scalars, cells, span
        )

    def stops(
        self,
        values: Mapping[Expr, Any],
        t0: float,
        t_end: float,
        in_habitat: Callable[[Expr], Array] | None = None,
        *,
        finds_pulses: bool = True,
    ) -> Stops:
        """`values` holds the parameters. On a grid, `in_habitat` evaluates a term in position.

        Fixed steps need no stops around pulses: the user has chosen what they resolve.
        """
        scalars = np.array([as_scalar(values[e]) for e in self.params], float)
        fields = self._tests.fields if finds_pulses else []
        terms = [in_habitat(term) for term in fields] if in_habitat else []
        search = self.search(scalars, t_end - t0, terms)
        try:
            switches = _points_between([values[e] for e in self._tests.tables], t0, t_end)
            if switches is None:
                least_gap = _ROUNDING_GAP * (t_end - t0)
                switches = _all_batches(
                    lambda t: search.switches(t, t_end, _AT_ONCE), t0, least_gap
                )
        except _SwitchesByRounding as found:
            warn(
                f"A condition on t switches without end near t = {found.args[0]:.6g}, as rounding "
                "makes it do, so the run will not land on any switch. Simplify that condition, or "
                "set max_dt below the length of any brief forcing.",
                RuntimeWarning,
            )
            return NO_STOPS
        has_regimes = bool(self._tests.conditions)
        if not (finds_pulses and self.may_have_pulses):
            return Stops(switches, switches, has_regimes)

        def pulse_stops(t: float) -> Array:
            later = switches[np.searchsorted(switches, t, side="right") :]
            return search.pulse_stops(t, t_end, later, _AT_ONCE)

        return Stops(switches, np.union1d(switches, _all_batches(pulse_stops, t0)), has_regimes)


def _points_between(tables: Sequence[Any], t0: float, t_end: float) -> Array | None:
    """The points of some tables, which need no search. None if there are no tables."""
    found = []
    for table in tables:
        shifts = np.zeros(1)
        if table.period:
            first, last = np.floor((np.array([t0, t_end]) - table.at[0]) / table.period)
            if (last - first + 1) * len(table.at) > _MOST_STOPS:
                raise ModelError(
                    f"A table of period {table.period:g} has over {_MOST_STOPS:,} points by "
                    f"t = {t_end:g}. Put its average in its place, or run in parts."
                )
            shifts = np.arange(first, last + 1) * table.period
        found.append((table.at + shifts[:, None]).ravel())
    if not found:
        return None
    times = np.sort(np.concatenate(found))
    times = times[(t0 < times) & (times < t_end)]
    margins = _SWITCH_MARGIN * np.abs(times)
    return np.asarray(times[(np.diff(times, prepend=t0) > margins) & (t_end - times > margins)])


def _distinct_cells(fields: Sequence[Array]) -> Array:
    """A row for each combination of values that the fields take."""
    if not fields:
        return np.empty((1, 0))
    table = np.column_stack([field.ravel() for field in np.broadcast_arrays(*fields)])
    table = table[np.lexsort(table.T)]
    is_new = np.any(table[1:] != table[:-1], axis=1)
    return np.asarray(table[np.append(True, is_new)])


def _all_batches(batch_after: Callable[[float], Array], t0: float, least_gap: float = 0) -> Array:
    batches = [batch_after(t0)]
    while len(batches[-1]) == _AT_ONCE:
        reached = batches[-1][-1]
        if np.median(np.diff(batches[-1])) < least_gap:
            raise _SwitchesByRounding(reached)
        if len(batches) * _AT_ONCE > _MOST_STOPS:
            raise ModelError(
                f"The terms in t switch or peak over {_MOST_STOPS:,} times by t = {reached:g}. "
                "Check their frequencies, put their average in their place, or run in parts."
            )
        batches.append(batch_after(reached))
    return np.concatenate(batches)


@functools.lru_cache(maxsize=64)
def forcing_of(roots: tuple[Expr, ...]) -> Forcing | None:
    """None if these expressions need no stops, whatever the parameters."""
    tests = forcing_tests(roots)
    return None if tests is None else Forcing(tests)
