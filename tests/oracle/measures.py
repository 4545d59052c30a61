"""Risk measures by brute force: random ones, their least value on listed points, and their value for given costs."""

import math
import random
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy.optimize import linprog

from tests.oracle import points
from tests.oracle.brute_force import WORST, Program, add_point

KINDS = ("mean", "tail", "reweighted", "ball", "box")


@dataclass
class Measure:
    """A "ball" is of order 1, and a "box" of order ∞."""

    kind: str
    samples: list[tuple[float, ...]]
    weights: list[float]
    level: float = 0.0
    total: float | None = None
    each: float | None = None
    radius: float = 0.0
    scale: tuple[float, ...] = ()

    def distance(self, sample, point):
        """Infinite if the sample cannot move there."""
        steps = np.abs(np.subtract(point, sample)) / self.scale
        if self.kind == "ball" and self.radius:
            return steps.sum()
        return 0.0 if steps.max(initial=0) <= self.radius + 1e-9 else math.inf

    def extreme_probabilities(self):
        """The worst ones for each order of the samples' costs, by an LP in p and |p − w|."""
        count, weights = len(self.samples), np.array(self.weights) / sum(self.weights)
        if self.kind not in ("tail", "reweighted"):
            return [weights]
        unit, ones, zeros = np.eye(count), np.ones(count), np.zeros(count)
        rows = np.block([[unit, -unit], [-unit, -unit], [zeros, ones]])
        sides = [*weights, *-weights, 2 if self.total is None else self.total]
        most = weights / (1 - self.level) if self.kind == "tail" else ones
        bounds = [(0, own) for own in most] + [(0, self.each)] * count
        costs = ([*-np.array(order), *zeros] for order in permutations(range(count)))
        return [linprog(own, rows, sides, [[*ones, *zeros]], [1], bounds).x[:count] for own in costs]

    def of(self, costs):
        """For costs by point. A ball's is the optimum of a transport problem."""
        table = np.array([[self.distance(sample, point) for point in costs] for sample in self.samples])
        values = np.array(list(costs.values()))
        if self.kind != "ball":
            worst = np.where(table < math.inf, values, -math.inf).max(axis=1)
            return max(own @ worst for own in self.extreme_probabilities())
        (weights,), bounds = self.extreme_probabilities(), [(0, None if own < math.inf else 0) for own in table.flat]
        spent, sums = np.nan_to_num(table, posinf=0).reshape(1, -1), np.kron(np.eye(len(table)), np.ones(len(values)))
        return -linprog(-np.tile(values, len(table)), spent, [self.radius], sums, weights, bounds).fun


def random_measure(problem, seed):
    rng = random.Random(seed)
    members = points.samples(problem, 6, seed) + rng.sample(points.vertices(problem), 1)
    samples = rng.choices(members, k=rng.randint(1, 4))
    weights = [rng.choice([1, 1, 1, 2, 5, 0][: 5 + bool(place)]) for place in range(len(samples))]
    measure = Measure(KINDS[seed % len(KINDS)], samples, weights, scale=(1.0,) * len(problem.parameters))
    if measure.kind == "tail":
        measure.level = rng.choice([0, 0.3, 0.5, 0.8, 0.99])
    elif measure.kind == "reweighted":
        measure.total, measure.each = rng.choice([(0.2, None), (None, 0.15), (0.5, 0.1), (0.3, 0.4), (3, None)])
    elif measure.kind != "mean":
        measure.radius = rng.choice([0.1, 0.25, 0.5, 1, 1, 2, 50])
        measure.scale = tuple(rng.choice([1.0, 1.0, 0.5, 3.0]) for _ in problem.parameters)
    return measure


def moves(problem, measure, outer=False):
    """The vertices of the parts of the set on which a sample's distance is linear. A convex cost needs no others."""
    found, unit = [], np.eye(len(problem.parameters))
    for sample in np.array(measure.samples) if measure.radius else ():
        if measure.kind == "box":
            reach = measure.radius * np.array(measure.scale)
            cuts = [(np.vstack([unit, -unit]), np.append(sample + reach, reach - sample))]
        else:
            signs = map(np.array, product((1, -1), repeat=len(sample)))
            cuts = [(own[:, None] * unit, own * sample) for own in signs]
        found += [point for cut in cuts for point in points.vertices(problem, outer, cut)]
    return sorted(set(found))


def least_measure(problem, measure, listed, adaptations, sampled=None, holds_branches=False):
    """Among the policies that are feasible on the listed points. `sampled` says how Vars adapt at the samples."""
    program = Program()
    costs = {point: add_point(program, problem, point, adaptations, holds_branches) for point in listed}
    costs = costs if measure.radius else {}
    for sample in measure.samples:
        costs[sample] = add_point(program, problem, sample, sampled or adaptations, holds_branches and not sampled)
    program.add({"price": 1}, 0, math.inf)
    for number, sample in enumerate(measure.samples):
        for point, (cost, constant) in costs.items():
            if (distance := measure.distance(sample, point)) < math.inf:
                program.add({**cost, "price": -distance, ("worst of", number): -1}, -math.inf, -constant)
    for probabilities in measure.extreme_probabilities():
        mean = {("worst of", number): share for number, share in enumerate(probabilities)}
        program.add({**mean, "price": measure.radius, WORST: -1}, -math.inf, 0)
    return program.least_worst_cost()
