"""`Table` by itself: its values, and the input that it refuses."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import PchipInterpolator

import rdcore as rd

AT = np.array([0, 0.5, 0.51, 2, 3.5, 7])
VALUES = np.array([1, 0, 9, 2, 2, 0.5])
DAYS = pd.date_range("2020-02-27", periods=4)


def interpolant(kind, at, values):
    if kind == "step":
        return lambda x: values[np.searchsorted(at, x, "right") - 1]
    return PchipInterpolator(at, values) if kind == "cubic" else lambda x: np.interp(x, at, values)


@pytest.mark.parametrize("kind", ["linear", "step", "cubic"])
def test_values_are_those_of_numpy_and_scipy(kind):
    x = np.concatenate([AT, AT[1:] - 1e-13, np.linspace(0, 7, 999)])
    table = rd.Table(AT, VALUES, kind=kind)
    np.testing.assert_allclose(table(x), interpolant(kind, AT, VALUES)(x), atol=1e-13)
    assert table(x).min() == 0
    assert np.all(table(np.linspace(2, 3.4, 99)) == 2)
    maps = rd.Table(AT, VALUES[:, None, None] * [[1, -2, 3]], kind=kind)
    np.testing.assert_allclose(maps(x), table(x)[:, None, None] * [[1, -2, 3]], atol=1e-13)


@pytest.mark.parametrize("kind", ["linear", "step", "cubic"])
def test_a_periodic_table_is_its_points_written_out(kind):
    at = np.concatenate([AT + 7.3 * cycle for cycle in range(-40, 40)])
    x = np.concatenate([at[6:-6], np.linspace(-250, 250, 999)])
    expected = interpolant(kind, at, np.tile(VALUES, 80))(x)
    np.testing.assert_allclose(rd.Table(AT, VALUES, kind=kind, period=7.3)(x), expected, atol=1e-9)
    assert rd.Table(AT, VALUES, period=pd.Timedelta(hours=180)).period == 7.5
    closed = rd.Table([*AT, 7.3], [*VALUES, 1], kind=kind, period=7.3)
    np.testing.assert_allclose(closed(x), expected, atol=1e-9)


def test_dates_are_days_since_the_first_or_since_the_start():
    series = pd.Series([1, 2, 3, 4], DAYS)
    assert rd.Table(series).at.tolist() == [0, 1, 2, 3]
    assert rd.Table(series).start == np.datetime64("2020-02-27")
    assert rd.Table(series, start="2020-03-01").at.tolist() == [-3, -2, -1, 0]
    assert rd.Table([day.date() for day in DAYS], [1, 2, 3, 4]) == rd.Table(series)
    local = rd.Table(series.tz_localize("Asia/Tokyo"), start=datetime.date(2020, 2, 28))
    assert local.at.tolist() == [-1, 0, 1, 2]
    assert rd.Table(pd.Series([1, 2], pd.to_timedelta([6, 36], "h"))).at.tolist() == [0.25, 1.5]
    assert rd.Table(pd.Series([1, 2], [1990, 1991])).at.tolist() == [1990, 1991]
    months = np.array(["2021-01", "2021-02", "2021-03"], "datetime64[M]")
    assert rd.Table(months, [1, 2, 3]).at.tolist() == [0, 31, 59]


def test_tables_of_dates_must_agree_on_when_t_is_zero():
    series = pd.Series([1, 2, 3, 4], DAYS)
    text = "u' = a(t) - b(t)"
    with pytest.raises(rd.ModelError, match="a counts its days from 2020-02-27, but b from"):
        rd.Model(text, dict(a=rd.Table(series), b=rd.Table(series[1:])))
    tables = dict(a=rd.Table(series, start=DAYS[1]), b=rd.Table(series[1:]))
    assert rd.solve(rd.Model(text, tables), {"u": 0}, 2).final["u"] == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize(
    ("args", "options", "message"),
    [
        (([0, 2, 1], [1, 2, 3]), {}, r"row 2 \(1\) comes after row 1 \(2\)"),
        (([0, 1, 1], [1, 2, 3]), {}, r"row 2 \(1\) repeats that in row 1"),
        (([0, np.nan, 2], [1, 2, 3]), {}, "no point in row 1"),
        (([0, 1, 2], [1, np.nan, 3]), {}, r"row 1 \(1\) is NaN"),
        (([0, 1], [1, None]), {}, r"row 1 \(1\) is NaN"),
        (([0, 1], [[1, 2], [1, np.inf]]), {}, r"row 1 \(1\) is infinite"),
        ((pd.Series([1, 2, None, 4], DAYS),), {}, r"row 2 \(2020-02-29\) is NaN"),
        ((pd.Series([1, None, 3, 4], DAYS, dtype="Int64"),), {}, r"row 1 \(2020-02-28\) is NaN"),
        ((pd.Series([1, "n.d.", 3, 4], DAYS),), {}, "row 1 must be a real number, not 'n.d.'"),
        ((pd.Series([1, 2], pd.to_datetime(["2020-01-01", None])),), {}, "no point in row 1"),
        ((pd.Series([1, 2], ["1/2/20", "2/2/20"]),), {}, "to_datetime"),
        ((pd.Series([1, 2, 3, 4], DAYS.to_period()),), {}, "to_timestamp"),
        ((pd.DataFrame({"a": [1, 2]}),), {}, "one column"),
        ((DAYS, [1, 2, 3, 4]), {"start": 2020}, "start must be a date"),
        ((DAYS, [1, 2, 3, 4]), {"start": "1/2/20"}, "start must be a date"),
        (([0, 1], [1, 2]), {"start": "2020-01-01"}, "not dates"),
        (([0, 1],), {}, "its points and its values"),
        (([0], [1]), {}, "at least two"),
        (([0, 1], [1, 2, 3]), {}, r"2 points, but its values have shape \(3,\)"),
        (([0, 1], [1, 2]), {"kind": "cubik"}, "Did you mean 'cubic'"),
        (([0, 2], [1, 2]), {"period": 1}, "more than its period"),
        (([0, 1], [1, 2]), {"period": 1}, "has another value"),
        (([0, 1], [1, 2]), {"period": 0}, "positive"),
    ],
)
def test_bad_input_is_named(args, options, message):
    with pytest.raises(rd.ModelError, match=message):
        rd.Table(*args, **options)


def test_a_table_never_changes():
    values = VALUES.copy()
    table = rd.Table(AT, values)
    values[0] = 5
    assert table(0) == 1
    assert pickle.loads(pickle.dumps(table)) == table != rd.Table(AT, values)
    with pytest.raises(ValueError, match="read-only"):
        table.values[0] = 5
    with pytest.raises(rd.ModelError, match="covers 0 to 7, so it has no value at 8"):
        table([1, 8])


def test_a_model_shows_its_tables_as_calls():
    tables = dict(g=rd.Table(AT, VALUES, kind="step"), temp=rd.Table(AT, VALUES, period=8))
    model = rd.Model("du/dt = laplace(u) + g(temp(t))*u", tables)
    assert model.kinetics().equations == "du/dt = g(temp(t))*u"
    assert model.kinetics().params == tables
    assert str(model.kinetics().symbolic()["u"]) == "u*g(temp(t))"
    assert r"g{\left(\mathit{temp}{\left(t\right)}\right)}" in model._repr_latex_()
    assert "temp=<Table: 6 points from 0 to 7, linear, period 8>" in repr(model)
    with pytest.raises(rd.ModelError, match=r"as in g\(\.\.\.\)"):
        rd.Model("du/dt = g*u", tables)
