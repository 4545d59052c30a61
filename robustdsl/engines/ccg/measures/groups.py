"""Groups of samples, for each of which one copy of the recourse at its centre stands in the master.

Where no parameter multiplies the recourse, its cost with relaxed integers is convex in the parameters. By Jensen's
inequality the cost at a group's centre is then at most the group's mean, so the master stays a relaxation. The two
are equal if the cost has one gradient on the whole group, which is why groups are split by it (Song and Luedtke 2015).
"""

from dataclasses import dataclass, field

import numpy as np

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.engines.ccg.measures.summands import Summand


@dataclass(eq=False)
class Group:
    """Samples of one summand. The master's `column` is at least their mean cost."""

    members: Indices
    column: int
    # For a single sample: the points that it has been moved to, as bytes.
    moves: set[bytes] = field(default_factory=set)


def centre(summand: Summand, members: Indices) -> Floats:
    samples, weights = summand.samples[members], summand.probabilities.weights[members]
    return samples[0] if len(samples) == 1 else weights @ samples / weights.sum()


def quarters(members: Indices, *views: Floats) -> list[Indices]:
    """Four parts at most, so that few rounds are needed. A view has a row for each sample of the summand."""
    return [quarter for half in _halves(members, views) for quarter in _halves(half, views)]


def _halves(members: Indices, views: tuple[Floats, ...]) -> list[Indices]:
    """Split across the principal axis, in the first of the views in which the members differ."""
    for view in (view[members] for view in views):
        if (np.ptp(view, axis=0) > tolerances.ROUNDING * abs(view).max(initial=0.0)).any():
            spread = view - view.mean(axis=0)
            above = spread @ np.linalg.svd(spread, full_matrices=False)[2][0] > 0
            if 0 < above.sum() < len(members):
                return [members[above], members[~above]]
    return [own for own in np.array_split(members, 2) if len(own)]
