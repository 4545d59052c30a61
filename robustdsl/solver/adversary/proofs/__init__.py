"""One file for each way to bound a block's cost on the whole set.

A proof yields proved bounds, and nothing where it does not apply, or is not worth that effort.
"""

from collections.abc import Callable, Iterator

from robustdsl.solver.adversary.proofs import (
    affine_recourse,
    cutting_planes,
    least_violation,
    partitions,
    points,
    regions,
    vertex_branching,
    vertices,
)
from robustdsl.solver.adversary.subproblem import Effort, Subproblem

Proof = Callable[[Subproblem, Effort], Iterator[float]]

# At each effort they are tried in this order, until one is exact.
PROOFS: list[Proof] = [
    cutting_planes.prove,
    vertices.prove,
    points.prove,
    regions.prove,
    partitions.prove,
    vertex_branching.prove,
    affine_recourse.prove,
    least_violation.prove,
]
