"""Boundary conditions, and which of them holds for each variable on each side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from rdcore._base import checks
from rdcore._language.expr import AXES
from rdcore._language.tokens import plain_name
from rdcore.errors import ModelError

__all__ = ["Dirichlet", "Neumann", "Outflow", "Robin"]

EDGE = "mask"  # the key that names the edge of the mask, as "x-" names a side


@dataclass(frozen=True)
class _Condition:
    """The base of the boundary conditions. It checks that each field is text or a number."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, str):
                what = f"{field.name} of {type(self).__name__}, if it is not text in t, x, y, z,"
                object.__setattr__(self, field.name, checks.number(value, f"The {what}"))


@dataclass(frozen=True)
class Dirichlet(_Condition):
    """A boundary condition that fixes the value: ``u = value``.

    Parameters
    ----------
    value : float or str
        A number, or text in ``t``, the coordinates, the parameters, the variables' values on the
        boundary, and ``mean`` or ``total``.

    Examples
    --------
    >>> grid = rd.Grid(1, 10, boundary={"x-": rd.Dirichlet(0), "x+": rd.Dirichlet(1)})
    >>> sol = rd.solve(rd.Model("du/dt = laplace(u)"), {"u": 0}, 3, grid=grid)
    >>> print(f"{sol.final['u'][2]:.2f}")  # u tends to x, which is 0.25 in this cell
    0.25
    """

    value: float | str


@dataclass(frozen=True)
class Neumann(_Condition):
    """A boundary condition that fixes the derivative along the outward normal n.

    Parameters
    ----------
    outward_derivative : float or str
        du/dn: a number, or text as for `Dirichlet`. A positive value is an inflow, and zero is the
        zero-flux condition ``"neumann"``.

    Examples
    --------
    >>> grid = rd.Grid(1, 10, boundary={"x-": rd.Neumann(0.5)})
    >>> sol = rd.solve(rd.Model("du/dt = laplace(u)"), {"u": 0}, 3, grid=grid)
    >>> print(f"{sol.final['u'].sum() * grid.cell_volume:.2f}")  # the inflow times the time
    1.50
    """

    outward_derivative: float | str


@dataclass(frozen=True)
class Robin(_Condition):
    """The boundary condition ``a*u + b*du/dn = value``, where n is the outward normal.

    Parameters
    ----------
    a, b : float or str
        The coefficients, which must not both be zero. Each is a number, or text as for
        `Dirichlet`.
    value : float or str
        The right-hand side, likewise a number or text.

    Examples
    --------
    >>> grid = rd.Grid(1, 10, boundary={"x-": rd.Dirichlet(0), "x+": rd.Robin(1, 1, 4)})
    >>> sol = rd.solve(rd.Model("du/dt = laplace(u)"), {"u": 0}, 5, grid=grid)
    >>> print(f"{sol.final['u'][2]:.2f}")  # u tends to 2x, which is 0.5 in this cell
    0.50
    """

    a: float | str
    b: float | str
    value: float | str

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.a == 0 and self.b == 0:
            raise ModelError("Robin(0, 0, ...) says nothing about u. Make a or b non-zero.")


@dataclass(frozen=True)
class Outflow(_Condition):
    """A side through which ``drift`` leaves, and nothing diffuses, such as the mouth of a river.

    Where the velocity points inward, nothing comes in: use `Dirichlet` for an inflow. To every
    term but ``drift`` the side has zero flux.

    Examples
    --------
    >>> grid = rd.Grid(1, 50, boundary={"x-": rd.Dirichlet(1), "x+": rd.Outflow()})
    >>> sol = rd.solve(rd.Model("du/dt = drift(u, 2) - u"), {"u": 0}, 3, grid=grid)
    >>> print(f"{sol.final['u'][-1]:.2f}")  # u tends to exp(-x/2)
    0.61
    """


Condition = str | Dirichlet | Neumann | Outflow | Robin
Boundary = Condition | Mapping[str, Condition | Mapping[str, Condition]]
Sides = tuple[tuple[Condition, Condition], ...]  # for each axis, the low side and the high side


def _condition(given: Any) -> Condition:
    """One checked condition, in its standard spelling."""
    if isinstance(given, Dirichlet | Neumann | Outflow | Robin):
        return "neumann" if given == Neumann(0) else given
    if isinstance(given, str) and given.lower() in ("neumann", "periodic"):
        return given.lower()
    guess = checks.nearest(given, ("neumann", "periodic"))
    suggestion = f"Did you mean {guess!r}? " if guess else ""
    raise ModelError(
        f"{given!r:.60} is not a boundary condition. {suggestion}"
        'Use "neumann" (zero flux), "periodic", rd.Dirichlet(value), '
        "rd.Neumann(outward_derivative), rd.Robin(a, b, value) or rd.Outflow()."
    )


def side_names(ndim: int) -> list[str]:
    """The keys that name sides: "x" for both ends of that axis, "x-", "x+", and so on."""
    return [axis + end for axis in AXES[:ndim] for end in ("", "-", "+")]


def _edge_condition(given: Any) -> Condition:
    """The condition on the edge of the mask, in one variable's conditions."""
    condition = _condition(given.get(EDGE, "neumann")) if isinstance(given, Mapping) else "neumann"
    if condition == "periodic":
        raise ModelError(
            "The edge of a mask cannot be periodic, since it has no opposite side. Name an axis, "
            "as in {'x': 'periodic'}."
        )
    return condition


def _sides(given: Any, ndim: int) -> Sides:
    """A condition, or a mapping of them by side, as the condition on every side."""
    if not isinstance(given, Mapping):
        condition = _condition(given)
        return ((condition, condition),) * ndim
    names = [*side_names(ndim), EDGE]
    for side in given:
        if side not in names:
            raise ModelError(f"A {ndim}D grid has no side {side!r}. {checks.choices(side, names)}")
    _edge_condition(given)  # refuses a bad one
    result = []
    for axis in AXES[:ndim]:
        whole = _condition(given.get(axis, "neumann"))
        low = _condition(given.get(f"{axis}-", whole))
        high = _condition(given.get(f"{axis}+", whole))
        if axis in given and not low == whole == high:
            raise ModelError(
                f"The boundary conditions contradict each other: {axis!r} sets both sides to "
                f"{whole!r}, and one side is set again. Name '{axis}-' and '{axis}+' instead."
            )
        if (low == "periodic") != (high == "periodic"):
            raise ModelError(
                f"The boundary conditions contradict each other: only one side of {axis} is "
                f"periodic. Write {{{axis!r}: 'periodic'}} to join the two."
            )
        result.append((low, high))
    return tuple(result)


def checked_copy(boundary: Any, ndim: int) -> Boundary:
    """A private copy of `boundary`, checked as far as is possible without the model."""
    if not isinstance(boundary, Mapping):
        return _condition(boundary)
    copy: dict[str, Any] = {}
    for key, given in boundary.items():
        if not isinstance(key, str):
            raise ModelError(f"The keys of boundary are sides or variables, not {key!r:.60}.")
        _sides(given, ndim)  # refuses a bad condition
        copy[plain_name(key)] = dict(given) if isinstance(given, Mapping) else given
    if any(not key.isidentifier() for key in copy):  # no variable is called "x-"
        _sides(copy, ndim)
    return copy


def resolve(boundary: Boundary, ndim: int, variables: Sequence[str]) -> tuple[Sides, ...]:
    """For each variable, the condition on every side."""
    return tuple(_sides(each, ndim) for each in by_variable(boundary, ndim, variables))


def resolve_edge(boundary: Boundary, ndim: int, variables: Sequence[str]) -> list[Condition]:
    """For each variable, the condition on the edge of the mask."""
    return [_edge_condition(each) for each in by_variable(boundary, ndim, variables)]


def by_variable(boundary: Boundary, ndim: int, variables: Sequence[str]) -> list[Any]:
    """For each variable, one condition for all sides, or a mapping of them by side."""
    if not isinstance(boundary, Mapping):
        return [boundary] * len(variables)
    sides = side_names(ndim)
    if EDGE not in variables:  # a user's name hides it
        sides.append(EDGE)
    for key in boundary:
        if key not in sides and key not in variables:
            raise ModelError(
                f"The boundary names {key!r}, which is neither a side of the grid nor a variable. "
                + checks.choices(key, [*sides, *variables])
            )
    is_nested = any(isinstance(given, Mapping) for given in boundary.values())
    is_by_side = not is_nested and all(key in sides for key in boundary)
    is_by_variable = all(key in variables for key in boundary)
    if is_by_side and is_by_variable and boundary:
        key = next(iter(boundary))
        raise ModelError(
            f"In boundary, {key!r} could be the variable or the axis. For the axis name its sides, "
            f"'{key}-' and '{key}+'; for the variable nest a mapping by side: "
            f"{{{key!r}: {{'x': ...}}}}."
        )
    if is_by_side:
        return [boundary] * len(variables)
    if not is_by_variable:
        raise ModelError(
            "The boundary mixes sides and variables. Put the variables outside and the sides "
            f"inside, as in {{{variables[0]!r}: {{'x-': rd.Dirichlet(1)}}}}."
        )
    return [boundary.get(name, "neumann") for name in variables]
