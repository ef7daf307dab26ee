"""Run-together names as products of declared ones."""

import pytest

from rdcore._language.products import readings


@pytest.mark.parametrize(
    ("text", "declared", "expected"),
    [
        ("mv", "m v", [("m", "v")]),
        ("betaSI", "beta b S I", [("beta", "S", "I")]),
        ("abc", "a ab bc", [("a", "bc")]),  # the longest first name leads nowhere
        ("abc", "a c ab bc", [("a", "bc"), ("ab", "c")]),
        ("ab", "a b ab", [("ab",), ("a", "b")]),
        ("u2", "u", []),
        ("", "u", []),
    ],
)
def test_readings(text, declared, expected):
    assert sorted(readings(text, declared.split())) == sorted(expected)


def test_very_many_readings_give_the_two_shortest():
    first, second = readings("a" * 60, {"a", "aa", "a" * 60, "a" * 30})
    assert (len(first), len(second)) == (1, 2)
    assert readings("a" * 100_000, {"a"}) == []
