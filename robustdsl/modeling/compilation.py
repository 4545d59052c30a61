"""A model that has been read, as a `Statement` in the user's names."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from robustdsl.linear.staged import Columns, StagedProblem
from robustdsl.linear.statement import Statement
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.orientation import signs_of
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import Record, record_of
from robustdsl.modeling.structure import Structure


def statement_of(reader: Reader, structure: Structure) -> Statement:
    record, uncertainty = record_of(reader.model), structure.uncertainty
    columns, sign = _columns(structure, record), 1.0 if structure.objective.sense == pyo.minimize else -1.0
    stage_names = [block.name for block in reader.stage_blocks]
    stage_count = int(max(len(stage_names), columns.stage.max(initial=0), uncertainty.stage.max(initial=0)))
    problem = StagedProblem(
        columns,
        uncertainty,
        structure.rows,
        [name_of(constraint, record) for constraint in structure.constraints],
        replace(structure.value, lower=np.zeros(1)).scaled(sign),
        sign,
        stage_names + [f"stage {number}" for number in range(len(stage_names) + 1, stage_count + 1)],
        objective_name=name_of(structure.objective, record),
        row_scales=signs_of(structure, record),
        convex=structure.convex,
    )
    static = np.array([variable in record.static for variable in structure.variables], dtype=bool)
    written = structure.definitions, static, dict(record.settings), record.is_blind
    return Statement(problem, structure.auxiliary, aliases_of(reader.model), *written, structure.chosen)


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
