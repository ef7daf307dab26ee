"""Whole texts as people paste them: each gives its model, or an error that shows no wrong one."""

from pathlib import Path

import pytest

import rdcore as rd
from tests.language.reading import MARK, assert_same, mended, refusal, values


def cases():
    for entry in Path(__file__).with_name("pasted.txt").read_text("utf-8").split("\n== ")[1:]:
        title, _, rest = entry.partition("\n")
        outcome, _, names = title.partition(" |")
        text, _, plain = rest.partition("\n--\n")
        yield pytest.param(outcome, names, text, plain, id=text[:30])


@pytest.mark.parametrize(("outcome", "names", "text", "plain"), list(cases()))
def test_a_pasted_text(outcome, names, text, plain):
    if outcome == "refused":
        assert MARK not in refusal(text, names)
        return
    if outcome == "mended":
        text = mended(refusal(text, names))
    assert_same(rd.Model(text, values(names)), plain)
