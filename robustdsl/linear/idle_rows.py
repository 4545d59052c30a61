"""Drops the sides of rows that cannot bind, such as a ramp limit that is as wide as the unit's range.

A side  a·v <= b  is *idle* if bounds imply it, alone or with one *partner* row  c·v <= d:  that is, if
max (a − λc)·v + λd <= b  over the bounds, for some λ >= 0. Only rows that span stages are given partners, as they make
states, and partners lie within one stage. So no two rows are dropped on each other's account.
"""

from dataclasses import replace

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Mask
from robustdsl.linear.intervals import Box, implied_bounds, row_ranges, term_ranges
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.staged import StagedProblem
from robustdsl.sets.grouping import runs

# A partner, times its λ, is at most so many times as large and as long as the side. The first keeps the partner's
# tolerance from growing into a violation of the side, and the second keeps the search near linear.
_PARTNER_RATIO = 2


def spanning_rows(problem: StagedProblem) -> Mask:
    """The rows that hold a column of an earlier stage, and so make it a state."""
    rows, stages = problem.rows, padded(problem.columns.stage, 0)[problem.rows.column]
    return rows.having((stages > 0) & (stages < problem.row_stages()[rows.row]))


def without_idle_sides(problem: StagedProblem, spared: Mask | bool = False) -> Rows:
    """The rows, with each idle side at infinity. The same policies are feasible on the set."""
    rows, spans = problem.rows, spanning_rows(problem)
    is_bound = rows.sums((rows.column != ONE).astype(float)) <= 1
    plain = is_bound & ~spans & ~rows.having(rows.parameter != ONE)
    parameters = problem.parameter_box
    box = implied_bounds(rows.take(plain), problem.columns.box, parameters, 1)
    sides, origin = rows.one_sided()
    is_open = ((rows.lower < rows.upper) & (spans | ~is_bound) & ~np.asarray(spared))[origin]
    idle = is_open & _holds(sides, box, parameters, _rounding(sides, box, parameters))
    if (doubtful := is_open & spans[origin] & ~idle).any():
        own, narrow = sides.take(doubtful), implied_bounds(rows.take(~spans), box, parameters)
        # Bounds that come through several rows add up their tolerances, so these need room.
        has_room = _holds(own, narrow, parameters, -tolerances.REDUNDANCY_ROOM * _sizes(own, narrow, parameters))
        idle[doubtful] = has_room | _holds_with_partner(own, sides.take(~spans[origin]), box, parameters)
    lower, upper = rows.lower.copy(), rows.upper.copy()
    is_upper = np.arange(len(sides)) < (upper < np.inf).sum()
    upper[origin[idle & is_upper]], lower[origin[idle & ~is_upper]] = np.inf, -np.inf
    return replace(rows, lower=lower, upper=upper)


def _holds(sides: Rows, box: Box, parameters: Box, allowed: Floats) -> Mask:
    return row_ranges(sides, box, parameters).upper <= sides.upper + allowed


def _term_sizes(sides: Rows, box: Box, parameters: Box) -> Floats:
    return np.asarray(abs(np.nan_to_num(term_ranges(sides, box, parameters), posinf=0.0, neginf=0.0)).max(axis=0))


def _sizes(sides: Rows, box: Box, parameters: Box) -> Floats:
    """The largest finite term or side of each."""
    return np.maximum(sides.greatest(_term_sizes(sides, box, parameters)), abs(sides.upper))


def _rounding(sides: Rows, box: Box, parameters: Box) -> Floats:
    """The excess that counts as none. It is measured by the smallest term, or a big-M would hide the others."""
    terms = _term_sizes(sides, box, parameters)
    smallest = -sides.greatest(np.where(terms > 0, -terms, -np.inf), -np.inf)
    smallest = np.where(smallest < np.inf, smallest, 0.0)
    return tolerances.ROUNDING * smallest - tolerances.RESOLUTION * _sizes(sides, box, parameters)


def _holds_with_partner(sides: Rows, partners: Rows, box: Box, parameters: Box) -> Mask:
    """Each λ that cancels one of the side's columns is tried."""
    lengths, sizes = np.diff(sides.starts), _sizes(sides, box, parameters)
    partners = partners.take(np.diff(partners.starts) <= _PARTNER_RATIO * lengths.max())
    by_column = partners.matrix(len(box.lower)).tocsc()
    terms = sides.only((sides.column != ONE) & (sides.parameter == ONE))
    term, entry = runs(by_column.indptr, terms.column)
    side, partner, weight = terms.row[term], by_column.indices[entry], terms.coefficient[term] / by_column.data[entry]
    fits = (weight > 0) & (np.diff(partners.starts)[partner] <= _PARTNER_RATIO * lengths[side])
    fits &= weight * _sizes(partners, box, parameters)[partner] <= _PARTNER_RATIO * sizes[side]
    side, lent = side[fits], partners.take(partner[fits]).scaled(-weight[fits])
    own = sides.take(side)
    rest = replace(Rows.total([own, lent]), upper=own.upper + lent.lower)
    return np.isin(np.arange(len(sides)), side[_holds(rest, box, parameters, _rounding(sides, box, parameters)[side])])
