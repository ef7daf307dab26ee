"""Every pair of features, in generated runs: each agrees with NumPy, or is refused clearly.

The reference is a plain loop that shares no code with the library. It leaves out the noise, which
is kept faint: tests/ode and tests/pde hold that to its distribution.
"""

import itertools

import numpy as np
import pytest

import rdcore as rd

FEATURES = {
    "method": ["auto", "euler", "milstein", "adi", "rkc", "rk3", "imex", "dop853", "rosenbrock"],
    "dimension": [0, 1, 2, 3],
    "boundary": ["neumann", "periodic", "dirichlet", "robin"],
    "mask": [False, True],
    "impulse": [None, "every", "when"],
    "delay": [None, "constant", "varying", "distributed"],
    "noise": [False, True],
    "store": [False, True],
    "kernel": ["llvm", "evaluator"],
}
SHAPES = [(), (7,), (6, 5), (4, 5, 3)]
DELAYS = {
    None: "u",
    "constant": "u(t - 0.25)",
    "varying": "u(t - 0.25 - t/2)",
    "distributed": "integral(4*u(t - s), s, 0, 0.25)",
}
DT, STEPS, SIGMA = 2.0**-11, 1280, 1e-5


def remedy(case):
    """Words that the refusal of this case must hold, or None if it has to run."""
    method, noise, delay = case["method"], case["noise"], case["delay"]
    in_cells = case["dimension"] or method in ("adi", "rkc", "rk3", "imex")
    other_engine = "without a grid" if case["dimension"] else "method='auto'"
    rules = [
        (noise and method not in ("auto", "euler", "milstein"), "'milstein' or 'euler'"),
        (method == "milstein" and not noise, "noise="),
        (case["dimension"] and method in ("dop853", "rosenbrock"), "without a grid"),
        (method == "rosenbrock" and delay, "'dop853'"),
        (in_cells and delay in ("varying", "distributed"), other_engine),
        (in_cells and case["impulse"] == "when", other_engine),
    ]
    return next((words for holds, words in rules if holds), None)


def pairs_in(case):
    idle = () if case["dimension"] else ("boundary", "mask")
    return set(itertools.combinations([item for item in case.items() if item[0] not in idle], 2))


def covering_cases():
    """Each pair that can run is in a case that runs, and each other pair in one that is refused."""
    cases = [dict(zip(FEATURES, row, strict=True)) for row in itertools.product(*FEATURES.values())]
    order, covered, chosen = np.random.default_rng(0).permutation(len(cases)), set(), []
    for runs, least in ((True, 20), (True, 8), (True, 3), (True, 1), (False, 1)):
        for case in (cases[i] for i in order):
            if (remedy(case) is None) == runs and len(pairs_in(case) - covered) >= least:
                covered |= pairs_in(case)
                chosen.append(case)
    return chosen


def laplacian(u, case, inside):
    result = np.zeros_like(u)
    for axis, step in itertools.product(range(u.ndim), (-1, 1)):
        index = np.arange(u.shape[axis]) + step
        mode = "wrap" if case["boundary"] == "periodic" else "clip"
        beside = np.where(inside.take(index, axis, mode=mode), u.take(index, axis, mode=mode), u)
        if case["boundary"] in ("dirichlet", "robin"):  # u = 1, or u + 2 du/dn = 1, on the wall
            wall = 1 if case["boundary"] == "dirichlet" else (1 + 4 * u) / 5
            is_beyond = np.indices(u.shape)[axis] == (0 if step < 0 else len(index) - 1)
            beside = np.where(is_beyond, 2 * wall - u, beside)
        result += beside - u
    return result


def reference(case, start, inside):
    """Heun's steps. `before` and `after` differ where an impulse has fired."""
    before, after = [start], [start]
    from_walls = laplacian(0 * start, case, inside)  # it is affine, and a matrix is much faster
    units = np.eye(start.size).reshape(start.size, *start.shape)
    matrix = np.array([laplacian(unit, case, inside) - from_walls for unit in units])

    def past(m, side):
        low, share = int(max(m, 0)), max(m, 0) % 1
        return (1 - share) * after[low] + share * before[low + 1] if share else side[low]

    def rate(u, n, side):
        delayed = u
        if case["delay"] == "distributed":
            ends = sum(after[max(n - 512, 0) : n]) + sum([*before[1:], u][max(n - 512, 0) : n])
            delayed = (ends / 2 + max(512 - n, 0) * start) / 512
        elif case["delay"]:
            delayed = past((n if case["delay"] == "constant" else n / 2) - 512, side)
        spread = np.tensordot(np.ravel(u), matrix, 1) + from_walls
        return inside * (0.3 * spread + 1 - 2 * delayed)

    for n in range(STEPS):
        first = rate(after[-1], n, after)
        before.append(after[-1] + DT / 2 * (first + rate(after[-1] + DT * first, n + 1, before)))
        after.append(before[-1] / 2 if case["impulse"] and n + 1 == 768 else before[-1])
    return after[-1]


@pytest.mark.parametrize(
    "case", covering_cases(), ids=lambda case: "-".join(map(str, case.values()))
)
def test_features_together(case, tmp_path, monkeypatch):
    if case["kernel"] == "llvm":
        pytest.importorskip("llvmlite")
    monkeypatch.setenv("RDCORE_KERNEL", case["kernel"])
    shape, generator = SHAPES[case["dimension"]], np.random.default_rng(1)
    inside = generator.uniform(size=shape) > (0.2 if case["mask"] and shape else -1)
    start = np.asarray(inside * generator.uniform(0.6, 0.9, shape))
    walls = {"dirichlet": rd.Dirichlet(1), "robin": rd.Robin(1, 2, 1)}.get(
        case["boundary"], case["boundary"]
    )
    grid = (
        rd.Grid(shape, shape, boundary=walls, mask=inside if case["mask"] else None)
        if shape
        else None
    )
    timing = {None: None, "every": dict(every=0.375), "when": dict(when="t > 0.375")}[
        case["impulse"]
    ]
    model = rd.Model(
        f"u' = {'0.3*laplace(u) + ' * bool(shape)}1 - 2*{DELAYS[case['delay']]}",
        impulses=[rd.Impulse({"u": "u/2"}, **timing)] if timing else [],
        noise={"u": f"{SIGMA}*u"} if case["noise"] else None,
    )
    is_fixed = case["noise"] or case["method"] in ("euler", "milstein")
    options = dict(dt=DT, seed=0) if is_fixed else dict(rtol=1e-8)
    options |= dict(
        grid=grid, method=case["method"], store=tmp_path / "run" if case["store"] else None
    )
    if words := remedy(case):
        with pytest.raises(rd.ModelError, match=words):
            rd.solve(model, {"u": start}, STEPS * DT, **options)
        assert not list(tmp_path.iterdir())
        return
    sol = rd.solve(model, {"u": start}, STEPS * DT, **options)
    if case["noise"]:
        other = rd.solve(model, {"u": start}, STEPS * DT, **options | dict(seed=1, store=None))
        assert np.all((sol.final["u"] != other.final["u"]) == inside)
    expected = reference(case, start, np.asarray(inside))
    np.testing.assert_allclose(sol["u"][-1], expected, atol=DT if is_fixed else 5e-6, rtol=0)
