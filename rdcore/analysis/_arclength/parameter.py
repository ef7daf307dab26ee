"""A parameter that is varied between two values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdcore._base import checks
from rdcore._language.tokens import plain_name
from rdcore.errors import ModelError
from rdcore.model import Model, require_model

_TRIAL_VALUES = (0.382, 0.854)  # scaled; no round numbers, at which a model may be special


@dataclass(frozen=True)
class ContinuationParameter:
    """A parameter and its bracket. Its scaled value runs from 0 at `first` to 1 at `last`."""

    name: str
    first: float
    last: float

    @classmethod
    def checked(cls, model: Model, param: str, bracket: Sequence[float]) -> ContinuationParameter:
        """One of the model's scalar parameters, with two ends that the model accepts."""
        require_model(model)
        if not isinstance(param, str):
            raise ModelError(f"param must be the name of one parameter, not {param!r:.60}.")
        ends = checks.real_array(bracket, "bracket")
        if ends.shape != (2,) or ends[0] == ends[1]:
            raise ModelError(f"bracket must be two different values, not {bracket!r:.60}.")
        for end in ends:
            model.with_params({param: end})
        name = plain_name(param)
        if name not in model.params:
            choices = checks.choices(name, model.params)
            raise ModelError(f"There is no parameter {param!r}. {choices}")
        if np.ndim(model.params[name]):
            raise ModelError(f"{name} is an array. Multiply it by a new parameter, and vary that.")
        return cls(name, float(ends[0]), float(ends[1]))

    def value(self, scaled: float) -> float:
        return float((1 - scaled) * self.first + scaled * self.last)

    def scaled(self, value: float) -> float:
        return (value - self.first) / (self.last - self.first)

    def slope(self, scaled: float) -> float:
        """The derivative of the value by the scaled value."""
        return self.last - self.first

    def trials(self) -> list[dict[str, float]]:
        """Typical values, at which to test what should hold throughout the bracket."""
        return [{self.name: self.value(scaled)} for scaled in _TRIAL_VALUES]


def checked_step(step: float) -> float:
    """The longest step of a branch."""
    step = checks.number(step, "step")
    if not 1e-4 <= step <= 0.5:
        raise ModelError(f"step is a fraction of the bracket, from 0.0001 to 0.5, not {step:g}.")
    return step
