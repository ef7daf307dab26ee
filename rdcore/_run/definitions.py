"""The values of a model's definitions, worked out from saved states when they are asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rdcore._base import checks, machine
from rdcore._base.checks import Array
from rdcore._base.lazy import ComputedArray, LazyArray
from rdcore._base.warn import warn
from rdcore._language.calculus import well_mixed
from rdcore._language.coverage import checked
from rdcore._language.expr import (
    DELAYED,
    ONE,
    STENCIL,
    ZERO,
    Expr,
    is_pointwise,
    leaf,
    node,
    total,
    values_of,
    walk,
)
from rdcore._language.numeric import bind
from rdcore._language.operations import Condition, Gradients
from rdcore._language.tokens import plain_name
from rdcore._run.sliding import Thresholds
from rdcore._space.model_on_grid import ModelOnGrid
from rdcore.errors import GridWarning, UnknownNameError
from rdcore.grid import Grid
from rdcore.model import Model, parsed


class ByName(dict[str, Any]):
    """A dict of the variables that also answers for a definition. It is pickled as a plain one."""

    def __init__(self, variables: Any = (), read: Callable[[str], Any] | None = None) -> None:
        """It can be called as `dict` is, which `dataclasses.asdict` relies on."""
        super().__init__(variables)
        self._read = read

    def __missing__(self, name: str) -> Any:
        if self._read is None:
            raise KeyError(name)
        return self._read(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def readable_names(model: Model) -> list[str]:
    """The variables, and then the definitions that are numbers or comparisons."""
    definitions = parsed(model).system.definitions
    named = [name for name, value in definitions.items() if isinstance(value, Expr | Condition)]
    return list(dict.fromkeys([*model.variables, *named]))


def formula_of(model: Model, name: object) -> Expr:
    """A variable or a definition, in terms of one state. A comparison is 1 where it holds."""
    system = parsed(model).system
    key = plain_name(name) if isinstance(name, str) else ""
    if key in model.variables:
        return leaf("var", key)
    if key not in system.definitions:
        choices = checks.choices(name, readable_names(model))
        raise UnknownNameError(f"There is no variable {name!r}, and no such definition. {choices}")
    value = system.definitions[key]
    if isinstance(value, Condition):
        value = node("where", value.test, ONE, ZERO)
    if isinstance(value, Gradients):
        raise UnknownNameError(f"{key} is a vector. Define its components, with dx and dy.")
    if not isinstance(value, Expr):
        raise UnknownNameError(
            f"{key} is a function. Define a name as a call of it, and read that."
        )
    if value.depends & DELAYED or not set(values_of([value], "var")) <= set(model.variables):
        raise UnknownNameError(
            f"{key} uses past values, which a saved state does not hold. Read the variables, and "
            "shift them by the delay yourself."
        )
    if values_of([value], "dummy"):
        raise UnknownNameError(f"{key} has a value only inside an integral. Read a variable.")
    return checked([value])[0]


@dataclass(frozen=True)
class States:
    """Any number of a model's states, from which its variables and definitions are read by name."""

    model: Model
    grid: Grid | None
    t: Any  # it broadcasts to the leading axes, and is NaN for a run that failed
    fields: Any  # for each variable an array of (*leading, *grid.shape), which may be on disk
    # The parameters that vary along a leading axis: numbers, or tables in an array of objects.
    params: Mapping[str, Array] = field(default_factory=dict)
    rtol: float = 0.0  # of the run
    is_finer_than_grid: bool = False  # whether the run took its derivatives more accurately

    def as_dict(self) -> dict[str, Any]:
        return ByName(dict(zip(self.model.variables, self.fields, strict=True)), self.__getitem__)

    def __getitem__(self, name: str) -> Any:
        variables = self.model.variables
        if isinstance(name, str) and plain_name(name) in variables:
            return self.fields[variables.index(plain_name(name))]
        formula = formula_of(self.model, name)
        if self.grid is None:
            tables = [key for key, each in self.params.items() if each.dtype == object]
            return self._by_table(name, tables[0]) if tables else self._without_grid(name, formula)
        if self.is_finer_than_grid and formula.depends & STENCIL:
            warn(
                f"The derivatives in {name} are finite differences on the grid, which are less "
                "accurate than those of this run. To check them, solve on a finer grid.",
                GridWarning,
            )
        shape = np.shape(self.fields[0])
        frames = ComputedArray(name, shape, len(self.grid.shape), self._frame_reader(name))
        return frames if isinstance(self.fields[0], LazyArray) else np.asarray(frames)

    def _by_table(self, name: str, key: str) -> Array:
        """A definition for each table in turn, since its formula depends on the table's kind."""
        others = dict(self.params)
        tables = others.pop(key)
        axis = -tables.ndim
        fields = np.array(self.fields)
        parts = [
            replace(
                self,
                model=self.model.with_params({key: table}),
                t=np.take(self.t, [k], axis),
                fields=np.take(fields, [k], axis),
                params=others,
            )[name]
            for k, table in enumerate(tables.flat)
        ]
        return np.concatenate(parts, axis)

    def _without_grid(self, name: str, formula: Expr) -> Array:
        on_grid = ModelOnGrid(self.model, None)
        shape = np.shape(self.fields[0])
        machine.require_memory(8.0 * len(self.fields) * math.prod(shape), name, "Save fewer.")
        (formula,) = well_mixed(on_grid.bind_to_grid([formula], f"The definition of {name}"))
        fields = list(map(np.asarray, self.fields))
        values = _leaves(on_grid, fields, self.t) | bind("param", self.params)
        found, is_doubtful = Thresholds(on_grid, values, self.rtol).evaluate(formula)
        result: Array = np.where(np.isnan(self.t), np.nan, np.broadcast_to(found, shape))
        if doubt := _doubt(name, result, is_doubtful, self.t):
            warn(doubt, RuntimeWarning)
        return result[()]

    def _frame_reader(self, name: str) -> Callable[[tuple[int, ...]], Array]:
        """The function that gives a definition in all cells, at an index on the leading axes."""
        shared = ModelOnGrid(self.model, self.grid)
        shared_formula = _bound(shared, self.model, name)
        leading = np.shape(self.fields[0])[: -len(shared.shape)]
        inside = np.broadcast_to(True if shared.mask is None else shared.mask, shared.shape)
        has_warned = False

        def read(index: tuple[int, ...]) -> Array:
            nonlocal has_warned
            t = float(np.broadcast_to(self.t, leading)[index])
            if math.isnan(t):
                return np.full(shared.shape, np.nan)
            own = {key: np.broadcast_to(each, leading)[index] for key, each in self.params.items()}
            on_grid, formula = shared, shared_formula
            if own:
                model = self.model.with_params(own)
                on_grid = ModelOnGrid(model, self.grid)
                formula = _bound(on_grid, model, name)
            state = np.array([each[index] for each in self.fields])
            found, is_doubtful = self._in_cells(formula, on_grid, state, t)
            result = np.where(inside, found, 0.0)
            if not has_warned and (doubt := _doubt(name, result, inside & is_doubtful, t)):
                has_warned = True
                warn(doubt, RuntimeWarning)
            return result

        return read

    def _in_cells(self, e: Expr, on_grid: ModelOnGrid, state: Array, t: float) -> tuple[Any, Any]:
        """The values in one state, and where they are doubtful."""
        thresholds = Thresholds(on_grid, _leaves(on_grid, state, t), self.rtol)
        if is_pointwise(e):
            return thresholds.evaluate(e)
        from rdcore._pde.operators import with_operators  # a higher layer of the package

        switches = (each for each in walk([e]) if each.op == "where" and is_pointwise(each))
        return with_operators(e, on_grid, state, t), thresholds.evaluate(total(switches))[1]


def _bound(on_grid: ModelOnGrid, model: Model, name: str) -> Expr:
    return on_grid.bind_to_grid([formula_of(model, name)], f"The definition of {name}")[0]


def _leaves(on_grid: ModelOnGrid, fields: Any, t: Any) -> dict[Expr, Any]:
    state = dict(zip(on_grid.variables, fields, strict=True))
    return on_grid.values | bind("var", state) | {leaf("time"): t}


def _doubt(name: str, values: Array, is_one_sided: Any, t: Any) -> str:
    """What a user must be told about some values of a definition, if anything."""
    times = np.broadcast_to(t, values.shape)
    is_bad = ~np.isfinite(values) & ~np.isnan(times)
    if is_bad.any():
        return (
            f"{name} is {values[is_bad][0]} at t = {times[is_bad][0]:g}. Look there for a division "
            "by zero, or for an argument that a function or a table does not cover."
        )
    if np.any(is_one_sided):
        return (
            f"At t = {times[np.broadcast_to(is_one_sided, times.shape)][0]:g} the state may slide "
            f"along a threshold of {name}, and rounding decides which side's value that has. For "
            f"its mean over time, integrate it with an equation C' = {name}."
        )
    return ""
