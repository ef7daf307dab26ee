"""What the terms in t say about when things happen: switches, kinks and brief pulses.

The results are tests on an interval of time, from `FIRST` to `LAST`. src_c/forcing.c searches the
run with them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rdcore._language.bounds import bounds
from rdcore._language.expr import (
    COMPARISONS,
    ONE,
    POSITION,
    STATE,
    STENCIL,
    TIME,
    ZERO,
    Expr,
    any_of,
    const,
    fold,
    leaf,
    node,
    rebuild,
    substitute,
    walk,
)
from rdcore._language.functions import FUNCTIONS
from rdcore._language.intervals import OPERATORS, Interval, absolute, hull, point
from rdcore._language.switches import switching_test

FIRST = leaf("input", "first time")
LAST = leaf("input", "last time")

_T = leaf("time")

# Within these, a function has no feature that is much briefer than the interval.
_MILD_WIDTH = 4  # of its argument
_MILD_RATIO = 10  # of the largest size to the least, for a power or a denominator
_MILD_POWER = 4

_FAR_TAIL = -16  # an exponent below which a pulse that moves is elsewhere


@dataclass(frozen=True)
class ForcingTests:
    conditions: list[Expr]  # on time alone, at `FIRST`
    may_switch: Expr  # whether one of them could change within the interval
    may_hide: Expr  # whether it could hold a pulse that neither end shows
    fields: list[Expr]  # the terms in position that `may_hide` reads, in one cell
    tables: list[Expr]  # the parameters whose points are all the switches, if there are such


def _both(first: Expr, second: Expr) -> Expr:
    return ZERO if ZERO in (first, second) else node("and", first, second)


def _is_arithmetic(each: Expr) -> bool:
    others = ("const", "param", "time", "table")
    return each.op in OPERATORS or each.op in FUNCTIONS or each.op in others


def _switching_test(each: Expr) -> Expr | None:
    """An equality in time counts too, so that the run lands on the moment at which it holds."""
    return switching_test("lt" if each.op in ("eq", "ne") else each.op, each.args)


def _switches_on_time(roots: Sequence[Expr]) -> list[Expr]:
    """The operations that jump, or have a kink, at times that the state has no say in."""
    return [
        each
        for each in walk(roots)
        if each.depends == TIME and _switching_test(each) and all(map(_is_arithmetic, walk([each])))
    ]


def _terms_in_time(roots: Sequence[Expr]) -> list[Expr]:
    """The roots as plain arithmetic in t: each part that holds the state but not t counts as one.

    So does a spatial operator or a past value, whose own terms in t are listed besides.
    """
    inner: list[Expr] = []

    def visit(old: Expr, args: list[Expr]) -> Expr:
        if old.depends == TIME | POSITION and old.op == "pow" and args[1] is const(2):
            return args[0] * args[0]  # which is far quicker to bound in every cell
        if old.depends & TIME and old.op == "table":  # whose bounds need no formula
            return rebuild(old, [ZERO, *args[1:]])
        if old.depends & TIME and _is_arithmetic(old):
            return rebuild(old, args) if args else old
        if old.depends & TIME or not _is_known_beforehand(old):
            inner.extend(args)
            return ONE
        return old

    outer = fold(roots, visit, lambda each: not each.depends & TIME)
    return [term for term in (*outer, *inner) if term.depends & TIME]


def _is_known_beforehand(e: Expr) -> bool:
    """Whether this depends on nothing but position and the parameters."""
    if e.depends & (STATE | STENCIL):
        return False
    return not any(each.op in ("dummy", "mean") for each in walk([e]))


def _is_linear_in_time(e: Expr) -> bool:
    def visit(each: Expr, are_linear: list[bool]) -> bool:
        if not are_linear:
            return True
        moving = [arg for arg in each.args if arg.depends & TIME]
        is_scaled = moving == [each.args[0]] or (each.op == "mul" and len(moving) == 1)
        is_sum = each.op in ("add", "sub", "neg")
        return all(are_linear) and (is_sum or (each.op in ("mul", "div") and is_scaled))

    return fold([e], visit, lambda each: not each.depends & TIME)[0]


def _spans_decades(values: Interval) -> Expr:
    size = absolute(values)
    return node("lt", _MILD_RATIO * size.low, size.high)


def _is_sharp(each: Expr, over: Mapping[Expr, Interval], settled: set[Expr]) -> Expr:
    """Whether this operation can make a feature that is much briefer than the interval."""
    last = each.args[-1]
    if each.op == "div":
        return _spans_decades(over[last]) if last.depends & TIME else ZERO
    if each.op == "pow":
        is_polynomial = last.op == "const" and 1 <= last.value <= _MILD_POWER
        return ZERO if is_polynomial else _spans_decades(over[each])
    if each.op in (*COMPARISONS, "min", "max"):
        if each in settled:
            return ZERO
        test = OPERATORS["lt"](*(over[arg] for arg in each.args))
        return node("ne", test.low, test.high)
    if each.op == "table":
        x = each.args[2]
        return ZERO if x.depends == TIME else node("lt", ZERO, each.value.points_within(over[x]))
    function = FUNCTIONS.get(each.op)
    if function is None or (function.period and _is_linear_in_time(last)):
        return ZERO
    if function.is_singular_at_zero:
        return _spans_decades(over[last])
    if each.op == "atan2":
        return node("lt", ONE, over[each].width)
    is_wide = node("lt", const(_MILD_WIDTH), over[last].width)
    if each.op == "exp" and each.depends & POSITION:
        return node("and", is_wide, node("lt", const(_FAR_TAIL), over[last].high))
    return is_wide


def _timing_fields(terms: Sequence[Expr], settled: set[Expr]) -> dict[Expr, Interval]:
    """What stands for each term in position: itself if it has a say in when a pulse comes.

    Any other counts as one, like the state, so that all cells share one search.
    """
    order = list(walk(terms, lambda each: not each.depends & TIME))
    anything = dict.fromkeys(order, Interval(FIRST, LAST))
    moving = [each for each in order if each.depends & TIME and each.args]
    sharp = [each for each in moving if _is_sharp(each, anything, settled) is not ZERO]
    timing = set(walk(sharp, lambda each: not each.depends & TIME))
    fields = [each for each in order if each.depends & POSITION and not each.depends & TIME]
    return {each: point(each if each in timing else ONE) for each in fields}


def _may_hide(terms: Sequence[Expr], fields: dict[Expr, Interval], settled: set[Expr]) -> Expr:
    """Whether a term with a sharp part could peak inside the interval, unseen from its ends.

    Every method evaluates the equations at the ends of a step. If those show half of each such
    term's range, error control will notice it. They say nothing of a term that repeats in between.
    The `settled` operations switch on time alone, and so not within a regime.
    """
    tests = [each for each in settled if each.op in COMPARISONS]
    fields = fields | dict(zip(tests, map(point, substitute(tests, {_T: FIRST})), strict=True))
    order = list(walk(terms, lambda each: not each.depends & TIME))
    over, at_first, at_last = (
        dict(zip(order, bounds(order, fields | {_T: times}), strict=True))
        for times in (Interval(FIRST, LAST), point(FIRST), point(LAST))
    )
    has_sharp_part: dict[Expr, Expr] = {}
    repeats: dict[Expr, Expr] = {}
    hides = []
    for each in (each for each in order if each.depends & TIME and each.args):
        width = over[each].width
        is_sharp = _both(_is_sharp(each, over, settled), node("lt", ZERO, width))
        has_sharp_part[each] = any_of([is_sharp, *(has_sharp_part.get(a, ZERO) for a in each.args)])
        repeats[each] = any_of(repeats.get(arg, ZERO) for arg in each.args)
        if each.op in FUNCTIONS and (period := FUNCTIONS[each.op].period):
            is_long = node("lt", const(period / 2), over[each.args[0]].width)
            repeats[each] = any_of([repeats[each], is_long])
        seen = hull(*at_first[each], *at_last[each]).width
        is_unseen = node("lt", 2 * seen, width)
        hides += [_both(has_sharp_part[each], is_unseen), _both(is_sharp, repeats[each])]
    return any_of(hides)


def _tables_behind(conditions: Sequence[Expr]) -> list[Expr]:
    """The tables, if each condition is that of the pieces of a plain call such as rain(t)."""
    waves = [test.args[1] for test in conditions]
    positions = [wave.args[0] if wave.op == "parity_wave" else ZERO for wave in waves]
    are_plain = all(each.op == "position" and each.args[1] is _T for each in positions)
    return [each.args[0] for each in positions] if are_plain else []


def forcing_tests(roots: Sequence[Expr]) -> ForcingTests | None:
    """None if the terms in t have no switch and nothing sharp, as a sine wave has not."""
    switches = _switches_on_time(roots)
    conditions = list(dict.fromkeys(filter(None, map(_switching_test, switches))))
    truths = bounds(conditions, {_T: Interval(FIRST, LAST)})
    terms = _terms_in_time(roots)
    fields = _timing_fields(terms, set(switches))
    may_hide = _may_hide(terms, fields, set(switches))
    if not conditions and may_hide is ZERO:
        return None
    return ForcingTests(
        conditions=substitute(conditions, {_T: FIRST}),
        may_switch=any_of(node("ne", truth.low, truth.high) for truth in truths),
        may_hide=may_hide,
        fields=[term for term, value in fields.items() if value.low is term],
        tables=_tables_behind(conditions),
    )
