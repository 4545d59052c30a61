"""Recourse that rests on units which must be built, and may then fail, such as the links of a network."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.sets.terms import Terms
from robustdsl.sets.uncertainty import Product


@dataclass(frozen=True, eq=False)
class Outages:
    """A relaxation of the recourse, in which some units are *out*: either not built, or built and failed.

    A unit is a here-and-now binary, a parameter with one deviation, or one of each, that shares no row with another.
    A row's side is the loosest of the states that its unit may be in. All other parameters are at the set's base,
    and all other columns are free within their bounds.
    """

    # Without the units' terms, and with the sides that hold where a unit has not failed, built or not.
    rows: Rows
    cost: Rows
    # Each row's unit, or ONE; and its upper side where that is out.
    unit: Indices
    upper_when_out: Floats
    # Each unit's binary, or ONE where it always exists.
    switch: Indices
    can_fail: Mask
    # Any so many units may fail together.
    most_failures: int

    @classmethod
    def of(cls, whole: Decomposition) -> "Outages | None":
        problem, cells = whole.problem, [cell for block in whole.blocks for cell in block.cells]
        if not cells or problem.adaptive.any() or any(len(block.cost.row) for block in whole.blocks):
            return None
        rows, cost = Rows.stack([cell.rows for cell in cells]).one_sided()[0], Rows.total([c.cost for c in cells])
        product = problem.uncertainty.product(np.union1d(rows.parameters, cost.parameters))
        if not len(product.parameters) or not _is_budgeted(product):
            return None
        deviations, base = product.deviations, problem.uncertainty.nominal.copy()
        base[product.parameters] = deviations.base
        moved, end = product.parameters[deviations.coordinate], base.copy()
        is_failure = np.bincount(moved, minlength=len(base)) == 1
        is_failure[cost.parameters] = False
        switch, failure, unit = _units(rows, _switches(problem, whole.first), is_failure)
        # Another parameter may multiply a switch too, and the budget has no room for it to move.
        fails = np.isin(moved, failure)
        end[moved[fails]] = deviations.end[fails]

        own = (np.isin(rows.column, switch[switch != ONE])) | np.isin(rows.parameter, failure[failure != ONE])
        rest, ones = rows.only(~own).at(base), np.ones(len(whole.first))
        states = ((0 * ones, base), (ones, base), (ones, end))
        spent = np.array([rest.constant + rows.sums(rows.terms(*state) * own) for state in states])
        rest = rest.only(rest.column != ONE)
        unbuilt, working, failed = _tightened(rest, unit, rows.upper - spent)
        may_lack, may_fail = (padded(part != ONE, False)[unit] for part in (switch, failure))
        out = np.maximum(np.where(may_lack | ~may_fail, unbuilt, -np.inf), np.where(may_fail, failed, -np.inf))
        most = _most_failures(
            deviations.usage.only(fails[deviations.usage.coordinate]), int(fails.sum()), deviations.room
        )
        relaxed = replace(rest, upper=np.maximum(unbuilt, working))
        return cls(relaxed, cost.at(base), unit, out, switch, failure != ONE, most)


def _is_budgeted(product: Product) -> bool:
    """Whether any deviations for which the rows have room make a member."""
    deviations, integer = product.deviations, np.concatenate([factor.integer for factor in product.factors])
    values = np.append(deviations.base[integer], deviations.end[integer[deviations.coordinate]])
    is_plain = not any(factor.lists or factor.steps or factor.cones for factor in product.factors)
    return is_plain and bool(deviations.optional.all() and (deviations.room >= 0).all() and (values % 1 == 0).all())


def _switches(problem: Problem, first: Mask) -> Mask:
    return first & problem.columns.integer & (problem.columns.lower == 0) & (problem.columns.upper == 1)


def _units(rows: Rows, is_switch: Mask, is_failure: Mask) -> tuple[Indices, Indices, Indices]:
    """Each unit's switch and failure, and each row's unit. ONE stands for none."""
    switching, width, count = rows.on(is_switch), len(is_switch), len(is_switch) + len(is_failure)
    is_failure = is_failure & ~np.isin(np.arange(len(is_failure)), rows.parameter[(rows.column != ONE) & ~switching])
    failing = padded(is_failure, False)[rows.parameter]
    nodes = np.append(rows.column[switching], width + rows.parameter[failing])
    # One row may hold the switch, and a parallel one the failure.
    own = np.flatnonzero(rows.having(switching | failing))
    leader = _first_parallel(rows.only((rows.column != ONE) & ~switching), own)
    ends = np.append(nodes, count + own), count + np.concatenate([rows.row[switching], rows.row[failing], leader])
    links = (np.ones(len(ends[0])), ends)
    labels = connected_components(sp.coo_array(links, (count + len(rows),) * 2), directed=False)[1]
    nodes = np.unique(nodes)
    parts = nodes[nodes < width], nodes[nodes >= width]
    is_unit = np.maximum(*(np.bincount(labels[part], minlength=len(labels)) for part in parts)) == 1
    switch, failure = np.full((2, len(labels)), ONE)
    switch[labels[parts[0]]], failure[labels[parts[1]]] = parts[0], parts[1] - width
    return switch[is_unit], failure[is_unit], np.where(is_unit, np.cumsum(is_unit) - 1, ONE)[labels[count:]]


def _first_parallel(rows: Rows, among: Indices) -> Indices:
    """For each of these rows, the first of them that is a positive multiple of it."""
    direction, first = rows.coefficient / rows.greatest(abs(rows.coefficient))[rows.row], dict[bytes, int]()
    spans = map(slice, rows.starts[among], rows.starts[among + 1])
    keys = (b"".join(part[span].tobytes() for part in (rows.column, rows.parameter, direction)) for span in spans)
    return np.array(
        [first.setdefault(key, row) if key else row for key, row in zip(keys, among.tolist(), strict=True)],
        dtype=np.intp,
    )


def _tightened(rows: Rows, unit: Indices, sides: Floats) -> Floats:
    """In each state, a row takes the side of a tighter one of its unit that is parallel to it."""
    size, own = rows.greatest(abs(rows.coefficient)), np.flatnonzero(unit != ONE)
    leader = _first_parallel(rows, own)
    shared = (unit[leader] == unit[own]) & (size[own] > 0)
    own, leader, least = own[shared], leader[shared], np.full(sides.T.shape, np.inf)
    np.minimum.at(least, leader, (sides[:, own] / size[own]).T)
    sides[:, own] = least[leader].T * size[own]
    return sides


def _most_failures(usage: Terms, count: int, room: Floats) -> int:
    """Of `count` that can fail, with this usage."""
    for own, most in zip(np.split(usage.linear, usage.starts[1:-1]), room, strict=False):
        fits = np.cumsum(-np.sort(-own)) <= most * (1 + tolerances.CANCELLATION)
        count = count if fits.all() else min(count, int(fits.sum()))
    return count
