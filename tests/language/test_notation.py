"""The notations of papers, which give the model; and other tools', which give a mended text."""

import json

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import rdcore as rd
from rdcore._language.release import is_in_first_release
from rdcore.model import parsed
from tests.language.reading import MARK, assert_same, mended, refusal, values

NAMES = "r K D eps a b"
GROWTH = "N' = r*N"
HEAT = "u' = D*dx(dx(u))"
READS = [
    ("dN(t)/dt = r*N(t)", GROWTH),
    ("N'(t) = r*N", GROWTH),
    ("d/dt N(t) = r*N", GROWTH),
    ("d/dt(N) = r*N", GROWTH),
    ("(dN/dt) = r*N", GROWTH),
    ("∂ₜN = r*N", GROWTH),
    ("N' = r*N,", GROWTH),
    ("N' = r*N.", GROWTH),
    ("N' = r*\n\n  N", GROWTH),
    ("N' = r  # a rate\n * N", GROWTH),
    ("N' =\n r*N", GROWTH),
    ("N'\n = r*N", GROWTH),
    ("N' = a\n - b*N\n-M' = N", "N' = a - b*N; M' = -N"),
    ("N' = a, M' = min(N, 1), P' = 1,", "N' = a; M' = min(N, 1); P' = 1"),
    ("∂u(x,t)/∂t = D*laplace(u(x,t))", "u' = D*laplace(u)"),
    ("u' = u(t, x, y) - u(x, t - a)", "u' = u - u(t - a)"),
    ("u_t = D*u_xx", HEAT),
    ("u_t(x,t) = D*u_xx(x,t)", HEAT),
    ("u' = D*∂²u/∂x²", HEAT),
    ("u' = D∂^2u/∂x^2", HEAT),
    ("u' = D*∂2u/∂x2", HEAT),
    ("u' = D*d²u/dx²", HEAT),
    ("u' = D*d2u/dx2", HEAT),
    ("u' = D ∂²/∂x² u", HEAT),
    ("u' = D ∂_xx u", HEAT),
    ("u' = u_x^2 - du/dy + ∂²u/∂x∂y", "u' = dx(u)^2 - dy(u) + dy(dx(u))"),
    ("u' = exp(u)_x + ∂²(u^2)/∂x²", "u' = dx(exp(u)) + dx(dx(u^2))"),
    ("f(w) = w_x + ∂w/∂y; u' = f(u^2)", "u' = dx(u^2) + dy(u^2)"),
    ("eps*du/dt = a - u", "u' = (a - u)/eps"),
    ("(1 + a) u' = a - u", "u' = (a - u)/(1 + a)"),
    ("a - 2*eps*u' + b*u = 1", "u' = (a + b*u - 1)/(2*eps)"),
    ("N(t+1) = r*N(t)*(1 - N(t - 2))", "N[t+1] = r*N*(1 - N[t-2])"),
    ("M(t) = 2*N; N' = M - M(t - a)", "N' = 2*N - 2*N(t - a)"),
    ("N' = where(not N > 1, 1, 0)", "N' = where(N <= 1, 1, 0)"),
]


def format_of(path):
    return json.loads((path / ".zattrs").read_text())["rdcore_format"]


@pytest.mark.parametrize(("text", "plain"), READS)
def test_a_notation_gives_the_model(text, plain):
    model = rd.Model(text, values(NAMES))
    assert_same(model, plain)
    assert_same(model.kinetics(), rd.Model(plain, model.params).kinetics().equations)


@pytest.mark.parametrize(("text", "plain"), READS)
def test_only_the_new_notation_needs_the_new_format(text, plain):
    assert not is_in_first_release(parsed(rd.Model(text, values(NAMES))).system, [])
    assert is_in_first_release(parsed(rd.Model(plain, values(NAMES))).system, [])


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        (dict(initial={"u": "cos(x)"}), 1),
        (dict(initial={"u": "cosh(x)"}), 2),
        (dict(initial={"u": "1 +\n x"}), 2),
        (dict(grid=rd.Grid(1, 4, boundary=rd.Robin(1, 1, "atan(t)"))), 2),
        (dict(model=rd.Model("u' = laplace(u)", noise={"u": "u*dW1"}), dt=1e-3), 1),
        (dict(model=rd.Model("u' = laplace(u)", noise={"u": "erf(u)"}), dt=1e-3), 2),
        (dict(model=rd.Model("u' = 1", impulses=[rd.Impulse({"u": "u(x, t)"}, every=1)])), 2),
        (dict(model=rd.Model("u' = floor*u_x", dict(floor=1, u_x=1))), 1),
    ],
)
def test_every_text_of_a_run_counts_for_the_format(place, expected, tmp_path):
    case = dict(model=rd.Model("u' = laplace(u)"), initial={"u": 1}, grid=rd.Grid(1, 4)) | place
    rd.solve(**case, t_end=0.01, store=tmp_path / "run")
    assert format_of(tmp_path / "run") == expected


@pytest.mark.parametrize("method", ["auto", "adi", "rkc", "spectral"])
def test_subscripts_solve_the_heat_equation(method):
    grid = rd.Grid((np.pi, np.pi), 32)
    model = rd.Model("u_t = u_xx + 2*∂²u/∂y²")
    sol = rd.solve(model, {"u": "cos(x)*cos(y)"}, 0.2, grid=grid, method=method)
    assert_allclose(sol.final["u"], sol["u"][0] * np.exp(-0.6), atol=1e-3)


def test_a_list_of_lines():
    assert rd.Model(["u' = v", "v' = -u"]).equations == "u' = v\nv' = -u"


def test_sympy_equations():
    t, x, r, s = sympy.symbols("t x r s")
    u = sympy.Function("u")
    v = sympy.Function("v")(x, t)
    switch = sympy.Piecewise((1, (t > 1) & (v < 2)), (2, sympy.Eq(t, 0)), (sympy.Abs(v), True))
    memory = sympy.Integral(u(t - s), (s, 0, 1))
    equations = [
        sympy.Eq(2 * u(t).diff(t), r * u(t - 1) / 3 + sympy.E * sympy.Max(v, 0.1 + 0.2) + memory),
        sympy.Eq(v.diff(t), v.diff(x, 2) + switch - 1 / sympy.cbrt(v)),
    ]
    plain = """
        u' = (r*u(t - 1)/3 + exp(1)*max(v, 0.1 + 0.2) + integral(u(t - s), s, 0, 1))/2
        v' = dx(dx(v)) + where(t > 1 and v < 2, 1, where(t == 0, 2, abs(v))) - 1/v^(1/3)
    """
    assert_same(rd.Model(equations, dict(r=1)), plain)
    assert_same(rd.Model(sympy.Eq(u(t + 1), r * u(t)), dict(r=1)), "u[t+1] = r*u")
    for wrong in (u(t), sympy.Eq(u(t).diff(t, 2), 1), sympy.Eq(u(t).diff(t), sympy.Symbol("r+1"))):
        with pytest.raises(rd.ModelError):
            rd.Model(wrong, dict(r=1))


@pytest.mark.parametrize(
    ("text", "habit", "plain"),
    [
        ("u' = r.*u./K.^2", "MATLAB", "u' = r*u/K^2"),
        ("u' = r*u % growth", "MATLAB", "u' = r*u"),
        ("u' = r*u ...\n - u", "MATLAB", "u' = r*u - u"),
        ("dN <- r*N", "R's", GROWTH),
        ("dt = 0.1; dI = 2; dIdt = -dI*I*dt", "rate", "I' = -2*0.1*I"),
        ("dS <- -S; dgone <- S; list(c(dS, dgone))", "rate", "S' = -S; gone' = S"),
        ("1. u' = a\n2. v' = u", "number", "u' = a; v' = u"),
        ("u' = aue^(-bu)", "exp(", "u' = a*u*exp(-b*u)"),
        ("u' = a*t %% 2 + 1", "%%", "u' = a*mod(t, 2) + 1"),
        ("u' = where(t % 2 < 1, a, b)", "mod(", "u' = where(mod(t, 2) < 1, a, b)"),
        ("u'[t] == Exp[-u[t]]", "Mathematica", "u' = exp(-u)"),
        ("u' = heav(t - 1)", "XPP", "u' = where(t - 1 >= 0, 1, 0)"),
        (
            "u' = ru(1-u/K) - 2u\nv' = auv",
            "r*u*(...), 2*u, a*u*v",
            "u' = r*u*(1-u/K) - 2*u; v' = a*u*v",
        ),
        ("N' = N/10 000", "no spaces", "N' = N/10000"),
        ("n = 2; u' = uⁿ", "u^n", "u' = u^2"),
        ("u' = uᵃ⁻¹u", "u^n", "u' = u^(a - 1)*u"),
        ("u' = u²v; v' = 1", "u²*v", "u' = u^2*v; v' = 1"),
        ("u' = D∇2u", "∇²", "u' = D*laplace(u)"),
        ("u' = r*u (2.1)", "number", "u' = r*u"),
        ("u' = r exp (2) + exp (2)", "r*exp", "u' = r*exp(2) + exp(2)"),
        ("u' = arctan(u) + a*sin(t)", "'atan'", "u' = atan(u) + a*sin(t)"),
        ("heav(w) = w; u' = 2heav(u)", "2*heav", "u' = 2*u"),
    ],
)
def test_a_habit_is_named_and_mended(text, habit, plain):
    message = refusal(text, NAMES)
    assert habit in message.partition(MARK)[0]
    assert_same(rd.Model(mended(message), values(NAMES)), plain)


@pytest.mark.parametrize(
    ("body", "advice", "wrong"),
    [
        ("u/10,000", "10000", "10.000"),
        ("u/10,000u", "10000", "10.000"),
        ("interp(t, a, b)", "rd.Table", "integral"),
        ("atanh(u)", "log(", "a*tanh"),
        ("u/aK", "a/(b*c)", "a*K"),
        ("1/2u", "a/(b*c)", "2*u"),
        ("Δau", "brackets", "a*u"),
        ("u^ab", "brackets", "a*b"),
        ("e^-au", "brackets", "a*u"),
        ("e^2u", "exp(", "exp(2)"),
        ("r(t)*u", "rd.Table", "r*(t)"),
        ("u(t - u)", "delay", "u*(t"),
        ("u(2.1)", "not a function", "u*(2.1)"),
        ("(1 + u)2", "'^'", ")*2"),
        ("uₓₓ + ux", "'uxx'", "u*x"),
        ("u/tau", "{'tau': 1.0}", "t*a*u"),
        ("u (2a)", "equation's number", "u*(2"),
        ("u + a ∈ Ω", "'∈'", "'Ω'"),
        ("sin 2u", "sin(...)", "sin*2"),
        ("asin(bt) + a", "a*sin(", "whole"),
        ("t % a", "mod(", "# a"),
        ("-t %% a", "mod(", "-mod"),
        ("0·25u", "0.25", "whole"),
        ("u -\n - a", "stops short", "+ a"),
    ],
)
def test_no_hint_leads_to_a_wrong_model(body, advice, wrong):
    message = refusal(f"u' = {body}", NAMES)
    assert advice in message
    assert wrong not in message
    assert MARK not in message


@pytest.mark.parametrize(
    "text",
    [
        "- u' = a - u",
        "dI = 2*a; d_I = -dI*I",
        "growth <- r*N\ndP <- N - P\nN <- 1\nlist(c(growth, dP))",
        "u' = u.r",
        "u' = E^a",
        "dX = a*X*dt + b*dB",
    ],
)
def test_what_has_two_readings_is_not_mended(text):
    assert MARK not in refusal(text, NAMES)


def test_a_name_that_splits_in_two_ways_is_not_mended():
    message = refusal("u' = abu", "a b ab")
    assert "ab*u or a*b*u" in message
    assert MARK not in message


def test_other_texts_are_mended_too():
    with pytest.raises(rd.ModelError, match="The new u of impulse 1") as caught:
        rd.Model("u' = 1", dict(a=1), impulses=[rd.Impulse({"u": "au(1 - u).^2"}, every=1)])
    assert mended(str(caught.value)) == "a*u*(1 - u)^2"


@pytest.mark.parametrize(
    "text", ["\frac{du}{dt} = u", "u' = \beta*u", "u' = -u/\tau", "u' = \nabla^2 u", "u' = \rho"]
)
def test_latex_in_a_string_that_is_not_raw(text):
    assert 'r"' in refusal(text, "beta tau rho")


def test_one_error_has_all_the_mistakes_and_none_that_follow_from_them():
    text = """
        f = (u + 1
        J = grad(u) * / 2
        u' = f + q + p*q + div(J)
        v'' = 1
        w' = v + foo(w) + 1 $
        z' = log(-1)
    """
    problems = [line for line in refusal(text).splitlines() if line.startswith("Line")]
    expected = ["2: this '('", "3: a number", "4: 'q'", "4: 'p'", "5: the left", "6: 'foo'"]
    expected += ["6: '$'", "7: this comes to nan"]
    assert len(problems) == len(expected)
    for problem, start in zip(problems, expected, strict=True):
        assert problem.startswith(f"Line {start}")
