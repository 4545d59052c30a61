"""Proves the exact worst case of continuous recourse, by visiting every vertex of the set.

The cost of an LP is convex in its right-hand side, so its maximum over a polytope is at a vertex. Likewise, recourse
that is feasible at every vertex is feasible everywhere: mix the vertices' solutions as the point mixes the vertices.
On a union of polytopes, the same holds for each of them.
"""

import math
from collections.abc import Iterator

import numpy as np

from robustdsl.engines.adversary.proofs.vertex_branching import suits_branching
from robustdsl.engines.adversary.subproblem import ProofEffort, Subproblem
from robustdsl.engines.adversary.sweep import sweep

# How many of the costliest vertices in each batch are evaluated, and so can become scenarios of the master.
_SCENARIOS_PER_SWEEP = 4
# Vertices per batch. The worst ones are recorded after each batch, so an interrupted proof still leaves scenarios.
_CHUNK = 5_000


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    """Yield one bound, after the last vertex. Yield none if a vertex has no feasible recourse."""
    if subproblem.has_choices:
        return
    most_vertices = subproblem.settings.few_points if effort is ProofEffort.SEARCH else subproblem.settings.few_vertices
    # Where branching cannot give the exact bound, visit as many vertices as the user allows.
    is_last_resort = effort is ProofEffort.EXACT and not suits_branching(subproblem)
    if (pieces := subproblem.pieces(subproblem.max_scenarios if is_last_resort else most_vertices)) is None:
        return
    points, bound = np.vstack([piece.points for piece in pieces]), -math.inf
    for chunk in np.split(points, range(_CHUNK, len(points), _CHUNK)):
        # These are upper bounds on the vertices' costs, so their maximum is one too.
        costs = sweep(subproblem, chunk, _SCENARIOS_PER_SWEEP)
        bound = max(bound, float(costs.max()))
        failing = np.flatnonzero(costs == math.inf)
        worst = np.argsort(-costs)[:_SCENARIOS_PER_SWEEP]
        # Evaluate up to 64 evenly spread infeasible vertices, as different cells may fail at them; or else the worst.
        for place in failing[:: 1 + len(failing) // 64] if len(failing) else worst:
            subproblem.evaluate(chunk[place])
        if len(failing):
            return
    yield bound
