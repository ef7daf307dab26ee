"""Dynamics extended by what analyses need: maxima as events, and the growth of perturbations.

A perturbation δ follows the variational equation δ' = J δ. At an impulse it is multiplied by the
saltation matrix (di Bernardo, Budd, Champneys and Kowalczyk 2008, Piecewise-smooth Dynamical
Systems, Springer).
"""

from __future__ import annotations

import functools
from dataclasses import replace

from rdcore._language.calculus import gradients
from rdcore._language.expr import ONE, ZERO, Expr, dot, leaf, node, substitute
from rdcore._language.impulses import ParsedImpulse
from rdcore._ode.dynamics import Dynamics

Matrix = list[list[Expr]]  # by columns

QR_PERIOD = "qr period"  # a parameter of `with_growth`: how often Q is made orthonormal again
COLLAPSED = -690.0  # the logarithm that stands for a column that an impulse maps to zero


def _times(rows: list[list[Expr]], column: list[Expr]) -> list[Expr]:
    return [dot(row, column) for row in rows]


def _columns(dynamics: Dynamics) -> Matrix:
    """New variables for n perturbations."""
    n = len(dynamics.variables)
    return [[leaf("var", f"column {j} {i}") for i in range(n)] for j in range(n)]


def _extended(
    dynamics: Dynamics, extra: list[Expr], rhs: list[Expr], impulses: list[ParsedImpulse]
) -> Dynamics:
    """With the `extra` variables and their right-hand sides, and with other impulses."""
    return replace(
        dynamics,
        variables=(*dynamics.variables, *(e.value for e in extra)),
        rhs=(*dynamics.rhs, *rhs),
        impulses=tuple(impulses),
        keeps_sign=(*dynamics.keeps_sign, *[False] * len(extra)),
    )


def _flat(matrix: Matrix) -> list[Expr]:
    return [entry for column in matrix for entry in column]


@functools.lru_cache(maxsize=64)
def with_maxima(dynamics: Dynamics, index: int) -> Dynamics:
    """With a last impulse that changes nothing, and fires at each maximum of one variable."""
    same = tuple(leaf("var", name) for name in dynamics.variables)
    at_maximum = ParsedImpulse("when", same, event_function=-dynamics.rhs[index])
    return replace(dynamics, impulses=(*dynamics.impulses, at_maximum))


def _through_impulse(
    dynamics: Dynamics, impulse: ParsedImpulse, columns: Matrix
) -> tuple[Matrix, list[Expr]]:
    """Perturbations just after an impulse, and the shift in its time that each one causes.

    With an event function g, a perturbation δ shifts the event by τ = -∇g·δ/ġ. Seen at a fixed time
    afterwards it is then DE (δ + f τ) + E_t τ - f⁺ τ, where E is the effect, and f and f⁺ are the
    right-hand sides before and after. That is the saltation matrix times δ.
    """
    jacobian = gradients(impulse.effect, dynamics.variables)
    if impulse.kind != "when":
        return [_times(jacobian, column) for column in columns], [ZERO] * len(columns)
    flow = [*dynamics.rhs, ONE]  # a gradient's last entry is the derivative in time
    (normal,) = gradients([impulse.event_function], dynamics.variables)
    shifts = [-dot(normal, column) / dot(normal, flow) for column in columns]
    new_state = {leaf("var", v): e for v, e in zip(dynamics.variables, impulse.effect, strict=True)}
    after = substitute(dynamics.rhs, new_state)
    per_shift = [dot(row, flow) - e for row, e in zip(jacobian, after, strict=True)]
    moved = []
    for column, shift in zip(columns, shifts, strict=True):
        rows = zip(jacobian, per_shift, strict=True)
        moved.append([dot(row, column) + change * shift for row, change in rows])
    return moved, shifts


@functools.lru_cache(maxsize=64)
def with_monodromy(dynamics: Dynamics) -> Dynamics:
    """Adds n columns of n perturbations, then how much each shifted the first impulse's time."""
    columns = _columns(dynamics)
    jacobian = gradients(dynamics.rhs, dynamics.variables)
    shifts = [leaf("var", f"shift {j}") for j in range(len(columns))]
    impulses = []
    for k, impulse in enumerate(dynamics.impulses):
        moved, own_shifts = _through_impulse(dynamics, impulse, columns)
        effect = (*impulse.effect, *_flat(moved), *(own_shifts if k == 0 else shifts))
        impulses.append(replace(impulse, effect=effect))
    rhs = _flat([_times(jacobian, column) for column in columns])
    return _extended(dynamics, [*_flat(columns), *shifts], [*rhs, *[ZERO] * len(shifts)], impulses)


def _orthonormalised(columns: Matrix, logs: list[Expr]) -> list[Expr]:
    """Gram-Schmidt: the new columns, then the logarithms of growth with the lengths added."""
    done: Matrix = []
    grown = []
    for column, log in zip(columns, logs, strict=True):
        for unit in done * 2:  # twice, since a strong contraction cancels most digits
            projection = dot(unit, column)
            column = [c - projection * u for c, u in zip(column, unit, strict=True)]
        length = node("sqrt", dot(column, column))
        is_alive = node("lt", ZERO, length)
        done.append([node("where", is_alive, c / length, ZERO) for c in column])
        grown.append(log + node("where", is_alive, node("log", length), ZERO + COLLAPSED))
    return [*_flat(done), *grown]


@functools.lru_cache(maxsize=64)
def with_growth(dynamics: Dynamics) -> Dynamics:
    """Adds an orthonormal frame Q that follows the perturbations, then the logarithms of growth.

    In a flow Q' = Q S, with S the skew matrix that equals QᵀJQ below its diagonal, and the
    diagonal gives the growth. Nothing then overflows or collapses, however long the run.
    """
    frame = _columns(dynamics)
    jacobian = gradients(dynamics.rhs, dynamics.variables)
    n = len(frame)
    logs = [leaf("var", f"growth {j}") for j in range(n)]
    images = [_times(jacobian, column) for column in frame]
    if dynamics.is_map:
        return _extended(dynamics, [*_flat(frame), *logs], _orthonormalised(images, logs), [])

    def skew(i: int, j: int) -> Expr:
        if i == j:
            return ZERO
        return dot(frame[i], images[j]) if i > j else -skew(j, i)

    turns = [[skew(k, j) for k in range(n)] for j in range(n)]
    frame_rows = [list(row) for row in zip(*frame, strict=True)]
    rhs = _flat([_times(frame_rows, turn) for turn in turns])
    rhs += [dot(column, image) for column, image in zip(frame, images, strict=True)]
    same = tuple(leaf("var", name) for name in dynamics.variables)
    periodic_qr = ParsedImpulse("every", same, every=leaf("param", QR_PERIOD))
    impulses = []
    for impulse in (*dynamics.impulses, periodic_qr):
        moved, _ = _through_impulse(dynamics, impulse, frame)
        impulses.append(replace(impulse, effect=(*impulse.effect, *_orthonormalised(moved, logs))))
    return _extended(dynamics, [*_flat(frame), *logs], rhs, impulses)
