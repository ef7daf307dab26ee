"""Perturbations through switches and impulses, against closed forms and SciPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdcore as rd
from rdcore import Impulse
from rdcore._language.expr import leaf
from rdcore._ode import job as jobs
from rdcore._ode.dynamics import dynamics_of
from rdcore.analysis import lyapunov, periodic_orbit
from rdcore.analysis._orbits.variational import with_monodromy
from rdcore.analysis._orbits.velocity import velocities

PREY = "u' = u*(1 - u/4) - u*v/(1 + u) - where({}, {}, 0)*u; v' = v*(u/(1 + u) - 0.4)"
HARVESTED = rd.Model(PREY.format("u > 1.5", 0.15))
CAPPED = rd.Model(PREY.format("u > 1.5", 0.6))  # its cycle slides for a while
HELD = rd.Model("H = where(N > 0.5, 0.8*N, 0); N' = N*(1 - N) - H; C' = H")


def prey_field(harvest):
    def field(t, x):
        u, v = x
        return np.array([u * (1 - u / 4 - v / (1 + u) - harvest), v * (u / (1 + u) - 0.4)])

    return field


def filippov(below, above, gap, state, t_end):
    """The state at t_end, for two fields on the sides of gap(t, x) = 0, by SciPy's events."""

    def rate(field, t, x):
        return gap(t + 1e-30j, x + 1e-30j * field(t, x)).imag / 1e-30

    def sliding(t, x):
        up, down = rate(below, t, x), rate(above, t, x)
        return (up * above(t, x) - down * below(t, x)) / (up - down)

    def event(function, direction):
        def wrapped(t, x):
            return function(t, x)

        wrapped.terminal = True
        wrapped.direction = direction
        return wrapped

    exits = [event(lambda t, x: rate(below, t, x), -1), event(lambda t, x: rate(above, t, x), 1)]
    events = {
        below: [event(lambda t, x: gap(t, x) - 1e-12, 1)],
        above: [event(lambda t, x: gap(t, x) + 1e-12, -1)],
        sliding: exits,
    }
    t, x = 0, np.array(state, dtype=float)
    field = above if gap(t, x) > 0 else below
    while t < t_end:
        run = solve_ivp(
            field, (t, t_end), x, "DOP853", events=events[field], rtol=1e-12, atol=1e-14
        )
        t, x = run.t[-1], run.y[:, -1]
        if field is sliding:
            field = below if len(run.t_events[0]) else above
        elif rate(below, t, x) > 0 > rate(above, t, x):
            field = sliding
        else:
            field = above if field is below else below
    return x


def differences(flow, state, step=1e-5):
    moves = step * np.eye(len(state))
    return np.transpose([flow(state + move) - flow(state - move) for move in moves]) / (2 * step)


def monodromy(model, state, t_end, method="auto"):
    n = len(state)
    start = np.concatenate([state, np.eye(n).ravel(), np.zeros(n)])
    job = jobs.Job(with_monodromy(dynamics_of(model)), model.params, start[None], 0, t_end, method)
    job.rtol = 1e-10
    job.atol = np.concatenate([np.zeros(n), np.full(n * n + n, 1e-10)])
    integrator = jobs.run(job)
    assert integrator.outcome(0).end == "time"
    return integrator.finals[0, n:-n].reshape(n, n).T


def test_a_threshold_harvest_is_not_chaos_in_a_plane(kernel):
    orbit = periodic_orbit(HARVESTED, dict(u=1, v=1))
    assert orbit.multipliers == pytest.approx([1, 0.212817], abs=1e-6)
    assert lyapunov(HARVESTED, dict(u=1, v=1), 2000) == pytest.approx([0, -0.085605], abs=3e-6)


@pytest.mark.parametrize("method", ["dop853", "rosenbrock"])
@pytest.mark.parametrize("harvest", [0.03, 0.9])
@pytest.mark.parametrize(
    ("condition", "gap"),
    [
        ("u > 1.5", lambda t, x: x[0] - 1.5),
        ("u^2 + 0.3*u*v > 2.5", lambda t, x: x[0] ** 2 + 0.3 * x[0] * x[1] - 2.5),
        ("u > 1.5 + 0.1*sin(t)", lambda t, x: x[0] - 1.5 - 0.1 * np.sin(t)),
    ],
)
def test_crossing_and_sliding_match_finite_differences(condition, gap, harvest, method):
    model = rd.Model(PREY.format(condition, "h"), dict(h=harvest))
    state = np.array([1, 0.8])
    for t_end in (3, 12):  # the greater harvest is sliding at the first, and has left at the second

        def flow(x, t_end=t_end):
            return filippov(prey_field(0), prey_field(harvest), gap, x, t_end)

        found = monodromy(model, state, t_end, method)
        np.testing.assert_allclose(found, differences(flow, state), atol=2e-6)
        assert (abs(np.linalg.det(found)) < 1e-9) == (harvest == 0.9)


def test_a_cycle_that_slides_loses_a_direction(kernel):
    orbit = periodic_orbit(CAPPED, dict(u=1, v=1))
    inside = rd.solve(CAPPED, orbit.state, 1).final
    matrix = monodromy(CAPPED, [inside["u"], inside["v"]], orbit.period)
    assert sorted(np.linalg.eigvals(matrix)) == pytest.approx([0, 1], abs=1e-8)
    assert lyapunov(CAPPED, dict(u=1, v=1), 2000) == pytest.approx([0, -math.inf], abs=1e-4)


def test_a_sliding_equilibrium():
    """On u = 1 the harvest takes what would grow, which is 1 - v. So v' = (1 - v) - 2 v."""
    model = rd.Model("H = where(u > 1, 5, 0); u' = u*(2 - u - v) - H; v' = H - 2*v")
    assert lyapunov(model, dict(u=0.3, v=0.1), 200) == pytest.approx([-3, -math.inf])
    assert lyapunov(HELD, dict(N=0.1, C=0), 100) == pytest.approx([0, -math.inf])


def test_sliding_in_the_transient_alone_is_left_out():
    model = rd.Model("u' = v + 0.5 - u - where(u > 1, 9, 0); v' = -2*v")
    assert lyapunov(model, dict(u=0, v=9), 200) == pytest.approx([-1, -2], abs=1e-3)
    assert lyapunov(model, dict(u=0, v=9), 200, transient=0)[1] == -math.inf


def test_sliding_on_two_thresholds_whose_effects_add_up():
    """The harvests are 1 - w and 2 - w, so w' = 3 - 6 w."""
    model = rd.Model(
        "A = where(u > 1, 5, 0); B = where(v > u, 7, 0); u' = 1 - w - A; v' = 2 - w - B;"
        "w' = A + B - 4*w"
    )
    assert lyapunov(model, dict(u=0, v=0.2, w=0), 100) == pytest.approx([-6, -math.inf, -math.inf])


def test_a_start_that_slides_is_projected():
    """What N has in excess is harvested at once."""
    np.testing.assert_allclose(monodromy(HELD, [0.5, 0], 1), [[0, 0], [1, 1]], atol=1e-12)


def test_each_member_has_its_own_start_columns_and_duration():
    dynamics = dynamics_of(CAPPED)
    scaled = replace(dynamics, rhs=tuple(leaf("param", "a time") * e for e in dynamics.rhs))
    generator = np.random.default_rng(1)
    states = generator.uniform(0.5, 2, (70, 2))
    columns = generator.normal(size=(70, 2, 2))
    durations = generator.uniform(1, 9, 70)
    starts = np.hstack([states, columns.reshape(70, 4), np.zeros((70, 2))])
    job = jobs.Job(
        with_monodromy(scaled), {}, starts, 0, 1, rtol=1e-11, swept={"a time": durations}
    )
    job.atol = np.array([0, 0, *[1e-11] * 6])
    finals = jobs.run(job).finals
    for k in (0, 1, 2, 68, 69):

        def flow(x, k=k):
            return filippov(
                prey_field(0), prey_field(0.6), lambda t, x: x[0] - 1.5, x, durations[k]
            )

        expected = columns[k] @ differences(flow, states[k]).T
        np.testing.assert_allclose(finals[k, 2:6], expected.ravel(), atol=2e-6)


@pytest.mark.parametrize(
    ("text", "impulses", "t_end", "expected"),
    [
        # From x = 0. A crossing multiplies δ by the ratio of the speeds after and before.
        ("x' = where(x > 1, 3, 1)", [], 2, 3),
        ("x' = where(x > 1, 3, 1) + where(1 < x, 1, 0) + where(x < 2, 0, 1)", [], 2, 5),
        ("x' = where(x > 1 and t < 5, 3, 1)", [], 6, 3),
        ("H = where(x > 1, 2, 0); x' = 1 + where(H > 1, 3, 0)", [], 2, 4),
        ("x' = where(x > 3 - t, 3, 1)", [], 2, 2),
        ("x' = where(x < 1, 1, 0)", [], 2, 0),
        ("x' = where(t > 1, 3, 1)", [], 2, 1),
        ("x' = 1 + max(x - 1, 0)", [], 2, math.e),
        ("x' = 1 + abs(x - 1)", [], math.log(2) + 1, math.e / 2),
        # A timed impulse that throws the state over, and one that falls on the crossing.
        ("x' = where(x > 1, 3, 1)", [Impulse({"x": "4*x"}, at=[0.5])], 2, 4),
        ("x' = where(x > 1, 3, 1)", [Impulse({"x": "x"}, at=[1])], 2, 3),
        # A triggered impulse: beyond the threshold, on it, and onto it.
        ("x' = where(x > 1, 3, 1)", [Impulse({"x": 2}, when="x > 0.5")], 2, 3),
        ("x' = where(x > 1, 3, 1)", [Impulse({"x": 0.2}, when="x > 1")], 1.5, 1),
        ("x' = where(x > 1, 3, 1)", [Impulse({"x": 1}, when="x > 0.5")], 2, 3),
        ("x' = 1", [Impulse({"x": "5*t"}, when="x > 1")], 2, -4),
        # One impulse sets off another, which then has no delay of its own.
        ("x' = 1", [Impulse({"x": "4*x"}, at=[0.5]), Impulse({"x": "3*x"}, when="x > 1")], 2, 12),
        (
            "x' = 1 + x",
            [Impulse({"x": x}, when="x > 1") for x in ("x - 2", "x + 1")],
            1,
            math.e / 2,
        ),
    ],
)
def test_saltation_in_one_variable(text, impulses, t_end, expected):
    found = monodromy(rd.Model(text, impulses=impulses), [0], t_end)
    assert found[0, 0] == pytest.approx(expected, abs=1e-8)


def test_an_impulse_that_is_triggered_while_sliding():
    """C' = 1/4 on the threshold, so δC brings the impulse forward by 4 δC. Then N is logistic."""
    model = rd.Model(HELD.equations, impulses=[Impulse({"N": 0.1, "C": 0}, when="C > 1")])
    later = 1 / (1 + 9 / math.e)
    speed = later * (1 - later)
    np.testing.assert_allclose(monodromy(model, [0.5, 0], 5), [[4 * speed] * 2, [0, 0]], atol=1e-8)


def test_patches_in_synchrony_cross_their_own_thresholds():
    model = rd.Model("x' = where(x > 1, 3, 1); y' = where(y > 1, 5, 1)")
    np.testing.assert_allclose(monodromy(model, [0, 0], 2), np.diag([3, 5]), atol=1e-9)
    impulses = [Impulse({"x": 2}, when="x > 1"), Impulse({"y": 3}, when="y > 1")]
    model = rd.Model("x' = 1 + x; y' = 1 + y", impulses=impulses)
    np.testing.assert_allclose(monodromy(model, [0, 0], 1), np.diag([1.5, 2]) * math.e, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "impulses"),
    [
        ("x' = where(y > 1, 3, 1); y' = where(x > 1, 3, 1)", []),
        (
            "x' = where(x < 1, where(y < 1, 1, 2), -1); y' = where(y < 1, where(x < 1, 2, 5), -1)",
            [],
        ),
        ("H = where(x > 1, 4, 0); x' = 1 - H; y' = 1 + where(y > 9 + H, 3, 0)", []),
        ("x' = 1; y' = 1", [Impulse({"y": "2*y"}, when="where(x > 1, 1, 0) > 0.5")]),
    ],
)
def test_what_has_no_derivative_is_refused(text, impulses):
    with pytest.raises(rd.SolverError, match="Perturbations cannot be followed"):
        lyapunov(rd.Model(text, impulses=impulses), dict(x=0, y=0), 20)


def test_the_velocity_on_a_threshold():
    states = np.array([[0.4, 0], [0.5, 0], [0.5 + 1e-13, 0], [0.6, 0]])
    expected = [[0.24, 0], [0, 0.25], [0, 0.25], [-0.24, 0.48]]
    np.testing.assert_allclose(velocities(dynamics_of(HELD), {}, states, 0), expected, atol=1e-12)
    crossed = dynamics_of(rd.Model("x' = where(x > 1, a, 1)", dict(a=3)))
    found = velocities(crossed, dict(a=np.array([3, 4, -1])), np.array([[1 - 1e-12], [1], [1]]), 0)
    assert found.ravel().tolist() == [1, 4, 0]


@pytest.mark.parametrize(("rate", "ratio"), [("1", 1), ("where(x > 0.8, 4, 1)", 1 / 4)])
def test_a_section_holds_the_columns_after_its_impulse(rate, ratio):
    """δ starts as the velocity, so it stays that, and brings the impulse forward by 1."""
    model = rd.Model(f"x' = {rate}*(1 + x)", impulses=[Impulse({"x": "x/2"}, when="x > 1")])
    x = np.linspace(0, 0.7, 70)
    starts = np.column_stack([x, 1 + x, 0 * x])
    results = []
    for threads in (1, 2):
        job = jobs.Job(with_monodromy(dynamics_of(model)), {}, starts, 0, 1e9, keep=1, swept={})
        job.atol = np.array([0, 1e-10, 1e-10])
        job.threads = threads
        results.append(jobs.run(job).sections[:, 0])
    np.testing.assert_array_equal(*results)
    times = np.log(1.8 / (1 + x)) + ratio * math.log(2 / 1.8)
    np.testing.assert_allclose(results[0][:, 0], times, rtol=1e-8)
    np.testing.assert_allclose(results[0][:, 1:], [[0.5, 1.5, -1]] * 70, rtol=1e-8)
