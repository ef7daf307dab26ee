"""The error of a stencil's cells, from the differences between runs on ever finer grids."""

from __future__ import annotations

import numpy as np

from rdcore._accuracy.edges import Edges
from rdcore._accuracy.fronts import has_unresolved_front, steepest_rise
from rdcore._accuracy.stencil_trials import StencilTrials
from rdcore._accuracy.trials import LARGEST_RATIO, SATURATED, Trial, estimate, for_frames
from rdcore._base.checks import Array

_ASSUMED_ORDER = 1.5  # in space, until three grids show it
_ORDERS = np.linspace(0.5, 2, 31)
_ORDER_RISE = 0.5  # the most that is believed, from one grid to the next
_SAFETY = 1.2
_SHIFT_SAFETY = 10  # the effect of moving an edge, over that of moving the solution as far


def _observed_order(parts: list[int], differences: list[Array]) -> float:
    """The order p at which errors of parts⁻ᵖ would give the last two differences."""
    if len(differences) < 2 or not differences[-1].any() or not differences[-2].any():
        return _ASSUMED_ORDER
    a, b, c = (count**-_ORDERS for count in parts[-3:])
    misfits = np.log((a - b) / (b - c) * differences[-1].max() / differences[-2].max())
    return float(_ORDERS[np.abs(misfits).argmin()])


class ErrorInSpace:
    """The grids that have been run, and what their differences show."""

    def __init__(self, trials: StencilTrials, first: Trial) -> None:
        self.trials = trials
        self.edges = Edges(trials)
        self.parts = [trials.parts_of(first.setting.shape)[0]]
        self.differences: list[Array] = []
        self.order = _ASSUMED_ORDER

    def add(self, coarse: Trial, fine: Trial) -> Array:
        """Compare a run with the last, and give its error in space."""
        trials = self.trials
        difference = trials.difference(coarse, fine)
        self.parts.append(trials.parts_of(fine.setting.shape)[0])
        self.differences.append(difference)
        highest = min(self.order + _ORDER_RISE, _ORDERS[-1] if self.edges.are_all_straight else 1)
        self.order = min(highest, _observed_order(self.parts, self.differences))
        ranges = trials.ranges_of(fine)
        errors = self._from_difference(self._believed(difference), coarse, fine, ranges)
        is_later = difference > 0
        return np.maximum(errors, is_later) if has_unresolved_front(fine, ranges) else errors

    def _from_difference(
        self, difference: Array, coarse: Trial, fine: Trial, ranges: Array
    ) -> Array:
        ratio = min(LARGEST_RATIO, _SAFETY * (self.parts[-2] / self.parts[-1]) ** self.order)
        cells_moved = self.edges.cells_moved(fine.setting.shape)
        if not cells_moved:
            return estimate(fine, difference, ratio).errors
        # The error of moving the solution as far as the edges are moved.
        moved = cells_moved * steepest_rise(fine, ranges) * (difference > 0)
        at_edges = self.edges.ratio(coarse.setting.shape, fine.setting.shape)
        if at_edges <= LARGEST_RATIO:
            errors = estimate(fine, difference, max(ratio, at_edges)).errors
            return np.asarray(np.maximum(errors, moved))
        # Both grids put an edge in much the same wrong place, which their difference cannot show.
        return estimate(fine, difference, ratio).errors + _SHIFT_SAFETY * moved

    def _believed(self, difference: Array) -> Array:
        """The last difference, or what second order leaves of the one before, if that is more.

        The error at a kink or a curved edge is erratic, so two grids may agree by chance.
        """
        if len(self.differences) < 2 or self.differences[-2].max() > SATURATED:
            return difference
        a, b, c = (count ** -_ORDERS[-1] for count in self.parts[-3:])
        earlier = for_frames(self.differences[-2], len(difference))
        return np.asarray(np.maximum(difference, earlier * (b - c) / (a - b)))

    @property
    def are_enough(self) -> bool:
        """An edge that is curved or moves needs three grids."""
        return len(self.parts) > 2 or self.edges.are_all_straight

    def best_parts(self, least: int) -> int:
        """The fewest from `least` to twice that with which the straight edges converge in step."""
        last = self.trials.shape_at(self.parts[-1])
        candidates = range(least, 2 * least)
        ratios = [self.edges.ratio(last, self.trials.shape_at(each)) for each in candidates]
        in_step = max(min(ratios), (self.parts[-1] / least) ** _ASSUMED_ORDER)
        if in_step > LARGEST_RATIO:
            return least
        return next(each for each, r in zip(candidates, ratios, strict=True) if r <= in_step)
