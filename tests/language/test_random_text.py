"""Seeded random formulas, each written both for Python and in some notation, must agree."""

import math
import random

import pytest

import rdcore as rd
from tests.language.reading import MARK, mended
from tests.support import IS_THOROUGH, rates_at

COUNT = 5000 if IS_THOROUGH else 50
# Names that look like the newer notations, or that hide a built-in one.
HARD_NAMES = [
    "u_x",
    "u_xx",
    "du",
    "dx",
    "d",
    "not",
    "floor",
    "heav",
    "gb",
    "Δg",
    "Exp",
    "end",
    "Pi",
]
PLAIN_NAMES = ["g", "b", "K", "β", "r1"]
FUNCTIONS = ["sin", "cos", "tanh"]


def formula(generator, names, style, depth=3):
    """A sum, in the notation of `style` and in Python."""
    text = code = ""
    for number in range(generator.randint(1, 3)):
        sign = generator.choice("+-") if number else ""
        factors = [factor(generator, names, style, depth) for _ in range(generator.randint(1, 3))]
        if generator.random() < 0.4:
            factors.insert(0, (str(generator.randint(2, 9)),) * 2)
        typed = factors[0][0]
        for each, _ in factors[1:]:
            typed += generator.choice(style["times"]) + each
        text += generator.choice(style["around"]).format(sign) * bool(sign) + typed
        code += sign + "*".join(each for _, each in factors)
        if generator.random() < 0.3:
            typed, python = factor(generator, names, style, depth)
            text += style["over"] + typed
            code += "/" + python
    return text, code


def factor(generator, names, style, depth):
    if depth and generator.random() < 0.25:
        text, code = formula(generator, names, style, depth - 1)
        name = generator.choice(["", *FUNCTIONS])
        return style["call"](name, text) if name else f"({text})", f"{name}({code})"
    name = generator.choice([*names, "u"])
    typed = generator.choice(style["u"]) if name == "u" else name
    if generator.random() < 0.2:
        return typed + generator.choice(style["square"]), f"values[{name!r}]**2"
    return typed, f"values[{name!r}]"


FIRST_RELEASE = dict(
    left=["u' = ", "du/dt=", "∂u/∂t = ", "u_t = ", "d/dt u = "],
    times=["*", " * ", "·"],
    over="/",
    around=[" {} ", "{}"],
    square=["^2", "**2", "²"],
    call="{}({})".format,
    u=["u", "u(t)"],
)
STYLES = {
    "paper": FIRST_RELEASE | dict(times=["", "", " "], square=["²"], around=[" {} ", "\n {} "]),
    "matlab": FIRST_RELEASE
    | dict(left=["dudt = "], times=[".*", "*"], over="./", square=[".^2"], u=["u"])
    | dict(around=[" {} ", " {} ...\n "]),
    "r": FIRST_RELEASE | dict(left=["du <- "], around=[" {} ", " {}\n "], u=["u"]),
    "mathematica": FIRST_RELEASE
    | dict(left=["u'[t] == "], times=[" ", "*"], square=["^2"], u=["u[t]"])
    | dict(call=lambda name, inside: f"{name.title()}[{inside}]"),
}


def samples(names, style):
    generator = random.Random(0)
    for _ in range(COUNT):
        values = {name: generator.uniform(0.5, 1.5) for name in [*names, "u"]}
        text, code = formula(generator, names, style)
        try:
            expected = eval(code, {**vars(math), "values": values})
        except ZeroDivisionError:
            continue
        yield generator.choice(style["left"]) + text, values.pop("u"), values, expected


@pytest.mark.filterwarnings("ignore::rdcore.ModelWarning")
def test_text_of_the_first_release_keeps_its_meaning():
    for text, u, params, expected in samples(PLAIN_NAMES + HARD_NAMES, FIRST_RELEASE):
        assert rates_at(rd.Model(text, params), u=u)[0] == pytest.approx(expected), text


@pytest.mark.parametrize("style", STYLES)
def test_a_mended_text_means_what_was_meant(style):
    right = 0
    for text, u, params, expected in samples(PLAIN_NAMES, STYLES[style]):
        try:
            model = rd.Model(text, params)
        except rd.ModelError as error:
            if MARK not in str(error):
                continue
            model = rd.Model(mended(str(error)), params)
        assert rates_at(model, u=u)[0] == pytest.approx(expected), text
        right += 1
    assert right > COUNT * (0.5 if style == "paper" else 0.9)
