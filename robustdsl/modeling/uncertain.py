"""Uncertain parameters."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.global_set import UnindexedComponent_set
from pyomo.core.base.initializer import BoundInitializer, ConstantInitializer, Initializer
from pyomo.core.base.param import IndexedParam, ParamData, ScalarParam
from pyomo.core.base.set import SetInitializer

from robustdsl.errors import ModelError
from robustdsl.modeling import tracing
from robustdsl.modeling.domains import Values, values_within
from robustdsl.modeling.elements import ALL_BLOCKS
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

    Indexing and rules work as for `pyo.Var`. To plain Pyomo it is a Param at its nominal value. Each element shows
    its `bounds`, `nominal` and `domain` in `pprint`, and as attributes that can be set. `set_value` reaches plain
    Pyomo alone, and `rd.solve` warns of it.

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
        # By index: the name, which Pyomo is slow to work out, and the value that the declaration gave.
        self._names: dict[Any, str] = {}
        self._declared_values: dict[Any, float] = {}

    def construct(self, data: Any = None) -> None:
        if self._constructed:
            return
        super().construct(data)
        self._origin = uuid4().int
        for index in self.index_set():
            name = self.name if index is None else f"{self.name}[{index}]"
            if self.is_indexed():
                self._data[index] = UncertainData(self)
                self._data[index]._index = index
            self._names[index] = self[index].name if self.is_indexed() else name
            self._adopt(index, self._declare(index, name), name)
        # The rules have done their work, and a lambda among them would stop the model from pickling.
        self._rules = ()

    @property
    def domain(self) -> Any:
        """The one that all elements share, or else the reals."""
        first, *others = [declared.domain for declared in self._declarations.values()] or [pyo.Reals]
        return first if all(other is first for other in others) else pyo.Reals

    @domain.setter
    def domain(self, domain: Any) -> None:
        # Param sets one before there are elements.
        for index in getattr(self, "_declarations", {}):
            _redeclare(self[index], domain=domain)

    def _validate_value(self, index: Any, value: Any, validate_domain: bool = True, data: Any = None) -> None:
        """To plain Pyomo it may be any number, such as the middle of two integers."""
        if validate_domain and value not in pyo.Reals:
            raise ValueError(f"Invalid parameter value: {self.name} cannot be {value!r}. Give a number.")

    def _pprint(self) -> tuple[Any, ...]:
        headers, items, *_ = super()._pprint()

        def cells(_: Any, own: Any) -> list[Any]:
            lower, upper = own.bounds
            return [lower, own.nominal, upper, own._value, own.domain]

        shown = [header for header in headers if header[0] in ("Size", "Index", "Units")]
        return shown, items, ("Lower", "Nominal", "Upper", "Value", "Domain"), cells

    def _adopt(self, index: Any, declaration: Declaration, name: str) -> None:
        values, nominal = declaration.read(self.get_units(), name)
        self._declarations[index] = declaration
        value = next(filter(math.isfinite, (nominal, values.lower, values.upper, 0.0)))
        self[index] = self._declared_values[index] = value

    def _declare(self, index: Any, name: str) -> Declaration:
        block, (bounds_rule, nominal_rule, domain_rule) = self.parent_block(), self._rules
        bounds = (None, None) if bounds_rule is None else _entry(bounds_rule, block, index)
        lower, upper = _pair(bounds, name)
        nominal = None if nominal_rule is None else _entry(nominal_rule, block, index)
        return Declaration(lower, upper, nominal, self._domain(domain_rule, index, name))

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


class UncertainData(ParamData):
    """One uncertain parameter. Its attributes are in its own units, and None stands for what was left open."""

    __slots__ = ()

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return _traced(self, super().__call__(*arguments, **options))

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """As declared, and within the domain. The set's rows may narrow them."""
        values, _ = self._read()
        return _if_finite(values.lower), _if_finite(values.upper)

    @bounds.setter
    def bounds(self, bounds: Any) -> None:
        lower, upper = _pair(bounds, self.name)
        _redeclare(self, lower=lower, upper=upper)

    @property
    def nominal(self) -> float | None:
        return _if_finite(self._read()[1])

    @nominal.setter
    def nominal(self, nominal: Any) -> None:
        _redeclare(self, nominal=nominal)

    @property
    def domain(self) -> Any:
        return declaration_of(self).domain

    @domain.setter
    def domain(self, domain: Any) -> None:
        _redeclare(self, domain=domain)

    def _read(self) -> tuple[Values, float]:
        return declaration_of(self).read(self.get_units(), self)


def _traced(parameter: ParamData, value: Any) -> Any:
    component = parameter.parent_component()
    name = component._names.get(parameter._index)
    return tracing.read(value, name, component._origin) if name is not None and isinstance(value, Real) else value


def _redeclare(parameter: ParamData, **changes: Any) -> None:
    component, index = parameter.parent_component(), parameter.index()
    if "domain" in changes:
        changes["domain"] = component._domain(SetInitializer(changes["domain"]), index, parameter.name)
    component._adopt(index, declaration_of(parameter)._replace(**changes), parameter.name)


def _pair(bounds: Any, name: str) -> tuple[Any, Any]:
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ModelError(f"The bounds of {name} are {bounds!r}. Give a pair (low, high).")
    return bounds[0], bounds[1]


def _if_finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


class ScalarUncertain(Uncertain, ScalarParam):
    bounds, nominal, _read = UncertainData.bounds, UncertainData.nominal, UncertainData._read

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return _traced(self, super().__call__(*arguments, **options))


def _by_index(name: str) -> property:
    """An attribute of the elements as a dict, which takes a mapping or one value for all."""

    def assign(component: Any, value: Any) -> None:
        for index, own in value.items() if isinstance(value, Mapping) else ((index, value) for index in component):
            setattr(component[index], name, own)

    return property(lambda component: {index: getattr(own, name) for index, own in component.items()}, assign)


class IndexedUncertain(Uncertain, IndexedParam):
    bounds, nominal = _by_index("bounds"), _by_index("nominal")


def origins_in(model: BlockData) -> set[int]:
    """What the readings of the model's own uncertain parameters carry."""
    components = model.component_objects(pyo.Param, descend_into=ALL_BLOCKS)
    return {component._origin for component in components if isinstance(component, Uncertain)}


def is_reassigned(parameter: ParamData) -> bool:
    """Whether `set_value` or an assignment has changed its value since it was declared."""
    value = parameter._value
    return not isinstance(value, Real) or value != parameter.parent_component()._declared_values[parameter.index()]


def declaration_of(parameter: ParamData) -> Declaration:
    return parameter.parent_component()._declarations[parameter.index()]
