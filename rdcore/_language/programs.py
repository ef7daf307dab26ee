"""Mends what surrounds the equations in MATLAB, R, Python, Mathematica and XPP."""

from __future__ import annotations

import contextlib
import re
import unicodedata

from rdcore._language.draft import END, NAME, NUMBER, ROUND, SQUARE, START, Draft
from rdcore._language.tokens import plain_name

_FRAME = "only the equations are needed, without the program around them."
_INITIAL = "initial conditions go to solve(), and not among the equations."
_NAMES = rf"{NAME}(?:[ ,;]+{NAME})*"
_PAIRS = rf"(?:[ ,]*+{NAME} *= *[-+]?{NUMBER})+[ ,]*$"
_FRAMES = (
    rf"^ *function\b[^=\n]*= *{NAME} *{ROUND}{END}",
    rf"^ *(?:def|function) +{NAME}!? *{ROUND} *:?{END}",
    rf"^ *[\w.]+ *(?:<-|=) *function *{ROUND} *\{{? *$",
    rf"^ *with *\( *as\.list *{ROUND} *, *\{{ *$",
    rf"{START}(?:end|done|d|global [\w ]+|@ .*){END}",
    rf"{START}{NAME} *= *(?:np\.)?(?:zeros|empty)(?:_like)? *{ROUND}{END}",
    rf"{START}(?:return *\(? *)?list *\( *(?:c *\()? *{_NAMES}[ )]*{END}",
    rf"{START}return +(?:np\.array)?[(\[ ]*{_NAMES}[)\] ]*{END}",
    rf"{START}[(\[]?{NAME}(?: *, *{NAME})+[)\]]? *= *{NAME}{END}",
)


def _percent_comment(draft: Draft, code: str) -> int | None:
    """Where MATLAB's comment starts in a line, unless the sign may stand for a remainder."""
    match = re.search(rf"%+ *({NAME})? *(\w)?", code)
    if not match:
        return None
    before = code[: match.start()].rstrip()
    if not before or before[-1] in ";,":
        return match.start()
    is_word = match[1] and match[1] not in draft.given and draft.code.count(match[1]) == 1
    is_prose = is_word or (
        match[1] and match[2] and match[0].split()[-2:-1] not in (["and"], ["or"])
    )
    return match.start() if is_prose and "%%" not in match[0] else None


def mend_comments(draft: Draft) -> None:
    draft.replace(r"\(\*(?s:.*?)\*\)", "", "a comment starts with '#', not Mathematica's (* *).")
    rows = draft.code.split("\n")
    for row, code in enumerate(rows):
        if (start := _percent_comment(draft, code)) is not None:
            draft.note("a comment starts with '#', not MATLAB's '%'.", row, "%", start)
            draft.comments[row] = code[start:].lstrip("%") + draft.comments[row]
            rows[row] = code[:start]
    draft.code = "\n".join(rows)


def _mend_xpp(draft: Draft) -> None:
    def definitions(match: re.Match[str]) -> str:
        pairs = re.findall(rf"({NAME}) *= *([-+]?{NUMBER})", match[1])
        return "; ".join(f"{name} = {value}" for name, value in pairs if name not in draft.given)

    advice = "the values of XPP's par go to params, or else are definitions."
    draft.replace(rf"^ *(?:p|par|params?|parameters?|num|number) +({_PAIRS})", definitions, advice)
    draft.replace(rf"^ *(?:i|init) +{_PAIRS}", "", _INITIAL)
    advice = "XPP's aux and ! are not needed: any definition can be read from a solution."
    draft.replace(rf"^ *(?:aux +|!)(?={NAME} *=)", "", advice)


def _mend_mathematica(draft: Draft) -> None:
    """Take the equations out of their list, and read the square brackets as round ones."""
    if not re.search(r"'\[t\] *==|\bD\[|\b[A-Z][a-z]{2,}\[|_\] *:?=", draft.code):
        return
    draft.is_mathematica = True
    listed = r"\{(?P<inside>(?:[^{}]|\{[^{}]*\})*==(?:[^{}]|\{[^{}]*\})*)\}"
    opening = rf"(?:{NAME} *= *)?(?P<call>N?DSolve\w*\[\s*)?"
    draft.replace(rf"^ *{opening}{listed}(?(call)(?s:.*)\]);?", _kept_lines, _FRAME)
    advice = "write '=' for Mathematica's '==', and round brackets for its square ones."
    draft.replace(rf"(?<=[\w'])({SQUARE})", lambda match: f"({match[1][1:-1]})", advice)
    draft.replace(rf"((?:'|\bD|\w){ROUND}) *==(?=(?:[^()\n]|{ROUND})*+$)", r"\1 =", advice)
    draft.replace(r"(?<=\w)_(?=[,)])|:(?==)", "", "a function is written as f(u) = ...")


def _kept_lines(match: re.Match[str]) -> str:
    return "\n" * match.string.count("\n", match.start(), match.start("inside")) + match["inside"]


def _state_vector(draft: Draft) -> tuple[str, str] | None:
    """The names of a program's state and of its rates, as in dydt(1) = -y(1)."""
    for state in re.findall(rf"({NAME})[(\[]\d+[)\]]", draft.code):
        after_time = rf"\( *(?:t|time|~) *, *{state}\b"
        spellings = rf"d{state}(?:_?dt)?|{state}_?(?:dot|p|prime)"
        rates = re.search(rf"function +(\w+) *= *\w+ *{after_time}", draft.code)
        rates = rates or re.search(rf"\b({spellings}) *(?:[(\[]\d+[)\]] *=|= *\[)", draft.code)
        if rates or re.search(
            rf"(?:function|def \w+) *(?:{after_time}|\({state}, *t\b)", draft.code
        ):
            return state, rates[1] if rates else f"d{state}dt"
    return None


def _elements(inside: str) -> list[int] | None:
    """Where each element of a vector starts. MATLAB's may be parted by line breaks alone."""
    parting = ";," if re.search("[;,]", re.sub(ROUND, "", inside)) else r"\n"
    found = list(re.finditer(rf"[^;,\s](?:\.\.\. *\n|{ROUND}|{SQUARE}|[^{parting}])*", inside))
    if any(re.search(r"[\w)] *\n", each[0].strip()) for each in found):
        return None
    return [each.start() for each in found]


def _mend_vectors(draft: Draft) -> None:
    """Give each element of a state vector a name and an equation."""
    advice = "each element of a vector needs a name, and an equation of its own."
    handle = rf"{NAME} *= *@\( *[t~] *, *({NAME}) *\) *+"
    draft.replace(rf"{handle}(?=\[)", r"d\1dt = ", advice)
    draft.replace(rf"{handle}(?!.*\1\(\d)", r"\1' = ", advice)
    found = _state_vector(draft)
    if found is None:
        return
    state, rates = found
    index = r"[(\[](\d+)(?:, *1)?[)\]]"
    alias = rf"{START}({NAME}) *= *{state}{index}{END}"
    names = {number: name for name, number in re.findall(alias, draft.code, re.MULTILINE)}
    first = 0 if f"{state}[0]" in draft.code else 1

    def name(number: object) -> str:
        return str(names.get(str(number), f"{state}{number}"))

    def equations(match: re.Match[str]) -> str | None:
        inside: str = match[1][1:-1]
        starts = _elements(inside)
        for number, start in reversed(list(enumerate(starts or [], first))):
            inside = f"{inside[:start]}{name(number)}' = {inside[start:]}"
        return inside if starts else None

    draft.replace(alias, "", advice)
    draft.replace(rf"(?:\b{rates} *=|\breturn) *({SQUARE})'?", equations, advice)
    draft.replace(rf"\b{rates}{index}(?= *=)", lambda match: f"{name(match[1])}'", advice)
    draft.replace(rf"(?<![^\W\d]){state}{index}", lambda match: name(match[1]), advice)


def _mend_names(draft: Draft) -> None:
    def joined(match: re.Match[str]) -> str | None:
        name = match[0].replace(".", "_")
        is_defined = re.search(rf"{START}{re.escape(match[0])} *(?:<-|=)", draft.code, re.MULTILINE)
        return name if is_defined or name in draft.given else None

    def letter(match: re.Match[str]) -> str | None:
        word = match[1].lower()
        with contextlib.suppress(KeyError):
            symbol = unicodedata.lookup(f"GREEK SMALL LETTER {word.replace('lambda', 'lamda')}")
            return word if word in draft.given else symbol
        return None

    draft.replace(rf"\b{NAME}(?:\.\w+)+", joined, "a name holds no dot: write {new} for {old}.")
    draft.replace(r"\\\[(\w+)\]", letter, "write {new} for Mathematica's {old}.")


def _mend_parameters(draft: Draft) -> None:
    advice = "a parameter is used by its name alone."
    for holder in (rf"{NAME}[.$](?P<name>{NAME})", rf"""{NAME}\[+["'](?P<name>{NAME})["']\]+"""):
        draft.replace(holder, lambda m: m["name"] if m["name"] in draft.given else None, advice)
    unpacking = rf"{START}({NAME}) *= *(?:\1|{NAME}[(\[]\d+[)\]]){END}"
    draft.replace(unpacking, lambda match: "" if match[1] in draft.given else None, advice)


def mend_statements(draft: Draft) -> None:
    _mend_names(draft)
    draft.replace(rf"({START}{NAME}(?:\[\d+\])? *)<-", r"\1=", "write '=' for R's '<-'.")
    _mend_xpp(draft)
    _mend_mathematica(draft)
    _mend_parameters(draft)
    _mend_vectors(draft)
    advice = (
        "MATLAB's '...' or a backslash is not needed: an operator at the break continues a line."
    )
    draft.replace(r" *(?:\.\.\.|\\) *$", "", advice)
    advice = "a function is written as f(u) = ..."
    draft.replace(
        rf"({START}{NAME}) *= *(?:@|function) *({ROUND})(?= *[^ {{\n])", r"\1\2 =", advice
    )
    had_frame = False
    for frame in _FRAMES:
        had_frame |= draft.replace(frame, "", _FRAME)
    if had_frame:
        draft.replace(r"^ *\}[ })]*$", "", _FRAME)
    rate = rf"{START}(\w+?)(?=d\w+/dt *=)"
    draft.replace(
        rate, lambda m: f"{m[0]}*" if m[1] in draft.given else None, "a product needs its '*'."
    )
    at_zero = rf"{NAME} *\((?: *[xyz] *,)* *0 *(?:, *[xyz] *)*\)"
    draft.replace(rf"(?:{START}|, *){at_zero} *==?(?:[^(),;\n]|{ROUND})*(?:, *$)?", "", _INITIAL)


def _variable_of(name: str, used: set[str]) -> str | None:
    """The variable whose rate a program would call `name`, as with dN, dNdt, N_dot or ẋ."""
    plain = unicodedata.normalize("NFD", name)
    for pattern in (r"d(\w+?)_?dt", r"(\w+?)_?dot(_?\d*)", r"d_?(\w+)"):
        if match := re.fullmatch(pattern, plain.replace("\u0307", "dot")):
            variable = plain_name("".join(match.groups()))
            if variable in used or re.fullmatch(r"\w_?\d*|[A-Z]\w*", variable):
                return variable
    return None


def mend_rates(draft: Draft) -> None:
    """In a text that has no equation, make one of each definition that is named like a rate."""
    outline = draft.outline()
    if outline.equations or re.search(r"\bd[WB]", draft.code):
        return
    used = {token.text for each in outline.named.values() for token in each.body}
    taken = {*outline.named, *draft.given.params}

    def equation(match: re.Match[str]) -> str | None:
        name = plain_name(match[2])
        variable = _variable_of(name, used)
        if variable is None or variable in taken:
            return None
        taken.add(variable)
        return f"{match[1]}d{variable}/dt =" + (f" {name}; {name} =" if name in used else "")

    advice = (
        "this defines a name, as a program does for a rate. An equation starts as in dN/dt = ..."
    )
    draft.replace(rf"({START}|, *)([\w\u0307]+) *=(?!=)", equation, advice)
