"""Under a risk measure, the library agrees with brute force on random models."""

import math

import pytest
from hypothesis.errors import UnsatisfiedAssumption

import robustdsl as rd
from tests.forcing import STARTS_FIRST, WITHOUT_SEARCHES, forced
from tests.oracle import points
from tests.oracle.brute_force import has_finite_proof
from tests.oracle.builder import Written
from tests.oracle.forms import random_problem_with_forms
from tests.oracle.generator import random_problem
from tests.oracle.measures import KINDS, least_measure, moves, random_measure
from tests.oracle.trial import Trial, assert_ascending, assert_equal, over_seeds
from tests.oracle.variants import with_options

# Each sample's worst move is then found by the adversary, and not by a formula or from a list.
ALWAYS_SEARCHED = {"most_pieces": 0, "few_moves": 0}
WORK = 4


@over_seeds(weight=4)
def test_measure_of_a_plain_model(seed):
    settings = [[], [], [STARTS_FIRST], [ALWAYS_SEARCHED], [ALWAYS_SEARCHED, WITHOUT_SEARCHES]][seed // len(KINDS) % 5]
    assert_agreement(random_problem(seed), seed, *settings)


def test_the_worst_case_of_a_policy_from_a_start_with_a_shorter_memory():
    assert_agreement(random_problem(113), 113, STARTS_FIRST)


@over_seeds(weight=1)
def test_measure_among_all_policies(seed):
    problem = random_problem(seed, lambda own: not own.continuous_parameters(), shape="finite")
    problem.options = {"policy": "fully_adaptive"}
    assert_agreement(problem, seed)


@over_seeds(weight=1)
def test_measure_with_extrema_and_ellipses(seed):
    assert_agreement(random_problem_with_forms(seed), seed)


@pytest.mark.parametrize("policy", ["piecewise", "optimized_piecewise"])
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_piecewise_rules_keep_their_measure_and_their_bound(seed, policy):
    problem = random_problem(seed, lambda own: len(own.parameters) <= 2, shape="box", certain_coefficients=True)
    problem.options = {"policy": policy}
    measure = random_measure(problem, seed)
    trial, affine = MeasuredTrial(problem, seed, measure), with_options(problem, policy="static")
    listed = [*points.cell_corners(problem), *moves(problem, measure)]
    static = least_measure(affine, measure, listed, affine.adaptations())
    if trial.result.policy is None:
        assert static == math.inf or trial.result.status == "unbounded"
    else:
        guarantee, bound = (problem.sense * own for own in (trial.result.objective, trial.result.bound))
        assert_ascending(attained=measure.of(trial.costs_at(listed)), guarantee=guarantee)
        assert_ascending(bound=bound, static=static)


class MeasuredTrial(Trial):
    def __init__(self, problem, style, measure, solve=rd.solve):
        Written.__init__(self, problem, style)
        samples, self.measure = list(map(self.realisation, measure.samples)), measure
        moving = measure.radius, 1 if measure.kind == "ball" else math.inf, self.realisation(measure.scale)
        kind, *arguments = {
            "mean": [rd.Expectation],
            "tail": [rd.CVaR, measure.level],
            "reweighted": [rd.Reweighted, measure.total, measure.each],
        }.get(measure.kind, [rd.Wasserstein, *moving])
        risk = kind(samples, *arguments, weights=measure.weights)
        self.result = solve(self.model, risk=risk, threads=1, work_limit=WORK, **problem.options)

    def costs_at(self, listed):
        return {point: self.confirm_at(point) for point in {*listed, *self.measure.samples}}


def assert_agreement(problem, seed, *settings):
    measure = random_measure(problem, seed)
    try:
        trial = MeasuredTrial(problem, seed, measure, forced(*settings))
    except rd.ModelError as error:
        assert "rd.Wasserstein cannot move" in str(error) or "risk needs a finite set" in str(error)
        raise UnsatisfiedAssumption("refused") from None
    result = trial.result
    low, high, listed = measure_range(problem, measure, seed)
    if result.status in ("infeasible", "unbounded"):
        assert_ascending(low=low, found=math.inf if result.status == "infeasible" else -math.inf, high=high)
        return
    if result.policy is not None:
        guarantee = problem.sense * result.objective
        assert_ascending(low=low, attained=measure.of(trial.costs_at(listed)), guarantee=guarantee)
    if result.bound is not None:
        assert_ascending(bound=problem.sense * result.bound, high=high)
    if result.status == "work_limit":
        raise UnsatisfiedAssumption("the gap stayed open")
    assert result.status == "optimal", f"the solve ended as {result.status}: {result.notes}"
    assert_equal(guarantee=result.objective, bound=result.bound)
    if not problem.continuous_parameters():
        worst = max(trial.costs_at(listed).values())
        assert_equal(guarantee=problem.sense * result.policy.objective, worst=worst)


def measure_range(problem, measure, seed):
    """(low, high) around the least measure in the policy class, and the members on which `low` rests.

    They differ where the cost is not convex in the parameters. The high end then holds integers, branches and priced
    Vars constant, except at samples that do not move.
    """
    if problem.options["policy"] == "fully_adaptive":
        adaptations = ["free" if variable.stage else "static" for variable in problem.variables]
    else:
        adaptations = problem.adaptations()
    continuous = problem.continuous_parameters()
    priced = {v for v, p in problem.objective if p in continuous and problem.is_continuous_recourse(v)}
    corners = points.vertices(problem) + moves(problem, measure)
    if not continuous or (has_finite_proof(problem) and not problem.ellipses and not (priced and measure.radius)):
        return *(least_measure(problem, measure, corners, adaptations),) * 2, corners
    is_held = [how == "free" and (problem.variables[v].integer or v in priced) for v, how in enumerate(adaptations)]
    held = ["static" if own else how for own, how in zip(is_held, adaptations, strict=True)]
    around = points.vertices(problem, outer=True) + moves(problem, measure, outer=True)
    high = least_measure(problem, measure, around, held, None if measure.radius else adaptations, holds_branches=True)
    grid = corners[:: 1 + len(corners) // 16] + points.samples(problem, 6, seed)
    return least_measure(problem, measure, grid, adaptations), high, grid
