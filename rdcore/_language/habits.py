"""Mends the spellings of other tools inside an expression.

No pattern may change the meaning of valid text, since other lines of the same text may be right.
"""

from __future__ import annotations

import re

from rdcore._language.draft import ARGUMENT, NAME, NUMBER, ROUND, START, Draft, Habit
from rdcore._language.operations import ARITY

_ATOM = rf"(?:(?:{NAME})?{ROUND}|{NAME}|{NUMBER})"
_RENAMED = {
    "where": ("ifelse", "If", "piecewise"),
    "min": ("pmin", "minimum", "fmin"),
    "max": ("pmax", "maximum", "fmax"),
    "floor": ("flr",),
    "ceil": ("ceiling", "Ceiling"),
    "abs": ("fabs",),
    "laplace": ("laplacian", "Laplacian"),
    "sign": ("sgn",),
    "heaviside": ("HeavisideTheta",),
    **{f"a{name}": (f"arc{name}", f"Arc{name.title()}") for name in ("sin", "cos", "tan")},
    "atan2": ("arctan2",),
}
_FUNCTIONS = {other: name for name, others in _RENAMED.items() for other in others}


def _call(names: str, count: int) -> str:
    """The pattern of a call, whose arguments are the groups from 2 on."""
    return rf"\b(?P<word>{names}) *\( *" + ", *".join([f"({ARGUMENT})"] * count) + r"\)"


def _factor(text: str) -> str:
    return text.strip() if re.fullmatch(_ATOM, text.strip()) else f"({text.strip()})"


def _derivative(match: re.Match[str]) -> str | None:
    """D(u, t), D(u, x, x) and D(u, {x, 2}), or the same with diff."""
    orders = re.sub(r"\{? *([xyzt]) *, *([1-4]) *\}?", lambda m: m[1] * int(m[2]), match[3])
    axes = re.sub("[ ,]", "", orders)
    field = re.fullmatch(rf"({NAME})(?:\([xyzt, ]+\))?", match[2].strip())
    if axes == "t" and field:
        return f"d{field[1]}/dt"
    if not re.fullmatch("[xyz]+", axes):
        return None
    return "".join(f"d{axis}(" for axis in axes) + match[2] + ")" * len(axes)


def _function(match: re.Match[str]) -> str | None:
    name = _FUNCTIONS.get(match["word"], match["word"].lower())
    return name if name in ARITY and (name[0] != "d" or name == "div") else None


_HABITS: list[Habit] = [
    (
        r"\.([*/^])",
        r"\1",
        "MATLAB's dot is not needed, since every operation works cell by cell: write '*', '/' or "
        "'^' alone.",
    ),
    (r"\b(?:np|numpy|math|Math|sp|sympy)\.(?=\w)", "", "a function or pi needs no module's name."),
    (r"(?<=[\d.])\*\^(?=-?\d)", "e", "write 1e-3 for Mathematica's 1*^-3."),
    (r"~=", "!=", "write '!=' for MATLAB's '~='."),
    (rf"[~!] *({ROUND})", r"(not \1)", "write 'not' for '~' or '!'."),
    (
        rf"\bif *({ROUND}) *then *({ROUND}) *else *({ROUND})",
        lambda match: f"where({', '.join(part[1:-1] for part in match.groups())})",
        "write where(test, p, q) for XPP's if, then and else.",
    ),
    (
        rf"(?<==) *if *({ROUND}) *([^;\n]+?) +else +((?:(?!if\b)[^;\n])+)$",
        lambda match: f" where({match[1][1:-1]}, {match[2]}, {match[3].strip()})",
        "write where(test, p, q) for R's if and else.",
    ),
    (
        _call("heav|UnitStep", 1),
        r"where(\2 >= 0, 1, 0)",
        "XPP's heav and Mathematica's UnitStep are 1 at zero, where heaviside is 0. Write "
        "where(a >= 0, 1, 0), or heaviside(a) if that makes no difference.",
    ),
    (
        _call("delay", 2),
        lambda m: f"{m[2]}(t - {_factor(m[3])})",
        "write u(t - tau) for XPP's delay.",
    ),
    (
        _call("pow|power|Power", 2),
        lambda match: f"({_factor(match[2])}^{_factor(match[3])})",
        "a power is written a^b.",
    ),
    (
        rf"\b(?P<word>D|diff|Derivative)\(({ARGUMENT}),([xyzt\d{{}}, ]+)\)",
        _derivative,
        "write du/dt for a derivative in time, and dx(u) or dx(dx(u)) for one in space.",
    ),
    (
        rf"\b(?P<word>Laplacian)\(({ARGUMENT}), *\{{[xyz, ]+\}}\)",
        r"laplace(\2)",
        "write laplace(u) for the Laplacian.",
    ),
    (r"(?<![\w.])(?P<word>[A-Za-z]\w+)(?= *\()", _function, "write '{new}' for '{old}'."),
    (r"\b(?P<word>Pi|PI)\b", "pi", "write '{new}' for '{old}'."),
    (rf"({START}(?:d\w+/dt|\w+') *)==", r"\1=", "an equation has '=', not '=='."),
]


def _mend_remainders(draft: Draft) -> None:
    """R's %% binds more tightly than a product. Python's % does not, so it is mended less often."""
    advice = "write mod(a, b) for the remainder, which is %% in R and % in Python."
    divisor = rf" *({_ATOM})(?! *(?:\^|\*\*|\w|\())"
    in_r = rf"((?:[=(,+/<>&|]|[\w)] *[-*]) *)({_ATOM}) *%%{divisor}"
    in_python = rf"([(,+<>&|] *)({_ATOM}) *%{divisor}(?=[^()\n]*\))"  # or else it may be a comment
    for pattern in (in_r, in_python):
        draft.replace(pattern, r"\1mod(\2, \3)", advice)


def mend(draft: Draft) -> None:
    _mend_remainders(draft)
    for habit in _HABITS:
        draft.replace(*habit)
