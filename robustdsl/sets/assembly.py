"""From the declared rows, budgets and lists to independent, non-empty, bounded factors."""

import math
from dataclasses import dataclass, field, replace

import networkx as nx
import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.errors import ModelError, listing
from robustdsl.sets.cones import Axes, Cone
from robustdsl.sets.extent import ManyEndsError, depth_of, is_empty, with_evident_box, with_exact_box
from robustdsl.sets.factor import Factor, PointList, Step
from robustdsl.sets.frame import Frame
from robustdsl.sets.steps import with_steps
from robustdsl.sets.terms import Terms
from robustdsl.sets.uncertainty import Uncertainty

# The search for what makes a set empty stops before a round of more than so many programs.
_MOST_TRIALS = 200


@dataclass
class Restriction:
    """One declared component: rows  terms <= rhs,  a list of points or a cone."""

    name: str
    parameters: Indices
    terms: Terms
    rhs: Floats
    points: Floats | None = None
    cone: Cone | None = None
    # If the cone is an ellipsoid, or is one together with the rows that make it flat.
    axes: Axes | None = None


@dataclass
class DeclaredSet:
    names: list[str]
    stage: Indices
    lower: Floats
    upper: Floats
    integer: Mask
    nominal: Floats
    restrictions: list[Restriction] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    # Where the kinks of a parameter lie, all at one value.
    centres: dict[int, float] = field(default_factory=dict)
    auxiliary: list[int] = field(default_factory=list)

    def add_auxiliary(self, stage: int, lower: float) -> int:
        """One more coordinate, with no name and no upper bound."""
        self.auxiliary.append(len(self.names))
        self.names.append("")
        self.stage, self.integer = np.append(self.stage, stage), np.append(self.integer, False)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, np.inf)
        self.nominal = np.append(self.nominal, np.nan)
        return self.auxiliary[-1]


def assemble(declared: DeclaredSet) -> Uncertainty:
    """Split the set into factors, and give each its exact bounding box and a nominal point inside it."""
    for restriction in declared.restrictions:
        if not len(restriction.parameters) and (restriction.rhs < -tolerances.MEMBERSHIP).any():
            raise ModelError(f"The uncertainty set is empty: {restriction.name} can never hold. Correct it.")
    indicators, clock = {step.indicator for step in declared.steps}, Clock.ambient()
    factors, nominal = [], np.nan_to_num(declared.nominal)
    for parameters, restrictions in _components(declared.restrictions, len(declared.names)):
        clock.check()
        if parameters[0] not in indicators:
            factors.append(factor := _checked_factor(declared, parameters, restrictions))
            if not _holds(factor, declared.nominal[parameters]):
                nominal[parameters] = _nominal_point(declared, factor)
    factors = with_steps(factors, declared.steps)
    plain = Frame.plain(len(nominal))
    uncertainty = Uncertainty(declared.names, declared.stage, nominal, factors, plain, _remarks(declared))
    uncertainty.auxiliary = declared.auxiliary
    uncertainty.wide_rows = _wide_rows(declared, uncertainty)
    uncertainty.nominal = uncertainty.with_indicators(nominal)
    return uncertainty


def _holds(factor: Factor, point: Floats) -> bool:
    # Most factors of a large model are intervals, which two comparisons settle.
    is_plain = factor.is_interval and not factor.integer[0] and factor.lower[0] <= point[0] <= factor.upper[0]
    return bool(is_plain) or factor.contains(point)


def _remarks(declared: DeclaredSet) -> list[str]:
    remarks = []
    for restriction in declared.restrictions:
        if restriction.points is not None:
            dropped = (~_allowed(declared, restriction.parameters, restriction.points)).sum()
            if dropped:
                remarks.append(
                    f"{dropped} of the {len(restriction.points)} points of {restriction.name} lie outside the "
                    "parameters' bounds or domain, and the guarantee does not cover them."
                )
    astray = np.flatnonzero((declared.nominal < declared.lower) | (declared.nominal > declared.upper))
    if len(astray):
        names = listing(declared.names[k] for k in astray)
        remarks.append(f"The nominal value of {names} lies outside its bounds, so a central point takes its place.")
    return remarks


def _allowed(declared: DeclaredSet, parameters: Indices, points: Floats) -> Mask:
    near = tolerances.CANCELLATION * abs(points)
    within = (declared.lower[parameters] - near <= points) & (points <= declared.upper[parameters] + near)
    return (within & (~declared.integer[parameters] | (points == np.round(points)))).all(axis=1)


def _components(restrictions: list[Restriction], count: int) -> list[tuple[Indices, list[Restriction]]]:
    linked = nx.utils.UnionFind(range(count))
    for restriction in restrictions:
        linked.union(*restriction.parameters.tolist())
    members: dict[int, list[Restriction]] = {}
    for restriction in restrictions:
        if len(restriction.parameters):
            members.setdefault(linked[int(restriction.parameters[0])], []).append(restriction)
    groups = sorted(sorted(group) for group in linked.to_sets())
    return [(np.array(group, dtype=np.intp), members.get(linked[group[0]], [])) for group in groups]


def _checked_factor(declared: DeclaredSet, parameters: Indices, restrictions: list[Restriction]) -> Factor:
    factor = declared_factor(declared, parameters, restrictions)
    names = [declared.names[k] for k in parameters]
    round_ones = listing(dict.fromkeys(each.name for each in restrictions if each.cone is not None))
    listed = [k for where, _ in factor.lists for k in where]
    for k in [*np.flatnonzero(factor.integer & (factor.lower < factor.upper)), *listed][: bool(factor.cones)]:
        raise ModelError(
            f"{names[k]} takes separate values, and the set ties it to the round {round_ones}. Make it continuous, "
            "or list the points that are inside with rd.Scenarios and drop the round set."
        )
    ellipsoids = _ellipsoids(parameters, restrictions)
    evident = with_evident_box(factor, declared.nominal[parameters], ellipsoids) if restrictions else None
    try:
        if evident is None and is_empty(factor):
            culprits = listing(dict.fromkeys(each.name for each in _culprits(declared, parameters, restrictions)))
            raise ModelError(
                f"The uncertainty set is empty: no value of {listing(filter(None, names))} lies within the bounds and "
                "domain" + (f" and satisfies {culprits}. Relax one of these." if culprits else ". Correct the bounds.")
            )
        if evident is None and factor.cones and depth_of(factor) <= tolerances.INCIDENCE:
            raise ModelError(
                f"The rest of the uncertainty set only touches the surface of {round_ones}. Widen one of them, or "
                "give the parameters that point as their bounds."
            )
        if restrictions:
            factor = _tightened(evident or with_exact_box(factor, ellipsoids))
    except ManyEndsError as error:
        raise ModelError(
            f"The uncertainty set is too large to read: {listing(dict.fromkeys(each.name for each in restrictions))} "
            f"tie {len(names):,} parameters together, and {error.count:,} ends of their ranges would each take a "
            "program of that size. Split it into sets that share no parameter. If equations define some parameters "
            "by others, make those a pyo.Expression of the others."
        ) from None
    for name, lower, upper in zip(names, factor.lower, factor.upper, strict=True):
        if math.isinf(lower) or math.isinf(upper):
            raise ModelError(
                f"The uncertainty set is unbounded: {name} has no {'lower' if math.isinf(lower) else 'upper'} "
                "bound. Give it bounds=(low, high), or bound it by an rd.UncertaintySet."
            )
    if len(parameters) == 1 and not factor.lists:
        return replace(factor, terms=Terms.none(1), rhs=factor.rhs[:0])
    return factor


def _culprits(declared: DeclaredSet, parameters: Indices, restrictions: list[Restriction]) -> list[Restriction]:
    """Some that leave no point either. Runs of them are dropped while that is so, each round's half as long."""
    length = len(restrictions)
    while length and len(restrictions) <= _MOST_TRIALS * length:
        first = 0
        while first < len(restrictions):
            others = restrictions[:first] + restrictions[first + length :]
            if is_empty(declared_factor(declared, parameters, others)):
                restrictions = others
            else:
                first += length
        length //= 2
    return restrictions


def _ellipsoids(parameters: Indices, restrictions: list[Restriction]) -> list[Axes]:
    return [
        axes._replace(coordinates=np.searchsorted(parameters, each.parameters[axes.coordinates]))
        for each in restrictions
        if (axes := each.axes) is not None
    ]


def declared_factor(declared: DeclaredSet, parameters: Indices, restrictions: list[Restriction]) -> Factor:
    """Unchecked, and with the declared box. `parameters` are sorted."""
    integer, lower, upper = (
        declared.integer[parameters],
        declared.lower[parameters],
        declared.upper[parameters],
    )
    lower = np.where(integer, np.ceil(lower - tolerances.ROUNDING), lower) + 0.0
    upper = np.where(integer, np.floor(upper + tolerances.ROUNDING), upper)
    centre = np.array([declared.centres.get(k, declared.nominal[k]) for k in parameters.tolist()])
    centre[np.isnan(centre)] = 0.0
    if not restrictions:
        return Factor(parameters, lower, upper, integer, centre, Terms.none(len(parameters)), np.zeros(0))
    for ellipsoid in _ellipsoids(parameters, restrictions):
        held, middle, reach = ellipsoid.coordinates, ellipsoid.centre, ellipsoid.reach
        lower[held], upper[held] = np.maximum(lower[held], middle - reach), np.minimum(upper[held], middle + reach)
    parts, lists, cones = [], [], []
    for restriction in restrictions:
        where = np.searchsorted(parameters, restriction.parameters)
        parts.append(restriction.terms.placed(where, len(parameters)))
        if restriction.cone is not None:
            cones.append(restriction.cone.placed(where, len(parameters)))
        if restriction.points is not None:
            points = np.unique(restriction.points, axis=0)
            points = points[_allowed(declared, restriction.parameters, points)]
            lists.append(PointList(where, points))
            if len(points):
                lower[where] = np.maximum(lower[where], np.minimum(points.min(axis=0), upper[where]))
                upper[where] = np.minimum(upper[where], np.maximum(points.max(axis=0), lower[where]))
    terms, rhs = Terms.stack(parts, len(parameters)), np.concatenate([each.rhs for each in restrictions])
    size = terms.greatest(terms.size)
    size[size == 0] = 1.0
    terms, rhs = terms.divided(size), rhs / size
    whole = terms.sums(~integer[terms.coordinate] | (terms.linear != np.round(terms.linear)) | (terms.kink != 0)) == 0
    rhs = np.where(whole, np.floor(rhs + tolerances.ROUNDING + tolerances.RESOLUTION * abs(rhs)), rhs)
    return _tightened(Factor(parameters, lower, upper, integer, centre, terms, rhs, lists, cones=cones))


def _tightened(factor: Factor) -> Factor:
    """With each big-M on a binary cut down to what releases its row on the box. The members stay the same."""
    terms, k = factor.terms, factor.terms.coordinate
    binary = (factor.integer & (factor.upper - factor.lower == 1) & ~terms.bent)[k]
    if not binary.any() or np.isinf(factor.upper - factor.lower).any():
        return factor
    tight = np.where(terms.linear > 0, factor.upper[k], factor.lower[k])
    rest = terms.sums(terms.linear * tight * ~binary + terms.kink * np.maximum(factor.upper - factor.centre, 0)[k])
    excess = (terms.sums(terms.linear * tight * binary) - factor.rhs + rest)[terms.row]
    # An excess that is only rounding must not be magnified into a cut.
    noise = tolerances.CANCELLATION * terms.sums((abs(terms.linear) + terms.kink) * abs(tight))[terms.row]
    steep = binary & (excess > noise) & (abs(terms.linear) > tolerances.STEEP * excess)
    linear = np.where(steep, 2 * np.sign(terms.linear) * excess, terms.linear)
    rhs = factor.rhs - terms.sums(terms.linear * tight * steep) + terms.sums(linear * tight * steep)
    return replace(factor, terms=replace(terms, linear=linear), rhs=rhs)


def _nominal_point(declared: DeclaredSet, factor: Factor) -> Floats:
    """The declared one if it lacks only its auxiliary coordinates, or else a central point."""
    frame, given = Frame.around(factor.lower, factor.upper, factor.integer), declared.nominal[factor.parameters]
    normal, auxiliary = factor.restated(frame), np.array([not declared.names[k] for k in factor.parameters])
    if auxiliary.any() and (np.isnan(given) == auxiliary).all():
        completed = normal.completed(frame.coordinates(given))
        if completed is not None:
            return np.where(auxiliary, frame.values(completed), given)
    return frame.values(normal.central_point())


def _wide_rows(declared: DeclaredSet, uncertainty: Uncertainty) -> list[str]:
    width = declared.upper - declared.lower
    width = np.where(np.isinf(width), uncertainty.upper - uncertainty.lower, width)
    sizes = (
        (row.name, abs(row.terms.linear) * width[row.parameters[row.terms.coordinate]])
        for row in declared.restrictions
        # The equations of an ellipsoid's axes are ours, and a short axis is no fault of the user's.
        if row.terms.linear.any() and row.axes is None
    )
    return [
        name for name, size in sizes if size.max() > tolerances.WIDEST_RATIO * size.min(where=size > 0, initial=np.inf)
    ]
