"""One file for each way to bound a block's cost on the whole set.

A proof yields proved bounds, and nothing where it does not apply, or is not worth that effort.
"""

from collections.abc import Callable, Iterator

from robustdsl.engines.ccg.adversary.proofs import (
    affine_recourse,
    cutting_planes,
    least_violation,
    partitions,
    points,
    regions,
    vertex_branching,
    vertices,
)
from robustdsl.engines.ccg.adversary.subproblem import ProofEffort, Subproblem

Proof = Callable[[Subproblem, ProofEffort], Iterator[float]]

# At each effort they are tried in this order, until one is exact.
PROOFS: dict[str, Proof] = {
    "cutting_planes": cutting_planes.prove,
    "vertices": vertices.prove,
    "points": points.prove,
    "regions": regions.prove,
    "partitions": partitions.prove,
    "vertex_branching": vertex_branching.prove,
    "affine_recourse": affine_recourse.prove,
    "least_violation": least_violation.prove,
}
