"""The runs of a model that a fit compares with the data: one for each value of `by`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language.expr import DELAYED, Expr, leaf, values_of, walk
from rdcore._language.numeric import bind, evaluate
from rdcore.analysis._fitting.sheet import tidy
from rdcore.errors import ModelError
from rdcore.model import Model, parsed
from rdcore.solution import Solution
from rdcore.solve import solve


@dataclass(frozen=True)
class Experiment:
    """A model from one initial condition. It is pickled with a `Fit`, so its names must stay."""

    label: Hashable  # its value in the column `by`, or None
    model: Model
    initial: Mapping[str, Any]
    unknowns: dict[str, int]  # for each free parameter or variable, its place in the fit's vector
    rows: NDArray[np.intp]  # of the data
    t0: float
    options: dict[str, Any]  # of `solve`

    def at(self, values: Array) -> tuple[Model, dict[str, Any]]:
        """The model and the initial condition, with the unknowns set from the fit's vector."""
        given = {name: float(values[place]) for name, place in self.unknowns.items()}
        initial = {name: given.pop(name) for name in self.model.variables if name in given}
        return self.model.with_params(given), {**self.initial, **initial}

    def predict(self, values: Array, names: Sequence[str], times: Array) -> Array:
        """A row for each variable or definition, at times that may repeat and be in any order."""
        model, initial = self.at(values)
        delayed = delayed_definitions(model, names)
        known = bind("param", model.params) | {leaf("time"): times}
        lags = [each.args[0] for each in walk(delayed.values()) if each.op == "delayed"]
        moments = np.concatenate([times, *(times - lag for lag in evaluate(lags, known))])
        sol = self._run(model, initial, np.unique(np.maximum(moments, self.t0)))
        places = np.searchsorted(sol.t, times)
        rows = {name: sol[name][places] for name in names if name not in delayed}

        def past(variable: str, lag: Any) -> Array:
            later: Array = sol[variable][np.searchsorted(sol.t, times - lag)]
            is_history = times - lag < self.t0
            if not is_history.any():
                return later
            what = f"To observe a delay that reaches back before t0, the initial {variable}"
            return np.where(is_history, checks.number(initial[variable], what), later)

        if delayed:
            known |= bind("var", {name: sol[name][places] for name in model.variables})
            found = evaluate(list(delayed.values()), known, {"delayed": past})
            rows.update(zip(delayed, found, strict=True))
        return np.array([rows[name] for name in names], dtype=float)

    def _run(self, model: Model, initial: Mapping[str, Any], frames: Array) -> Solution:
        options: dict[str, Any] = {"save_at": frames, "save_events": False, "progress": False}
        sol = solve(model, initial, frames[-1], t0=self.t0, **options, **self.options)
        if len(sol.t) != len(frames) or sol.t[-1] != frames[-1]:
            raise ModelError(
                f"A terminal impulse ends the run at t = {sol.t_final:g}, before the last time, "
                f"{frames[-1]:g}."
            )
        return sol


def delayed_definitions(model: Model, names: Iterable[str]) -> dict[str, Expr]:
    """The names that use past values, as C - C(t - 7) does. A solution alone cannot give them."""
    definitions = parsed(model).system.definitions
    result = {}
    for name in names:
        body = definitions.get(name)
        if name not in model.variables and isinstance(body, Expr) and body.depends & DELAYED:
            if values_of([body], "integral"):
                raise ModelError(
                    f"{name} holds an integral, so it cannot be observed. Give the integrand an "
                    "equation, C' = ..., and observe a difference such as C - C(t - 7)."
                )
            result[name] = body
    return result


def plain_label(label: Any) -> Hashable:
    """One form for the spellings of an experiment's label: 'A ' is 'A', and 2.0 is 2."""
    if isinstance(label, str):
        return tidy(label)
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if not isinstance(label, Hashable):
        raise ModelError(f"An experiment is labelled by a name or a number, not {label!r:.60}.")
    return int(label) if isinstance(label, float) and label.is_integer() else label


def for_each(given: Mapping[Any, Any], labels: Sequence[Hashable], what: str) -> list[Any]:
    """The entry of each experiment in a mapping by label. It may have others to spare."""
    entries = {plain_label(label): entry for label, entry in given.items()}
    for label in labels:
        if label not in entries:
            raise ModelError(
                f"{what} has no entry for the experiment {label!r}. "
                + checks.choices(label, map(repr, entries))
            )
    return [entries[label] for label in labels]
