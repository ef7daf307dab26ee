"""Each entry of the table of functions is whole, and a new entry is all that a function needs."""

import math

import numpy as np
import pytest
import sympy
from scipy.integrate import quad
from scipy.optimize import brentq

import rdcore as rd
from rdcore._language.bounds import bounds
from rdcore._language.calculus import linearise
from rdcore._language.expr import leaf
from rdcore._language.functions import FUNCTIONS
from rdcore._language.intervals import Interval
from rdcore._language.numeric import bind, evaluate
from rdcore.model import parsed
from tests.support import python

U = leaf("var", "u")
V = leaf("var", "v")
UNARY = [name for name, each in FUNCTIONS.items() if each.arity == 1 and not each.is_hidden]


def expression(text):
    return parsed(rd.Model(f"u' = {text}; v' = 0")).rhs[0]


@pytest.mark.parametrize("name", UNARY)
def test_the_value_and_the_derivative_agree_with_sympy(name):
    u = sympy.Symbol("u", positive=True)
    exact = sympy.log(u, 10) if name == "log10" else getattr(sympy, FUNCTIONS[name].sympy)(u)
    e = expression(f"{name}(u)")
    found = evaluate([e, linearise([e])[0]["u"]], {U: 0.7})
    np.testing.assert_allclose(found, [float(f.subs(u, 0.7)) for f in (exact, exact.diff(u))])


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(u)" for name in (*UNARY, "floor", "ceil", "sign", "heaviside")),
        *(f"{name}(u, v)" for name in ("atan2", "mod")),
        *(f"u {operator} v" for operator in "+-*/^"),
        *(f"u^({power})" for power in (2, 3, -1, -2, -3, 0.5, -0.5)),
        *(f"where(u {test} v, u, -2*v)" for test in ("<", "<=", "==", "!=", "> 0 and 1 <")),
        "min(u, v) - max(u, 1)",
    ],
)
def test_bounds_hold_every_value(text):
    generator = np.random.default_rng(0)
    ends = np.sort(generator.integers(-12, 13, (2, 2, 300)) / 2, axis=1)
    fractions = np.append(generator.uniform(size=(2, 50, 1)), [[[0], [1]]] * 2, axis=1)
    u, v = ends[:, :1] + fractions * (ends[:, 1:] - ends[:, :1])
    e = expression(text)
    (values,) = evaluate([e], {U: u, V: v})
    a, b, c, d = (leaf("param", name) for name in "abcd")
    (found,) = bounds([e], {U: Interval(a, b), V: Interval(c, d)})
    low, high = evaluate(found, bind("param", dict(zip("abcd", ends.reshape(4, -1), strict=True))))
    is_defined = np.isfinite(values) & ((u >= 0) | (text != "u ^ v"))
    slack = 1e-12 * (1 + np.abs(values))
    with np.errstate(invalid="ignore"):
        assert np.all(((low <= values + slack) & (values - slack <= high))[is_defined])
    assert np.mean(np.isfinite(low) & np.isfinite(high)) > 0.2


@pytest.mark.parametrize("name", UNARY)
def test_the_kink_and_the_power_of_an_entry_agree_with_its_values(name):
    function = FUNCTIONS[name]
    if function.kink:
        below, above = function.kink.branches(U)
        for branch, u in ((below, function.kink.at - 0.7), (above, function.kink.at + 0.7)):
            assert evaluate([branch], {U: u})[0] == function.numpy(u)
    sizes = np.abs(function.numpy(np.array([0.3, 0.7, 0.9])))
    powers = np.log(sizes) / np.log([0.3, 0.7, 0.9])
    assert function.power == (pytest.approx(powers[0]) if np.ptp(powers) < 1e-12 else None)


@pytest.mark.parametrize("kernel", ["auto", "evaluator"])
def test_both_kernels_agree_with_the_c_library(kernel, monkeypatch):
    monkeypatch.setenv("RDCORE_KERNEL", kernel)
    u = np.linspace(0.05, 0.95, 19)
    exact = {name: getattr(math, name.replace("abs", "fabs")) for name in UNARY}
    text = ["u' = 0", "angle' = atan2(u - 0.3, 0.5 - u)", *(f"of_{f}' = {f}(u)" for f in UNARY)]
    model = rd.Model("\n".join(text))
    initial = dict.fromkeys(model.variables, 0) | {"u": u}
    final = rd.solve(model, initial, 1, grid=rd.Grid(1, 19), method="euler", dt=1).final
    for name, function in exact.items():
        np.testing.assert_allclose(final[f"of_{name}"], list(map(function, u)), rtol=1e-14)
    np.testing.assert_allclose(final["angle"], np.arctan2(u - 0.3, 0.5 - u), rtol=1e-14)


def test_the_derivatives_of_an_angle():
    (found,) = linearise([expression("atan2(u, v)")])
    assert evaluate([found["u"], found["v"]], {U: 3, V: -4}) == pytest.approx([-4 / 25, -3 / 25])


def test_one_entry_adds_a_function():
    """In a fresh interpreter, with the entry added to the table's source as it is imported."""
    printed = python("""
        import importlib.machinery as machinery
        import os

        def get_code(loader, name, original=machinery.SourceFileLoader.get_code):
            if name != "rdcore._language.functions":
                return original(loader, name)
            entry = "Function(np.arcsinh, 'asinh', lambda f, a, da: da/node('cosh', f), None, 25)"
            return compile(f"{loader.get_source(name)}FUNCTIONS['asinh'] = {entry}", name, "exec")

        machinery.SourceFileLoader.get_code = get_code
        import rdcore as rd

        model = rd.Model("u' = -asinh(u)")
        for os.environ["RDCORE_KERNEL"] in ("auto", "evaluator"):
            for grid in (None, rd.Grid(1, 9)):
                print(rd.solve(model, {"u": 1}, 1, grid=grid, rtol=1e-9).final["u"].max())
        print(rd.analysis.equilibria(model)[0].jacobian[0, 0], model.symbolic()["u"])
    """).split()
    exact = brentq(lambda u: quad(lambda s: 1 / np.arcsinh(s), u, 1)[0] - 1, 0.1, 1)
    np.testing.assert_allclose(list(map(float, printed[:5])), [*[exact] * 4, -1], rtol=1e-5)
    assert printed[5] == "-asinh(u)"
