"""The moments and quantiles of more paths than fit in memory.

Paths are run in batches. Means and sums of squares are merged by the pairwise formulas of Chan,
Golub and LeVeque (1983, The American Statistician 37, 242-247). Quantiles come from the merged
samples of Munro and Paterson (1980, Theoretical Computer Science 12, 315-323).
"""

from __future__ import annotations

import numpy as np

from rdcore._base.checks import Array

BATCH = 4096  # paths


class Summary:
    """The moments and the order statistics of each column, over the paths so far.

    Two sorted lists of equal weight are merged, and every other entry is kept at twice the weight.
    So the memory grows with the logarithm of the number of paths.
    """

    def __init__(self, columns: int) -> None:
        self.count = 0
        self.mean = np.zeros(columns)
        self.squares = np.zeros(columns)  # of the deviations from the mean, summed
        self._lists: list[tuple[int, Array]] = []
        self._merges = 0

    def add(self, values: Array) -> None:
        """Take in a batch of shape (columns, paths), which is sorted in place."""
        paths = values.shape[1]
        gap = values.mean(axis=1) - self.mean
        fraction = paths / (self.count + paths)
        self.squares += paths * values.var(axis=1) + gap**2 * self.count * fraction
        self.mean = self.mean + gap * fraction
        self.count += paths

        values.sort(axis=1)
        weight = 1
        while paths == BATCH and self._lists and self._lists[-1][0] == weight:
            both = np.sort(np.hstack([self._lists.pop()[1], values]), axis=1)
            self._merges += 1  # alternating cancels the bias
            values = both[:, self._merges % 2 :: 2].copy()
            weight *= 2
        self._lists.append((weight, values))

    def ranked(self) -> tuple[Array, Array]:
        """For each column, sorted values and their ranks from 0 to 1."""
        values = np.hstack([each for _, each in self._lists])
        weights = np.concatenate([np.full(each.shape[1], float(w)) for w, each in self._lists])
        order = np.argsort(values, axis=1, kind="stable")
        middles = np.cumsum(weights[order], axis=1) - (weights[order] + 1) / 2
        ranks = middles / max(self.count - 1, 1)
        return np.take_along_axis(values, order, axis=1), ranks
