"""Reads the declarations of the uncertainty set."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.errors import ModelError
from robustdsl.linear.rows import ONE
from robustdsl.modeling.curved_rows import add_curved_row, is_curved
from robustdsl.modeling.domains import Values
from robustdsl.modeling.ellipsoids import ellipsoid_of
from robustdsl.modeling.quantities import as_number, mixes_units, units_for
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import record_of
from robustdsl.modeling.sets import Budget, Ellipsoid, Scenarios, SetDeclaration, SetOnParameters, Threshold
from robustdsl.modeling.uncertain import Declaration, declaration_of
from robustdsl.sets.assembly import DeclaredSet, Restriction, assemble
from robustdsl.sets.factor import Step
from robustdsl.sets.terms import Terms
from robustdsl.sets.uncertainty import Uncertainty

# These hold neither units nor Params, so a long list of them needs no closer look.
_BARE_NUMBERS = frozenset({float, int, np.float64, np.int64})


def read_uncertainty(reader: Reader) -> Uncertainty:
    """The set of all parameters that are declared or that the reader has met."""
    components = list(reader.model.component_objects(SetDeclaration, active=True))
    curved = reader.cache.setdefault("curved", {})
    curved |= {id(row): is_curved(reader.symbols, row) for row in _set_rows(components) if id(row) not in curved}
    _meet_parameters(reader, components)
    size = (len(reader.symbols.parameters), len(components))
    if reader.cache.get("set size") != size:
        reader.cache.update({"set size": size, "set": _assembled(reader, components, curved)})
    uncertainty: Uncertainty = reader.cache["set"]
    return uncertainty


def declared_set(reader: Reader) -> DeclaredSet:
    """What `read_uncertainty` has assembled."""
    declared: DeclaredSet = reader.cache["declared set"]
    return declared


def assume_set(reader: Reader, uncertainty: Uncertainty) -> None:
    """From now on `read_uncertainty` gives this set, which has the same coordinates."""
    read_uncertainty(reader)
    reader.cache["set"] = uncertainty


def _assembled(reader: Reader, components: list[Any], curved: dict[int, bool]) -> Uncertainty:
    declared, listed = _declare(reader)
    declared.restrictions = list(_rows(reader, [row for row in _set_rows(components) if not curved[id(row)]])) + [
        _list(f"the domain of {declared.names[place]}", np.array([place], dtype=np.intp), members[:, None])
        for place, members in listed.items()
    ]
    remarks = [
        f"The set row {row} mixes units, and is read by its bare numbers, as Pyomo reads any row. Bring its terms "
        "to the same units with pyo.units.convert."
        for row in _set_rows(components)
        if mixes_units(row.expr)
    ]
    for component in components:
        if isinstance(component, SetOnParameters):
            _add(reader, declared, component)
        if isinstance(component, Scenarios):
            remarks += _keep_to_members(declared.restrictions[-1], listed)
    # After the budgets, whose kinks must lie at the nominal values.
    for row in (row for row in _set_rows(components) if curved[id(row)]):
        add_curved_row(reader.symbols, declared, row, reader.settings.most_expanded_set_rows)
    uncertainty, reader.cache["declared set"] = assemble(declared), declared
    uncertainty.remarks.extend(remarks)
    return uncertainty


def _meet_parameters(reader: Reader, components: list[Any]) -> None:
    reader.meet_parameters()
    for component in components:
        for parameter in component.parameters if isinstance(component, SetOnParameters) else ():
            if not reader.symbols.is_uncertain(parameter):
                raise ModelError(
                    f"{component} lists {parameter}, which is not uncertain. Declare it with rd.Uncertain "
                    "or rd.annotate."
                )
            reader.symbols.place(parameter)


def _set_rows(components: list[Any]) -> list[Any]:
    return [row for item in components if isinstance(item, pyo.Constraint) for row in item.values() if row.active]


def _rows(reader: Reader, linear: list[Any]) -> Iterator[Restriction]:
    rows, owners = reader.rows_of(linear)
    constant, rows = rows.constant, rows.only(rows.parameter != ONE)
    sides = np.column_stack([rows.upper - constant, constant - rows.lower])
    for owner, span, rhs in zip(owners, map(slice, rows.starts[:-1], rows.starts[1:]), sides, strict=True):
        slopes = np.outer([1.0, -1.0], rows.coefficient[span])
        yield Restriction(owner.name, rows.parameter[span], Terms.of(slopes[rhs < np.inf]), rhs[rhs < np.inf])


def _declare(reader: Reader) -> tuple[DeclaredSet, dict[int, Floats]]:
    """The box, and the members of each domain that is a list."""
    parameters = reader.symbols.parameters
    stages = reader.stages_of(parameters)
    for place in np.flatnonzero(stages == 0)[:1]:
        raise ModelError(
            f"The uncertain parameter {parameters[place]} is outside every stage, so it is never revealed. "
            "Declare it inside an @rd.stage rule."
        )
    read = [_values(reader, parameter) for parameter in parameters]
    table = [(values.lower, values.upper, values.integer, nominal) for values, nominal in read]
    lower, upper, integer, nominal = np.array(table, dtype=float).reshape(-1, 4).T
    box = DeclaredSet([parameter.name for parameter in parameters], stages, lower, upper, integer > 0, nominal)
    return box, {place: np.array(values.members) for place, (values, _) in enumerate(read) if values.members}


def _declaration(reader: Reader, parameter: Any) -> Declaration:
    annotated = record_of(reader.model).bounds
    if parameter not in annotated:
        return declaration_of(parameter)
    low, high = annotated[parameter]
    return Declaration(low, high, parameter(exception=False), parameter.parent_component().domain)


def _values(reader: Reader, parameter: Any) -> tuple[Values, float]:
    Clock.ambient().check()
    declaration = _declaration(reader, parameter)
    for datum in (declaration.lower, declaration.upper, declaration.nominal):
        _check_certain(reader, datum, parameter)
    values, nominal = declaration.read(parameter.get_units(), parameter)
    faulty_nominal = declaration.nominal is not None and not math.isfinite(nominal)
    if math.isnan(values.lower) or math.isnan(values.upper) or faulty_nominal:
        raise ModelError(f"The bounds or nominal value of {parameter} hold NaN or infinite data. Correct them.")
    return values, nominal


def values_of(reader: Reader, parameter: Any, data: list[Any], owner: str) -> list[float]:
    """Values that the user lists for a parameter, in its units."""
    Clock.ambient().check()
    if all(type(datum) in _BARE_NUMBERS for datum in data):
        return list(map(float, data))
    units = units_for(parameter.get_units(), [*_declaration(reader, parameter)[:3], *data])
    return [_certain_number(reader, datum, units, owner) for datum in data]


def _certain_number(reader: Reader, datum: Any, units: Any, owner: Any) -> float:
    if type(datum) in _BARE_NUMBERS:
        return float(datum)
    _check_certain(reader, datum, owner)
    return as_number(datum, units, owner)


def _check_certain(reader: Reader, datum: Any, owner: Any) -> None:
    if hasattr(datum, "is_fixed") and (not datum.is_fixed() or reader.symbols.holds_uncertain(datum)):
        raise ModelError(
            f"{owner} is declared with {datum}, which is not certain. Use a number or a Param there, and relate "
            "uncertain parameters to each other by an rd.UncertaintySet."
        )


def _add(reader: Reader, declared: DeclaredSet, component: SetOnParameters) -> None:
    places = [reader.symbols.place(parameter) for parameter in component.parameters]
    where = np.array(places, dtype=np.intp)
    if isinstance(component, Threshold):
        declared.steps.append(Step(places[0], places[1], component.breakpoint))
    elif isinstance(component, Budget):
        gamma = _certain_number(reader, component.gamma, None, f"The gamma of {component}")
        declared.restrictions.append(_budget(declared, component, gamma, where))
        declared.centres |= {place: float(declared.nominal[place]) for place in places}
    elif isinstance(component, Ellipsoid):
        declared.restrictions += ellipsoid_of(
            declared, component, where, lambda datum, owner: _certain_number(reader, datum, None, owner)
        )
    elif isinstance(component, Scenarios):
        declared.restrictions.append(_list(component.name, where, _points(reader, component)))


def _list(name: str, where: Indices, points: Floats) -> Restriction:
    return Restriction(name, where, Terms.none(len(where)), np.zeros(0), points=points)


def _points(reader: Reader, scenarios: Scenarios) -> Floats:
    points = np.empty((len(scenarios.points), len(scenarios.parameters)))
    for k, parameter in enumerate(scenarios.parameters):
        listed = [point[k] for point in scenarios.points]
        points[:, k] = values_of(reader, parameter, listed, f"{parameter} in {scenarios}")
    if not np.isfinite(points).all():
        raise ModelError(f"{scenarios} holds NaN or infinite data. Give it finite points.")
    return points


def _keep_to_members(scenarios: Restriction, listed: dict[int, Floats]) -> list[str]:
    """Drop the points that a listed domain rules out, and say so. The others take its members' own digits."""
    assert scenarios.points is not None
    points, kept = scenarios.points.copy(), np.ones(len(scenarios.points), dtype=bool)
    for k, place in enumerate(scenarios.parameters.tolist()):
        if place in listed:
            members = listed[place]
            points[:, k] = members[np.searchsorted((members[1:] + members[:-1]) / 2, points[:, k])]
            kept &= abs(points[:, k] - scenarios.points[:, k]) <= tolerances.CANCELLATION * abs(members).max()
    scenarios.points = points[kept]
    remark = (
        f"{(~kept).sum()} of the {len(kept)} points of {scenarios.name} are not among the values of the "
        "parameters' domains, and the guarantee does not cover them."
    )
    return [] if kept.all() else [remark]


def _budget(declared: DeclaredSet, budget: Budget, gamma: float, where: np.ndarray) -> Restriction:
    """Σ (c − ξ)⁺/down + (ξ − c)⁺/up  equals  Σ (c − ξ)/down + (1/down + 1/up)(ξ − c)⁺,  for nominal c."""
    if math.isnan(gamma):
        raise ModelError(f"The gamma of {budget} is NaN. Give it a number.")
    centre = declared.nominal[where]
    down, up = centre - declared.lower[where], declared.upper[where] - centre
    # A nominal value that misses a bound by rounding alone lies on it, or that way would weigh 1e16.
    noise = np.nan_to_num(tolerances.MEMBERSHIP * (down + up), posinf=0.0) + tolerances.CANCELLATION * abs(centre)
    down, up = (np.where(abs(way) <= noise, 0.0, way) for way in (down, up))
    for place in where[~(np.isfinite(down + up) & (down >= 0) & (up >= 0))][:1]:
        raise ModelError(
            f"{budget} measures {declared.names[place]} from its nominal value to its bounds. Give it "
            "finite bounds=(low, high), with the nominal value between them."
        )
    falling, rising = (np.divide(1, way, out=np.zeros(len(where)), where=way > 0) for way in (down, up))
    linear = np.where(down > 0, -falling, rising)
    kink = np.where((down > 0) & (up > 0), falling + rising, 0.0)
    rhs = min(gamma, len(where)) + linear @ centre
    return Restriction(budget.name, where, Terms.of(linear[None, :], kink[None, :]), np.array([rhs]))
