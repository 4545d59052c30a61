"""Writes decision rules into a Pyomo model. `linear.rules` works out their form."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from robustdsl.errors import ModelError
from robustdsl.linear.rows import Rows
from robustdsl.linear.rules import RuleDesigner, RuleForm
from robustdsl.modeling.compilation import name_of, statement_of
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import attach_record
from robustdsl.modeling.sets import Threshold
from robustdsl.modeling.structure import Structure
from robustdsl.modeling.uncertain import Uncertain
from robustdsl.named import shared_names
from robustdsl.transforms.base import find_all
from robustdsl.transforms.writing import add_block, remove_block


def designer_for(reader: Reader, structure: Structure) -> RuleDesigner:
    """As it is once the user's `rd.Rule`s are written, which `write_forms` does too."""
    designer = RuleDesigner.of(statement_of(reader, structure))
    return designer.after(designer.as_chosen(), structure.uncertainty)


def write_forms(reader: Reader, structure: Structure, name: str, form: RuleForm) -> None:
    """State the user's `rd.Rule`s on one block, and the form on a block of this name."""
    model = reader.model
    if form.sight:
        write_form(add_block(model, name), structure, form)
    if structure.chosen.sight and (chosen := RuleDesigner.of(statement_of(reader, structure)).as_chosen()).sight:
        write_form(add_block(model, "chosen_rules"), structure, chosen)
        attach_record(model).chosen.update(structure.variables[column] for column in chosen.sight)
    if form.shortfall:
        attach_record(model).notes.append(form.shortfall)
        reader.suspicions.append(form.shortfall)


def named_columns(model: BlockData, structure: Structure, variables: Any) -> list[int]:
    """The stage Vars among `variables` that are still free. The Var of an extremum can be named too."""
    column_of = {id(variable): column for column, variable in enumerate(structure.variables)}
    found = [column_of[id(v)] for v in find_all(model, variables, pyo.Var, "variables") if id(v) in column_of]
    for column in found:
        if structure.stage[column] == 0 and not structure.auxiliary[column]:
            raise ModelError(
                f"variables names {structure.variables[column]}, which is decided here and now and so has "
                "nothing to follow. Name only Vars of stages."
            )
    # The binaries of an extremum are made afresh by each transformation, and could not keep a rule.
    can_be_ruled = structure.free & ~(structure.auxiliary & structure.integer)
    return [column for column in found if can_be_ruled[column] and column not in structure.chosen.sight]


def write_form(block: BlockData, structure: Structure, form: RuleForm) -> None:
    """State the form's indicators and rules on the block, and note them in the model's record."""
    known = list(zip(structure.uncertainty.names, structure.parameters, strict=False))
    symbols = dict(enumerate(known)) | dict(
        enumerate(_add_indicators(block, structure, form), len(structure.uncertainty))
    )
    if form.expressions is not None:
        symbols = _expressions(structure, form.expressions)
    _add_rules(block, structure, {column: [symbols[k] for k in seen] for column, seen in form.sight.items()})
    name_of_column = dict(zip(form.sight, block.ruled, strict=True))
    for (column, k), limit in form.slope_limits.items():
        block.slope[name_of_column[column], symbols[k][0]].bounds = (-limit, limit)
    record = attach_record(block)
    record.settings.update(form.settings)
    record.static.update(structure.variables[column] for column in form.static)
    if form.note:
        record.is_blind = True
        record.notes.append(form.note)


def _expressions(structure: Structure, rows: Rows) -> dict[int, tuple[str, Any]]:
    parameters, found = structure.parameters, {}
    for number, label in enumerate(structure.chosen.labels):
        own = rows.take(np.array([number]))
        terms = [weight * parameters[k] for k, weight in zip(own.parameter, own.coefficient.tolist(), strict=True)]
        found[number] = label, sum(terms)
    return found


def _add_indicators(block: BlockData, structure: Structure, form: RuleForm) -> list[tuple[str, Any]]:
    if "pieces" not in form.settings:
        return []
    labels = [cut.label(structure.uncertainty) for cut in form.breakpoints]
    block.indicator = Uncertain(labels, domain=pyo.Binary)
    block.breakpoint = pyo.Block(labels)
    for label, (k, value) in zip(labels, form.breakpoints, strict=True):
        block.breakpoint[label].threshold = Threshold(block.indicator[label], structure.parameters[k], value)
        attach_record(block).stages[block.indicator[label]] = int(structure.uncertainty.stage[k])
    return [(label, block.indicator[label]) for label in labels]


def _add_rules(block: BlockData, structure: Structure, sight: Mapping[int, list[tuple[str, Any]]]) -> None:
    record = attach_record(block)
    # Two extrema can have one label.
    names = {
        column: structure.variables[column].name
        if structure.auxiliary[column]
        else name_of(structure.variables[column], record)
        for column in sight
    }
    seen_names = {id(parameter): label for own in sight.values() for label, parameter in own}
    for fault in shared_names([*names.values(), *seen_names.values()]):
        remove_block(block.model(), block)
        raise ModelError(fault)
    block.ruled = pyo.Set(initialize=list(names.values()))
    block.seen = pyo.Set(dimen=2, initialize=[(names[j], label) for j in sight for label, _ in sight[j]])
    block.intercept = pyo.Var(block.ruled)
    block.slope = pyo.Var(block.seen)
    block.definition = pyo.Constraint(block.ruled)
    slopes = iter(block.slope.values())
    for column, name in names.items():
        variable, intercept = structure.variables[column], block.intercept[name]
        own = [(next(slopes), parameter) for _, parameter in sight[column]]
        if structure.integer[column]:
            for coefficient in (intercept, *(slope for slope, _ in own)):
                coefficient.domain = pyo.Integers
        block.definition[name] = variable == pyo.quicksum((seen * slope for slope, seen in own), start=intercept)
        record.rules[variable] = block.definition[name]
