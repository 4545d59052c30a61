"""From the declared rows, budgets and lists to independent, non-empty, bounded factors."""

import math
from dataclasses import dataclass, field, replace

import networkx as nx
import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.errors import ModelError, listing
from robustdsl.sets.cones import Cone
from robustdsl.sets.extent import depth_of, is_empty, with_exact_box
from robustdsl.sets.factor import Factor, PointList, Step
from robustdsl.sets.frame import Frame
from robustdsl.sets.uncertainty import Uncertainty


@dataclass
class Restriction:
    """One declared component: rows  linear @ ξ + kink @ max(ξ − centre, 0) <= rhs,  a list of points or a cone."""

    name: str
    parameters: Indices
    linear: Floats
    rhs: Floats
    kink: Floats | None = None
    points: Floats | None = None
    cone: Cone | None = None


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

    def add_auxiliary(self, stage: int) -> int:
        """One more coordinate, with no name and no bounds."""
        self.auxiliary.append(len(self.names))
        self.names.append("")
        self.stage, self.integer = np.append(self.stage, stage), np.append(self.integer, False)
        self.lower, self.upper = np.append(self.lower, -np.inf), np.append(self.upper, np.inf)
        self.nominal = np.append(self.nominal, np.nan)
        return self.auxiliary[-1]


def assemble(declared: DeclaredSet) -> Uncertainty:
    """Split the set into factors, and give each its exact bounding box and a nominal point inside it."""
    for restriction in declared.restrictions:
        if not len(restriction.parameters) and (restriction.rhs < -tolerances.MEMBERSHIP).any():
            raise ModelError(f"The uncertainty set is empty: {restriction.name} can never hold. Correct it.")
    indicators = [step.indicator for step in declared.steps]
    factors = [
        _checked_factor(declared, parameters, restrictions)
        for parameters, restrictions in _components(declared.restrictions, len(declared.names))
        if parameters[0] not in indicators
    ]
    nominal = np.nan_to_num(declared.nominal)
    for factor in factors:
        if not factor.contains(declared.nominal[factor.parameters]):
            nominal[factor.parameters] = _nominal_point(declared, factor)
    factors = [with_steps(factor, declared.steps) for factor in factors]
    plain = Frame.plain(len(nominal))
    uncertainty = Uncertainty(declared.names, declared.stage, nominal, factors, plain, _remarks(declared))
    uncertainty.auxiliary = declared.auxiliary
    uncertainty.wide_rows = _wide_rows(declared, uncertainty)
    uncertainty.nominal = uncertainty.with_indicators(nominal)
    return uncertainty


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
    factor = _factor(declared, parameters, restrictions)
    names = [declared.names[k] for k in parameters]
    round_ones = listing(dict.fromkeys(each.name for each in restrictions if each.cone is not None))
    listed = [k for where, _ in factor.lists for k in where]
    for k in [*np.flatnonzero(factor.integer & (factor.lower < factor.upper)), *listed][: bool(factor.cones)]:
        raise ModelError(
            f"{names[k]} takes separate values, and the set ties it to the round {round_ones}. Make it continuous, "
            "or list the points that are inside with rd.Scenarios and drop the round set."
        )
    if is_empty(factor):
        for restriction in list(restrictions):
            others = [other for other in restrictions if other is not restriction]
            if is_empty(_factor(declared, parameters, others)):
                restrictions = others
        culprits = listing(dict.fromkeys(restriction.name for restriction in restrictions))
        raise ModelError(
            f"The uncertainty set is empty: no value of {listing(filter(None, names))} lies within the bounds and "
            "domain" + (f" and satisfies {culprits}. Relax one of these." if culprits else ". Correct the bounds.")
        )
    if factor.cones and depth_of(factor) <= tolerances.INCIDENCE:
        raise ModelError(
            f"The rest of the uncertainty set only touches the surface of {round_ones}. Widen one of them, or give "
            "the parameters that point as their bounds."
        )
    if restrictions:
        factor = _tightened(with_exact_box(factor))
    for name, lower, upper in zip(names, factor.lower, factor.upper, strict=True):
        if math.isinf(lower) or math.isinf(upper):
            raise ModelError(
                f"The uncertainty set is unbounded: {name} has no {'lower' if math.isinf(lower) else 'upper'} "
                "bound. Give it bounds=(low, high), or bound it by an rd.UncertaintySet."
            )
    if len(parameters) == 1 and not factor.lists:
        return replace(factor, linear=factor.linear[:0], kink=factor.kink[:0], rhs=factor.rhs[:0])
    return factor


def _factor(declared: DeclaredSet, parameters: Indices, restrictions: list[Restriction]) -> Factor:
    integer, lower, upper = (
        declared.integer[parameters],
        declared.lower[parameters],
        declared.upper[parameters],
    )
    lower = np.where(integer, np.ceil(lower - tolerances.ROUNDING), lower) + 0.0
    upper = np.where(integer, np.floor(upper + tolerances.ROUNDING), upper)
    rhs = np.concatenate([np.zeros(0), *(restriction.rhs for restriction in restrictions)])
    linear, kink = np.zeros((2, len(rhs), len(parameters)))
    lists, cones, first = [], [], 0
    for restriction in restrictions:
        where = np.searchsorted(parameters, restriction.parameters)
        rows = slice(first, first := first + len(restriction.rhs))
        linear[rows, where] = restriction.linear
        kink[rows, where] = 0.0 if restriction.kink is None else restriction.kink
        if restriction.cone is not None:
            cones.append(restriction.cone.placed(where, len(parameters)))
            if (ellipsoid := cones[-1].as_ellipsoid()) is not None:
                held, middle, reach = *ellipsoid[:2], np.linalg.norm(ellipsoid[2], axis=1)
                lower[held], upper[held] = (
                    np.maximum(lower[held], middle - reach),
                    np.minimum(upper[held], middle + reach),
                )
        if restriction.points is not None:
            points = np.unique(restriction.points, axis=0)
            points = points[_allowed(declared, restriction.parameters, points)]
            lists.append(PointList(where, points))
            if len(points):
                lower[where] = np.maximum(lower[where], np.minimum(points.min(axis=0), upper[where]))
                upper[where] = np.minimum(upper[where], np.maximum(points.max(axis=0), lower[where]))
    size = np.maximum(abs(linear), kink).max(axis=1, initial=0.0)
    size[size == 0] = 1.0
    linear, kink, rhs = linear / size[:, None], kink / size[:, None], rhs / size
    whole = ((linear == 0) | (integer & (linear == np.round(linear)))).all(axis=1) & ~kink.any(axis=1)
    rhs = np.where(whole, np.floor(rhs + tolerances.ROUNDING + tolerances.RESOLUTION * abs(rhs)), rhs)
    centre = np.nan_to_num([declared.centres.get(k, declared.nominal[k]) for k in parameters.tolist()])
    return _tightened(Factor(parameters, lower, upper, integer, centre, linear, kink, rhs, lists, cones=cones))


def _tightened(factor: Factor) -> Factor:
    """With each big-M on a binary cut down to what releases its row on the box. The members stay the same."""
    binary = factor.integer & (factor.upper - factor.lower == 1) & ~factor.kink.any(axis=0)
    if not binary.any() or np.isinf(factor.upper - factor.lower).any():
        return factor
    tight = np.where(factor.linear > 0, factor.upper, factor.lower)
    bends = factor.kink @ np.maximum(factor.upper - factor.centre, 0)
    rest = (factor.linear * tight * ~binary).sum(axis=1) + bends
    excess = ((factor.linear * tight * binary).sum(axis=1) - factor.rhs + rest)[:, None]
    # An excess that is only rounding must not be magnified into a cut.
    noise = tolerances.CANCELLATION * ((abs(factor.linear) + factor.kink) * abs(tight)).sum(axis=1, keepdims=True)
    steep = binary & (excess > noise) & (abs(factor.linear) > tolerances.STEEP * excess)
    linear = np.where(steep, 2 * np.sign(factor.linear) * excess, factor.linear)
    rhs = factor.rhs - (factor.linear * tight * steep).sum(axis=1) + (linear * tight * steep).sum(axis=1)
    return replace(factor, linear=linear, rhs=rhs)


def _nominal_point(declared: DeclaredSet, factor: Factor) -> Floats:
    """The declared one if it lacks only its auxiliary coordinates, or else a central point."""
    frame, given = Frame.around(factor.lower, factor.upper, factor.integer), declared.nominal[factor.parameters]
    normal, auxiliary = factor.restated(frame), np.isin(factor.parameters, declared.auxiliary)
    if auxiliary.any() and (np.isnan(given) == auxiliary).all():
        completed = normal.completed(frame.coordinates(given))
        if completed is not None:
            return np.where(auxiliary, frame.values(completed), given)
    return frame.values(normal.central_point())


def _wide_rows(declared: DeclaredSet, uncertainty: Uncertainty) -> list[str]:
    width = declared.upper - declared.lower
    width = np.where(np.isinf(width), uncertainty.upper - uncertainty.lower, width)
    sizes = ((row.name, abs(row.linear) * width[row.parameters]) for row in declared.restrictions if row.linear.any())
    return [
        name for name, size in sizes if size.max() > tolerances.WIDEST_RATIO * size.min(where=size > 0, initial=np.inf)
    ]


def with_steps(factor: Factor, steps: list[Step]) -> Factor:
    """Add each indicator ι of a breakpoint b, with  ι = 1 ⇒ ξ >= b  and  ι = 0 ⇒ ξ <= b."""
    own = sorted((step for step in steps if step.source in factor.parameters), key=lambda step: step[1:])
    if not own:
        return factor
    assert not factor.cones
    count, added = len(factor.parameters), len(own)
    rows, rhs, local = [], [], list[Step]()
    for place, step in enumerate(own, count):
        k = int(np.searchsorted(factor.parameters, step.source))
        source, indicator = np.eye(count + added)[[k, place]]
        above = math.ceil(step.breakpoint) if factor.integer[k] else step.breakpoint
        below = above - 1 if factor.integer[k] else above
        for where, points in factor.lists:
            listed = points[:, where == k]
            below = listed[listed < above].max(initial=factor.lower[k]) if listed.size else below
        rows += [
            (above - factor.lower[k]) * indicator - source,
            source - (factor.upper[k] - below) * indicator,
        ]
        rhs += [-factor.lower[k], below]
        if local and local[-1].source == k:
            rows.append(indicator - np.roll(indicator, -1))
            rhs.append(0.0)
        local.append(Step(place, k, step.breakpoint))
    return Factor(
        np.concatenate([factor.parameters, [step.indicator for step in own]]),
        np.pad(factor.lower, (0, added)),
        np.pad(factor.upper, (0, added), constant_values=1.0),
        np.pad(factor.integer, (0, added), constant_values=True),
        np.pad(factor.centre, (0, added)),
        np.vstack([np.pad(factor.linear, ((0, 0), (0, added))), rows]),
        np.pad(factor.kink, ((0, len(rows)), (0, added))),
        np.concatenate([factor.rhs, rhs]),
        factor.lists,
        local,
        np.pad(np.broadcast_to(factor.zero, count), (0, added)),
    )
