"""The user's pool of integer recourse values, as arrays."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.errors import ModelError
from robustdsl.linear.inner import Inner
from robustdsl.linear.rows import ONE
from robustdsl.linear.staged import Columns
from robustdsl.named import key_name
from robustdsl.programs.program import Program


def read_pool(pool: Any, columns: Columns, inner: Inner, aliases: Mapping[str, str]) -> list[Floats]:
    """For each entry, the values of the recourse `columns`: NaN for the continuous ones."""
    pool = [] if pool is None else pool
    if not isinstance(pool, Sequence) or not all(isinstance(entry, Mapping) for entry in pool):
        raise ModelError("pool must be a list of mappings from the integer recourse Vars to their values.")
    entries = [{aliases.get(key_name(key), key_name(key)): value for key, value in entry.items()} for entry in pool]
    return [_with_logic(_values(entry, columns), columns, inner) for entry in entries or [{}]]


def _values(entry: Mapping[str, Any], columns: Columns) -> Floats:
    values = np.full(len(columns), np.nan)
    for column in np.flatnonzero(columns.integer & ~columns.generated):
        name = columns.names[column]
        value = entry.get(name)
        number = float(value) if isinstance(value, Real | np.bool_) else np.nan
        # Values read from a solved model are whole only within a solver's tolerance.
        values[column] = whole = np.round(number)
        if not (
            abs(number - whole) <= tolerances.MASTER_INTEGRALITY
            and columns.lower[column] <= whole <= columns.upper[column]
        ):
            raise ModelError(
                f"An entry of pool has {value!r} for the integer recourse {name}. Give every entry a whole "
                f"number within its bounds: pool=[{{{name!r}: ..., ...}}]."
            )
    return values


def _with_logic(values: Floats, columns: Columns, inner: Inner) -> Floats:
    """Add the binaries that logical constraints brought in, which follow from the user's own."""
    unknown = columns.integer & columns.generated
    if not unknown.any():
        return values
    rows = inner.rows.given(values)
    rows = rows.take(rows.having(rows.on(unknown)) & ~rows.having(rows.on(~columns.integer) | (rows.parameter != ONE)))
    program = Program()
    program.add_columns(columns.lower[unknown], columns.upper[unknown], integer=True)
    matrix = rows.matrix(len(columns))[:, np.flatnonzero(unknown)]
    program.add_rows(matrix, rows.lower - rows.constant, rows.upper - rows.constant)
    found = program.finish().values
    if found is None:
        raise ModelError("An entry of pool breaks a logical constraint. Leave it out.")
    values[unknown] = np.round(found)
    return values
