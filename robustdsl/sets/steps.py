"""The indicators of breakpoints, as further coordinates of the factors."""

import math

import numpy as np

from robustdsl.sets.factor import Factor, Step
from robustdsl.sets.terms import Terms


def with_steps(factors: list[Factor], steps: list[Step]) -> list[Factor]:
    """Add each indicator ι of a breakpoint b, with  ι = 1 ⇒ ξ >= b  and  ι = 0 ⇒ ξ <= b."""
    by_source: dict[int, list[Step]] = {}
    for step in sorted(steps, key=lambda step: step[1:]):
        by_source.setdefault(step.source, []).append(step)
    owned = ([step for k in sorted(factor.parameters.tolist()) for step in by_source.get(k, ())] for factor in factors)
    return [_extended(factor, own) if own else factor for factor, own in zip(factors, owned, strict=True)]


def _extended(factor: Factor, own: list[Step]) -> Factor:
    assert not factor.cones
    count, added = len(factor.parameters), len(own)
    parts, rhs, local = [factor.terms], [], list[Step]()

    def add_row(first: int, second: int, slopes: list[float], side: float) -> None:
        parts.append(Terms.of(np.array([slopes])).placed(np.array([first, second]), count + added))
        rhs.append(side)

    for place, step in enumerate(own, count):
        k = int(np.searchsorted(factor.parameters, step.source))
        above = math.ceil(step.breakpoint) if factor.integer[k] else step.breakpoint
        below = above - 1 if factor.integer[k] else above
        for where, points in factor.lists:
            listed = points[:, where == k]
            below = listed[listed < above].max(initial=factor.lower[k]) if listed.size else below
        add_row(k, place, [-1.0, above - factor.lower[k]], -factor.lower[k])
        add_row(k, place, [1.0, below - factor.upper[k]], below)
        if local and local[-1].source == k:
            add_row(place - 1, place, [-1.0, 1.0], 0.0)
        local.append(Step(place, k, step.breakpoint))
    return Factor(
        np.concatenate([factor.parameters, [step.indicator for step in own]]),
        np.pad(factor.lower, (0, added)),
        np.pad(factor.upper, (0, added), constant_values=1.0),
        np.pad(factor.integer, (0, added), constant_values=True),
        np.pad(factor.centre, (0, added)),
        Terms.stack(parts, count + added),
        np.concatenate([factor.rhs, rhs]),
        factor.lists,
        local,
        np.pad(np.broadcast_to(factor.zero, count), (0, added)),
    )
