"""Any text gives a model or a ModelError, promptly. RDCORE_THOROUGH=1 fuzzes for some minutes."""

import contextlib
import random
import re
import time
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdcore as rd
from rdcore.model import parsed
from tests.language.reading import MARK, mended
from tests.support import IS_THOROUGH

ROUNDS = 60 if IS_THOROUGH else 0.4
PARAMS = dict(m=1, k=0.5)
SEEDS = [
    "du/dt = k*laplace(u) + u*(1 - u - m/(u + k)); v' = div(u*grad(v) - grad(u)) - v^2",
    "f = exp(-s)\nu_t = integral(f*u(t - s), s, 0, m) - g(t - 2*k)\ng = u/(1 + u)",
    "∂u/∂t = k∇²u − √u·v + Δu²\nv' = ∇·(u∇v) + where(0 < u <= m or v != 1, 1, -1)",
    "u[n+1] = max(u[n-2], v, 0.5e1)*n\nv[n+1] = {u[n] + 1}**-2  # a map",
    "u' = -dx(screened(u^2 + dx(u)^2, k)) + mean(w)*x; w = u + w(t - m)/2",
    "u' = drift(u*(1 - v), k*grad(v)) + drift(u, dx(v), m); v' = drift(v, u)",
    "f(u, w) = u/(k + w)\nm*du(t)/dt + u_x = f(u, v)\n - u(x, t - 1),\nv' = k ∂²v/∂x² + (u*v_x)_x.",
    "u(t+1) = where(not u > 1, g(u(t-1)), v), v(t+1) = N; g(a) = a*m; N(t) = u + v",
    "du/dt = mu(1 - u/k) - 2uv + e^(-kv)uⁿ  (2.1)\ndv/dt = k∇2v + |u|v²",
    "function dy = f(t,y) % a note\nu = y(1);\ndy = [m.*u ...\n - y(2); (u > 1)*k];\nend",
    "du <- ifelse(t %% 2 < 1, p$m, 0,5)\ndv <- -du\nlist(c(du, dv))",
    "{u'[t] == m Exp[-v[t]] u[t], D[v[x, t], t] == D[v[x, t], {x, 2}], u[0] == 1} (* c *)",
    "u'=if(u>1)then(heav(t))else(delay(u,a))\npar a=1, m=2\ninit u=1\ndone",
]
PIECES = sorted({piece for text in SEEDS for piece in re.findall(r"\w+|.|\n", text)})
PIECES += [
    "t",
    "0",
    "1e308",
    "1e-320",
    "9^9",
    "pi",
    "y",
    "dy",
    "log",
    "u(t/2)",
    "(t - 1)",
    "\0",
    "٣",
    ",",
    "==",
]


def mutant(generator):
    pieces = re.findall(r"\w+|.|\n", generator.choice(SEEDS))
    for _ in range(generator.choice([1, 1, 2, 4])):
        at, other = (generator.randrange(len(pieces)) for _ in range(2))
        alike = [p for p in PIECES if p[0].isalnum() == pieces[at][0].isalnum()]
        choices = [
            [],
            [generator.choice(alike)],
            [pieces[at], generator.choice(PIECES)],
            pieces[other : other + 6],
        ]
        pieces[at : at + 1] = generator.choices(choices, [1, 4, 1, 1])[0]
    return "".join(pieces)


def read(text):
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=rd.ModelWarning):
            try:
                return rd.Model(text, PARAMS)
            except rd.ModelError as error:  # a mended text must parse
                return rd.Model(mended(str(error)), PARAMS) if MARK in str(error) else None
    finally:
        assert time.process_time() - started < 5, text  # a hang, not a measure of speed


@settings(max_examples=round(500 * ROUNDS))
@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=12).map("".join), st.text(max_size=12)))
def test_any_text(text):
    for whole in (text, f"v' = 1\nu' = {text}"):
        if model := read(whole):
            assert model.kinetics().variables == model.variables


def test_mutants_of_real_models_are_refused_or_run(monkeypatch):
    monkeypatch.setenv("RDCORE_KERNEL", "evaluator")
    generator = random.Random(0)
    accepted = 0
    for _ in range(round(2000 * ROUNDS)):
        text = mutant(generator)
        model = read(text)
        if model is None:
            continue
        accepted += 1
        initial = dict.fromkeys(model.variables, 0.5)
        options = {} if parsed(model).system.is_map else dict(dt=0.01)
        try:
            runs = [(model, rd.Grid(9, 3))]
            try:
                runs.append((model.kinetics(), None))
            except rd.ModelError as refusal:  # only a term that is singular on a flat state may
                assert "divides by zero" in str(refusal)
            for each, grid in runs:
                assert each.variables == model.variables
                with contextlib.suppress(rd.Error), warnings.catch_warnings():
                    warnings.simplefilter("ignore", UserWarning)
                    rd.solve(each, initial, 0.03 if options else 3, grid=grid, **options)
        except Exception as error:
            pytest.fail(f"{text!r} gave {error!r}")
    assert accepted > 100 * ROUNDS


@pytest.mark.parametrize("start", ["u' = ", "u'[t] == ", "par ", "return ", "list(c(", "dy = ["])
def test_a_repeated_piece_cannot_hang_a_pattern(start):
    for piece in (
        "m",
        "m ",
        " ",
        "(m",
        "m, ",
        "1,",
        "{m",
        "|m",
        "m=1 ",
        ", x in (m)",
        "y(1)",
        "m.",
    ):
        assert read(start + piece * (900 // len(piece)) + "$") is None


def test_a_model_that_divides_by_a_derivative_has_no_kinetics():
    with pytest.raises(rd.ModelError, match=r"(?s)no well-mixed form.*divides by zero"):
        rd.Model("du/dt = -u/laplace(u)").kinetics()
