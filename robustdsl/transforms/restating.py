"""States a prepared model's terms and disjunctions again, for a past that may have left the set or the bounds.

Each M, and whether a term is used convexly, was derived for values within both.
"""

import numpy as np
import pyomo.environ as pyo

from robustdsl.arrays import Floats
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import record_of
from robustdsl.modeling.set_reader import assume_set
from robustdsl.modeling.structure import Structure
from robustdsl.sets.uncertainty import Uncertainty
from robustdsl.transforms.preparation import restore_terms, state_terms


def restated(reader: Reader, structure: Structure, uncertainty: Uncertainty, decided: Floats) -> Reader | None:
    """A new reader of the same model, in which the parameters keep their places. None if nothing needs restating.

    `decided` has a value or NaN for each column.
    """
    model, record = reader.model, record_of(reader.model)
    if record.big_m_block is None and not record.extremum_blocks and not record.convex_blocks:
        return None
    restore_terms(model)
    again = Reader(model, reader.settings)
    for parameter in structure.parameters:
        again.symbols.place(parameter)
    again.meet_variables()
    assume_set(again, uncertainty)
    held = [(structure.variables[column], float(decided[column])) for column in np.flatnonzero(~np.isnan(decided))]
    declared = [(variable.domain, variable.bounds) for variable, _ in held]
    for variable, value in held:
        variable.domain, variable.bounds = pyo.Reals, (value, value)
    state_terms(again)
    for (variable, _), own in zip(held, declared, strict=True):
        variable.domain, variable.bounds = own
    again.cache.pop("domains", None)
    return again
