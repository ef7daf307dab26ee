"""The stages and the terms of a model's expansion in modes. No number of a run enters here."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from rdcore._compile.program import Formulas
from rdcore._language.expr import ZERO, Expr, is_static, leaf, substitute, values_of, walk
from rdcore._pde.spectral.frozen import Entry, coupled_sets, frozen_entries
from rdcore._pde.spectral.lowering import Lowering, Source, Terms
from rdcore._space.boundaries import Geometry


@dataclass(frozen=True)
class Stage:
    """One kernel: the variables and inputs that it reads, and the sources that it writes."""

    inputs: list[Expr]
    outputs: list[Source]


class Expansion:
    """A lowered model, sorted as src_c/pde/spectral/modes.h needs it."""

    def __init__(self, geometry: Geometry, rhs: tuple[Expr, ...], zeros: frozenset[Expr]) -> None:
        lowering = Lowering(geometry, rhs, zeros)
        self.lowering = lowering
        self.variables = lowering.variables
        self._stage_of: dict[Source, int] = {}
        self.constants: list[Source] = []
        self.linear: list[Terms] = []
        self.remainder: list[Terms] = []
        for terms in lowering.equations:
            self._schedule(terms)
            self.linear.append({k: c for k, c in terms.items() if k[0] not in self._stage_of})
            self.remainder.append({k: c for k, c in terms.items() if k[0] in self._stage_of})
        if not self._stage_of:  # the core needs a kernel, even for a linear model
            self._stage_of[Source(ZERO, self.variables[0].basis)] = 0
        self.stages = [self._stage(k) for k in range(max(self._stage_of.values()) + 1)]
        self.places = [*(each.values for each in self.variables), *lowering.inputs]
        outputs = [each.values for each in self._stage_of]
        self.media = list(filter(is_static, walk(outputs, is_static)))
        self.formulas = self._formulas()

        self.exact = [
            Entry(row, self.variables.index(source), symbol, c)
            for row, terms in enumerate(self.linear)
            for (source, symbol), c in terms.items()
            if source in self.variables
        ]
        self.frozen = frozen_entries(lowering, self.exact)
        self.lifts = self._lifts(geometry)
        self.constants = list(dict.fromkeys([*self.constants, *self.lifts.values()]))
        self.blocks = coupled_sets(len(self.variables), [*self.exact, *self.frozen])

    def _lifts(self, geometry: Geometry) -> dict[tuple[int, int], Source]:
        """By variable and axis, the lifts that a frozen diffusion must not damp."""
        found = {}
        for entry in self.frozen:
            for axis in geometry.axes:
                lift = self.lowering.lift(self.variables[entry.column], axis)
                if entry.symbol[axis].is_split and lift.values is not ZERO:
                    found[entry.column, axis] = lift
        return found

    def _inputs_of(self, outputs: list[Source]) -> list[Expr]:
        return [leaf("var", name) for name in values_of([each.values for each in outputs], "var")]

    def _schedule(self, terms: Terms) -> int:
        """Give each output in these terms a stage, and return the first that can use them all."""
        ready = 0
        for source, _ in terms:
            if source in self.variables:
                continue
            if source.is_constant:
                self.constants.append(source)
                continue
            if source not in self._stage_of:
                needed = (self.lowering.inputs.get(e, {}) for e in self._inputs_of([source]))
                self._stage_of[source] = max(map(self._schedule, needed), default=0)
            ready = max(ready, self._stage_of[source] + 1)
        return ready

    def _stage(self, index: int) -> Stage:
        outputs = [source for source, stage in self._stage_of.items() if stage == index]
        return Stage(self._inputs_of(outputs), outputs)

    def _formulas(self) -> Formulas:
        """Each stage's outputs, with the inputs and the media read where the core puts them."""
        reads = {e: leaf("operand", ("base", k)) for k, e in enumerate(self.lowering.inputs)}
        reads |= {e: leaf("operand", ("previous", k)) for k, e in enumerate(self.media)}
        outputs = ([each.values for each in stage.outputs] for stage in self.stages)
        return tuple(tuple(substitute(each, reads)) for each in outputs)


expansion_of = functools.lru_cache(maxsize=64)(Expansion)
