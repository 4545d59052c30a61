"""A convex set as shares of the steps that lead from one point to the sides of its box."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.programs.program import Program
from robustdsl.sets.cones import Cone, axis_centres, stacked
from robustdsl.sets.grouping import runs
from robustdsl.sets.round import RoundSet
from robustdsl.sets.terms import Terms


@dataclass(frozen=True, eq=False)
class Deviations:
    """The points  base + Σ step_d z_d  with z >= 0 and  usage @ z <= room,  and z in the cones.

    One coordinate's z add up to 1 at most. A coordinate that a budget or a ball measures from the middle has two
    deviations, and any other has one, or none if it is constant. They are in the order of their coordinates.
    """

    base: Floats
    coordinate: Indices
    # Where each step leads.
    end: Floats
    # Linear terms, whose coordinates are the deviations.
    usage: Terms
    room: Floats
    cones: list[Cone] = field(default_factory=list)

    @classmethod
    def of(
        cls, box: tuple[Floats, Floats], centre: Floats, terms: Terms, rhs: Floats, cones: list[Cone]
    ) -> "Deviations":
        """For the rows  terms <= rhs  and the cones, on a box."""
        lower, upper = box
        at_ends = np.column_stack([terms.at(upper, centre), terms.at(lower, centre)])
        rise = at_ends[:, 0] - at_ends[:, 1]
        base = np.where(terms.holding(rise < 0) & ~terms.holding(rise > 0), upper, lower)
        if cones:
            middle = axis_centres(cones, len(base))
            near = [abs(middle - end) <= tolerances.LAST_DIGITS for end in box]
            base = np.where(np.isnan(middle), base, np.select(near, box, np.clip(middle, lower, upper)))
        base = np.where(terms.bent & (lower < centre) & (centre < upper), centre, base)
        ends, coordinate = np.column_stack([upper, lower]).ravel(), np.arange(2 * len(base)) // 2
        real, at_base = ends != base[coordinate], terms.at(base, centre)
        used, end = (at_ends - at_base[:, None]).ravel(), (2 * terms.coordinate[:, None] + [0, 1]).ravel()
        usage = Terms(len(rhs), int(real.sum()), terms.row.repeat(2), (np.cumsum(real) - 1)[end], used, 0 * used)
        usage, room = usage.only(used != 0), rhs - terms.sums(at_base)
        # The base is a member if no deviation makes room, whatever rounding says.
        room = np.where(usage.sums(usage.linear < 0) == 0, np.maximum(room, 0), room)
        plain = cls(base, coordinate[real], ends[real], usage, room)
        return replace(plain, cones=list(map(plain._in_shares, cones))) if cones else plain

    def _in_shares(self, cone: Cone) -> Cone:
        """An entry that is one coordinate's distance from the base counts both its deviations, as a budget does."""
        entry, deviation = runs(self.starts, cone.matrix.indices)
        row, values = cone.row[entry], cone.matrix.data[entry] * self.step[deviation]
        offset, size = cone.matrix @ self.base + cone.offset, np.zeros(len(cone.offset))
        np.maximum.at(size, row, abs(values))
        is_tail = np.arange(len(offset)) > 0
        is_distance = is_tail & (np.diff(cone.matrix.indptr) == 1) & (abs(offset) <= tolerances.MEMBERSHIP * size)
        sign = np.where(is_tail & (offset < 0), -1.0, 1.0)
        values = np.where(is_distance[row], abs(values), values * sign[row])
        matrix = sp.csr_array((values, (row, deviation)), (len(offset), len(self)))
        return Cone(matrix, np.where(is_distance, 0.0, offset * sign))

    @classmethod
    def product(cls, parts: Sequence["Deviations"]) -> "Deviations":
        firsts, ends = np.cumsum([0, *(len(part.base) for part in parts)]), np.cumsum(list(map(len, parts)))
        placed = [(part, np.arange(end - len(part), end)) for part, end in zip(parts, ends, strict=True)]
        count = int(ends[-1])
        return cls(
            np.concatenate([part.base for part in parts]),
            np.concatenate([first + part.coordinate for first, part in zip(firsts, parts, strict=False)]),
            np.concatenate([part.end for part in parts]),
            Terms.stack([part.usage.placed(where, count) for part, where in placed if part.usage.height], count),
            np.concatenate([part.room for part in parts]),
            [cone.placed(where, count) for part, where in placed for cone in part.cones],
        )

    def __len__(self) -> int:
        return len(self.end)

    @cached_property
    def step(self) -> Floats:
        return self.end - self.base[self.coordinate]

    @cached_property
    def starts(self) -> Indices:
        """The first deviation of each coordinate, and then their number."""
        return np.searchsorted(self.coordinate, np.arange(len(self.base) + 1))

    @cached_property
    def optional(self) -> Mask:
        """The deviations that make room for no other, so that a function which ignores one is greatest without it."""
        optional = ~self.usage.holding(self.usage.linear < 0)
        for cone in self.cones:
            values, shrinks = cone.matrix.data, np.bincount(cone.row, cone.matrix.data < 0) > 0
            optional[cone.matrix.indices[np.where(cone.row == 0, values > 0, shrinks[cone.row])]] = False
        return optional

    @cached_property
    def most_usage(self) -> sp.csr_array:
        """Of each row by each coordinate."""
        usage, height = self.usage.only(self.usage.linear > 0), len(self.room)
        pairs, pair = np.unique(self.coordinate[usage.coordinate] * height + usage.row, return_inverse=True)
        np.maximum.at(most := np.zeros(len(pairs)), pair, usage.linear)
        return sp.csr_array((most, np.divmod(pairs, max(height, 1))), (len(self.base), height))

    @cached_property
    def is_knapsack(self) -> bool:
        """Whether there is at most one row, which charges a coordinate the same either way."""
        if len(self.room) > 1 or self.cones or (self.room < 0).any():
            return False
        np.maximum.at(most := np.zeros(len(self.base)), self.coordinate, self._weights)
        return np.allclose(self._weights, most[self.coordinate], rtol=tolerances.CANCELLATION * 100, atol=0)

    @cached_property
    def _weights(self) -> Floats:
        """Each deviation's usage of the one row."""
        return np.bincount(self.usage.coordinate, self.usage.linear, len(self)).astype(float)

    @property
    def has_whole_vertices(self) -> bool:
        """Whether the rows are budgets with whole gammas, of which any two are apart or one lies within the other."""
        usage, twins = self.usage, np.flatnonzero(np.diff(self.coordinate) == 0)
        unit, counted = usage.greatest(abs(usage.linear)), usage.matrix(np.ones(len(usage)))
        gamma = self.room / np.where(unit > 0, unit, np.inf)
        shared, size = (counted @ counted.T).tocoo(), np.diff(usage.starts)
        return bool(
            np.allclose(usage.linear, unit[usage.row], rtol=tolerances.LAST_DIGITS, atol=0)
            and np.allclose(gamma, np.round(gamma), rtol=tolerances.LAST_DIGITS, atol=0)
            and not (counted[:, twins] != counted[:, twins + 1]).nnz
            and (shared.data == np.minimum(size[shared.row], size[shared.col])).all()
        )

    @cached_property
    def matrix(self) -> sp.csr_array:
        """The usage."""
        return self.usage.matrix(self.usage.linear)

    @property
    def is_empty(self) -> bool:
        if self.optional.all():
            return bool((self.room < 0).any())
        self.add_to(program := Program())
        return program.is_infeasible()

    def fixing(self, shares: Floats) -> "Deviations":
        """With the shares that are not NaN spent, so that they use no more room."""
        if np.isnan(shares).all():
            return self
        usage = self.usage
        room = self.room - usage.sums(usage.linear * np.nan_to_num(shares)[usage.coordinate])
        room = np.where(abs(room) <= tolerances.MEMBERSHIP, 0.0, room)
        return replace(self, usage=usage.only(np.isnan(shares)[usage.coordinate]), room=room)

    def binding(self, group: Indices, coordinate: Indices, count: int) -> tuple[Indices, Indices]:
        """Each of `count` groups of coordinates, paired with the rows that can stop it from filling its box.

        A group lists each of its coordinates once. The pairs are sorted.
        """
        height, most = len(self.room), self.most_usage
        always = np.flatnonzero((self.room < 0) | ~self.optional.all())
        member, entry = runs(most.indptr, coordinate)
        pairs, pair = np.unique(group[member] * height + most.indices[entry], return_inverse=True)
        exhausted = pairs[np.bincount(pair, most.data[entry]) > self.room[pairs % max(height, 1)]]
        return np.divmod(np.union1d(exhausted, np.arange(count)[:, None] * height + always), max(height, 1))

    def add_to(self, program: Program) -> Indices:
        shares = program.add_columns(np.zeros(len(self)), 1.0)
        program.add_rows(self.matrix, -np.inf, self.room, shares)
        program.add_rows(self._twins(), -np.inf, 1.0, shares)
        if self.cones:
            program.add_cones(stacked(self.cones, len(self)), shares)
        return shares

    def maxima(self, gains: Floats) -> Floats:
        """For each row of `gains`, what no shares gain more than."""
        if not self.cones:
            return np.asarray((gains * self.maximisers(gains)).sum(axis=1))
        rows = sp.vstack([self.matrix, self._twins()], format="csr")
        rhs = np.pad(self.room, (0, rows.shape[0] - len(self.room)), constant_values=1.0)
        return RoundSet(np.zeros(len(self)), np.ones(len(self)), rows, rhs, self.cones).support(gains)[1]

    def _twins(self) -> sp.csr_array:
        twin, unit = np.flatnonzero(np.diff(self.coordinate) == 0), sp.eye_array(len(self), format="csr")
        return unit[twin] + unit[twin + 1]

    def maximisers(self, gains: Floats) -> Floats:
        """For each row of `gains`, shares z with the greatest gain."""
        if self.is_knapsack:
            return self._fill(gains)
        self.add_to(program := Program())
        shares = np.empty(gains.shape)
        for number, gain in enumerate(gains):
            program.set_costs(-gain / (abs(gain).max(initial=0.0) or 1.0))
            shares[number] = program.finish().found()
        return shares

    def points(self, shares: Floats) -> Floats:
        points = np.tile(self.base, (len(shares), 1))
        np.add.at(points.T, self.coordinate, (shares * self.step).T)
        row, whole = np.nonzero(shares == 1)
        points[row, self.coordinate[whole]] = self.end[whole]
        return points

    def at_knots(self, points: Floats) -> Mask:
        """Which coordinates of each point are at their base or at the end of a deviation."""
        found: Mask = points == self.base
        np.logical_or.at(found.T, self.coordinate, (points[:, self.coordinate] == self.end).T)
        return found

    def _fill(self, gains: Floats) -> Floats:
        """The best gain per usage first."""
        best = np.zeros((len(gains), len(self.base)))
        np.maximum.at(best.T, self.coordinate, gains.T)
        chosen = (gains > 0) & (gains == best[:, self.coordinate])
        chosen[:, 1:] &= ~(chosen[:, :-1] & (np.diff(self.coordinate) == 0))
        if not len(self.room):
            return chosen.astype(float)
        weight = chosen * self._weights
        order = np.argsort(weight / np.where(chosen, gains, 1.0), axis=1, kind="stable")
        weight = np.take_along_axis(weight, order, axis=1)
        left = self.room[0] - np.cumsum(weight, axis=1) + weight
        shares = np.empty(gains.shape)
        np.put_along_axis(shares, order, np.divide(left, weight, out=np.ones(gains.shape), where=weight > 0), axis=1)
        whole = np.round(shares := np.clip(shares, 0, 1) * chosen)
        return np.where(abs(shares - whole) < tolerances.LAST_DIGITS, whole, shares)
