"""Problems whose solutions are known, and the true error of a run."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from scipy.special import erf, erfc

import rdcore as rd
from tests.accuracy.references import (
    by_cosines,
    by_volumes,
    cosine_series,
    delayed_decay,
    heat_in_habitat,
    integrated,
    moving_source,
    remembered,
)


@dataclass
class Problem:
    """`truth(times, *coords)` gives the frames of each variable."""

    model: Any
    initial: dict
    t_end: float
    grid: Any
    truth: Any
    accuracy: float = 1e-3
    options: dict = field(default_factory=dict)

    def solve(self, **options):
        model = rd.Model(self.model) if isinstance(self.model, str) else self.model
        frames = 5 if self.grid else 41
        options = {"grid": self.grid, "save_at": frames, "threads": 1, **self.options, **options}
        return rd.solve(model, self.initial, self.t_end, **options)

    def solve_noting_warnings(self, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return self.solve(**options), caught

    def true_errors(self, sol):
        """Those of each frame, as a share of each variable's range."""
        coords = sol.grid.coords if sol.grid else ()
        mask = sol.grid.mask if sol.grid else None
        errors = np.zeros(len(sol.t))
        for name, exact in zip(sol.variables, self.truth(sol.t, *coords), strict=True):
            exact = np.broadcast_to(exact, sol[name].shape)
            gaps = np.abs(sol[name] - exact)
            if mask is not None:
                gaps = gaps[:, mask]
                exact = exact[:, mask]
            gaps = gaps.reshape(len(errors), -1).max(axis=1)
            errors = np.maximum(errors, gaps / (np.ptp(exact) or 1))
        return errors


def formula(*variables):
    """A truth from a function of t and the coordinates for each variable."""

    def truth(times, *coords):
        t = times.reshape(-1, *[1] * len(coords))
        with np.errstate(divide="ignore", over="ignore"):
            return [each(t, *coords) for each in variables]

    return truth


HEAT = "u' = laplace(u)"
FISHER = "u' = laplace(u) + u*(1 - u)"
WALL = rd.Dirichlet(0)
RING = rd.Grid(2 * pi, 32, boundary="periodic")
LINE = rd.Grid(pi, 16)
COSINE = formula(lambda t, x: exp(-t) * cos(x))

PROBLEMS = {}


def add(name, *arguments, **options):
    PROBLEMS[name] = Problem(*arguments, options=options)


# Sides and dimensions

add("zero flux", HEAT, {"u": "cos(x)"}, 1, LINE, COSINE, 1e-6)
for method in ("rkc", "adi", "imex", "rk3", "spectral"):
    add(f"by {method}", HEAT, {"u": "cos(x)"}, 1, LINE, COSINE, 1e-4, method=method)
add(
    "periodic and Dirichlet in 2D",
    HEAT,
    {"u": "sin(2*x)*sin(y)"},
    0.3,
    rd.Grid(pi, (12, 9), boundary={"x": "periodic", "y": WALL}),
    formula(lambda t, x, y: exp(-5 * t) * sin(2 * x) * sin(y)),
)
for method in ("auto", "rkc"):
    add(
        f"3D by {method}",
        HEAT,
        {"u": "cos(x)*cos(y)*cos(2*z)"},
        0.2,
        rd.Grid(pi, (6, 7, 8)),
        formula(lambda t, x, y, z: exp(-6 * t) * cos(x) * cos(y) * cos(2 * z)),
        3e-3,
        method=method,
    )
add(
    "Robin",
    HEAT,
    {"u": "cos(x)"},
    1,
    rd.Grid(1, 10, boundary={"x+": rd.Robin(np.tan(1), 1, 0)}),
    COSINE,
    1e-5,
)
add(
    "a side that follows the seasons",
    HEAT,
    {"u": "exp(-x)*cos(x)"},
    5,
    rd.Grid(
        3,
        15,
        boundary={"x-": rd.Dirichlet("cos(2*t)"), "x+": rd.Dirichlet("exp(-3)*cos(2*t - 3)")},
    ),
    formula(lambda t, x: exp(-x) * cos(2 * t - x)),
    1e-4,
)
add(
    "a start that does not meet its side",
    HEAT,
    {"u": 0},
    1,
    rd.Grid(10, 25, boundary={"x-": rd.Dirichlet(1)}),
    formula(lambda t, x: erfc(x / sqrt(4 * t))),
)
add(
    "a flux through a side",
    HEAT,
    {"u": "x^2/2 + cos(pi*x)"},
    0.3,
    rd.Grid(1, 10, boundary={"x+": rd.Neumann(1)}),
    formula(lambda t, x: t + x**2 / 2 + exp(-(pi**2) * t) * cos(pi * x)),
)
add(
    "a pulse that flows out",
    "u' = drift(u, 1)",
    {"u": "exp(-4*(x - 3)^2)"},
    4,
    rd.Grid(6, 40, boundary={"x-": WALL, "x+": rd.Outflow()}),
    formula(lambda t, x: exp(-4 * (x - t - 3) ** 2)),
    3e-3,
)

L_SHAPE = np.ones((8, 8), dtype=bool)
L_SHAPE[4:, 4:] = False
add(
    "a mask with a smooth solution",
    HEAT,
    {"u": "cos(2*pi*x)*cos(2*pi*y)"},
    0.02,
    rd.Grid(1, (8, 8), mask=L_SHAPE),
    formula(lambda t, x, y: exp(-8 * pi**2 * t) * cos(2 * pi * x) * cos(2 * pi * y)),
)
add(
    "a mask with a corner",
    HEAT,
    {"u": "cos(pi*x)"},
    0.1,
    rd.Grid(1, (8, 8), mask=L_SHAPE),
    heat_in_habitat(L_SHAPE, lambda x, y: cos(pi * x), 21),
    3e-3,
    save_at=2,
)

# Jumps and narrow features

for edge in (0.03, 0.26, 0.37):
    add(
        f"a step at {edge}",
        HEAT,
        {"u": f"where(x < {edge}, 1, 0)"},
        1,
        rd.Grid(20, 40, origin=-10),
        formula(lambda t, x, edge=edge: erfc((x - edge) / sqrt(4 * t)) / 2),
    )
add(
    "a step in an array",
    HEAT,
    {"u": 1.0 * (np.arange(40) < 20)},
    1,
    rd.Grid(20, 40, origin=-10),
    formula(lambda t, x: erfc(x / sqrt(4 * t)) / 2),
)
add(
    "a square patch",
    HEAT,
    {"u": "where(abs(x) < 0.83 and abs(y) < 0.61, 1, 0)"},
    0.3,
    rd.Grid(8, (16, 16), origin=-4),
    formula(
        lambda t, x, y: (
            (erf((0.83 - x) / sqrt(4 * t)) + erf((0.83 + x) / sqrt(4 * t)))
            * (erf((0.61 - y) / sqrt(4 * t)) + erf((0.61 + y) / sqrt(4 * t)))
            / 4
        )
    ),
    3e-3,
)
for edge in (0.41, 0.502, 0.733):
    add(
        f"a reserve that ends at {edge}",
        f"u' = 0.02*laplace(u) + u*(1 - u) - where(x < {edge}, 0, 2)*u",
        {"u": 0.5},
        4,
        rd.Grid(1, 20),
        by_volumes(
            lambda x, u, slope: -0.02 * slope,
            lambda t, x, u, edge=edge: u * (1 - u) - 2 * (x > edge) * u,
            lambda x: [0.5 + 0 * x],
            1,
        ),
        3e-3,
    )
add(
    "a diffusivity that jumps",
    "u' = div(where(x < 0.437, 1, 0.05)*grad(u))",
    {"u": "cos(pi*x)"},
    0.5,
    rd.Grid(1, 20),
    by_volumes(
        lambda x, u, slope: (
            -np.where(abs(x - 0.437) < 1e-9, 0.1 / 1.05, np.where(x < 0.437, 1, 0.05)) * slope
        ),
        lambda t, x, u: 0,
        lambda x: [cos(pi * x)],
        1,
    ),
    3e-3,
)
SOURCE = remembered(
    by_volumes(
        lambda x, u, slope: -0.1 * slope,
        lambda t, x, u: 1 - u + 100 * exp(-(((x - 0.5) / 0.004) ** 2)),
        lambda x: [cos(pi * x)],
        1,
    )
)
for method in ("auto", "rkc"):
    add(
        f"a source between the centres, by {method}",
        "u' = 0.1*laplace(u) - u + 1 + 100*exp(-((x - 0.5)/0.004)^2)",
        {"u": "cos(pi*x)"},
        1,
        rd.Grid(1, 10),
        SOURCE,
        1e-2,
        method=method,
    )
    add(
        f"a release between the centres, by {method}",
        HEAT,
        {"u": "cos(pi*x/10) + 30*exp(-(x - 5)^2/0.001)"},
        1,
        rd.Grid(10, 10),
        formula(
            lambda t, x: (
                exp(-t * pi**2 / 100) * cos(pi * x / 10)
                + sum(30 * exp(-((x - image) ** 2) / (0.001 + 4 * t)) for image in (-5, 5, 15))
                / sqrt(1 + 4000 * t)
            )
        ),
        1e-2,
        method=method,
    )
    add(
        f"a grid far too coarse, by {method}",
        HEAT,
        {"u": "cos(x) + cos(16*x)"},
        0.01,
        rd.Grid(pi, 4),
        formula(lambda t, x: exp(-t) * cos(x) + exp(-256 * t) * cos(16 * x)),
        1e-2,
        method=method,
    )
add(
    "a refuge that moves",
    "u' = 0.05*laplace(u) - u + where(x < 0.3 + 0.2*t, 1, 0)",
    {"u": 0},
    2,
    rd.Grid(1, 10),
    moving_source,
    1e-2,
)
add(
    "a narrow strip of harvest",
    "u' = 0.1*laplace(u) + u*(1 - u) - where(abs(x - 0.5) < 0.004, 50, 0)*u",
    {"u": "0.5 + 0.4*cos(pi*x)"},
    2,
    rd.Grid(1, 10),
    by_volumes(
        lambda x, u, slope: -0.1 * slope,
        lambda t, x, u: u * (1 - u) - 50 * (abs(x - 0.5) < 0.004) * u,
        lambda x: [0.5 + 0.4 * cos(pi * x)],
        1,
    ),
    1e-2,
)

# Fronts, transport and nonlinear diffusion

add(
    "Fisher's front",
    FISHER,
    {"u": "(1 + exp(x/sqrt(6)))^-2"},
    15,
    rd.Grid(120, 120, origin=-40),
    formula(lambda t, x: (1 + exp(x / sqrt(6) - 5 * t / 6)) ** -2),
)
add(
    "an invasion from a patch",
    FISHER,
    {"u": "where(x < 3.3, 1, 0)"},
    20,
    rd.Grid(60, 60),
    by_volumes(
        lambda x, u, slope: -slope, lambda t, x, u: u * (1 - u), lambda x: [x < 3.3], 60, 1800
    ),
    1e-2,
)
add(
    "a bistable front",
    "u' = laplace(u) + u*(1 - u)*(u - 0.2)",
    {"u": "1/(1 + exp(x/sqrt(2)))"},
    40,
    rd.Grid(80, 50, origin=-30),
    formula(lambda t, x: 1 / (1 + exp(x / sqrt(2) - 0.3 * t))),
    1e-4,
)
add(
    "a front that sticks between coarse cells",
    "u' = 0.01*laplace(u) + u*(1 - u)*(u - 0.3)",
    {"u": "where(x < 4, 1, 0)"},
    80,
    rd.Grid(8, 4),
    by_volumes(
        lambda x, u, slope: -0.01 * slope,
        lambda t, x, u: u * (1 - u) * (u - 0.3),
        lambda x: [x < 4],
        8,
    ),
    1e-2,
)
add(
    "a thin layer beside a centre",
    "u' = 1e-4*laplace(u)",
    {"u": "where(x < 4.97, 1, 0)"},
    10,
    rd.Grid(10, 5),
    formula(lambda t, x: erfc((x - 4.97) / sqrt(4e-4 * t)) / 2),
    1e-2,
)
add(
    "a jump that nothing smooths",
    "u' = laplace(u); v' = -v",
    {"u": "cos(x)", "v": "where(x < 1, 1, 0)"},
    1,
    LINE,
    formula(lambda t, x: exp(-t) * cos(x), lambda t, x: exp(-t) * (x < 1)),
)
add(
    "a barrier",
    "u' = div(where(abs(x - 2) < 0.5, 0, 1)*grad(u))",
    {"u": "where(x < 2, 1, 0)"},
    1,
    rd.Grid(4, 8),
    formula(lambda t, x: 1.0 * (x < 2)),
)
add(
    "drift round a ring",
    "u' = 0.01*laplace(u) + drift(u, 2)",
    {"u": "1 + sin(3*x)"},
    5,
    RING,
    formula(lambda t, x: 1 + exp(-0.09 * t) * sin(3 * (x - 2 * t))),
)
add(
    "taxis",
    "u' = 0.2*laplace(u) + drift(u, 2*grad(w)); w' = laplace(w) + u - w",
    {"u": "1 + 0.2*cos(pi*x/3)", "w": 1},
    4,
    rd.Grid(3, 24),
    by_volumes(
        lambda x, u, slope: np.array([2 * u[0] * slope[1] - 0.2 * slope[0], -slope[1]]),
        lambda t, x, u: np.array([0 * x, u[0] - u[1]]),
        lambda x: [1 + 0.2 * cos(pi * x / 3), 1 + 0 * x],
        3,
        cells=4000,  # for its narrow peak
    ),
)
add(
    "nonlinear diffusion",
    "u' = div(u*grad(u)) + u*(1 - u)",
    {"u": "1 + 0.9*cos(x)"},
    1,
    LINE,
    by_cosines(
        lambda t, x, u, laplace: laplace(u**2 / 2) + u * (1 - u), lambda x: 1 + 0.9 * cos(x), pi
    ),
    1e-4,
)
add(
    "degenerate diffusion",
    "u' = laplace(u^2)",
    {"u": "max(1 - x^2/12, 0)"},
    4,
    rd.Grid(16, 50, origin=-8),
    formula(lambda t, x: np.maximum((1 + t) ** (-1 / 3) - x**2 / 12 / (1 + t), 0)),
)

# Arrays

X = rd.Grid(pi, 48).coords[0]
for method in ("auto", "rkc"):
    add(
        f"smooth arrays, by {method}",
        rd.Model("u' = 0.1*laplace(u) + u*(r - u)", {"r": 1 + cos(2 * X)}),
        {"u": 1 + 0.5 * cos(3 * X)},
        2,
        rd.Grid(pi, 48),
        by_cosines(
            lambda t, x, u, laplace: 0.1 * laplace(u) + u * (1 + cos(2 * x) - u),
            lambda x: 1 + 0.5 * cos(3 * x),
            pi,
            64,
        ),
        3e-4,
        method=method,
    )
add(
    "an array of two habitats",
    rd.Model("u' = 0.02*laplace(u) + u*(r - u)", {"r": np.where(np.arange(20) < 8, 1.0, -1.0)}),
    {"u": 0.5},
    4,
    rd.Grid(1, 20),
    by_volumes(
        lambda x, u, slope: -0.02 * slope,
        lambda t, x, u: u * (np.sign(0.4 - x) - u),
        lambda x: [0.5 + 0 * x],
        1,
    ),
)

SCHNAKENBERG = "u' = laplace(u) + 0.1 - u + u^2*v; v' = 20*laplace(v) + 0.9 - u^2*v"


def schnakenberg(t, x, state, laplace):
    u, v = state
    return laplace(u) + 0.1 - u + u**2 * v, 20 * laplace(v) + 0.9 - u**2 * v


for amplitude in (1e-3, 0.5):
    noise = 1 + np.random.default_rng(1).uniform(-amplitude, amplitude, 64)
    add(
        f"noise of {amplitude}",
        SCHNAKENBERG,
        {"u": noise, "v": 0.9},
        40,
        rd.Grid(20, 64),
        by_cosines(
            schnakenberg, lambda x, noise=noise: [cosine_series(noise, 20)(x), 0.9 + 0 * x], 20, 96
        ),
        1e-2,
    )
TURING = remembered(
    by_cosines(schnakenberg, lambda x: [1 + 0.3 * cos(pi * x / 30), 0.9 + 0 * x], 30)
)
for method in ("auto", "rkc"):
    add(
        f"a Turing band above the grid, by {method}",
        SCHNAKENBERG,
        {"u": "1 + 0.3*cos(pi*x/30)", "v": 0.9},
        50,
        rd.Grid(30, 3),
        TURING,
        1e-2,
        method=method,
    )

# Time

add(
    "stiff reactions",
    "u' = laplace(u) + 1e6*(v - u); v' = laplace(v) + 1e6*(u - v)",
    {"u": "2*cos(x)", "v": 0},
    1,
    LINE,
    formula(
        lambda t, x: (exp(-t) + exp(-2e6 * t)) * cos(x),
        lambda t, x: (exp(-t) - exp(-2e6 * t)) * cos(x),
    ),
)
add(
    "seasons",
    "u' = laplace(u) + where(sin(2*pi*t) > 0, 2, -1)*u",
    {"u": "cos(x)"},
    3,
    LINE,
    formula(lambda t, x: exp(3 * (t // 1 / 2 + np.minimum(t % 1, 0.5)) - 2 * t) * cos(x)),
    1e-5,
)
add(
    "impulses, one at the start",
    rd.Model(HEAT, impulses=[rd.Impulse({"u": "2*u"}, at=[0, 0.5, 0.6])]),
    {"u": "cos(x)"},
    1,
    LINE,
    formula(lambda t, x: 2.0 ** (1 + (t >= 0.5) + (t >= 0.6)) * exp(-t) * cos(x)),
    1e-5,
)
add(
    "an impulse that ends the run",
    rd.Model(HEAT, impulses=[rd.Impulse({"u": "u/2"}, at=[0.6], terminal=True)]),
    {"u": "cos(x)"},
    1,
    LINE,
    formula(lambda t, x: np.where(t < 0.6, 1, 0.5) * exp(-t) * cos(x)),
)
add(
    "an impulse in one field",
    rd.Model(HEAT, impulses=[rd.Impulse({"u": "where(x < 0.26, u + 1, u)"}, at=[0.1])]),
    {"u": 0},
    1,
    rd.Grid(20, 40, origin=-10),
    formula(lambda t, x: (t > 0) * erfc((x - 0.26) / sqrt(4 * abs(t - 0.1))) / 2),
    3e-3,
)
add(
    "a mean",
    "u' = laplace(u) - mean(u)",
    {"u": "1 + cos(x)"},
    1,
    LINE,
    formula(lambda t, x: exp(-t) * (1 + cos(x))),
    1e-5,
)
add(
    "a screened term",
    "u' = screened(u, 1) - u",
    {"u": "cos(x)"},
    2,
    LINE,
    formula(lambda t, x: exp(-t / 2) * cos(x)),
    1e-4,
)
add(
    "a delay on a grid",
    "u' = laplace(u) + u - u(t - 1)",
    {"u": "cos(x)"},
    4,
    LINE,
    formula(lambda t, x: delayed_decay(t) * cos(x)),
)
add(
    "a neutral term on a grid",
    "w' = laplace(w); u = w - 0.5*u(t - 1)",
    {"w": "(1 + 0.5*exp(1))*cos(x)", "u": "exp(-t)*cos(x)"},
    3,
    LINE,
    formula(lambda t, x: (1 + 0.5 * np.e) * exp(-t) * cos(x), lambda t, x: exp(-t) * cos(x)),
)
for method in ("auto", "rkc"):
    add(
        f"a constant variable, by {method}",
        "u' = laplace(u) + c - 2; c' = laplace(c); z' = -z",
        {"u": "cos(x)", "c": 2, "z": 0},
        1,
        LINE,
        formula(lambda t, x: exp(-t) * cos(x), lambda t, x: 2, lambda t, x: 0),
        method=method,
    )
    add(
        f"dense frames, by {method}",
        "u' = laplace(u) + cos(3*t)*u",
        {"u": "cos(x)"},
        2,
        LINE,
        formula(lambda t, x: exp(sin(3 * t) / 3 - t) * cos(x)),
        1e-4,
        method=method,
        save_at=400,
    )
add(
    "a uniform state on a grid",
    FISHER,
    {"u": 0.01},
    10,
    rd.Grid(10, (8, 8)),
    formula(lambda t, x, y: 1 / (1 + 99 * exp(-t))),
    1e-5,
)

# Without a grid


def until_threshold(times):
    """The last frame stands for the event, whenever a run finds it."""
    t = np.append(times[:-1], np.log(5))
    return exp(t), t


LOGISTIC = formula(lambda t: 1 / (1 + 99 * exp(-t)))
for method in ("auto", "dop853", "rosenbrock", "rkc", "rk3", "imex"):
    add(
        f"logistic by {method}",
        "u' = u*(1 - u)",
        {"u": 0.01},
        10,
        None,
        LOGISTIC,
        1e-6,
        method=method,
    )
add(
    "many cycles",
    "u' = v; v' = -u",
    {"u": 1, "v": 0},
    1000,
    None,
    formula(cos, lambda t: -sin(t)),
    1e-8,
)
add(
    "Robertson's reactions",
    "a' = -0.04*a + 1e4*b*c; b' = 0.04*a - 1e4*b*c - 3e7*b^2; c' = 3e7*b^2",
    {"a": 1, "b": 0, "c": 0},
    100,
    None,
    lambda times: integrated(
        lambda t, y: [
            -0.04 * y[0] + 1e4 * y[1] * y[2],
            0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
            3e7 * y[1] ** 2,
        ],
        [1, 0, 0],
        times,
        "LSODA",
        atol=1e-20,
    ),
    1e-5,
)
add("a delay", "u' = -u(t - 1)", {"u": 1}, 10, None, formula(delayed_decay), 1e-8)
add(
    "a neutral term",
    "w' = -w; u = w - 0.5*u(t - 1)",
    {"w": 1 + 0.5 * np.e, "u": "exp(-t)"},
    3,
    None,
    formula(lambda t: (1 + 0.5 * np.e) * exp(-t), lambda t: exp(-t)),
    1e-5,
)
add(
    "sliding",
    "u' = u*(1 - u) - where(u > 0.5, u, 0)",
    {"u": 0.01},
    10,
    None,
    formula(lambda t: np.minimum(0.5, 1 / (1 + 99 * exp(-t)))),
    1e-7,
)
add(
    "a harvest at a threshold",
    rd.Model("u' = u", impulses=[rd.Impulse({"u": "u/2"}, when="u > 2")]),
    {"u": 1},
    10,
    None,
    formula(lambda t: exp(t % np.log(2))),
    1e-7,
)
add(
    "a threshold that ends the run",
    rd.Model("u' = u; c' = 1", impulses=[rd.Impulse({"u": "u"}, when="u > 5", terminal=True)]),
    {"u": 1, "c": 0},
    10,
    None,
    until_threshold,
    1e-7,
)
add(
    "a map",
    "u[n+1] = 2*u/(1 + u)",
    {"u": 0.01},
    40,
    None,
    formula(lambda t: 1 / (1 + 99 * 0.5**t)),
    1e-10,
)
