"""Disjunctions as rows, with each M derived over the whole set.

`gdp.bigm` would derive M at the parameters' nominal values.
"""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.errors import ModelError
from robustdsl.linear.intervals import Box, implied_bounds, row_ranges, term_ranges
from robustdsl.linear.rows import Rows
from robustdsl.modeling.compilation import name_of
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.expressions import sides_of
from robustdsl.modeling.reader import Reader, active_constraints
from robustdsl.modeling.record import attach_record, record_of
from robustdsl.modeling.set_reader import read_uncertainty
from robustdsl.modeling.statements import nodes_in, statements_of
from robustdsl.transforms.epigraphs import Epigraphs
from robustdsl.transforms.logic import enclosing_disjunct
from robustdsl.transforms.writing import add_block, remove_block

# An M that is only rounding would make its row look badly scaled, and any greater M is valid too.
_LEAST_SHARE = 1e-3


def disjunctions_to_rows(reader: Reader, epigraphs: Epigraphs) -> None:
    """A row g <= 0 of a disjunct with indicator z becomes g <= M (1 − z).

    M is the greatest value of g over the set's bounding box and the Vars' bounds, declared or implied. The
    indicators of a disjunction sum to 1, or to at least 1 without `xor`. `_Nesting` has the rows of inner ones.
    """
    model = reader.model
    disjunctions, disjuncts = _active_parts(model)
    if not disjunctions and not disjuncts:
        return
    sides = _sides_in(disjuncts)
    big_ms, nesting = _big_ms(reader, sides, disjunctions, epigraphs), _Nesting(model, disjunctions)
    # A row that always holds stays too, so that its Vars remain part of the model.
    rows = [
        (body <= float(big_m) * nesting.switched_off(disjunct), row)
        for (body, row, disjunct), big_m in zip(sides, big_ms, strict=True)
    ]
    rows += [(row, disjunction) for disjunction in disjunctions for row in nesting.choice_rows(disjunction)]
    block, record = add_block(model, "disjunctions"), attach_record(model)
    block.rows = pyo.ConstraintList()
    record.origins.update((block.rows.add(row), origin) for row, origin in rows)
    record.lowered.update([*disjunctions, *disjuncts])
    record.big_m_block = block
    for disjunction in disjunctions:
        disjunction.deactivate()
    for disjunct in disjuncts:
        disjunct._deactivate_without_fixing_indicator()


def bounds_with_disjunctions(reader: Reader) -> Box:
    """The Vars' bounds, narrowed to those that each disjunction implies whichever disjunct is chosen."""
    (disjunctions, disjuncts), uncertainty = _active_parts(reader.model), read_uncertainty(reader)
    sides = _sides_in(disjuncts)
    rows = reader.expressions([(body, row) for body, row, _ in sides])
    return _narrowed(reader.domains()[0], rows, sides, disjunctions, Box(uncertainty.lower, uncertainty.upper))


def restore_disjunctions(model: Any) -> None:
    """Take back the rows of an earlier transformation: each M held only for the data and rows of that time."""
    record = record_of(model)
    if record.big_m_block is None:
        return
    remove_block(model, record.big_m_block)
    for part in record.lowered:
        if part.model() is model:
            part._activate_without_unfixing_indicator() if part.ctype is Disjunct else part.activate()
    record.lowered.clear()
    record.big_m_block = None


class _Nesting:
    """In Pyomo, an inner disjunction binds only while every disjunct around it is chosen, and is free otherwise.

    Where nothing else speaks of its indicators, they may as well sum to the parent's, which is tighter.
    """

    def __init__(self, model: Any, disjunctions: list[Any]) -> None:
        self._disjunction_of = {id(disjunct): own for own in disjunctions for disjunct in own.disjuncts}
        is_nested = any(enclosing_disjunct(own) is not None for own in disjunctions)
        stated = [expression for _, expression in statements_of(model)] if is_nested else []
        mentioned = set(map(id, nodes_in(stated, set())))
        self._constrained = {
            id(own)
            for own in disjunctions
            for indicator in (disjunct.binary_indicator_var for disjunct in own.disjuncts)
            if id(indicator) in mentioned or indicator.lb or (indicator.fixed and indicator.value)
        }

    def switched_off(self, disjunct: Any) -> Any:
        """An expression that is 0 where the disjunct's rows must hold, and at least 1 elsewhere."""
        own, disjunction = 1 - disjunct.binary_indicator_var, self._disjunction_of.get(id(disjunct))
        parent = enclosing_disjunct(disjunct if disjunction is None else disjunction)
        return own if parent is None or self._follows_parent(disjunction) else own + self.switched_off(parent)

    def choice_rows(self, disjunction: Any) -> list[Any]:
        parent = enclosing_disjunct(disjunction)
        chosen = [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
        if not chosen:
            raise ModelError(f"{disjunction} has no disjuncts. Give it some, or remove it.")
        rows = [disjunct.binary_indicator_var == 0 for disjunct in disjunction.disjuncts if not disjunct.active]
        if not self._follows_parent(disjunction):
            off = self.switched_off(parent)
            at_most_one = [sum(chosen) <= 1 + (len(chosen) - 1) * off] if disjunction.xor else []
            return [*rows, sum(chosen) >= 1 - off, *at_most_one]
        reached = 1 if parent is None else parent.binary_indicator_var
        if disjunction.xor:
            return [*rows, sum(chosen) == reached]
        return [*rows, sum(chosen) >= reached, *(indicator <= reached for indicator in chosen if parent is not None)]

    def _follows_parent(self, disjunction: Any) -> bool:
        """Whether its indicators can be 0 wherever it does not bind."""
        if disjunction is None:
            return False
        parent = enclosing_disjunct(disjunction)
        return parent is None or (
            id(disjunction) not in self._constrained and self._follows_parent(self._disjunction_of.get(id(parent)))
        )


def _big_ms(reader: Reader, sides: list[tuple[Any, Any, Any]], disjunctions: list[Any], epigraphs: Epigraphs) -> Floats:
    rows = reader.expressions([(body, row) for body, row, _ in sides])
    always, _ = reader.rows_of(active_constraints(reader.model))
    uncertainty = read_uncertainty(reader)
    parameters = Box(uncertainty.lower, uncertainty.upper)
    box = epigraphs.narrowed(implied_bounds(always, reader.domains()[0], parameters), parameters)
    while np.isinf(row_ranges(rows, box, parameters).upper).any():
        open_ends = np.isinf(box).sum()
        box = _narrowed(box, rows, sides, disjunctions, parameters)
        box = epigraphs.narrowed(implied_bounds(always, box, parameters), parameters)
        if np.isinf(box).sum() == open_ends:
            term = int(np.isinf(term_ranges(rows, box, parameters).upper).argmax())
            variable = epigraphs.unbounded_within(reader.symbols.variables[rows.column[term]], box)
            raise ModelError(
                f"No valid big-M exists for {name_of(sides[rows.row[term]][1], record_of(reader.model))}: neither "
                f"bounds nor rows limit {variable}. Give {variable} finite bounds."
            )
    needed = row_ranges(rows, box, parameters).upper
    swing = _swings(rows, term_ranges(rows, box, parameters), term_ranges(rows, reader.domains()[0], parameters))
    return np.where(swing > 0, np.maximum(needed, _LEAST_SHARE * swing), np.where(needed != 0, abs(needed), 1.0))


def _active_parts(model: Any) -> tuple[list[Any], list[Any]]:
    find = partial(model.component_data_objects, active=True, descend_into=ALL_BLOCKS)
    return list(find(Disjunction)), list(find(Disjunct))


def _sides_in(disjuncts: list[Any]) -> list[tuple[Any, Any, Any]]:
    """Each body that must be at most zero, with its row and its disjunct."""
    return [
        (left - right, row, disjunct)
        for disjunct in disjuncts
        for row in disjunct.component_data_objects(pyo.Constraint, active=True)
        for left, right in sides_of(row)
    ]


def _narrowed(box: Box, rows: Rows, sides: list[tuple[Any, Any, Any]], disjunctions: list[Any], parameters: Box) -> Box:
    owners = np.array([id(disjunct) for *_, disjunct in sides], dtype=np.uint64)
    for disjunction in disjunctions:
        live = [id(disjunct) for disjunct in disjunction.disjuncts if disjunct.active]
        if live and enclosing_disjunct(disjunction) is None:
            box = _hull([implied_bounds(rows.take(owners == owner), box, parameters) for owner in live])
    return box


def _swings(rows: Rows, implied: Box, declared: Box) -> Floats:
    """How far a term of each row can move. Where other rows pin them all, how far one could without those."""
    swing = rows.greatest(np.where(np.isfinite(implied.lower), implied.upper - implied.lower, 0.0))
    own = declared.upper - declared.lower
    own = np.where(np.isfinite(own), own, abs(implied.upper))
    least = -rows.greatest(np.where(own > 0, -own, -np.inf), -np.inf)
    return np.where(np.isfinite(least) & (swing < tolerances.ROUNDING * least), least, swing)


def _hull(boxes: list[Box]) -> Box:
    return Box(np.min([box.lower for box in boxes], axis=0), np.max([box.upper for box in boxes], axis=0))
