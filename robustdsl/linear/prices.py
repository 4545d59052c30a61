"""Takes prices out of the adversary's hands, where the rows of their recourse are uncertain too.

The cheapest recourse costs a convex function of a demand d, and a concave one of a price p. So the worst case need be
no vertex. But let p range over a polytope whatever d is, and stand in no row and no rule, and let the recourse y be
continuous. The cost is linear in p and in y, so by the minimax theorem

    max_d max_p min_y cost(p, y)  =  max_d min_y max_p cost(p, y).

The last maximum is an LP, whose dual joins the recourse. Every first stage keeps its worst case, so guarantees and
bounds carry over. Only that number does: the new recourse is blind to p, and joins all the stages whose prices share
a factor of the set. Whatever needs the stages or the cost on a given day takes the problem `as_stated`.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import networkx as nx
import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.blocks import Decomposition, decompose, find_cells
from robustdsl.linear.duality import RecourseDual, counterpart
from robustdsl.linear.intervals import row_ranges
from robustdsl.linear.problem import Problem
from robustdsl.linear.products import copying
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.units import units_of
from robustdsl.programs.program import Program


@dataclass(frozen=True, eq=False)
class AtWorstPrices(Problem):
    """A problem whose cost is the worst over its `prices`. These stay in the set, and stand nowhere."""

    prices: Mask
    # The columns of the dual. Each row that was added holds one.
    duals: Indices
    # The cost at any prices, and the rows of the copies that it holds in place of ruled Vars, with their names.
    stated_cost: Rows
    links: Rows
    link_names: list[str]
    # The stage of each free column that a price multiplies in that cost, and else 0. It ends before the duals.
    priced_stages: Indices

    def with_cost_unit(self, unit: float) -> Self:
        return replace(super().with_cost_unit(unit), stated_cost=self.stated_cost.scaled(self.cost_unit / unit))


def prices_to_dualize(problem: Problem) -> Mask:
    """The parameters of the factors that can be dualized, as far as the adversary has no exact method for them."""
    uncertainty, cost = problem.uncertainty, problem.cost
    continuous = (problem.columns.stage > 0) & ~problem.columns.integer
    possible = _free_polytopes(problem, cost.only(cost.on(continuous)).parameters)
    if not possible:
        return np.zeros(len(uncertainty), dtype=bool)

    def factors(parameters: Indices) -> set[int]:
        return set(uncertainty.factor_of[parameters].tolist())

    cells = find_cells(problem, problem.rows, problem.free)
    possible -= {
        n for cell in cells if problem.columns.integer[cell.columns].any() for n in factors(cell.cost.parameters)
    }
    needed = factors(cost.only(cost.on(continuous & problem.adaptive)).parameters)
    # A dualized factor joins its cells, so the rows of one are then uncertain for the prices of the others too.
    joined = nx.utils.UnionFind(possible)
    for cell in cells:
        joined.union(*(own := factors(cell.cost.parameters) & possible))
        if len(cell.rows.parameters) or cell.rows.on(problem.adaptive).any():
            needed |= own
    return np.isin(uncertainty.factor_of, [n for group in joined.to_sets() if group & needed for n in group])


def _free_polytopes(problem: Problem, parameters: Indices) -> set[int]:
    """The numbers of these parameters' factors, if they are polytopes that no row and no rule depends on."""
    uncertainty = problem.uncertainty
    elsewhere = uncertainty.factor_of[np.union1d(problem.rows.parameters, problem.rules.parameters)]
    other = uncertainty.factor_of[uncertainty.in_round | uncertainty.discrete & (uncertainty.lower < uncertainty.upper)]
    return set(np.setdiff1d(uncertainty.factor_of[parameters], np.append(elsewhere, other)).tolist())


def at_worst_prices(problem: Problem, prices: Mask) -> Problem:
    """For a problem in normal form, whose columns keep their places and units. It is in normal form again."""
    if not prices.any():
        return problem
    stated, cost = copying(problem), _at_known_ends(problem, prices)
    is_priced, width = padded(prices, False)[cost.parameter], len(stated.columns)
    dual = counterpart(problem.rows.take(np.zeros(0, np.intp)), cost.only(is_priced), problem.uncertainty, width)
    count, links = len(dual.dual_lower), np.arange(len(problem.rows), len(stated.rows))
    wider = stated.with_columns(dual.dual_lower, np.full(count, np.inf), np.zeros(count, dtype=bool))
    multiplied = stated.cost.column[padded(prices, False)[stated.cost.parameter]]
    worst = AtWorstPrices(
        replace(wider.columns, stage=np.append(stated.columns.stage, np.full(count, len(problem.stage_names)))),
        problem.uncertainty,
        Rows.stack([problem.rows, dual.rows]),
        problem.row_names + [problem.objective_name] * len(dual.rows),
        Rows.total([cost.only(~is_priced), dual.cost]),
        problem.cost_unit,
        problem.stage_names,
        wider.ruled,
        wider.rules,
        prices,
        width + np.arange(count),
        stated.cost,
        stated.rows.take(links),
        [stated.row_names[row] for row in links],
        np.where(stated.free & np.isin(np.arange(width), multiplied), stated.columns.stage, 0),
        objective_name=problem.objective_name,
        row_scales=problem.row_scales,
        origin=problem.origin,
        convex=problem.convex,
    )
    return _with_units_for_duals(worst) if count else worst


def _at_known_ends(problem: Problem, prices: Mask) -> Rows:
    """The cost, with each price on an interval at its worst end if the Vars' bounds tell which that is."""
    uncertainty, nothing = problem.uncertainty, np.zeros(len(prices))
    alone = prices & uncertainty.in_interval
    terms = problem.cost.only(padded(alone, False)[problem.cost.parameter])
    amounts = Rows.of(terms.parameter, terms.column, ONE, terms.coefficient, nothing, nothing)
    least, most = row_ranges(amounts, problem.columns.box, problem.parameter_box)
    ends = np.select([alone & (least >= 0), alone & (most <= 0)], [uncertainty.upper, uncertainty.lower], np.nan)
    return problem.cost.at(ends)


def _with_units_for_duals(problem: AtWorstPrices) -> AtWorstPrices:
    units, added = units_of(problem), _added_rows(problem)
    unit = np.ones(len(problem.columns))
    unit[problem.duals] = units.columns[problem.duals]
    rows, cost = (
        replace(part, coefficient=part.coefficient * padded(unit)[part.column]) for part in (problem.rows, problem.cost)
    )
    return replace(problem, rows=rows.scaled(np.where(added, 1 / units.rows, 1.0)), cost=cost)


def _added_rows(problem: AtWorstPrices) -> Mask:
    return problem.rows.having(np.isin(problem.rows.column, problem.duals))


def as_stated(problem: Problem) -> Problem:
    """The way back, on the same columns. Any first stage of the one problem is a first stage of the other."""
    if not isinstance(problem, AtWorstPrices):
        return problem
    own, stage = problem.keeping(np.flatnonzero(~_added_rows(problem))), problem.columns.stage.copy()
    # No stage has to decide the duals any more.
    stage[problem.duals] = 0
    return Problem(
        replace(problem.columns, stage=stage),
        problem.uncertainty,
        Rows.stack([own.rows, problem.links]),
        own.row_names + problem.link_names,
        problem.stated_cost,
        problem.cost_unit,
        problem.stage_names,
        problem.ruled,
        problem.rules,
        objective_name=problem.objective_name,
        row_scales=own.row_scales,
        origin=problem.origin,
        convex=problem.convex,
    )


def at_any_prices(decomposition: Decomposition) -> Decomposition:
    """The decomposition whose cells have the cost of a given day."""
    problem = decomposition.problem
    if not isinstance(problem, AtWorstPrices):
        return decomposition
    return decompose(as_stated(problem if problem.measure is None else _with_priced_columns_free(problem)))


def _with_priced_columns_free(problem: AtWorstPrices) -> AtWorstPrices:
    """Undoes what a start has done to them. It sees neither the prices nor the links, so its cost would be false.

    A static copy would be tied to its Var by no row of the master, and a new rule times a price would be quadratic.
    Free, they cost no more than the start's own values, and no less than the recourse of the policy does.
    """
    stages = np.pad(problem.priced_stages, (0, len(problem.columns) - len(problem.priced_stages)))
    columns = replace(problem.columns, stage=np.where(stages > 0, stages, problem.columns.stage))
    rules = problem.rules.only(stages[problem.rules.row] == 0)
    return replace(problem, columns=columns, ruled=problem.ruled & (stages == 0), rules=rules)


def with_worst_prices(problem: Problem, values: Floats, point: Floats, feasibility_tol: float) -> Floats:
    """The point, with the prices at which the cheapest recourse of this first stage costs most there."""
    if not isinstance(problem, AtWorstPrices):
        return point
    stated, others = as_stated(problem), np.where(problem.prices, np.nan, point)
    decided = np.where(stated.ruled, stated.rules.sums(stated.rules.terms(values, point)), values)
    decided = np.where(stated.free, np.nan, np.nan_to_num(decided))
    priced = [
        cell for cell in find_cells(stated, stated.rows, stated.free) if problem.prices[cell.cost.parameters].any()
    ]
    columns, numbers = (
        np.concatenate([np.zeros(0, np.intp), *parts])
        for parts in ([cell.columns for cell in priced], [cell.row_numbers for cell in priced])
    )
    rows, cost = (part.given(decided).at(others) for part in (stated.rows.take(numbers), stated.cost))
    # The proof let the rows give a little, and without that they may have no solution.
    for room in (0.0, feasibility_tol):
        with suppress(NumericalTroubleError):
            loose = replace(rows, lower=rows.lower - room, upper=rows.upper + room)
            return _dearest(problem, columns, loose, cost, point)
    return point


def _dearest(problem: AtWorstPrices, columns: Indices, rows: Rows, cost: Rows, point: Floats) -> Floats:
    """max_p r·p + min {(q + Q p)·y : rows}  is one LP, in the prices and the multipliers of the rows."""
    width, count = len(problem.columns), len(problem.uncertainty)
    product, sides = problem.uncertainty.product(np.flatnonzero(problem.prices)), rows.one_sided()[0]
    dual = RecourseDual.of(sides.matrix(width)[:, columns], problem.columns.box.take(columns))
    terms = cost.only((cost.column != ONE) & (cost.parameter != ONE))
    slopes = sp.csr_array((terms.coefficient, (terms.column, terms.parameter)), shape=(width, count))
    # With a clock of its own, as a solve that has run out of time has a worst case too.
    program = Program(Clock())
    places = product.add_to(program)
    gains = np.zeros(program.width)
    gains[places] = cost.slopes(count).toarray()[0, product.parameters]
    rhs = np.append(sides.upper - sides.constant, dual.bound_rhs)
    multipliers = program.add_columns(np.zeros(len(rhs)), np.inf)
    program.set_costs(np.append(-gains, rhs))
    if len(columns):
        certain = cost.matrix(width).toarray()[0, columns]
        stationarity = sp.hstack([dual.stationarity, slopes[columns][:, product.parameters]])
        program.add_rows(stationarity, -certain, -certain, np.append(multipliers, places))
    worst = point.copy()
    worst[product.parameters] = product.snap(program.finish().found()[places])
    return worst
