"""Whether two models have the same values at random points, however their texts are arranged.

Each variable is a smooth function of time and place, and derivatives in space are differences
over a long step. Those are linear, which is all that a rearrangement can rely on.
"""

import zlib

import numpy as np

from rdcore._language.expr import AXES
from rdcore._language.numeric import NUMPY_OPERATIONS
from rdcore.model import parsed

POINTS = 12


def key(name):
    """The variable u1 is called u_1 when it is read from LaTeX."""
    return name.replace("_", "")


def draw(name, size=POINTS):
    return np.random.default_rng(zlib.crc32(key(name).encode())).uniform(0.3, 1.7, size)


def field(name, at):
    a, b, *waves = draw(name, (6, POINTS))
    return a + 0.25 * np.sin(b + sum(k * at[axis] for k, axis in zip(waves, "txyz", strict=True)))


def moved(at, axis, by):
    return {**at, axis: at[axis] + by}


def value(e, at):
    def of(index, where=at):
        return value(e.args[index], where)

    def flux(axis, by):
        return of(0, moved(at, axis, by / 2)) * (of(1, moved(at, axis, by)) - of(1))

    axes = AXES if e.value is None else [AXES[e.value]] if isinstance(e.value, int) else []
    if e.op == "const":
        return e.value
    if e.op in ("time", "coord", "dummy"):
        return at["t" if e.op == "time" else axes[0] if axes else e.value]
    if e.op == "auxiliary":
        return draw(e.value.split()[-1].removeprefix("dW"))
    if not e.args:
        return field(e.value, at) if e.op == "var" else draw(str(e.value))
    if e.op == "delayed":
        return field(e.value, moved(at, "t", -of(0)))
    if e.op == "table":
        return np.sin(draw(e.value.name) * of(2))
    if e.op == "derivative":
        return of(0, moved(at, axes[0], 0.5)) - of(0, moved(at, axes[0], -0.5))
    if e.op == "laplace":
        return sum(of(0, moved(at, axis, by)) - of(0) for axis in AXES for by in (1, -1))
    if e.op == "flux":
        return sum(flux(axis, by) for axis in axes for by in (1, -1))
    if e.op == "integral":
        low, width = of(1), of(2) - of(1)
        nodes, weights = np.polynomial.legendre.leggauss(4)
        samples = [of(0, {**at, e.value: low + width * (1 + each) / 2}) for each in nodes]
        return width / 2 * sum(w * sample for w, sample in zip(weights, samples, strict=True))
    if e.op == "convolve":
        return np.sin(of(0)) * value(e.value.body, at)
    args = [of(index) for index in range(len(e.args))]
    if e.op in NUMPY_OPERATIONS:
        return NUMPY_OPERATIONS[e.op](*args)
    if e.op in ("drift", "taxis"):
        del args[-2]  # which variable is upwinded
    return sum(np.sin(draw(f"{e.op}{index}") * each) for index, each in enumerate(args))


def values(model):
    system = parsed(model).system
    at = {axis: 3 * draw(f"axis {axis}") for axis in "txyz"}
    formulas = dict(zip(system.variables, system.rhs, strict=True)) | dict(system.neutral_terms)
    with np.errstate(all="ignore"):
        return {
            key(name): [value(each, at) + np.zeros(POINTS) for each in (formula, noise)]
            for (name, formula), noise in zip(formulas.items(), parsed(model).noise, strict=True)
        }


def assert_same(model, right):
    found, expected = values(model), values(right)
    assert list(found) == list(expected)
    assert parsed(model).system.is_map == parsed(right).system.is_map
    message = f"{model.equations}\nis not\n{right.equations}"
    for name, each in expected.items():
        is_finite = np.isfinite(each)
        assert is_finite[0].any(), "there is nothing to compare"
        actual, desired = np.array(found[name])[is_finite], np.array(each)[is_finite]
        np.testing.assert_allclose(actual, desired, rtol=1e-9, atol=1e-9, err_msg=message)
