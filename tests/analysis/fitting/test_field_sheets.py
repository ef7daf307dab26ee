"""Fits to sheets as they come from the field: years, dates, sites, other columns and bad cells."""

import datetime
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import rdcore as rd
from rdcore.analysis import fit
from tests.support import python

LOGISTIC = rd.Model("hare' = r*hare*(1 - hare/K)", dict(r=0.3, K=300))
LINE = rd.Model("u' = a", dict(a=1))
DAYS = np.array([0, 3, 10, 31, 45])
DATES = pd.Timestamp("2020-02-20") + pd.to_timedelta(DAYS, "D")  # over a leap day
FREE = ["r", "K", "hare"]


def logistic(t, r=0.5, K=500, start=20):
    return K / (1 + (K / start - 1) * np.exp(-r * t))


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize("header", ["Year", "YEAR", "year", " Years (AD) "])
def test_calendar_years_start_at_the_first_row(header):
    sheet = pd.DataFrame({header: np.arange(1990, 2010), "hare": logistic(np.arange(20))})
    for data, time in ((sheet[::-1], None), (sheet.set_index(header), header.upper())):
        found = fit(LOGISTIC, {"hare": 10}, data, FREE, time=time)
        assert found.values == pytest.approx({"r": 0.5, "K": 500, "hare": 20}, rel=1e-5)
        assert found.t0 == 1990 and found.start is None
    assert_allclose(found.predict([2015, 1990.5])["hare"], logistic(np.array([25, 0.5])), 1e-5)
    sol = rd.solve(found.model, found.initial, 1995, t0=found.t0)
    assert sol.final["hare"] == pytest.approx(logistic(5), rel=1e-5)


def test_a_long_wait_warns_and_the_years_of_a_study_still_start_at_zero():
    data = {"t": [1990, 1991, 1993], "u": [3980, 3982, 3986]}
    with pytest.warns(rd.ModelWarning, match="t0=1990"):
        assert fit(LINE, {"u": 0}, data, "a").t0 == 0
    assert fit(LINE, {"u": 0}, data, "a", t0=0).values["a"] == pytest.approx(2)
    study = fit(LINE, {"u": 0}, {"year": [1, 2, 3], "u": [2, 4, 6]}, "a", time="year")
    assert study.t0 == 0 and study.values["a"] == pytest.approx(2)


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.to_period("D"),
        DATES.tz_localize("Asia/Tokyo"),
        DATES.to_numpy().astype("datetime64[D]"),
        list(DATES.date),
        DATES - DATES[0],
        DAYS + 43881,  # as a spreadsheet numbers them
        *(list(DATES.strftime(form)) for form in ("%Y-%m-%d", "%Y/%m/%d 09:30", "%d %b %Y")),
    ],
    ids=range(10),
)
def test_dates_count_in_days_from_the_first_row(dates):
    data = {"Date": dates, "u": 7 + 2 * DAYS}
    for each in (data, pd.DataFrame(data)[::-1], pd.DataFrame(data).set_index("Date")):
        found = pickle.loads(pickle.dumps(fit(LINE, {"u": 7}, each, "a")))
        assert found.values["a"] == pytest.approx(2)
        assert_allclose(found.predict(dates)["u"], data["u"])


def test_the_origin_and_the_unit_of_dates_can_be_chosen():
    sheet = pd.DataFrame({"u": 7 + 2 * DAYS}, index=DATES)
    weekly = fit(LINE, {"u": 7}, sheet, "a", unit="week")
    assert weekly.values["a"] == pytest.approx(14)
    assert "t counts weeks from 2020-02-20" in repr(weekly)
    assert weekly.predict("2020-02-21")["u"] == pytest.approx(9)
    released = fit(LINE, {"u": 0}, sheet, ["a", "u"], t0=datetime.date(2020, 2, 18))
    assert released.values["u"] == pytest.approx(3) and released.t0 == 0
    assert released.start == np.datetime64("2020-02-18")
    seasonal = pd.DataFrame({"Sampled": DATES, "u": 3 * ((DAYS + 50) ** 2 - 50**2) / 2})
    found = fit(rd.Model("u' = a*t", dict(a=1)), {"u": 0}, seasonal, "a", start="2020-01-01")
    assert found.t0 == 50 and found.values["a"] == pytest.approx(3)
    assert list(found.to_dataframe("observations")["Sampled"]) == list(DATES)


def forced(zone=None):
    """A model that sums the rain since 2020-01-01, and that sum on DATES from their first."""
    rain = np.random.default_rng(0).gamma(1, 2, 120)
    series = pd.Series(rain, pd.date_range("2020-01-01", periods=120, tz=zone))
    model = rd.Model("u' = a*rain(t)", dict(a=1, rain=rd.Table(series, kind="step")))
    return model, np.array([rain[50 : 50 + days].sum() for days in DAYS])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_dated_sheet_lines_up_with_a_dated_table(zone):
    model, fallen = forced(zone)
    sheet = pd.DataFrame({"Date": DATES.tz_localize(zone), "u": 0.4 * fallen})
    found = pickle.loads(pickle.dumps(fit(model, {"u": 0}, sheet, "a")))
    assert found.values["a"] == pytest.approx(0.4, rel=1e-7) and found.t0 == 50
    assert found.predict("2020-03-01")["u"] == pytest.approx(0.4 * fallen[2])


@pytest.mark.parametrize("zones", [(None, "Asia/Tokyo"), ("America/Lima", None)])
def test_a_time_zone_on_only_the_table_or_the_sheet_warns(zones):
    model, fallen = forced(zones[0])
    with pytest.warns(rd.ModelWarning, match="time zone"):
        fit(model, {"u": 0}, {"Date": DATES.tz_localize(zones[1]), "u": fallen}, "a")


@pytest.mark.parametrize(
    ("data", "options", "advice"),
    [
        ({"Year": 2020 + DAYS}, {}, "counts days from 2020-01-01, but the column 'Year'"),
        ({"Date": DAYS + 43881}, {}, "holds no dates"),
        ({"Date": DATES}, dict(unit="week"), "so must the fit"),
        ({"Date": DATES}, dict(start="2020-02-01"), "so must the fit"),
        ({"Date": DATES + pd.Timedelta(days=60)}, {}, "rain"),
        ({"Date": DATES}, dict(free="rain"), "table rain cannot be fitted"),
    ],
)
def test_a_sheet_that_cannot_line_up_with_a_table_is_refused(data, options, advice):
    model, fallen = forced()
    with pytest.raises(rd.ModelError, match=advice):
        fit(model, {"u": 0}, data | {"u": fallen}, **dict(free="a") | options)


def test_other_columns_letter_case_blank_rows_and_a_column_of_errors():
    t = np.arange(12)
    errors = np.linspace(4, 15, 12)
    counts = np.random.default_rng(0).normal(logistic(t), errors)
    rows = [f"{k},Fen,{1990 + k},{counts[k]},{errors[k]},3.5,wet" for k in t]
    rows[4] = "4,Fen,1994,,,3.5,flooded"
    sheet = read("\n".join([",Site,Year,HARE ,se,T,Notes", *rows, ",,,,,,", ",,, ,,,"]))
    seen = t != 4
    values, covariance = optimize.curve_fit(
        logistic, t[seen], counts[seen], (0.5, 500, 20), errors[seen], absolute_sigma=True
    )
    for sigma in ("SE", {"HARE": "se"}, {"hare": sheet["se"]}):
        found = fit(LOGISTIC, {"hare": 10}, sheet, FREE, sigma=sigma)
        assert_allclose(list(found.values.values()), values, rtol=1e-5)
        assert_allclose(found.covariance, covariance, rtol=1e-3)
    assert np.flatnonzero(np.isnan(found.residuals["hare"])).tolist() == [4, 12, 13]
    summary = repr(fit(LOGISTIC, {"hare": 10}, sheet, FREE, sigma="SE"))
    assert "Columns used: Year as t, HARE as hare, se as sigma." in summary
    assert "Not used: Unnamed: 0, Site, T, Notes." in summary


def test_an_exact_spelling_comes_first():
    model = rd.Model("S' = a; s' = -a; N' = 3*a", dict(a=1))
    data = {"t": [1, 2, 3], "s": [-2, -4, -6], "n": [5, 5, 5], "N": [6, 12, 18]}
    found = fit(model, {"S": 0, "s": 0, "N": 0}, data, "a")
    assert list(found.residuals) == ["s", "N"] and found.values["a"] == pytest.approx(2)


def sites():
    """Three sites, interleaved, each with its own first year and first value."""
    starts = {"Fen": (2001, 20), "Moor": (2004, 150), "Wood": (2001, 900)}
    generator = np.random.default_rng(1)
    rows = [
        (site, year + age, age, generator.normal(logistic(age, start=start), 5))
        for age in range(8)
        for site, (year, start) in starts.items()
    ]
    return pd.DataFrame(rows, columns=["Site", "Year", "age", "Hare"])


def test_sites_share_the_parameters_and_each_has_its_own_start():
    sheet = sites()
    site = sheet["Site"].factorize()[0]

    def curves(age, r, K, *starts):
        return logistic(age, r, K, np.array(starts)[site])

    ages = sheet["age"].to_numpy()
    values, covariance = optimize.curve_fit(curves, ages, sheet["Hare"], (0.5, 500, 20, 150, 900))
    sheet.loc[3, "Site"] = " Fen\N{NO-BREAK SPACE}"
    found = fit(LOGISTIC, {"hare": 100}, sheet, FREE, by="site", bounds={"hare": (0, 1e4)})
    assert list(found.values) == ["r", "K", "hare[Fen]", "hare[Moor]", "hare[Wood]"]
    assert_allclose(list(found.values.values()), values, rtol=1e-5)
    assert_allclose(list(found.errors.values()), np.sqrt(covariance.diagonal()), rtol=1e-3)
    assert found.t0 == {"Fen": 2001, "Moor": 2004, "Wood": 2001}
    assert found.initial["Moor"] == {"hare": found.values["hare[Moor]"]}
    found = pickle.loads(pickle.dumps(found))
    expected = logistic(2, *values[:2], values[3])
    assert found.predict(2006, "Moor")["hare"] == pytest.approx(expected, rel=1e-5)
    assert found.predict([2006])["Moor"]["hare"] == pytest.approx([expected], rel=1e-5)
    table = found.to_dataframe("observations")
    assert list(table["Site"]) == list(sites()["Site"])
    assert_allclose(table["predicted"], curves(ages, *values), rtol=1e-5)
    with pytest.raises(rd.ModelError, match="before the initial condition of 'Moor', t = 2004"):
        found.predict([2002])
    with pytest.raises(rd.ModelError, match="no experiment 'Bog'"):
        found.predict([2006], "Bog")


def test_each_experiment_may_be_given_its_own_start():
    sheet = read("Flask,Day,u\n1,1,12\n1,2,14\n2,6,22\n2,8,26\n,,\n")
    initial = {1: {"u": 10}, 2: {"u": 20}}
    found = fit(LINE, initial, sheet, "a", by="Flask", t0={1: 0, 2: 5})
    assert found.values == pytest.approx({"a": 2}) and found.initial == initial
    with pytest.raises(rd.ModelError, match="no entry for the experiment 2"):
        fit(LINE, {1: {"u": 10}}, sheet, "a", by="Flask")


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("A,1992,n.d.,1", {}, r"'U' holds 'n\.d\.'.*na_values=\['n\.d\.'\]"),
        ('A,1992,"1,200",1', {}, "'U' holds '1,200'.*thousands"),
        ("A,1992,<5,1", {}, "'U' holds '<5'"),
        ("A,1992,12¹,1", {}, "'U' holds '12¹'"),
        ("A,1992,inf,1", {}, "'U' holds inf"),
        ("A,1992,0,1", dict(likelihood="lognormal"), "'U' holds 0, .*logarithm.*poisson"),
        ("A,1992,2.5,1", dict(likelihood="poisson"), r"'U' holds 2\.5, .*count"),
        ("A,1992,-1,1", dict(likelihood="poisson"), "'U' holds -1, .*count"),
        ("A,1992,3,", dict(sigma="SE"), "'SE' is empty, .*positive sigma"),
        ("A,1992,3,0", dict(sigma="SE"), "'SE' holds 0, .*positive sigma"),
        ("A,Total,3,1", {}, "'Year' holds 'Total'"),
        ("A,,3,1", {}, "'Year' is empty"),
        ("A,1980,3,1", dict(t0=1990), "'Year' holds 1980, .*t0"),
        (",1992,3,1", dict(by="Site"), "'Site' is empty"),
    ],
)
def test_a_bad_cell_is_named(row, options, message):
    sheet = read(f"Site,Year,U,SE\nA,1990,1,1\nA,1991,2,1\n{row}\nA,1993,4,1\n")
    with pytest.raises(rd.ModelError, match=rf"Row 2 \(counting from 0\) of the column {message}"):
        fit(LINE, {"u": 1}, sheet, "a", **options)
    with pytest.raises(rd.ModelError, match=r"Row 1 \(counting from 0; its index is 2\)"):
        fit(LINE, {"u": 1}, sheet[1:], "a", **options)


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("Year;u\n1990;1,5\n1991;2,5", {}, "one column, 'Year;u', .*sep=';'"),
        ("Year\tu\n1990\t1\n1991\t2", dict(time="Year"), r"one column.*sep='\\t'"),
        ("Survey of 1990,\nYear,u\n1990,1\n1991,2", {}, "header seems to be in row 0.*skiprows"),
        ("Date,u\n01/02/2020,1\n02/02/2020,2", {}, "Row 0 .*'01/02/2020'.*order of day and month"),
        ("Date,u\n2020-02-01,1\n2020-02-30,2", {}, "Row 1 .*'2020-02-30', which is not a date"),
        ("Date,u\n2020-02-01,1\n2020-02-02,2\n43864,3", {}, "Row 2 .*number among dates"),
        ("Date,u\n20200131,1\n20200201,2", {}, "Row 0 .*without its dashes"),
        ("Year,Month,u\n1990,1,1\n1990,2,2", {}, "'Year' or 'Month'"),
        ("Date,Time,u\n2020-02-01,09:00,1\n2020-02-01,15:00,2", {}, "'Date' or 'Time'"),
        ("Year,u\n1990,1\n1991,2", dict(unit="week"), "holds no dates"),
        ("Year,u\n1990,1\n1991,2", dict(by="Site"), "no column 'Site', which by="),
        ("Year,u\n1990,1\n1991,2", dict(sigma="SE"), "no column 'SE', which sigma="),
        ("Year,u,u \n1990,1,1\n1991,2,2", {}, "could both be 'u'"),
        ("Year,Count\n1990,1\n1991,2", {}, "no observation.*'Count'"),
        ("Year,u\n", {}, "no observation"),
    ],
)
def test_a_sheet_with_more_than_one_reading_is_refused(text, options, advice):
    with pytest.raises(rd.ModelError, match=advice):
        fit(LINE, {"u": 1}, read(text), "a", **options)


@pytest.mark.parametrize(
    ("text", "by", "doubt"),
    [
        ("t,u\n0,1\n1,-999\n2,3", None, r"Row 1 .*na_values=\[-999\]"),
        ("t,u,u\n0,1,1\n1,2,2", None, r"'u\.1' is not used"),
        ("t,u,Lynxes\n0,1,1\n1,2,2", None, "'Lynxes' is not used.*lynx"),
        ("t,u,Lynx (count)\n0,1,1\n1,2,2", None, "is not used.*lynx"),
        ("Year,u\n1990,1\n1991,2\n199,3\n1993,4\n1994,5", None, "Row 2 .*199.*mistyped"),
        ("Year,u,SE\n1990,1,2,\n1991,2,3,\n1992,3,4,", None, "index_col=False"),
        ("t,u,P\n0,1,a\n1,2,a\n0,1,A\n1,2,A", "P", "Row 2 .*another experiment than 'a'"),
        ("t,u,P\n0,1,a\n1,2,a\n2,3,a\n3,4,a\n0,1,q", "P", "Row 4 .*no other row has"),
    ],
)
def test_a_sheet_that_is_probably_misread_warns(text, by, doubt):
    model = rd.Model("u' = a; lynx' = a", dict(a=1))
    with pytest.warns(rd.ModelWarning) as caught:
        fit(model, {"u": 1, "lynx": 1}, read(text), "a", by=by)
    assert any(re.search(doubt, str(each.message)) for each in caught)


def test_a_fit_does_not_import_pandas():
    printed = python("""
        import sys, rdcore as rd
        data = {"Date": ["2020-01-01", "2020-01-03"], "U": [1, 5], "Notes": ["", "wet"]}
        found = rd.analysis.fit(rd.Model("u' = a", dict(a=1)), {"u": 1}, data, "a")
        repr(found)
        print(f"{found.predict('2020-01-02')['u']:.3f}", "pandas" in sys.modules)
    """)
    assert printed == "3.000 False"
