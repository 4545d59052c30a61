"""Random problems with extrema, with norms and ellipses in the set, and with prices on states."""

import random
from dataclasses import replace

import numpy as np

from tests.oracle import points
from tests.oracle.generator import random_problem
from tests.oracle.problem import Ellipse, Extremum, Norm

KINDS = ["extrema", "ellipse", "extrema", "norm", "ellipse", "extrema, ellipse", "extrema, norm", "prices"]


def random_problem_with_forms(seed):
    rng, kind = random.Random(f"forms {seed}"), KINDS[seed % len(KINDS)]
    while True:
        shape = "finite" if kind == "prices" else rng.choice(["polytope", "box"]) if "ellipse" in kind else None
        problem = random_problem(rng.getrandbits(32), shape=shape, certain_coefficients="norm" in kind)
        steps = [add for name, add in STEPS.items() if name in kind]
        if all(add(problem, rng) for add in steps):
            return problem


def add_ellipse(problem, rng):
    wide = [p for p, u in enumerate(problem.parameters) if u.lower < u.upper]
    if (
        len(problem.continuous_parameters()) < len(problem.parameters)
        or not 2 <= len(wide) <= len(problem.parameters) <= 3
    ):
        return False
    pair = sorted(rng.sample(wide, 2))
    sizes = [(problem.parameters[p].upper - problem.parameters[p].lower) / 2 for p in pair]
    correlation = rng.choice([0, 0, 0.6, -0.8])
    covariance = np.outer(sizes, sizes) * [[1, correlation], [correlation, 1]]
    ellipse = Ellipse(pair, covariance.tolist(), rng.choice([0.5, 0.8, 1, 1.2]))
    problem.ellipses.append(ellipse)
    # The rest of the set must do more than touch it.
    return bool(points.vertices(replace(problem, ellipses=[replace(ellipse, radius=0.9 * ellipse.radius)])))


def add_norm(problem, rng):
    everyone = range(len(problem.parameters))

    def form():
        terms = {
            (None, p): rng.choice([1, -1, 2]) for p in rng.sample(everyone, min(len(everyone), rng.choice([1, 1, 2])))
        }
        centre = sum(a * problem.parameters[p].nominal for (_, p), a in terms.items())
        return terms | {(None, None): rng.choice([0, 0, 0.5]) - centre}

    before = _moving(problem)
    problem.norms.append(Norm([form() for _ in range(rng.randint(1, 3))], rng.choice([1, 1.5, 2, 3])))
    return 2 <= len(points.vertices(problem)) <= 24 and _moving(problem) == before


def add_prices(problem, rng):
    states = [v for v in sorted(problem.states()) if problem.variables[v].upper is not None]
    if not states or problem.continuous_parameters():
        return False
    for v in rng.sample(states, min(len(states), 2)):
        problem.objective[v, rng.randrange(len(problem.parameters))] = rng.choice([1, -1, 2])
    return True


def add_extrema(problem, rng):
    guarded = {v for group in problem.disjunctions for v in group}
    bounded = [v for v, own in enumerate(problem.variables) if own.upper is not None and v not in guarded]
    # A price must stay one, and what it multiplies must keep its certain rows.
    priced = {v for v, p in problem.objective if p is not None and problem.is_continuous_recourse(v)}
    if priced and problem.continuous_parameters():
        return False
    states, moving = problem.states(), _moving(problem)

    def extremum(stage, way, depth):
        """`way` is 1 where less is better, −1 where more is, and 0 where either may be."""
        usable = [v for v in bounded if problem.variables[v].stage in (0, stage) or v in states]
        usable = [v for v in usable if problem.variables[v].stage <= stage]
        seen = [p for p in moving if problem.parameters[p].stage <= stage]
        kind = rng.choice(["abs", "max", "min"] if rng.random() < 0.35 else ["min"] if way < 0 else ["abs", "max"])
        branches = []
        for _ in range(1 if kind == "abs" else rng.randint(2, 3)):
            members = [(v, None) for v in rng.sample(usable, min(len(usable), rng.randint(not branches, 2)))]
            members += [(None, p) for p in rng.sample(seen, min(len(seen), rng.randint(0, 1)))]
            branch = {key: rng.choice([1, 1, -1, 0.5, 2]) for key in members} | {(None, None): rng.choice([0, 1, -2])}
            if depth and rng.random() < 0.2:
                branch[extremum(stage, way * (kind != "abs"), depth - 1), None] = 1
            branches.append(branch)
        problem.extrema.append(Extremum(kind, branches, way == (-1 if kind == "min" else 1)))
        return len(problem.variables) + len(problem.extrema) - 1

    stages = [0, *problem.stages()]
    for _ in range(rng.randint(0, 2)):
        weight = rng.choice([1, 2, 0.5, 1, -1])
        problem.objective[extremum(rng.choice(stages), problem.sense * np.sign(weight), 1), None] = weight
    for row in rng.sample(problem.rows, min(len(problem.rows), rng.randint(not problem.extrema, 2))):
        stage, side = problem.stage_of(row), (row.lower is None) - (row.upper is None)
        for weight in rng.choices([0.5, -0.5, 1], k=rng.randint(1, 2)):
            row.terms[extremum(stage, side * np.sign(weight), 1), None] = weight
        row.lower, row.upper = (None if end is None else end + by for end, by in ((row.lower, -1), (row.upper, 1)))
    # Whether a row that is written out branch by branch still makes a new state is the library's choice.
    return bool(problem.extrema) and problem.states() == states


def _moving(problem):
    corners = np.array(points.vertices(problem)).reshape(-1, len(problem.parameters))
    return [p for p, values in enumerate(corners.T) if len(values) and np.ptp(values) > 1e-6]


STEPS = {"ellipse": add_ellipse, "norm": add_norm, "prices": add_prices, "extrema": add_extrema}
