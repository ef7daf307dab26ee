"""The faces of the state space: each gives every variable a sign, or holds it at zero.

On most faces some rate cannot vanish, as when a predator has no prey. The rule of signs shows that
without a search: a sum of terms that all have one sign is not zero.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from rdcore._base.checks import Array
from rdcore._language.expr import Expr, fold
from rdcore._language.functions import power_of
from rdcore.analysis._typical import constant_parts, is_constant
from rdcore.analysis._uniform.kinetics import Kinetics
from rdcore.errors import ModelError

_MOST_FACES = 2**12


def faces_in(box: Array) -> Array:
    """Every combination of signs that a state can have in a box of shape (variables, 2)."""
    signs = [
        list(itertools.compress((-1, 0, 1), (low < 0, low <= 0 <= high, high > 0)))
        for low, high in box
    ]
    count = math.prod(map(len, signs))
    if count > _MOST_FACES:
        raise ModelError(
            f"There are {count:,} ways for these species to be present or absent, and the limit is "
            f"{_MOST_FACES:,}. Give some a positive lower bound in bounds=, or use coexistence()."
        )
    return np.array(list(itertools.product(*signs)), dtype=float)


def _sign(each: Expr, signs: list[Any], power: float | None) -> Any:
    """The sign of an operation's result, given those of its arguments. NaN is any sign."""
    a = signs[0]
    b = signs[-1]
    if each.op in ("add", "sub"):
        b = b if each.op == "add" else -b
        return np.where(a * b >= 0, np.sign(a + b), np.nan)
    if each.op == "mul":
        is_zero = ((a == 0) | (b == 0)) & ~np.isinf(a + b)
        return np.where(is_zero, 0, a * b)
    if each.op == "div":
        return a / b
    if each.op == "neg":
        return -a
    if each.op == "exp":
        return np.where(np.isinf(a), np.nan, 1)
    if each.op == "where":
        return np.where(signs[1] == b, b, np.nan)
    if power is not None:
        return np.where(a >= 0, a**power, np.nan)
    return np.nan


def signs_of_rates(kinetics: Kinetics, faces: Array) -> Array:
    """For each face and each rate, the sign that it has all over that face, or else NaN."""
    constants = constant_parts(kinetics.reactions, kinetics.values)

    def visit(each: Expr, signs: list[Any]) -> Any:
        if each in constants:
            return np.sign(constants[each])
        if each.op == "var":
            return faces[:, kinetics.variables.index(each.value)]
        if each.op == "param":  # a table
            return np.nan
        power = constants.get(each.args[1]) if each.op == "pow" else power_of(each)
        return _sign(each, signs, power)

    with np.errstate(all="ignore"):
        signs = np.broadcast_arrays(*fold(kinetics.reactions, visit, is_constant), faces[:, 0])
    return np.where(np.isfinite(signs[:-1]), signs[:-1], np.nan).T


def by_face(states: Array) -> list[Array]:
    """The states, grouped by their signs."""
    codes = np.sign(states).astype(np.int8, order="C").view(f"V{states.shape[1]}").ravel()
    _, faces, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return np.split(states[np.argsort(faces, kind="stable")], np.cumsum(counts))[:-1]


def on_faces(
    kinetics: Kinetics, states: Array, rhs: Array, jacobians: Array, per_capita: Any = False
) -> tuple[Array, Array]:
    """f and J with any held totals, and with xᵢ = 0 in place of each absent variable's equation.

    `per_capita` says, for all states or for each, whether J is for the per-capita rates. The given
    arrays are written over.
    """
    if kinetics.held is not None:
        rhs, jacobians = kinetics.constrain(states, rhs, jacobians, np.abs(states))
    for i, density in enumerate(states.T):  # the derivative of fᵢ/xᵢ, times xᵢ
        jacobians[:, i, i] -= np.where(per_capita, rhs[:, i] / density, 0)
    if not states.all():
        is_absent = states == 0
        np.copyto(rhs, 0, where=is_absent)
        is_outside = is_absent[:, :, None] | is_absent[:, None]
        np.copyto(jacobians, np.eye(states.shape[1]), where=is_outside)
    return rhs, jacobians
