"""Random food webs with a closed nutrient pool: the analyses agree with each other and with runs.

Each web is typed in three ways: with the pool as a variable, with it eliminated by the total, and
with that in other units. The runs that judge them are SciPy's, of rates that NumPy evaluates.
"""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdcore as rd
from rdcore import analysis
from tests.support import IS_THOROUGH

RESPONSES = [
    "{a}*{x}/(1 + {b}*{x})",
    "{a}*{x}/(1 + {b}*{x} + {c}*{y})",
    "{a}*{x}/(1 + {b}*{x} + {c}*{x}**2)",
    "{a}*{x}**2/(0.01 + {x} + {b}*{x}**2)",
]
BRACKET = (0.3, 9)  # of the producer's uptake r
SEEDS = range(80) if IS_THOROUGH else (4, 16, 23)  # no Hopf point, two, and an extinction


class Web:
    """A producer P that takes up the pool N, its grazer Z, and perhaps a carnivore C."""

    def __init__(self, seed):
        generator = np.random.default_rng(seed)
        self.names = ["P", "Z", "C"][: 2 + seed % 3 // 2]
        self.total = round(generator.uniform(1, 4), 3)
        self.rates = {"P": "0.25*r*N*P - 0.05*P"}
        for level, (prey, eater) in enumerate(zip(self.names, self.names[1:], strict=False)):
            a, b, c, death = generator.uniform([2, 0.5, 0.01, 0.2], [5, 2, 0.3, 0.4]).round(3)
            slowness = 5**level
            response = generator.choice(RESPONSES).format(a=a / slowness, b=b, c=c, x=prey, y=eater)
            self.rates[prey] += f" - {response}*{eater}"
            self.rates[eater] = f"0.5*{response}*{eater} - {death / slowness**1.5:.4f}*{eater}"
        self.units = dict(zip(self.names, 10 ** generator.uniform(-9, 9, 3), strict=False))
        self.time_unit = 10 ** generator.uniform(-6, 6)
        self.pool = f"N = {self.total} - {' - '.join(self.names)}"
        self.reference = dict.fromkeys(self.names, 0) | {"N": self.total}

    def model(self, form, r=1.0):
        lines = [f"{name}' = {rate}" for name, rate in self.rates.items()]
        if form == "closed":
            lines.append(f"N' = -({' + '.join(self.rates.values())})")
        elif form == "reduced":
            lines.insert(0, self.pool)
        else:
            lines = [f"{name} = {name}_/{unit}" for name, unit in self.units.items()] + [self.pool]
            for name, rate in self.rates.items():
                lines.append(f"{name}_' = ({rate})*{self.units[name] / self.time_unit}")
        return rd.Model("; ".join(lines), dict(r=r))

    def options(self, form):
        return dict(totals_from=self.reference) if form == "closed" else {}

    def plain(self, state):
        """The living variables of any form, in the first units."""
        return np.array(
            [state[n] if n in state else state[f"{n}_"] / self.units[n] for n in self.names]
        )

    def run(self, state, t_end, r):
        code = compile(f"[{', '.join(self.rates.values())}]", "rates", "eval")

        def rates(_, values):
            known = dict(zip(self.names, values, strict=True))
            return eval(code, known | {"N": self.total - sum(values), "r": r})

        return solve_ivp(rates, (0, t_end), state, "DOP853", rtol=1e-11, atol=1e-200).y[:, -1]

    def derivative(self, state, t_end, r):
        """Of such a run, by central differences."""
        steps = 1e-6 * np.where(state > 0, state, 1e-3)
        columns = [
            self.run(state + h, t_end, r) - self.run(state - h, t_end, r) for h in np.diag(steps)
        ]
        return np.transpose(columns) / (2 * steps)

    def states(self, form, r):
        found = analysis.equilibria(self.model(form, r), **self.options(form))
        feasible = [each for each in found if self.plain(each).sum() <= self.total]
        return sorted(feasible, key=lambda each: tuple(self.plain(each).round(7)))


web_of = functools.cache(Web)


@pytest.mark.parametrize("seed", SEEDS)
def test_equilibria_agree_in_every_form_and_with_runs(seed):
    web = web_of(seed)
    states = web.states("reduced", 2)
    assert len(states) >= 2
    for form in ("closed", "scaled"):
        others = web.states(form, 2)
        assert [each.kind for each in others] == [each.kind for each in states]
        np.testing.assert_allclose(list(map(web.plain, others)), list(map(web.plain, states)), 1e-8)
    for each in states:
        state = web.plain(each)
        np.testing.assert_allclose(web.run(state, 1, 2), state, rtol=1e-8)
        growth = np.log(np.abs(np.linalg.eigvals(web.derivative(state, 1, 2))).max())
        assert each.eigenvalues[0].real == pytest.approx(growth, abs=1e-4)
        assert (
            analysis.steady_state(web.model("reduced", 2), each).stable
            == each.stable
            == (growth < 0)
        )


def cycles_of(web, form, bracket=BRACKET):
    try:
        return analysis.cycles(web.model(form), "r", bracket, step=0.1, **web.options(form))
    except rd.ModelError as error:
        assert "No Hopf point" in str(error)
        return None


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rare_grazer_grows_as_the_runs_say(seed):
    web = web_of(seed)
    resident = np.eye(len(web.names))[0] * (web.total - 0.1)  # where 0.5 N = 0.05
    growth = np.log(web.derivative(resident, 1, 2)[1, 1])
    for form in ("reduced", "closed"):
        state = dict(zip(web.names, resident, strict=True)) | (
            {"N": 0.1} if form == "closed" else {}
        )
        result = analysis.invasion(web.model(form, 2), "Z", state)
        assert result.growth_rate == pytest.approx(growth, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_cycles_agree_in_every_form_and_with_runs(seed):
    web = web_of(seed)
    branch = cycles_of(web, "reduced")
    others = [cycles_of(web, "closed"), cycles_of(web, "scaled")]
    if branch is None:
        assert others == [None, None]
        return
    for other in others:
        assert [each.kind for each in other.bifurcations] == [
            each.kind for each in branch.bifurcations
        ]
        values = [[each.value for each in b.bifurcations] for b in (other, branch)]
        np.testing.assert_allclose(*values, rtol=1e-6)

    middle = len(branch.values) // 3
    r = branch.values[middle]
    orbit = branch.at(r)
    state = web.plain(orbit.state)
    np.testing.assert_allclose(web.run(state, orbit.period, r), state, rtol=1e-6)
    multipliers = np.linalg.eigvals(web.derivative(state, orbit.period, r))
    sizes = np.sort(np.abs(multipliers))[::-1]
    np.testing.assert_allclose(np.abs(orbit.multipliers), sizes, rtol=1e-3, atol=1e-3)
    if orbit.stable:
        exponents = analysis.lyapunov(web.model("reduced", r), orbit.state, 200 * orbit.period)
        np.testing.assert_allclose(np.exp(exponents * orbit.period), sizes, atol=0.03)

    hopf_values = [round(each.value, 6) for each in branch.bifurcations if each.kind == "hopf"]
    assert len(set(hopf_values)) == len(hopf_values)  # it never turned round on itself
    birth = branch.bifurcations[0] if branch.bifurcations else None
    if birth and birth.kind == "hopf":
        check_hopf_point(web, branch, birth)


def check_hopf_point(web, branch, birth):
    model = web.model("reduced", birth.value)
    for bracket in (birth.value * np.array([0.99, 1.03]), birth.value * np.array([1.001, 0.9])):
        hopf = analysis.threshold(model, "r", bracket, "hopf", birth.orbit.state)
        assert hopf == pytest.approx(birth.value, rel=1e-7)
        states = analysis.continuation(
            model.with_params(r=bracket[0]), "r", bracket, birth.orbit.state
        )
        points = [each for each in states.bifurcations if each.kind == "hopf"]
        assert pytest.approx(birth.value, rel=1e-7) in [each.value for each in points]
        for each in points:  # beyond a fold the branch may have more
            factors = np.linalg.eigvals(web.derivative(web.plain(each), 1, each.value))
            assert np.abs(np.abs(factors[factors.imag != 0]) - 1).min() < 1e-6
    assert 2 * np.pi / hopf.frequency == pytest.approx(birth.orbit.period, rel=1e-6)
    beside = branch.multipliers[1 if birth.index == 0 else -2]
    radial = beside[np.argsort(np.abs(beside - 1))[1]]
    assert hopf.criticality == ("supercritical" if radial.real < 1 else "subcritical")
