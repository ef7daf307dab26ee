"""Itô noise without a grid."""

import pickle

import numpy as np
import pytest
from scipy import stats

import rdcore as rd
from rdcore._core import native
from rdcore.analysis import ensemble
from tests.support import orders

GROWTH = rd.Model("u' = r*u", dict(r=1, sigma=0.8), noise={"u": "sigma*u"})
WIENER = rd.Model("u' = 0", noise={"u": 1})


def from_bits(reach, turn):
    radius = np.sqrt(-2 * np.log(((reach >> 1) + 0.5) / 2**31))
    angle = ((turn >> 2) + 0.5 - 2**29) * np.pi / 2**31
    pair = [radius * np.cos(angle) * (-1 if turn & 1 else 1), radius * np.sin(angle)]
    return pair[::-1] if turn & 2 else pair


@pytest.mark.parametrize(
    ("key", "counter", "bits"),
    [  # Philox4x32-10's known answers
        (0, [0] * 4, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        (2**64 - 1, [2**32 - 1] * 4, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            0x299F31D0A4093822,
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_the_generator_is_philox_and_box_muller(key, counter, bits):
    exact = from_bits(*bits[:2]) + from_bits(*bits[2:])
    np.testing.assert_allclose(native.normals(key, counter), exact, atol=5e-7)


def test_increments_are_independent_and_normal():
    model = rd.Model("u' = 0; v' = 0", noise={"u": 1, "v": 1})
    sol = rd.solve(model, {"u": 0, "v": 0}, 400_000, dt=1, seed=1, save_at=400_001)
    du, dv = np.diff(sol["u"]), np.diff(sol["v"])
    assert stats.kstest(np.r_[du, dv], "norm").pvalue > 0.01
    assert stats.kurtosis(du) == pytest.approx(0, abs=0.03)
    pairs = [(du, dv), *((du[k:], du[:-k]) for k in (1, 2, 3, 4)), (du[1:] ** 2, du[:-1] ** 2)]
    assert max(abs(np.corrcoef(a, b)[0, 1]) for a, b in pairs) < 4 / 400_000**0.5


@pytest.mark.parametrize(("method", "order"), [("euler", 0.5), ("milstein", 1)])
def test_strong_orders(method, order):
    """One seed gives any model with one noisy variable the same W, and so the exact solution."""
    errors = []
    for dt in 2.0 ** -np.arange(6, 9):
        w = ensemble(WIENER, {"u": 0}, 1, 4000, dt=dt, seed=3, save_at=1).final["u"]
        u = ensemble(GROWTH, {"u": 1}, 1, 4000, dt=dt, seed=3, save_at=1, method=method).final["u"]
        errors.append(np.mean(np.abs(u - np.exp(1 - 0.32 + 0.8 * w))))
    assert orders(errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("method", ["euler", "milstein"])
def test_weak_orders(method):
    model, options = GROWTH.with_params(sigma=0.2), dict(seed=5, save_at=1, method=method)
    finals = [
        ensemble(model, {"u": 1}, 1, 200_000, dt=0.1 / k, **options).final["u"] for k in (1, 2, 4)
    ]
    assert orders([np.exp(2.04) - np.mean(u**2) for u in finals]) == pytest.approx(1, abs=0.2)


def test_noise_with_a_delay():
    model = rd.Model("u' = -u(t - 1)", dict(sigma=0.5), noise={"u": "sigma"})
    result = ensemble(model, {"u": 1}, 2, 20_000, dt=0.005, seed=0, save_at=3)
    assert result.mean["u"][-1] == pytest.approx(-0.5, abs=0.015)
    assert result.std["u"][-1] ** 2 == pytest.approx(4 * 0.25 / 3, rel=0.03)


def test_a_step_is_the_formula_with_delays_integrals_and_impulses(kernel):
    pulse, dt = rd.Impulse({"u": "u/2"}, every=0.5), 0.125
    text = "u' = -u(t - 0.25) + integral(u(t - s), s, 0, 2)/4"
    model = rd.Model(text, impulses=pulse, noise={"u": "0.3*u(t - 0.5)"})
    dw = np.diff(rd.solve(WIENER, {"u": 0}, 3, dt=dt, seed=8, save_at=25)["u"])
    after, before = [1.0] * 17, [1.0] * 17
    for n, kick in enumerate(dw, start=1):
        memory = dt * sum(after[-17:-1] + before[-16:]) / 2
        before.append(after[-1] + dt * (memory / 4 - after[-3]) + 0.3 * after[-5] * kick)
        after.append(before[-1] / (1 if n % 4 else 2))
    sol = rd.solve(model, {"u": 1}, 3, dt=dt, seed=8, save_at=25)
    np.testing.assert_allclose(sol["u"], after[16:], atol=1e-13)
    assert sol.stats.method == "euler"


def test_a_seed_gives_one_path_however_it_is_saved_or_divided():
    pulse = rd.Impulse({"u": "u + 0.1"}, every=0.337)
    model = rd.Model("u' = -u(t - 0.7)", impulses=pulse, noise={"u": "0.3*u"})
    whole = rd.solve(model, {"u": 1}, 4, dt=2**-6)
    options = dict(dt=2**-6, seed=whole.seed)
    assert whole.stats.method == "milstein"
    for save_at in (2, [0.0001, 1.234, 1.235], 7777):
        assert rd.solve(model, {"u": 1}, 4, save_at=save_at, **options).final == whole.final
    first = pickle.loads(pickle.dumps(rd.solve(model, {"u": 1}, 1.25 + 2**-6, **options)))
    assert rd.solve(model, first, 4, dt=2**-6).final == whole.final
    assert rd.solve(model, {"u": 1}, 4, dt=2**-6).final != whole.final
    assert ensemble(model, {"u": 1}, 4, 3, **options).final["u"][0] == whole.final["u"]


def test_paths_depend_on_neither_threads_nor_each_other():
    stop = rd.Impulse({}, when="u > 1", terminal=True)
    model, options = rd.Model("u' = 0", impulses=stop, noise={"u": 1}), dict(dt=0.01, seed=2)
    many, few = (
        ensemble(model, {"u": 0}, 2, n, threads=t, **options) for n, t in ((5000, 2), (70, 1))
    )
    np.testing.assert_array_equal(many.final["u"][:70], few.final["u"])
    alone = ensemble(model, {"u": 0}, 2, 5000, threads=1, **options)
    np.testing.assert_array_equal(many.std["u"], alone.std["u"])
    # A barrier that is watched only at the steps acts as one 0.5826 √dt further off.
    assert np.mean(many.final["u"] >= 1) == pytest.approx(
        2 * stats.norm.sf(1.058 / 2**0.5), abs=0.02
    )


@pytest.mark.parametrize("paths", [1, 5000, 70_000])
def test_the_statistics_are_those_of_the_paths(paths):
    result, q = ensemble(GROWTH, {"u": 1}, 1, paths, dt=0.05, seed=0, save_at=3), [0.01, 0.5, 0.95]
    u, found = result.final["u"], result.quantile(q)["u"]
    assert result.mean["u"][-1] == pytest.approx(u.mean(), rel=1e-12)
    assert result.std["u"][-1] == pytest.approx(u.std(ddof=paths > 1), rel=1e-12)
    assert found.shape == (3, 3) and (found[:, 0] == 1).all()
    if paths < 8192:
        np.testing.assert_allclose(found[:, -1], np.quantile(u, q), rtol=1e-12)
    else:
        np.testing.assert_allclose(np.mean(u[:, None] <= found[:, -1], axis=0), q, atol=3e-4)
        assert result._summary.ranked()[0].shape[1] < 3 * 4096


def test_noise_that_is_switched_off_needs_no_step():
    quiet = GROWTH.with_params(sigma=0)
    assert rd.solve(quiet, {"u": 1}, 1).final["u"] == pytest.approx(np.e, rel=1e-9)
    assert rd.solve(quiet, {"u": 1}, 1, dt=0.5, method="milstein").final["u"] == 2.25
    assert quiet.kinetics().noise == {"u": "sigma*u"} and "dot{W}" in quiet._repr_latex_()


def test_failures_and_lost_signs_are_reported():
    root = rd.Model("u' = -1", noise={"u": "sqrt(u)"})
    with pytest.raises(rd.SolverError, match="finite"):
        rd.solve(root, {"u": 0.1}, 5, dt=0.01, seed=0)
    with pytest.raises(rd.SolverError, match="Path 0 failed"):
        ensemble(root, {"u": 0.1}, 5, 10, dt=0.01, seed=0)
    with pytest.warns(rd.NegativeDensityWarning, match="smaller dt"):
        rd.solve(GROWTH.with_params(sigma=5), {"u": 1}, 50, dt=0.5, seed=0, method="euler")


COUPLED = rd.Model("u' = 0; v' = 0", noise={"u": "v", "v": "u"})


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: rd.solve(GROWTH, {"u": 1}, 1), "pass dt"),
        (lambda: rd.solve(GROWTH, {"u": 1}, 1, dt=0.1, method="dop853"), "'milstein' or 'euler'"),
        (lambda: rd.solve(GROWTH, {"u": 1}, 1, dt=0.1, rtol=1e-3), "rtol"),
        (lambda: rd.solve(GROWTH, {"u": 1}, 1, dt=0.1, seed=-1), "seed"),
        (lambda: rd.solve(COUPLED, {"u": 1, "v": 1}, 1, dt=0.1, method="milstein"), "Use 'euler'"),
        (lambda: rd.solve(rd.Model("u' = u"), {"u": 1}, 1, dt=0.1, method="milstein"), "noise="),
        (lambda: rd.Model("u' = 0", noise={"w": 1}), "no equation"),
        (lambda: rd.Model("u' = 0", noise="u"), "must map"),
        (lambda: rd.Model("u' = 0", noise={"u": "sigma"}), "sigma"),
        (lambda: rd.Model("u' = 0", noise={"u": "dx(u)"}), "spatial"),
        (lambda: rd.Model("u[n+1] = u", noise={"u": 1}), "map takes no noise"),
        (lambda: rd.analysis.lyapunov(GROWTH, {"u": 1}, 1), "ensemble"),
        (lambda: ensemble(rd.Model("u' = u"), {"u": 1}, 1, 5, dt=0.1), "no noise"),
        (lambda: ensemble(WIENER, {"u": 1}, 1, 5, dt=0.1).quantile(95), "between 0 and 1"),
    ],
)
def test_refusals(call, advice):
    with pytest.raises(rd.ModelError, match=advice):
        call()


def test_a_shared_noise_conserves_the_total_and_keeps_milsteins_order():
    model = rd.Model("u' = 0; v' = 0", noise={"u": "-v*dW", "v": "u*dW"})
    errors = []
    for dt in 2.0 ** -np.arange(5, 8):
        options = dict(dt=dt, seed=3, save_at=1)
        w = ensemble(WIENER, {"u": 0}, 1, 2000, **options).final["u"]
        u, v = ensemble(model, {"u": 1, "v": 1}, 1, 2000, **options).final.values()
        errors.append(np.mean(np.abs(u + 1j * v - (1 + 1j) * np.exp(0.5 + 1j * w))))
    assert orders(errors) == pytest.approx(1, abs=0.15)
    terms = {"S": "-S*I*dW1", "I": "S*I*dW1 - I*dW2/9", "R": "I*dW2/9"}
    sir = rd.Model("S' = -S*I; I' = S*I - I; R' = I", noise=terms)
    for grid in (None, rd.Grid(9, 9)):
        sol = rd.solve(sir, dict(S=0.7, I=0.3, R=0), 1, grid=grid, dt=0.001, seed=0)
        assert sol.stats.method == "euler"
        np.testing.assert_allclose(sum(sol.final.values()), 1, rtol=1e-13)
    for bad in ("dW^2", "dW + 1", "dW1*dW2", "sin(dW)"):
        with pytest.raises(rd.ModelError, match="one dW each"):
            rd.Model("u' = 0", noise={"u": bad})


@pytest.mark.parametrize("text", ["u' = u*dW", "u' = u*xi(t)", "du = -u*dt + u*dW"])
def test_noise_in_the_text_is_pointed_to_its_place(text):
    with pytest.raises(rd.ModelError, match="noise="):
        rd.Model(text)
