"""The indices of a map in discrete time: x[n+1] on the left, and x[n] or x[n-2] on the right."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from rdcore._language.expr import Expr, const, leaf, node
from rdcore._language.tokens import Token

MAX_LAG = 1000

_PLAIN_INDEX_TOKENS = 3  # [ n ]
_LAGGED_INDEX_TOKENS = 5  # [ n - 2 ]


def earlier(name: str, lag: int) -> str:
    """The name of the hidden variable that holds a value from `lag` steps ago."""
    return f"{name}[n-{lag}]" if lag else name


def as_delays(lags: Mapping[str, int]) -> dict[Expr, Expr]:
    """Each earlier value of a map's variables, as a delayed value."""
    return {
        leaf("var", earlier(name, lag)): node("delayed", const(lag), value=name)
        for name, longest in lags.items()
        for lag in range(1, longest + 1)
    }


def fold_indices(
    tokens: list[Token], variables: Collection[str], index: str, lags: dict[str, int]
) -> list[Token]:
    """Make each x[n-2] or x(n-2) one name, and note in `lags` how far back x is needed."""
    result = []
    position = 0
    while position < len(tokens):
        token = tokens[position]
        position += 1
        following = tokens[position : position + _LAGGED_INDEX_TOKENS]
        is_variable = token.kind == "name" and token.text in variables
        spelled = " ".join(each.text for each in following) if is_variable else ""
        if re.fullmatch(rf"\( {re.escape(index)} - [0-9]+ \)", spelled):
            spelled = f"[{spelled[1:-1]}]"
            token = replace(token, is_new=True)
        if spelled.startswith("["):
            match = re.match(rf"\[ {re.escape(index)} (?:- ([0-9]{{1,9}}) )?\]", spelled)
            if not match or int(match[1] or 0) > MAX_LAG:
                raise following[0].error(
                    f"an index on the right is {index}, or {index} minus a whole number up to "
                    f"{MAX_LAG}. To use a new value, name its formula in a definition."
                )
            lag = int(match[1] or 0)
            lags[token.text] = max(lags[token.text], lag)
            token = replace(token, text=earlier(token.text, lag))
            position += _LAGGED_INDEX_TOKENS if match[1] else _PLAIN_INDEX_TOKENS
        result.append(token)
    return result
