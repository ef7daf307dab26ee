"""The grammar of a formula: sums, implicit products, and how far an operator reaches.

The result is an `Expr` that is only ever written out as plain text. Its functions are "call" nodes,
and the value of a name at some time is a "past" node. Where two readings are usual, as for a/bc,
neither is taken.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from rdcore._language.expr import AXES, ONE, ZERO, Expr, const, leaf, node
from rdcore._language.latex import arguments, cases, integrals
from rdcore._language.latex.forms import HABITAT, called, has_gradient, negated, times
from rdcore._language.latex.scope import Scope
from rdcore._language.latex.tree import MAX_NESTING, SIGNS, Node, kind_at, spelled, split
from rdcore._language.latex.vocabulary import ADVICE, RECIPROCALS
from rdcore.errors import ModelError

_ENDS_OF_PRODUCT = ("", *SIGNS, "mod")
_LOGARITHMS = {"10": "log10", "e": "log"}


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
        while self.next not in _ENDS_OF_PRODUCT:
            self.check_numbers()
            operator = self.take() if self.next in ("*", "/") else None
            signed = self.sign()
            factor = signed(self.factor())
            if operator and operator.kind == "/":
                if self.next not in (*_ENDS_OF_PRODUCT, "*", "/", "noise"):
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
        if before.kind != "number" or not before.text.isdigit():
            return
        if kinds[0] == "fraction" and all(spelled(each).isdigit() for each in ahead[0].parts):
            raise ahead[0].error(r"this may be a mixed number or a product. Write + or \cdot.")
        if before.text == "0" and kinds[:2] == ["*", "number"]:
            raise ahead[0].error("write a decimal point as a full stop.")

    def factor(self) -> Expr:
        first = self.take()
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise first.error(f"this is nested more than {MAX_NESTING} deep. Name its parts.")
        if first.kind in ("function", "nabla", "laplace", "derivative"):
            value = self.operation(first)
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
                value = self.differentiated(value, list(text), script)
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

    def operation(self, first: Node) -> Expr:
        if first.kind == "function":
            return self.function(first)
        if first.kind == "derivative":
            if first.parts[0]:
                operand = self.read(first.parts[0], first)
            else:
                operand = self.operand(first)
            return self.differentiated(operand, first.text.split(), first)
        power = self.exponent()
        if first.kind == "nabla" and power is None:
            return self.nabla(first)
        order = (power or ONE).value if (power or ONE).op == "const" else 0
        count = order / 2 if first.kind == "nabla" else order
        if count not in (1, 2):
            raise first.error(r"the powers that can be read are \nabla^2, \nabla^4 and \Delta^2.")
        value = self.operand(first)
        is_constant = value.op == "param" and self.scope.kinds.get(value.value) == "number"
        if is_constant or value.op == "time":
            raise first.error(
                f"this would be the Laplacian of a constant. If it is one name, give "
                f"Delta_{value.value or 't'} in params."
            )
        return called("laplace", called("laplace", value) if count == 2 else value)

    def nabla(self, first: Node) -> Expr:
        """A gradient or a divergence. Papers often leave out the dot of ∇·(D∇u)."""
        if self.next != "*":
            value = self.operand(first)
            return called("div" if has_gradient(value) else "grad", value)
        if self.take().token.text in (r"\times", "×"):
            raise first.error("a curl cannot be read. Write out its components.")
        value = factor = self.factor()
        while not has_gradient(factor) and self.next not in (*_ENDS_OF_PRODUCT, "*", "/"):
            factor = self.factor()
            value = times(value, factor)
        if not has_gradient(value):
            raise first.error(
                r"a divergence needs a gradient, as in \nabla\cdot(D\nabla u). For -\nabla\cdot(v "
                r"u) with a given velocity write \operatorname{drift}(u, v_1, v_2)."
            )
        return called("div", value)

    def differentiated(self, value: Expr, axes: list[str], at: Node) -> Expr:
        for axis in axes or [""]:
            if axis in ("t", self.scope.time):
                raise at.error(
                    "a time derivative can only stand on the left of '=', once. Write the right "
                    "side of its equation in its place."
                )
            if axis not in list(AXES) or axis in self.scope.kinds:
                raise at.error("a derivative in space is along x, y or z, which name nothing else.")
            value = called("d" + axis, value)
        return value

    def operand(self, operator: Node) -> Expr:
        """The one factor on which an operator acts."""
        if self.next in ("", *SIGNS):
            raise operator.error(
                r"this needs an operand after it. Multiply out a form such as (1 + \nabla^2)u."
            )
        is_enclosed = self.next == "bracket" and self.nodes[self.index].is_braced
        value = self.factor()
        if not is_enclosed:
            self.require_end(operator)
        return value

    def require_end(self, operator: Node) -> None:
        """Refuse a factor that may or may not be part of the operand before it."""
        is_function = operator.kind == "function"
        if self.next == "/" and not is_function and self.index + 1 < len(self.nodes):
            divisor = self.nodes[self.index + 1]
            if "number" in (divisor.kind, self.scope.kinds.get(divisor.text)):
                return  # the operator is linear, so both readings agree
        if self.next not in (*_ENDS_OF_PRODUCT, "*", "noise", "function" * is_function):
            raise self.nodes[self.index].error(
                f"it is not clear whether {operator.token.text} acts on this too. If it does, put "
                r"all that it acts on in brackets; if not, write \cdot before this, or move it to "
                "the front."
            )

    def function(self, first: Node) -> Expr:
        scripts = {}
        while self.next in ("^", "_") and not first.parts:
            script = self.take()
            scripts[script.kind] = script.parts[0]
        power = self.read(scripts["^"], first) if "^" in scripts else ONE
        if power is const(-1):
            raise first.error(r"this may be the inverse or the reciprocal. Write \arcsin or \frac.")
        args = self.function_arguments(first)
        name = first.text
        if "_" in scripts and name != "log":
            raise first.error(f"{name} takes no subscript.")
        base = spelled(scripts.get("_", [])) or "e"
        if name == "log" and base not in _LOGARITHMS:
            return (called(name, *args) / called(name, self.read(scripts["_"], first))) ** power
        if name in RECIPROCALS:
            return 1 / called(RECIPROCALS[name], *args) ** power
        return called(_LOGARITHMS[base] if name == "log" else name, *args) ** power

    def function_arguments(self, first: Node) -> list[Expr]:
        """What is in brackets or braces after a function, or else the next factor."""
        given = first.parts[0] if first.parts else []
        if not first.parts and self.next == "bracket":
            given = [self.take()]
        if [each.kind for each in given] == ["bracket"]:
            return [self.read(each, first) for each in split(given[0].parts[0], ",")]
        if first.parts:
            args = [self.read(each, first) for each in split(given, ",")]
            if self.next == "^":
                raise self.take().error("put the argument in brackets, to show what this raises.")
        else:
            args = [self.sign()(self.factor())]
        self.require_end(first)
        return args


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
