"""The whole uncertainty set: a product of independent factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product as every_choice
from math import prod

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.errors import NumericalTroubleError
from robustdsl.programs.program import Program
from robustdsl.sets.deviations import Deviations
from robustdsl.sets.enumeration import pieces_of
from robustdsl.sets.factor import Factor, Step
from robustdsl.sets.frame import Frame
from robustdsl.sets.grouping import groups
from robustdsl.sets.polytope import Polytope, product

_MOST_LOOSE_VERTICES = 200_000
# Directions are dense, so they are sought in batches of at most so many entries.
_MOST_ENTRIES = 1_000_000


class Product:
    """Some factors, with their parameters side by side as its coordinates."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors = list(factors)
        self.parameters: Indices = np.concatenate([np.zeros(0, np.intp), *(f.parameters for f in factors)])
        self.lower: Floats = np.concatenate([np.zeros(0), *(factor.lower for factor in factors)])
        self.upper: Floats = np.concatenate([np.zeros(0), *(factor.upper for factor in factors)])
        ends = np.cumsum([len(factor.parameters) for factor in factors], dtype=int)
        self._spans = [slice(end - len(f.parameters), end) for f, end in zip(factors, ends, strict=True)]

    @cached_property
    def deviations(self) -> Deviations:
        """Of the continuous relaxation."""
        return Deviations.product([factor.deviations for factor in self.factors])

    @cached_property
    def binary(self) -> Mask:
        """The coordinates that take two neighbouring whole values."""
        return np.concatenate([np.zeros(0, bool), *(f.integer for f in self.factors)]) & (self.upper - self.lower == 1)

    @property
    def is_finite(self) -> bool:
        return all(factor.discrete.all() for factor in self.factors)

    @property
    def is_round(self) -> bool:
        return any(factor.cones for factor in self.factors)

    def parts(self) -> list[tuple[Factor, slice]]:
        return list(zip(self.factors, self._spans, strict=True))

    def maximiser(self, direction: Floats, otherwise: Floats) -> Floats:
        """A member that goes furthest along `direction`, and stays at `otherwise` where that is level."""
        point = np.where(direction > 0, self.upper, np.where(direction < 0, self.lower, otherwise))
        for factor, span in self.parts():
            if not factor.is_interval and direction[span].any():
                point[span] = factor.maximisers(direction[None, span])[0]
        return point

    def maximum(self, direction: Floats) -> float:
        """How far along `direction` no member goes beyond."""
        parts = [(factor, direction[None, span]) for factor, span in self.parts() if direction[span].any()]
        return float(sum(factor.maxima(own)[0] for factor, own in parts))

    def maximisers_of_shares(self, gains: Floats) -> Floats:
        """For each row of gains on the deviations, a member that takes the best of them."""
        deviations, directions = self.deviations, np.zeros((len(gains), len(self.lower)))
        np.maximum.at(directions.T, deviations.coordinate, gains.T)
        row, best = np.nonzero((gains > 0) & (gains == directions[:, deviations.coordinate]))
        directions[row, deviations.coordinate[best]] = gains[row, best] / deviations.step[best]
        return np.hstack([factor.maximisers(directions[:, span]) for factor, span in self.parts()])

    def vertices_with(self, shares: Floats, most: int | None) -> Floats | None:
        """Members that include all vertices with the shares that are not NaN; None if there are over `most`."""
        deviations, factors = self.deviations, []
        point = deviations.points(np.nan_to_num(shares)[None, :])[0]
        held = np.isin(np.arange(len(point)), deviations.coordinate[~np.isnan(shares)])
        for factor, span in self.parts():
            if (held[span] & factor.integer & (point[span] % 1 != 0)).any():
                return np.zeros((0, len(point)))
            lower, upper = np.where(held[span], point[span], [factor.lower, factor.upper])
            factors.append(replace(factor, lower=lower, upper=upper, pieces=None, exceeds=0))
        pieces = Product(factors).pieces(_MOST_LOOSE_VERTICES if most is None else most)
        if pieces is None and most is None:
            raise NumericalTroubleError("the set has too many rows for its vertices to be listed")
        return None if pieces is None else np.vstack([point[None, :][:0], *(piece.points for piece in pieces)])

    def snap(self, point: Floats) -> Floats:
        return np.concatenate([np.zeros(0), *(factor.snap(point[span]) for factor, span in self.parts())])

    def made_real(self, point: Floats) -> Floats:
        return np.concatenate([np.zeros(0), *(factor.made_real(point[span]) for factor, span in self.parts())])

    def add_to(self, program: Program) -> Indices:
        return np.concatenate([np.zeros(0, np.intp), *(factor.add_to(program) for factor in self.factors)])

    def add_shares_to(self, program: Program) -> Indices:
        """State the set in a program, and return the columns of its deviations' shares."""
        deviations = self.deviations
        shares, places = deviations.add_to(program), np.arange(len(deviations))
        steps = sp.csr_array((deviations.step, (deviations.coordinate, places)), (len(self.lower), len(places)))
        for factor, span in self.parts():
            if factor.lists or factor.integer.any():
                link, base = sp.hstack([sp.eye_array(len(factor.lower)), -steps[span]]), deviations.base[span]
                program.add_rows(link, base, base, np.append(factor.add_to(program), shares))
        return shares

    def member_at(self, shares: Floats) -> Floats:
        """For shares that a solver has found."""
        whole = np.round(shares)
        shares = np.where(abs(shares - whole) <= tolerances.LAST_DIGITS, whole, shares)
        return self.snap(self.deviations.points(shares[None, :])[0])

    def pieces(self, limit: int) -> list[Polytope] | None:
        """Polytopes whose union is the product, or None if they have more than `limit` points."""
        if not self.factors:
            return [Polytope(np.zeros((1, 0)), scattered=True)]
        options: list[list[Polytope]] = []
        for factor in self.factors:
            pieces = pieces_of(factor, limit)
            if not pieces:
                return pieces
            options.append(pieces)
            if prod(sum(len(piece.points) for piece in pieces) for pieces in options) > limit:
                return None
        if not all(pieces[0].scattered for pieces in options):
            options = [_one_by_one(pieces[0]) if pieces[0].scattered else pieces for pieces in options]
        return [product(choice) for choice in every_choice(*options)]


def _one_by_one(scattered: Polytope) -> list[Polytope]:
    no_rows = np.zeros((0, scattered.points.shape[1]))
    return [Polytope(point[None, :], no_rows, np.zeros(0)) for point in scattered.points]


@dataclass(eq=False)
class Uncertainty:
    names: list[str]
    stage: Indices
    nominal: Floats
    factors: list[Factor]
    # How the user's own values follow from the coordinates.
    frame: Frame
    # What the user may not have meant, and the set's rows that no frame can balance.
    remarks: list[str] = field(default_factory=list)
    wide_rows: list[str] = field(default_factory=list)
    # The coordinates that only serve to state the set. Each stands for a maximum or a norm in one of its rows.
    auxiliary: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    def restated(self, frame: Frame) -> "Uncertainty":
        factors = [factor.restated(frame.take(factor.parameters)) for factor in self.factors]
        return replace(self, nominal=frame.coordinates(self.nominal), factors=factors, frame=self.frame.then(frame))

    @cached_property
    def factor_of(self) -> Indices:
        owner = np.zeros(len(self), dtype=np.intp)
        for number, factor in enumerate(self.factors):
            owner[factor.parameters] = number
        return owner

    @cached_property
    def _place(self) -> Indices:
        """Of each parameter within its factor."""
        return self._gather([np.arange(len(f.parameters), dtype=float) for f in self.factors]).astype(np.intp)

    @cached_property
    def lower(self) -> Floats:
        return self._gather([factor.lower for factor in self.factors])

    @cached_property
    def upper(self) -> Floats:
        return self._gather([factor.upper for factor in self.factors])

    @cached_property
    def discrete(self) -> Mask:
        return self._gather([factor.discrete for factor in self.factors]).astype(bool)

    @cached_property
    def integer(self) -> Mask:
        return self._gather([factor.integer for factor in self.factors]).astype(bool)

    @cached_property
    def in_interval(self) -> Mask:
        """The parameters that range over their bounds, whatever the others do."""
        return np.array([factor.is_interval for factor in self.factors], dtype=bool)[self.factor_of]

    @cached_property
    def in_round(self) -> Mask:
        """The parameters of the factors that have cones."""
        return np.array([bool(factor.cones) for factor in self.factors], dtype=bool)[self.factor_of]

    @property
    def ties_stages(self) -> bool:
        return any(np.ptp(self.stage[factor.parameters]) > 0 for factor in self.factors)

    @cached_property
    def steps(self) -> list[Step]:
        """The indicators of piecewise rules, by their place among all parameters."""
        return [
            Step(int(factor.parameters[step.indicator]), int(factor.parameters[step.source]), step.breakpoint)
            for factor in self.factors
            for step in factor.steps
        ]

    @cached_property
    def user_steps(self) -> list[Step]:
        """The same with each breakpoint in the user's units."""
        origin, unit = self.frame
        return [s._replace(breakpoint=float(origin[s.source] + unit[s.source] * s.breakpoint)) for s in self.steps]

    def breakpoints(self) -> dict[str, list[float]]:
        """By the name of their parameter, in the user's units."""
        cuts: dict[str, list[float]] = {}
        for step in self.user_steps:
            cuts.setdefault(self.names[step.source], []).append(step.breakpoint)
        return cuts

    @cached_property
    def observed(self) -> Mask:
        """The user's own parameters, as against indicators and auxiliary coordinates."""
        observed = np.ones(len(self), dtype=bool)
        observed[[step.indicator for step in self.steps] + self.auxiliary] = False
        return observed

    def with_indicators(self, point: Floats) -> Floats:
        point = point.copy()
        for step in self.steps:
            point[step.indicator] = point[step.source] >= step.breakpoint
        return point

    def realisation(self, point: Floats) -> dict[str, float]:
        """A point in the user's names and units. One that lies on a breakpoint from below moves just off it."""
        point = self.frame.values(point)
        for indicator, source, breakpoint in self.user_steps:
            if point[indicator]:
                point[source] = max(point[source], breakpoint)
            else:
                point[source] = min(point[source], np.nextafter(breakpoint, -np.inf))
        return {self.names[k]: float(point[k]) for k in np.flatnonzero(self.observed)}

    def furthest_from_nominal(self, realisation: Mapping[str, float]) -> list[tuple[str, float]]:
        """The name and nominal value of each parameter that is elsewhere, by its share of the way to its bound."""
        nominal = self.frame.values(self.nominal)
        way = self.frame.coordinates(np.array(list(map(realisation.get, self.names, nominal)))) - self.nominal
        reach = np.where(way > 0, self.upper, self.lower) - self.nominal
        share = np.divide(way, reach, out=np.zeros(len(way)), where=reach != 0)
        order = np.argsort(-share.round(6), kind="stable")
        return [(self.names[k], float(nominal[k])) for k in order if share[k] > tolerances.MASTER_INTEGRALITY]

    def product(self, parameters: Indices) -> Product:
        """The factors that hold these parameters."""
        return Product([self.factors[number] for number in np.unique(self.factor_of[parameters])])

    def maxima(self, slopes: sp.csr_array) -> Floats:
        """The greatest value of each row of `slopes @ ξ` on the set."""
        entries, count = sp.csr_array(slopes, copy=True), slopes.shape[0]
        entries.sum_duplicates()
        row, k, slope = np.repeat(np.arange(count), np.diff(entries.indptr)), entries.indices, entries.data
        _, pair, sharing = np.unique(self.factor_of[k] * count + row, return_inverse=True, return_counts=True)
        # The box is exact, so it serves a row with one parameter of a factor. That of an indicator need not be.
        boxed = (sharing[pair] == 1) & ~np.isin(self.factor_of[k], self.factor_of[[s.source for s in self.steps]])
        at_ends = slope * np.where(slope > 0, self.upper[k], self.lower[k])
        maxima = np.bincount(row[boxed], at_ends[boxed], count).astype(float)
        for number, own in groups(self.factor_of[k], ~boxed).items():
            factor, (rows, owner) = self.factors[number], np.unique(row[own], return_inverse=True)
            width = len(factor.parameters)
            part, batch = (
                sp.csr_array((slope[own], (owner, self._place[k[own]])), (len(rows), width)),
                1 + _MOST_ENTRIES // width,
            )
            for first in range(0, len(rows), batch):
                maxima[rows[first : first + batch]] += factor.maxima(part[first : first + batch].toarray())
        return maxima

    def maximiser(self, direction: Floats, otherwise: Floats) -> Floats:
        whole = self.product(np.flatnonzero(direction))
        point = otherwise.copy()
        point[whole.parameters] = whole.maximiser(direction[whole.parameters], otherwise[whole.parameters])
        return point

    def member_like(self, point: Floats) -> Floats:
        """The point, with each factor that does not hold it as far out in the same direction as it goes."""
        point, width = point.copy(), np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        for factor in self.factors:
            own = factor.parameters
            if not factor.contains(point[own]):
                point[own] = factor.maximisers(((point[own] - self.nominal[own]) / width[own] ** 2)[None, :])[0]
        return point

    def admits(self, point: Floats) -> bool:
        """Whether some member agrees with `point` wherever that is not NaN."""
        # A point within its bounds settles most factors of a large box at once.
        settled = self.in_interval & (self.lower <= point) & (point <= self.upper) & ~self.integer
        factors = (self.factors[number] for number in np.unique(self.factor_of[~settled]))
        parts = ((factor, point[factor.parameters]) for factor in factors)
        return all(np.isnan(own).all() or factor.completed(own) is not None for factor, own in parts)

    def _gather(self, parts: Sequence[Floats | Mask]) -> Floats:
        gathered = np.zeros(len(self))
        for factor, part in zip(self.factors, parts, strict=True):
            gathered[factor.parameters] = part
        return gathered
