"""Reads `seen=` and `decided=`, and gives what is left of the model after them."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.errors import DataError, listing, suggestion
from robustdsl.linear.remainder import Past, Remainder
from robustdsl.linear.statement import Statement
from robustdsl.modeling.compilation import statement_of
from robustdsl.modeling.elements import ALL_BLOCKS
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.set_reader import declared_set
from robustdsl.modeling.structure import Structure, read_structure
from robustdsl.named import key_name, loose, shared_names
from robustdsl.options import Options
from robustdsl.policy.measurements import named_values
from robustdsl.policy.realisations import Parameters, finite_number
from robustdsl.sets.slicing import slice_of
from robustdsl.transforms.restating import restated


class Rest(NamedTuple):
    remainder: Remainder
    # The model's components, by the remainder's columns.
    structure: Structure
    # Whether its set is the slice of the whole at what was seen.
    is_slice: bool
    notes: list[str]


def rest_of(reader: Reader, structure: Structure, whole: Statement, options: Options) -> Rest:
    """The reader's model must be a copy, since it may be changed."""
    problem, given = whole.problem, {} if options.decided is None else options.decided
    seen, stage = np.full(len(problem.uncertainty), np.nan), 0
    if options.seen is not None:
        seen, stage = Parameters(problem.uncertainty, problem.stage_names).point(options.seen)
    seen = np.where(problem.uncertainty.observed & (problem.uncertainty.stage <= stage), seen, np.nan)
    left = slice_of(declared_set(reader), problem.uncertainty, seen)
    decided, notes = _decided(given, reader, structure, whole)
    if (again := restated(reader, structure, left.uncertainty, decided)) is not None:
        structure = read_structure(again)
        whole = statement_of(again, structure)
        decided = _decided(given, again, structure, whole)[0]
    past = Past(stage, seen, decided, lambda row: _stage_of(structure.constraints[row], reader))
    remainder = Remainder(whole, problem.uncertainty, past, left.uncertainty, options.feasibility_tol)
    if names := remainder.held_out_of_bounds:
        raise DataError(
            f"decided holds {listing(names)} outside the bounds, in a stage that seen does not cover. Give a value "
            "within the bounds, or add that stage's parameters to seen."
        )
    if remainder.broken:
        notes.append(
            f"What was seen and decided breaks {listing(remainder.broken)}. That is past, and the rest was solved "
            "without it. Leave a Var out of decided to have it decided again."
        )
    return Rest(remainder, structure, left.is_exact, left.notes + notes)


def _stage_of(constraint: Any, reader: Reader) -> int:
    """The latest of its Vars' stages, or without Vars that of its block."""
    return max(map(reader.stage_of, list(identify_variables(constraint.expr)) or [constraint]))


def _decided(given: Any, reader: Reader, structure: Structure, statement: Statement) -> tuple[Floats, list[str]]:
    """A value or NaN for each column, and notes."""
    columns, variables = statement.problem.columns, structure.variables
    column_of = {name: column for column, name in enumerate(columns.names) if not columns.generated[column]}
    column_of |= {alias: column_of[name] for alias, name in statement.aliases.items() if name in column_of}
    values, overruled, counts = np.full(len(columns), np.nan), list[str](), Counter(columns.names)
    names = [(key_name(key), value) for key, value in named_values(given)]
    if any(name not in column_of for name, _ in names):
        column_of = {loose(name): column for name, column in column_of.items()} | column_of
    idle = _names_of_variables(reader, [name for name, _ in names if name not in column_of], column_of)
    for name, value in names:
        if name in idle:
            continue
        column = column_of[name if name in column_of else loose(name)]
        if counts[name] > 1:
            raise DataError(shared_names([name, name])[0])
        number = _number(value, name, bool(columns.integer[column]))
        if not np.isnan(values[column]) and values[column] != number:
            raise DataError(f"decided gives {columns.names[column]} twice, with different values. Give it once.")
        if not variables[column].fixed:
            values[column] = number
        elif not math.isclose(number, columns.lower[column], rel_tol=tolerances.MASTER_INTEGRALITY):
            overruled.append(name)
    note = f"The model fixes {listing(overruled)} at other values than decided gives, and the model's values hold."
    return values, [note] * bool(overruled)


def _names_of_variables(reader: Reader, names: list[str], column_of: dict[str, int]) -> set[str]:
    """Those that have no column, as after a block was deactivated. A name that is no Var's at all is refused."""
    if not (missing := [name for name in names if loose(name) not in column_of]):
        return set()
    components = list(reader.model.component_objects((pyo.Var, pyo.BooleanVar), descend_into=ALL_BLOCKS))
    known = {loose(variable.name) for component in components for variable in component.values()}
    for name in (name for name in missing if loose(name) not in known):
        for component in (own for own in components if own.name == name and len(own)):
            example = next(iter(component.values())).name
            raise DataError(f"decided has one value for the indexed Var {name}. Name each element, as {example}.")
        if name in (parameter.name for parameter in reader.symbols.parameters):
            raise DataError(f"decided names {name}, which is an uncertain parameter. Give its value in seen.")
        raise DataError(f"decided names {name}, which is no Var of the model.{suggestion(name, column_of)}")
    return set(missing)


def _number(value: Any, name: str, is_integer: bool) -> float:
    number = finite_number(value, name, "decided")
    if is_integer and abs(number - round(number)) > 10 * tolerances.MASTER_INTEGRALITY:
        raise DataError(f"decided has {number:g} for {name}, which is an integer. Give a whole number.")
    return float(round(number)) if is_integer else number
