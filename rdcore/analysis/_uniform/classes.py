"""The classes of invaders: the groups whose members all give rise to one another."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def classes(links: NDArray[np.bool_]) -> tuple[list[tuple[int, ...]], NDArray[np.bool_]]:
    """The classes by index, and whether the invader of each column leads to that of each row.

    `links` says whether it does so directly.
    """
    reaches = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reaches = reaches @ reaches
    found = {tuple(np.flatnonzero(row).tolist()) for row in reaches & reaches.T}
    return sorted(found), reaches
