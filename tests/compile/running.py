"""Run pointwise expressions through one row kernel, outside any stepper."""

import numpy as np
import pytest

import rdcore as rd
from rdcore._compile import jit
from rdcore._compile.optimise import optimise
from rdcore._compile.tape import record
from rdcore._language.expr import is_uniform, leaf, substitute
from rdcore._language.numeric import bind, evaluate
from rdcore._space.layout import CENTRE
from rdcore._space.stencils import Load
from rdcore.model import parsed

NAMES = "uvwq"
PARAMS = dict(a=0.7, b=-1.3)


def target(kind):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RDCORE_KERNEL", kind)
        try:
            return jit.choose_target()
        except rd.ModelError as error:
            pytest.skip(str(error))


def parse(texts):
    bodies = [*texts, *["0"] * (len(NAMES) - len(texts))]
    model = rd.Model("\n".join(f"{n}' = {b}" for n, b in zip(NAMES, bodies, strict=True)), PARAMS)
    return parsed(model).rhs[: len(texts)]


def tape_of(texts, *, optimised=True):
    loads = {leaf("var", n): leaf("load", Load("state", 0, i, CENTRE)) for i, n in enumerate(NAMES)}
    roots = substitute(parse(texts), loads)
    scalars = {}
    slots = {}
    tape = record(optimise(roots) if optimised else roots, is_uniform, scalars, slots)
    return tape, evaluate(list(scalars), bind("param", PARAMS)), slots


def run(texts, inputs, kind, *, optimised=True):
    """One row of results for each text, given one row of inputs for each of u, v, ..."""
    inputs = np.array(inputs, dtype=float, order="C")
    tape, scalars, slots = tape_of(texts, optimised=optimised)
    n = inputs.shape[1]
    outputs = np.full((len(texts), n + 8), -77.0)
    rows = [outputs if slot[0] == "output" else inputs for slot in slots]
    jit.make_kernel(tape, target(kind)).run(rows, scalars, n)
    assert np.all(outputs[:, n:] == -77), "the kernel wrote past the row"
    return outputs[:, :n]
