"""A stage at its worst prices.

A price on the stage's own columns makes its cost concave in that price, so vertices are not enough. Let g_k be the
amount that price k multiplies. The stage pays  max_p Σ p_k g_k,  an LP whose dual joins the stage's problem. The result
is the cost of deciding before the prices are seen, so it always gives a guarantee. By the minimax theorem it is exact
if the stage is convex, and its prices range over a polytope of their own and stand in no row.
"""

from dataclasses import replace

import numpy as np

from robustdsl.arrays import Indices
from robustdsl.engines.dynamic.chain import Stage
from robustdsl.linear.duality import counterpart
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows
from robustdsl.sets.uncertainty import Uncertainty


def price_factors(stage: Stage, uncertainty: Uncertainty) -> list[int]:
    """The numbers of the factors that are not finite, and have a price on a continuous column of the stage."""
    priced = stage.cost.only(stage.cost.on(np.pad(~stage.integer, (0, stage.incoming)))).parameters
    numbers = np.unique(uncertainty.factor_of[priced]).tolist()
    return [number for number in numbers if not uncertainty.factors[number].discrete.all()]


def at_worst_prices(stage: Stage, uncertainty: Uncertainty, factors: list[int]) -> Stage:
    """With these factors out of the cost. One that is no polytope is replaced by the polytope around it."""
    if not factors:
        return stage
    is_priced = np.isin(stage.cost.parameter, uncertainty.product(_parameters(uncertainty, factors)).parameters)
    priced, width = stage.cost.only(is_priced), stage.width
    prices = priced.parameters
    amounts, zeros = width + np.arange(len(prices)), np.zeros(len(prices))
    paid = Rows.of(0, amounts, prices, 1.0, [0.0], [0.0])
    dual = counterpart(paid.take(np.zeros(0, np.intp)), paid, _as_polytopes(uncertainty, factors), width + len(prices))
    lower = np.append(zeros - np.inf, dual.dual_lower)

    def shifted(rows: Rows) -> Rows:
        """The state that is found stays behind all other columns."""
        return replace(rows, column=np.where(rows.column >= width, rows.column + len(lower), rows.column))

    terms = Rows.of(np.searchsorted(prices, priced.parameter), priced.column, ONE, priced.coefficient, zeros, zeros)
    definitions = Rows.total([shifted(terms), Rows.of(np.arange(len(prices)), amounts, ONE, -1.0, zeros, zeros)])
    return replace(
        stage,
        bounds=Box(np.append(stage.bounds.lower, lower), np.append(stage.bounds.upper, np.full(len(lower), np.inf))),
        integer=np.pad(stage.integer, (0, len(lower))),
        rows=Rows.stack([definitions, shifted(stage.rows), dual.rows]),
        cost=Rows.total([shifted(stage.cost.only(~is_priced)), dual.cost]),
        prices=prices,
    )


def _parameters(uncertainty: Uncertainty, factors: list[int]) -> Indices:
    return np.flatnonzero(np.isin(uncertainty.factor_of, factors))


def _as_polytopes(uncertainty: Uncertainty, numbers: list[int]) -> Uncertainty:
    factors = list(uncertainty.factors)
    for number in numbers:
        factor = factors[number]
        factors[number] = replace(factor, integer=factor.integer & False, lists=[], cones=[], pieces=None, exceeds=0)
    return replace(uncertainty, factors=factors)
