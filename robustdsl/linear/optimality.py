"""The optimality conditions of the least violation of an LP's rows, in which every bound is derived."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Floats, Indices
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.duality import RecourseDual
from robustdsl.linear.inner import Inner
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, padded


@dataclass(frozen=True)
class Sides:
    """Rows  matrix @ y <= rhs + slopes @ u  in the recourse y and outer variables u."""

    matrix: sp.csr_array
    rhs: Floats
    slopes: Floats

    @classmethod
    def of(cls, inner: Inner, choice: Floats) -> "Sides":
        """The LP's rows for one choice; u is the cell's parameters."""
        offset, slopes = inner.affine(choice)
        lower, upper = inner.rows.lower[:-1], inner.rows.upper[:-1]
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
        rows = np.concatenate([above, below])
        weight = np.concatenate([np.ones(len(above)), -np.ones(len(below))])
        rhs = np.concatenate([upper[above], lower[below]]) - offset[rows]
        return cls(
            sp.csr_array(sp.diags_array(weight) @ inner.matrix[rows]),
            weight * rhs,
            -weight[:, None] * slopes[rows],
        )

    def across(self, outer: Box) -> "Sides":
        """With each outer variable as a share of the way across its box."""
        return Sides(self.matrix, self.rhs + self.slopes @ outer.lower, self.slopes * (outer.upper - outer.lower))

    def with_cost(self, inner: Inner, choice: Floats, size: float) -> "Sides":
        """With the row  cost <= level,  where the level is one more outer variable."""
        offset, slopes = inner.affine(choice)
        return Sides(
            sp.vstack([self.matrix, inner.matrix[[-1]] / size], format="csr"),
            np.append(self.rhs, -offset[-1] / size),
            np.vstack([np.pad(self.slopes, ((0, 0), (0, 1))), np.append(-slopes[-1], 1.0) / size]),
        )


@dataclass(frozen=True)
class Conditions:
    """Equations on (own columns, outer variables), and pairs of own columns of which one must be zero.

    Own column 0 is the least violation. The columns in pairs have bounds [0, upper].
    """

    bounds: Box
    equations: sp.csr_array
    rhs: Floats
    pairs: Indices


def span(matrix: sp.csr_array | Floats, box: Box) -> Box:
    """The range of `matrix @ v` over a finite box."""
    middle, reach = matrix @ ((box.upper + box.lower) / 2), abs(matrix) @ ((box.upper - box.lower) / 2)
    return Box(middle - reach, middle + reach)


def least_violation(sides: Sides, box: Box, outer: Box) -> Conditions:
    """The conditions under which s is  min {s >= 0 : G y − s <= h + H u, y in a finite box}.

    With multipliers λ of the rows and μ of the bounds they are: primal feasibility; Σ λ = 1 and
    Gᵀλ + Bᵀμ = 0, where B y <= b states the box; and complementarity. The first equation bounds λ by 1, so
    the second bounds each μ by its column's largest entry, and the two boxes bound every slack. The bound
    s >= 0 is the row 0 − s <= 0, so the conditions hold for some s at every u. Each y is stated as a share of
    the way across its box: with columns in their own units, HiGHS has returned false optima.
    """
    if not np.isfinite(np.concatenate([*box, *outer, sides.rhs, sides.slopes.ravel(), sides.matrix.data])).all():
        raise NumericalTroubleError("the adversary's problem holds a number that is not finite")
    moving = np.flatnonzero(box.lower < box.upper)
    rhs = sides.rhs - sides.matrix @ box.lower
    matrix = sp.csr_array(sides.matrix[:, moving] * (box.upper - box.lower)[moving])
    box = Box(np.zeros(len(moving)), np.ones(len(moving)))
    activity, shift = span(matrix, box), span(sides.slopes, outer)
    excess = Box(activity.lower - rhs - shift.upper, activity.upper - rhs - shift.lower)
    breakable = np.flatnonzero(excess.upper > 0)
    matrix = sp.vstack([matrix[breakable], sp.csr_array((1, matrix.shape[1]))], format="csr")
    rhs, slopes = np.append(rhs[breakable], 0.0), np.pad(sides.slopes[breakable], ((0, 1), (0, 0)))
    # The least violation is at most that of any one y, such as the middle of the box.
    worst = max(0.0, ((activity.lower + activity.upper) / 2 - activity.upper + excess.upper).max(initial=0.0))

    dual = RecourseDual.of(matrix, box)
    rows, size = matrix.shape
    count = rows + 2 * size
    violation = np.append(np.ones(rows), np.zeros(2 * size))
    primal = sp.hstack([-violation[:, None], dual.stationarity.T, sp.eye_array(count), sp.csr_array((count, count))])
    stationary = sp.hstack(
        [sp.csr_array((size + 1, 1 + size + count)), sp.vstack([dual.stationarity, violation[None, :]])]
    )
    outer_part = sp.csr_array(np.pad(-slopes, ((0, 3 * size + 1), (0, 0))))
    dense_ends = (np.ravel((-matrix).max(axis=0).toarray()), np.ravel(matrix.max(axis=0).toarray())) if size else ()
    most_slack = np.concatenate([worst - np.append(excess.lower[breakable], 0.0), np.tile(box.upper - box.lower, 2)])
    return Conditions(
        Box(
            np.concatenate([[0.0], box.lower, np.zeros(2 * count)]),
            np.concatenate([[worst], box.upper, np.maximum(most_slack, 0), np.ones(rows), *dense_ends]),
        ),
        sp.hstack([sp.vstack([primal, stationary]), outer_part], format="csr"),
        np.concatenate([rhs, dual.bound_rhs, np.zeros(size), [1.0]]),
        1 + size + np.column_stack([np.arange(count), count + np.arange(count)]),
    )


def working_box(inner: Inner, parameters: Box, seen: Floats) -> Box:
    """Finite bounds on the LP's columns: their own, or else twice as far out as `seen` and the rows' data.

    Narrowing the recourse only helps the adversary, so a proof in this box is a proof without it.
    """
    lower, upper = inner.bounds.take(~inner.pooled)
    rows = inner.rows.take(np.arange(len(inner.rows) - 1))
    weight, middle = rows.coefficient * (rows.column == ONE), (parameters.lower + parameters.upper) / 2
    net = np.array([rows.lower, rows.upper]) - rows.sums(weight * padded(middle)[rows.parameter])
    data = abs(np.nan_to_num(net, posinf=0, neginf=0)).max(axis=0)
    data += rows.sums(abs(weight) * padded(parameters.upper - middle, 0)[rows.parameter])
    entries = inner.matrix[: len(rows)].tocoo()
    reach = np.maximum(seen, abs(np.clip(0.0, lower, upper)))
    np.maximum.at(reach, entries.col, data[entries.row] / abs(entries.data))
    return Box(np.maximum(lower, -2 * reach), np.minimum(upper, 2 * reach))
