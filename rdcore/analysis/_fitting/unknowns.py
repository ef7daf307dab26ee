"""The vector of a fit's unknowns: their names, first guesses and bounds."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from rdcore._base import checks
from rdcore._base.checks import Array
from rdcore._language.tokens import plain_name
from rdcore.analysis._fitting.experiments import for_each
from rdcore.errors import ModelError
from rdcore.initial import by_variable
from rdcore.model import Model
from rdcore.table import Table


class Unknowns:
    """Each free parameter once, and each free variable once for each experiment.

    `labels` are those of the experiments: [None] if the fit has no `by`.
    """

    def __init__(
        self, model: Model, initial: Any, labels: Sequence[Hashable], free: Any, bounds: Any
    ) -> None:
        self._initial = _initial_conditions(model, initial, labels)
        self._places: dict[Hashable, dict[str, int]] = {label: {} for label in labels}
        self._guesses: dict[str, float] = {}
        self._stems: dict[str, str] = {}  # of each unknown, the name that `free` lists
        for name in _checked_free(free):
            if isinstance(model.params.get(name), Table):
                raise ModelError(
                    f"The table {name} cannot be fitted. Multiply {name}(...) by a new parameter, "
                    "and free that."
                )
            if name not in model.variables:
                model.with_params({name: model.params.get(name, 1)})  # refuses one with no effect
                self._add(name, name, model.params[name], labels)
                continue
            for label in labels:
                own_name = name if label is None else f"{name}[{label}]"
                self._add(own_name, name, self._initial[label][name], [label])
        self.names = list(self._guesses)
        self.guess = np.array(list(self._guesses.values()))
        self.bounds = self._checked_bounds({} if bounds is None else bounds)

    def _add(self, name: str, stem: str, guess: Any, labels: Sequence[Hashable]) -> None:
        for label in labels:
            self._places[label][stem] = len(self._guesses)
        self._guesses[name] = checks.number(guess, f"To be fitted, {name}")
        self._stems[name] = stem

    def of(self, label: Hashable) -> tuple[dict[str, Any], dict[str, int]]:
        """An experiment's initial condition, and the places of its unknowns in the vector."""
        return self._initial[label], self._places[label]

    def _checked_bounds(self, bounds: Any) -> Array:
        """A row of lows and a row of highs. Bounds on N hold for each N[label] that has none."""
        if not isinstance(bounds, Mapping):
            raise ModelError(f"bounds must map names to (low, high), not {bounds!r:.60}.")
        given = {plain_name(str(name)): pair for name, pair in bounds.items()}
        for name in given:
            if name not in self._stems and name not in self._stems.values():
                raise ModelError(
                    f"{name!r} has bounds but is not free. {checks.choices(name, self.names)}"
                )
        table = []
        for name, guess in self._guesses.items():
            pair = given.get(name, given.get(self._stems[name], (-math.inf, math.inf)))
            ends = checks.real_array(pair, f"The bounds of {name}")
            if ends.shape != (2,) or not ends[0] <= guess <= ends[1] or ends[0] == ends[1]:
                raise ModelError(
                    f"The bounds of {name} must be (low, high) around its first guess, "
                    f"{guess:g}, not {pair!r:.60}."
                )
            table.append(ends)
        return np.array(table).T

    def changes_of_sign(self, values: Array) -> list[str]:
        """A note for the summary, if the search took a positive rate or density below zero."""
        has_crossed = (self.guess > 0) & (values < 0) & np.isinf(self.bounds[0])
        names = ", ".join(np.array(self.names)[has_crossed])
        if not names:
            return []
        return [f"Negative, from a positive first guess: {names}. Give bounds to rule that out."]


def _checked_free(free: Any) -> list[str]:
    listed = [free] if isinstance(free, str) else free
    names = [plain_name(str(name)) for name in listed] if isinstance(listed, Sequence) else []
    if not names or len(set(names)) < len(names):
        raise ModelError(f"free must list different parameters or variables, not {free!r:.60}.")
    return names


def _initial_conditions(
    model: Model, initial: Any, labels: Sequence[Hashable]
) -> dict[Hashable, dict[str, Any]]:
    given = [initial] * len(labels)
    is_nested = isinstance(initial, Mapping) and any(
        isinstance(each, Mapping) for each in initial.values()
    )
    if is_nested and labels != [None]:
        given = for_each(initial, labels, "The initial condition")
    result = {}
    for label, each in zip(labels, given, strict=True):
        what = (
            f"The initial condition of {label!r}"
            if each is not initial
            else "The initial condition"
        )
        values = by_variable(each, model.variables, what)
        result[label] = dict(zip(model.variables, values, strict=True))
    return result
