"""Reads a copy of the user's model into arrays, and loads values back into the model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.errors import ModelWarning, trouble_as_model_error, warn
from robustdsl.linear.statement import Statement
from robustdsl.modeling.compilation import statement_of
from robustdsl.modeling.copying import Copier, sort_unordered
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.frozen import idle_parameters
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import record_of
from robustdsl.modeling.structure import Structure, read_structure
from robustdsl.named import shared_names
from robustdsl.options import Options
from robustdsl.past import Rest, rest_of
from robustdsl.transforms.piecewise import named_breakpoints
from robustdsl.transforms.preparation import check_is_model, prepare

# The work of copying and reading a model, for each term of its rows.
_WORK_PER_TERM = 2e-5
_DUAL_NOTE = "The Suffix dual is not filled, as prices depend on the realisation. Read policy.decide(seen).prices[row]."


@dataclass(frozen=True)
class Reading:
    statement: Statement
    # The option `breakpoints`, by the parameters' places and in their units.
    breakpoints: dict[int, list[float]]
    notes: list[str]
    # Suspicions that the model is not what its author meant. Each has been given as a Python warning too.
    warnings: list[str]
    # A column, and a Var or BooleanVar of the user's own model that it stands for.
    _targets: list[tuple[int, Any]]
    # What is left of the statement, if a past was given. The targets' columns are then those of this.
    rest: Rest | None = None

    def load(self, values: Floats) -> None:
        """Set the user's Vars to those of the columns' values that are not NaN."""
        for column, target in self._targets:
            if np.isnan(value := float(values[column])):
                continue
            if target.ctype is pyo.BooleanVar:
                target.set_value(bool(round(value)))
            else:
                target.set_value(round(value) if target.is_integer() else value, skip_validation=True)


def read_model(model: BlockData, options: Options | None = None) -> Reading:
    options = options or Options()
    check_is_model(model)
    # The collector would walk a large model again and again, and find nothing to free.
    with PauseGC(), trouble_as_model_error():
        own = _decisions(model)
        # The list keeps Vars that the preparation removes alive, while their ids serve as keys.
        copy, copies = Copier(model).complete((model, own))
        originals = dict(zip(map(id, copies), own, strict=True))
        sort_unordered(copy)
        with Reader.shared(copy, options.settings) as reader:
            prepare(reader, model)
            structure = read_structure(reader)
            statement = statement_of(reader, structure)
            named = named_breakpoints(reader, structure, options.breakpoints)
        columns, uncertainty = statement.problem.columns, structure.uncertainty
        suspicions = [*idle_parameters(reader, structure), *reader.suspicions]
        suspicions += shared_names([*uncertainty.names, *compress(columns.names, ~columns.generated)])
        notes = [*dict.fromkeys(record_of(copy).notes), *uncertainty.remarks]
        notes += [_DUAL_NOTE] if isinstance(model.component("dual"), pyo.Suffix) else []
        rest = None
        if options.seen is not None or options.decided is not None:
            rest = rest_of(reader, structure, statement, options)
            structure, notes = rest.structure, notes + rest.notes
        reading = Reading(statement, named, notes, suspicions, _targets(copy, structure, originals), rest)
    for suspicion in suspicions:
        warn(suspicion, ModelWarning)
    Clock.ambient().spend(_WORK_PER_TERM * len(statement.problem.rows.row))
    return reading


@contextmanager
def values_kept(model: BlockData) -> Iterator[None]:
    """Afterwards the model's Vars have the values that they have now."""
    check_is_model(model)
    kept = [(variable, variable.value) for variable in _decisions(model)]
    try:
        yield
    finally:
        for variable, value in kept:
            variable.set_value(value, skip_validation=True)


def _decisions(model: BlockData) -> list[Any]:
    kinds = (pyo.Var, pyo.BooleanVar)
    return [item for kind in kinds for item in model.component_data_objects(kind, descend_into=ALL_BLOCKS)]


def _targets(copy: BlockData, structure: Structure, originals: dict[int, Any]) -> list[tuple[int, Any]]:
    booleans = copy.component_data_objects(pyo.BooleanVar, descend_into=ALL_BLOCKS)
    boolean_of = {id(boolean.get_associated_binary()): boolean for boolean in booleans}
    targets = []
    for column in np.flatnonzero(structure.used).tolist():
        variable = structure.variables[column]
        own = (originals.get(id(item)) for item in (variable, boolean_of.get(id(variable))))
        targets += [(column, target) for target in own if target is not None and not target.fixed]
    return targets
