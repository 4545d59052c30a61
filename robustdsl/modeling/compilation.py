"""A model whose states have rules, as a `Problem`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from robustdsl.errors import ModelError
from robustdsl.linear.problem import Columns, Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import Record, record_of
from robustdsl.modeling.structure import Structure


def compile_problem(reader: Reader, structure: Structure) -> Problem:
    """A parameter may still multiply a Var whose rule sees one; see `linear.products`."""
    record, uncertainty = record_of(reader.model), structure.uncertainty
    columns = _columns(structure, record)
    certain = np.where(uncertainty.lower == uncertainty.upper, uncertainty.lower, np.nan)
    stated = np.setdiff1d(np.arange(len(structure.rows)), list(structure.definitions.values())).astype(np.intp)
    crossed = columns.lower > columns.upper
    bounded = np.flatnonzero((structure.ruled & np.isfinite([columns.lower, columns.upper]).any(axis=0)) | crossed)
    bounds = Rows.of(np.arange(len(bounded)), bounded, ONE, 1.0, columns.lower[bounded], columns.upper[bounded])
    sign = 1.0 if structure.objective.sense == pyo.minimize else -1.0
    stage_count = int(max(len(reader.stage_blocks), *columns.stage, *uncertainty.stage, 0))
    stage_names = [block.name for block in reader.stage_blocks]
    return Problem(
        replace(
            columns,
            lower=np.minimum(columns.lower, columns.upper),
            upper=np.maximum(columns.lower, columns.upper),
        ),
        uncertainty,
        Rows.stack([structure.rows.take(stated).at(certain), bounds]),
        [name_of(structure.constraints[row], record) for row in stated] + [columns.names[j] for j in bounded],
        replace(structure.value.at(certain), lower=np.zeros(1)).scaled(sign),
        structure.ruled,
        _rules(structure).at(certain),
        sign,
        stage_names + [f"stage {number}" for number in range(len(stage_names) + 1, stage_count + 1)],
    )


def name_of(item: Any, record: Record) -> str:
    """The user's name for a component, or for what a generated one stands for."""
    while item in record.origins:
        item = record.origins[item]
    return str(record.labels.get(item, item.name))


def aliases_of(model: Any) -> dict[str, str]:
    """The name of each BooleanVar whose binary has a name of its own, with that name."""
    origins = record_of(model).origins
    return {
        boolean.name: binary.name
        for boolean in model.component_data_objects(pyo.BooleanVar, descend_into=ALL_BLOCKS)
        if (binary := boolean.get_associated_binary()) is not None and binary not in origins
    }


def _columns(structure: Structure, record: Record) -> Columns:
    inside: dict[int, bool] = {id(block): True for block in record.generated}

    def is_generated(block: Any) -> bool:
        if id(block) not in inside:
            inside[id(block)] = block is not None and is_generated(block.parent_block())
        return inside[id(block)]

    variables = structure.variables
    generated = np.array([is_generated(v.parent_block()) and v not in record.origins for v in variables], dtype=bool)
    # Rules have far more coefficients than the model has Vars, and nobody asks for their names.
    unnamed = generated & (structure.stage == 0)
    names = ["" if skip else name_of(variable, record) for variable, skip in zip(variables, unnamed, strict=True)]
    return Columns(names, *structure.bounds, structure.integer, structure.stage, generated, np.ones(len(names)))


def _rules(structure: Structure) -> Rows:
    ruled = np.array(list(structure.definitions), dtype=np.intp)
    rows = structure.rows.take(np.array(list(structure.definitions.values()), dtype=np.intp))
    own = (rows.column == ruled[rows.row]) & (rows.parameter == ONE)
    weight = rows.sums(rows.coefficient * own)
    rest = rows.only(~own)
    coefficient = -rest.coefficient / np.where(weight == 0, 1.0, weight)[rest.row]
    uncertainty = structure.uncertainty
    ahead = padded(uncertainty.stage, 0)[rest.parameter] > structure.stage[ruled][rest.row]
    whole = (
        padded(structure.integer)[rest.column] & padded(uncertainty.integer)[rest.parameter] & (coefficient % 1 == 0)
    )
    faulty = (weight == 0) | (rows.lower != 0) | (rows.upper != 0) | rest.having(rest.on(structure.stage > 0) | ahead)
    for column in ruled[faulty | (structure.integer[ruled] & rest.having(~whole))][:1]:
        raise ModelError(
            f"The rule of {structure.variables[column]} has been edited out of form. It must equate the Var "
            "to here-and-now Vars times parameters already revealed, all integer if the Var is."
        )
    nothing = np.zeros(len(structure.variables))
    return Rows.of(ruled[rest.row], rest.column, rest.parameter, coefficient, nothing, nothing)
