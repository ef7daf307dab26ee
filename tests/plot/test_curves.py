import itertools

import numpy as np
import pytest

import rdcore as rd
from tests.analysis.curves.test_bazykin import diagram
from tests.analysis.curves.test_curves import BUDWORM


def test_curves_differ_without_colour_and_labels_are_clear_of_them():
    figure = rd.plot.bifurcation_curves(diagram())
    figure.canvas.draw()
    (ax,) = figure.axes
    legend = ax.get_legend()
    names = [text.get_text() for text in legend.texts]
    assert names[:4] == ["fold", "transcritical", "Hopf, supercritical", "Hopf, subcritical"]
    assert len({str(line._dash_pattern) for line in legend.legend_handles[:4]}) == 4
    assert not legend.get_window_extent().overlaps(ax.bbox)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == ("a", "d", (0, 1.2))
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), diagram().curves[1].values)
    assert sorted(text.get_text() for text in ax.texts) == ["BT", "BT", "CP", "GH"]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    drawn = ax.transData.transform(np.vstack([line.get_xydata() for line in ax.lines]))
    assert not any(box.count_contains(drawn) for box in boxes)


def test_an_empty_plane_and_bad_input():
    empty = rd.analysis.bifurcation_curves(BUDWORM, {"q": (1e-3, 2), "r": (0.1, 1)})
    (ax,) = rd.plot.bifurcation_curves(empty).axes
    assert ax.get_xscale() == "log" and "no bifurcation" in ax.texts[0].get_text()
    with pytest.raises(rd.ModelError, match="bifurcation_curves"):
        rd.plot.bifurcation_curves(BUDWORM)
