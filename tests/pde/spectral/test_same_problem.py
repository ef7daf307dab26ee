"""Modes and stencils solve one problem, for every text and side that the modes accept.

Either may converge slowly where a term has a corner at a side. But if they took a side differently,
their distance would not shrink with the cells. RDCORE_THOROUGH=1 tries many more texts.
"""

import os

import numpy as np
import pytest

import rdcore as rd

pytestmark = pytest.mark.filterwarnings(
    "ignore::rdcore.GridWarning", "ignore::rdcore.NegativeDensityWarning"
)

COUNT = 400 if os.environ.get("RDCORE_THOROUGH") else 16
ONE = rd.Dirichlet(1)
ZERO = rd.Dirichlet(0)
BOTH = {"x-": ONE, "x+": ONE}
RING = {"x-": "periodic", "x+": "periodic"}

# In these each U is a variable, P a profile, F a factor, O an operator, and D a first derivative.
GRAMMAR = {
    "U": ["u", "u", "v"],
    "D": ["dx", "dy"],
    "P": ["(1 + cos(x)/3)", "(1 + sin(x)/3)", "sin(x)", "K", "(1 + t)", "0.7"],
    "F": ["U", "U", "U*U", "P*U", "P", "(U + P)", "exp(U/2)", "U*mean(U)", "D(U)", "U*D(U)", "S"],
    "S": ["screened(U, 0.7)", "screened(P*U, 0.7)"],
    "O": [
        *("laplace(F)", "D(F)", "U*D(F)", "D(D(F))", "D(F*D(F))", "div(F*grad(F))"),
        *("drift(U, F)", "drift(U, F*grad(F))", "mean(div(F*grad(F)))", "D(drift(U, F))"),
    ],
}


def random_case(seed):
    random = np.random.default_rng(seed)
    axes = "xy" if seed % 4 == 3 else "x"
    grammar = GRAMMAR | ({"S": ["U"]} if "y" in axes else {"D": ["dx"]})

    def pick(choices):
        return choices[random.integers(len(choices))]

    def expand(text):
        return "".join(expand(pick(grammar[c])) if c in grammar else c for c in text)

    sides = {"u": {}, "v": {}}
    mixed = ["neumann", ZERO, ONE]
    if "y" in axes:  # two values would meet in a corner, where nothing converges
        mixed = ["neumann", pick([ZERO, ONE])]
    for axis in axes:
        kinds = pick([["periodic"], ["neumann"], mixed, mixed])
        for own in sides.values():
            own |= {axis + end: pick(kinds) for end in "-+"}
    return expand("O"), sides, len(axes)


def start_of(name, sides, axes):
    """One that meets the sides. A jump there would leave a trace that no refinement removes."""
    own = sides.get(name, {})
    k = {"u": 1, "v": 2}[name]
    waves = [f"cos({k}*{a} + {int(own.get(a + '-') == 'periodic')})" for a in axes]
    text = f"0.7 + {'*'.join(waves)}/5"
    for (axis, end), side in own.items():
        if isinstance(side, rd.Dirichlet):
            distance = axis if end == "-" else f"2*pi - {axis}"
            text = f"{side.value} + ({text} - {side.value})*tanh({distance})"
    return text


def solved(term, sides, ndim, parts, **options):
    """u at the centres of the coarsest cells."""
    grid = rd.Grid(2 * np.pi, (parts * 24 // ndim,) * ndim, boundary=sides)
    params = {"K": 1 + np.cos(grid.coords[0]) / 3} if "K" in term else {}
    model = rd.Model(f"u' = laplace(u) + {term}/10; v' = laplace(v)", params)
    start = {name: start_of(name, sides, "xy"[:ndim]) for name in "uv"}
    u = rd.solve(model, start, 0.5, grid=grid, threads=1, **options).final["u"]
    return u[(slice(parts // 2, None, parts),) * ndim]


def assert_same_problem(*case):
    coarse, fine = (
        np.abs(
            solved(*case, parts, method="spectral", rtol=1e-5)
            - solved(*case, parts, method="rkc", rtol=1e-6)
        ).max()
        for parts in (1, 3)
    )
    assert fine < max(coarse / 2.5, 5e-5), case


@pytest.mark.parametrize("seed", range(COUNT))
def test_a_random_text(seed):
    try:
        assert_same_problem(*random_case(seed))
    except rd.ModelError as refusal:
        assert "method='auto'" in str(refusal) or "ill-posed" in str(refusal)


@pytest.mark.parametrize(
    ("term", "sides"),
    [
        ("dx(v*mean(v))", {"u": BOTH, "v": BOTH}),
        ("laplace(u*mean(v))", {"v": BOTH}),
        ("laplace(u*mean(v))", {"u": RING}),
        ("drift(u, grad(screened(v, 1)))", {"v": BOTH}),
        ("div(u*grad(x))", {"u": BOTH}),
        ("div(u*grad(cos(x)))", {"v": RING}),
        ("drift(u, 1 - u)", {"u": RING}),
        ("(2 - 3*u)*dx(u)", {"u": {"x-": ZERO}}),
        ("laplace(dx(v)^2)", {"u": {"x-": "neumann"}}),
    ],
)
def test_a_text_with_a_pitfall(term, sides):
    assert_same_problem(term, sides, 1)
