"""A Pyomo model in other units, and the way between its points and decisions and the plain model's."""

import random
from numbers import Real

import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct

import robustdsl as rd
from robustdsl.modeling.record import record_of
from robustdsl.modeling.sets import SetDeclaration
from robustdsl.modeling.uncertain import declaration_of
from tests.oracle.units import Unit

WATTS_PER_MEGAWATT = 1e6
CENTS_PER_DOLLAR = 100


def members(model, kind):
    return list(model.component_data_objects(kind, active=True, descend_into=(pyo.Block, Disjunct)))


def declared(model, kind):
    """The components of a class of rd, which need not have a ctype of its own."""
    return [
        component for component in model.component_objects((pyo.Param, SetDeclaration)) if isinstance(component, kind)
    ]


def rows_of(model):
    narrowing = [row for component in declared(model, rd.UncertaintySet) for row in component.values()]
    return members(model, pyo.Constraint) + narrowing


def parameters_of(model):
    return [u for component in declared(model, rd.Uncertain) for u in component.values()] + list(
        record_of(model).bounds
    )


def is_annotated(parameter):
    return not isinstance(parameter.parent_component(), rd.Uncertain)


def values_of(parameter):
    return declaration_of(parameter).read(None, parameter)[0]


def bounds_of(parameter):
    if is_annotated(parameter):
        return tuple(map(pyo.value, record_of(parameter.model()).bounds[parameter]))
    return values_of(parameter).lower, values_of(parameter).upper


def is_integer(parameter):
    return not is_annotated(parameter) and values_of(parameter).integer


class Restated:
    """A copy of a model in other units, with the same names. Named Expressions keep their plain values.

    Args:
        plain: A model whose parameters all have bounds. It does not change.
        units: The `Unit` of each Var, parameter and row that has a new one, by name. Only parameters take offsets.
        money: The `Unit` of the objective.
    """

    def __init__(self, plain, units, money):
        self.units, self.money, self.model = units, money, plain.clone()
        variables = [x for x in members(self.model, pyo.Var) if x.name in units]
        parameters = [u for u in parameters_of(self.model) if u.name in units]
        self._plain_values = {id(item): self._plain_value(item) for item in variables + parameters}
        self._restate_expressions()
        for variable in variables:
            self._restate_variable(variable)
        for parameter in parameters:
            self._restate_parameter(parameter)
        for scenarios in declared(self.model, rd.Scenarios):
            listed = [self.unit(u.name) for u in scenarios.parameters]
            scenarios.points = [list(map(Unit.restated, listed, point)) for point in scenarios.points]

    def unit(self, name):
        return self.units.get(name, Unit())

    def from_plain(self, values):
        """A realisation or decisions of the plain model, in the new units."""
        return {name: self.unit(name).restated(value) for name, value in values.items()}

    def to_plain(self, values):
        return {name: self.unit(name).plain(value) for name, value in values.items()}

    def _plain_value(self, item):
        factor, offset = self.unit(item.name)
        return (1 / factor) * (item - offset)

    def _substituted(self, expression):
        return None if expression is None else replace_expressions(expression, self._plain_values)

    def _restate_expressions(self):
        for row in rows_of(self.model):
            unit = self.unit(row.name)
            lower, body, upper = (unit.restated(self._substituted(part)) for part in row.to_bounded_expression())
            # Pyomo takes a row of plain numbers only through a named Expression.
            if not all(isinstance(part, Real | None) for part in (lower, body, upper)):
                row.set_value(body == upper if row.equality else (lower, body, upper))
        for objective in members(self.model, pyo.Objective):
            objective.expr = self.money.restated(self._substituted(objective.expr))
        # Substitution writes named Expressions out, so all are read before any is changed.
        named = [(expression, self._substituted(expression.expr)) for expression in members(self.model, pyo.Expression)]
        for expression, value in named:
            expression.set_value(value)

    def _restate_variable(self, variable):
        unit, bounds = self.unit(variable.name), (variable.lower, variable.upper)
        variable.domain = pyo.Reals
        variable.lower, variable.upper = (unit.restated(self._substituted(end)) for end in bounds)
        variable.set_value(unit.restated(variable.value), skip_validation=True)

    def _restate_parameter(self, parameter):
        unit = self.unit(parameter.name)
        lower, upper, nominal = map(unit.restated, (*bounds_of(parameter), parameter.value))
        if is_annotated(parameter):
            record_of(self.model).bounds[parameter] = (lower, upper)
        else:
            domain = pyo.Integers if is_integer(parameter) else pyo.Reals
            restated = declaration_of(parameter)._replace(lower=lower, upper=upper, nominal=nominal, domain=domain)
            parameter.parent_component()._declarations[parameter.index()] = restated
        parameter.set_value(nominal)


def in_random_units(model, seed, span):
    rng = random.Random(f"units {seed}")
    continuous = [x for x in members(model, pyo.Var) if x.is_continuous()]
    units = {item.name: span.unit(rng) for item in continuous + rows_of(model)}
    for parameter in parameters_of(model):
        lower, upper = bounds_of(parameter)
        units[parameter.name] = span.parameter_unit(rng, is_integer(parameter), upper - lower)
    return Restated(model, units, money=span.unit(rng))


def in_watts_and_cents(model):
    """A model of the 118-bus example, of any case and options. Wind and demand are shares, and stay so."""
    watts, cents = Unit(WATTS_PER_MEGAWATT), Unit(CENTS_PER_DOLLAR)
    units = {
        item.name: cents
        if item.parent_component() is hour.surcharge or item.parent_component() is hour.chords
        else watts
        for hour in model.hour.values()
        for item in [x for x in members(hour, pyo.Var) if x.is_continuous()] + members(hour, pyo.Constraint)
    }
    return Restated(model, units, money=cents)
