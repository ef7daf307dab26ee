"""Say where and why a run failed, with a grid or without."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rdcore._base.warn import warn
from rdcore._language.expr import TIME, Expr
from rdcore._language.text import write_expression
from rdcore.errors import FailedMemberWarning, ModelError, SolverError

WHERE_FRAMES_ARE = " The frames so far are in this error's .solution."

_MAX_VALUES_SHOWN = 8
_BLOW_UP_FACTOR = 1e5  # growth beyond this multiple of the initial size counts as unbounded

_STIFF_ON_GRID = "if diffusion is the cause, try method='adi' or a coarser grid"
_STIFF_WITHOUT_GRID = "if they are right, try method='auto'"

# The failures that no single step is to blame for, under the core's name for how the run ended.
_MESSAGES = {
    "bad impulse": (
        "The effect of {impulse} is not finite at {location}, where {values}. Guard it with "
        "where(...)."
    ),
    "piled up": (
        "Events of {impulse} pile up at {location}, where {values}: they come ever closer, so "
        "time cannot pass that point. Make the effect leave the condition by a margin, or end the "
        "run with a terminal impulse."
    ),
    "hovering": (
        "The condition of an impulse with when= stays on its threshold at {location}, so that "
        "rounding alone decides whether it holds. Move the threshold away from a value that the "
        "model conserves or rests at."
    ),
    "chattering": (
        "The right-hand side keeps switching at {location}, where {values}, and there is no one "
        "sliding motion to follow. That is so on two thresholds at once if their effects do not "
        "simply add up, on a threshold that holds a past value, and where a switch acts only on "
        "a second derivative. Smooth a switch with tanh, or give a fixed dt."
    ),
    "no derivative": (
        "Perturbations cannot be followed past {location}, where {values}, since they do not "
        "change linearly there. That is so where thresholds whose effects do not simply add up "
        "are met at once, where one switch sets off another or an impulse's condition by a jump, "
        "and where a derivative is infinite. Smooth a switch with tanh, or start elsewhere."
    ),
    "no section": (
        "Two million steps passed with no impulse or maximum, up to {location}, where {values}. "
        "Check that the condition can be met, or that the variable oscillates."
    ),
    "future": (
        "A delay turned negative just after {location}, where {values}, and so looks into the "
        "future. Guard it with max(..., 0)."
    ),
    "forgotten": (
        "Just after {location}, where {values}, a delay reaches further back than the run being "
        "continued had kept. Run it with the longer delay from the beginning, or pass its .final "
        "as a constant history."
    ),
    "long history": (
        "The history filled the memory at {location}, where {values}. Loosen rtol, or lengthen dt."
    ),
    "no memory": (
        "The events filled the memory at {location}, where {values}. Pass save_events=False."
    ),
    "too stiff": (
        "At {location}, where {values}, the equations are so stiff that over a hundred million "
        "stable steps would be needed. Check the equations and the sizes of the parameters; "
        "{stiff_remedy}."
    ),
}


class OutsideTableError(SolverError, ModelError):
    """A run that has left a table. That is bad input, but the run has frames up to there."""


@dataclass(frozen=True, kw_only=True)
class Failure:
    """The facts of a failure, as either engine finds them."""

    kind: str  # "not finite", "stalled", or a key of `_MESSAGES`
    t: float
    names: Sequence[str]
    state: Sequence[float]  # the last good values of those variables, in `cell`
    variable: str = ""  # the one at fault, if one is
    cell: tuple[int, ...] = ()
    is_network: bool = False
    impulse: int = 0  # the index of the one at fault, if one is
    became: float | None = None  # the value that is not finite, if it is known
    initial_size: float = 0  # of the largest variable
    has_fixed_steps: bool = False
    rtol: float = 0
    t0: float = 0
    is_map: bool = False
    other_cause: str = ""  # of a failed step, which lies in the method
    table_fault: str = ""  # the whole message, if the run has left a table

    @property
    def message(self) -> str:
        """What went wrong and where, with the likely cause and the fix."""
        if self.table_fault:
            return self.table_fault
        shown = zip(self.names[:_MAX_VALUES_SHOWN], self.state, strict=False)
        values = ", ".join(f"{name} = {value:.4g}" for name, value in shown)
        location = f"{'n' if self.is_map else 't'} = {self.t:.10g}"
        if self.cell:
            location += f" in node {self.cell[0]}" if self.is_network else f" in cell {self.cell}"
        if self.kind in _MESSAGES:
            impulse = f"impulse {self.impulse + 1}"
            remedy = _STIFF_ON_GRID if self.cell else _STIFF_WITHOUT_GRID
            return _MESSAGES[self.kind].format(
                impulse=impulse, location=location, values=values, stiff_remedy=remedy
            )
        if self.kind == "stalled":
            symptom = "needed steps too short to take"
        elif self.became is None:
            symptom = "stopped being finite"
        else:
            symptom = f"became {self.became}"
        causes = f"{self._cause()} {self.other_cause}".rstrip()
        return f"{self.variable} {symptom} at {location}, a step after {values}. {causes}"

    def _cause(self) -> str:
        """The likely reason why a step failed, and the way out."""
        has_blown_up = max(map(abs, self.state)) > _BLOW_UP_FACTOR * max(self.initial_size, 1)
        if self.kind == "stalled" and math.ulp(self.t) > self.rtol * (self.t - self.t0) > 0:
            return (
                "Times this large are too coarsely rounded: count them from the start, or loosen "
                "rtol."
            )
        if has_blown_up and self.has_fixed_steps:
            return (
                "Either the solution grows without bound, or the step is too large for it: if a "
                "smaller dt fails at the same time, it is the equations."
            )
        if has_blown_up:
            return (
                "The solution grows without bound: check the equations, or stop at an earlier "
                "t_end."
            )
        if self.kind == "stalled":
            return (
                "Its right-hand side is singular there, or keeps switching. Smooth the switch, "
                "loosen rtol or atol, or give a fixed dt."
            )
        advice = (
            "Look for a division by zero, or a root, power or logarithm of a negative number, and "
            "guard it with where(...) or max(...)."
        )
        return f"{advice} A smaller dt may also avoid it." if self.has_fixed_steps else advice

    def error(self, preface: str = "", *, has_solution: bool = True) -> SolverError:
        """The exception for this failure. The caller adds its `solution`."""
        message = preface + self.message
        error = solver_error(message, self.t, self.variable, self.cell, has_solution=has_solution)
        if self.table_fault:
            error.__class__ = OutsideTableError
        return error


def solver_error(
    message: str, t: float, variable: str, cell: tuple[int, ...] = (), *, has_solution: bool = True
) -> SolverError:
    """A SolverError with its time, variable and cell set. The caller adds its `solution`."""
    error = SolverError(message + WHERE_FRAMES_ARE if has_solution else message)
    error.t = t
    error.variable = variable
    error.cell = cell
    return error


def invalid_delay_error(name: str, lag: Expr, value: float, t: float) -> ModelError:
    """The error for a delay that is negative or not finite."""
    when = f" at t = {t:.6g}" if lag.depends & TIME else ""
    problem = "so it looks into the future" if value < 0 else "which is no length of time"
    return ModelError(
        f"The delay {write_expression(lag)} of {name} is {value:.6g}{when}, {problem}. A past "
        f"value is {name}(t - tau) with tau >= 0."
    )


def history_too_short_error(t: float) -> ModelError:
    """The error for a delay that reaches back beyond the history of the run being continued."""
    return ModelError(
        f"The delay reaches back to t = {t:.6g}, which the run being continued did not keep, or "
        "kept for another method or grid. Run it with the longer delay from the beginning, or pass "
        "its .final as a constant history."
    )


def warn_of_failures(failures: Mapping[Any, str], members: int) -> None:
    """Give one warning for all the failed members of an ensemble or a sweep, if there are any."""
    if failures:
        first, reason = next(iter(failures.items()))
        warn(
            f"{len(failures)} of {members} members failed and hold NaN; .failures has the reasons. "
            f"The first, at index {first}: {reason}",
            FailedMemberWarning,
        )
