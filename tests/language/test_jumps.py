"""floor, ceil, mod, sign and heaviside have the right values, and are stepped as switches."""

import math

import numpy as np
import pytest
import sympy

import rdcore as rd

EXACT = {
    "floor(u)": np.floor,
    "ceil(u)": np.ceil,
    "sign(u)": np.sign,
    "heaviside(u)": lambda u: np.heaviside(u, 0),
    "mod(u, 3)": lambda u: np.mod(u, 3),
    "mod(u, -0.5)": lambda u: np.mod(u, -0.5),
    "mod(u, 1)": lambda u: np.mod(u, 1),
    "mod(u, 49)": lambda u: np.mod(u, 49),  # 49*(1/49) is below 1
}
VALUES = np.array([*np.arange(-4, 4.1, 0.25), 49, 98, -49, 1 - 1e-12, -1e-9, 1e-300, 2.0**40 + 1])


@pytest.mark.parametrize("kernel", ["auto", "evaluator"])
def test_values_in_kernels_and_in_numpy(kernel, monkeypatch):
    monkeypatch.setenv("RDCORE_KERNEL", kernel)
    rates = [f"v{k}' = {text}; w{k}' = 0" for k, text in enumerate(EXACT)]
    model = rd.Model("\n".join(["u' = 0*a", *rates]), {"a": VALUES})
    initial = dict.fromkeys(model.variables, 0) | {"u": VALUES}
    initial |= {f"w{k}": text.replace("u", "a") for k, text in enumerate(EXACT)}
    final = rd.solve(model, initial, 1, grid=rd.Grid(1, len(VALUES)), method="euler", dt=1).final
    for k, exact in enumerate(EXACT.values()):
        np.testing.assert_allclose(final[f"v{k}"], exact(VALUES), rtol=1e-15)
        np.testing.assert_allclose(final[f"w{k}"], exact(VALUES), rtol=1e-15)


@pytest.mark.parametrize("text", EXACT)
@pytest.mark.parametrize("u", [-3, -0.75, 0, 1, 49])
def test_values_of_plain_numbers_and_without_a_grid(text, u):
    model = rd.Model(f"u' = 0; v' = {text}; w' = {text.replace('u', f'({u})')}")
    final = rd.solve(model, {"u": u, "v": 0, "w": 0}, 1).final
    assert [final["v"], final["w"]] == pytest.approx([EXACT[text](u)] * 2, abs=1e-13)


def test_a_remainder_is_never_negative_by_rounding():
    model = rd.Model("u[n+1] = sqrt(mod(0.1*n + 0.3, T))", {"T": 0.1})
    assert rd.solve(model, {"u": 0}, 1000)["u"].min() == 0


def test_a_remainder_by_zero_is_refused():
    with pytest.raises(rd.ModelError, match="divides by zero"):
        rd.Model("u' = mod(u, 0)")


@pytest.mark.parametrize("name", ["parity_wave(u)", "excess(u, 1)"])
def test_their_parts_cannot_be_typed(name):
    with pytest.raises(rd.ModelError, match="not a function"):
        rd.Model(f"u' = {name}")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "rosenbrock"},
        {"method": "euler", "dt": 0.7},
        *({"grid": rd.Grid(1, 4), "method": name} for name in ("auto", "rkc", "adi", "rk3")),
    ],
)
def test_one_day_in_each_year_is_never_stepped_over(options):
    model = rd.Model("u' = where(mod(t, 365) > 364, 1, 0); v' = floor(t/365)")
    final = rd.solve(model, {"u": 0, "v": 0}, 3650, **options).final
    np.testing.assert_allclose(final["u"], 10, rtol=1e-9)
    np.testing.assert_allclose(final["v"], 365 * 45, rtol=1e-9)


@pytest.mark.parametrize("method", ["dop853", "rosenbrock"])
@pytest.mark.parametrize("sign", [1, -1])
def test_each_step_of_a_staircase_in_the_state_is_located(method, sign):
    """From k to k + 1 takes the time 1/k, so u reaches 200 at the harmonic number H(199)."""
    model = rd.Model("u' = floor(u)" if sign > 0 else "u' = ceil(u)")
    t_end = math.fsum(1 / k for k in range(1, 200))
    sol = rd.solve(model, {"u": sign}, t_end, method=method)
    assert sol.final["u"] == pytest.approx(200 * sign, rel=1e-10)


@pytest.mark.parametrize("a", [1, 1e-3, 1e-6])
def test_a_weak_staircase_is_followed_to_about_the_tolerance(a):
    """A step may then pass several jumps, if error control finds that they hardly matter."""
    model = rd.Model("u' = 1; v' = 1 + a*mod(u, 1)", {"a": a})
    sol = rd.solve(model, {"u": 0, "v": 0}, 300, rtol=1e-9)
    assert sol.final["v"] == pytest.approx(300 + 150 * a, rel=1e-8)


def test_the_state_slides_on_a_step():
    model = rd.Model("u' = 2.5 - floor(u); taken' = floor(u)")
    sol = rd.solve(model, {"u": 0, "taken": 0}, 50)
    assert [sol.final["u"], sol.final["taken"]] == pytest.approx([3, 2.5 * 50 - 3], rel=1e-11)
    assert sol.stats["steps"] < 200


def test_dry_friction_stops():
    """Each half period takes 2·0.3 from the amplitude, until the spring is weaker than friction."""
    sol = rd.solve(rd.Model("u' = v; v' = -u - 0.3*sign(v)"), {"u": 2, "v": 0}, 30)
    assert [sol.final["u"], sol.final["v"]] == pytest.approx([-0.2, 0], abs=1e-7)


def test_members_of_a_sweep_have_their_own_periods():
    periods = np.array([0.5, 1, 2.5, 5])
    found = rd.sweep(rd.Model("u' = mod(t, T)", {"T": 1}), {"u": 0}, 10, over={"T": periods})
    np.testing.assert_allclose(found.final["u"], 5 * periods, rtol=1e-10)


def test_equilibria_on_a_staircase():
    found = rd.analysis.equilibria(rd.Model("u' = 1.25 + floor(u)/2 - u"))
    assert [each["u"] for each in found] == pytest.approx([1.75, 2, 2.25])
    assert [each.stable for each in found] == [True, False, True]


def test_the_exponent_of_a_map_of_the_circle():
    model = rd.Model("u[n+1] = mod(2.7*u[n], 1)")
    assert rd.analysis.lyapunov(model, {"u": 0.1}, 500)[0] == pytest.approx(math.log(2.7))


def test_they_are_written_as_typed():
    model = rd.Model("u' = laplace(u) + floor(u/2) - mod(t + 1, T)*mod(u, 1)", {"T": 3})
    assert model.kinetics().equations == "du/dt = floor(u/2) - mod(t + 1, T)*mod(u, 1)"
    values = dict(zip(sympy.symbols("u t T"), (4.25, 4, 3), strict=True))
    assert model.kinetics().symbolic()["u"].subs(values) == 2 - 2 * 0.25


def test_a_name_of_the_user_hides_them():
    model = rd.Model("sign = -1; u' = sign*mod*u + floor", {"mod": 1, "floor": 2})
    assert rd.solve(model, {"u": 0}, 1).final["u"] == pytest.approx(2 - 2 / math.e)


@pytest.mark.parametrize("method", ["dop853", "rosenbrock"])
@pytest.mark.parametrize(("rate", "start"), [("-ceil(u)", 3), ("-floor(u)", -3)])
def test_a_staircase_brings_the_state_to_rest_at_zero(rate, start, method):
    times = [1 / 3 + 1 / 2 + 1 / 2, 5]
    sol = rd.solve(rd.Model(f"u' = {rate}"), {"u": start}, 5, save_at=times, method=method)
    assert sol["u"] == pytest.approx([start / 6, 0], abs=1e-9)


def test_a_message_names_the_staircase_as_a_user_would():
    model = rd.Model("u' = a - u + floor(u)/2", dict(a=0.2))
    with pytest.raises(rd.SolverError, match=r"between two pieces of floor\(u\)"):
        rd.analysis.continuation(model, "a", (0.1, 3), guess={"u": 0.2})


@pytest.mark.parametrize("moment", ["floor(t)", "max(t - 1, 0)"])
def test_a_function_of_time_after_a_variable_is_not_mended_into_a_product(moment):
    with pytest.raises(rd.ModelError, match="past value") as caught:
        rd.Model(f"u' = -u({moment})")
    assert "mended" not in str(caught.value)


def test_a_staircase_with_equilibria_without_end():
    with pytest.warns(RuntimeWarning, match="may be more"):
        found = rd.analysis.equilibria(rd.Model("u' = u*(ceil(u) - 0.5 - u)"))
    assert [each["u"] for each in found[:5]] == pytest.approx([0, 0.5, 1, 1.5, 2])
