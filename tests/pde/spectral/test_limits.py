"""What the spectral method refuses, what it warns of, and how it fails."""

import warnings

import numpy as np
import pytest

import rdcore as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdcore.NegativeDensityWarning")

ONE = rd.Dirichlet(1)
STEP = np.repeat([1.0, 5.0], 8)
LINE = rd.Grid(np.pi, 16)


def line(**options):
    return rd.Grid(np.pi, 16, **options)


REFUSED = {
    "a mask": ("0", line(mask=STEP > 2)),
    "condition of u at x-": ("0", line(boundary=rd.Robin(1, 1, 1))),
    r"condition of u at x\+": ("0", line(boundary={"x+": rd.Outflow()})),
    "which is not constant": ("0", line(boundary=rd.Dirichlet("t"))),
    "a switch inside": ("div(where(x < 1, 0, 1)*grad(u))", LINE),
    "a switch on the state": ("where(u > 0, -1, 1)", LINE),
    "jumps between cells": ("div(K*grad(u))", LINE),
    "drift across the side x-": ("drift(u, 1)", LINE),
    r"drift across the side x\+": ("drift(u, x*sin(t))", LINE),
    "drift across": ("drift(u, dx(x*v)^2)", LINE),
    "a taxis into a side": ("drift(u, grad(v))", line(boundary={"v": ONE})),
    "gradient that holds x": ("drift(u, grad(x*v))", line(boundary={"u": ONE})),
    "inside another": ("-laplace(laplace(u))", line(boundary=ONE)),
    "no fixed value": ("laplace(u*v)", line(boundary={"v": ONE})),
    "has no fixed value": ("laplace(u*mean(u))", line(boundary=ONE)),
    "a first derivative": ("laplace(dx(v))", LINE),
    "derivative along x of another": ("dx(dx(x*v)^2)", LINE),
    "delay": ("-u(t - 1)", LINE),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_names_a_method_that_can(words):
    term, grid = REFUSED[words]
    params = {"K": STEP} if "K" in term else {}
    model = rd.Model(f"u' = laplace(u) + {term}; v' = laplace(v)", params)
    with pytest.raises(rd.ModelError, match=f"{words}.*method='auto'"):
        rd.solve(model, {"u": 1, "v": 1}, 0.001, grid=grid, method="spectral")
    assert rd.solve(model, {"u": 1, "v": 1}, 0.001, grid=grid).is_finished


def warnings_of(text, start, t_end, grid, impulses=(), **options):
    model = rd.Model(text, impulses=impulses)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rd.GridWarning)
        rd.solve(model, start, t_end, grid=grid, method="spectral", **options)
    return " ".join(str(each.message) for each in caught)


def test_a_flow_that_stops_at_the_walls_is_accepted_on_few_cells():
    assert not warnings_of(
        "u' = 9*laplace(u) + drift(u, sin(x))", {"u": 1}, 1, rd.Grid(2 * np.pi, 10)
    )


def test_fixed_steps_take_a_switch_on_the_state():
    model = rd.Model("u' = laplace(u) + where(u > 0, -1, 1)")
    sol = rd.solve(model, {"u": 1}, 2, grid=LINE, method="spectral", dt=0.01)
    np.testing.assert_allclose(sol.final["u"], 0, atol=0.01)


FISHER = "u' = laplace(u) + u*(1 - u)"
PREDATION = "u' = laplace(u) + u*(1 - u - v); v' = laplace(v) + v*(2*u - 1)"
RELEASE = "exp(-x^2/4)"
LONG = rd.Grid(200, 256)


@pytest.mark.parametrize(
    ("text", "start", "grid"),
    [
        (FISHER, {"u": RELEASE}, LONG),
        (FISHER, {"u": "exp(-(x^2 + y^2)/9)"}, rd.Grid(60, (48, 48))),
        (FISHER, {"u": 0}, rd.Grid(200, 256, boundary={"x-": ONE})),
        (f"{FISHER} + {RELEASE}", {"u": 0}, LONG),
        ("u' = laplace(u) + tanh(t/5)*u*(1 - u)", {"u": RELEASE}, LONG),
        (PREDATION, {"u": 1, "v": RELEASE}, LONG),
        (PREDATION, {"u": 0.1, "v": RELEASE}, LONG),
    ],
    ids=["release", "plane", "from a side", "from a source", "later", "predator", "prey grows"],
)
def test_an_invading_front_is_warned_of(text, start, grid):
    with pytest.raises(rd.GridWarning, match=f"{list(start)[-1]} invades.*method='auto'"):
        rd.solve(rd.Model(text), start, 60, grid=grid, method="spectral")


def test_so_is_an_unstable_level_that_the_sides_fix_and_the_transforms_round():
    model = rd.Model("u' = laplace(u) + u*(u - 1)")
    with pytest.raises(rd.GridWarning, match="at rest but unstable"):
        rd.solve(model, {"u": 1}, 60, grid=rd.Grid(50, 37, boundary=ONE), method="spectral")


def test_a_front_that_an_impulse_starts_is_warned_of():
    release = rd.Impulse({"u": RELEASE}, at=[1])
    assert warnings_of(FISHER, {"u": 0}, 15, LONG, [release]).count("invades") == 1


@pytest.mark.parametrize(
    ("text", "start", "t_end", "grid"),
    [
        (FISHER, {"u": RELEASE}, 5, LONG),
        (FISHER, {"u": RELEASE}, 60, rd.Grid(14, 32)),
        (FISHER, {"u": 0}, 60, LONG),
        (FISHER, {"u": f"0.01 + {RELEASE}"}, 60, LONG),
        (FISHER, {"u": 1}, 60, rd.Grid(200, 256, boundary=ONE)),
        ("u' = laplace(u) + u*(1 - u)*(u - 0.2)", {"u": "exp(-x^2/50)"}, 60, LONG),
        (PREDATION, {"u": f"1 - {RELEASE}/2", "v": 0}, 60, LONG),
        (
            "u' = 2*laplace(u) - u*v^2 + 0.04*(1 - u); v' = laplace(v) + u*v^2 - 0.1*v",
            {"u": 1, "v": "exp(-x^2/50)/2"},
            300,
            LONG,
        ),
    ],
    ids=["brief", "small", "empty", "present", "full", "bistable", "no predator", "Gray-Scott"],
)
def test_a_harmless_front_is_not(text, start, t_end, grid):
    assert not warnings_of(text, start, t_end, grid)


def test_too_few_modes_are_warned_of_with_their_axis():
    text = "u' = 0.001*laplace(u) + u - u^3"
    start = {"u": "cos(pi*y) + cos(pi*x)/100"}
    assert "12 modes along y do not resolve u" in warnings_of(text, start, 9, rd.Grid(1, (48, 12)))
    assert not warnings_of(text, start, 9, rd.Grid(1, (12, 48)))


def test_a_harmonic_that_lies_beyond_the_modes_is_warned_of():
    """The square of mode 16 is mode 32, and the last modes of the 24 stay empty."""
    start = {"u": "0.5*cos(16*pi*x/60)"}
    assert "do not resolve" in warnings_of("u' = laplace(u) + u^2", start, 1.5, rd.Grid(60, 24))
    assert not warnings_of("u' = laplace(u) + u", start, 1.5, rd.Grid(60, 24))


@pytest.mark.parametrize("term", ["drift(u, u/2)", "drift(u, u^2)"])
def test_a_shock_that_passes_between_the_frames_is_warned_of(term):
    grid = rd.Grid(2 * np.pi, 32, boundary="periodic")
    assert "do not resolve" in warnings_of(
        f"u' = 0.02*laplace(u) + {term}", {"u": "sin(x)"}, 90, grid
    )


def test_roughness_that_does_no_harm_is_not():
    noise = rd.perturb({"u": 0.5}, LONG, 0.3, seed=0)
    stir = rd.Impulse({"u": "u + sin(4*x)/9"}, at=[5])
    assert not warnings_of(FISHER, noise, 9, LONG, [stir], rtol=1e-8)
    assert not warnings_of("u' = laplace(u) - u; v' = u - v", {"u": 1, "v": noise["u"]}, 1, LONG)


def test_a_failure_is_placed_though_the_transforms_spread_it():
    model = rd.Model("u' = laplace(u) + v; v' = laplace(v)/100 - sqrt(v)")
    start = {"u": 1, "v": "2 + cos(2*x + pi/16)"}
    with pytest.raises(rd.SolverError, match=r"v became nan.*a root.*method='auto'") as caught:
        rd.solve(model, start, 5, grid=LINE, method="spectral", save_at=6)
    assert caught.value.cell == (7,)
    assert caught.value.t == pytest.approx(2, abs=0.1)
    assert len(caught.value.solution.t) == 3


@pytest.mark.parametrize("options", [{}, dict(dt=0.01)], ids=str)
def test_a_blow_up_may_be_the_equations_or_the_modes(options):
    model = rd.Model("u' = laplace(u) + u^2")
    with pytest.raises(rd.SolverError, match=r"without bound.*Too few modes") as caught:
        rd.solve(model, {"u": 2}, 1, grid=LINE, method="spectral", **options)
    assert caught.value.t == pytest.approx(0.5, abs=0.04)
