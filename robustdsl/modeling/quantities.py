"""The numbers of a declaration, which may be expressions of Params and may carry units."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.base.units_container import UnitsError, _PyomoUnit
from pyomo.core.expr import NegationExpression, RelationalExpression, SumExpression

from robustdsl.errors import ModelError


def as_number(datum: Any, units: Any, owner: Any) -> float:
    """The present value of a number, quantity or expression in `units`. A bare number is in them already."""
    is_pint = is_pint_scalar(datum)
    value = datum.magnitude if is_pint else datum(exception=False) if hasattr(datum, "is_fixed") else datum
    if not isinstance(value, Real | Decimal | np.bool_):
        shown = repr(datum) if isinstance(datum, str) else datum
        raise ModelError(f"{owner} is declared with {shown}, which has no numeric value. Give a number there.")
    if not is_pint and not _holds_units(datum):
        return float(value)
    try:
        if is_pint:
            return tidy(datum.m_as("" if units is None else str(units)))
        source = _units_of(datum, units, owner)
        return float(value) if _same(source, units) else tidy(pyo.units.convert_value(float(value), source, units))
    except (UnitsError, TypeError, AttributeError):  # The last two are the bases of pint's errors.
        raise _misfit(datum, units, owner) from None


def units_for(own: Any, data: Sequence[Any]) -> Any:
    """A parameter's own units. One that has none takes those that all its dimensioned data share."""
    if own is not None:
        return own
    try:
        found = [pyo.units.get_units(datum) for datum in data if _holds_units(datum)]
    except (UnitsError, TypeError):
        found = [units for datum in data for units in _units_within(datum)]
    shared = found and all(_same(units, found[0]) for units in found)
    return found[0] if shared and not found[0]._get_pint_unit().dimensionless else None


def is_pint_scalar(item: Any) -> bool:
    """Whether it is a single quantity of pint's own, which claims to be iterable."""
    return hasattr(type(item), "magnitude") and np.ndim(item.magnitude) == 0


def tidy(number: float) -> float:
    """Without the noise in the last digit, which would keep a whole or listed value from matching."""
    return float(f"{number:.15g}")


def mixes_units(relation: Any) -> bool:
    """Whether the terms of a row differ in their units. A bare number fits any."""
    try:
        found = [pyo.units.get_units(term) for term in _terms(relation) if _holds_units(term)]
        return any(tidy(pyo.units.convert_value(1.0, units, found[0])) != 1 for units in found)
    except (UnitsError, TypeError):
        return True


def _terms(relation: Any) -> Iterator[Any]:
    pending = [relation]
    while pending:
        node = pending.pop()
        if isinstance(node, RelationalExpression | SumExpression | NegationExpression):
            pending += reversed(node.args)
        else:
            yield node


def _units_within(expression: Any) -> Iterator[Any]:
    # Pyomo's own walk needs pint, which a model without units must do without.
    pending = [expression]
    while pending:
        node = pending.pop()
        if node.__class__ in native_types or not hasattr(node, "is_expression_type"):
            continue
        if isinstance(node, _PyomoUnit):
            yield node
        elif node.is_expression_type():
            pending += reversed(node.args)
        elif hasattr(node, "get_units") and node.get_units() is not None:
            yield node.get_units()


def _holds_units(node: Any) -> bool:
    return any(str(units) != "dimensionless" for units in _units_within(node))


def _same(first: Any, second: Any) -> bool:
    return second is not None and bool(first == second)


def _units_of(datum: Any, wanted: Any, owner: Any) -> Any:
    try:
        return pyo.units.get_units(datum)
    except (UnitsError, TypeError):
        # A sum such as `forecast - 10` is clear as long as no other units come into it.
        if all(_same(units, wanted) for units in _units_within(datum)):
            return wanted
        raise ModelError(
            f"{owner} is declared with {datum}, whose terms differ in their units. Bring them to the same units "
            "with pyo.units.convert."
        ) from None


def _misfit(datum: Any, units: Any, owner: Any) -> ModelError:
    if units is None:
        return ModelError(
            f"{owner} has no units, but is declared with {datum}, which has. Give a plain number there. A parameter "
            "takes any quantities once it is declared with units=."
        )
    return ModelError(
        f"{owner} is in {units}, but is declared with {datum}, which cannot be converted to that. Give a "
        f"quantity of the same kind, or a plain number in {units}."
    )
