"""Mends the rates that a program computes, as a vector or by name, into equations."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

from rdcore._language.draft import ARGUMENT, END, NAME, ROUND, SQUARE, START, Draft
from rdcore._language.tokens import plain_name

_ADVICE = "each element of a vector needs a name, and an equation of its own."
_INDEX = r"[(\[](\d+)(?:, *1)?[)\]]"
_NAMES = rf"{NAME}(?:[ ,;]+{NAME})*"
# How programs name the rate of a variable. A text that has the first kinds has none of the last.
_CLEAR_RATE = re.compile(r"d(\w+?)_?dt|(\w+?)_?dot(_?\d*)")
_SHORT_RATE = re.compile(r"d_?(\w+)")


def _state_vector(code: str) -> tuple[str, str] | None:
    """The names of a program's state and of its rates, as in dydt(1) = -y(1)."""
    for indexed, unpacked in re.findall(rf"({NAME})[(\[]\d+[)\]]|,[^=\n]*= *({NAME})", code):
        state = indexed or unpacked
        arguments = rf"\( *(?:[t~] *, *{state}|{state}, *t)\b"
        spellings = rf"d{state}(?:_?dt)?|{state}_?(?:dot|p|prime)"
        rates = re.search(rf"function +\[?(\w+)\]? *= *\w+ *{arguments}", code)
        rates = rates or re.search(rf"\b({spellings}) *(?:{_INDEX} *=|= *\[)", code)
        if rates or re.search(rf"(?:function|def \w+) *{arguments}", code):
            return state, rates[1] if rates else f"d{state}dt"
    return None


def _elements(inside: str) -> list[int]:
    """Where each element of a vector starts; or nothing, if that is not clear."""
    if re.fullmatch(rf"\s*{NAME}(?:\s+{NAME})+\s*", inside):
        return []
    parting = ";," if re.search("[;,]", re.sub(ROUND, "", inside)) else r"\n"
    found = list(re.finditer(rf"[^;,\s](?:\.\.\. *\n|{ROUND}|{SQUARE}|[^{parting}])*", inside))
    is_broken = any(re.search(r"[\w)] *\n", each[0].strip()) for each in found)
    return [] if is_broken else [each.start() for each in found]


def _element_names(draft: Draft, state: str, first: int) -> dict[str, str]:
    """The names that lines such as S = y(1) or S, I = y give, by index. Those lines are dropped."""
    alias = rf"{START}({NAME}) *= *{state}{_INDEX}{END}"
    names = {number: name for name, number in re.findall(alias, draft.code, re.MULTILINE)}
    draft.replace(alias, "", _ADVICE)
    if unpacked := re.search(rf"^ *({NAME}(?: *, *{NAME})+) *= *{state} *$", draft.code, re.M):
        listed = re.findall(NAME, unpacked[1])
        names |= {str(number): name for number, name in enumerate(listed, first)}
    return names


def mend_vectors(draft: Draft) -> None:
    """Give each element of a state vector a name and an equation."""
    handle = rf"{NAME} *= *@\( *[t~] *, *({NAME}) *\) *+"
    draft.replace(rf"{handle}(?=\[)", r"d\1dt = ", _ADVICE)
    draft.replace(rf"{handle}(?!.*\1\(\d)", r"\1' = ", _ADVICE)
    found = _state_vector(draft.code)
    if found is None:
        return
    state, rates = found
    first = 0 if f"{state}[0]" in draft.code else 1
    names = _element_names(draft, state, first)

    def name(number: object) -> str:
        return names.get(str(number), f"{state}{number}")

    def equations(match: re.Match[str]) -> str | None:
        inside: str = match[1][1:-1]
        starts = _elements(inside)
        for number, start in reversed(list(enumerate(starts, first))):
            inside = f"{inside[:start]}{name(number)}' = {inside[start:]}"
        return inside if starts else None

    draft.replace(rf"{START}{rates} *= *\[[0 ;,]+\]'?{END}", "", _ADVICE)
    draft.replace(rf"(?:\b{rates} *=|\breturn) *({SQUARE})'?", equations, _ADVICE)
    draft.replace(rf"\breturn +np\.array\(({SQUARE})\)", equations, _ADVICE)
    draft.replace(rf"{START}(?:return\()?list\(c({ROUND})\)+{END}", equations, _ADVICE)
    draft.replace(rf"\b{rates}{_INDEX}(?= *=)", lambda match: f"{name(match[1])}'", _ADVICE)
    draft.replace(rf"(?<![^\W\d]){state}{_INDEX}", lambda match: name(match[1]), _ADVICE)


def drop_returns(draft: Draft, advice: str) -> None:
    """Drop a line that only lists the rates by name, and remember them."""

    def dropped(match: re.Match[str]) -> str:
        draft.returned.update(map(plain_name, re.findall(NAME, match[1])))
        return ""

    outputs = rf"(?:, *(?:{NAME} *={ARGUMENT}|{NAME}) *)*"  # deSolve's, after the rates
    for pattern in (
        rf"(?:return *\(? *)?list *\( *(?:c *\( *)?({_NAMES}) *\)? *{outputs}[ )]*",
        rf"return +(?:np\.array)?[(\[ ]*({_NAMES})[)\] ]*",
        r"d\w+ *= *\[ *(d\w+(?:[ ,;]+d\w+)+) *\]'?",
    ):
        draft.replace(f"{START}{pattern}{END}", dropped, advice)


def _variables(
    names: Collection[str], used: Collection[str], sure: Collection[str]
) -> dict[str, str]:
    """For each name that a program would give to a rate, such as dN, dNdt or ẋ, its variable."""
    for pattern in (_CLEAR_RATE, _SHORT_RATE):
        found = {}
        for name in names:
            match = pattern.fullmatch(unicodedata.normalize("NFD", name).replace("\u0307", "dot"))
            variable = plain_name("".join(match.groups(""))) if match else ""
            is_likely = name in sure or variable in used or re.fullmatch(r".\d*|[A-Z].*", variable)
            if variable not in ("", "t") and is_likely:
                found[name] = variable
        if found:
            return found
    return {}


def mend_rates(draft: Draft) -> None:
    """In a text that has no equation, make one of each definition that is named like a rate."""
    outline = draft.outline()
    named = outline.named
    used = {token.text for each in named.values() for token in each.body}
    is_stochastic = "dt" in used and "dt" not in named and "dt" not in draft.given
    if outline.equations or is_stochastic:
        return
    constants = {name for name in named if [each.kind for each in named[name].body] == ["number"]}
    variables = _variables(named.keys() - (constants - draft.returned), used, draft.returned)
    counts = Counter([*variables.values(), *named, *draft.given.params])
    variables = {name: variable for name, variable in variables.items() if counts[variable] == 1}
    for name in sorted(draft.returned & named.keys() - variables.keys()):
        draft.doubt(named[name].head.error(f"write {name} as the equation of its variable."))

    def equation(match: re.Match[str]) -> str | None:
        name = plain_name(match[2])
        if name not in variables:
            return None
        return f"{match[1]}d{variables.pop(name)}/dt =" + (f" {name}; {name} =" * (name in used))

    advice = "this defines a name, as a program does for a rate. An equation starts dN/dt = ..."
    draft.replace(rf"({START}|, *)([\w\u0307]+)(?:\(t\))? *=(?!=)", equation, advice)
