"""Mends what comes with equations that were copied from print."""

from __future__ import annotations

import re

from rdcore._language.draft import NAME, ROUND, START, Draft, Habit
from rdcore._language.operations import ARITY
from rdcore._language.tokens import plain_name

_RAISED = "[⁰¹²³⁴-⁹⁺⁻ⁱⁿʰʲʳʷʸˡˢˣᴬ-ᵡᶜᶠᶻᶿ]"
_LABEL = r"\([A-Z]?\.?[1-9]\d?(?:\.\d\d?)*([a-z]?)\)"
_CIRCULAR = "(?P<word>(?:sin|cos|tan)h?|ln|log)"
_INDEX_ADVICE = "a map's index is written as in x[n+1]."


def _decimal_point(match: re.Match[str]) -> str | None:
    """Unless the comma may part arguments."""
    before = re.sub(ROUND, "", match.string[: match.start()])
    return None if re.search(r"\w *\(|[\[{]", before) else f"{match[1]}.{match[2]}"


def _index(match: re.Match[str]) -> str:
    return f"[{plain_name(match[1]).replace('−', '-')}]"


_HABITS: list[Habit] = [
    (
        r"(\w?)\|([^|<>=\s](?:[^|<>=\n]*[^|<>=\s])?)\|",
        lambda match: f"{match[1]} abs({match[2]})".lstrip(),
        "write abs(a) for |a|.",
    ),
    (r"∇2(?![\d.])(?= *[\w(])", "∇²", "the Laplacian is ∇², whose 2 has lost its height."),
    (
        r"(?<![\w.])\d{1,3}(?:[^\S\n]\d{3})+(?!\d)",
        lambda match: "".join(match[0].split()),
        "a number holds no spaces.",
    ),
    (
        r"(?<![\w.])(0|\d+(?!,\d{3}(?!\d))),(\d+)",
        _decimal_point,
        "write a decimal point, not a comma: {new}.",
    ),
    (
        r"(?<!\d)[¼-¾⅐-⅞]",
        lambda match: f"({plain_name(match[0]).replace('⁄', '/')})",
        "write {new} for {old}.",
    ),
    (
        rf"{_CIRCULAR}([²³]|\^[2-9])({ROUND})",
        r"\1\3\2",
        "a function's power follows its argument: {new}.",
    ),
    (
        rf"{_CIRCULAR} +({NAME})(?= *(?:[-+−),;]|$))",
        r"\1(\2)",
        "a function's argument needs brackets: {new}.",
    ),
    (r"(?<=\w)_\{([nkt] *[-+−] *\d+)\}", _index, _INDEX_ADVICE),
    (r"(?<=\w)([ₙₖₜ][₊₋][₀-₉]+)", _index, _INDEX_ADVICE),
    (r"_\{(\w+)\}", r"_\1", "a subscript needs no braces."),
]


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

    advice = "an equation's number is no part of it. Put it in a comment."
    draft.replace(rf"((?<!\w)\w++|[)\]}}])([,.;]?[^\S\n]+){_LABEL} *$", label, advice)
    draft.replace(rf"^ *(?:{_LABEL}|\d\d?[.)]) +(?=[\w∂].*=)", "", advice)


def mend_statements(draft: Draft) -> None:
    _mend_labels(draft)
    interval = r"(?:\w+|[(\[][^=;\n]*?[)\]])"
    region = rf"\(?(?:[xyzt](?:, *[xyzt]){{0,3}})?\)? *(?:∈|in\b) *{interval}(?: *× *{interval})?"
    domain = rf"(?:, *| +(?=in\b))(?:t *[>≥] *0|{region}|[-\w]+ *[<≤] *[xyz] *[<≤] *\w+)"
    advice = "the domain is given by the grid and by solve(), and not among the equations."
    draft.replace(rf"(?>{domain}){{1,4}}[,.;]? *$", "", advice)
    brace = "[⎧⎨⎩⎪]" if "}" in draft.code else "[{⎧⎨⎩⎪]"
    draft.replace(rf"^ *{brace}", "", "a system needs no brace.")
    if species := re.findall(rf"d\[({NAME})\]/dt", draft.code):
        advice = "a concentration is written without brackets."
        draft.replace(rf"d\[({NAME})\]/dt", r"d\1/dt", advice)
        concentration = rf"([\w)\]]?)\[({'|'.join(species)})\]"
        draft.replace(concentration, lambda match: f"{match[1]} {match[2]} ".lstrip(), advice)
    draft.replace(
        rf"{START}(\w+?)(?=d\w+/dt *=)",
        lambda match: f"{match[0]}*" if match[1] in draft.given else None,
        "a product needs its '*'.",
    )


def _mend_indices(draft: Draft) -> None:
    """In a map, read x_n and xₙ as x[n]."""
    names = draft.names()
    if index := names.index:
        lowered = {"k": "ₖ", "t": "ₜ"}.get(index, "ₙ")
        fields = "|".join(map(re.escape, names.fields))
        draft.replace(
            rf"(?P<word>({fields})(?:_{index}|{lowered}))", rf"\2[{index}]", _INDEX_ADVICE
        )


def _mend_exponents(draft: Draft) -> None:
    """Read uⁿ⁻¹ as u^(n-1), unless it spells one of the user's names."""

    def power(match: re.Match[str]) -> str | None:
        exponent = plain_name(match[2]).replace("−", "-")
        if not re.search(r"[^\W\d]", exponent):
            return None
        if match[1] and match[1] + exponent in draft.names():
            return None
        is_alone = len(exponent) == 1 and not re.match(r"[\w(]", match.string[match.end() :])
        return f"{match[1]}^{exponent if is_alone else f'({exponent})'}"

    advice = "only digits can be raised: write u^n for uⁿ."
    draft.replace(rf"((?:(?!{_RAISED})\w)*+)({_RAISED}+)", power, advice)


def _mend_exponentials(draft: Draft) -> None:
    """Read e^(-a*N) and Ne^u as exp(-a*N) and N exp(u), unless the user has named an e."""

    def exponential(match: re.Match[str]) -> str | None:
        if match[3] in draft.names():
            return None
        exponent = match[4][1:-1] if match[4][0] in "({" else match[4]
        return f"{match[2]} exp({exponent})".lstrip()

    letter = "E" if draft.is_mathematica else "e"
    exponent = rf"{ROUND}|\{{[^{{}}]*\}}|{NAME}(?= *(?:[-+−*/),;]|$))"
    pattern = rf"\b(?P<word>(\w*?)({letter}))(?:\^|\*\*)({exponent})"
    draft.replace(pattern, exponential, "for the exponential write exp(...).")


def mend(draft: Draft) -> None:
    _mend_exponents(draft)
    for habit in _HABITS:
        draft.replace(*habit)
    _mend_indices(draft)
    _mend_exponentials(draft)
