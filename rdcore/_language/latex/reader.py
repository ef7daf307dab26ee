"""The grammar of a formula: sums, implicit products and powers.

The result is an `Expr` that is only ever written out as plain text. Its functions are "call" nodes,
and the value of a name at some time is a "past" node. Where two readings are usual, as for a/bc,
neither is taken.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from rdcore._language.expr import ONE, ZERO, Expr, const, leaf, node
from rdcore._language.latex import arguments, cases, integrals, operators
from rdcore._language.latex.forms import HABITAT, called, has_gradient, negated, times
from rdcore._language.latex.scope import Scope
from rdcore._language.latex.tree import (
    ENDS_OF_PRODUCT,
    MAX_NESTING,
    SIGNS,
    Node,
    kind_at,
    spelled,
)
from rdcore._language.latex.vocabulary import ADVICE
from rdcore.errors import ModelError

_TAG = re.compile(r"\(\([0-9.]+")


class Reader:
    """A position in the nodes of one level of a formula."""

    def __init__(self, nodes: list[Node], scope: Scope, anchor: Node, depth: int = 0) -> None:
        self.nodes = scope.resolved(nodes)
        self.scope = scope
        self.anchor = anchor  # where an error points if there are no nodes
        self.depth = depth
        self.index = 0

    @property
    def next(self) -> str:
        """The kind of the next node; empty at the end."""
        return kind_at(self.nodes, self.index)

    def take(self) -> Node:
        if not self.next:
            raise (self.nodes or [self.anchor])[-1].error("something is missing after this.")
        self.index += 1
        return self.nodes[self.index - 1]

    def read(self, nodes: list[Node], anchor: Node, scope: Scope | None = None) -> Expr:
        """The value of a formula within this one."""
        return Reader(nodes, scope or self.scope, anchor, self.depth).whole()

    def whole(self) -> Expr:
        value = self.term()
        is_sum = False
        while self.next in SIGNS:
            op = "add" if self.take().kind == "+" else "sub"
            value = node(op, value, self.term())
            is_sum = True
        if self.next == "mod":
            mod = self.take()
            value = called("mod", value, self.factor())
            if is_sum or self.next:
                raise mod.error("it is not clear how far this reaches. Put each side in brackets.")
        return value

    def sign(self) -> Callable[[Expr], Expr]:
        """Take any signs, and return what they do."""
        is_negative = False
        while self.next in SIGNS:
            is_negative ^= self.take().kind == "-"
        return negated if is_negative else lambda value: value

    def term(self) -> Expr:
        signed = self.sign()
        value = signed(self.factor())
        while self.next not in ENDS_OF_PRODUCT:
            self.check_numbers()
            operator = self.take() if self.next in ("*", "/") else None
            signed = self.sign()
            factor = signed(self.factor())
            if operator and operator.kind == "/":
                if self.next not in (*ENDS_OF_PRODUCT, "*", "/", "noise"):
                    raise operator.error(
                        r"a/bc may be a/(bc) or (a/b)c. Use \frac, or put the divisor in brackets "
                        r"with a \cdot after them."
                    )
                value = value / factor
            elif has_gradient(factor) and has_gradient(value):
                raise self.nodes[self.index - 1].error(
                    "a product of gradients cannot be read. Write out u_x v_x + u_y v_y."
                )
            else:
                value = times(value, factor)
        return value

    def check_numbers(self) -> None:
        """Refuse a number beside a number, which may be part of it."""
        before = self.nodes[self.index - 1]
        ahead = self.nodes[self.index : self.index + 3]
        kinds = [each.kind for each in ahead]
        if kinds[0] == "number" and before.kind in ("number", "^", "name", "indexed"):
            touches = before.token.location == ahead[0].token.location and (
                ahead[0].token.line[ahead[0].token.start - 1 :][:1].isalnum()
            )
            if before.kind == "number" or touches:
                raise ahead[0].error(
                    r"this number may belong to what is before it. Put a script in braces, write a "
                    r"number without spaces, or write \cdot for a product."
                )
        if kinds[0] == "bracket" and kinds[1:2] != ["^"] and _TAG.fullmatch(spelled(ahead[:1])):
            raise ahead[0].error(
                r"this may number the equation. Remove it, or write \cdot before it."
            )
        if before.kind != "number" or not before.text.isdigit():
            return
        if kinds[0] == "fraction" and all(spelled(each).isdigit() for each in ahead[0].parts):
            raise ahead[0].error(r"this may be a mixed number or a product. Write + or \cdot.")
        is_between_digits = kinds[:2] == ["*", "number"] and kinds[2:] != ["^"]
        dot = ahead[0].token
        if is_between_digits and dot.text in (r"\cdot", "·") and dot.start == before.token.end:
            raise dot.error(r"this may be a decimal point. Write a full stop, or \times.")

    def factor(self) -> Expr:
        first = self.take()
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise first.error(f"this is nested more than {MAX_NESTING} deep. Name its parts.")
        if first.kind in ("function", "nabla", "laplace", "derivative"):
            value = operators.operation(self, first)
        elif first.kind == "e":
            value = called("exp", self.exponent() or ONE)
        elif first.kind == "name":
            power = self.exponent()  # papers write u^2(t)
            value = arguments.with_arguments(self, first)
            value = value if power is None else value**power
        else:
            value = self.atom(first)
        self.depth -= 1
        value = self.with_scripts(value)
        arguments.skip_place(self, value)
        return self.with_scripts(value)

    def exponent(self) -> Expr | None:
        if self.next != "^":
            return None
        script = self.take()
        if self.next == "^":
            raise self.take().error("this is a second power. Put the first in brackets.")
        return self.read(script.parts[0], script)

    def with_scripts(self, value: Expr) -> Expr:
        """Read a power, a positive part (u)_+ or a derivative (u)_x."""
        while self.next in ("^", "_"):
            script = self.nodes[self.index]
            text = spelled(script.parts[0])
            if text == "+":
                value = called("max", value, ZERO)
            elif script.kind == "^":
                value = value ** (self.exponent() or ONE)
                continue
            else:
                value = operators.differentiated(self, value, list(text), script)
            self.take()
        return value

    def atom(self, first: Node) -> Expr:
        kind = first.kind
        if kind == "number":
            if math.isinf(float(first.text)):
                raise first.error("this number is too large; the largest is about 1.8e308.")
            return const(float(first.text))
        if kind == "time":
            return self.time()
        if kind in ("indexed", "noise", "rate"):
            return leaf("var" if kind == "indexed" else kind, first.text)
        if kind == "bracket":
            if first.text[0] != first.text[1]:
                raise first.error("this bracket is closed by one of another shape.")
            return self.read(first.parts[0], first)
        if kind == "call" and spelled([first]) == "absOmega" and "Omega" not in self.scope.kinds:
            return HABITAT
        if kind == "call":
            inside = self.read(first.parts[0], first)
            if has_gradient(inside):
                raise first.error(r"write out the length of a gradient: \sqrt{u_x^2 + u_y^2}.")
            return called(first.text, inside)
        if kind == "fraction":
            return self.read(first.parts[0], first) / self.read(first.parts[1], first)
        if kind == "root":
            radicand = self.read(first.parts[0], first)
            degree = self.read(first.parts[1], first) if first.parts[1] else const(2)
            return called("sqrt", radicand) if degree is const(2) else radicand ** (1 / degree)
        if kind == "integral":
            return integrals.integral(self, first)
        if kind == "environment" and first.text == "cases":
            return cases.piecewise(self, first)
        raise _misplaced(first)

    def time(self) -> Expr:
        """The time; in a map, the index, of which plain text always has n + 1 on the left."""
        if self.scope.step is None:
            return leaf("time")
        index = leaf("var", self.scope.time)
        shift = self.scope.step - 1
        return index - shift if shift >= 0 else index + -shift


def _misplaced(node: Node) -> ModelError:
    """The error for a node that cannot begin a factor."""
    typed = node.token.text
    if node.kind == "hidden":
        problem = "braces print nothing, so this sum is not grouped on the page. Use brackets."
    elif node.kind == "dots":
        problem = "dots cannot be read. Write out each term, and each equation."
    elif node.kind == "star":
        problem = r"a convolution needs a function on its left. For a product write \cdot."
    elif node.kind == "partial":
        problem = r"write a derivative as \partial_x u or \frac{\partial^2 u}{\partial x^2}."
    elif node.kind == "relation":
        problem = r"this cannot stand in a formula. Put a comma or \quad before a domain."
    elif node.kind == "unknown" and typed in ADVICE:
        problem = f"{typed} cannot be read. {ADVICE[typed]}"
    elif node.kind == "unknown" and typed[1:].isalpha():
        problem = rf"{typed} is not known. If it is a macro, put its \newcommand in the text."
    else:
        problem = f"{typed} cannot stand here. Remove it, or add what is missing before it."
    return node.error(problem)
