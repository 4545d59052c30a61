"""Heuristics that look for a costly or infeasible point. They prove nothing."""

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.adversary.subproblem import Evaluation, Subproblem

# The most steps of one climb. Each costs a recourse solve.
_MOST_STEPS = 12
# Climbs from random vertices in each search, since a climb finds only a local maximum.
_RANDOM_STARTS = 6


def search(subproblem: Subproblem, starts: list[Floats], seed: int) -> None:
    """Climb from the given points, from two opposite corners, and from a few random vertices drawn with `seed`."""
    product, size = subproblem.block.product, len(subproblem.block.slopes)
    width = np.where(product.upper > product.lower, product.upper - product.lower, 1.0)
    drawn = np.random.default_rng(seed).normal(size=(_RANDOM_STARTS, size))
    for start in starts:
        climb(subproblem, subproblem.evaluate(start))
    for direction in (np.ones(size), -np.ones(size), *drawn):
        if not subproblem.is_infeasible:
            climb(subproblem, subproblem.evaluate(product.maximiser(direction / width, starts[0])))


def climb(subproblem: Subproblem, evaluation: Evaluation) -> None:
    """Move to the point of the set that maximises the linearised cost or violation, while the true one rises."""
    for _ in range(_MOST_STEPS):
        point = subproblem.block.product.maximiser(evaluation.gradient, evaluation.point)
        if evaluation.gradient @ (point - evaluation.point) <= tolerances.ROUNDING * (
            abs(evaluation.gradient) @ abs(point)
        ):
            return
        reached = subproblem.evaluate(point)
        if reached.severity <= evaluation.severity:
            return
        evaluation = reached
