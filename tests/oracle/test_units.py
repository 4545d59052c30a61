"""Random models give the same answer in any units."""

import math
import random

import pytest

import robustdsl as rd
from tests.oracle import points
from tests.oracle.brute_force import cost_on
from tests.oracle.generator import random_problem
from tests.oracle.test_agreement import assert_answer_holds, assert_loaded, assert_proved_figures_hold, decisive_points
from tests.oracle.test_piecewise import problem_with_integers
from tests.oracle.trial import Trial, assert_ascending, assert_equal, over_seeds
from tests.oracle.units import (
    CLOSED,
    PLAIN_TIME_LIMIT,
    WIDE,
    Outcome,
    RestatedTrial,
    Units,
    assert_consistent,
    proved_costs,
    scaling_warnings,
    time_limit_beside,
)
from tests.oracle.variants import with_options

# One seed in this many has a piecewise policy.
PIECEWISE_EVERY = 5


@over_seeds(weight=4)
def test_other_units_change_nothing(seed):
    compare(seed).assert_unharmed()


@pytest.mark.parametrize("seed", range(0, 6 * PIECEWISE_EVERY, PIECEWISE_EVERY))
def test_other_units_change_no_piecewise_policy(seed):
    compare(seed).assert_unharmed()


RARE = {
    359: "a budget pins a listed parameter",
    288: "rows pin a disjunct's Var",
    1958: "a budget is just spent by a binary",
    1301: "static integers have another worst case",
}


@pytest.mark.parametrize("seed", RARE, ids=RARE.values())
def test_other_units_change_nothing_on_rare_models(seed):
    compare(seed).assert_unharmed()


def compare(seed, span=WIDE):
    """Solve the seed's problem in plain and in random units. A wrong answer fails an assertion."""
    piecewise = seed % PIECEWISE_EVERY == 0
    return compare_on(piecewise_problem(seed) if piecewise else random_problem(seed), seed, span, piecewise)


def compare_on(problem, seed, span, piecewise=False, solve=rd.solve):
    plain = Trial(problem, seed, PLAIN_TIME_LIMIT, solve)
    with scaling_warnings() as warned:
        trial = RestatedTrial(problem, seed, Units(problem, seed, span), time_limit_beside(plain.result), solve)
    if piecewise:
        assert_piecewise_figures_hold(trial, seed)
    elif trial.result.status in CLOSED:
        assert_answer_holds(trial, seed)
    else:
        assert_proved_figures_hold(trial, seed)
    if trial.result.objective is not None:
        assert_worst_case_holds(trial)
        assert_loaded(trial)
    assert_consistent(plain.result, trial.result, problem.sense)
    return Outcome.of(str(problem.options), plain.result, trial.result, warned)


def piecewise_problem(seed):
    rng = random.Random(f"piecewise {seed}")
    options = rng.choice(
        [{"policy": "piecewise"}] * 3 + [{"policy": "optimized_piecewise"}, {"integer_states": "piecewise"}]
    )
    integer_state = "integer_states" in options or (options["policy"] == "piecewise" and rng.random() < 0.3)
    problem = problem_with_integers(seed, integer_state, shape=rng.choice(["box", None]))
    return with_options(problem, **options, pieces=rng.choice([2, 2, 3]))


def assert_piecewise_figures_hold(trial, seed):
    """Brute force has the optimum for even pieces on a box. Elsewhere the plain solve stands in for it."""
    problem, corners = trial.problem, points.cell_corners(trial.problem)
    low, high = proved_costs(trial.result, problem.sense)
    if problem.options.get("policy") == "piecewise" and is_a_box(problem):
        assert_ascending(bound=low, brute_force=cost_on(problem, corners), guarantee=high)
    if trial.result.status == "infeasible":
        decisive_points(trial)
    if math.isfinite(high):
        for point in {*points.vertices(problem), *corners, *points.samples(problem, 6, seed)}:
            trial.confirm_at(point)


def is_a_box(problem):
    narrowed = problem.set_rows or problem.budgets or problem.scenarios
    return not narrowed and not any(u.integer or u.lower == u.upper for u in problem.parameters)


def assert_worst_case_holds(trial):
    point = trial.point(trial.result.worst_case)
    assert points.contains(trial.problem, point, 1e-6), f"the worst case {point} is outside the set"
    trial.confirm_at(point)
    if trial.result.status == "optimal":
        # Just below a breakpoint, the way to plain units and back could round the point into the next piece.
        cost = trial.units.money.plain(trial.result.policy.decide(trial.result.worst_case).cost)
        assert_equal(at_worst_case=cost, guarantee=trial.result.objective)
