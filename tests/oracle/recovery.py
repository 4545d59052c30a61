"""Recovery on a random model, held against a MILP of each stage that shares no code with the library.

For a long run:  python -m tests.oracle.recovery FIRST LAST
"""

import math
import random
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.optimize import milp

import robustdsl as rd
from tests.forcing import forced
from tests.oracle import points
from tests.oracle.generator import random_problem
from tests.oracle.problem import term_values
from tests.oracle.trial import ROW_TOLERANCE, Trial

# Far above what a guarded row can reach on the paths that are tried.
BIG_M = 2000
WORK_LIMIT = 0.5
PATHS = 4
# By seed. An empty entry keeps the generator's own choice: static, affine or partially affine, with any memory.
CLASSES = [{}, {}, {"policy": "piecewise"}, {}, {"policy": "fully_adaptive"}]


def with_constants(problem):
    """A parameter that the set leaves one value gets that as its range. It is data, as the manual says."""
    corners = np.array(points.vertices(problem)).T
    parameters = zip(problem.parameters, corners, strict=True)
    return replace(
        problem, parameters=[u if np.ptp(own) else replace(u, lower=own[0], upper=own[0]) for u, own in parameters]
    )


def stage_rows(problem, stage):
    """A constant makes no row later."""

    def varies(p):
        return p is not None and problem.parameters[p].lower < problem.parameters[p].upper

    def plain(row):
        return replace(row, terms={(v, p if varies(p) else None): 1 for v, p in row.terms})

    return [row for row in problem.all_rows() if problem.stage_of(plain(row)) == stage]


def can_hold(problem, stage, values, point):
    """Whether some values of the stage's variables hold its rows, given the earlier ones."""
    count, matrix, lower, upper = len(problem.variables), [], [], []
    for row in stage_rows(problem, stage):
        body, constant = np.zeros(count), 0.0
        for (v, p), a in row.terms.items():
            weight = a * (1 if p is None else point[p])
            if v is None:
                constant += weight
            else:
                body[v] += weight
        for sign, side in ((1, row.upper), (-1, row.lower)):
            if side is not None:
                guard = BIG_M * (np.arange(count) == row.guard)
                matrix.append(sign * body + guard)
                upper.append(sign * (side - constant) + guard.sum())
                lower.append(-math.inf)
    is_own = np.array([variable.stage == stage for variable in problem.variables])
    answer = milp(
        np.zeros(count),
        constraints=(np.array(matrix), lower, upper),
        bounds=(np.where(is_own, -math.inf, values), np.where(is_own, math.inf, values)),
        integrality=is_own & [variable.integer for variable in problem.variables],
    )
    assert answer.status in (0, 2), f"the MILP failed: {answer.message}"
    return answer.status == 0


def holds(problem, stage, values, point):
    for row in stage_rows(problem, stage):
        body = sum(term_values(row.terms, values, point))
        is_within = (row.lower is None or body >= row.lower - ROW_TOLERANCE) and (
            row.upper is None or body <= row.upper + ROW_TOLERANCE
        )
        if not is_within and (row.guard is None or values[row.guard] > 0.5):
            return False
    return all(values[v] % 1 == 0 for v, own in enumerate(problem.variables) if own.integer and own.stage == stage)


def solved(seed):
    """None if the class cannot state the model, or has found no policy."""
    problem, options = random_problem(seed, lambda problem: problem.states()), CLASSES[seed % len(CLASSES)]
    problem.options = options or problem.options
    solve = (
        forced({"tries_rules": False, "writes_out_trees": False}) if "fully_adaptive" in options.values() else rd.solve
    )
    try:
        trial = Trial(
            problem, seed, None, lambda *given, **named: solve(*given, **named, threads=1, work_limit=WORK_LIMIT)
        )
    except rd.ModelError:
        return None
    return None if trial.result.policy is None else trial


def astray(problem, point, rng):
    """Some parameters move by up to twice their range."""
    steps = [rng.choice([0, -2, -1, -0.5, 0.5, 1, 2]) * (u.upper - u.lower) for u in problem.parameters]
    return tuple(value + step for value, step in zip(point, steps, strict=True))


def check(seed):
    """Returns counts of what was met."""
    trial, rng, counts = solved(seed), random.Random(seed), Counter()
    if trial is None:
        return counts
    policy, paths = trial.result.policy, points.samples(trial.problem, PATHS, seed)
    problem = trial.problem = with_constants(trial.problem)
    # A fully adaptive policy may have had to decide a stage's Var here and now, where it cannot be measured.
    states = [v for v in sorted(problem.states()) if trial.variables[v] not in policy.here_and_now]
    counts["models"] += 1
    for point in paths:
        plain, mended = (policy.decide(trial.realisation(point), recover) for recover in (False, True))
        assert (mended, mended.recovered, mended.guaranteed) == (plain, False, True), f"{point} is inside the set"
        counts["paths inside"] += 1
        counts += check_stages(trial, astray(problem, point, rng), None)
        if states:
            v = rng.choice(states)
            own, variable = plain[trial.variables[v].name], problem.variables[v]
            is_binary = variable.integer and (variable.lower, variable.upper) == (0, 1)
            counts += check_stages(trial, point, (v, 1 - own if is_binary else own + rng.choice([-1, 1])))
    return counts


def check_stages(trial, point, measurement):
    """Each stage must be feasible if it can be. A stage that was measured is past, and is not checked."""
    problem, counts = trial.problem, Counter()
    state = None if measurement is None else {trial.variables[measurement[0]].name: measurement[1]}
    decisions = trial.result.policy.decide(trial.realisation(point), recover=True, state=state)
    values, outcomes = trial.values(decisions), []
    for stage in problem.stages()[0 if measurement is None else problem.variables[measurement[0]].stage :]:
        is_possible = can_hold(problem, stage, values, point)
        assert holds(problem, stage, values, point) or not is_possible, f"stage {stage} could hold at {point}, {state}"
        outcomes.append(is_possible)
        counts["stages that can hold" if is_possible else "stages that cannot"] += 1
    assert decisions.feasible == all(outcomes), f"at {point}, {state}, it reports {decisions.violated}"
    cost = sum(term_values(problem.objective, values, point))
    assert abs(decisions.cost - cost) <= 1e-4 * max(abs(cost), 1), f"at {point}, {state}, {cost} is {decisions.cost}"
    counts["paths recovered"] += decisions.recovered
    return counts


if __name__ == "__main__":
    total = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            total += check(seed)
        except Exception as error:
            total["failures"] += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(dict(total))
    sys.exit(bool(total["failures"]))
