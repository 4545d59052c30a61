"""Chooses a unit for each continuous column, each row and the cost, whatever units the user chose.

A Var's size is told best by what the data force on it: a demand, a least output, a lower bound. What only limits
it may be a big-M. A row's size is what passes through it: the lesser of its largest term that presses against its
side, and its largest that gives way. So in  y <= M z  it is the size of y, however large M is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.intervals import Box, implied_bounds, times
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.magnitudes import Data, fit, power_of_two, quantiles

# Where only a small part of a datum varies, the unit follows that part, down to this share of the whole.
_FINEST_SHARE = 1e-4
# What says how much of a size, where a demand says 1: an uncertain limit, a cost, and what may be residue.
_WEIGHT_OF_A_LIMIT, _WEIGHT_OF_A_COST, _WEIGHT_OF_RESIDUE = 0.5, 0.25, 1e-3
# Longer rows seldom bound a Var, and hold most terms of a large model.
_SHORT_ROW = 32
# The range into which the cost's terms are brought, as far as they fit.
_LEAST_COST, _GREATEST_COST = 1e-4, 1e6
# A row of whole numbers must still tell one from the next, if they have up to so many times its unit.
_GREATEST_WHOLE = 1e3
# The disruption benchmark has items that are this much smaller than others, and more.
_TINY_ITEM = 64.0


class Entries(NamedTuple):
    """One for each row and column, ONE included: the range of the coefficient over the set's box."""

    row: Indices
    column: Indices
    least: Floats
    greatest: Floats

    @classmethod
    def of(cls, rows: Rows, parameters: Box) -> "Entries":
        ends = [rows.coefficient * padded(end)[rows.parameter] for end in parameters]
        width = int(rows.column.max(initial=0)) + 2
        keys, entry = np.unique(rows.row * width + rows.column + 1, return_inverse=True)
        size = np.bincount(entry, np.maximum(*map(abs, ends)), len(keys))
        sums = (np.bincount(entry, pick(*ends), len(keys)).astype(float) for pick in (np.minimum, np.maximum))
        least, greatest = (np.where(abs(end) > tolerances.CANCELLATION * size, end, 0.0) for end in sums)
        return cls(keys // width, keys % width - 1, least, greatest)

    @property
    def size(self) -> Floats:
        return np.maximum(-self.least, self.greatest)

    def only(self, kept: Mask) -> "Entries":
        return Entries(self.row[kept], self.column[kept], self.least[kept], self.greatest[kept])

    def ranges(self, columns: Box) -> Box:
        corners = [times(end, padded(values)[self.column]) for end in (self.least, self.greatest) for values in columns]
        return Box(np.minimum.reduce(corners), np.maximum.reduce(corners))


class Units(NamedTuple):
    columns: Floats
    rows: Floats
    cost: float


def units_of(problem: Problem) -> Units:
    """For a problem whose parameters are in their frame already. Each unit is a power of two."""
    rows = _Rows(problem)
    reach = _reach_beyond_rounding(problem)
    cost = Entries.of(problem.cost, problem.parameter_box)
    columns = _with_rule_coefficients(problem, _column_sizes(problem, rows, reach, cost))
    return Units(columns, power_of_two(rows.sizes(columns)), float(power_of_two(_cost_size(cost, columns, reach))))


def reach_of(problem: Problem, rows: Rows) -> Floats:
    """How far from zero these rows and its bounds let each column go."""
    return abs(np.array(implied_bounds(rows, problem.columns.box, problem.parameter_box))).max(axis=0)


def _reach_beyond_rounding(problem: Problem) -> Floats:
    """Zero where the rows pin a column there but for rounding, which shows when they are loosened a little."""
    rows = problem.rows.take(np.diff(problem.rows.starts) <= _SHORT_ROW)
    room = tolerances.NARROWEST_RANGE * rows.sums(abs(rows.coefficient) * ~rows.on(~problem.columns.integer))
    room += tolerances.NARROWEST_RANGE * abs(np.nan_to_num([rows.lower, rows.upper], posinf=0, neginf=0)).min(axis=0)
    reach, looser = (reach_of(problem, replace(rows, lower=rows.lower - by, upper=rows.upper + by)) for by in (0, room))
    return np.where(looser > 100 * reach, 0.0, reach)


class _Rows:
    """The rows as continuous terms, and one datum: all that constants, parameters and integers add up to."""

    def __init__(self, problem: Problem) -> None:
        rows, columns, uncertainty = problem.rows, problem.columns, problem.uncertainty
        self.rows, entries = rows, Entries.of(rows, problem.parameter_box)
        continuous = padded(~columns.integer, False)[entries.column]
        self.terms, data = entries.only(continuous & (entries.size > 0)), entries.only(~continuous)
        self.steps = data.only((data.column != ONE) & (data.size > 0))
        swings = abs(rows.coefficient) * (rows.column == ONE)
        swings = swings * padded(uncertainty.upper - uncertainty.lower, 0)[rows.parameter]
        self.swing = rows.sums(swings * padded(~uncertainty.integer, False)[rows.parameter])
        self.jumps = swings * padded(uncertainty.integer, False)[rows.parameter]
        self.step = np.maximum(self._greatest(self.steps.row, self.steps.size), rows.greatest(self.jumps))

        rest = np.clip(0.0, *columns.box)
        near = Box(np.maximum(columns.lower, rest - 1), np.minimum(columns.upper, rest + 1))
        pushed, whole = (Box(*(self._sums(data.row, end) for end in data.ranges(box))) for box in (near, columns.box))
        noise = tolerances.CANCELLATION * self._sums(data.row, data.size) + tolerances.NARROWEST_RANGE * self.swing
        self.has_side = np.isfinite([rows.upper, rows.lower])
        upper, lower = np.where(self.has_side, [rows.upper, rows.lower], 0.0)
        # For the upper side and then the lower: how far the datum can pass it, and how much room it can leave.
        self.need, self.room = (
            np.where(self.has_side & (np.array(amounts) > noise), amounts, 0.0)
            for amounts in ([pushed.upper - upper, lower - pushed.lower], [upper - whole.lower, whole.upper - lower])
        )
        lowest, highest = self.terms.ranges(Box(np.sign(columns.lower), np.sign(columns.upper)))
        self.presses, self.relieves = np.array([highest > 0, lowest < 0]), np.array([lowest < 0, highest > 0])

    def resolved(self, amounts: Floats) -> Floats:
        """What of each amount must be told apart: the part that parameters or integers move, if that is small."""
        moved = np.minimum(*(np.where(part > 0, part, np.inf) for part in (self.swing, self.step)))
        return np.clip(moved, _FINEST_SHARE * amounts, amounts)

    def demands(self) -> Floats:
        """What each row asks of its continuous terms."""
        curable = np.array([self._sums(self.terms.row, side) > 0 for side in self.relieves])
        return self.resolved((self.need * curable).max(axis=0))

    def limits(self) -> Floats:
        """What each row leaves to its continuous terms."""
        pressed = np.array([self._sums(self.terms.row, side) > 0 for side in self.presses])
        return self.resolved(np.where(pressed & np.isfinite(self.room), self.room, 0.0).max(axis=0))

    def sizes(self, columns: Floats) -> Floats:
        sizes = self.terms.size * columns[self.terms.column]
        greatest = self._greatest(self.terms.row, sizes)
        least = self._least(self.terms.row, sizes, sizes > tolerances.CANCELLATION * greatest[self.terms.row])
        flow = np.minimum(*(self._flow(sizes, side, tolerances.NARROWEST_RANGE * least) for side in (0, 1)))
        flow = np.where(np.isinf(flow), least, np.maximum(flow, _FINEST_SHARE * least))
        return np.where(greatest > 0, flow, self._sizes_without_terms())

    def _flow(self, sizes: Floats, side: int, noise: Floats) -> Floats:
        """The most that passes between two different terms, one pressing and one giving way; infinite if none."""
        count = len(self.rows)
        row = np.append(self.terms.row, np.arange(count))
        pressing = np.append(sizes * self.presses[side], self.resolved(self.need[side]))
        yielding = np.append(sizes * self.relieves[side], self.room[side])
        most = self._greatest(row, yielding)
        is_most = yielding == most[row]
        alone = is_most & (self._sums(row, is_most) == 1)[row]
        by_others = np.where(alone, self._greatest(row, np.where(is_most, 0.0, yielding))[row], most[row])
        flow = self._greatest(row, np.minimum(pressing, by_others))
        return np.where(self.has_side[side] & (flow > noise), flow, np.inf)

    def _sizes_without_terms(self) -> Floats:
        """The least move of an integer or a parameter. A row that nothing moves is judged by its own excess."""
        rows, steps = self.rows, self.steps
        moves = [
            self._least(steps.row, steps.size, ~is_residue(steps.size, self.step[steps.row])),
            self._least(rows.row, self.jumps, self.jumps > 0),
            np.where((self.swing > 0) & ~is_residue(self.swing, self.step), self.swing, np.inf),
        ]
        least, excess = np.minimum.reduce(moves), np.maximum(self.need, self.room).max(axis=0)
        whole = ~rows.having((rows.coefficient % 1 != 0) | (abs(rows.coefficient) > 2**53)) & (self.swing == 0)
        divisor = np.zeros(len(rows), dtype=np.int64)
        on_grid = whole[rows.row] & ((rows.column != ONE) | (rows.parameter != ONE))
        np.gcd.at(divisor, rows.row[on_grid], abs(rows.coefficient[on_grid]).astype(np.int64))
        # One tiny item in a knapsack must not make all the others look like big-Ms.
        coarse = np.where(self.swing == 0, np.clip(self.step / _TINY_ITEM, least, least * _TINY_ITEM), least)
        least = np.where(divisor > 0, np.clip(divisor, least / _GREATEST_WHOLE, least), coarse)
        return np.where(least < np.inf, least, np.where((excess > 0) & (excess < np.inf), excess, 1.0))

    def _sums(self, row: Indices, values: Floats) -> Floats:
        return np.bincount(row, values, len(self.rows)).astype(float)

    def _greatest(self, row: Indices, values: Floats) -> Floats:
        np.maximum.at(greatest := np.zeros(len(self.rows)), row, values)
        return greatest

    def _least(self, row: Indices, values: Floats, counted: Mask) -> Floats:
        np.minimum.at(least := np.full(len(self.rows), np.inf), row[counted], values[counted])
        return least


def is_residue(size: Floats, beside: Floats | float) -> Mask:
    """Whether a number is what a computed zero leaves behind. One that is merely beside a big-M is not tiny itself."""
    return (size < tolerances.RESIDUE) & (size < tolerances.RESIDUE * beside)


def _column_sizes(problem: Problem, rows: _Rows, reach: Floats, cost: Entries) -> Floats:
    columns, terms, count = problem.columns, rows.terms, len(problem.columns)
    every, nodes = np.arange(count), count + np.arange(len(problem.rows))
    largest = problem.rows.greatest(abs(problem.rows.coefficient))
    rest, demands, limits = abs(np.clip(0.0, *columns.box)), rows.demands(), rows.limits()
    width = np.where(columns.upper > columns.lower, columns.upper - columns.lower, np.inf)
    faint = is_residue(demands, largest)
    anchors = Data.join(
        Data.of(nodes, demands * ~faint),
        Data.of(nodes, limits * (rows.swing > 0) * (demands == 0) * ~is_residue(limits, largest), _WEIGHT_OF_A_LIMIT),
        Data.of(every, np.clip(width, _FINEST_SHARE * rest, rest) * ~is_residue(rest, 1.0)),
    )
    # The cost is one more row, and the last node.
    priced, last = padded(~columns.integer, False)[cost.column], count + len(nodes)
    weight = np.where(is_residue(terms.size, largest[terms.row]), _WEIGHT_OF_RESIDUE, 1.0)
    ratios = Data.join(
        Data.of(np.arange(len(weight)), terms.size, weight),
        Data.of(len(weight) + np.arange(len(priced)), cost.size * priced, _WEIGHT_OF_A_COST),
    )
    heads, tails = np.append(count + terms.row, np.full(len(priced), last)), np.append(terms.column, cost.column)
    exponent, group, anchored = fit(last + 1, heads, tails, ratios, anchors)

    # Where nothing is forced, the tighter limits tell the size; and failing those, whatever else is known.
    usable = np.where(is_residue(reach, 1.0), np.inf, reach)
    others = Data.of(np.full(len(priced), last), cost.size * ~priced)
    for data in (Data.of(every, usable), Data.of(nodes, limits), Data.of(nodes, demands), others):
        shift = quantiles(group[data.place], data.exponent - exponent[data.place], 0.25, len(group))[group]
        exponent, anchored = exponent + np.where(anchored, 0.0, np.nan_to_num(shift)), anchored | ~np.isnan(shift)
    return np.where(columns.integer, 1.0, power_of_two(np.minimum(2.0 ** exponent[:count], usable)))


def _with_rule_coefficients(problem: Problem, sizes: Floats) -> Floats:
    """A coefficient of 1 moves its Var by about one unit."""
    entries, sizes = Entries.of(problem.rules, problem.parameter_box), sizes.copy()
    entries = entries.only(padded(~problem.columns.integer, False)[entries.column] & (entries.size > 0))
    sizes[entries.column] = power_of_two(sizes[entries.row] / entries.size)
    return sizes


def _cost_size(cost: Entries, columns: Floats, reach: Floats) -> float:
    """A cheaper term is the unit, since a solver takes a tiny cost for none, and copes with a large one."""
    sizes = np.where(cost.column == ONE, cost.greatest - cost.least, cost.size * padded(columns)[cost.column])
    sizes = sizes[(sizes > 0) & (padded(reach)[cost.column] > 0) & ~is_residue(sizes, sizes.max(initial=0.0))]
    if not len(sizes):
        return float(cost.size[cost.column == ONE].sum()) or 1.0
    fitting = max(sizes.min() / _LEAST_COST, sizes.max() / _GREATEST_COST)
    return float(min(np.quantile(sizes, 0.25, method="lower"), fitting))
