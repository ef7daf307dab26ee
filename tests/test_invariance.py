"""The answer does not depend on how a run is laid out in time.

Each seed makes a small ecological model with a season and a brief pulse. The right values come from
SciPy, which is told where they are.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdcore as rd

T_END = 12
GRID = rd.Grid(4, 4)
NAMES = ("u", "v")

# Each is written so that Python can evaluate it too. `season` and `pulse` are never negative.
COMMUNITIES = [
    ("u*(1 - u) - a*u*v - season*u", "v*(a*u - b) + pulse"),  # a harvest, and released predators
    ("u*(1 + season - u - b*v)", "v*(1 - v - a*u/2) - pulse*v"),  # competitors, and a die-off
    ("b*(1 - u) - (a + season)*u*v", "(a + season)*u*v - (b + pulse)*v"),  # school terms
    ("b + pulse - u - a*u*v", "a*u*v - b*v + season/9"),  # a chemostat with a dose
]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A season that is open for part of each period, and one Gaussian pulse."""

    community: tuple[str, str]
    params: dict[str, float]
    initial: dict[str, float]
    is_recurrent: bool

    def model(self, has_grid, shift=0.0):
        """The model, with everything in it happening `shift` later."""
        is_open = "abs(s - opening) < half"
        if self.is_recurrent:
            is_open = "cos(2*pi*(s - opening)/period) > cos(2*pi*half/period)"
        lines = [
            "s = t - shift",
            f"season = where({is_open}, strength, 0)",
            "pulse = dose/width*exp(-((s - moment)/width)^2)",
        ]
        for name, rhs in zip(NAMES, self.community, strict=True):
            lines.append(f"{name}' = {rhs}" + (f" + 0.1*laplace({name})" if has_grid else ""))
        return rd.Model("\n".join(lines), self.params | {"shift": shift})

    def exact(self, times):
        """The state at these times, as (variables, times)."""
        p = self.params
        centres = p["opening"] + p["period"] * np.arange(-T_END, T_END) * self.is_recurrent
        around_pulse = p["moment"] + p["width"] * np.arange(-6, 7)
        cuts = np.unique([0, *times, *(centres - p["half"]), *(centres + p["half"]), *around_pulse])
        code = compile(", ".join(self.community), "<community>", "eval")

        def rates(t, state, season):
            pulse = p["dose"] / p["width"] * np.exp(-(((t - p["moment"]) / p["width"]) ** 2))
            return eval(code, p | dict(u=state[0], v=state[1], season=season, pulse=pulse))

        states = {0: list(self.initial.values())}
        for a, b in itertools.pairwise(cuts[(cuts >= 0) & (cuts <= max(times))]):
            season = p["strength"] * (np.abs((a + b) / 2 - centres).min() < p["half"])
            piece = solve_ivp(rates, (a, b), states[a], "DOP853", args=[season], rtol=1e-12, atol=0)
            states[b] = piece.y[:, -1]
        return np.transpose([states[t] for t in times])


@functools.cache
def scenario(seed):
    random = np.random.default_rng(seed)
    half = 10 ** random.uniform(-2, -0.7)
    params = dict(
        a=random.uniform(1, 2),
        b=random.uniform(0.3, 0.7),
        period=random.uniform(1, 3),
        opening=random.uniform(6, 11),
        half=half,
        strength=random.uniform(0.1, 0.4) / half,
        moment=random.uniform(6, 11),
        width=10 ** random.uniform(-3.5, -1.5),
        dose=random.uniform(0.2, 0.6),
    )
    initial = dict(zip(NAMES, random.uniform(0.1, 0.9, 2).tolist(), strict=True))
    return Scenario(COMMUNITIES[seed % 4], params, initial, is_recurrent=seed // 4 % 2 == 0)


exact_states = functools.cache(Scenario.exact)


WAYS = {
    "no grid": {},
    "grid": dict(grid=GRID),
    "spectral": dict(grid=GRID, method="spectral"),
    "accuracy": dict(grid=GRID, accuracy=1e-3),
}
SEEDS = {"no grid": range(8), "grid": range(8), "spectral": (1, 6), "accuracy": (7,)}
every_case = pytest.mark.parametrize(
    ("case", "way"),
    [
        pytest.param(scenario(seed), way, id=f"{seed}-{name}")
        for name, way in WAYS.items()
        for seed in SEEDS[name]
    ],
)


def assert_right(sol, case, times, shift=0.0):
    """Check the frames at these times, to some tens of the default rtol."""
    frames = np.searchsorted(sol.t, np.add(times, shift) - 1e-9)
    np.testing.assert_allclose(sol.t[frames] - shift, times, atol=1e-9)
    for name, exact in zip(NAMES, exact_states(case, tuple(times)), strict=True):
        found = np.reshape(sol[name][frames], (len(times), -1))
        expected = np.broadcast_to(exact[:, None], found.shape)
        np.testing.assert_allclose(found, expected, rtol=1e-2 if sol.grid else 1e-6)


@every_case
def test_the_length_of_the_run(case, way):
    for t_end in (T_END, 40, 150 if case.is_recurrent else 3000):
        sol = rd.solve(case.model("grid" in way), case.initial, t_end, **way, save_at=[T_END])
        assert_right(sol, case, [T_END])


@every_case
def test_the_saved_times(case, way):
    p = case.params
    awkward = sorted([p["opening"] - p["half"], p["opening"] + p["half"], p["moment"], T_END])
    for save_at, checked in [(2, [T_END]), (241, [3, 9, T_END]), (awkward, awkward)]:
        sol = rd.solve(case.model("grid" in way), case.initial, T_END, **way, save_at=save_at)
        assert_right(sol, case, checked)


@every_case
def test_continuing_from_a_solution(case, way):
    """The joins fall on a switch, within the season, and on the peak of the pulse."""
    p = case.params
    sol = case.initial
    for t in sorted([p["opening"] - p["half"], p["opening"], p["moment"], T_END]):
        sol = rd.solve(case.model("grid" in way), sol, t, **way, save_at=2)
    assert_right(sol, case, [T_END])


@every_case
def test_the_origin_of_time(case, way):
    for shift in (-100.3, -case.params["opening"] - case.params["half"], 1990.0):
        model = case.model("grid" in way, shift)
        sol = rd.solve(model, case.initial, T_END + shift, t0=shift, **way, save_at=2)
        assert_right(sol, case, [T_END], shift)
