"""Mends what a paper leaves out: the sign of a product, and the arguments of a function.

A sign is put in only where the declared names allow one reading. After a division, as in a/bc, it
is not clear what is divided, so the user must choose.
"""

from __future__ import annotations

import re
import unicodedata
from collections import ChainMap
from dataclasses import replace

from rdcore._language import delays, hints, lines
from rdcore._language.draft import Draft
from rdcore._language.notation import Names, group_at, respelled
from rdcore._language.operations import ARITY
from rdcore._language.parser import BUILT_IN
from rdcore._language.products import readings
from rdcore._language.tokens import BRACKETS, COMPARISONS, WORDS, Token, outside_brackets
from rdcore._language.vocabulary import Vocabulary

# A parameter that was left out is likelier than a product that spells one of these.
_GREEK = re.compile(
    "alpha|beta|gamma|delta|eps|epsilon|zeta|eta|theta|kappa|lambda|rho|sigma|tau|phi|chi|psi|omega"
)
_GRASPING = ("/", "Δ", "∇", "√", "partial")  # what follows these may or may not take in a product
_MOST_SHOWN = 8


def _is_raised_or_lowered(character: str) -> bool:
    return bool(character) and unicodedata.decomposition(character).startswith(("<super>", "<sub>"))


class _Body:
    """One right side, and the text to insert into it."""

    def __init__(self, tokens: list[Token], names: Vocabulary, draft: Draft) -> None:
        self.names = names
        self.draft = draft
        self.insertions: dict[tuple[int, int], str] = {}  # by row and column
        self.products: list[list[int]] = []  # the places of each one's factors
        self.joined: dict[tuple[int, int], Token] = {}  # where each run-together name is split
        self.tokens = [
            factor
            for token, after in zip(tokens, [*tokens[1:], tokens[-1]], strict=True)
            for factor in self.factors(token, is_called=after.kind == "(")
        ]

    def __contains__(self, name: object) -> bool:
        """Whether `name` can be a factor."""
        names = self.names
        if name in names or name in BUILT_IN or name == names.index:
            return True
        return bool(Names(names, names.fields).subscripted(str(name)))

    def is_function(self, name: str) -> bool:
        return name in self.names.functions or (name in ARITY and name not in self.names)

    def is_likely(self, factors: tuple[str, ...], is_called: bool) -> bool:
        """Whether a reading is a product, and not a derivative such as `ux` or `dt`."""
        *first, last = factors
        if any(self.is_function(each) or self.names.is_place(each) for each in first):
            return False
        is_field = re.sub("_[xyz]+$", "", first[-1]) in self.names.fields
        if self.names.is_place(last) and (first[-1] == "d" or is_field):
            return False
        return len(set(factors)) == len(factors) and (is_called or not self.is_function(last))

    def factors(self, token: Token, is_called: bool) -> list[Token]:
        """The names that are run together in a token, or else the token itself."""
        word = token.text
        is_known = word in self or word in ARITY or word in WORDS or word in hints.OTHER_FUNCTIONS
        if (
            token.kind != "name"
            or is_known
            or _GREEK.fullmatch(word)
            or len(token.typed) != len(word)
        ):
            return [token]
        found = readings(word, ChainMap(self, ARITY) if is_called else self)  # type: ignore[arg-type]
        found = [each for each in found if self.is_likely(each, is_called)]
        if len(found) > 1:
            either = " or ".join("*".join(each) for each in found)
            self.draft.doubt(token.error(f"{word} may be {either}. Write the one that you mean."))
        if not found:
            return [token]
        parts = []
        start = token.start
        for name in found[0]:
            parts.append(replace(token, text=name, start=start, end=start + len(name)))
            start += len(name)
        self.joined |= {(part.row, part.start): token for part in parts[1:]}
        return parts

    def takes_arguments(self, name: str, group: list[Token]) -> bool:
        """Whether the bracket after a name may hold its arguments, as in r(t), f(u) or u(t - a)."""
        inside = group[1:-1]
        outer = [inside[place] for place in outside_brackets(inside)]
        if len(inside) <= 1 or any(token.kind == "," for token in outer):
            return True
        if name not in self.names.fields:
            outer = outer[:1]
        elif self.is_function(inside[0].text) and len(group_at(inside, 1)) == len(inside) - 1:
            outer = inside  # u(floor(t)) or u(max(t - 1, 0))
        return any(self.names.is_place(token.text) for token in outer)

    def is_product(self, place: int) -> bool:
        """Whether a factor starts at `place`, right after another."""
        before, token = self.tokens[place - 1 : place + 1]
        if not before.ends_operand or before.kind == "'":
            return False
        if before.kind == "raised" and self.tokens[place - 2].kind == "∇":
            return False
        if before.kind == "number" and [t.kind for t in self.tokens[place - 3 : place - 1]] == [
            "∇",
            "^",
        ]:
            return False
        if before.kind == "name" and (before.text not in self or self.is_function(before.text)):
            return False
        if token.kind in BRACKETS:
            group = group_at(self.tokens, place)
            if group[1:] and group[1].kind == "partial":
                return True
            if before.kind == "name":
                return not self.takes_arguments(before.text, group)
            return [each.kind for each in group[1:-1]] != ["number"]
        if _is_raised_or_lowered(token.typed[:1]):
            return False
        if token.kind == "name":
            return token.text in self or self.is_function(token.text)
        if token.kind == "number":  # or else a power that has lost its height
            return self.draft.is_mathematica
        return token.kind == "√"

    def grasps(self, place: int) -> bool:
        """Whether the operator at `place` might apply to a whole product after it."""
        token = self.tokens[place]
        if token.kind != "^" or not 0 < place < len(self.tokens) - 1:
            return token.kind in _GRASPING
        base, _, exponent = self.tokens[place - 1 : place + 2]
        if base.text == "10" or exponent.kind in BRACKETS:
            return False
        is_run_together = (exponent.row, exponent.end) in self.joined
        return is_run_together or exponent.kind in ("-", "+") or base.kind == "number"

    def mend_products(self) -> None:
        grasping = [False]  # in each open bracket
        for place, token in enumerate(self.tokens):
            before = self.tokens[place - 1]
            if place and self.is_product(place):
                self.insert_sign(place, grasping[-1] and not self.draft.is_mathematica)
            if token.kind in BRACKETS:
                grasping.append(False)
            elif token.kind in BRACKETS.values():
                grasping = grasping[:-1] or [False]
            elif self.grasps(place):
                grasping[-1] = True
            elif not token.ends_operand and token.kind != "^" and before.ends_operand:
                grasping[-1] = False

    def insert_sign(self, place: int, is_ambiguous: bool) -> None:
        token = self.tokens[place]
        self.insertions[token.row, token.start] = "*"
        if is_ambiguous:
            problem = "a product needs its '*', and here also brackets: a/(b*c) or (a/b)*c."
            self.draft.doubt(token.error(problem))
        elif self.products and self.products[-1][-1] == place - 1:
            self.products[-1].append(place)
        else:
            self.products.append([place - 1, place])

    def shown(self, place: int) -> str:
        """The factor that starts or ends at `place`, in short."""
        token = self.tokens[place]
        if token.typed in (*BRACKETS, *BRACKETS.values()):
            return "(...)"
        if token.kind == "raised":
            return self.shown(place - 1) + token.typed
        return token.typed + ("(...)" if self.is_function(token.text) else "")

    def mend_calls(self) -> None:
        """Give a bare f the arguments of its definition, unless it is passed to an operator."""
        kinds = ["", *(token.kind for token in self.tokens), ""]
        for before, token, after in zip(kinds, self.tokens, kinds[2:], strict=False):
            arguments = self.names.functions.get(token.text)
            is_bare = after != "(" and (before, after) != ("(", ",")
            if not arguments or not is_bare or token.text in self.draft.given:
                continue
            if all(name in self for name in arguments):
                self.insertions[token.row, token.end] = f"({', '.join(arguments)})"
                advice = "a function needs its arguments wherever it is used."
                self.draft.note(advice, token.row, token.typed, token.start)

    def doubt_functions(self) -> None:
        """In a text that leaves out the sign of a product, acos may be a*cos."""
        for token in self.tokens:
            first, rest = token.text[:1], token.text[1:]
            is_built_in = token.text in ARITY and token.text not in self.names
            if is_built_in and first in self.names and rest in ARITY:
                problem = f"this may be {first}*{rest}(...). Write every product with its '*'."
                self.draft.doubt(token.error(problem))

    def mend_comparisons(self) -> None:
        """Write a*(u > 1), in which a comparison is a number, as a*where(u > 1, 1, 0)."""
        for place, token in enumerate(self.tokens):
            group = group_at(self.tokens, place) if token.kind == "(" else []
            inside = group[1:-1]
            if not any(inside[at].kind in COMPARISONS for at in outside_brackets(inside)):
                continue
            around = self.tokens[max(place - 1, 0) : place] + self.tokens[place + len(group) :][:1]
            is_call = place and self.tokens[place - 1].kind == "name"
            if not is_call and any(each.kind in "+-*/" for each in around):
                self.insertions[token.row, token.start] = "where"
                self.insertions[group[-1].row, group[-1].start] = ", 1, 0"
                advice = "a comparison is not a number. Write where(a < b, 1, 0)."
                self.draft.note(advice, token.row, token.typed, token.start)


def _bodies(draft: Draft) -> list[_Body]:
    names = draft.names()
    if draft.location:
        found = lines.split(draft.code, draft.location)
        return [_Body(respelled(each, Names(names, names.fields)), names, draft) for each in found]
    statements = draft.outline().named.values()
    dummies = {name for each in statements for name in delays.dummy_names(each.body)} - {"t"}
    return [
        _Body(each.body, replace(names, params=names.params | dummies | {*each.arguments}), draft)
        for each in statements
    ]


def _note_products(draft: Draft, bodies: list[_Body]) -> None:
    """One note for all of a text's products, under the first."""
    if not bodies:
        return
    products = ("*".join(map(body.shown, each)) for body in bodies for each in body.products)
    written = list(dict.fromkeys(products))
    listed = ", ".join(written[:_MOST_SHOWN]) + (" and others" if written[_MOST_SHOWN:] else "")
    advice = f"a product needs its '*': {listed}."
    if any(body.joined for body in bodies):
        advice += " If a name that is split here is one parameter, give its value in params."
    body = bodies[0]
    before, first = (body.tokens[place] for place in body.products[0][:2])
    if before.kind == "name" and first.typed == "(":
        first = before
    first = body.joined.get((first.row, first.start), first)
    draft.note(advice, first.row, first.typed, first.start)


def mend(draft: Draft) -> None:
    bodies = _bodies(draft)
    for body in bodies:
        body.mend_calls()
        body.mend_comparisons()
        body.mend_products()
    if any(body.products for body in bodies):
        for body in bodies:
            body.doubt_functions()
    _note_products(draft, [body for body in bodies if body.products])
    rows = draft.code.split("\n")
    insertions = {place: text for body in bodies for place, text in body.insertions.items()}
    for (row, column), text in sorted(insertions.items(), reverse=True):
        before = rows[row][:column]
        rows[row] = (before.rstrip() if text == "*" else before) + text + rows[row][column:]
    draft.code = "\n".join(rows)
