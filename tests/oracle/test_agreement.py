"""The library agrees with brute force on random models."""

import math

import pytest
from hypothesis.errors import UnsatisfiedAssumption

from tests.forcing import (
    PARTITIONS_FIRST,
    PROOFS_FOR_LARGE_SETS,
    STARTS_FIRST,
    WITHOUT_SEARCHES,
    forced,
)
from tests.oracle import points
from tests.oracle.brute_force import cost_on, cost_range
from tests.oracle.generator import random_problem
from tests.oracle.trial import TIME_LIMIT, Trial, assert_ascending, assert_equal, over_seeds
from tests.oracle.variants import with_options


@over_seeds(weight=5)
def test_answer_agrees_with_brute_force(seed):
    assert_agreement(random_problem(seed), seed)


@pytest.mark.parametrize("seed", [181, 472], ids=["calming LP without room", "Var only in a row that always holds"])
def test_answer_agrees_on_rare_models(seed):
    assert_agreement(random_problem(seed), seed)


@over_seeds(weight=2)
def test_answer_agrees_when_no_vertex_may_be_listed(seed):
    """That leaves the adversary's MILP as the only exact proof."""
    problem = random_problem(seed, certain_coefficients=True)
    assert_agreement(with_options(problem, max_scenarios=1), seed)


@over_seeds(weight=3)
def test_answer_agrees_when_all_starts_go_first(seed):
    assert_agreement(random_problem(seed), seed, STARTS_FIRST)


@over_seeds(weight=3)
def test_answer_agrees_by_the_proofs_for_large_sets(seed):
    assert_agreement(random_problem(seed), seed, PROOFS_FOR_LARGE_SETS, WITHOUT_SEARCHES)


@over_seeds(weight=3)
def test_answer_agrees_by_partitions(seed):
    assert_agreement(random_problem(seed), seed, PARTITIONS_FIRST, WITHOUT_SEARCHES)


def assert_agreement(problem, seed, *settings, time_limit=TIME_LIMIT):
    trial = Trial(problem, seed, time_limit, solve=forced(*settings))
    if trial.is_open:
        assert_proved_figures_hold(trial, seed)
        # The figures were checked, but the model does not count as solved.
        raise UnsatisfiedAssumption("the gap stayed open")
    assert_answer_holds(trial, seed)


def assert_answer_holds(trial, seed):
    low, high = cost_range(trial.problem, decisive_points(trial))
    assert_ascending(brute_force_low=low, library=trial.cost, brute_force_high=high)
    if math.isfinite(trial.cost):
        confirm_policy(trial, seed)
    elif trial.cost > 0:
        assert low == math.inf, f"infeasible, but brute force meets the diagnosis' scenarios at cost {low}"


def assert_proved_figures_hold(trial, seed):
    problem, result = trial.problem, trial.result
    low, high = cost_range(problem)
    if result.bound is not None:
        assert_ascending(bound=problem.sense * result.bound, brute_force_high=high)
    if result.objective is not None:
        assert_ascending(brute_force_low=low, guarantee=problem.sense * result.objective)
        for point in {*points.vertices(problem), *points.samples(problem, 8, seed)}:
            trial.confirm_at(point)


def decisive_points(trial):
    """The points on which the library says that its answer rests."""
    result = trial.result
    if trial.cost == -math.inf:
        return []
    realisations = result.diagnosis.scenarios if trial.cost == math.inf else [result.worst_case]
    found = [trial.point(realisation) for realisation in realisations]
    for point in found:
        assert points.contains(trial.problem, point, 1e-6), f"the reported point {point} is outside the set"
    return found


def confirm_policy(trial, seed):
    problem, result = trial.problem, trial.result
    assert_equal(bound=problem.sense * result.bound, guarantee=trial.cost)
    assert_equal(at_worst_case=trial.confirm_at(trial.point(result.worst_case)), guarantee=trial.cost)
    for point in {*points.vertices(problem), *points.samples(problem, 8, seed)}:
        trial.confirm_at(point)
    assert_loaded(trial)


def assert_loaded(trial):
    decided = trial.values(trial.result.policy.decide(trial.result.worst_case), until=0)
    loaded = trial.values({component.name: component.value for component in trial.variables}, until=0)
    assert loaded == pytest.approx(decided, abs=1e-6), f"the model holds {loaded}, the policy {decided}"


@over_seeds()
def test_scenarios_of_a_diagnosis_defeat_every_policy_of_the_class(seed):
    problem = random_problem(seed, lambda problem: cost_on(problem, points.vertices(problem)) == math.inf)
    trial = Trial(problem, seed)
    assert trial.cost == math.inf, f"brute force is infeasible, but the library gives {trial.cost}"
    names = trial.result.diagnosis.constraints
    assert all(trial.model.find_component(name) is not None for name in names), f"{names} are not the user's"
    # With no scenario named, any one point must do.
    scenarios = decisive_points(trial) or points.vertices(problem)[:1]
    assert cost_on(problem, scenarios) == math.inf, f"a policy meets all of {scenarios}"
