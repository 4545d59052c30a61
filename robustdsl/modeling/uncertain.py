"""Uncertain parameters."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.global_set import UnindexedComponent_set
from pyomo.core.base.initializer import BoundInitializer, ConstantInitializer, Initializer
from pyomo.core.base.param import IndexedParam, ParamData, ScalarParam
from pyomo.core.base.set import SetInitializer

from robustdsl.errors import ModelError
from robustdsl.modeling.domains import Values, values_within
from robustdsl.modeling.quantities import as_number, is_pint_scalar, units_for


class Declaration(NamedTuple):
    """What the user said of one parameter. Bounds and nominal may be expressions of mutable Params."""

    lower: Any
    upper: Any
    nominal: Any
    domain: Any

    def read(self, units: Any, owner: Any) -> tuple[Values, float]:
        """The values that the parameter can take at present, and the nominal one, which is NaN if it has none."""
        units = units_for(units, (self.lower, self.upper, self.nominal))
        lower = -math.inf if self.lower is None else as_number(self.lower, units, owner)
        upper = math.inf if self.upper is None else as_number(self.upper, units, owner)
        values = values_within(self.domain, lower, upper, owner)
        return values, values.default_nominal() if self.nominal is None else as_number(self.nominal, units, owner)


class Uncertain(pyo.Param):
    """An uncertain parameter of the stage that holds it, usable wherever a mutable Param is.

    Indexing and rules work as for `pyo.Var`. To plain Pyomo it is a Param at its nominal value.

    Args:
        *index: Index sets.
        bounds: `(low, high)`, a mapping or a rule. Either end may be `None` if the set's rows bound it.
        nominal: The value on an ordinary day. By default the middle of the bounds, or 0 for a binary.
        domain: A Pyomo set or a list of numbers. `pyo.Binary` or `pyo.Integers` makes the parameter discrete.
        within: Another name for `domain`.
        units: As for `pyo.Var`. Quantities are converted to them, and a bare number is in them already.
        doc: A description.
    """

    def __new__(cls, *index: Any, **_: Any) -> "Uncertain":
        if cls is not Uncertain:
            return object.__new__(cls)
        scalar = not index or (index[0] is UnindexedComponent_set and len(index) == 1)
        return object.__new__(ScalarUncertain if scalar else IndexedUncertain)

    def __init__(
        self,
        *index: Any,
        bounds: Any = None,
        nominal: Any = None,
        domain: Any = None,
        within: Any = None,
        units: Any = None,
        doc: str | None = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise ModelError(f"rd.Uncertain has no argument {next(iter(unknown))!r}. Use bounds=, nominal= or domain=.")
        if any(isinstance(given, Real) for given in index):
            raise ModelError("The first arguments of rd.Uncertain are index sets. Write bounds=(low, high).")
        if not (units is None or isinstance(units, Real) or hasattr(units, "is_fixed")):
            raise ModelError(f"rd.Uncertain got units={units!r}. Take them from pyo.units, such as pyo.units.kW.")
        super().__init__(*index, mutable=True, within=pyo.Reals, units=units, doc=doc)
        self._rules: tuple[Any, ...] = (
            BoundInitializer(tuple(bounds) if isinstance(bounds, np.ndarray) and bounds.ndim == 1 else bounds, self),
            # Pyomo would take one of pint's own quantities for a sequence.
            ConstantInitializer(nominal) if is_pint_scalar(nominal) else Initializer(nominal),
            SetInitializer(next(given for given in (domain, within, pyo.Reals) if given is not None)),
        )
        self._declarations: dict[Any, Declaration] = {}

    def construct(self, data: Any = None) -> None:
        if self._constructed:
            return
        super().construct(data)
        for index in self.index_set():
            name = self.name if index is None else f"{self.name}[{index}]"
            self._declarations[index] = self._declare(index, name)
            values, nominal = self._declarations[index].read(self.get_units(), name)
            self[index] = next(filter(math.isfinite, (nominal, values.lower, values.upper, 0.0)))
        # The rules have done their work, and a lambda among them would stop the model from pickling.
        self._rules = ()

    def _declare(self, index: Any, name: str) -> Declaration:
        block, (bounds_rule, nominal_rule, domain_rule) = self.parent_block(), self._rules
        bounds = (None, None) if bounds_rule is None else _entry(bounds_rule, block, index)
        if not hasattr(bounds, "__len__") or len(bounds) != 2:
            raise ModelError(f"The bounds of {name} are {bounds!r}. Give a pair (low, high).")
        nominal = None if nominal_rule is None else _entry(nominal_rule, block, index)
        return Declaration(bounds[0], bounds[1], nominal, self._domain(domain_rule, index, name))

    def _domain(self, rule: Any, index: Any, name: str) -> Any:
        try:
            return rule(self.parent_block(), index, self)
        except (KeyError, TypeError) as error:
            raise ModelError(
                f"The domain of {name} is missing or is not a set ({error}). Give a Pyomo set or a list of numbers."
            ) from error


def _entry(rule: Any, block: Any, index: Any) -> Any:
    """What a rule or a mapping gives for one index. A mapping may leave some out."""
    try:
        return rule(block, index)
    except LookupError:
        if rule.contains_indices():
            return None
        raise


class ScalarUncertain(Uncertain, ScalarParam):
    pass


class IndexedUncertain(Uncertain, IndexedParam):
    pass


def declaration_of(parameter: ParamData) -> Declaration:
    return parameter.parent_component()._declarations[parameter.index()]
