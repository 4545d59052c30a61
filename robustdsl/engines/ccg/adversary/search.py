"""Cheap searches for a bad point. They prove nothing."""

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.engines.ccg.adversary.subproblem import Probe, Subproblem

_MOST_STEPS = 12
_RANDOM_STARTS = 6


def search(subproblem: Subproblem, starts: list[Floats], seed: int) -> None:
    """Climb from the given points, from two opposite corners, and from a few vertices drawn by `seed`."""
    product, size = subproblem.block.product, len(subproblem.block.slopes)
    width = np.where(product.upper > product.lower, product.upper - product.lower, 1.0)
    drawn = np.random.default_rng(seed).normal(size=(_RANDOM_STARTS, size))
    for start in starts:
        climb(subproblem, subproblem.probe(start))
    for direction in (np.ones(size), -np.ones(size), *drawn):
        if not subproblem.defeated:
            climb(subproblem, subproblem.probe(product.maximiser(direction / width, starts[0])))


def climb(subproblem: Subproblem, probe: Probe) -> None:
    """Follow the recourse's dual prices to the far side of the set, while that makes things worse."""
    for _ in range(_MOST_STEPS):
        point = subproblem.block.product.maximiser(probe.gradient, probe.point)
        if probe.gradient @ (point - probe.point) <= tolerances.ROUNDING * (abs(probe.gradient) @ abs(point)):
            return
        reached = subproblem.probe(point)
        if reached.severity <= probe.severity:
            return
        probe = reached
