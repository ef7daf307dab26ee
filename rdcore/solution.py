"""The result of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore import _checks
from rdcore._carry import Carry
from rdcore._checks import Array
from rdcore._language.tokens import plain_name
from rdcore.errors import ModelError
from rdcore.grid import Grid
from rdcore.model import Model

__all__ = ["Solution"]


@dataclass(frozen=True)
class Stats(Mapping[str, Any]):
    """How a run went. Read an entry as ``stats.steps`` or as ``stats["steps"]``.

    Attributes
    ----------
    method : str
        The method that ran; "dop853+rosenbrock" if "auto" changed between them.
    steps : int
        The time steps taken.
    rejected : int
        Steps that were tried and thrown away.
    evaluations : int
        How often the rates were computed over the whole state.
    threads : int
    kernel : str
        ``"llvm"`` for compiled kernels, ``"evaluator"`` for the portable ones.
    seconds : float
        Wall time of the whole call, compiling included.
    """

    method: str
    steps: int
    rejected: int
    evaluations: int
    threads: int
    kernel: str
    seconds: float

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))


class UnknownNameError(ModelError, KeyError):
    """Mappings need a KeyError, whose message would otherwise be shown in quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


def variable_index(variables: tuple[str, ...], name: object) -> int:
    """Where a variable stands, or a KeyError that lists them."""
    if isinstance(name, str) and plain_name(name) in variables:
        return variables.index(plain_name(name))
    raise UnknownNameError(f"There is no variable {name!r}. {_checks.choices(name, variables)}")


class Events:
    """The impulses that fired, in order. ``len`` gives their number.

    Attributes
    ----------
    t : array
        When each fired.
    impulse : array of int
        Which it was, as an index into ``model.impulses``.
    before, after : dict
        For each variable, its values either side of each jump, with shape
        ``(len(t), *grid.shape)``.
    """

    def __init__(
        self, variables: tuple[str, ...], t: Array, impulse: Array, before: Array, after: Array
    ) -> None:
        self.t = t
        self._variables, self._impulse, self._before, self._after = (
            variables,
            impulse,
            before,
            after,
        )

    @property
    def impulse(self) -> NDArray[np.int64]:
        return self._impulse.astype(np.int64)

    @property
    def before(self) -> dict[str, Array]:
        return dict(zip(self._variables, self._before, strict=True))

    @property
    def after(self) -> dict[str, Array]:
        return dict(zip(self._variables, self._after, strict=True))

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} impulses>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The frames that a run saved. ``sol["u"]`` has shape ``(len(sol.t), *grid.shape)``.

    `rd.solve` makes these. Pass one back to it as `initial` to continue the run.

    Attributes
    ----------
    t : array
        The times of the frames.
    t_final : float
        The time at which the run ended, whether or not a frame was saved there.
    model : Model
    grid : Grid or None
    seed : int or None
        The one that was given or drawn, which repeats the run; None without noise.
    is_steady : bool
        Whether `until_steady` ended the run.
    events : Events
        The times of the impulses, and the states before and after.
    stats : Stats
        The method, steps, threads, kind of kernel and seconds.
    """

    t: Array
    t_final: float
    is_steady: bool
    model: Model
    grid: Grid | None
    seed: int | None
    events: Events
    stats: Stats
    _frames: Array  # (variables, times, *grid.shape)
    _final: Array  # (variables, *grid.shape)
    _carry: Carry

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables."""
        return self.model.variables

    @property
    def final(self) -> dict[str, Array]:
        """Each variable at `t_final`: an array of the grid's shape, or a number without a grid."""
        return dict(zip(self.variables, self._final, strict=True))

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self._frames[variable_index(self.variables, name)])

    def __iter__(self) -> Iterator[str]:
        return iter(self.variables)

    def __repr__(self) -> str:
        cells = f" on {' × '.join(map(str, self.grid.shape))} cells" if self.grid else ""
        return (
            f"<Solution: {', '.join(self.variables)}{cells}, {len(self.t)} frames, to "
            f"t = {self.t_final:g}; {self.stats.steps:,} {self.stats.method} steps in "
            f"{self.stats.seconds:.3g} s>"
        )
