"""What the symbols of a formula mean, given the names that are declared.

`Scope.resolved` turns letters, digits and their scripts into these kinds of node:

    number   its digits
    name     a declared name, or x, y, z or pi. One with an index, x[n-2], is an "indexed"
    time     the independent variable
    e        the base of the exponential
    noise    dt or dW in a stochastic equation
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from rdcore._base.checks import nearest
from rdcore._language.expr import AXES
from rdcore._language.latex.derivatives import with_derivatives
from rdcore._language.latex.differentials import with_differentials, with_integrals
from rdcore._language.latex.symbols import STARTS, Names, Symbol, label, read_symbol, whole_symbol
from rdcore._language.latex.tree import Node, kind_at, spanning, spelled, split
from rdcore._language.latex.vocabulary import GREEK, SPELLED_OUT, WORD_FONTS
from rdcore._language.operations import ARITY
from rdcore._language.products import LONGEST_PRODUCT, readings
from rdcore.errors import ModelError

_LAST = "$"  # marks the last factor of a run, to which the scripts belong
_NUMBER = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_POWER_OF_TEN = re.compile(r"\*10\^([-+]?[0-9]{1,3})")
_EXPONENT = re.compile(r"[eE][-+]?[0-9]+")


def _is_function(symbol: Symbol) -> bool:
    """Whether these letters may be a built-in function. In italics, dx is d times x."""
    is_product = symbol.base in ("dx", "dy", "dz") and symbol.font != "upright"
    return (symbol.base in ARITY or symbol.base in SPELLED_OUT) and not (is_product or symbol.marks)


@dataclass
class Scope:
    """The names that a formula may use, and how its system counts time."""

    # Each name is a "number", an "array", a "variable", a "definition", a "function", or within a
    # function or an integral an "argument" or a "dummy".
    kinds: dict[str, str]
    signatures: dict[str, list[str]]  # the arguments of each function that the text defines
    time: str = "t"  # the independent variable, or the index of a map
    step: int | None = None  # of a map: the k of x_{n+k} on the left
    is_stochastic: bool = False  # the equations are in differentials, dX = f dt + g dW
    doubts: list[str] = field(default_factory=list)  # to warn of
    kernels: dict[str, bool] = field(default_factory=dict)  # whether each is of a signed offset
    names: Names = field(init=False)

    def __post_init__(self) -> None:
        self.names = Names(self.kinds)

    def within(self, local: dict[str, str]) -> Scope:
        """The scope inside a function or an integral."""
        hidden = {name for each in local for name in self.names.whole.get(each, [])}
        kinds = {name: kind for name, kind in self.kinds.items() if name not in hidden}
        return replace(self, kinds=kinds | local)

    def resolved(self, nodes: list[Node]) -> list[Node]:
        """The nodes of one level, with each symbol and each number made one node."""
        nodes = with_integrals(with_derivatives(nodes), self.names)
        nodes = with_differentials(nodes, self.names, self.time if self.is_stochastic else "")
        result: list[Node] = []
        index = 0
        while index < len(nodes):
            each = nodes[index]
            if each.kind in ("digit", "."):
                number, index = self._number(nodes, index)
                result.append(number)
            elif each.kind in STARTS:
                symbols, index = self._symbols(nodes, index)
                result += symbols
            else:
                result.append(self._concentration(each) or each)
                index += 1
        return result

    def _number(self, nodes: list[Node], start: int) -> tuple[Node, int]:
        end = start + 1
        while kind_at(nodes, end) in ("digit", "."):
            if nodes[end].kind == nodes[end - 1].kind == "digit" and not nodes[end].is_joined:
                break
            end += 1
        text = spelled(nodes[start:end])
        if not _NUMBER.fullmatch(text):
            raise spanning(nodes[start:end]).error("a point cannot stand here. Remove it.")
        last = nodes[end - 1].token
        exponent = _EXPONENT.match(last.line[last.end : last.end + 6])
        if exponent and kind_at(nodes, end) == "letter":
            if nodes[end].text in self.kinds:
                raise nodes[end].error(r"this may be a name or an exponent. Write \cdot or 10^{…}.")
            text += exponent.group()
            end += exponent.end()
        elif power := _POWER_OF_TEN.fullmatch(spelled(nodes[end : end + 4])):
            if kind_at(nodes, start - 1) == "/":
                raise nodes[end].error("the divisor may end here, or go on. Put it in brackets.")
            text += "e" + power[1]
            end += 4
        return Node("number", text, spanning(nodes[start:end])), end

    def _concentration(self, bracket: Node) -> Node | None:
        """The variable that [ES] is, which is never E times S."""
        symbol = whole_symbol(bracket.parts[0]) if bracket.text == "[[" else None
        if symbol and not symbol.power and self.kinds.get(symbol.name) == "variable":
            return Node("name", symbol.name, bracket.token)
        return None

    def _symbols(self, nodes: list[Node], start: int) -> tuple[list[Node], int]:
        """The factors of the run of letters that begins at `start`, and the index after it."""
        if nodes[start].text == "Delta" and kind_at(nodes, start + 1) in STARTS:
            after, end = read_symbol(nodes, start + 1)
            difference = replace(after, base="Delta" + after.base, is_run=False)
            for each in (difference, replace(difference, base="Delta_" + after.base)):
                if found := self._meaning(each):  # a name such as ΔT
                    return found, end
        symbol, end = read_symbol(nodes, start)
        result = []
        for factor in self._factors(symbol):
            found = self._meaning(factor) or self._built_in(factor)
            if not found:
                raise self._unknown(factor)
            result += found
        return result, end

    def _factors(self, symbol: Symbol) -> list[Symbol]:
        """A run of letters, split into the symbols that it is a product of."""
        text = symbol.base
        is_function = _is_function(symbol)
        if not symbol.is_run or len(text) == 1:
            return [symbol]
        if symbol.font in WORD_FONTS and (is_function or self._is_declared(symbol)):
            return [symbol]

        def factor(piece: str) -> Symbol:
            if piece.endswith(_LAST):
                return replace(symbol, base=piece.removesuffix(_LAST))
            return Symbol(piece, symbol.token, symbol.font, is_run=True)

        short = text[:LONGEST_PRODUCT] + _LAST
        pieces = {short[i:j] for j in range(len(short) + 1) for i in range(j)} - {_LAST}
        declared = {each for each in pieces if self._is_declared(factor(each))}
        built_in = {each for each in pieces if self._built_in(factor(each), functions=False)}
        greek = {each for each in pieces if each.removesuffix(_LAST) in GREEK.values()}
        # Declared names come before x, y, z and t, and mu is m times u before it is a Greek letter.
        for known in (declared - greek, (declared | built_in) - greek, declared | built_in):
            found = [list(map(factor, each)) for each in readings(text + _LAST, known)]
            if found and is_function and len(found[0]) > 1:
                found.append([symbol])
            if len(found) > 1:
                first, second = ("*".join(each.name for each in one) for one in found[:2])
                raise symbol.token.error(
                    f"this may be {first} or {second}. Put spaces between factors, and write a "
                    r"name of several letters as \mathit{name}."
                )
            if found:
                return found[0]
        return [symbol]

    def _is_declared(self, symbol: Symbol) -> bool:
        return any(self.names.matches(each) for each, _ in self._forms(symbol))

    def _forms(self, symbol: Symbol) -> list[tuple[Symbol, str]]:
        """What a symbol may be: a name, or one with an index, a derivative or a label on it."""
        forms = [(symbol, "name")]
        *rest, last = split(symbol.subscript, ",")
        shorter = replace(symbol, subscript=symbol.subscript[: -len(last) - 1] if rest else [])
        if (self.step is not None or self.is_stochastic) and spelled(last[:1]) == self.time:
            forms.append((shorter, "index"))
        elif axes := re.search(r"(?<![a-z])[xyzt]+$", label(last)):
            if len(last) > len(axes[0]):
                shorter = replace(symbol, subscript=symbol.subscript[: -len(axes[0])])
            kinds = [self.kinds[name] for name in self.names.matches(shorter)]
            if "variable" in kinds or "definition" in kinds:
                forms.append((shorter, " ".join(axes[0])))
        if symbol.power and all(each.kind == "letter" for each in symbol.power.parts[0]):
            marks = (*symbol.marks, label(symbol.power.parts[0]))
            forms.append((replace(symbol, marks=marks, power=None), "name"))
        return forms

    def _meaning(self, symbol: Symbol) -> list[Node]:
        """The nodes of a declared symbol; none if it is not declared."""
        for each, form in self._forms(symbol):
            if not self.names.matches(each):
                continue
            found = Node("name", self.names.name_of(each), symbol.token, font=symbol.font)
            if form == "index":
                found = self.indexed(found, split(symbol.subscript, ",")[-1])
            elif form != "name":
                found = Node("derivative", form, symbol.token, ([found],))
            if found.text == "e" and each.power:
                return self._power_of_e(found, each.power)
            return [found, each.power] if each.power else [found]
        return []

    def _power_of_e(self, e: Node, power: Node) -> list[Node]:
        """A power of e, where e is also a declared name."""
        if e.font == "upright":
            return [replace(e, kind="e"), power]
        if not spelled(power.parts[0]).isdigit():
            raise e.error(
                r"this may be the exponential or a power of your own e. Write \exp(…) or "
                r"\mathrm{e}^{…} for the one, and (e)^{…} for the other."
            )
        return [e, power]

    def _built_in(self, symbol: Symbol, functions: bool = True) -> list[Node]:
        base = symbol.base
        kinds = {"pi": "name", "Delta": "laplace", **dict.fromkeys(AXES, "name"), self.time: "time"}
        if base == "e" and (symbol.power or symbol.font == "upright"):
            kinds[base] = "e"
        scripts = [symbol.power] if symbol.power else []
        if functions and _is_function(symbol):
            if symbol.subscript:
                scripts.append(Node("_", "_", symbol.token, (symbol.subscript,)))
            return [Node("function", SPELLED_OUT.get(base, base), symbol.token), *scripts]
        if base not in kinds or symbol.suffixes:
            return []
        return [Node(kinds[base], base, symbol.token), *scripts]

    def indexed(self, name: Node, index: list[Node]) -> Node:
        """The value of a map's variable at an index such as n - 2."""
        match = re.fullmatch(rf"{self.time}([-+][0-9]{{1,9}})?", spelled(index))
        kind = self.kinds[name.text]
        lag = (self.step or 0) - 1 - int(match[1] or 0) if match else -1
        if self.step is None and match and not match[1]:  # the X_t of a stochastic equation
            return name
        if kind == "variable" and lag >= 0:
            text = f"{name.text}[{self.time}{f'-{lag}' if lag else ''}]"
            return Node("indexed", text, name.token)
        if kind == "definition" and lag == 0 and self.step == 1:
            return replace(name, kind="indexed")
        raise name.error(
            "an index on the right belongs to a variable, and is earlier than that on the left. "
            "To use a new value, name its formula in a definition."
        )

    def _unknown(self, symbol: Symbol) -> ModelError:
        name = symbol.name[:LONGEST_PRODUCT]
        fix = f"If it is a parameter, give its value in params, as in {{{name!r}: 1.0}}."
        if symbol.is_run and len(symbol.base) > 1 and symbol.font not in WORD_FONTS:
            letters = [Symbol(each, symbol.token) for each in symbol.base[:-1]]
            letters.append(replace(symbol, base=symbol.base[-1]))
            known = (self._is_declared, self._built_in)
            missing = [each.name for each in letters if not any(test(each) for test in known)]
            fix = f"As a product of letters it lacks {', '.join(missing[:8])}. {fix}"
        elif guess := nearest(name, self.kinds):
            fix = f"Did you mean {guess!r}? {fix}"
        if "prime" in symbol.marks and self.names.matches(replace(symbol, marks=())):
            fix = f"For a derivative, write its formula in its place. {fix}"
        if name in ("H", "Theta", "theta"):
            fix += r" For the step function write \operatorname{heaviside}(…)."
        return symbol.token.error(f"{name!r} is not a variable, a parameter or a definition. {fix}")
