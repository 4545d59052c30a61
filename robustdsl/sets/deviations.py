"""A convex set as shares of the steps that lead from one point to the sides of its box."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.programs.program import Program
from robustdsl.sets.cones import Cone, axis_centres, stacked
from robustdsl.sets.round import RoundSet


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
    usage: Floats
    room: Floats
    cones: list[Cone] = field(default_factory=list)

    @classmethod
    def of(
        cls, box: tuple[Floats, Floats], centre: Floats, linear: Floats, kink: Floats, rhs: Floats, cones: list[Cone]
    ) -> "Deviations":
        """For the rows  linear @ ξ + kink @ max(ξ − centre, 0) <= rhs  and the cones, on a box."""

        def terms(point: Floats) -> Floats:
            return linear * point + kink * np.maximum(point - centre, 0)

        lower, upper = box
        rise = terms(upper) - terms(lower)
        base = np.where((rise <= 0).all(axis=0) & rise.any(axis=0), upper, lower)
        if cones:
            middle = axis_centres(cones, len(base))
            near = [abs(middle - end) <= tolerances.LAST_DIGITS for end in box]
            base = np.where(np.isnan(middle), base, np.select(near, box, np.clip(middle, lower, upper)))
        base = np.where(kink.any(axis=0) & (lower < centre) & (centre < upper), centre, base)
        ends, coordinate = np.column_stack([upper, lower]).ravel(), np.arange(2 * len(base)) // 2
        usage = np.stack([terms(upper) - terms(base), terms(lower) - terms(base)], axis=2).reshape(len(rhs), len(ends))
        real, room = ends != base[coordinate], rhs - terms(base).sum(axis=1)
        # The base is a member if no deviation makes room, whatever rounding says.
        room = np.where((usage >= 0).all(axis=1), np.maximum(room, 0), room)
        plain = cls(base, coordinate[real], ends[real], usage[:, real], room)
        return replace(plain, cones=list(map(plain._in_shares, cones))) if cones else plain

    def _in_shares(self, cone: Cone) -> Cone:
        """An entry that is one coordinate's distance from the base counts both its deviations, as a budget does."""
        matrix, offset = cone.matrix[:, self.coordinate] * self.step, cone.matrix @ self.base + cone.offset
        is_tail, size = np.arange(len(offset)) > 0, abs(matrix).max(axis=1, initial=0.0)
        is_distance = is_tail & ((cone.matrix != 0).sum(axis=1) == 1) & (abs(offset) <= tolerances.MEMBERSHIP * size)
        sign = np.where(is_tail & (offset < 0), -1.0, 1.0)
        matrix = np.where(is_distance[:, None], abs(matrix), matrix * sign[:, None])
        return Cone(matrix, np.where(is_distance, 0.0, offset * sign))

    @classmethod
    def product(cls, parts: Sequence["Deviations"]) -> "Deviations":
        firsts = np.cumsum([0, *(len(part.base) for part in parts)])
        ends = np.cumsum(list(map(len, parts)))
        return cls(
            np.concatenate([part.base for part in parts]),
            np.concatenate([first + part.coordinate for first, part in zip(firsts, parts, strict=False)]),
            np.concatenate([part.end for part in parts]),
            block_diag(*(part.usage for part in parts)),
            np.concatenate([part.room for part in parts]),
            [
                cone.placed(np.arange(end - len(part), end), ends[-1])
                for part, end in zip(parts, ends, strict=True)
                for cone in part.cones
            ],
        )

    def __len__(self) -> int:
        return len(self.end)

    @cached_property
    def step(self) -> Floats:
        return self.end - self.base[self.coordinate]

    @cached_property
    def optional(self) -> Mask:
        """The deviations that make room for no other, so that a function which ignores one is greatest without it."""
        optional = np.asarray((self.usage >= 0).all(axis=0))
        for matrix, _ in self.cones:
            tails = matrix[1:]
            optional &= (matrix[0] <= 0) & ~tails[(tails < 0).any(axis=1)].any(axis=0)
        return optional

    @cached_property
    def most_usage(self) -> Floats:
        """Of each row by each coordinate."""
        most = np.zeros((len(self.base), len(self.room)))
        np.maximum.at(most, self.coordinate, self.usage.T)
        return most

    @cached_property
    def is_knapsack(self) -> bool:
        """Whether there is at most one row, which charges a coordinate the same either way."""
        charged = np.isclose(self.usage.T, self.most_usage[self.coordinate], rtol=tolerances.CANCELLATION * 100, atol=0)
        return len(self.room) <= 1 and not self.cones and bool(charged.all() and (self.room >= 0).all())

    @property
    def has_whole_vertices(self) -> bool:
        """Whether the rows are budgets with whole gammas, of which any two are apart or one lies within the other."""
        unit, counted = self.usage.max(axis=1, initial=0.0), (self.usage > 0).astype(float)
        gamma, twins = self.room / np.where(unit > 0, unit, np.inf), np.flatnonzero(np.diff(self.coordinate) == 0)
        shared, size = counted @ counted.T, counted.sum(axis=1)
        return bool(
            np.allclose(self.usage, counted * unit[:, None], rtol=tolerances.LAST_DIGITS, atol=0)
            and np.allclose(gamma, np.round(gamma), rtol=tolerances.LAST_DIGITS, atol=0)
            and (counted[:, twins] == counted[:, twins + 1]).all()
            and ((shared == 0) | (shared == np.minimum.outer(size, size))).all()
        )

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
        room = self.room - self.usage @ np.nan_to_num(shares)
        room = np.where(abs(room) <= tolerances.MEMBERSHIP, 0.0, room)
        return replace(self, usage=self.usage * np.isnan(shares), room=room)

    def binding(self, moving: Mask) -> Mask:
        """For each row of `moving`, the set's rows that can stop its coordinates from filling their box."""
        if not self.optional.all():
            return np.ones((len(moving), len(self.room)), dtype=bool)
        return moving @ self.most_usage > self.room

    def add_to(self, program: Program) -> Indices:
        shares = program.add_columns(np.zeros(len(self)), 1.0)
        program.add_rows(self.usage, -np.inf, self.room, shares)
        program.add_rows(self._twins(), -np.inf, 1.0, shares)
        if self.cones:
            program.add_cones(stacked(self.cones, len(self)), shares)
        return shares

    def maxima(self, gains: Floats) -> Floats:
        """For each row of `gains`, what no shares gain more than."""
        if not self.cones:
            return np.asarray((gains * self.maximisers(gains)).sum(axis=1))
        rows = sp.vstack([sp.csr_array(self.usage), self._twins()], format="csr")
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
        weight = chosen * self.usage[0]
        order = np.argsort(weight / np.where(chosen, gains, 1.0), axis=1, kind="stable")
        weight = np.take_along_axis(weight, order, axis=1)
        left = self.room[0] - np.cumsum(weight, axis=1) + weight
        shares = np.empty(gains.shape)
        np.put_along_axis(shares, order, np.divide(left, weight, out=np.ones(gains.shape), where=weight > 0), axis=1)
        whole = np.round(shares := np.clip(shares, 0, 1) * chosen)
        return np.where(abs(shares - whole) < tolerances.LAST_DIGITS, whole, shares)
