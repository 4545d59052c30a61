"""A convex set as shares of the steps that lead from one point to the sides of its box."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.programs.highs import Program


@dataclass(frozen=True, eq=False)
class Deviations:
    """The points  base + Σ step_d z_d  with z >= 0 and  usage @ z <= room.

    One coordinate's z add up to 1 at most. A coordinate that a budget measures from the middle has two
    deviations, and any other has one, or none if it is constant. They are in the order of their coordinates.
    """

    base: Floats
    coordinate: Indices
    # Where each step leads.
    end: Floats
    usage: Floats
    room: Floats

    @classmethod
    def of(cls, box: tuple[Floats, Floats], centre: Floats, linear: Floats, kink: Floats, rhs: Floats) -> "Deviations":
        """For the rows  linear @ ξ + kink @ max(ξ − centre, 0) <= rhs  on a box."""

        def terms(point: Floats) -> Floats:
            return linear * point + kink * np.maximum(point - centre, 0)

        lower, upper = box
        rise = terms(upper) - terms(lower)
        base = np.where((rise <= 0).all(axis=0) & rise.any(axis=0), upper, lower)
        base = np.where(kink.any(axis=0) & (lower < centre) & (centre < upper), centre, base)
        ends, coordinate = np.column_stack([upper, lower]).ravel(), np.arange(2 * len(base)) // 2
        usage = np.stack([terms(upper) - terms(base), terms(lower) - terms(base)], axis=2).reshape(len(rhs), len(ends))
        real, room = ends != base[coordinate], rhs - terms(base).sum(axis=1)
        # The base is a member if no deviation makes room, whatever rounding says.
        room = np.where((usage >= 0).all(axis=1), np.maximum(room, 0), room)
        return cls(base, coordinate[real], ends[real], usage[:, real], room)

    @classmethod
    def product(cls, parts: Sequence["Deviations"]) -> "Deviations":
        firsts = np.cumsum([0, *(len(part.base) for part in parts)])
        return cls(
            np.concatenate([part.base for part in parts]),
            np.concatenate([first + part.coordinate for first, part in zip(firsts, parts, strict=False)]),
            np.concatenate([part.end for part in parts]),
            block_diag(*(part.usage for part in parts)),
            np.concatenate([part.room for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.end)

    @cached_property
    def step(self) -> Floats:
        return self.end - self.base[self.coordinate]

    @cached_property
    def optional(self) -> Mask:
        """The deviations that make room for no other, so that a function which ignores one is greatest without it."""
        return np.asarray((self.usage >= 0).all(axis=0))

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
        return len(self.room) <= 1 and bool(charged.all() and (self.room >= 0).all())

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
        twin = np.flatnonzero(np.diff(self.coordinate) == 0)
        unit = sp.eye_array(len(self), format="csr")
        program.add_rows(unit[twin] + unit[twin + 1], -np.inf, 1.0, shares)
        return shares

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
