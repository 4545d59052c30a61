"""Reads a model's rows, Vars and set into arrays."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import EqualityExpression, RangedExpression, identify_mutable_parameters, identify_variables

from robustdsl import tolerances
from robustdsl.arrays import Indices, Mask
from robustdsl.clock import Clock
from robustdsl.errors import ModelError
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows
from robustdsl.modeling.elements import ALL_BLOCKS, stands_in
from robustdsl.modeling.expressions import Symbols, Term, sides_of
from robustdsl.modeling.record import record_of
from robustdsl.modeling.stages import stage_blocks
from robustdsl.modeling.uncertain import Uncertain
from robustdsl.settings import Settings

_SHARED = "_robustdsl_reader"


class Reader:
    """Remembers each row that it has read, so it suits a model that only grows."""

    def __init__(self, model: BlockData, settings: Settings = Settings()) -> None:
        self.model, self.settings = model, settings
        self.symbols = Symbols(record_of(model).bounds)
        self.stage_blocks = stage_blocks(model)
        self.cache: dict[str, Any] = {}
        # What the user is to be warned of, once the work has succeeded.
        self.suspicions: list[str] = []
        self._stages = {id(block): number for number, block in enumerate(self.stage_blocks, 1)}
        self._rows = Rows.of([], [], [], [], [], [])
        self._spans: dict[int, tuple[Any, range]] = {}

    @staticmethod
    def is_shared(model: BlockData) -> bool:
        return hasattr(model, _SHARED)

    @classmethod
    @contextmanager
    def shared(cls, model: BlockData, settings: Settings = Settings()) -> Iterator["Reader"]:
        """Let a chain of transformations read each row once."""
        if cls.is_shared(model):
            yield getattr(model, _SHARED)
            return
        setattr(model, _SHARED, cls(model, settings))
        try:
            yield getattr(model, _SHARED)
        except KeyboardInterrupt:
            _renew_walkers()
            raise
        finally:
            delattr(model, _SHARED)

    def meet_variables(self) -> None:
        """Number the Vars in the order of their declaration, which results then keep."""
        for variable in self.model.component_data_objects(pyo.Var, active=True, descend_into=ALL_BLOCKS):
            self.symbols.column(variable)

    def meet_parameters(self) -> None:
        """Likewise the uncertain parameters, whose order is that of the columns of an array of samples."""
        for component in self.model.component_objects(pyo.Param, active=True, descend_into=ALL_BLOCKS):
            for parameter in component.values() if isinstance(component, Uncertain) else ():
                self.symbols.place(parameter)
        for parameter in record_of(self.model).bounds:
            self.symbols.place(parameter)

    def stage_of(self, item: Any) -> int:
        """The stage of a Var, Param or Block; 0 is here and now."""
        placed = record_of(self.model).stages
        return placed[item] if item in placed else self._block_stage(item.parent_block(), item)

    def stages_of(self, items: Sequence[Any]) -> Indices:
        placed = {id(item): stage for item, stage in record_of(self.model).stages.items()}
        found = (placed.get(id(item)) or self._block_stage(item.parent_block(), item) for item in items)
        return np.fromiter(found, dtype=np.intp, count=len(items))

    def _block_stage(self, block: Any, item: Any) -> int:
        if block is self.model:
            return 0
        if block is None:
            raise ModelError(f"{item} is used in the model but is no part of it. Declare it on the model.")
        if id(block) not in self._stages:
            placed = record_of(self.model).stages
            self._stages[id(block)] = (
                placed[block] if block in placed else self._block_stage(block.parent_block(), item)
            )
        return self._stages[id(block)]

    def rows_of(self, constraints: Sequence[Any]) -> tuple[Rows, list[Any]]:
        """The rows of these constraints, and the constraint of each row."""
        parsed: list[tuple[list[Term], float, float, Any]] = []
        clock = Clock.ambient()
        for constraint in constraints:
            if id(constraint) not in self._spans:
                clock.check()
                first = len(self._rows) + len(parsed)
                parsed += [(*row, constraint) for row in self._parse(constraint)]
                self._spans[id(constraint)] = constraint, range(first, len(self._rows) + len(parsed))
        if parsed:
            self._rows = Rows.stack([self._rows, _to_rows(parsed)])
        spans = [self._spans[id(constraint)] for constraint in constraints]
        chosen = np.array([row for _, span in spans for row in span], dtype=np.intp)
        return self._rows.take(chosen), [constraint for constraint, span in spans for _ in span]

    def expressions(self, owned: Sequence[tuple[Any, Any]]) -> Rows:
        """Each (expression, owner) as a row that is at most zero."""
        return _to_rows([(self.symbols.terms(item, owner), -math.inf, 0.0, owner) for item, owner in owned])

    def domains(self) -> tuple[Box, Mask]:
        """The bounds of every Var met so far, and which are integer."""
        known = self.cache.setdefault("domains", [])
        known += map(_domain, self.symbols.variables[len(known) :])
        lower, upper, integer = np.array(known, dtype=float).reshape(-1, 3).T
        return Box(lower, upper), integer.astype(bool)

    def _parse(self, constraint: Any) -> list[tuple[list[Term], float, float]]:
        relation = constraint.expr
        if relation is None:
            return []
        pairs = sides_of(constraint)
        if isinstance(relation, EqualityExpression):
            return [(self._difference(*pairs[0], constraint), 0.0, 0.0)]
        if isinstance(relation, RangedExpression) and len(pairs) == 2:
            low, high = (self.symbols.terms(relation.arg(end), constraint) for end in (0, 2))
            if all(column == parameter == ONE for column, parameter, _ in low + high):
                lower, upper = (sum(term[2] for term in end) for end in (low, high))
                if lower <= upper and math.isfinite(upper - lower):
                    return [(self.symbols.terms(relation.arg(1), constraint), lower, upper)]
        return [(self._difference(*pair, constraint), -math.inf, 0.0) for pair in pairs]

    def _difference(self, left: Any, right: Any, owner: Any) -> list[Term]:
        negated = [(column, parameter, -weight) for column, parameter, weight in self.symbols.terms(right, owner)]
        return self.symbols.terms(left, owner) + negated


def _renew_walkers() -> None:
    """Pyomo keeps one walker for each of these, which fails ever after if it was stopped halfway."""
    for function in (identify_variables, identify_mutable_parameters):
        if hasattr(function, "visitor"):
            function.visitor = type(function.visitor)()


def _to_rows(parsed: Sequence[tuple[list[Term], float, float, Any]]) -> Rows:
    counts = [len(terms) for terms, *_ in parsed]
    flat = np.fromiter(chain.from_iterable(chain.from_iterable(row[0] for row in parsed)), float, 3 * sum(counts))
    column, parameter, coefficient = flat.reshape(-1, 3).T
    row = np.repeat(np.arange(len(parsed)), counts)
    faulty = row[~np.isfinite(coefficient)]
    if len(faulty):
        raise ModelError(
            f"{parsed[faulty[0]][3]} holds NaN or infinite data. Give it finite numbers; write None for a "
            "side that has no limit."
        )
    return Rows.of(row, column, parameter, coefficient, [row[1] for row in parsed], [row[2] for row in parsed])


def _domain(variable: Any) -> tuple[float, float, bool]:
    if variable.fixed:
        value = math.nan if variable.value is None else variable.value
        if not math.isfinite(value):
            raise ModelError(f"{variable} is fixed at {variable.value}. Fix it at a finite number.")
        return value, value, False
    integer = not variable.is_continuous()
    if integer and not variable.is_integer():
        raise ModelError(
            f"The domain of {variable} is neither an interval nor a range of integers. Use a binary Var "
            "for each of its values."
        )
    lower, upper = numeric_bounds(variable)
    if integer:
        return np.ceil(lower - tolerances.ROUNDING), np.floor(upper + tolerances.ROUNDING), True
    return lower, upper, False


def numeric_bounds(variable: Any) -> tuple[float, float]:
    try:
        lower, upper = variable.bounds
    except ValueError:
        raise ModelError(
            f"A bound of {variable} is NaN, infinite on the wrong side, or a Param with no value. Give it a "
            "finite number, or None."
        ) from None
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def active_constraints(model: BlockData) -> list[Any]:
    """The rows that state the user's problem, each once. Rows within disjuncts are not among them.

    The originals stand in for the rows that the counterpart derived, which an edit may have left stale.
    """
    record = record_of(model)
    found = {id(row): row for row in model.component_data_objects(pyo.Constraint, True)}
    found |= {id(row): row for row in record.replaced if stands_in(row, model)}
    for row in () if record.counterpart is None else record.counterpart.component_data_objects(pyo.Constraint):
        found.pop(id(row), None)
    return list(found.values())
