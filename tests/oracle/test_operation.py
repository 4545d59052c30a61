"""The policies of random models in operation."""

import math
import tempfile
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import pandas as pd
import pytest

import robustdsl as rd
from tests.oracle import points
from tests.oracle.brute_force import cost_range, multistage_cost
from tests.oracle.generator import random_problem
from tests.oracle.trial import Trial, assert_ascending, over_seeds


def solved(seed, such_that=lambda problem: True, **kind):
    """A trial on a problem that brute force has shown to have an optimum."""
    problem = random_problem(seed, lambda p: such_that(p) and all(map(math.isfinite, cost_range(p))), **kind)
    trial = Trial(problem, seed)
    assert trial.result.status == "optimal", f"brute force has an optimum, but the status is {trial.result.status}"
    return trial


def paths(problem, seed):
    return sorted({*points.vertices(problem), *points.samples(problem, 4, seed)})


def past(problem, point, stage):
    return [value for value, parameter in zip(point, problem.parameters, strict=True) if parameter.stage <= stage]


def forks(problem):
    """Whether two vertices share their first stage."""
    return any(past(problem, a, 1) == past(problem, b, 1) for a, b in combinations(points.vertices(problem), 2))


@over_seeds()
def test_the_same_past_gives_the_same_decisions(seed):
    trial = solved(seed, forks)
    problem, policy = trial.problem, trial.result.policy
    for point in paths(problem, seed):
        whole = policy.decide(trial.realisation(point))
        for stage in problem.stages()[:-1]:
            so_far = trial.values(policy.decide(trial.realisation(point, until=stage)), until=stage)
            in_hindsight = trial.values(whole, until=stage)
            assert in_hindsight == pytest.approx(so_far, abs=1e-6), f"on {point}, stage {stage} looks ahead"


def assert_reloads(trial, listed_points):
    with tempfile.TemporaryDirectory() as folder:
        trial.result.policy.save(Path(folder, "policy.json"))
        reloaded = rd.Policy.load(Path(folder, "policy.json"))
    # In the opposite order, so that a decision which depends on earlier calls shows too.
    realisations = [trial.realisation(point) for point in listed_points]
    before = [trial.values(trial.result.policy.decide(realisation)) for realisation in realisations]
    for realisation, values in reversed(list(zip(realisations, before, strict=True))):
        after = trial.values(reloaded.decide(realisation))
        assert after == pytest.approx(values, abs=1e-6), f"at {realisation}, {values} became {after}"


@over_seeds()
def test_a_reloaded_policy_decides_the_same(seed):
    trial = solved(seed)
    assert_reloads(trial, paths(trial.problem, seed))


@over_seeds()
def test_simulation_keeps_the_guarantee_and_marks_paths_outside(seed):
    trial = solved(seed)
    inside = paths(trial.problem, seed)
    outside = (trial.problem.parameters[0].upper + 1, *inside[0][1:])
    frame = trial.result.policy.simulate(pd.DataFrame(map(trial.realisation, [*inside, outside])))
    assert list(frame["inside"]) == [True] * len(inside) + [False], f"inside is {list(frame['inside'])}"
    for point, (_, simulated) in zip(inside, frame.iloc[:-1].iterrows(), strict=True):
        assert simulated["feasible"], f"the path {point} is marked infeasible"
        cost = trial.problem.sense * simulated["cost"]
        assert cost == pytest.approx(trial.confirm_at(point), abs=1e-4), f"the cost of {point} differs"
        decided = trial.values(trial.result.policy.decide(trial.realisation(point)))
        assert trial.values(simulated) == pytest.approx(decided, abs=1e-6), f"decisions on {point} differ"


@over_seeds()
def test_a_refined_policy_keeps_its_own_guarantee(seed):
    trial, slack = solved(seed), (0.0, 0.1, math.inf)[seed % 3]
    problem, result = trial.problem, trial.result
    samples = result.policy.sample(6, seed)
    refined = result.refine(samples, slack, time_limit=3)
    allowed = math.inf if slack == math.inf else trial.cost + slack * abs(trial.cost)
    assert_ascending(optimum=trial.cost, refined=problem.sense * refined.objective, allowed=allowed)
    before, after = (problem.sense * one.simulate(samples)["cost"].mean() for one in (result.policy, refined))
    assert_ascending(after=after, before=before)
    trial.result = replace(result, policy=refined, objective=refined.objective)
    for point in [*paths(problem, seed), *map(trial.point, samples.to_dict(orient="records"))]:
        trial.confirm_at(point)


@over_seeds()
def test_multistage_bound_lies_between_foresight_and_the_tree(seed):
    trial = solved(seed, lambda problem: problem.states() and not problem.continuous_parameters(), shape="finite")
    problem = trial.problem
    assert_ascending(
        foresight=multistage_cost(problem, [trial.point(trial.result.worst_case)]),
        bound=problem.sense * trial.result.multistage_bound(),
        tree=multistage_cost(problem, points.vertices(problem)),
        guarantee=trial.cost,
    )


@over_seeds(weight=0.5)
def test_multistage_bound_holds_on_a_box(seed):
    def convex(problem):
        return problem.states() and not any(variable.integer and variable.stage for variable in problem.variables)

    # Without integer recourse, the tree of a box's vertices is exact.
    trial = solved(seed, convex, shape="box", certain_coefficients=True)
    tree = multistage_cost(trial.problem, points.vertices(trial.problem))
    assert_ascending(bound=trial.problem.sense * trial.result.multistage_bound(), tree=tree)
