"""A model's rows as arrays, with the Pyomo components that they came from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from robustdsl.arrays import Indices, Mask
from robustdsl.errors import ModelError, listing
from robustdsl.linear.convex import ConvexTerms
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.statement import ChosenRules
from robustdsl.modeling.chosen_rules import read_chosen_rules
from robustdsl.modeling.reader import Reader, active_constraints
from robustdsl.modeling.record import record_of
from robustdsl.modeling.set_reader import read_uncertainty
from robustdsl.sets.uncertainty import Uncertainty


@dataclass(eq=False)
class Structure:
    variables: list[Any]
    parameters: list[Any]
    uncertainty: Uncertainty
    stage: Indices
    bounds: Box
    integer: Mask
    rows: Rows
    constraints: list[Any]
    objective: Any
    # The objective as the user wrote it, whatever its sense.
    value: Rows
    # Column -> the row that defines it by a rule.
    definitions: dict[int, int]
    # The columns that stand for an extremum or a convex term. A rule would overstate it, so they stay free.
    auxiliary: Mask
    chosen: ChosenRules
    # Those that have no rows yet.
    convex: ConvexTerms | None

    @cached_property
    def ruled(self) -> Mask:
        return np.isin(np.arange(len(self.variables)), list(self.definitions))

    @cached_property
    def used(self) -> Mask:
        held = np.concatenate([part.column for part in (self.rows, self.value, self.arguments)])
        return np.isin(np.arange(len(self.variables)), held)

    @property
    def arguments(self) -> Rows:
        """Those of the convex terms."""
        return self.rows.take(np.zeros(0, dtype=np.intp)) if self.convex is None else self.convex.arguments

    @property
    def free(self) -> Mask:
        return (self.stage > 0) & self.used & ~self.ruled

    @property
    def open_to_rules(self) -> Mask:
        return self.free & ~self.auxiliary


def read_structure(reader: Reader) -> Structure:
    model, symbols = reader.model, reader.symbols
    objective = the_objective(model)
    rows, constraints = reader.rows_of(active_constraints(model))
    if "objective" not in reader.cache:
        reader.cache["objective"] = reader.expressions([(objective.expr, objective)])
    chosen, uncertainty = read_chosen_rules(reader), read_uncertainty(reader)
    variables = list(symbols.variables)
    row_of = {id(constraint): row for row, constraint in enumerate(constraints)}
    definitions = {
        symbols.column(variable): row_of[id(definition)]
        for variable, definition in record_of(model).rules.items()
        if id(definition) in row_of and not variable.fixed
    }
    labelled = [symbols.column(item) for item in record_of(model).labels if item.is_variable_type()]
    return Structure(
        variables,
        list(symbols.parameters),
        uncertainty,
        reader.stages_of(variables),
        *reader.domains(),
        rows,
        constraints,
        objective,
        reader.cache["objective"],
        definitions,
        np.isin(np.arange(len(variables)), labelled),
        chosen,
        reader.cache.get("convex"),
    )


def the_objective(model: Any) -> Any:
    """The user's one objective, even where the counterpart has put its worst case in its place."""
    record = record_of(model)
    found = model.component_data_objects(pyo.Objective, active=True)
    active = list({id(item): record.origins.get(item, item) for item in found}.values())
    if not active:
        raise ModelError("The model has no active objective. Declare one pyo.Objective; a constant will do.")
    if len(active) > 1:
        names = listing(record.labels.get(item, item.name) for item in active)
        raise ModelError(
            f"The model has several active objectives: {names}. Add them up into one, or deactivate all but one."
        )
    return active[0]


def uncertain_coefficient(rows: Rows, columns: Mask) -> int | None:
    """A term in which a parameter multiplies one of these columns."""
    terms = np.flatnonzero(rows.on(columns) & (rows.parameter != ONE))
    return int(terms[0]) if len(terms) else None
