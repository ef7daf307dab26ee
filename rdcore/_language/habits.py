"""Mends the spellings of other tools, and of text copied from a PDF, inside an expression.

No pattern matches valid text, since a text with one habit may have other lines that are right.
"""

from __future__ import annotations

import re

from rdcore._language.draft import ARGUMENT, NAME, NUMBER, ROUND, START, Draft, Replacement
from rdcore._language.operations import ARITY
from rdcore._language.tokens import plain_name

_ATOM = rf"(?:(?:{NAME})?{ROUND}|{NAME}|{NUMBER})"
_NEXT = r" *(?:[-+*/),;]|$)"  # what may follow a whole factor
_RAISED = "[⁰¹²³⁴-⁹⁺⁻ⁱⁿʰʲʳʷʸˡˢˣᴬ-ᵡᶜᶠᶻᶿ]"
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


def _decimal_point(match: re.Match[str]) -> str | None:
    """Unless the comma may part arguments."""
    before = re.sub(ROUND, "", match.string[: match.start()])
    return None if re.search(r"\w *\(|[\[{]", before) else f"{match[1]}.{match[2]}"


def _subscript(match: re.Match[str]) -> str:
    return f"{match[1]}[{plain_name(match[2]).replace('−', '-')}]"


# Each is a pattern, its replacement, and advice.
_HABITS: list[tuple[str, Replacement, str]] = [
    (
        r"(?<![\d.])\.([*/^])|(?<=[^\W\d]\d)\.([*/^])",
        r"\1\2",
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
    (
        rf"(?<![^\W\d])(?P<word>[eE])(?:\^|\*\*)({ROUND}|\{{[^{{}}]*\}}|{NAME}(?={_NEXT}))",
        lambda match: f"exp({match[2][1:-1] if match[2][0] in '({' else match[2]})",
        "for the exponential write exp(...).",
    ),
    (
        r"(\w?)\|([^|<>=\s](?:[^|<>=\n]*[^|<>=\s])?)\|",
        lambda m: f"{m[1]} abs({m[2]})".lstrip(),
        "write abs(a) for |a|.",
    ),
    (r"∇2(?![\d.])(?= *[\w(])", "∇²", "the Laplacian is ∇², whose 2 has lost its height."),
    (
        r"(?<![\w.])(\d{1,3})((?:[ \u00a0\u2009\u202f]\d{3})+)(?!\d)",
        lambda m: "".join(m[0].split()),
        "a number holds no spaces.",
    ),
    (
        r"(?<![\w.])(0|\d+(?!,\d{3}(?!\d))),(\d+)",
        _decimal_point,
        "write a decimal point, not a comma: {new}.",
    ),
    (rf"({START}(?:d\w+/dt|\w+') *)==", r"\1=", "an equation has '=', not '=='."),
    (r"(\w+?)_\{([nkt] *[-+−] *\d+)\}", _subscript, "a map's index is written as in x[n+1]."),
    (r"(\w+?)([ₙₖₜ][₊₋][₀-₉]+)", _subscript, "a map's index is written as in x[n+1]."),
    (r"_\{(\w+)\}", r"_\1", "a subscript needs no braces."),
]


def _mend_remainders(draft: Draft) -> None:
    """R's %% binds more tightly than a product. Python's % does not, so it is mended less often."""
    advice = "write mod(a, b) for the remainder, which is %% in R and % in Python."
    operands = rf"( *)({_ATOM}) *{{}} *({_ATOM})(?! *(?:\^|\*\*|\w|\())"
    draft.replace(
        r"(?<=[=(,+*/<>&|])(?<!\*\*)" + operands.replace("{}", "%%"), r"\1mod(\2, \3)", advice
    )
    inside = r"(?=[^()\n]*\))"  # elsewhere it may be MATLAB's comment
    draft.replace(
        r"(?<=[(,+<>&|])" + operands.replace("{}", "%") + inside, r"\1mod(\2, \3)", advice
    )


def _mend_labels(draft: Draft) -> None:
    def label(match: re.Match[str]) -> str | None:
        names = draft.names()
        if match[1] in ARITY or match[1] in names.functions:
            return None
        if match[3] in names and match[2] == " ":
            row = match.string.count("\n", 0, match.start())
            problem = "this is an equation's number, to be removed, or else a product without '*'."
            draft.note(problem, row, match[0][len(match[1]) :].strip())
            draft.is_doubtful = True
        return match[1]

    pattern = r"((?<!\w)\w++|[)\]}])([,.;]?[^\S\n]+)\([A-Z]?\.?[1-9]\d?(?:\.\d\d?)*([a-z]?)\) *$"
    draft.replace(pattern, label, "an equation's number is no part of it. Put it in a comment.")
    region = r"\(?[xyzt, ]+\)? *(?:∈|in\b) *(?:\w+|[(\[][^=;\n]*?[)\]])"
    domain = rf"(?:t *[>≥] *0|{region}|[-\w]+ *[<≤] *[xyz] *[<≤] *\w+)"
    advice = "the domain is given by the grid and by solve(), and not among the equations."
    draft.replace(rf"(?:, *{domain})+[,.;]? *$", "", advice)


def _mend_indices(draft: Draft) -> None:
    """In a map, read x_n and xₙ as x[n]."""
    names = draft.names()
    if index := names.index:
        lowered = {"n": "ₙ", "k": "ₖ", "t": "ₜ"}.get(index, "ₙ")
        fields = "|".join(map(re.escape, names.fields))
        advice = "a map's index is written as in x[n+1]."
        draft.replace(rf"(?P<word>({fields})(?:_{index}|{lowered}))", rf"\2[{index}]", advice)


def _mend_exponents(draft: Draft) -> None:
    """Read uⁿ⁻¹ as u^(n-1), unless it spells one of the user's names."""
    names = draft.names()

    def power(match: re.Match[str]) -> str | None:
        exponent = plain_name(match[2]).replace("−", "-")
        if not re.search(r"[^\W\d]", exponent) or (match[1] and match[1] + exponent in names):
            return None
        is_alone = len(exponent) == 1 and not re.match(r"[\w(]", match.string[match.end() :])
        return f"{match[1]}^{exponent if is_alone else f'({exponent})'}"

    advice = "only digits can be raised: write u^n for uⁿ."
    draft.replace(rf"((?:(?!{_RAISED})\w)*+)({_RAISED}+)", power, advice)


def mend(draft: Draft) -> None:
    _mend_remainders(draft)
    if draft.location is None:
        _mend_labels(draft)
    _mend_exponents(draft)
    for pattern, replacement, advice in _HABITS:
        draft.replace(pattern, replacement, advice)
    _mend_indices(draft)
