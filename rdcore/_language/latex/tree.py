"""Tokens to a tree of what the printed page shows: letters, scripts, fractions and brackets.

The kinds of node that hold others, with their `parts`:

    bracket       the inside; `text` is "((", "[[" or "{{", or "[(" and the like for an interval
    call          the argument of abs, floor or ceil, which bars and corners stand for
    fraction      the numerator and the denominator
    root          the radicand and the degree, which may be empty
    accent, ^, _  the argument. A script follows its base
    function      for \\sin{x}, what the braces hold
    hidden        a sum in braces, which print nothing and so may mislead
    environment   the inside; `text` is its name, or "cases" for any with a brace beside it
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from rdcore._language.latex import vocabulary as words
from rdcore._language.latex.source import SPACES, Stream
from rdcore._language.tokens import Token
from rdcore.errors import ModelError

MAX_NESTING = 50

SEPARATORS = ("gap", "wide", "&", "row")
SCRIPTS = ("^", "_", "'")
SIGNS = ("+", "-")
OPERATORS = (*SIGNS, "*", "/")
ENDS_OF_PRODUCT = ("", *SIGNS, "mod")


@dataclass(frozen=True)
class Node:
    """One item of a formula. A formula is a list of them."""

    kind: str
    text: str
    token: Token
    parts: tuple[list[Node], ...] = ()
    font: str = ""
    is_joined: bool = False  # a letter or digit that is typed right after another
    is_braced: bool = False  # a bracket in braces, as SymPy writes the arguments of a function

    def error(self, problem: str) -> ModelError:
        return self.token.error(problem)


def kind_at(nodes: list[Node], index: int) -> str:
    return nodes[index].kind if 0 <= index < len(nodes) else ""


def spelled(nodes: Iterable[Node]) -> str:
    """The texts of the nodes and of all within them, run together."""
    return "".join(each.text + "".join(map(spelled, each.parts)) for each in nodes)


def split(nodes: list[Node], *kinds: str) -> list[list[Node]]:
    """The pieces between the nodes of these kinds."""
    pieces: list[list[Node]] = [[]]
    for each in nodes:
        if each.kind in kinds:
            pieces.append([])
        else:
            pieces[-1].append(each)
    return pieces


def unspaced(nodes: Iterable[Node]) -> list[Node]:
    return [each for each in nodes if each.kind not in SEPARATORS]


def spanning(nodes: list[Node]) -> Token:
    """A token that covers these nodes, as far as they share the line of the first."""
    first = nodes[0].token
    ends = [each.token.end for each in nodes if each.token.location == first.location]
    return replace(first, end=max(ends))


def _with_prose(nodes: list[Node]) -> list[Node]:
    """Make one node of each upright word such as "for" or "otherwise"."""
    runs: list[list[Node]] = []
    for each in nodes:
        if each.is_joined and runs and runs[-1][0].kind == "letter":
            runs[-1].append(each)
        else:
            runs.append([each])
    result = []
    for run in runs:
        is_word = run[0].kind == "letter" and run[0].font in words.WORD_FONTS
        if is_word and spelled(run) in words.PROSE:
            result.append(Node("prose", spelled(run), spanning(run), font=run[0].font))
        else:
            result += run
    return result


def _without_braces(nodes: list[Node]) -> list[Node]:
    """Open the groups in braces, unless one holds a sum and is a factor or a base."""
    result: list[Node] = []
    for index, each in enumerate(nodes):
        if each.kind != "hidden":
            result.append(each)
            continue
        inside = each.parts[0]
        edges = ("", "+", "=", ",", "relation", *SEPARATORS)
        is_term = kind_at(nodes, index - 1) in edges and kind_at(nodes, index + 1) in (*edges, "-")
        kinds = [part.kind for part in inside]
        if kinds == ["bracket"]:
            result.append(replace(inside[0], is_braced=True))
        elif is_term or "=" in kinds or not {*SIGNS} & {*kinds}:
            result += inside
        else:
            result.append(each)
    return result


class _Builder:
    """Takes tokens from a stream and makes nodes of them, in one font at a time."""

    def __init__(self, tokens: list[Token], font: str, depth: int) -> None:
        self.stream = Stream(tokens)
        self.font = font
        self.depth = depth
        self.previous = ""

    def inner(self, tokens: list[Token], opener: Token, font: str = "same") -> list[Node]:
        """The nodes of a group or an argument."""
        builder = _Builder(tokens, self.font if font == "same" else font, self.depth)
        return builder.formula(opener)

    def argument(self, command: Token, font: str = "same") -> list[Node]:
        """A command's argument, which needs no braces if it is one command, as in x_\\text{a}."""
        if self.stream.peek() in (words.FONTS | words.FRACTIONS | words.ACCENTS):
            self.descend(command)
            nodes = self.nodes_of(self.stream.waiting.pop(), [])
            self.depth -= 1
            return unspaced(_without_braces(nodes))
        return unspaced(self.inner(self.stream.argument(command), command, font))

    def descend(self, token: Token) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise token.error(f"this is nested more than {MAX_NESTING} deep. Name its parts.")

    def formula(self, opener: Token, closes: str = "") -> list[Node]:
        """The nodes up to the end, or up to a closing bracket if `closes` names an opening one."""
        self.descend(opener)
        nodes: list[Node] = []
        while self.stream.waiting and not (closes and self.is_closer(closes, nodes)):
            token = self.stream.waiting.pop()
            nodes += self.nodes_of(token, nodes)
            self.previous = token.text
        self.depth -= 1
        nodes = _without_braces(_with_prose(nodes))
        pieces = split(nodes, "over")
        if len(pieces) == 2:
            return [Node("fraction", "/", opener, tuple(map(unspaced, pieces)))]
        return nodes

    def is_closer(self, opened: str, before: list[Node]) -> bool:
        text = self.stream.waiting[-1].text
        if text in words.BARS and opened == "abs":
            follows_operand = kind_at(before, len(before) - 1) not in ("", *OPERATORS)
            return follows_operand and self.previous not in words.LEFT
        return text in words.CLOSERS

    def nodes_of(self, token: Token, before: list[Node]) -> list[Node]:
        """The nodes that a token makes, together with those that it takes as arguments."""
        text = token.text
        if text.isascii() and text.isalnum():
            is_joined = self.previous.isalnum() and self.previous.isascii()
            kind = "letter" if text.isalpha() else "digit"
            return [Node(kind, text, token, font=self.font, is_joined=is_joined)]
        if text in words.SYMBOLS:
            return [Node("symbol", words.SYMBOLS[text], token, font=self.font)]
        if text in words.RELATIONS:
            return [Node("relation", words.RELATIONS[text], token)]
        if text in words.BARS and self.stream.peek() == "_":
            return [Node("at", "|", token)]
        if text in words.OPENERS or text in words.BARS:
            return self.bracket(token)
        if text in words.CLOSERS:
            return self.stray_closer(token, before)
        if text.startswith(r"\begin{"):
            return [self.environment(token)]
        if text == "{":
            return [Node("hidden", "", token, (self.inner(self.stream.until("}", token), token),))]
        if self.is_layout(token):
            return []
        if text in words.KINDS:
            return self.punctuation(token)
        return self.command(token)

    def is_layout(self, token: Token) -> bool:
        """Take a command that changes only how the formula looks, if this is one."""
        text = token.text
        if text in words.LEFT or text in words.RIGHT:
            self.stream.peek()
            self.stream.take_if(".")
        elif text in words.IGNORED_WITH_ARGUMENT:
            self.stream.take_if("*")
            self.stream.argument(token)
        elif text in words.FONT_SWITCHES:
            self.font = words.FONT_SWITCHES[text]
        elif text == "$":  # mathematics within \text
            self.font = "" if self.font else "upright"
        else:
            return text == " " or text in words.IGNORED
        return True

    def punctuation(self, token: Token) -> list[Node]:
        kind = words.KINDS[token.text]
        if kind == "row":
            self.stream.take_if("*")
            following = "".join(each.text for each in self.stream.waiting[:-16:-1])
            if words.ROW_SPACING.match(following):
                self.stream.option()
        if kind == "not" and any(map(self.stream.take_if, ("=", r"\equiv"))):
            return [Node("relation", "!=", token)]
        if (kind == ":" and self.stream.take_if("=")) or (kind == "=" and self.stream.take_if(":")):
            kind = "="
        return [Node(kind, kind, token)]

    def command(self, token: Token) -> list[Node]:
        text = token.text
        if text in ("^", "_"):
            return [Node(text, text, token, (self.argument(token),))]
        if text in words.FRACTIONS:
            return [Node("fraction", "/", token, (self.argument(token), self.argument(token)))]
        if text in words.ACCENTS:
            return [Node("accent", words.ACCENTS[text], token, (self.argument(token),))]
        if text in words.FONTS:
            return self.in_font(token)
        if text in words.FUNCTIONS:
            parts = (self.argument(token),) if self.stream.peek() == "{" else ()
            return [Node("function", words.FUNCTIONS[text], token, parts)]
        if text == r"\sqrt":
            degree = self.inner(self.stream.option() or [], token)
            return [Node("root", "sqrt", token, (self.argument(token), degree))]
        if text == r"\hspace":
            self.stream.take_if("*")
            self.stream.argument(token)
            return [Node("wide", "wide", token)]
        if text == "}" or text.startswith(r"\end{"):
            raise token.error(f"this {text} closes nothing. Remove it or open it.")
        return [Node("unknown", text, token)]  # a domain may hold one

    def in_font(self, command: Token) -> list[Node]:
        self.stream.take_if("*")
        nodes = self.inner(self.stream.argument(command), command, words.FONTS[command.text])
        if command.text.endswith("brace") and self.stream.peek() in ("_", "^"):
            self.stream.argument(self.stream.waiting.pop())  # the caption of \underbrace
        is_word = words.FONTS[command.text] in words.WORD_FONTS
        return nodes if is_word else [Node("hidden", "", command, (nodes,))]

    def bracket(self, token: Token) -> list[Node]:
        opened = words.OPENERS.get(token.text, "abs")
        ahead = (each.text for each in reversed(self.stream.waiting))
        first = next((text for text in ahead if text not in (*SPACES, "{")), "")
        if opened == "{" and first.startswith(r"\begin{"):
            self.stream.peek()
            self.descend(token)
            nodes = _without_braces(self.nodes_of(self.stream.waiting.pop(), []))
            self.depth -= 1
            return [replace(nodes[0], text="cases"), *nodes[1:]]
        self.previous = token.text
        inside = unspaced(self.formula(token, opened))
        if not self.stream.waiting:
            raise token.error(f"this {token.text} is never closed.")
        closer = self.stream.waiting.pop()
        closed = words.CLOSERS.get(closer.text, "abs")
        if opened != closed and {opened, closed} != {"(", "["}:
            raise closer.error(f"this {closer.text} does not match the open {token.text}.")
        if opened in ("abs", "floor", "ceil"):
            return [Node("call", opened, token, (inside,))]
        return [Node("bracket", opened + closed, token, (inside,))]

    def stray_closer(self, token: Token, before: list[Node]) -> list[Node]:
        """Nothing, for a brace on the right of a system."""
        last = unspaced(_without_braces(before[-8:]))[-1:]
        if words.CLOSERS[token.text] == "{" and kind_at(last, 0) == "environment":
            return []
        raise token.error(f"this {token.text} closes nothing. Remove it or open it.")

    def environment(self, token: Token) -> Node:
        name = token.text.removeprefix(r"\begin{").removesuffix("}")
        if name not in words.ENVIRONMENTS:
            raise token.error(f"{name} cannot be read. Give each equation a row of an align.")
        ahead = "".join(each.text for each in self.stream.waiting[:-4:-1])
        if name == "empheq" or ahead in ("[t]", "[b]", "[c]"):
            self.stream.option()
        if name in words.WITH_LAYOUT_ARGUMENT:
            self.stream.argument(token)
        inside = self.inner(self.stream.until(rf"\end{{{name}}}", token), token)
        return Node("environment", "cases" if name in words.CASES else name, token, (inside,))


def tree(tokens: list[Token]) -> list[Node]:
    """The nodes of one formula."""
    return _Builder(tokens, "", 0).formula(tokens[0]) if tokens else []
