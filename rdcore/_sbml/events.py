"""The events of an SBML model, as impulses.

The impulses of one instant fire in the order of their list, which is that of the priorities. An
event may ask for values from the moment of its trigger. If it is delayed, or another may change
those values first, an earlier impulse copies them into variables of their own.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from rdcore._language.expr import (
    ONE,
    STATE,
    TIME,
    ZERO,
    Expr,
    const,
    fold,
    leaf,
    node,
    rebuild,
    values_of,
)
from rdcore._sbml.mathml import Unsupported, as_number
from rdcore._sbml.quantities import Quantities
from rdcore.impulse import Impulse

_T = leaf("time")
_NEVER = const(-1)  # a time before the start
_JUST_OVER_ONE = 1.000000000001  # times that are much closer count as one instant


@dataclass(frozen=True)
class _Event:
    name: str
    trigger: Expr
    effect: dict[str, Expr]  # by variable
    delay: Expr
    priority: float | None
    fires_at_start: bool
    is_persistent: bool  # it takes place even if its trigger has turned false again
    uses_trigger_values: bool

    @property
    def time(self) -> Expr | None:
        """T, if the trigger is t > T, t >= T or t == T."""
        sides = self.trigger.args
        if self.trigger.op == "eq" and sides[0] is _T:
            sides = sides[::-1]
        is_timed = self.trigger.op in ("lt", "le", "eq") and sides[1] is _T
        return sides[0] if is_timed and not sides[0].depends else None


def _variables_in(roots: Iterable[Expr]) -> set[str]:
    return set(values_of(roots, "var"))


def _effect(quantities: Quantities, event: Any, name: str) -> dict[str, Expr]:
    variables = {original: own for own, original in quantities.variables.items()}
    effect = {}
    for each in (each for each in event.getListOfEventAssignments() if each.isSetMath()):
        if each.getVariable() not in variables:
            raise Unsupported(f"{name}, which sets {each.getVariable()}, though that cannot be set")
        variable = variables[each.getVariable()]
        size = quantities.compartment_of(each.getVariable())
        effect[variable] = quantities.formulas.number(each.getMath())
        if quantities.is_amount(variable):
            effect[variable] *= size
    for variable, original in quantities.variables.items():
        # It is left open which size would count, the old or the new.
        is_resized = not _variables_in([quantities.compartment_of(original)]).isdisjoint(effect)
        if is_resized and (variable in effect or not quantities.is_amount(variable)):
            raise Unsupported(
                f"{name}, which resizes the compartment of {original} while it is set"
            )
    return effect


def _read(quantities: Quantities, event: Any, number: int) -> _Event:
    def optional(part: Any) -> Expr | None:
        is_given = part is not None and part.isSetMath()
        return quantities.formulas.number(part.getMath()) if is_given else None

    name = f"the event {event.getId() or number}"
    trigger = quantities.formulas.condition(event.getTrigger().getMath())
    priority = optional(event.getPriority())
    if priority and priority.depends:
        raise Unsupported(f"{name}, whose priority changes during the run")
    holds = bool(quantities.at_start(as_number(trigger), name))
    delay = optional(event.getDelay()) or ZERO
    return _Event(
        name=name,
        trigger=trigger,
        effect=_effect(quantities, event, name),
        delay=delay,
        priority=quantities.at_start(priority, name) if priority else None,
        fires_at_start=holds and not event.getTrigger().getInitialValue(),
        is_persistent=event.getTrigger().getPersistent(),
        uses_trigger_values=event.getUseValuesFromTriggerTime(),
    )


def _may_coincide(first: _Event, second: _Event) -> bool:
    """Whether `first` can take place between the trigger of `second` and its effect."""
    times = [each.time for each in (first, second) if each.delay is ZERO]
    return not (len(set(times)) == 2 and all(time and time.op == "const" for time in times))


def _require_an_order(events: list[_Event]) -> None:
    """Refuse events whose result depends on the random order that equal priorities ask for."""
    for k, second in enumerate(events):
        for first in events[:k]:
            is_tie = first.priority is not None and first.priority == second.priority
            if not (is_tie and _may_coincide(first, second)):
                continue
            for one, other in ((first, second), (second, first)):
                touched = _variables_in([other.trigger, *other.effect.values()]) | {*other.effect}
                if not touched.isdisjoint(one.effect):
                    raise Unsupported(f"{first.name} and {second.name}, in random order")


class Events:
    """The impulses of a model, and the variables that they add."""

    def __init__(self, model: Any, quantities: Quantities, write: Callable[[Expr], str]) -> None:
        self.copies: list[str] = []
        self._quantities = quantities
        self._write = write
        events = [
            _read(quantities, each, number)
            for number, each in enumerate(model.getListOfEvents(), start=1)
            if each.isSetTrigger() and each.getTrigger().isSetMath()
        ]
        events.sort(key=lambda each: -(each.priority or 0))
        _require_an_order(events)
        self._events = events
        copying: list[Impulse] = []
        acting: list[Impulse] = []
        for k, event in enumerate(events):
            copies, effect = self._with_copies(event, events[:k])
            copying += self._impulses(replace(event, delay=ZERO), copies) if copies else []
            acting += self._impulses(event, effect)
        self.impulses = copying + acting

    def _with_copies(
        self, event: _Event, earlier: list[_Event]
    ) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """What to copy at the trigger, and the effect in terms of those copies."""
        changed = {name for each in earlier if _may_coincide(each, event) for name in each.effect}
        copies: dict[str, Expr] = {}

        def copy(name: str, value: Expr) -> Expr:
            self.copies.append(self._quantities.fresh_name(f"{name}_at_trigger"))
            copies[self.copies[-1]] = value
            return leaf("var", self.copies[-1])

        effect = dict(event.effect)
        for name, value in effect.items():
            moves = event.delay is not ZERO and value.depends & (STATE | TIME)
            if event.uses_trigger_values and (moves or changed & _variables_in([value])):
                effect[name] = copy(name, value)
        if not event.is_persistent and changed & _variables_in([event.trigger]):
            # Where a trigger is located, it may hold only to within rounding.
            truth = as_number(event.trigger)
            still_holds = node("le", copy("truth", truth), truth)
            effect = {v: node("where", still_holds, e, leaf("var", v)) for v, e in effect.items()}
        return copies, effect

    def _impulses(self, event: _Event, effect: dict[str, Expr]) -> list[Impulse]:
        if event.delay is not ZERO:
            if event.time is None or event.delay.depends:
                raise Unsupported(f"{event.name}, which is delayed from or by a varying time")
            if event.trigger.op == "eq" and not event.is_persistent:
                raise Unsupported(f"{event.name}, which lapses before its delay is over")
        texts = {name: self._write(value) for name, value in effect.items()}
        if event.time is None:
            crossing = Impulse(texts, when=self._write(self._crossing(event)))
            return [self._at_start(event, effect), crossing] if event.fires_at_start else [crossing]
        time = event.time + event.delay
        if event.trigger.op == "lt":  # a frame at that very time is still from before the event
            time *= _JUST_OVER_ONE
        is_ahead = node("le" if event.trigger.op == "lt" else "lt", ZERO, event.time)
        if not self._quantities.at_start(as_number(is_ahead), event.name):
            # With the file's values it never turns true, but with other parameters it may.
            time = node("where", is_ahead, time, event.delay if event.fires_at_start else _NEVER)
        return [] if time is _NEVER else [Impulse(texts, at=self._write(time))]

    def _at_start(self, event: _Event, effect: dict[str, Expr]) -> Impulse:
        """The event at t = 0. Other initial values or parameters may not meet its trigger."""
        earlier = itertools.takewhile(lambda each: each.name != event.name, self._events)
        changed = {name for each in earlier for name in each.effect}
        if changed.isdisjoint(_variables_in([event.trigger])):
            effect = {v: node("where", event.trigger, e, leaf("var", v)) for v, e in effect.items()}
        return Impulse({name: self._write(value) for name, value in effect.items()}, at="0")

    def _crossing(self, event: _Event) -> Expr:
        """The trigger without == and !=, which are allowed between values that only jump."""

        def visit(old: Expr, args: list[Expr]) -> Expr:
            if old.op not in ("eq", "ne"):
                return rebuild(old, args) if args else old
            rates = map(self._quantities.rate, _variables_in([old]))
            if old.depends & TIME or any(rate is not ZERO for rate in rates):
                raise Unsupported(f"{event.name}, which tests a changing value for equality")
            return node("lt", const(0.5), node("where", old, ONE, ZERO))

        return fold([event.trigger], visit, lambda each: each.op not in ("and", "or"))[0]
