"""Extrema as rows and disjunctions. `transforms.extrema` has the mathematics."""

from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pyomo.core.expr as tree
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct, Disjunction

from robustdsl import tolerances
from robustdsl.clock import Clock
from robustdsl.linear.intervals import Box, row_ranges
from robustdsl.linear.rows import ONE, Rows
from robustdsl.modeling.compilation import name_of
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.expressions import sides_of
from robustdsl.modeling.extrema import Atoms, branches, extrema_in, is_extremum, sign_of
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import attach_record, record_of
from robustdsl.modeling.set_reader import read_uncertainty
from robustdsl.transforms.logic import enclosing_disjunct
from robustdsl.transforms.writing import add_home, remove_block, take_back_counterpart

_LONGEST_LABEL = 60


def holders_of_extrema(model: BlockData) -> list[Any]:
    items = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True, descend_into=ALL_BLOCKS)
    return [item for item in items if any(True for _ in extrema_in(item.expr))]


def restore_extrema(model: BlockData) -> None:
    """Take back the rows of an earlier transformation: whether a use is convex depends on the data."""
    record = record_of(model)
    if not record.extremum_blocks:
        return
    take_back_counterpart(model)
    if record.extremum_vars is not None:
        record.extremum_vars.parent_block().del_component(record.extremum_vars)
    for block in reversed(record.extremum_blocks):
        remove_block(model, block)
    for item in record.with_extrema:
        if item.model() is model:
            item.activate()
    record.extremum_blocks.clear()
    record.with_extrema.clear()


def can_be_positive(reader: Reader, weight: Rows) -> bool:
    """Anywhere in the set. `weight` is one row in the parameters."""
    constant = float(weight.constant[0])
    if not len(weight.parameters):
        return constant > 0
    uncertainty = read_uncertainty(reader)
    slopes = weight.slopes(len(uncertainty))
    size = abs(slopes) @ (uncertainty.upper - uncertainty.lower)
    return bool(uncertainty.maxima(slopes)[0] + constant > tolerances.ROUNDING * size[0])


def latest_stage(reader: Reader, *expressions: Any) -> int:
    variables = [v for own in expressions for v in tree.identify_variables(own, include_fixed=False)]
    parameters = [p for own in expressions for p in tree.identify_mutable_parameters(own)]
    return max(map(reader.stage_of, [*variables, *filter(reader.symbols.is_uncertain, parameters)]), default=0)


def stage_of_row(reader: Reader, row: Any) -> int:
    disjunct = enclosing_disjunct(row)
    return latest_stage(reader, row.expr, *([] if disjunct is None else [disjunct.binary_indicator_var]))


def label_of(text: str, owner: Any) -> str:
    """The name of a Var that stands for a term."""
    shown = text if len(text) <= _LONGEST_LABEL else text[:_LONGEST_LABEL] + "..."
    return f"{shown} in {name_of(owner, record_of(owner))}"


class Epigraphs:
    """States the model's extrema when it is made, and then knows what each new Var stands for."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._nodes = reader, ComponentMap()
        self._homes: dict[int, BlockData] = {}
        # The Var of an extremum, or the indicator of one of its terms -> the extremum.
        self._stands_for = reader.cache["extrema"] = ComponentMap()
        self._earlier: dict[tuple[int, str], list[Any]] = {}
        for variable, (owner, text) in record_of(reader.model).extremum_keys.items():
            self._earlier.setdefault((id(owner), text), []).append(variable)
        if self._earlier:
            self._home(reader.model)
        varies = Atoms(reader.symbols).varies
        for item in holders_of_extrema(reader.model):
            if any(map(varies, extrema_in(item.expr))):
                self._replace(item)

    def narrowed(self, box: Box, parameters: Box) -> Box:
        """With each new Var in the range of its extremum."""
        lower, upper = box.lower.copy(), box.upper.copy()
        for variable, node in self._nodes.items():
            Clock.ambient().check()
            column, (least, greatest) = self._reader.symbols.column(variable), self._range(node, box, parameters)
            lower[column], upper[column] = max(lower[column], least), min(upper[column], greatest)
        return Box(lower, upper)

    def unbounded_within(self, variable: Any, box: Box) -> Any:
        """The user's own Var that leaves this one without a bound."""
        inner = tree.identify_variables(self._nodes[variable]) if variable in self._nodes else ()
        column = self._reader.symbols.column
        return next((own for own in inner if np.isinf(box.upper - box.lower)[column(own)]), variable)

    def _range(self, node: Any, box: Box, parameters: Box) -> tuple[float, float]:
        if not is_extremum(node):
            column = self._reader.symbols.column(node)
            return box.lower[column], box.upper[column]
        atoms = Atoms(self._reader.symbols)
        rows = Rows.stack([atoms.row(branch, node) for branch in branches(node)])
        ends = np.array([self._range(atom, box, parameters) for atom in atoms.variables]).reshape(-1, 2).T
        least, greatest = map(max if sign_of(node) > 0 else min, row_ranges(rows, Box(*ends), parameters))
        return least, greatest

    def _replace(self, item: Any) -> None:
        record, model = attach_record(self._reader.model), self._reader.model
        if item.ctype is pyo.Objective:
            expression = self._linear(item.expr, item, item.sense, None)
            objective = self._home(model).objective.add(expression, sense=item.sense)
            record.labels[objective] = name_of(item, record)
        else:
            disjunct, stage = enclosing_disjunct(item), stage_of_row(self._reader, item)
            for left, right in sides_of(item):
                self._state(
                    left - right,
                    item,
                    model if disjunct is None else disjunct,
                    stage,
                    self._reader.settings.most_expanded_rows,
                )
        record.with_extrema.add(item)
        item.deactivate()

    def _state(self, body: Any, owner: Any, parent: BlockData, stage: int, most_rows: int) -> None:
        """State  body <= 0."""
        Clock.ambient().check()
        uses = self._uses(body, owner)
        count = prod(len(branches(node)) for node, _ in uses)
        is_plain = all(sign_of(node) * weight.constant[0] > 0 and not len(weight.parameters) for node, weight in uses)
        if uses and is_plain and (len(uses) == 1 or count <= most_rows):
            for choice in product(*(branches(node) for node, _ in uses)):
                chosen = {id(node): branch for (node, _), branch in zip(uses, choice, strict=True)}
                self._state(tree.replace_expressions(body, chosen), owner, parent, stage, most_rows // count)
            return
        body = self._linear(body, owner, 1.0, stage)
        if not isinstance(body, int | float) or body > 0:
            row = self._home(parent).rows.add(tree.InequalityExpression((body, 0), False))
            attach_record(parent).origins[row] = owner

    def _uses(self, expression: Any, owner: Any) -> list[tuple[Any, Rows]]:
        """Each outermost extremum, and its weight as a row in the parameters."""
        atoms = Atoms(self._reader.symbols)
        row = atoms.row(expression, owner)
        weights = (
            (node, row.only(row.column == column)) for column, node in enumerate(atoms.variables) if is_extremum(node)
        )
        return [(node, replace(weight, column=0 * weight.column + ONE)) for node, weight in weights]

    def _linear(self, expression: Any, owner: Any, sense: float, stage: int | None) -> Any:
        """With a Var for each extremum. Less is better if `sense` is 1. The objective has no stage."""
        reader, variables, parameters = self._reader, {}, self._reader.symbols.parameters
        for node, weight in self._uses(expression, owner):
            own = latest_stage(reader, node)
            if own:
                own = (
                    latest_stage(reader, node, *(parameters[k] for k in weight.parameters)) if stage is None else stage
                )
            pressed, lifted = (can_be_positive(reader, weight.scaled(way * sense * sign_of(node))) for way in (1, -1))
            variables[id(node)] = self._variable(node, owner, own, pressed, lifted) if pressed or lifted else 0
        return tree.replace_expressions(expression, variables) if variables else expression

    def _variable(self, node: Any, owner: Any, stage: int, pressed: bool, lifted: bool) -> Any:
        model, sign = self._reader.model, sign_of(node)
        home, record, text = self._home(model), attach_record(model), str(node)
        if earlier := self._earlier.get((id(owner), text)):
            variable = earlier.pop(0)
        else:
            variable = home.value_of.add()
            variable.setlb(0 if isinstance(node, tree.AbsExpression) else None)
            record.extremum_keys[variable] = owner, text
        self._stands_for[variable] = node
        label = label_of(text, owner)
        record.stages[variable], record.labels[variable], self._nodes[variable] = stage, label, node
        self._reader.symbols.column(variable)
        for branch in branches(node) if pressed else ():
            self._state(sign * _excess(branch, variable), owner, model, stage, self._reader.settings.most_expanded_rows)
        if lifted:
            number = len(home.choice)
            terms = [home.term[number, place] for place in range(len(branches(node)))]
            home.choice[number] = terms
            record.origins[home.choice[number]] = owner
            for disjunct, branch in zip(terms, branches(node), strict=True):
                record.stages[disjunct], record.labels[disjunct.binary_indicator_var] = stage, label
                self._stands_for[disjunct.binary_indicator_var] = node
                self._state(
                    -sign * _excess(branch, variable), owner, disjunct, stage, self._reader.settings.most_expanded_rows
                )
        return variable

    def _home(self, parent: BlockData) -> BlockData:
        if id(parent) not in self._homes:
            record, is_model = attach_record(parent), parent is self._reader.model
            if is_model and record.extremum_vars is None:
                record.extremum_vars = pyo.VarList()
            variables = record.extremum_vars if is_model else None
            home = self._homes[id(parent)] = add_home(parent, "extrema", record.extremum_blocks, variables)
            if is_model:
                home.term, home.choice = Disjunct(pyo.Any), Disjunction(pyo.Any)
        return self._homes[id(parent)]


def _excess(branch: Any, variable: Any) -> Any:
    """Pyomo's own minus would append to the list of the user's sum, which could not be cloned once the Var is gone."""
    return tree.SumExpression([branch, -variable])
