"""The one dualizer: LP duality for the adversary's choice of a point, and for the recourse's answer to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.programs.cones import Cones
from robustdsl.programs.program import Program
from robustdsl.sets.cones import stacked
from robustdsl.sets.deviations import Deviations
from robustdsl.sets.enumeration import hull_points
from robustdsl.sets.factor import Factor
from robustdsl.sets.grouping import groups, runs
from robustdsl.sets.uncertainty import Uncertainty

# A counterpart is highly degenerate, and from this size on the simplex method is the slower one.
_MANY_DUALS = 1_000
# The interior point method can stall on a cone with thousands of entries that no decision moves.
_LONG_ROW = 1_000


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
        program.uses_interior_point |= len(self.dual_lower) >= _MANY_DUALS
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
    for number, own in groups(owner, owner >= 0).items():
        Clock.ambient().check()
        boxed[own] = dual.add_factor(sides.only(own), uncertainty.factors[number])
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
    for part in _joined(parts):
        own = sides.only((first <= sides.parameter) & (sides.parameter < first + len(part)))
        dual.add_deviations(replace(own, parameter=own.parameter - first), part)
        first += len(part)
    return dual.counterpart(rows.take(~uncertain), replace(matched, lower=matched.upper))


def _joined(parts: Sequence[Deviations]) -> Iterator[Deviations]:
    """Runs of sets in which a row pays only for the deviations that it holds, each as one set."""
    for is_plain, run in groupby(parts, lambda part: not part.cones and part.optional.all() and (part.room >= 0).all()):
        own = list(run)
        yield from [Deviations.product(own)] if is_plain else own


def in_deviations(rows: Rows, deviations: Deviations) -> Rows:
    """Rows in a set's coordinates, as rows in the shares of its deviations."""
    uncertain = np.flatnonzero(rows.parameter != ONE)
    owner, deviation = runs(deviations.starts, rows.parameter[uncertain])
    term = uncertain[owner]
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
        certain = sides.only(sides.parameter == ONE)
        self.worst = [(certain.row, certain.column, certain.coefficient)]
        self.links: list[Rows] = []
        self.lower = [np.zeros(0)]
        self.cones: list[Indices] = []

    def add_intervals(self, terms: Rows, uncertainty: Uncertainty) -> None:
        pairs, row, parameter = _pairs(terms)
        low, high = uncertainty.lower[parameter], uncertainty.upper[parameter]
        # With g = α ĝ, rows that share ĝ share p = max(ĝ, 0), since max(g, 0) = |α| p + min(α, 0) ĝ.
        first, last = pairs.coefficient[pairs.starts[:-1]], pairs.coefficient[pairs.starts[1:] - 1]
        # A constant comes first, and may be no more than what rounding has left of held slopes.
        alpha = np.where(abs(first) * tolerances.STEEP < abs(last), last, first)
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
        group, coordinate = np.divmod(np.unique(owner * len(order) + local), len(order))
        # The box is exact, so it serves a row with one parameter. That of an indicator need not be.
        is_cut = (np.bincount(group) > 1) | bool(factor.steps)
        if is_cut.any() and not factor.cones:
            cut = is_cut[group]
            bound = factor.deviations.binding(np.cumsum(is_cut)[group[cut]] - 1, coordinate[cut], int(is_cut.sum()))[0]
            is_cut[is_cut] = np.bincount(bound, minlength=is_cut.sum()) > 0
        terms, dualized = replace(terms, parameter=local), is_cut[owner]
        for number in np.flatnonzero(np.bincount(owner) > _LONG_ROW) if factor.cones else ():
            dualized[owner == number] = not self._add_by_formula(terms.only(owner == number), factor)
        if dualized.any():
            shares = in_deviations(terms.only(dualized), factor.deviations)
            at_base = shares.only(shares.parameter == ONE)
            self._add_worst(at_base.row, at_base.column, at_base.coefficient)
            self.add_deviations(shares.only(shares.parameter != ONE), factor.deviations)
        return np.asarray(~is_cut[owner])

    def _add_by_formula(self, terms: Rows, factor: Factor) -> bool:
        """Whether the worst case of one row's terms is a number that a formula gives, and so was added."""
        if (terms.column != ONE).any():
            return False
        if (worst := factor.round_set.maximum_by_formula(terms.slopes(len(factor.lower)).sum(axis=0))) is not None:
            self._add_worst(terms.row[:1], terms.column[:1], worst)
        return worst is not None

    def add_deviations(self, terms: Rows, deviations: Deviations) -> None:
        """Each row has a link for each deviation that it holds or that makes room. A pair is held as one number."""
        if not len(terms.row):
            return
        rows, owner = np.unique(terms.row, return_inverse=True)
        count, width, height = len(deviations), len(deviations.base), len(deviations.room)
        held = owner * count + terms.parameter
        links = np.union1d(held, np.arange(len(rows))[:, None] * count + np.flatnonzero(~deviations.optional))
        row, deviation = np.divmod(links, count)
        moving, mover = np.unique(row * width + deviations.coordinate[deviation], return_inverse=True)
        bound, limit = deviations.binding(*np.divmod(moving, width), len(rows))
        prices, excess = self._columns(len(bound), 0.0), self._columns(len(moving), 0.0)
        self._add_worst(rows[bound], prices, deviations.room[limit])
        self._add_worst(rows[moving // width], excess, 1.0)
        usage, binding = deviations.matrix.tocsc(), bound * height + limit
        link, entry = runs(usage.indptr, deviation)
        uses = row[link] * height + usage.indices[entry]
        charged = np.isin(uses, binding)
        parts = [
            (np.searchsorted(links, held), terms.column, terms.coefficient),
            (link[charged], prices[np.searchsorted(binding, uses[charged])], -usage.data[entry[charged]]),
            (np.arange(len(links)), excess[mover], np.full(len(links), -1.0)),
        ]
        if deviations.cones:
            parts.append(self._add_cones(stacked(deviations.cones, count), rows, row, deviation))
        numbers, columns, values = map(np.concatenate, zip(*parts, strict=True))
        self.links.append(_at_most_zero(numbers, columns, values, len(links)))

    def _add_cones(
        self, cones: Cones, rows: Indices, row: Indices, deviation: Indices
    ) -> tuple[Indices, Indices, Floats]:
        """Multipliers for the entries that each row's deviations can move. Returns their terms in the links."""
        matrix, height = cones.matrix.tocsc(), len(cones.offset)
        link, entry = runs(matrix.indptr, deviation)
        moved, always = (
            row[link] * height + matrix.indices[entry],
            np.union1d(cones.heads, np.flatnonzero(cones.offset)),
        )
        used = np.union1d(moved, np.arange(len(rows))[:, None] * height + always)
        multipliers, (owner, place) = self._columns(len(used), -np.inf), np.divmod(used, height)
        self.cones += np.split(multipliers, np.flatnonzero(np.isin(place, cones.heads))[1:])
        self._add_worst(rows[owner], multipliers, cones.offset[place])
        return link, multipliers[np.searchsorted(used, moved)], matrix.data[entry]

    def counterpart(self, *certain: Rows) -> Counterpart:
        row, column, coefficient = map(np.concatenate, zip(*self.worst, strict=True))
        worst = Rows.of(row, column, ONE, coefficient, self.sides.lower, self.sides.upper)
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

    def _add_worst(self, row: Indices, column: Indices, coefficient: ArrayLike) -> None:
        self.worst.append((row, column, np.full(len(row), coefficient, dtype=float)))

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
