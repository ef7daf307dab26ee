"""The problems of `bench.true_error`, in a form that a peer can import without rdcore.

Each start is smooth, also when mirrored in a wall or wrapped round a period, and has no symmetry
that rounding could break. It is text that both rdcore and NumPy read, so it fits any grid.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A model on a square or a cube. In rdcore, with n cells a side, it is

    rd.solve(rd.Model(p.equations, p.params), p.start, p.t_end, grid=rd.Grid(**p.grid(n)))
    """

    name: str
    equations: str
    params: Mapping[str, float]
    start: Mapping[str, str]
    side: float
    t_end: float
    is_periodic: bool  # or else the walls have zero flux
    reference: tuple[int, int]  # cells and steps that are within 1e-5 of a finer run
    ndim: int = 2

    def grid(self, cells: int) -> dict[str, object]:
        """The arguments of `rd.Grid`."""
        boundary = "periodic" if self.is_periodic else "neumann"
        return dict(size=self.side, shape=(cells,) * self.ndim, boundary=boundary)

    def sample_start(self, cells: int) -> np.ndarray:
        """The start at the cell centres, with the variables along the first axis."""
        centres = (np.arange(cells) + 0.5) * self.side / cells
        names = dict(zip("xyz", np.meshgrid(*[centres] * self.ndim, indexing="ij"), strict=False))
        functions = dict(cos=np.cos, exp=np.exp, pi=np.pi)
        fields = [eval(text, functions, names) for text in self.start.values()]
        return np.array([np.broadcast_to(field, names["x"].shape) for field in fields], dtype=float)


@dataclass(frozen=True)
class Setting:
    """How one contender runs one problem."""

    cells: int  # along each side
    steps: int | None = None
    rtol: float | None = None
    accuracy: float | None = None
    method: str | None = None  # of rdcore
    dealias: float | None = None  # of exponax
    is_bound: bool = False  # too coarse for the error asked, so its time is a lower bound

    def __repr__(self) -> str:
        given = [f"{key}={value!r}" for key, value in vars(self).items() if value]
        return f"Setting({', '.join(given).removeprefix('cells=')})"


def _cosines(side: float, modes: Sequence[tuple[float, int, int]]) -> str:
    """A sum of zero-flux modes, each given as its weight and its half waves along x and y."""
    return " + ".join(f"{a}*cos({i}*pi*x/{side})*cos({j}*pi*y/{side})" for a, i, j in modes)


def _waves(side: float, modes: Sequence[Sequence[int]]) -> str:
    """A sum of plane waves with these wave vectors, each with a phase of its own."""
    terms = []
    for count, mode in enumerate(modes, 1):
        along = " + ".join(f"{k}*{axis}" for k, axis in zip(mode, "xyz", strict=False))
        terms.append(f"cos(2*pi*({along})/{side} + {count**2})")
    return " + ".join(terms)


def _bump(x: float, y: float, sharpness: tuple[int, int]) -> str:
    """A bump of height 1 on the periodic unit square."""
    along_x, along_y = sharpness
    return f"exp({along_x}*(cos(2*pi*(x - {x})) - 1) + {along_y}*(cos(2*pi*(y - {y})) - 1))"


_SEEDS = " + ".join(
    [_bump(0.3, 0.35, (8, 12)), _bump(0.7, 0.55, (12, 7)), _bump(0.4, 0.8, (10, 10))]
)
_README_MODES = [(1, 13, 6), (0.8, 3, 14), (-0.9, 10, 11), (0.7, 15, 1), (0.6, 4, 7), (-0.5, 8, 12)]
_CROSS_MODES = [(1, 4, 2), (0.8, 1, 4), (-0.9, 3, 3), (0.7, 5, 1), (0.6, 2, 4), (-0.5, 1, 0)]
_PLANE_MODES = [(10, 1), (3, 9), (-7, 7), (6, 8), (-9, 4), (-2, 11), (4, 1)]
_SPACE_MODES = [(3, 1, 0), (0, 3, -1), (1, 0, 3), (2, -2, 1), (2, 2, 2), (-1, 2, 2), (1, 1, 0)]

_ALL = [
    Problem(
        name="readme",
        equations="""
            du/dt = d1*laplace(u) + u*(1 - u - m/(u + b) - c*v/(u + k1))
            dv/dt = d2*laplace(v) + s*v*(1 - v/(u + k2))
        """,
        params=dict(m=0.32, b=0.495, c=0.5, k1=0.3, k2=0.2, s=0.25, d1=0.1, d2=2),
        start=dict(u=f"0.0666 + 0.002*({_cosines(100, _README_MODES)})", v="0.2666"),
        side=100,
        t_end=1000,
        is_periodic=False,
        reference=(128, 1400),
    ),
    Problem(
        name="gray-scott",
        equations="""
            du/dt = d1*laplace(u) - u*v^2 + F*(1 - u)
            dv/dt = d2*laplace(v) + u*v^2 - (F + k)*v
        """,
        params=dict(F=0.04, k=0.06, d1=2e-5, d2=1e-5),
        start=dict(u=f"1 - 0.5*({_SEEDS})", v=f"0.35*({_SEEDS})"),
        side=1,
        t_end=800,
        is_periodic=True,
        reference=(144, 600),
    ),
    Problem(
        name="swift-hohenberg",
        equations="du/dt = (r - 1)*u - 2*laplace(u) - laplace(laplace(u)) - u^3",
        params=dict(r=0.3),
        start=dict(u=f"0.05*({_waves(64, _PLANE_MODES)})"),
        side=64,
        t_end=100,
        is_periodic=True,
        reference=(128, 400),
    ),
    Problem(  # rd.models.AlleeCrossDiffusion, with its defaults
        name="cross-diffusion",
        equations="""
            du/dt = laplace((c1 + c3/(1 + c5*v^2))*u) + omega*u*(1 - u)*(u - beta)/(sigma + u) - u*v
            dv/dt = laplace(c2*(1 + c4*u)*v) + u*v - delta*v
        """,
        params=dict(
            beta=0.1, delta=0.5, omega=2, sigma=0.3, c1=0.01, c2=0.01, c3=60, c4=100, c5=0.5
        ),
        start=dict(u="0.5", v=f"0.5 + 0.05*({_cosines(48, _CROSS_MODES)})"),
        side=48,
        t_end=200,
        is_periodic=False,
        reference=(80, 3640),
    ),
    Problem(  # Rosenzweig–MacArthur; the start winds once round the unstable equilibrium
        name="spiral",
        equations="""
            du/dt = laplace(u) + u*(1 - u) - u*v/(u + h)
            dv/dt = laplace(v) + k*u*v/(u + h) - m*v
        """,
        params=dict(h=0.4, k=2, m=0.6),
        start=dict(u="0.19 + 0.15*cos(pi*x/200)", v="0.45 + 0.3*cos(pi*y/200)"),
        side=200,
        t_end=200,
        is_periodic=False,
        reference=(108, 2800),
    ),
    Problem(
        name="brusselator-3d",
        equations="""
            du/dt = d1*laplace(u) + a - (b + 1)*u + u^2*v
            dv/dt = d2*laplace(v) + b*u - u^2*v
        """,
        params=dict(a=2, b=3.4, d1=1, d2=8),
        start=dict(u=f"2 + 0.05*({_waves(24, _SPACE_MODES)})", v="1.7"),
        side=24,
        t_end=30,
        is_periodic=True,
        reference=(54, 784),
        ndim=3,
    ),
]
PROBLEMS = {problem.name: problem for problem in _ALL}

# What `--search` found, by problem, contender and error. The fastest of each list counts.
SETTINGS: dict[tuple[str, str, float], list[Setting]] = {
    ("readme", "scipy", 0.01): [Setting(64, steps=178), Setting(80, steps=152)],
    ("readme", "scipy", 0.0001): [Setting(90, steps=740), Setting(96, steps=711)],
    ("gray-scott", "scipy", 0.01): [Setting(80, steps=77), Setting(96, steps=63)],
    ("gray-scott", "scipy", 0.0001): [Setting(108, steps=332), Setting(128, steps=273)],
    ("gray-scott", "exponax", 0.01): [
        Setting(80, steps=76),
        Setting(96, steps=65),
        Setting(90, steps=58, dealias=0.9),
    ],
    ("gray-scott", "exponax", 0.0001): [Setting(108, steps=332), Setting(128, steps=273)],
    ("swift-hohenberg", "scipy", 0.01): [Setting(54, steps=35)],
    ("swift-hohenberg", "scipy", 0.0001): [Setting(72, steps=114), Setting(80, steps=114)],
    ("swift-hohenberg", "exponax", 0.01): [
        Setting(54, steps=35),
        Setting(64, steps=36, dealias=0.9),
    ],
    ("swift-hohenberg", "exponax", 0.0001): [Setting(72, steps=114), Setting(80, steps=113)],
    ("cross-diffusion", "scipy", 0.01): [Setting(24, steps=182)],
    ("cross-diffusion", "scipy", 0.0001): [Setting(40, steps=1582), Setting(48, steps=1521)],
    ("spiral", "scipy", 0.01): [Setting(32, steps=527)],
    ("spiral", "scipy", 0.0001): [Setting(60, steps=1550)],
    ("brusselator-3d", "scipy", 0.01): [Setting(24, steps=77)],
    ("brusselator-3d", "scipy", 0.0001): [Setting(40, steps=335)],
    ("brusselator-3d", "exponax", 0.01): [Setting(24, steps=77)],
    ("brusselator-3d", "exponax", 0.0001): [Setting(40, steps=335)],
    ("readme", "spectral", 0.01): [
        Setting(64, steps=82, method="spectral"),
        Setting(80, steps=73, method="spectral"),
        Setting(64, rtol=0.0052, method="spectral"),
    ],
    ("readme", "spectral", 0.0001): [
        Setting(96, steps=169, method="spectral"),
        Setting(96, rtol=2.1e-05, method="spectral"),
    ],
    ("swift-hohenberg", "spectral", 0.01): [
        Setting(54, steps=41, method="spectral"),
        Setting(54, rtol=0.0064, method="spectral"),
        Setting(64, steps=42, method="spectral"),
    ],
    ("swift-hohenberg", "spectral", 0.0001): [
        Setting(72, steps=72, method="spectral"),
        Setting(80, steps=72, method="spectral"),
        Setting(72, rtol=0.0002, method="spectral"),
        Setting(80, rtol=0.0002, method="spectral"),
    ],
    ("cross-diffusion", "spectral", 0.01): [
        Setting(24, steps=125, method="spectral"),
        Setting(30, steps=69, method="spectral"),
        Setting(32, steps=69, method="spectral"),
    ],
    ("cross-diffusion", "spectral", 0.0001): [
        Setting(40, steps=2284, method="spectral"),
        Setting(40, rtol=0.00013, method="spectral"),
    ],
    ("spiral", "spectral", 0.01): [
        Setting(32, steps=676, method="spectral"),
        Setting(32, rtol=9.3e-05, method="spectral"),
    ],
    ("spiral", "spectral", 0.0001): [
        Setting(60, steps=2152, method="spectral"),
        Setting(64, steps=1913, method="spectral"),
        Setting(64, rtol=1.8e-06, method="spectral"),
    ],
    ("brusselator-3d", "spectral", 0.01): [
        Setting(24, steps=36, method="spectral"),
        Setting(24, rtol=0.0026, method="spectral"),
    ],
    ("brusselator-3d", "spectral", 0.0001): [
        Setting(40, steps=126, method="spectral"),
    ],
    ("gray-scott", "spectral", 0.01): [
        Setting(80, steps=103, method="spectral"),
        Setting(96, steps=92, method="spectral"),
        Setting(80, rtol=0.0017, method="spectral"),
        Setting(96, rtol=0.0033, method="spectral"),
    ],
    ("gray-scott", "spectral", 0.0001): [
        Setting(108, steps=379, method="spectral"),
        Setting(128, steps=324, method="spectral"),
        Setting(108, rtol=8.7e-06, method="spectral"),
        Setting(120, rtol=1.4e-05, method="spectral"),
        Setting(128, rtol=1.4e-05, method="spectral"),
    ],
    # From a short search, with runs of at most 15 s. `--search` allows 60 s, for closer bounds.
    ("readme", "stencils", 0.01): [Setting(528, steps=455, method="adi")],
    ("gray-scott", "stencils", 0.01): [Setting(704, rtol=0.0002, method="adi")],
    ("swift-hohenberg", "stencils", 0.01): [Setting(368, rtol=0.0044, method="rkc", is_bound=True)],
    ("cross-diffusion", "stencils", 0.01): [Setting(96, rtol=0.0018, method="auto")],
    ("spiral", "stencils", 0.01): [Setting(176, rtol=9.2e-07, method="adi")],
    ("brusselator-3d", "stencils", 0.01): [Setting(96, rtol=0.0069, method="rkc", is_bound=True)],
}
