"""The option `state`: measured values of Vars, which replace the policy's own."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.errors import DataError, suggestion
from robustdsl.linear.staged import Columns
from robustdsl.named import Named, key_name
from robustdsl.policy.plan import Plan
from robustdsl.policy.realisations import finite_number, label_of
from robustdsl.policy.stage import Stage

_SOLVE_AGAIN = "solve again with rd.solve(m, seen=..., decided=...)"


def read_state(state: Any, plan: Plan, column_of: Named, last_stage: int) -> Floats:
    """A value for each column in the user's units, or NaN."""
    columns, stage_names = plan.problem.columns, plan.problem.stage_names
    if not hasattr(state, "items"):
        raise DataError(f"state got a {type(state).__name__}. Give a dict of measured values by Var or by its name.")
    measured = np.full(len(columns), np.nan)
    for key, value in named_values(state):
        name, found = key_name(key), column_of.get(key)
        if found is None or columns.generated[column := int(found)]:
            is_parameter = name in plan.problem.uncertainty.names
            remedy = " Give an uncertain parameter in the realisation." if is_parameter else suggestion(name, column_of)
            raise DataError(f"state names {name}, which is no single Var of the policy.{remedy}")
        if (stage := columns.stage[column]) > last_stage:
            raise DataError(
                f"state names {name}, but the realisation does not reach {stage_names[stage - 1]}. Give measured "
                f"values of earlier stages alone. To hold a later Var, {_SOLVE_AGAIN}."
            )
        if not np.isnan(measured[column]):
            raise DataError(f"state gives {columns.names[column]} twice. Give it once.")
        number = finite_number(value, name, "state")
        measured[column] = _whole(number, columns, column) if columns.integer[column] else number
    return measured


def departures(stage: Stage, values: Floats, measured: Floats, last_stage: int) -> Indices:
    """The stage's columns whose measured value differs from `values`, which are in normal form.

    A cost Var that is only reported is not among them, since it follows from the others.
    """
    plan, own = stage.plan, stage.decided
    changed = own[abs(measured[own] / plan.units[own] - values[own]) > tolerances.STATE_SHARE * plan.feasibility_tol]
    if len(changed) and stage.number in (0, last_stage):
        column = changed[0]
        cause = (
            f"{stage.name} is the stage being decided. Measure it when the next stage is, or"
            if stage.number
            else "A here-and-now value is built into the policy's rows. To change it,"
        )
        raise DataError(
            f"state has {measured[column]:.8g} for {plan.problem.columns.names[column]}, where the policy has "
            f"{values[column] * plan.units[column] + 0.0:.8g}. {cause} {_SOLVE_AGAIN}."
        )
    return changed


def _whole(number: float, columns: Columns, column: int) -> int:
    """A measurement may lie beyond a Var's bounds, but a binary has no third value."""
    name, whole = columns.names[column], round(number)
    if abs(number - whole) > tolerances.MASTER_INTEGRALITY:
        raise DataError(f"state has {number:g} for {name}, which is an integer Var. Give a whole number.")
    if (columns.lower[column], columns.upper[column]) == (0, 1) and whole not in (0, 1):
        raise DataError(f"state has {number:g} for {name}, which is a binary Var. Give 0 or 1.")
    return whole


def named_values(state: Any) -> Iterator[tuple[Any, Any]]:
    """An indexed Var may have its values by index."""
    for key, value in state.items():
        if isinstance(value, Mapping | pd.Series):
            yield from ((f"{key_name(key)}[{label_of(index)}]", own) for index, own in value.items())
        else:
            yield key, value
