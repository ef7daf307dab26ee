"""Whether release 0.1.0 can read a text, which decides the format of a store.

The vocabulary here is that release's, and never grows. So any new word counts as new by itself.
A new notation marks one of its tokens with `is_new`.
"""

from __future__ import annotations

from collections.abc import Iterable

from rdcore._language.operations import NamedFunction
from rdcore._language.system import System
from rdcore._language.tokens import Token

_FIRST_WORDS = {
    *("exp", "log", "ln", "sqrt", "sin", "cos", "tan", "tanh", "abs", "min", "max", "where"),
    *("laplace", "div", "grad", "dx", "dy", "dz", "mean", "screened", "integral"),
    *("t", "x", "y", "z", "pi", "π", "and", "or"),
}


def is_in_first_release(system: System, other_texts: Iterable[str]) -> bool:
    """Whether 0.1.0 can read the equations, and these texts that use their names.

    The text counts, since a release must parse a term even if it is zero or is never used.
    """

    def is_known(token: Token) -> bool:
        word = token.text
        is_built_in = word in _FIRST_WORDS or word.startswith("dW")
        if token.is_new:
            return False
        return token.kind != "name" or word in system.scope or is_built_in

    if any(isinstance(value, NamedFunction) for value in system.scope.values()):
        return False
    others = [token for text in other_texts for token in system.tokens_of(text, "A text")]
    return all(map(is_known, [*system.tokens, *others]))
