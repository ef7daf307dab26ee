"""A fitted model beside its data."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rdcore as rd

MODEL = rd.Model("u' = a; v' = -a; w' = 2*a", dict(a=1))
INITIAL = {"u": 1, "v": 20, "w": 0}


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_column_has_a_panel_with_its_curve_and_its_observations():
    data = {"Year": [2001, 2002, 2004], "U": [1, None, 7], "V": [20, 18, 14]}
    found = rd.analysis.fit(MODEL, INITIAL, data, "a", sigma=0.5)
    upper, lower = rd.plot.fit(found).axes
    assert (upper.get_ylabel(), lower.get_ylabel(), lower.get_xlabel()) == ("u", "v", "Year")
    curve, points = upper.lines
    assert_allclose(curve.get_ydata(), 1 + 2 * (curve.get_xdata() - 2001))
    assert_array_equal(points.get_xydata(), [[2001, 1], [2004, 7]])
    assert_allclose(upper.collections[0].get_segments()[1], [[2004, 6.5], [2004, 7.5]])
    assert keys(upper) == ["fitted", "observed"]
    ax = plt.subplots()[1]
    assert rd.plot.fit(found, ["u", "w"], ax=ax) is ax.figure and keys(ax) == ["u", "w"]
    with pytest.raises(rd.ModelError, match="no variable 'q'"):
        rd.plot.fit(found, "q")


def test_sites_dates_and_a_logarithmic_scale():
    dates = np.datetime64("2021-05-01") + np.array([0, 2, 4, 5])
    data = {"Site": list("AABB"), "Date": dates, "u": [1, 5, 3, 5]}
    found = rd.analysis.fit(MODEL, INITIAL, data, ["a", "u"], by="Site", likelihood="lognormal")
    (ax,) = rd.plot.fit(found).axes
    assert keys(ax) == ["A", "B"] and ax.get_yscale() == "log"
    assert_array_equal(ax.lines[2].get_xdata()[[0, -1]], dates[2:])
    assert_allclose(ax.lines[2].get_ydata()[[0, -1]], [3, 5])


def test_a_map_is_drawn_at_whole_generations():
    model = rd.Model("u[n+1] = R*u[n]", dict(R=1.5))
    found = rd.analysis.fit(model, {"u": 1}, {"Year": [1990, 1991, 1993], "u": [1, 2, 8]}, "R")
    assert_allclose(rd.plot.fit(found).axes[0].lines[0].get_ydata(), [1, 2, 4, 8])
