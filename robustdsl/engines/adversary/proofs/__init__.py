"""One file for each way to prove an upper bound on a block's cost over the whole set.

A proof is a generator. It yields only proved bounds, and yields nothing if it does not apply or is too costly for the
given effort. It reports bad points by calling `subproblem.evaluate`, and it may be abandoned at any `yield`.
"""

from collections.abc import Callable, Iterator

from robustdsl.engines.adversary.proofs import (
    affine_recourse,
    corner,
    cutting_planes,
    least_violation,
    partitions,
    points,
    regions,
    vertex_branching,
    vertices,
)
from robustdsl.engines.adversary.subproblem import ProofEffort, Subproblem

Proof = Callable[[Subproblem, ProofEffort], Iterator[float]]

# At each effort they are tried in this order, until a bound is within the margin of the worst cost found.
PROOFS: dict[str, Proof] = {
    "corner": corner.prove,
    "cutting_planes": cutting_planes.prove,
    "vertices": vertices.prove,
    "points": points.prove,
    "regions": regions.prove,
    "partitions": partitions.prove,
    "vertex_branching": vertex_branching.prove,
    "affine_recourse": affine_recourse.prove,
    "least_violation": least_violation.prove,
}
