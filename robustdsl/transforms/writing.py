"""Adds generated components to a model."""

from collections.abc import Sequence
from itertools import chain, count, pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct, Disjunction

from robustdsl.arrays import Floats
from robustdsl.modeling.elements import ALL_BLOCKS, stands_in
from robustdsl.modeling.record import attach_record


def add_block(parent: BlockData, name: str) -> BlockData:
    block, generated = pyo.Block(concrete=True), attach_record(parent).generated
    # Pyomo's own way to a free name draws random numbers, so that no two runs would print alike.
    names = chain([f"robustdsl_{name}"], (f"robustdsl_{name}_{number}" for number in count(len(generated))))
    parent.add_component(next(name for name in names if not hasattr(parent, name)), block)
    generated.add(block)
    return block


def add_home(parent: BlockData, name: str, homes: list[Any], variables: Any) -> BlockData:
    """A block for restated rows, which joins `homes`. With `variables`, it also holds those and restated objectives."""
    home = add_block(parent, name)
    homes.append(home)
    home.rows = pyo.ConstraintList()
    if variables is not None:
        home.value_of, home.objective = variables, pyo.ObjectiveList()
    return home


def remove_block(model: BlockData, block: BlockData) -> None:
    """Remove a generated block, and what the record says of its parts."""
    record = attach_record(model)
    kinds = (pyo.Constraint, pyo.Objective, pyo.Var, Disjunct, Disjunction)
    for part in block.component_data_objects(kinds, descend_into=ALL_BLOCKS):
        for known in (record.origins, record.stages, record.labels):
            known.pop(part, None)
        record.replaced.discard(part)
    for variable in [variable for variable, row in record.rules.items() if row.parent_block() is block]:
        del record.rules[variable]
    record.generated.discard(block)
    if block.parent_block() is not None:
        block.parent_block().del_component(block)


def take_back_counterpart(model: BlockData) -> None:
    record = attach_record(model)
    if record.counterpart is None:
        return
    for worst_case in record.counterpart.component_data_objects(pyo.Objective, active=True):
        record.origins[worst_case].activate()
    for constraint in record.replaced:
        if stands_in(constraint, model):
            constraint.activate()
    record.replaced.clear()
    remove_block(model, record.counterpart)
    record.counterpart = None


def add_variables(block: BlockData, name: str, lower: Floats, upper: Floats) -> list[Any]:
    bounds = [(finite(low), finite(high)) for low, high in zip(lower, upper, strict=True)]
    block.add_component(name, pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)) or None))
    return list(block.component(name).values())


def finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def products(matrix: Any, symbols: Sequence[Any]) -> list[Any]:
    """Each row of `matrix @ symbols` as a Pyomo expression."""
    matrix = sp.csr_array(matrix)
    weights, columns, starts = matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()
    return [
        pyo.quicksum(weights[k] * symbols[columns[k]] for k in range(first, last)) for first, last in pairwise(starts)
    ]


def add_cones(block: BlockData, cones: Sequence[Sequence[Any]]) -> None:
    """‖w‖ <= t  for each list of Vars (t, w), in the form that solvers know for a cone."""
    if cones:
        block.cones = pyo.ConstraintList()
    for head, *rest in cones:
        head.setlb(0)
        if rest:
            block.cones.add(pyo.quicksum(entry**2 for entry in rest) <= head**2)


def add_rows(block: BlockData, name: str, bodies: Sequence[Any], lower: Any, upper: Any) -> None:
    rows = pyo.ConstraintList()
    block.add_component(name, rows)
    sides = (np.broadcast_to(side, len(bodies)) for side in (lower, upper))
    for body, low, high in zip(bodies, *sides, strict=True):
        if isinstance(body, int | float):
            if not low <= body <= high:
                # Solvers differ on a row without Vars, but none accepts this one.
                if block.component("zero") is None:
                    block.zero = pyo.Var(bounds=(0, 0))
                rows.add(block.zero >= 1)
        else:
            rows.add(body == float(low) if low == high else (finite(low), body, finite(high)))
