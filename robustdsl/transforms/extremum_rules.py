"""Rules for the Vars that stand for extrema, so that the counterpart can state their rows."""

from typing import Any

import numpy as np

from robustdsl.linear.rows import ONE
from robustdsl.linear.rules import RuleForm
from robustdsl.linear.sight import observable, window
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import attach_record, record_of
from robustdsl.modeling.statements import nodes_in
from robustdsl.modeling.structure import Structure
from robustdsl.options import Options
from robustdsl.transforms import rules
from robustdsl.transforms.writing import add_block


def rule_extrema(reader: Reader, structure: Structure) -> bool:
    """Give a rule to each extremum whose terms hold no free recourse. Returns whether there was one.

    Its Var becomes affine, and the choice among its terms static. Both only restrict, so every row still holds on the
    whole set. The rules go when the extrema are stated afresh, so `rd.solve` stays exact.
    """
    # A parameter times an affine Var would be quadratic.
    weighted = {j for rows in (structure.rows, structure.value) for j in rows.column[rows.parameter != ONE].tolist()}
    column_of = {id(variable): column for column, variable in enumerate(structure.variables)}
    free, needed = structure.free, {}
    for variable, extremum in reader.cache["extrema"].items():
        column = column_of.get(id(variable))
        if column is None or not free[column] or column in weighted:
            continue
        variables = [node for node in nodes_in(extremum, set()) if id(node) in column_of]
        if not any(free[column_of[id(own)]] for own in variables):
            needed[column] = [] if structure.integer[column] else _parameters_of(reader, extremum, variables)
    if not needed:
        return False
    block = add_block(reader.model, "extremum_rules")
    attach_record(block).extremum_blocks.append(block)
    rules.write_form(block, structure, RuleForm(_widened(structure, needed)))
    return True


def _parameters_of(reader: Reader, extremum: Any, variables: list[Any]) -> list[int]:
    """Those in the extremum, and in the rules of its Vars."""
    definitions = record_of(reader.model).rules
    expressions = [extremum, *(definitions[own].expr for own in variables if own in definitions)]
    return sorted(set(map(reader.symbols.place, filter(reader.symbols.is_uncertain, nodes_in(expressions, set())))))


def _widened(structure: Structure, needed: dict[int, list[int]]) -> dict[int, list[int]]:
    """With the revealed parameters that the set ties to those needed, which can tighten a rule, if there is room."""
    uncertainty, widened, room = structure.uncertainty, {}, Options.max_coefficients
    visible = observable(uncertainty)
    for column, own in needed.items():
        tied = np.isin(uncertainty.factor_of, uncertainty.factor_of[own])
        revealed = visible & window(uncertainty.stage, structure.stage[column], None)
        widened[column] = sorted({*own, *np.flatnonzero(tied & revealed).tolist()})
        room -= len(widened[column])
        if room < 0:
            return needed
    return widened
