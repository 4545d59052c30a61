"""Turns a model over to the adversary: the decisions are settled, and the parameters become Vars."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.block import BlockData
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunction

from robustdsl.modeling.chosen_rules import RuleDeclaration
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.record import Record, attach_record
from robustdsl.modeling.sets import SetDeclaration
from robustdsl.modeling.structure import Structure
from robustdsl.sets.cones import stacked
from robustdsl.sets.factor import Factor
from robustdsl.transforms.writing import add_cones, add_rows, add_variables, products

_SETTLED = (pyo.Constraint, pyo.Objective, pyo.LogicalConstraint, Disjunction, SetDeclaration, RuleDeclaration)


def hand_to_adversary(model: BlockData, block: BlockData, structure: Structure) -> list[Any]:
    """Remove the user's rows, fix the here-and-now Vars, and state the set on `block`. Returns the new Vars."""
    for owner in list(model.block_data_objects(descend_into=ALL_BLOCKS)):
        for component in list(owner.component_objects(_SETTLED, descend_into=False)):
            owner.del_component(component)
    vars(attach_record(model)).update(vars(Record()))
    for column in np.flatnonzero(structure.used & (structure.stage == 0)):
        structure.variables[column].fix()
    point, uncertainty = _as_variables(model, structure.parameters), structure.uncertainty
    if auxiliary := uncertainty.auxiliary:
        point += add_variables(block, "auxiliary", uncertainty.lower[auxiliary], uncertainty.upper[auxiliary])
    for place, variable in enumerate(point):
        variable.unfix()
        variable.domain = pyo.Integers if uncertainty.integer[place] else pyo.Reals
        variable.bounds = float(uncertainty.lower[place]), float(uncertainty.upper[place])
        variable.set_value(float(uncertainty.nominal[place]), skip_validation=True)
    joint = [factor for factor in uncertainty.factors if not factor.is_interval]
    block.factor = pyo.Block(range(len(joint)))
    for factor, own in zip(joint, block.factor.values(), strict=True):
        _state(own, factor, [point[place] for place in factor.parameters])
    return point


def _as_variables(model: BlockData, parameters: list[Any]) -> list[Any]:
    """Replace each Param by a Var of its name, fixed at the Param's values, in Expressions and References too."""
    declared = model.component_objects(pyo.Param, descend_into=ALL_BLOCKS)
    references = [(component, dict(component.items())) for component in declared if component.is_reference()]
    # The list keeps the old Params alive while their ids serve as keys.
    components = list({id(own): own for own in (parameter.parent_component() for parameter in parameters)}.values())
    new: dict[int, Any] = {}
    for component in components:
        old = dict(component.items())
        index = [pyo.Set(initialize=list(old), dimen=None)] if component.is_indexed() else []
        variable = _swap(component, pyo.Var(*index, units=component.get_units()))
        for key, element in old.items():
            variable[key].fix(element(exception=False))
            new[id(element)] = variable[key]
    for component, old in references:
        if any(id(element) in new for element in old.values()):
            _swap(component, pyo.Reference({key: new.get(id(element), element) for key, element in old.items()}))
    for named in model.component_data_objects(pyo.Expression, descend_into=ALL_BLOCKS):
        named.expr = replace_expressions(named.expr, new, descend_into_named_expressions=False)
    return [new[id(parameter)] for parameter in parameters]


def _swap(old: Any, new: Any) -> Any:
    owner, name = old.parent_block(), old.local_name
    owner.del_component(old)
    owner.add_component(name, new)
    return new


def _state(block: BlockData, factor: Factor, point: list[Any]) -> None:
    lower, upper, matrix, rhs = factor.lifted()
    excess = add_variables(block, "excess", lower[len(point) :], upper[len(point) :])
    add_rows(block, "rows", products(matrix, point + excess), -np.inf, rhs)
    if factor.cones:
        cones = stacked(factor.cones, len(point))
        entries = add_variables(block, "entry", cones.offset - np.inf, cones.offset + np.inf)
        links = sp.hstack([-cones.matrix, sp.eye_array(len(entries))])
        add_rows(block, "entries", products(links, point + entries), cones.offset, cones.offset)
        add_cones(block, [entries[head : head + size] for head, size in zip(cones.heads, cones.sizes, strict=True)])
    block.listed = pyo.Block(range(len(factor.lists)))
    for (where, points), own in zip(factor.lists, block.listed.values(), strict=True):
        own.chosen = pyo.Var(range(len(points)), domain=pyo.Binary)
        chosen = list(own.chosen.values())
        own.one = pyo.Constraint(expr=sum(chosen) == 1)
        link = np.hstack([points.T, -np.eye(len(where))])
        add_rows(own, "rows", products(link, chosen + [point[place] for place in where]), 0.0, 0.0)
