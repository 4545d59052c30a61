"""From a user's model to a problem, by the registered transformations on a clone; and values back again."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.errors import ModelError, ModelWarning, trouble_as_model_error, warn
from robustdsl.linear.conditioning import warn_of_bad_scaling
from robustdsl.linear.normal_form import normalise
from robustdsl.linear.problem import Problem
from robustdsl.linear.products import with_copies
from robustdsl.linear.rows import Rows
from robustdsl.modeling.compilation import aliases_of, compile_problem, name_of
from robustdsl.modeling.copying import copy_of
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.frozen import idle_parameters
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import Record, record_of
from robustdsl.modeling.structure import Structure, read_structure
from robustdsl.named import shared_names
from robustdsl.options import Options
from robustdsl.transforms.preparation import check_is_model, prepare
from robustdsl.transforms.rules import settle

ALL_POLICIES = "all policies, as the model has no state"


@dataclass(frozen=True)
class Compiled:
    # In normal form. Row j of `readout` gives the user's value of column j.
    problem: Problem
    readout: Rows
    policy_class: str
    notes: list[str]
    aliases: dict[str, str]
    # A column and the user's own Var or BooleanVar, for all that is decided here and now.
    targets: list[tuple[int, Any]]
    # Suspicions that the model is not what its author meant. Each has been given as a Python warning too.
    warnings: list[str]

    def load(self, values: Floats) -> None:
        columns, values = self.problem.columns, self.readout.sums(self.readout.terms(values, np.zeros(0)))
        for column, target in self.targets:
            value = float(values[column])
            if target.ctype is pyo.BooleanVar:
                target.set_value(bool(round(value)))
            else:
                target.set_value(round(value) if columns.integer[column] else value, skip_validation=True)


def compile_model(model: BlockData, given: Mapping[str, Any]) -> Compiled:
    """`given` holds only the options that the user named, since those alone can contradict earlier rules."""
    check_is_model(model)
    # The collector would walk a large model again and again, and find nothing to free.
    with PauseGC(), trouble_as_model_error():
        return _compile(model, given)


def _compile(model: BlockData, given: Mapping[str, Any]) -> Compiled:
    clone = copy_of(model)
    # The list keeps Vars that a transformation removes alive, while their ids serve as keys.
    copies = _decisions(clone)
    originals = dict(zip(map(id, copies), _decisions(model), strict=True))
    with Reader.shared(clone) as reader:
        prepare(reader, model)
        came_with_rules = bool(record_of(clone).rules)
        _apply_policy(reader, given)
        pyo.TransformationFactory("robustdsl.two_stage").apply_to(clone)
        structure = read_structure(reader)
        problem = with_copies(compile_problem(reader, structure), name_of(structure.objective, record_of(clone)))
    suspicions = [*idle_parameters(reader, structure), *reader.suspicions]
    suspicions += shared_names(
        [*structure.uncertainty.names, *compress(problem.columns.names, ~problem.columns.generated)]
    )
    for suspicion in suspicions:
        warn(suspicion, ModelWarning)
    Clock.ambient().check()
    problem, readout = normalise(problem)
    warn_of_bad_scaling(problem)
    record = record_of(clone)
    policy_class = _describe(structure, record) + ", with the rules that the model came with" * came_with_rules
    notes = [*dict.fromkeys(record.notes), *structure.uncertainty.remarks]
    targets = _targets(clone, structure, originals)
    return Compiled(problem, readout, policy_class, notes, aliases_of(clone), targets, suspicions)


def _decisions(model: BlockData) -> list[Any]:
    kinds = (pyo.Var, pyo.BooleanVar)
    return [item for kind in kinds for item in model.component_data_objects(kind, descend_into=ALL_BLOCKS)]


def _apply_policy(reader: Reader, given: Mapping[str, Any]) -> None:
    model, structure = reader.model, read_structure(reader)
    policy, integer_states = given.get("policy", Options.policy), given.get("integer_states")
    _refuse_contradictions(reader, structure, given)

    def those(columns: Any) -> list[Any]:
        return [structure.variables[column] for column in np.flatnonzero(structure.open_to_rules & columns)]

    def apply(name: str, *passed_on: str, **options: Any) -> None:
        options |= {
            key: given[key] for key in ("memory", "max_coefficients", "max_scenarios", *passed_on) if key in given
        }
        pyo.TransformationFactory(f"robustdsl.{name}").apply_to(model, **options)

    integer_state = structure.integer & np.isin(np.arange(len(structure.integer)), list(structure.states))
    if policy == "static":
        apply("partially_affine", static=those(True))
    elif policy == "piecewise":
        if integer_states == "static":
            apply("partially_affine", integer_states="static")
        apply("piecewise", "pieces", "breakpoints")
    else:
        if integer_states == "piecewise":
            apply("piecewise", "pieces", "breakpoints", variables=those(integer_state))
        static = {"integer_states": "static"} if integer_states == "static" else {}
        apply("partially_affine", variables=those(~structure.integer & (policy == "affine")), **static)


def _refuse_contradictions(reader: Reader, structure: Structure, given: Mapping[str, Any]) -> None:
    record, policy = record_of(reader.model), given.get("policy")
    named = [name for name in ("policy", "integer_states", "pieces") if given.get(name) is not None]
    settle(reader.model, **{name: given[name] for name in named})
    if policy == "static" and any(variable not in record.static for variable in record.rules):
        raise ModelError(
            "The model already has rules that adapt, which policy='static' contradicts. Leave policy out, or "
            "start from the untransformed model."
        )
    if given.get("breakpoints") and (
        "pieces" in record.settings or "piecewise" not in (policy, given.get("integer_states"))
    ):
        raise ModelError(
            "breakpoints has no rule to apply to. Pass it with policy='piecewise' or integer_states='piecewise', "
            "on a model that has no piecewise rules yet."
        )


def _targets(clone: BlockData, structure: Structure, originals: dict[int, Any]) -> list[tuple[int, Any]]:
    static = record_of(clone).static
    booleans = clone.component_data_objects(pyo.BooleanVar, descend_into=ALL_BLOCKS)
    boolean_of = {id(boolean.get_associated_binary()): boolean for boolean in booleans}
    targets = []
    for column in np.flatnonzero(structure.used).tolist():
        variable = structure.variables[column]
        if structure.stage[column] == 0 or variable in static:
            own = (originals.get(id(item)) for item in (variable, boolean_of.get(id(variable))))
            targets += [(column, target) for target in own if target is not None and not target.fixed]
    return targets


def _describe(structure: Structure, record: Record) -> str:
    settings, free = record.settings, structure.open_to_rules
    states = np.isin(np.arange(len(free)), list(structure.states))
    if not structure.ruled.any():
        return ALL_POLICIES
    if len(record.static) == structure.ruled.sum() and not free.any():
        return "static"
    if settings.get("policy") == "piecewise":
        name = "piecewise"
    else:
        name = (
            "affine"
            if (structure.ruled & ~states).any() and not (free & ~structure.integer).any()
            else "partially affine"
        )
    parts = [name, "full history" if settings.get("memory") is None else f"memory {settings['memory']}"]
    if "integer_states" in settings and (name, settings["integer_states"]) != ("piecewise", "piecewise"):
        parts.append(f"{settings['integer_states']} integer states")
    return ", ".join(parts + ["blind to prices"] * record.is_blind)
