"""Helpers for tests of notation: a model from any text, by way of its mended form if need be."""

import textwrap

import pytest
import sympy

import rdcore as rd

MARK = "The whole text, mended:\n"


def values(names):
    return dict.fromkeys(names.split(), 0.5)


def refusal(text, names=""):
    with pytest.raises(rd.ModelError) as caught:
        rd.Model(text, values(names))
    return str(caught.value)


def mended(message):
    assert MARK in message, message
    return textwrap.dedent(message.partition(MARK)[2])


def assert_same(model, plain):
    """`plain` is the same model in the plainest notation."""
    expected = rd.Model(plain, model.params).symbolic()
    found = model.symbolic()
    assert list(found) == list(expected), model.equations
    for name, rhs in expected.items():
        assert sympy.expand(found[name] - rhs) == 0, model.equations
