"""Checks of what a user passes to `Model`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from typing import Any

from numpy.typing import ArrayLike

from rdcore._base import checks, data_arrays, matrices
from rdcore._language.tokens import plain_name
from rdcore.errors import ModelError
from rdcore.impulse import Impulse
from rdcore.table import Table


def checked_equations(equations: Any) -> str:
    is_list = isinstance(equations, Iterable) and not isinstance(equations, str | Mapping | Set)
    lines = []
    for line in equations if is_list else [equations]:
        if hasattr(line, "free_symbols"):
            from rdcore._language.from_sympy import line_of  # SymPy is slow to import

            line = line_of(line)
        if not isinstance(line, str):
            raise ModelError(
                "The equations must be a string with an equation on each line, or a list of lines "
                f"or of SymPy equations, not {type(line).__name__}."
            )
        lines.append(line)
    return "\n".join(lines)


def checked_impulses(impulses: Iterable[Impulse] | Impulse) -> tuple[Impulse, ...]:
    listed = tuple(impulses) if isinstance(impulses, Iterable) else (impulses,)
    if not all(isinstance(each, Impulse) for each in listed):
        raise ModelError(f"impulses must be a list of rd.Impulse, not {impulses!r:.60}.")
    return listed


def checked_params(params: Mapping[str, ArrayLike | Table]) -> dict[str, Any]:
    """Private copies of the values, under the names' plain spellings."""
    if not isinstance(params, Mapping):
        raise ModelError(f"params must be a mapping such as dict(r=1.0), not {params!r:.60}.")
    result: dict[str, Any] = {}
    for typed, value in params.items():
        name = plain_name(typed) if isinstance(typed, str) else ""
        if not name.isidentifier():
            raise ModelError(f"{typed!r} cannot name a parameter; use letters, digits and '_'.")
        if name in result:
            raise ModelError(f"The parameter {name!r} is given twice, in two spellings. Keep one.")
        if isinstance(value, str):
            raise ModelError(
                f"The parameter {name} is the text {value!r:.60}. Give a number or an array, or "
                f"add the line '{name} = ...' to the equations."
            )
        if isinstance(value, Table):
            result[name] = value
            continue
        if isinstance(value, float):
            result[name] = checks.number(value, f"The parameter {name}")
            continue
        if matrices.is_sparse(matrix := matrices.from_arrays(value)):
            result[name] = matrices.frozen_sparse(matrix, f"The parameter {name}")
            continue
        array = checks.real_array(data_arrays.in_order(value)[0], f"The parameter {name}")
        if array.ndim == 0:
            result[name] = checks.number(array, f"The parameter {name}")
        else:  # checked against the grid, since NaN is allowed outside a mask
            array = array.copy()
            array.flags.writeable = False
            result[name] = array
    return result


def wrong_kind(name: str, value: object) -> str:
    """The message for a table in place of a number, or a number in place of the table `value`."""
    if isinstance(value, Table):
        return (
            f"{name} is a table, so only another rd.Table can take its place. To vary it by a "
            f"number, multiply {name}(...) by a new parameter."
        )
    return f"The text does not call {name}, so it cannot be a table. Write {name}(t) there."
