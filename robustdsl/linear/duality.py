"""The one dualizer: LP duality for the adversary's choice of a point, and for the recourse's answer to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.programs.cones import Cones
from robustdsl.programs.program import Program
from robustdsl.sets.cones import Cone
from robustdsl.sets.deviations import Deviations
from robustdsl.sets.enumeration import hull_points
from robustdsl.sets.factor import Factor
from robustdsl.sets.uncertainty import Uncertainty

# A counterpart is highly degenerate, and from this size on the simplex method is the slower one.
_MANY_DUALS = 1_000


@dataclass(frozen=True)
class Counterpart:
    """Certain rows and a certain cost, on the given columns followed by dual columns."""

    dual_lower: Floats
    rows: Rows
    cost: Rows
    # The columns (t, w) of each cone ‖w‖ <= t.
    cones: list[Indices]

    def add_to(self, program: Program, place: Indices) -> Floats:
        """State the rows, with given column j at `place[j]`. Returns the cost of each column of the program."""
        place = np.concatenate([place, program.add_columns(self.dual_lower, np.inf)])
        add_certain(program, self.rows, place)
        if self.cones:
            columns, sizes = np.concatenate(self.cones), np.array(list(map(len, self.cones)))
            plain = Cones(sp.eye_array(len(columns), format="csr"), np.zeros(len(columns)), sizes)
            program.add_cones(plain, place[columns])
        program.starts_inside |= len(self.dual_lower) >= _MANY_DUALS
        return self.cost.matrix(program.width, place).toarray()[0]


def add_certain(program: Program, rows: Rows, place: Indices) -> Indices:
    constant = rows.constant
    return program.add_rows(rows.matrix(program.width, place), rows.lower - constant, rows.upper - constant)


def has_exact_hull(uncertainty: Uncertainty, parameters: Indices, most_points: int) -> Mask:
    """Where, among the factors of these parameters, a row can be dualized without relaxing the set."""
    exact = np.zeros(len(uncertainty), dtype=bool)
    for factor in uncertainty.product(parameters).factors:
        exact[factor.parameters] = factor.relaxation_is_hull or hull_points(factor, most_points) is not None
    return exact


def counterpart(rows: Rows, cost: Rows, uncertainty: Uncertainty, width: int) -> Counterpart:
    """Rows that columns x satisfy exactly if they satisfy `rows` on the whole set, and the worst `cost`.

    A row is g₀(x) + Σ g_k(x) ξ_k with each g affine. Its worst case is the sum of those over the factors:

    - an interval [l, u]:  l g + (u − l) p  with p >= g, p >= 0;
    - a polytope, as `Deviations` z from a base c with A z <= b:  g·c + b·μ + Σ p_k  with μ, p >= 0 and
      p_k >= step_d g_k − A_d·μ  for each deviation d of parameter k;
    - such a polytope within cones, M z + m ∈ K:  the same for the row with  y·(M z + m)  added, and y ∈ K;
    - the hull of points ξˢ:  t  with t >= g·ξˢ for each s.

    A row needs no p for a parameter that it lacks, unless moving that makes room for others; and no μ for a row of
    the set that its parameters cannot exhaust. An equality holds on a factor with an interior exactly if each g_k is
    zero; on any other factor it is two inequalities. Every factor that the rows touch must have an exact hull.
    """
    rows, matched = _match_coefficients(rows, uncertainty)
    uncertain = rows.having(rows.parameter != ONE)
    sides = Rows.stack([rows.take(uncertain).one_sided()[0], cost])
    dual = _Dual(sides, width)
    boxed = padded(uncertainty.in_interval, False)[sides.parameter]
    owner = np.where(boxed, -1, padded(uncertainty.factor_of, -1)[sides.parameter])
    for number in np.unique(owner[owner >= 0]):
        boxed[owner == number] = dual.add_factor(sides.only(owner == number), uncertainty.factors[number])
    dual.add_intervals(sides.only(boxed), uncertainty)
    return dual.counterpart(rows.take(~uncertain), matched)


def deviation_counterpart(rows: Rows, cost: Rows, parts: Sequence[Deviations], width: int) -> Counterpart:
    """The same for rows whose parameters are the shares z of these sets' deviations, one set after another."""
    roomy = np.concatenate([np.zeros(0, bool), *(np.full(len(part), (part.room > 0).all()) for part in parts)])
    vanishes = (rows.lower == rows.upper)[rows.row] & padded(roomy, False)[rows.parameter]
    matched, rows = _pairs(rows.only(vanishes))[0], rows.only(~vanishes)
    uncertain = rows.having(rows.parameter != ONE)
    sides = Rows.stack([rows.take(uncertain).one_sided()[0], cost])
    dual, first = _Dual(sides, width), 0
    for part in parts:
        own = sides.only((first <= sides.parameter) & (sides.parameter < first + len(part)))
        dual.add_deviations(replace(own, parameter=own.parameter - first), part)
        first += len(part)
    return dual.counterpart(rows.take(~uncertain), replace(matched, lower=matched.upper))


def in_deviations(rows: Rows, deviations: Deviations) -> Rows:
    """Rows in a set's coordinates, as rows in the shares of its deviations."""
    first = np.searchsorted(deviations.coordinate, np.arange(len(deviations.base) + 1))
    count = padded(np.diff(first), 0)[rows.parameter]
    term = np.repeat(np.arange(len(count)), count)
    deviation = first[rows.parameter[term]] + np.arange(len(term)) - (np.cumsum(count) - count)[term]
    moved = replace(
        rows.only(term), parameter=deviation, coefficient=rows.coefficient[term] * deviations.step[deviation]
    )
    return Rows.total([rows.at(deviations.base), moved])


def _pairs(rows: Rows) -> tuple[Rows, Indices, Indices]:
    """Each g_k as a row that is at most zero, with the row and the parameter that it belongs to."""
    fresh = (np.diff(rows.row, prepend=-1) != 0) | (np.diff(rows.parameter, prepend=-2) != 0)
    count = int(fresh.sum())
    terms = (np.cumsum(fresh) - 1, rows.column, np.full(len(rows.row), ONE), rows.coefficient)
    return Rows(*terms, np.full(count, -np.inf), np.zeros(count)), rows.row[fresh], rows.parameter[fresh]


def _match_coefficients(rows: Rows, uncertainty: Uncertainty) -> tuple[Rows, Rows]:
    in_equality = (rows.lower == rows.upper)[rows.row]
    solid = np.zeros(len(uncertainty), dtype=bool)
    for factor in uncertainty.product(rows.only(in_equality).parameters).factors:
        solid[factor.parameters] = factor.is_solid
    vanishes = in_equality & padded(solid, False)[rows.parameter]
    pairs, _, parameter = _pairs(rows.only(vanishes))
    # Weighted by the parameter's size, a residual here is one of the original row.
    size = np.maximum(abs(uncertainty.lower), abs(uncertainty.upper))[parameter]
    return rows.only(~vanishes), replace(pairs, lower=pairs.upper).scaled(size)


class _Dual:
    """Collects the parts of each row's worst case, the dual columns, and the rows that tie those down."""

    def __init__(self, sides: Rows, width: int) -> None:
        self.sides = sides
        self.width = width
        self.worst = [sides.only(sides.parameter == ONE)]
        self.links: list[Rows] = []
        self.lower = [np.zeros(0)]
        self.cones: list[Indices] = []

    def add_intervals(self, terms: Rows, uncertainty: Uncertainty) -> None:
        pairs, row, parameter = _pairs(terms)
        low, high = uncertainty.lower[parameter], uncertainty.upper[parameter]
        # With g = α ĝ, rows that share ĝ share p = max(ĝ, 0), since max(g, 0) = |α| p + min(α, 0) ĝ.
        alpha = pairs.coefficient[pairs.starts[:-1]]
        varies = pairs.having(pairs.column != ONE)
        end = np.where((alpha > 0) == varies, low, high)
        self._add_worst(row[pairs.row], pairs.column, pairs.coefficient * end[pairs.row])
        shapes = pairs.take(varies)
        shapes = replace(shapes, coefficient=shapes.coefficient / alpha[varies][shapes.row])
        distinct, same = _distinct(shapes)
        weight = (abs(alpha) * (high - low))[varies]
        positive = self._columns(len(distinct), 0.0)
        self._add_worst(row[varies], positive[same], weight)
        self._add_links(shapes.take(distinct), -sp.eye_array(len(distinct)), positive)

    def add_factor(self, terms: Rows, factor: Factor) -> Mask:
        """Returns the terms that it left out, as their rows see no more of the factor than its box."""
        rows, owner = np.unique(terms.row, return_inverse=True)
        order = np.argsort(factor.parameters)
        local = order[np.searchsorted(factor.parameters[order], terms.parameter)]
        if not factor.relaxation_is_hull:
            assert factor.pieces is not None
            self._add_points(terms, np.vstack([piece.points for piece in factor.pieces]), rows, owner, local)
            return np.zeros(len(owner), dtype=bool)
        moving = np.zeros((len(rows), len(factor.lower)), dtype=bool)
        moving[owner, local] = True
        is_cut = moving.sum(axis=1) > 1 if factor.cones else factor.deviations.binding(moving).any(axis=1)
        boxed = ~np.asarray(is_cut)[owner]
        shares = in_deviations(replace(terms, parameter=local).only(~boxed), factor.deviations)
        self.worst.append(shares.only(shares.parameter == ONE))
        self.add_deviations(shares.only(shares.parameter != ONE), factor.deviations)
        return boxed

    def add_deviations(self, terms: Rows, deviations: Deviations) -> None:
        rows, owner = np.unique(terms.row, return_inverse=True)
        present = np.tile(~deviations.optional, (len(rows), 1))
        present[owner, terms.parameter] = True
        row, deviation = np.nonzero(present)
        link = np.cumsum(present).reshape(present.shape) - 1
        moving = np.zeros((len(rows), len(deviations.base)), dtype=bool)
        moving[row, deviations.coordinate[deviation]] = True
        binding = deviations.binding(moving)
        prices, excess = self._columns_where(binding), self._columns_where(moving)
        self._add_worst(rows[np.nonzero(binding)[0]], prices[binding], deviations.room[np.nonzero(binding)[1]])
        self._add_worst(rows[np.nonzero(moving)[0]], excess[moving], 1.0)
        charged, limit = np.nonzero(binding[row] & (deviations.usage.T != 0)[deviation])
        parts = [
            (link[owner, terms.parameter], terms.column, terms.coefficient),
            (charged, prices[row[charged], limit], -deviations.usage[limit, deviation[charged]]),
            (np.arange(len(row)), excess[row, deviations.coordinate[deviation]], np.full(len(row), -1.0)),
            *(self._add_cone(cone, rows, present, link) for cone in deviations.cones),
        ]
        numbers, columns, values = map(np.concatenate, zip(*parts, strict=True))
        self.links.append(_at_most_zero(numbers, columns, values, len(row)))

    def _add_cone(self, cone: Cone, rows: Indices, present: Mask, link: Indices) -> tuple[Indices, Indices, Floats]:
        """Multipliers for the entries that each row's deviations can move. Returns their terms in the links."""
        matrix = sp.coo_array(cone.matrix)
        used = (present @ (cone.matrix != 0).T) | (cone.offset != 0)
        used[:, 0] = True
        multipliers = np.zeros(used.shape, dtype=np.intp)
        multipliers[used] = self._columns(int(used.sum()), -np.inf)
        self.cones += [own[wanted] for own, wanted in zip(multipliers, used, strict=True)]
        row, entry = np.nonzero(used & (cone.offset != 0))
        self._add_worst(rows[row], multipliers[row, entry], cone.offset[entry])
        row, term = np.nonzero(present[:, matrix.col])
        return link[row, matrix.col[term]], multipliers[row, matrix.row[term]], matrix.data[term]

    def counterpart(self, *certain: Rows) -> Counterpart:
        worst = Rows.total(self.worst)
        last = np.arange(len(worst)) == len(worst) - 1
        rows = Rows.stack([*certain, worst.take(~last), *self.links])
        return Counterpart(np.concatenate(self.lower), rows, worst.take(last), self.cones)

    def _add_points(self, terms: Rows, points: Floats, rows: Indices, owner: Indices, local: Indices) -> None:
        count, size = len(rows), len(points)
        worst = self._columns(count, -np.inf)
        self._add_worst(rows, worst, 1.0)
        link = (owner[:, None] * size + np.arange(size)).ravel()
        values = (terms.coefficient[:, None] * points.T[local]).ravel()
        at_points = _at_most_zero(link, np.repeat(terms.column, size), values, count * size)
        self._add_links(at_points, -sp.kron(sp.eye_array(count), np.ones((size, 1))), worst)

    def _columns(self, count: int, lower: float) -> Indices:
        self.lower.append(np.full(count, lower))
        self.width += count
        return np.arange(self.width - count, self.width)

    def _columns_where(self, wanted: Mask) -> Indices:
        columns = np.zeros(wanted.shape, dtype=np.intp)
        columns[wanted] = self._columns(int(wanted.sum()), 0.0)
        return columns

    def _add_worst(self, row: Indices, column: Indices, coefficient: ArrayLike) -> None:
        self.worst.append(Rows.of(row, column, ONE, coefficient, self.sides.lower, self.sides.upper))

    def _add_links(self, given: Rows, matrix: sp.sparray, columns: Indices) -> None:
        entries = sp.coo_array(matrix)
        own = _at_most_zero(entries.row, columns[entries.col], entries.data, len(given))
        self.links.append(Rows.total([own, given]))


def _at_most_zero(row: Indices, column: Indices, coefficient: Floats, count: int) -> Rows:
    return Rows.of(row, column, ONE, coefficient, -np.inf, np.zeros(count))


def _distinct(rows: Rows) -> tuple[Indices, Indices]:
    """The first of each set of identical rows, and for each row the number of its set."""
    packed = np.column_stack([rows.column.astype(float), rows.coefficient]).tobytes()
    ends = (rows.starts * 16).tolist()
    seen: dict[bytes, int] = {}
    same = np.array([seen.setdefault(packed[a:b], len(seen)) for a, b in pairwise(ends)], dtype=np.intp)
    return np.unique(same, return_index=True)[1], same


def worst_excess(rows: Rows, uncertainty: Uncertainty) -> Floats:
    """By how much each row without columns can pass a side, anywhere on the set. It rests on no dual."""
    sides, origin = rows.one_sided()
    excess = np.full(len(rows), -np.inf)
    np.maximum.at(excess, origin, uncertainty.maxima(sides.slopes(len(uncertainty))) + sides.constant - sides.upper)
    return excess


def bounds_as_rows(box: Box) -> tuple[sp.csr_array, Floats]:
    """The finite bounds as rows  matrix @ y <= rhs."""
    unit = sp.eye_array(len(box.lower), format="csr")
    above, below = np.flatnonzero(box.upper < np.inf), np.flatnonzero(box.lower > -np.inf)
    return sp.vstack([unit[above], -unit[below]], format="csr"), np.concatenate([box.upper[above], -box.lower[below]])


@dataclass(frozen=True)
class RecourseDual:
    """The dual of  min {q·y : G y <= h, y in a box},  in multipliers λ of the rows and μ of the bounds.

    It is  max {−h·λ − bound_rhs·μ : stationarity @ (λ, μ) = −q, λ >= 0, μ >= 0}.
    """

    stationarity: sp.csr_array
    bound_matrix: sp.csr_array
    bound_rhs: Floats

    @classmethod
    def of(cls, matrix: sp.csr_array, box: Box) -> "RecourseDual":
        bound_matrix, bound_rhs = bounds_as_rows(box)
        return cls(sp.vstack([matrix, bound_matrix]).T.tocsr(), bound_matrix, bound_rhs)
