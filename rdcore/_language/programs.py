"""Mends what surrounds the equations in MATLAB, R, Python, Mathematica and XPP."""

from __future__ import annotations

import contextlib
import re
import unicodedata

from rdcore._language import rates
from rdcore._language.draft import END, NAME, NUMBER, ROUND, SQUARE, START, Draft
from rdcore._language.operations import ARITY

_FRAME = "only the equations are needed, without the program around them."
_INITIAL = "initial conditions go to solve(), and not among the equations."
_FUNCTION = "a function is written as f(u) = ..."
_PAIRS = rf"(?:[ ,]*+{NAME} *= *[-+]?{NUMBER})+[ ,]*$"
_WITH = rf"with *\( *as\.list *{ROUND} *, *"
_FRAMES = (
    rf"^ *function\b[^=\n]*= *{NAME} *{ROUND}{END}",
    rf"^ *(?:def|function) +{NAME}!? *{ROUND} *:?{END}",
    rf"^ *[\w.]+ *= *function *{ROUND} *(?:\{{ *)?(?:{_WITH})?\{{? *$",
    rf"^ *{_WITH}\{{ *$",
    r'^ *"""[^"]*""" *$',
    rf"{START}(?:end|done|d|global [\w ]+|@ .*){END}",
    rf"{START}{NAME} *= *(?:np\.)?(?:zeros|empty|numeric)(?:_like)? *{ROUND}{END}",
    rf"""{START}({NAME}) *= *{NAME}\[+["']\1["']\]+{END}""",
    rf"{START}[(\[]?{NAME}(?: *, *{NAME})+[)\]]? *= *{NAME}{END}",
)


def _comment_start(draft: Draft, code: str) -> re.Match[str] | None:
    """The % or // that starts a line's comment, unless it may be an operator."""
    sign = re.search("%+|//", code)
    if not sign or code[: sign.start()].rstrip()[-1:] in ("", ";", ","):
        return sign
    words = re.match(rf" *({NAME})( +(?!and\b|or\b)\w)?", code[sign.end() :])
    if not words or sign[0] == "%%":
        return None
    is_new_word = words[1] not in draft.given and draft.code.count(words[1]) == 1
    return sign if words[2] or (is_new_word and len(words[1]) > 2) else None


def mend_comments(draft: Draft) -> None:
    draft.replace(r"\(\*(?s:.*?)\*\)", "", "a comment starts with '#', not Mathematica's (* *).")
    rows = draft.code.split("\n")
    for row, code in enumerate(rows):
        if sign := _comment_start(draft, code):
            other = "C's '//'" if sign[0] == "//" else "MATLAB's '%'"
            draft.note(f"a comment starts with '#', not {other}.", row, sign[0], sign.start())
            draft.comments[row] = code[sign.end() :] + draft.comments[row]
            rows[row] = code[: sign.start()]
    draft.code = "\n".join(rows)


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
    if header := re.search(r"(?:function|def \w+|= *\w+) *\( *(times?|Time) *,", draft.code):
        draft.replace(rf"\b(?P<word>{header[1]})\b", "t", "the time is called t.")


def _mend_xpp(draft: Draft) -> None:
    def definitions(match: re.Match[str]) -> str:
        pairs = re.findall(rf"({NAME}) *= *([-+]?{NUMBER})", match[1])
        return "; ".join(f"{name} = {value}" for name, value in pairs if name not in draft.given)

    advice = "the values of XPP's par go to params, or else are definitions."
    draft.replace(rf"^ *(?i:p|par|params?|parameters?|num|number) +({_PAIRS})", definitions, advice)
    draft.replace(rf"^ *(?i:i|init) +{_PAIRS}", "", _INITIAL)
    advice = "XPP's aux and ! are not needed: any definition can be read from a solution."
    draft.replace(rf"^ *(?:aux +|!)(?={NAME} *=)", "", advice)


def _mend_mathematica(draft: Draft) -> None:
    """Take the equations out of their list, and read the square brackets as round ones."""

    def inside(match: re.Match[str]) -> str:
        return "\n" * match.string.count("\n", match.start(), match.start(2)) + match[2]

    functions = "|".join(name.title() for name in [*ARITY, "if"] if name[0] != "d")
    signs = rf"(?:'\[t|\+ *1)\] *==|\b(?:D|Derivative|{functions})\[|_\] *="
    if not re.search(signs, draft.code):
        return
    draft.is_mathematica = True
    item = r"(?:[^{}]|\{[^{}]*\})"
    opening = rf"(?:{NAME} *= *)?(N?DSolve\w*\[\s*)?"
    draft.replace(rf"^ *{opening}\{{(?=[^=]*==)({item}*+)\}}(?(1)(?s:.*)\]);?", inside, _FRAME)
    draft.replace(rf"{START}{NAME} *= *(?=\w+'\[t\] *==|D{SQUARE} *==)", "", _FRAME)
    draft.replace(r"Derivative\[1\]\[(\w+)\]", r"\1'", "write {new} for Mathematica's {old}.")
    advice = "write '=' for Mathematica's '==', and round brackets for its square ones."
    draft.replace(rf"(?<=[\w'])({SQUARE})", lambda match: f"({match[1][1:-1]})", advice)
    draft.replace(rf"([\w']{ROUND}) *==(?=(?:[^()\n]|{ROUND})*+$)", r"\1 =", advice)
    draft.replace(r"(?<=\w)_(?=[,)])", "", _FUNCTION)


def _mend_parameters(draft: Draft) -> None:
    """Read p.r, p$r and p["r"] as r, and drop a line such as r = p(1)."""

    def alone(match: re.Match[str]) -> str | None:
        return match[2] if match[2] in draft.given else None

    def dropped(match: re.Match[str]) -> str | None:
        return "" if match[1] in draft.given and match[2] not in ARITY else None

    advice = "a parameter is used by its name alone."
    draft.replace(rf"(?P<word>{NAME})[.$]({NAME})", alone, advice)
    draft.replace(rf"""(?P<word>{NAME})\[+["']({NAME})["']\]+""", alone, advice)
    draft.replace(rf"{START}({NAME}) *= *(?:\1|({NAME})[(\[]\d+[)\]]){END}", dropped, advice)


def mend_statements(draft: Draft) -> None:
    _mend_names(draft)
    draft.replace(rf"({START}{NAME}(?:\[\d+\])? *)<-", r"\1=", "write '=' for R's '<-'.")
    draft.replace(":=", "=", "write '=' for ':='.")
    _mend_xpp(draft)
    _mend_mathematica(draft)
    _mend_parameters(draft)
    rates.mend_vectors(draft)
    advice = "MATLAB's '...' or a backslash is not needed: an operator at the break is enough."
    draft.replace(r" *(?:\.\.\.|\\) *$", "", advice)
    if [frame for frame in _FRAMES if draft.replace(frame, "", _FRAME)]:
        draft.replace(r"^ *(?:\{|\}[ })]*) *$", "", _FRAME)
    rates.drop_returns(draft, _FRAME)
    anonymous = rf"({START}{NAME}) *= *(?:@|function) *({ROUND})(?= *[^ {{\n])"
    draft.replace(anonymous, r"\1\2 =", _FUNCTION)
    at_zero = rf"{NAME} *\((?: *[xyz] *,)* *0 *(?:, *[xyz] *)*\)"
    draft.replace(rf"(?:{START}|, *){at_zero} *==?(?:[^(),;\n]|{ROUND})*(?:, *$)?", "", _INITIAL)
