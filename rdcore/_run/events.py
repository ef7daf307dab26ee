"""The record of a run's impulses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base.checks import Array
from rdcore._run import dataframes

if TYPE_CHECKING:
    from pandas import DataFrame


class Events:
    """The impulses that fired, in order. ``len`` gives their number.

    Attributes
    ----------
    t : array
        The time of each event.
    """

    def __init__(
        self, variables: tuple[str, ...], t: Array, impulse: Array, before: Any, after: Any
    ) -> None:
        self.t = t
        self._variables = variables
        self._impulse = impulse
        self._before = before
        self._after = after

    @property
    def impulse(self) -> NDArray[np.int64]:
        """For each event the impulse that fired, as an index into ``model.impulses``."""
        return self._impulse.astype(np.int64)

    @property
    def before(self) -> dict[str, Array]:
        """Each variable just before each event, with shape ``(len(t), *grid.shape)``."""
        return dict(zip(self._variables, self._before, strict=True))

    @property
    def after(self) -> dict[str, Array]:
        """Each variable just after each event, with shape ``(len(t), *grid.shape)``."""
        return dict(zip(self._variables, self._after, strict=True))

    def to_dataframe(self) -> DataFrame:
        """Convert the events to a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each event, with ``t`` and ``impulse``. Without a grid, ``u_before`` and
            ``u_after`` follow for each variable u.

        Examples
        --------
        >>> model = rd.Model("u' = 1", impulses=rd.Impulse({"u": "u/2"}, at=[1]))
        >>> rd.solve(model, {"u": 0}, 2).events.to_dataframe().round(3)
             t  impulse  u_before  u_after
        0  1.0        0       1.0      0.5
        """
        columns: dict[str, Any] = {"impulse": self.impulse}
        for name, before in self.before.items():
            if before.ndim == 1:
                columns |= {f"{name}_before": before, f"{name}_after": self.after[name]}
        return dataframes.dataframe({"t": self.t}, columns)

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} impulses>"
