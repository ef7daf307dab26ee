"""What to say about text that the parser cannot read. No hint may lead to a wrong model."""

from __future__ import annotations

import re
from collections.abc import Collection

from rdcore._base.checks import nearest
from rdcore._language.lines import is_in_number
from rdcore._language.tokens import BRACKETS, Token
from rdcore.errors import ModelError

NOISE = "Noise goes beside the equations: rd.Model(text, params, noise={'u': 'sigma*u'})."
PARTIAL = "for a derivative in space write dx(u), dx(dx(u)) or laplace(u)."

_LONGEST_NAME = 60  # limits the work of looking for a fix
_NOISES = ("xi", "ξ", "eta", "η", "dB", "rand", "randn", "rnorm", "normal")
_TABLE = "Give the points as a parameter, rain=rd.Table(times, values), and write rain(t)."
# The functions of other tools. None of them is read as a product, as atanh might be.
OTHER_FUNCTIONS = {
    **dict.fromkeys(("del2", "nabla2", "Delta"), "Write laplace(u)."),
    **dict.fromkeys(("advect", "advection"), "Write drift(u, vx)."),
    **dict.fromkeys(("interp", "interp1", "approx", "approxfun", "Interpolation"), _TABLE),
    **dict.fromkeys(("pow", "power"), "Write a^b."),
    **dict.fromkeys(("lagvalue", "delay"), "For a past value write u(t - tau)."),
    "diff": "For a derivative in space write dx(u).",
    "log2": "Write log(a)/log(2).",
    "log1p": "Write log(1 + a).",
    "expm1": "Write (exp(a) - 1).",
    "erfc": "Write (1 - erf(a)).",
    "sech": "Write (1/cosh(a)).",
    "coth": "Write (1/tanh(a)).",
    "sec": "Write (1/cos(a)).",
    "cot": "Write (1/tan(a)).",
    "asinh": "Write log(a + sqrt(a^2 + 1)).",
    "acosh": "Write log(a + sqrt(a^2 - 1)).",
    "atanh": "Write (log((1 + a)/(1 - a))/2).",
    "if": "Write where(a < b, p, q).",
}


def unknown_character(token: Token) -> ModelError:
    fixes = {
        ".": "Names have no attributes, and a product is written with '*'.",
        "%": "A comment starts with '#', and a remainder is mod(a, b).",
        "\\": "For LaTeX use rd.Model.from_latex.",
    }
    fix = fixes.get(token.text, "Equations hold only numbers, names, brackets and + - * / ^.")
    return token.error(f"{token.text!r} has no meaning here. {fix}")


def left_side(spelled: str) -> str:
    """The message for a left side that declares nothing. `spelled` has spaces between tokens."""
    problem = "the left side must be a first derivative such as du/dt, or a name to define."
    if re.search(r"' '|_tt\b|/ [d∂] ?t ?\^? ?2", spelled):
        fix = "Give the first derivative a variable of its own: u' = v; v' = ..."
    elif re.fullmatch(r"[d∂] ?\S+ / [d∂] ?\w+", spelled):
        fix = "The independent variable must be called t."
    elif re.match(r"\S+ [\[{]", spelled):
        fix = "A map gives the next value, as in x[n+1] = ..."
    elif re.match(r"\S+ \(", spelled):
        fix = "A function's arguments are names, as in f(u, v) = ..."
    else:
        fix = "An equation has one time derivative."
    return f"{problem} {fix}"


def _misspelled(name: str, known: Collection[str]) -> str | None:
    """The known name that this one is a slip for. `k2` is no slip for `k1`, nor `bS` for `b`."""
    guess = nearest(name[:_LONGEST_NAME], known) or ""
    letters = [sorted(re.sub("_", "", word.lower())) for word in (name, guess)]
    is_long = min(len(name), len(guess)) > 3 and not re.search(r"[\d_]", name + guess)
    return guess if guess and (letters[0] == letters[1] or is_long) else None


def unknown_name(name: str, known: Collection[str]) -> str:
    """The message for a name that is not among the `known` ones."""
    stem, _, suffix = name.rpartition("_")
    if name.startswith("dW") or name in _NOISES:
        fix = f"{NOISE} "
    elif stem in known and suffix == "t":
        fix = f"'{name} = ...' is the equation of {stem}; give a definition another name. "
    elif name == "e":
        fix = "For the exponential write exp(...). "
    elif guess := _misspelled(name, known):
        fix = f"Did you mean {guess!r}? "
    else:
        fix = ""
    give = f"If it is a parameter, give its value in params, as in {{{name!r}: 1.0}}."
    return f"{name!r} is not a variable, a parameter or a definition. {fix}{give}"


def unknown_function(name: str, functions: Collection[str]) -> str:
    """The message for a call of a name that is not among the `functions`."""
    shuffled = (each for each in functions if sorted(each.lower()) == sorted(name.lower()))
    if name in OTHER_FUNCTIONS:
        fix = OTHER_FUNCTIONS[name]
    elif name in _NOISES or name.startswith("dW"):
        fix = NOISE
    elif guess := next(shuffled, None):
        fix = f"Did you mean {guess!r}?"
    else:
        fix = (
            f"Define it in a line of its own, {name}(u) = ..., or give it as an rd.Table. If it is "
            f"a parameter, give its value. The functions are: {', '.join(functions)}."
        )
    return f"{name!r} is not a function. {fix}"


def not_callable(name: str, hides_function: bool, is_variable: bool) -> str:
    problem = f"{name!r} is not a function. For a product write {name}*(...)."
    if hides_function:
        return f"{problem} To use the function {name}, give your own {name!r} another name."
    if is_variable:
        return f"{problem} For a past value write {name}(t - tau)."
    return f"{problem} For a function, define {name}(t) = ... or give an rd.Table."


def comma_in_number(tokens: list[Token], place: int) -> ModelError | None:
    """The error for a comma between digits, as in 0,5 or 10,000, if that is what is at `place`."""
    if not is_in_number(tokens, place):
        return None
    before, comma, after = tokens[place - 1 : place + 2]
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", f"{before.text},{after.text}"):
        return comma.error(
            f"a number holds no comma. If it marks thousands, write {before.text}{after.text}; "
            "a decimal mark is a point."
        )
    return comma.error(f"write a decimal point, not a comma: {before.text}.{after.text}.")


def unexpected(tokens: list[Token], place: int) -> ModelError:
    """The error for a token that follows a complete operand."""
    token = tokens[place]
    if token.kind == ",":
        return comma_in_number(tokens, place) or token.error(
            "a comma only separates the arguments of a function, or two equations."
        )
    if token.kind == "=":
        return token.error("a line has one '='. To compare two values write '=='.")
    if token.kind in ("name", "number", "√", *BRACKETS):
        return token.error("an operator is missing before this. A product needs '*', a power '^'.")
    if token.kind == "'":
        return token.error("a time derivative can only stand on the left of '='.")
    if token.kind in ("∂", "unknown", "."):
        return no_operand(token)
    return token.error(f"{token.text!r} cannot stand here. Remove it.")


def no_operand(token: Token) -> ModelError:
    """The error for a token that stands where an operand must."""
    if token.kind == "end":
        return token.error("the expression stops short. Finish it, or check its brackets.")
    if token.kind == "∂":
        return token.error(PARTIAL)
    if token.kind in ("unknown", "."):
        return unknown_character(token)
    return token.error(f"a number, a name or a bracket must come before {token.text!r}.")
