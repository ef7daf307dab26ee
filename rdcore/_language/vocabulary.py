"""The kinds of name that a text may use, which decide how it can be mended."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from rdcore._language.expr import Expr, leaf
from rdcore._language.operations import NamedFunction, Value
from rdcore._language.outline import Outline
from rdcore._language.parser import BUILT_IN


@dataclass(frozen=True)
class Vocabulary:
    params: frozenset[str]
    fields: frozenset[str]  # the variables and the definitions without arguments
    functions: Mapping[str, tuple[str, ...]]  # with the names of their arguments
    index: str | None = None  # of a map

    @classmethod
    def of(cls, scope: Mapping[str, Value]) -> Vocabulary:
        functions = {k: v.arguments for k, v in scope.items() if isinstance(v, NamedFunction)}
        leaves = {name: e for name, e in scope.items() if isinstance(e, Expr) and not e.args}
        params = frozenset(name for name, e in leaves.items() if e is leaf("param", name))
        return cls(params, frozenset(scope.keys() - params - functions.keys()), functions)

    def extended(self, outline: Outline) -> Vocabulary:
        """With the names that a text declares."""
        own = {name: each.arguments for name, each in outline.named.items() if each.arguments}
        index = next((each.index for each in outline.equations), None)
        return Vocabulary(
            self.params, self.fields | outline.fields, {**self.functions, **own}, index
        )

    def __contains__(self, name: object) -> bool:
        return name in self.params or name in self.fields or name in self.functions

    def is_place(self, name: str) -> bool:
        """Whether this is the time, a coordinate or a map's index."""
        is_built_in = name in BUILT_IN and name not in self and BUILT_IN[name].op != "const"
        return is_built_in or name == self.index
