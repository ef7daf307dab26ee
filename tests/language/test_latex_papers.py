"""Systems as papers spell them, each against the same model typed as plain text."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest

import rdcore as rd
from tests.language.same_model import assert_same

_, *SYSTEMS = Path(__file__).with_name("latex_papers.txt").read_text("utf-8").split("\n=== ")
VALUES = {"": 1.0, "[]": np.ones(4), "()": rd.Table([0, 1], [1, 2])}


def parts(system):
    """The title, the parameters, the LaTeX and the plain text."""
    title, names, rest = system.split("\n", 2)
    params = {name: VALUES[kind] for name, kind in re.findall(r"(\w+)(\S*)", names)}
    return title, params, *rest.split("\n---\n")


@pytest.mark.parametrize("system", SYSTEMS, ids=lambda system: system.partition("\n")[0])
def test_a_system(system):
    title, params, latex, plain = parts(system)
    if plain.startswith("refused: "):
        with pytest.raises(rd.ModelError, match=plain.removeprefix("refused: ").strip()):
            rd.Model.from_latex(latex, params)
        return
    noise = dict(re.findall(r"noise (\w+): (.*)", plain))
    right = rd.Model(plain.partition("noise ")[0], params, noise=noise)
    with pytest.warns(rd.ModelWarning) if title.endswith("!") else contextlib.nullcontext():
        model = rd.Model.from_latex(latex, params)
    assert_same(model, right)
