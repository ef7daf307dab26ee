"""Valid text that was probably meant otherwise keeps its meaning, and warns once."""

import pickle

import numpy as np
import pytest

import rdcore as rd
from tests.language.reading import assert_same, values


@pytest.mark.parametrize(
    ("text", "names", "meaning", "other"),
    [
        ("N' = 0·25*N - 1·5*N^2", "", "N' = -5*N^2", "(?s)0.25.*1.5"),
        ("N' = 2×10−3*N", "", "N' = 20 - 3*N", "1e-3"),
        ("N' = 2 × 10-3*N", "", "N' = 20 - 3*N", "1e-3"),
        ("N' = 2×105 - N", "", "N' = 210 - N", "1e5"),
        ("N' = e^(-a*N)", "e a", "N' = (e)^(-a*N)", r"exp\("),
        ("X' = -X*y; Y' = X - Y", "", "X' = -X*y; Y' = X - Y", "mean Y"),
        ("N' = exp(-E/t)*sin(t)", "E T", None, "mean T"),
        ("N' = where(N > t, -1, 1)", "T", None, "mean T"),
        ("N' = N*(R* - R); R' = 1", "Rstar", "N' = -N*R^2; R' = 1", "Rstar"),
        ("N' = N*(R*-R); R' = 1", "R_star", "N' = -N*R^2; R' = 1", "R_star"),
        ("x' = 1; y' = dy(1 - y/x)", "d", None, r"d\*y\*\("),
        ("N' = asin(t)", "a", None, r"a\*sin\("),
        ("N' = T + ΔT", "T", "N' = T + laplace(T)", "ΔT is a parameter"),
        ("u' = -\nu*u", "nu", "u' = -u*u", "write nu"),
    ],
)
@pytest.mark.filterwarnings("ignore::rdcore.ModelWarning")
def test_a_doubt_gives_the_other_reading(text, names, meaning, other):
    with pytest.warns(rd.ModelWarning, match=other) as caught:
        model = rd.Model(text, values(names))
    assert [each.filename for each in caught] == [__file__]
    if meaning:
        assert_same(model, meaning)


@pytest.mark.parametrize(
    ("text", "params"),
    [
        ("N' = 2·10^3 - 2·10⁻³*N + N^2·3 + 2*10-3 + 10 − 3", {}),
        ("N' = e*N + e^2 + (e)^N", dict(e=0.5)),
        ("N' = e^N", dict(e=2.718)),
        ("N' = sin(2*pi*t/T) + t/T + exp(-t)", dict(T=1)),
        ("T' = T(t - 1) - T + exp(-t)", {}),
        ("X' = laplace(X) + where(x < 1, X, 0); Y' = cos(y)", {}),
        ("f(y, e) = e^y; Y' = f(Y, 2)", dict(e=0.5)),
        ("N' = a*-N + a * -N + a * - N", dict(a=1)),
        ("N' = a*asin(N) - d*dx(N)", dict(a=1, d=1)),
        ("N' = ΔT + ΔK + ΔN", {"T": 1, "ΔT": 1, "K": np.ones(3)}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_plain_text_does_not_warn(text, params):
    assert rd.Model(text, params).variables


def test_an_impulse_can_be_doubtful():
    with pytest.warns(rd.ModelWarning, match=r"0\.5"):
        rd.Model("N' = N", impulses=[rd.Impulse({"N": "0·5*N"}, every=1)])


@pytest.mark.filterwarnings("error")
def test_the_warning_is_not_repeated(tmp_path):
    with pytest.warns(rd.ModelWarning):
        model = rd.Model("N' = e^N - N; M' = N - M", dict(e=0.5))
    for copy in (pickle.loads(pickle.dumps(model)), model.with_params(e=0.4), model.kinetics()):
        assert copy.variables == ("N", "M")
    initial = dict(N=1, M=1)
    rd.solve(model, initial, 1, store=tmp_path / "run", accuracy=1e-3)
    assert rd.load(tmp_path / "run").model.equations == model.equations
    rd.sweep(model, initial, 1, over={"e": [0.3, 0.4]}, store=tmp_path / "sweep")
    rd.load(tmp_path / "sweep")
    rd.plot.phase_portrait(model)
