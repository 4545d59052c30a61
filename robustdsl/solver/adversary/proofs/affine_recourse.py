"""A cheap proof on any set: exhibit recourse that is affine in the parameters, with one choice per cell."""

import math
from dataclasses import replace

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.linear.duality import counterpart
from robustdsl.linear.inner import InnerBlock
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.programs.highs import Program
from robustdsl.programs.solution import Accuracy
from robustdsl.sets.frame import Frame
from robustdsl.sets.uncertainty import Product, Uncertainty
from robustdsl.solver.adversary.subproblem import Subproblem

_MOST_TERMS = 2_000_000
_LOOSE = Accuracy(rel_gap=1e-3)


def prove_by_affine_recourse(subproblem: Subproblem) -> float:
    """An upper bound on the block's cost, or infinity if there is no such recourse."""
    block = subproblem.block
    if sum(inner.matrix.nnz * len(inner.support) for inner in block.cells) > _MOST_TERMS:
        return math.inf
    uncertainty, program = _relaxation(block.product), Program(subproblem.clock)
    rows, cost, chosen = _affine_recourse(block, program)
    width = program.width
    dual = counterpart(rows, cost, uncertainty, width)
    program.set_costs(dual.add_to(program, np.arange(width)))
    whole = program.integer[chosen]
    with program.relaxing(chosen[whole], np.concatenate(subproblem.worst.choices)[whole]):
        values = program.finish().values
    if values is None and whole.any():
        values = program.finish(_LOOSE).values
    if values is None:
        return math.inf
    values = np.clip(values, program.lower, program.upper)[:width]
    if (worst_excess(rows.given(values), uncertainty) > subproblem.tolerance).any():
        return math.inf
    return float(worst_excess(replace(cost, lower=np.array([-np.inf])).given(values), uncertainty)[0])


def worst_excess(rows: Rows, uncertainty: Uncertainty) -> Floats:
    """By how much each row without columns can pass a side, anywhere on the set."""
    sides, origin = rows.one_sided()
    excess = np.full(len(rows), -np.inf)
    np.maximum.at(excess, origin, uncertainty.maxima(sides.slopes(len(uncertainty))) + sides.constant - sides.upper)
    return excess


def _relaxation(product: Product) -> Uncertainty:
    """The block's set without its integrality. What holds on all of it holds on the set."""
    size = len(product.lower)
    factors = [
        replace(
            factor,
            parameters=np.arange(size)[span],
            integer=factor.integer & False,
            lists=[],
            steps=[],
            pieces=None,
        )
        for factor, span in product.parts()
    ]
    return Uncertainty([""] * size, np.ones(size, dtype=np.intp), product.lower, factors, Frame.plain(size))


def _affine_recourse(block: InnerBlock, program: Program) -> tuple[Rows, Rows, np.ndarray]:
    """Add the recourse's coefficients to the program. Returns rows and cost in them, and the choices."""
    count = len(block.slopes)
    rows, chosen = [], []
    costs = [Rows.of(0, ONE, np.arange(count), block.slopes, [0.0], [0.0])]
    for inner in block.cells:
        pooled, moving = np.flatnonzero(inner.pooled), np.flatnonzero(~inner.pooled)
        fixed = program.add_columns(*inner.bounds.take(pooled), integer=inner.integer[pooled])
        seen = padded(inner.support, ONE)
        coefficients = program.add_columns(np.full(len(moving) * len(seen), -np.inf), np.inf)
        rules = Rows.of(
            np.concatenate([pooled, np.repeat(moving, len(seen))]),
            np.concatenate([fixed, coefficients]),
            np.concatenate([np.full(len(pooled), ONE), np.tile(seen, len(moving))]),
            1.0,
            *inner.bounds,
        )
        whole = replace(inner.rows, parameter=seen[inner.rows.parameter]).substitute(
            rules, np.ones(len(rules), dtype=bool)
        )
        whole = Rows.total([whole])
        rows += [whole.take(np.arange(len(whole) - 1)), rules.take(moving)]
        costs.append(whole.take(np.array([len(whole) - 1])))
        chosen.append(fixed)
    return Rows.stack(rows), Rows.total(costs), np.concatenate(chosen)
