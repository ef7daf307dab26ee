"""A symbol as it is printed, and the declared names that it may stand for."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from rdcore._language.latex.tree import SCRIPTS, Node, kind_at, spanning, spelled
from rdcore._language.latex.vocabulary import GREEK, VARIANTS, WORD_FONTS
from rdcore._language.tokens import Token

STARTS = ("letter", "symbol", "accent")  # the kinds of node that begin a symbol

_MOST_MARKS = 4
_MARKS = {"*": "star", "'": "prime", "infty": "inf", "+": "plus", "-": "minus", ",": "_"}


@dataclass(frozen=True)
class Symbol:
    """A letter or a run of letters, with its scripts and accents."""

    base: str
    token: Token
    font: str = ""
    is_run: bool = False  # of Latin letters and digits, which may be a product
    subscript: list[Node] = field(default_factory=list)
    marks: tuple[str, ...] = ()  # such as "bar" and "star"
    power: Node | None = None

    @property
    def suffixes(self) -> tuple[str, ...]:
        return (label(self.subscript), *self.marks) if self.subscript else self.marks

    @property
    def name(self) -> str:
        """Its own spelling in plain text, which a variable or a definition takes."""
        return "_".join([self.base, *self.suffixes])


def label(nodes: list[Node]) -> str:
    """A script as part of a name."""
    return "".join(
        "".join(map(label, each.parts)) if each.parts else _MARKS.get(each.text, each.text)
        for each in nodes
    )


def _is_label(script: list[Node]) -> bool:
    """Whether a superscript is part of a name, as in S^0, k^{(1)}, k^+ and r^{\\max}."""
    text = spelled(script)
    is_word = all(each.font == "upright" and each.kind != "digit" for each in script)
    is_bracketed = text.startswith("((") and len(text) == len("((1")
    return bool(text) and (is_word or is_bracketed or text in ("0", "+", "-", "max", "min"))


def _with_script(symbol: Symbol, script: Node) -> Symbol:
    if script.kind == "'":
        return replace(symbol, marks=(*symbol.marks, "prime"))
    inside = script.parts[0]
    if script.kind == "_":
        comma = [replace(script, kind=",", text=",", parts=())] if symbol.subscript else []
        return replace(symbol, subscript=[*symbol.subscript, *comma, *inside])
    marks = list(itertools.takewhile(lambda each: each.text in ("*", "star", "'"), inside))
    symbol = replace(symbol, marks=(*symbol.marks, *(label([each]) for each in marks)))
    inside = inside[len(marks) :]
    if _is_label(inside) and symbol.base != "e":
        return replace(symbol, marks=(*symbol.marks, label(inside)))
    if inside and symbol.power:
        raise script.error("this is a second power. Put the first in brackets.")
    return replace(symbol, power=replace(script, parts=(inside,))) if inside else symbol


def read_symbol(nodes: list[Node], start: int) -> tuple[Symbol, int]:
    """The symbol that begins at `start`, and the index after it."""
    first = nodes[start]
    end = start + 1
    if first.kind == "accent":
        symbol = whole_symbol(first.parts[0])
        if symbol is None or symbol.power:
            raise first.error(
                r"an accent goes on one name. For a mean write \operatorname{mean}(u)."
            )
        symbol = replace(symbol, marks=(*symbol.marks, first.text), is_run=False)
    else:
        while first.kind == "letter" and kind_at(nodes, end) and nodes[end].is_joined:
            end += 1
        run = nodes[start:end]
        symbol = Symbol(spelled(run), spanning(run), first.font, first.kind == "letter")
    while kind_at(nodes, end) in SCRIPTS:
        symbol = _with_script(symbol, nodes[end])
        if len(symbol.marks) > _MOST_MARKS or end > start + len(symbol.base) + _MOST_MARKS:
            raise nodes[end].error("this name has too many scripts.")
        end += 1
    return symbol, end


def whole_symbol(nodes: list[Node]) -> Symbol | None:
    """The symbol that these nodes are, if they are one and no more."""
    if kind_at(nodes, 0) not in STARTS:
        return None
    symbol, end = read_symbol(nodes, 0)
    return symbol if end == len(nodes) else None


def _latin(name: str) -> str:
    return "".join(GREEK.get(character, character) for character in name)


class Names:
    """The declared names, to be looked up by the symbols that stand for them."""

    def __init__(self, names: Iterable[str]) -> None:
        self.whole: dict[str, list[str]] = {}
        self.run_together: dict[str, list[str]] = {}
        self.spellings: dict[str, tuple[str, ...]] = {}
        for name in names:
            self.whole.setdefault(_latin(name), []).append(name)
            self.run_together.setdefault(_latin(name).replace("_", ""), []).append(name)

    def matches(self, symbol: Symbol) -> list[str]:
        """The names that the symbol may stand for: h_1 and h1, or alpha and α."""
        for base in (symbol.base, VARIANTS.get(symbol.base, "")):
            if not symbol.suffixes:
                found = self.whole.get(base, [])
            else:
                orders = itertools.permutations(symbol.suffixes)
                keys = dict.fromkeys((base + "".join(each)).replace("_", "") for each in orders)
                found = [name for key in keys for name in self.run_together.get(key, [])]
            if found and base:
                return found
        return []

    def name_of(self, symbol: Symbol) -> str:
        """The one name of a symbol that has matches. No other symbol may have the same."""
        name, *others = self.matches(symbol)
        if others:
            raise symbol.token.error(f"this may be {name} or {others[0]}. Rename one of them.")
        font = "" if symbol.font in (*WORD_FONTS, "bold") else symbol.font
        is_greek = symbol.base in GREEK.values() and not symbol.is_run
        parts = sorted(each.replace("_", "") for each in symbol.suffixes)
        spelling = (font, "\\" * is_greek + symbol.base, *parts)
        if self.spellings.setdefault(name, spelling) != spelling:
            raise symbol.token.error(
                f"this and another symbol would both be {name}. If they are the same, spell them "
                "alike; if not, give each a name of its own."
            )
        return name
