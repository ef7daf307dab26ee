"""Functions that the text defines, and `not`."""

import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rdcore as rd
from rdcore.model import parsed
from tests.support import value_of

PARAMS = dict(a=2, tau=1)


@pytest.mark.parametrize(
    ("text", "written_out"),
    [
        ("f(u) = u/(a + u); u' = f(v); v' = f(2*u)", "u' = v/(a + v); v' = 2*u/(a + 2*u)"),
        ("u' = g(u, a); g(a, u) = f(a) - u; f(w) = w*a", "u' = u*a - a"),
        ("u' = f(f(u)); f(u) = u*(1 - u)", "u' = u*(1 - u)*(1 - u*(1 - u))"),
        ("h = u^2; f(u) = h + u; u' = f(a)", "u' = u^2 + a"),
        ("b(t) = sin(t); u' = b(t) + b(t - tau)", "u' = sin(t) + sin(t - tau)"),
        ("N(t) = u(t) + a; u' = N(t - tau)", "u' = u(t - tau) + a"),
        ("past(w, lag) = w(t - lag); u' = past(u^2, tau)", "u' = u(t - tau)^2"),
        ("J(w) = a*grad(w); u' = div(J(u))", "u' = div(a*grad(u))"),
        ("D(w) = dx(w); u' = D(a*D(u))", "u' = dx(a*dx(u))"),
        ("big(w) = w > a; u' = where(big(u), 1, 0)", "u' = where(u > a, 1, 0)"),
        (
            "k(s) = exp(-s); u' = integral(k(s)*u(t - s), s, 0, a)",
            "u' = integral(exp(-s)*u(t - s), s, 0, a)",
        ),
        ("f(u) = a*u; u[n+1] = f(u[n-1])", "u[n+1] = a*u[n-1]"),
        ("sin(u) = u; u' = sin(a)", "u' = a"),
        ("f(p) = p*w(t - 1); w = u + f(a); u' = w", "w = u + a*w(t - 1); u' = w"),
    ],
)
def test_a_call_is_its_body(text, written_out):
    model = rd.Model(text, PARAMS)
    expected = rd.Model(written_out, PARAMS)
    assert parsed(model).rhs == parsed(expected).rhs
    assert parsed(model.kinetics()).rhs == parsed(expected.kinetics()).rhs
    assert parsed(pickle.loads(pickle.dumps(model))).rhs == parsed(expected).rhs
    assert model.symbolic() == expected.symbolic()


def chain(body, count):
    lines = [f"f{i + 1}(w) = " + body.replace("f", f"f{i}") for i in range(count)]
    return "\n".join(["f0(w) = w*w + 1", *lines, f"u' = f{count}(u)"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f(w) = f(w - 1); u' = 1", "cannot be recursive"),
        ("f(w) = g(w); g(w) = h; h = f(1); u' = 1", "defined by itself"),
        ("f(w) = w*b; u' = 1", "'b' is not a variable"),
        ("f(w, w) = w; u' = 1", "name of its own"),
        ("f(w) = w; u' = f(u, 1)", r"f\(w\) is called with 2 arguments"),
        ("f(w) = w; u' = 2*f", "give its arguments"),
        ("f(w) = w; g = f; u' = 1", "give its arguments"),
        ("f(w) = 1/w; u' = f(0)", "(?s)this call of f.*divides by zero"),
        ("N(t, b) = b*u; u' = N(t - 1, 2)", r"say when: u\(t\)"),
        ("f(w) = w; u' = w", "'w' is not a variable"),
        ("a(w) = w; u' = 1", "also given in params"),
        pytest.param(chain("f(w) + f(w + 1)", 60), "written out", id="wide"),
        pytest.param(chain("f(f(w))", 60), "written out", id="nested"),
        pytest.param(chain("f(w)", 300), "nested more than", id="deep"),
        pytest.param("f(w) = w*w; u' = " + "f(" * 40 + "u" + ")" * 40, "written out", id="long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(rd.ModelError, match=message):
        rd.Model(text, PARAMS)


def test_functions_in_impulses_and_noise_survive_kinetics():
    text = "keep = 1/a; cut(w) = keep*w; spread(w) = b*laplace(w); u' = spread(u)"
    halving = rd.Impulse({"u": "cut(u)"}, at=["cut(1)"])
    model = rd.Model(text, dict(a=4, b=1), impulses=[halving], noise={"u": "cut(0)"}).kinetics()
    assert dict(model.params) == dict(a=4)
    assert rd.solve(model, {"u": "cut(8)"}, 1).final["u"] == 0.5


def test_functions_in_a_boundary_and_a_start_survive_a_store(tmp_path):
    model = rd.Model("line(x) = 1 + a*x; u' = laplace(u)", PARAMS)
    grid = rd.Grid(1, 8, boundary=rd.Dirichlet("line(x)"))
    rd.solve(model, {"u": "line(x)"}, 1, grid=grid, store=tmp_path / "run")
    loaded = rd.load(tmp_path / "run")
    assert_allclose(loaded.final["u"], 1 + 2 * np.linspace(1 / 16, 15 / 16, 8))
    assert loaded.model.equations == model.equations
    assert json.loads((tmp_path / "run" / ".zattrs").read_text())["rdcore_format"] == 2


@pytest.mark.parametrize("u", [0, 1, 2, 3])
@pytest.mark.parametrize(
    "test",
    [
        "not u > 1",
        "not u <= 1 and u != 3",
        "not (u == 1 or u >= 3)",
        "not 0 < u < 3",
        "not not u < 2",
        "not (1 < 2 and u < 2)",
    ],
)
def test_not_is_as_in_python(test, u):
    assert value_of(f"where({test}, 1, 0)", u=u) == eval(test)


def test_a_name_hides_not():
    assert value_of("not*pi", **{"not": 2}) == 2 * math.pi
