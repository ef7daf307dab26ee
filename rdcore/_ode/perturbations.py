"""What takes perturbations through events, as expressions.

src_c/ode/perturbations.h has the terms.
"""

from __future__ import annotations

from collections.abc import Sequence

from rdcore._language.calculus import gradients
from rdcore._language.expr import ONE, STATE, ZERO, Expr, leaf, walk
from rdcore._language.impulses import ParsedImpulse
from rdcore._ode.dynamics import Dynamics, Perturbations


def while_sliding(
    perturbations: Perturbations, field: Sequence[Expr], rates: Sequence[Expr]
) -> tuple[list[Expr], list[Expr]]:
    """The field, followed by how each column changes the rates of the gaps; and the pushes.

    A perturbation also changes the weights in Filippov's rule, which adds a multiple of the jump in
    the velocity to its own rate. A push is what a multiple of the velocity itself, one for each
    column, adds to each entry of that longer field.
    """
    variables = perturbations.base.variables
    velocity = field[: len(variables)]
    changes = [change for image in perturbations.images(rates) for change in image]
    pushed = [[weight * e for e in velocity] for weight in perturbations.inputs]
    pushes = perturbations.placed([ZERO] * len(field), perturbations.rates(pushed))
    pushes += [weight * rate for weight in perturbations.inputs for rate in rates]
    return [*field, *changes], pushes


def _needs_delay(perturbations: Perturbations, impulse: ParsedImpulse) -> bool:
    """Whether it matters to the columns that a perturbed path triggers this at another time."""
    state = tuple(leaf("var", name) for name in perturbations.base.variables)
    moves_state = impulse.effect[: len(state)] != state
    return moves_state or not set(walk(impulse.effect)).isdisjoint(perturbations.inputs)


def _may_jump(e: Expr) -> bool:
    return any(each.op == "where" and each.args[0].depends & STATE for each in walk([e]))


def surfaces(dynamics: Dynamics, jumping_gaps: Sequence[Expr], peaks: Sequence[int]) -> list[Expr]:
    """The outputs of the `surfaces` kernel. A surface that changes no column is zero everywhere."""
    perturbations = dynamics.perturbations
    assert perturbations is not None
    functions = []
    jumps = []
    for impulse, peak in zip(dynamics.impulses, peaks, strict=True):
        functions.append(impulse.event_function if _needs_delay(perturbations, impulse) else ZERO)
        jumps.append(not peak and _may_jump(functions[-1]))
    functions += jumping_gaps
    jumps += [gap is not ZERO for gap in jumping_gaps]
    outputs = []
    normals = gradients(functions, perturbations.base.variables)
    for function, jump, normal in zip(functions, jumps, normals, strict=True):
        outputs += [function, ONE if jump else ZERO, *normal]
    return outputs
