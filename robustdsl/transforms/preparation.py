"""The first step of every transformation: refuse what cannot be read, and state bounds, logic and extrema as rows."""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.numeric_types import native_types
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import NPV_MaxExpression, NPV_MinExpression, identify_variables
from pyomo.gdp import Disjunct, Disjunction

from robustdsl import tolerances
from robustdsl.errors import ModelError
from robustdsl.modeling.chosen_rules import RuleDeclaration
from robustdsl.modeling.curves import curves_of, refuse_frozen_curves
from robustdsl.modeling.elements import ALL_BLOCKS, refuse_undiscretised
from robustdsl.modeling.expressions import Symbols
from robustdsl.modeling.frozen import check_for_frozen_numbers
from robustdsl.modeling.reader import Reader, numeric_bounds
from robustdsl.modeling.record import attach_record, record_of
from robustdsl.modeling.sets import SetDeclaration
from robustdsl.modeling.statements import refuse_oversized
from robustdsl.transforms.convex_rows import ConvexRows, holders_of_curves, restore_convex
from robustdsl.transforms.disjunctions import disjunctions_to_rows, restore_disjunctions
from robustdsl.transforms.epigraphs import Epigraphs, holders_of_extrema, restore_extrema
from robustdsl.transforms.logic import logic_to_rows
from robustdsl.transforms.writing import add_block

_READABLE = {
    pyo.Block,
    pyo.Constraint,
    pyo.Objective,
    pyo.Suffix,
    pyo.LogicalConstraint,
    Disjunct,
    Disjunction,
}


def check_is_model(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a Pyomo model, and got {type(model).__name__}. Pass a pyo.ConcreteModel.")
    if not model.is_constructed():
        raise ModelError("The model is abstract. Pass model.create_instance(data).")
    if model.parent_block() is not None:
        raise ModelError(f"{model} is a block of a larger model. Pass the whole model.")
    if record_of(model).dualized:
        raise ModelError(
            "The model is the adversary's problem from robustdsl.dualize, and holds no uncertainty. Give it to "
            "an ordinary solver, or pass the model as it was before."
        )


def prepare(reader: Reader, original: BlockData, pieces: int | None = None) -> None:
    """The reader's model is `original`, or a copy of it. Without `pieces`, convex terms are left to an engine."""
    if reader.cache.get("prepared"):
        return
    restore_terms(reader.model)
    refuse_oversized(reader.model)
    _refuse_unreadable(reader)
    refuse_frozen_curves(reader)
    reader.suspicions += check_for_frozen_numbers(reader, original)
    _confine_curves(reader)
    _bounds_to_rows(reader)
    logic_to_rows(reader)
    reader.meet_variables()
    reader.meet_parameters()
    state_terms(reader, pieces)
    reader.cache["prepared"] = True


def state_terms(reader: Reader, pieces: int | None = None) -> None:
    """Convex terms, extrema and disjunctions. Each step may leave work for the next."""
    convex = ConvexRows(reader)
    epigraphs = Epigraphs(reader)
    with convex.bounded():
        disjunctions_to_rows(reader, epigraphs)
    if pieces is not None:
        convex.write_secants(pieces)


def restore_terms(model: BlockData) -> None:
    restore_disjunctions(model)
    restore_extrema(model)
    restore_convex(model)


def may_change(model: BlockData) -> bool:
    """Whether `prepare` could change the model."""
    logic = model.component_objects((pyo.BooleanVar, pyo.LogicalConstraint, Disjunction), descend_into=ALL_BLOCKS)
    variables = model.component_data_objects(pyo.Var, descend_into=ALL_BLOCKS)
    record = record_of(model)
    has_terms = record.extremum_blocks or record.convex_blocks or holders_of_extrema(model)
    if has_terms or holders_of_curves(model, Symbols(record.bounds)):
        return True
    return next(logic, None) is not None or not all(map(_has_plain_bounds, variables))


def _has_plain_bounds(variable: Any) -> bool:
    # Reading the slots spares an expression per Var, as `lower` joins a bound with the domain's.
    return not variable.fixed and {variable._lb.__class__, variable._ub.__class__} <= native_types


def _refuse_unreadable(reader: Reader) -> None:
    for block in reader.model.block_data_objects(active=True, descend_into=ALL_BLOCKS):
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype
            refuse_undiscretised(component)
            if issubclass(kind, ActiveComponent) and kind not in _READABLE:
                raise ModelError(
                    f"{component} has the type {kind.__name__}, which robustdsl cannot read. Turn it into linear "
                    "Constraints or a disjunction, by Pyomo's transformation for it if there is one, or deactivate it."
                )
    for disjunct in reader.model.component_data_objects(Disjunct, descend_into=ALL_BLOCKS):
        for declaration in disjunct.component_objects(SetDeclaration, active=True):
            raise ModelError(
                f"{declaration} is inside a disjunct, but the set cannot depend on decisions. Move it out."
            )
        for rule in disjunct.component_objects(RuleDeclaration, active=True):
            raise ModelError(f"{rule} is inside a disjunct, but a rule holds whichever is chosen. Move it out.")
        if disjunct.transformation_block is not None and _is_uncertain(reader, disjunct):
            raise ModelError(
                f"A pyomo.gdp transformation has rewritten {disjunct} for the nominal values alone. Pass the "
                "model with its disjunctions intact; robustdsl derives each M over the whole set."
            )


def _is_uncertain(reader: Reader, disjunct: Any) -> bool:
    rows = [row.expr for row in disjunct.component_data_objects(pyo.Constraint)]
    bounds = [end for row in rows for variable in identify_variables(row) for end in (variable.lower, variable.upper)]
    return any(map(reader.symbols.holds_uncertain, rows + bounds))


def _confine_curves(reader: Reader) -> None:
    """`pyo.Piecewise` leaves out the rows that keep its Var between its ends if the nominal bounds do so."""
    for curve in curves_of(reader.model):
        variable, points = curve.referenced_variables()[0], curve._domain_pts
        uncertain = any(map(reader.symbols.holds_uncertain, (variable._lb, variable._ub)))
        if uncertain and curve.component("robustdsl_ends") is None:
            curve.robustdsl_ends = pyo.Constraint(expr=(points[0], variable, points[-1]))


def _bounds_to_rows(reader: Reader) -> None:
    """Uncertain bounds become rows, and so does a bound that a fixed value breaks."""
    moved = []
    for variable in _live_variables(reader.model):
        if not _has_plain_bounds(variable):
            moved += [(variable, row) for row in _take_bounds(reader, variable)]
    if moved:
        block = add_block(reader.model, "bounds")
        block.rows = pyo.ConstraintList()
        attach_record(block).origins.update((block.rows.add(row), variable) for variable, row in moved)


def _live_variables(model: BlockData) -> list[Any]:
    """The Vars of active blocks, and those of deactivated blocks that the active model still uses."""
    live = ComponentSet(model.component_data_objects(pyo.Var, active=True, descend_into=ALL_BLOCKS))
    if not all(block.active for block in model.block_data_objects(descend_into=ALL_BLOCKS)):
        for item in model.component_data_objects((pyo.Constraint, pyo.Objective), True, descend_into=ALL_BLOCKS):
            live.update(identify_variables(item.expr))
    return list(live)


def _take_bounds(reader: Reader, variable: Any) -> list[Any]:
    rows = []
    if reader.symbols.holds_uncertain(variable._lb):
        rows += [variable >= end for end in _ends(variable._lb, NPV_MaxExpression)]
        variable.setlb(None)
    if reader.symbols.holds_uncertain(variable._ub):
        rows += [variable <= end for end in _ends(variable._ub, NPV_MinExpression)]
        variable.setub(None)
    if variable.fixed and variable.value is not None:
        lower, upper = numeric_bounds(variable)
        room = tolerances.MASTER_INTEGRALITY * max(1.0, abs(variable.value))
        rows += [variable >= lower] if variable.value < lower - room else []
        rows += [variable <= upper] if variable.value > upper + room else []
    return rows


def _ends(bound: Any, join: Any) -> list[Any]:
    return list(bound.args) if isinstance(bound, join) else [bound]
