"""How far the cost to come can rise as one coordinate of the state moves. It is derived, stage by stage.

With every side, bound and integer at zero, a stage's program prices a *direction*. Any multiple of its solution can be
added to any solution of the stage, so the cost of that direction holds at every state.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.engines.dynamic.chain import Stage
from robustdsl.engines.dynamic.lattice import Lattice
from robustdsl.engines.dynamic.stage_program import StageProgram
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE
from robustdsl.policy.value_functions import Rays

# The most programs, and the most LPs for one direction. Beyond that there is no ray, which is always safe.
_MOST_PROGRAMS, _MOST_CORNERS = 256, 64


def no_rays(dimension: int) -> Rays:
    return Rays(np.zeros((0, dimension)), np.zeros(0))


def rays_before(lattice: Lattice, number: int, later: Rays, clock: Clock) -> Rays:
    """Those of the state that a stage finds, from those of the state that it leaves."""
    cone, uncertainty = _cone(lattice.layers[number].stage), lattice.uncertainty
    points = _coefficient_points(lattice, number, cone)
    directions = np.vstack([np.eye(cone.incoming), -np.eye(cone.incoming)])
    costs, terms = np.full(len(directions), math.inf if points is None else -math.inf), cone.given_terms
    for point in points or []:
        program = _program(cone, point, later, clock)
        for place in np.flatnonzero(costs < math.inf):
            # The cost is convex in the parameters that multiply the state, so the corners of their box bound it.
            yields = np.setdiff1d(terms.only(terms.column == place % cone.incoming).parameters, cone.coefficients)
            if 2 ** len(yields) > _MOST_CORNERS:
                costs[place] = math.inf
                continue
            for corner in product(*zip(uncertainty.lower[yields], uncertainty.upper[yields], strict=True)):
                point[yields] = corner
                costs[place] = max(costs[place], program.solve(directions[place], point).cost)
    return Rays(directions[costs < math.inf], costs[costs < math.inf])


def gains_without_end(lattice: Lattice, number: int, later: Rays, clock: Clock) -> bool:
    """Whether, at every outcome, some direction of the stage's decision lowers its cost and that of the rays."""
    cone = _cone(lattice.layers[number].stage)
    points, unmoved = _coefficient_points(lattice, number, cone), np.zeros(cone.incoming)
    answers = (_program(cone, point, later, clock).solve(unmoved, point) for point in points or [])
    return bool(points) and all(answer.bound == -math.inf for answer in answers)


def _program(cone: Stage, point: Floats, later: Rays, clock: Clock) -> StageProgram:
    stage = StageProgram(cone, point, 0.0, clock)
    links = stage.program.add_rows(np.eye(len(cone.outgoing)), 0.0, 0.0, cone.outgoing)
    stage.program.add_columns(np.zeros(len(later.costs)), np.inf, later.costs, entries=(links, -later.directions.T))
    return stage


def _cone(stage: Stage) -> Stage:
    def flat(sides: Floats) -> Floats:
        return np.where(np.isfinite(sides), 0.0, sides)

    moves = np.append(~stage.integer, np.ones(stage.incoming, dtype=bool))
    rows, cost = (part.only((part.column != ONE) & part.on(moves)) for part in (stage.rows, stage.cost))
    bounds = Box(*(np.where(stage.integer, 0.0, flat(end)) for end in stage.bounds))
    rows = replace(rows, lower=flat(rows.lower), upper=flat(rows.upper))
    return replace(stage, bounds=bounds, integer=stage.integer & False, rows=rows, cost=cost)


def _coefficient_points(lattice: Lattice, number: int, cone: Stage) -> list[Floats] | None:
    """One outcome for each value that the uncertain coefficients can take. None if they cannot be listed."""
    if not len(cone.coefficients):
        return [lattice.uncertainty.nominal.copy()]
    layer, found = lattice.layers[number], dict[bytes, Floats]()
    if not layer.samples_suffice and np.isin(cone.coefficients, layer.local.parameters).any():
        return None
    for node in lattice.nodes(number):
        outcomes = lattice.outcomes(number, node)
        for point in (outcomes[place].point for place in range(len(outcomes))):
            found[point[cone.coefficients].tobytes()] = point
        if len(found) > _MOST_PROGRAMS:
            return None
    return list(found.values())


def rates_of(rays: Rays) -> Floats:
    """The cost of a unit up each axis, and in a second row down it. Infinite where a ray is missing."""
    rates = np.full((2, rays.directions.shape[1]), math.inf)
    ray, axis = np.nonzero(rays.directions)
    rates[(rays.directions[ray, axis] < 0).astype(np.intp), axis] = rays.costs[ray]
    return rates


def rise(rates: Floats, steps: Floats) -> Floats:
    """For each row of steps in the state, the most that it adds to the cost."""
    return np.asarray((np.where(steps > 0, rates[0], np.where(steps < 0, rates[1], 0.0)) * abs(steps)).sum(axis=1))
