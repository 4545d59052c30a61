"""Decision rules: what each sees, and how it is stated in the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from robustdsl.arrays import Indices, Mask
from robustdsl.errors import ModelError, listing
from robustdsl.linear.rows import padded
from robustdsl.modeling.compilation import name_of
from robustdsl.modeling.record import attach_record, record_of
from robustdsl.modeling.structure import Structure
from robustdsl.named import shared_names
from robustdsl.transforms.base import find_all
from robustdsl.transforms.writing import remove_block


def observable(structure: Structure, hidden: Mask) -> Mask:
    """The parameters that a rule may see."""
    uncertainty = structure.uncertainty
    return (uncertainty.lower < uncertainty.upper) & uncertainty.observed & ~hidden


def hidden_prices(structure: Structure, memory: int | None, most_points: int) -> Mask:
    """A price that a rule sees makes the cost quadratic. So rules see prices only where each point can be visited."""
    uncertainty = structure.uncertainty
    prices = structure.prices & (uncertainty.lower < uncertainty.upper)
    if not prices.any() or not uncertainty.discrete.all():
        return prices
    span = None if memory is None else memory + _longest_lag(structure)
    windows = (np.flatnonzero(window(uncertainty.stage, stage, span)) for stage in np.unique(uncertainty.stage)[::-1])
    return prices & any(uncertainty.product(seen).pieces(most_points) is None for seen in windows)


def _longest_lag(structure: Structure) -> int:
    """How many stages a row with free recourse, or a term of the objective, reaches back."""
    lags = [0]
    is_free = structure.free & np.isin(np.arange(len(structure.free)), list(structure.states), invert=True)
    for rows in (structure.rows.take(structure.rows.having(structure.rows.on(is_free))), structure.value):
        stages = np.array(
            [padded(structure.stage, 0)[rows.column], padded(structure.uncertainty.stage, 0)[rows.parameter]]
        )
        latest = stages.max(axis=0) if rows is structure.value else rows.greatest(stages.max(axis=0))[rows.row]
        lags.append(int((latest - stages).max(initial=0, where=stages > 0)))
    return max(lags)


def window(stages: Indices, stage: int, memory: int | None) -> Mask:
    """Which of these stages a rule of `stage` remembers."""
    return (stages <= stage) & (stages > (0 if memory is None else stage - memory))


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
    return [column for column in found if can_be_ruled[column]]


def settle(model: BlockData, **settings: Any) -> dict[str, Any]:
    """The settings of earlier rules and these together, unless they contradict each other."""
    earlier = record_of(model).settings
    for name, value in settings.items():
        if earlier.get(name, value) != value:
            raise ModelError(
                f"The model already has rules with {name}={earlier[name]!r}, which {name}={value!r} "
                f"contradicts. Leave {name} out, or start from the untransformed model."
            )
    return earlier | settings


def check_size(count: int, limit: int, piecewise: bool = False) -> None:
    if count > limit:
        raise ModelError(
            f"The rules would have {count:,} coefficients, and max_coefficients is {limit:,}. Pass a short "
            f"memory, such as memory=1, {'or fewer pieces, ' * piecewise}or raise max_coefficients."
        )


def note_prices(model: BlockData, structure: Structure, columns: list[int], memory: int | None, hidden: Mask) -> None:
    uncertainty, missed = structure.uncertainty, np.zeros(len(hidden), dtype=bool)
    for stage in np.unique(structure.stage[columns]):
        missed |= hidden & window(uncertainty.stage, stage, memory)
    if missed.any():
        names, record = listing(uncertainty.names[k] for k in np.flatnonzero(missed)), attach_record(model)
        record.is_blind = True
        record.notes.append(
            f"The rules leave out parameters that are only prices: {names}. {when_prices_are_seen(structure)}"
        )


def when_prices_are_seen(structure: Structure) -> str:
    if structure.uncertainty.discrete.all():
        return "They would see them with a shorter memory, or a higher max_scenarios."
    return "They would see them if rd.Scenarios listed the values of all parameters."


def add_rules(block: BlockData, structure: Structure, sight: Mapping[int, list[tuple[str, Any]]]) -> None:
    """Tie each column to  intercept + Σ slope × what it sees,  with integer coefficients if it is integer."""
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
