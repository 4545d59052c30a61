"""The rest of a random model agrees with brute force, with disjunctions, extrema, norms and written rules."""

import math
import random
from copy import deepcopy

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from tests.oracle import points
from tests.oracle.brute_force import cost_range
from tests.oracle.forms import random_problem_with_forms
from tests.oracle.generator import random_problem
from tests.oracle.problem import Row
from tests.oracle.trial import Trial, assert_ascending

LIMITS = {"threads": 1, "work_limit": 1}


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 6, 7, 176, 181])
def test_the_rest_agrees_with_brute_force(seed):
    check(seed)


def check(seed):
    """Returns how the second solve ended."""
    rng, generate = random.Random(seed), (random_problem, random_problem_with_forms)[seed % 2]
    problem = generate(seed)
    trial = Trial(problem, seed, solve=lambda model, **_: first_solve(model, problem.options, seed % 3 == 0))
    if (first := trial.result).policy is None:
        return "no policy"
    path = list(rng.choice([*points.vertices(problem), *points.samples(problem, 8, seed)]))
    stage = rng.choice(problem.stages())
    decided = first.policy.decide(trial.realisation(path, stage - 1))
    is_outside = seed % 4 < 2 and leave_the_set(problem, path, stage, rng)
    past = {"seen": trial.realisation(path, stage), "decided": decided}
    trial.result = result = rd.solve(trial.model, **past, start=first, **problem.options, **LIMITS)
    assert is_outside or problem.sense * (result.objective - first.objective) <= 1e-9 * abs(first.objective)

    left = trial.problem = what_is_left(trial, path, stage, decided)
    # Even breakpoints and hidden prices follow the ranges, which the brute force does not narrow.
    is_same_class = not {"steps", "affine steps"} & set(problem.adaptations()) and not problem.prices()
    if any("breaks" in note for note in result.notes):
        assert is_outside and cost_range(left)[0] == math.inf, "no row of the past is broken"
        return "broken"
    low, high = cost_range(left)
    if is_same_class and (result.bound is not None or result.status == "infeasible"):
        assert_ascending(bound=math.inf if result.bound is None else problem.sense * result.bound, high=high)
    if result.policy is not None:
        assert_ascending(low=low if is_same_class else -math.inf, guarantee=problem.sense * result.objective)
        for point in {*points.vertices(left), *points.samples(left, 4, seed)}:
            trial.confirm_at([path[p] if u.stage <= stage else point[p] for p, u in enumerate(left.parameters)])
    return f"{result.status}{', outside' * is_outside}"


def first_solve(model, options, is_transformed):
    policy = options.get("policy", "partially_affine")
    if is_transformed and policy in ("partially_affine", "piecewise") and "integer_states" not in options:
        own = {name: options[name] for name in ("memory", "pieces") if name in options}
        pyo.TransformationFactory(f"robustdsl.{policy}").apply_to(model, **own)
    return rd.solve(model, **options, **LIMITS)


def leave_the_set(problem, path, stage, rng):
    """Moves a parameter of the stage out of its range, if there is one that the set ties to no other."""
    tied = {p for own in problem.budgets + problem.scenarios + problem.ellipses for p in own.parameters}
    tied |= {p for row in problem.set_rows for p in row.parameters()}
    tied |= {p for norm in problem.norms for form in norm.forms for _, p in form}
    for p in (p for p, u in enumerate(problem.parameters) if u.stage == stage and p not in tied):
        path[p] = rng.choice([problem.parameters[p].lower - 2, problem.parameters[p].upper + 2])
        return True
    return False


def what_is_left(trial, path, stage, decided):
    left = deepcopy(trial.problem)
    for p, parameter in enumerate(left.parameters):
        if parameter.stage <= stage and parameter.lower - 1 < path[p] < parameter.upper + 1:
            left.set_rows.append(Row({(None, p): 1}, path[p], path[p]))
        elif parameter.stage <= stage:
            parameter.lower = parameter.upper = parameter.nominal = path[p]
    for v, component in enumerate(trial.variables):
        if component.name in decided:
            left.rows.append(Row({(v, None): 1}, decided[component.name], decided[component.name]))
    return left
