"""The delays of a model without a grid, and the history that a run starts with."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._compile.interpreted import loads_from
from rdcore._compile.jit import make_kernel
from rdcore._compile.tape import OUTPUT, record
from rdcore._core import native
from rdcore._language.coverage import Past
from rdcore._language.delays import at_steady_state, delayed_values
from rdcore._language.expr import TIME, Expr, const, leaf, substitute, walk
from rdcore._language.noise import STOCHASTIC_METHODS
from rdcore._language.numeric import bind, evaluate
from rdcore._language.table_data import as_scalar
from rdcore._run.failure import invalid_delay_error

# The three rows of a kernel, as in src_c/ode/ode.h: the output, the state and the inputs.
SLOTS = {OUTPUT: 0, ("state", 0, 0, 0): 1, ("base", 0, 0, 0): 2}

_FIRST_ALLOWANCE = 2**18  # doubles of one member's history, before the free memory is asked for
_STEP_VALUES = 2  # RD_STEP_VALUES of src_c/ode/history.h: a step's start and length come first
_DENSE_TERMS = 7  # RD_DENSE_TERMS of src_c/ode/batch.h
_LAG_SAMPLES = 257  # times at which a delay that varies is checked
_INTEGRAND_SAMPLES = 4096
_MOST_PANELS = 512


def loads(variables: Sequence[str], inputs: Sequence[Expr]) -> dict[Expr, Expr]:
    """Where a kernel of src_c/ode/ode.h finds each variable and each input."""
    state = loads_from("state", [leaf("var", name) for name in variables])
    return state | loads_from("base", inputs)


class Delays:
    """The delayed values in some expressions, laid out as `rd_ode_delays` in src_c/ode/ode.h."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        self.discrete = delayed_values(roots)
        self.integrals = [each for each in walk(roots) if each.op == "integral"]
        self.in_integrands = [delayed_values(each.args[:1]) for each in self.integrals]
        # The lags that propagate a discontinuity, each with the name of its variable.
        self.lags = [(delayed.value, delayed.args[0]) for delayed in self.discrete]
        self.first_lags = []
        for integral, in_integrand in zip(self.integrals, self.in_integrands, strict=True):
            self.first_lags.append(len(self.lags))
            for delayed in in_integrand:
                for limit in integral.args[1:]:
                    lag = substitute(delayed.args, {leaf("dummy", integral.value): limit})[0]
                    self.lags.append((delayed.value, lag))

    def require_causal(self, values: Mapping[Expr, Any], t0: float, t_end: float) -> None:
        """Refuse a delay that is negative at some time in a sample. The core checks the rest."""
        for name, lag in self.lags:
            times = np.linspace(t0, t_end, _LAG_SAMPLES if lag.depends & TIME else 1)[:, None]
            lags = evaluate([lag], {**values, leaf("time"): times})[0] + 0 * times
            is_negative = ~(lags >= -1e-14 * np.abs(times))  # or NaN
            faults = np.argwhere(is_negative | np.isinf(lags))
            if len(faults):
                row, column = faults[0]
                raise invalid_delay_error(name, lag, lags[row, column], times[row, 0])

    def panels(self, values: Mapping[Expr, Any], t0: float, t_end: float) -> list[int]:
        """For each integral, enough equal parts that its narrowest peak fills a quarter of one."""
        fractions = (np.arange(_INTEGRAND_SAMPLES)[:, None, None] + 0.5) / _INTEGRAND_SAMPLES
        counts = []
        # The first and the last member, at the first and the last time, stand for all.
        few = {e: v[[0, -1]] if np.ndim(v) else v for e, v in values.items()}
        few[leaf("time")] = np.array([[t0], [min(t_end, t0 + 1e6)]])
        for each in self.integrals:
            low, high = evaluate(each.args[1:], few)
            nodes = {leaf("dummy", each.value): low + (high - low) * fractions}
            sizes = np.abs(evaluate(at_steady_state(each.args[:1]), few | nodes)[0] + 0 * fractions)
            with np.errstate(all="ignore"):
                sizes = sizes / sizes.max(axis=0)
                # For one peak, this is about the width of the range over that of the peak.
                ratio = np.nan_to_num((sizes**2).mean(axis=0) / sizes.mean(axis=0) ** 2).max()
            counts.append(min(max(math.ceil(ratio / 4), 1), _MOST_PANELS))
        return counts


@dataclass(slots=True)
class History:
    """The history that a run starts with. The fields are those of `rd_ode_delays` in ode.h."""

    t_initial: float
    initial_history: Array
    steps: Array
    discontinuities: Array
    initial_function: native.Kernel | None = None
    panels: Sequence[int] = ()
    keeps_all: bool = False
    most: int = _FIRST_ALLOWANCE

    @classmethod
    def constant(cls, states: Array, t0: float, method: str) -> History:
        """A history in which each member has always had its initial state."""
        steps = np.empty((0, _STEP_VALUES + states.shape[1] * (1 + _terms(method))))
        return cls(t0, states, steps, np.array([[t0, 0.0]]))

    @property
    def is_unchecked(self) -> bool:
        """Whether `most` has yet to be set from the free memory."""
        return self.most == _FIRST_ALLOWANCE


def _terms(method: str) -> int:
    """The number of terms in a step's interpolant, which with noise is a straight line."""
    return 1 if method in STOCHASTIC_METHODS else _DENSE_TERMS


def steps_for(method: str, steps: Array, n: int) -> Array:
    """Remembered steps, padded with zeros to the width of that method's interpolants."""
    count, width = steps.shape
    values = steps[:, _STEP_VALUES:].reshape(count, n, (width - _STEP_VALUES) // n)
    missing = max(0, 1 + _terms(method) - values.shape[2])
    values = np.pad(values, ((0, 0), (0, 0), (0, missing)))
    return np.hstack([steps[:, :_STEP_VALUES], values.reshape(count, n * values.shape[2])])


def stored_past(variables: Sequence[str], steps: Array, final: Array) -> Past:
    """The values at which the remembered steps begin, and then the final ones."""
    terms = (steps.shape[1] - _STEP_VALUES) // len(variables)
    states = np.vstack([steps[:, _STEP_VALUES::terms], final])
    return lambda name, t: states[np.searchsorted(steps[:, 0], t), variables.index(name)]


def history_kernel(
    variables: Sequence[str],
    functions: Mapping[str, Expr],
    params: Mapping[str, Any],
    swept: Sequence[str],
) -> native.Kernel:
    """A kernel that gives the initial history as a function of time.

    It is interpreted, since it runs only until the delays have passed t0.
    """
    inputs = [leaf("time"), *(leaf("param", name) for name in swept)]
    scalars = {name: as_scalar(value) for name, value in params.items()}
    numbers = bind("param", {k: const(v) for k, v in scalars.items() if isinstance(v, float)})
    outputs = [functions.get(name, leaf("var", name)) for name in variables]
    roots = substitute(outputs, numbers | loads(variables, inputs))
    return make_kernel(record(roots, lambda e: False, {}, dict(SLOTS)), None)
