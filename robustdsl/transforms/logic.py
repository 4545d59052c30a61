"""Logical constraints as rows on binaries."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct

from robustdsl.clock import Clock
from robustdsl.errors import ModelError
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import attach_record
from robustdsl.transforms.writing import add_block


def logic_to_rows(reader: Reader) -> None:
    """Give each BooleanVar a binary in its stage, and each LogicalConstraint rows in the stage of its atoms."""
    model = reader.model
    statements = list(model.component_data_objects(pyo.LogicalConstraint, active=True, descend_into=ALL_BLOCKS))
    booleans = list(model.component_data_objects(pyo.BooleanVar, descend_into=ALL_BLOCKS))
    _add_binaries(reader, [boolean for boolean in booleans if boolean.get_associated_binary() is None])
    for boolean in booleans:
        if boolean.fixed and boolean.value is not None:
            boolean.get_associated_binary().fix(int(boolean.value))
    for statement in statements:
        Clock.ambient().check()
        _lower(reader, statement)


def enclosing_disjunct(item: Any) -> Any:
    block = item.parent_block()
    while block is not None and block.ctype is not Disjunct:
        block = block.parent_block()
    return block


def _add_binaries(reader: Reader, booleans: list[Any]) -> None:
    if not booleans:
        return
    block, record = add_block(reader.model, "booleans"), attach_record(reader.model)
    block.binary = pyo.Var([boolean.name for boolean in booleans], domain=pyo.Binary)
    for boolean, binary in zip(booleans, block.binary.values(), strict=True):
        boolean.associate_binary_var(binary)
        record.origins[binary] = boolean
        record.stages[binary] = reader.stage_of(boolean)


def _lower(reader: Reader, statement: Any) -> None:
    # Importing it loads Pyomo's constraint programming package, which few models need.
    from pyomo.contrib.cp.transform.logical_to_disjunctive_walker import LogicalToDisjunctiveVisitor

    if reader.symbols.holds_uncertain(statement.expr):
        raise ModelError(f"{statement} holds an uncertain parameter. State it as a linear row on binary Vars.")
    disjunct = enclosing_disjunct(statement)
    atoms = [*identify_variables(statement.expr), *([] if disjunct is None else [disjunct.indicator_var])]
    block, record = add_block(statement.parent_block(), "logic"), attach_record(reader.model)
    record.stages[block] = max(map(reader.stage_of, atoms), default=0)
    visitor = LogicalToDisjunctiveVisitor()
    for name in ("z_vars", "constraints", "disjuncts", "disjunctions"):
        block.add_component(name, getattr(visitor, name))
    try:
        visitor.walk_expression(statement.expr)
    except Exception as error:
        raise ModelError(f"{statement} cannot be made linear: {error} Use only Booleans in it.") from None
    for row in block.component_data_objects((pyo.Constraint, block.disjunctions.ctype), descend_into=ALL_BLOCKS):
        record.origins[row] = statement
    statement.deactivate()
