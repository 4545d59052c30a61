"""One solve of a random model, held against the brute force, and its saved policy held against the plain data."""

import math
import random
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import robustdsl as rd
from tests.multistage import sets
from tests.multistage.brute_force import best_of_all
from tests.multistage.builder import Written
from tests.multistage.generator import FAMILIES, family_of, generate
from tests.multistage.problem import Ellipsoid, evaluate

ALL_POLICIES = "fully_adaptive"
WORK_LIMIT = 3
# Twice the default relative gap.
GAP = 2e-4
# The default tolerance of 1e-6 times a row's largest term, which for these data is below 50.
ROW_TOLERANCE = 5e-5
# For each path, the chance that a stage takes an inner point. Where both kinds meet, a vertex takes what is left
# of a budget that was partly spent.
INNER_CHANCES = [0] * 4 + [1] * 3 + [0.5] * 5


class LeftOpenError(AssertionError):
    """Nothing reported was wrong, but the gap should have closed."""

    def __init__(self, message, outcome):
        super().__init__(message)
        self.outcome = outcome


class Outcome(NamedTuple):
    family: str
    status: str
    has_policy: bool = False
    is_closed: bool = False
    work: float = 0.0
    # What the brute force knows: its interval is a point; a policy exists; the guarantee is worse than the best.
    is_exact: bool = False
    is_feasible: bool = False
    is_beaten: bool = False


def at_most(cost, limit, tolerance=GAP):
    return cost <= limit or (math.isfinite(limit) and cost <= limit + tolerance * max(abs(limit), 1))


def write(seed, family):
    return Written(generate(seed, family), seed, bills="bills" in FAMILIES[family].features)


def check(seed, family=None, policy=ALL_POLICIES, work_limit=WORK_LIMIT, solve=rd.solve):
    """A narrower `policy` may refuse the model, and its bound and status say nothing about all policies."""
    family = family or family_of(seed)
    written = write(seed, family)
    best = best_of_all(written.problem)
    options = {} if policy == ALL_POLICIES else {"integer_states": "static"}
    try:
        result = solve(written.model, policy=policy, threads=1, work_limit=work_limit, **options)
    except rd.ModelError:
        if policy == ALL_POLICIES:
            raise
        return Outcome(family, "refused")

    status = str(result.status)
    guarantee = math.inf if result.objective is None else result.objective / written.money
    bound = -math.inf if result.bound is None else result.bound / written.money
    told = f"{status} in [{bound:.8g}, {guarantee:.8g}], where the best is in [{best.low:.8g}, {best.high:.8g}]"
    assert status != "unbounded", told
    assert at_most(best.low, guarantee), f"the guarantee is too good: {told}"
    assert at_most(bound, guarantee), f"the bounds cross: {told}"
    assert (result.policy is None) == (result.objective is None), f"a policy needs its guarantee: {told}"
    if status == "optimal":
        assert result.policy is not None and at_most(guarantee, bound), f"the gap is open: {told}"
    if status == "infeasible":
        assert result.policy is None and result.diagnosis is not None, f"a policy, or no diagnosis: {told}"
    if policy == ALL_POLICIES:
        assert at_most(bound, best.high), f"the bound is too high: {told}"
        assert status != "infeasible" or best.high == math.inf, f"a policy exists: {told}"
    if result.policy is not None:
        operate(written, result, random.Random(seed))

    is_closed, is_beaten = status in ("optimal", "infeasible"), not at_most(guarantee, best.high, 2 * GAP)
    known = best.is_exact, best.high < math.inf, is_beaten
    outcome = Outcome(family, status, result.policy is not None, is_closed, result.work, *known)
    is_round = any(isinstance(r, Ellipsoid) for r in written.problem.restrictions)
    if policy == ALL_POLICIES and FAMILIES[family].part <= 3 and best.is_exact and not (is_round or is_closed):
        raise LeftOpenError(told, outcome)
    return outcome


def operate(written, result, rng):
    problem, guarantee = written.problem, result.objective / written.money
    with TemporaryDirectory() as folder:
        result.policy.save(Path(folder, "policy.json"))
        policy = rd.Policy.load(Path(folder, "policy.json"))
    assert math.isclose(policy.objective, result.objective, rel_tol=1e-12), "the file has another guarantee"

    paths = [sets.random_path(problem, rng, chance) for chance in INNER_CHANCES]
    for path in paths:
        confirm(written, policy, path, guarantee)
    for stage in range(problem.stages):
        path = paths[-1 - stage]
        history = {name: value for name, value in path.items() if name[0] <= stage}
        expected = decided(written, policy, path, stage)
        for other in (history, sets.random_path(problem, rng, 0.5, history)):
            assert_same(decided(written, policy, other, stage), expected, f"{path} and {other} up to stage {stage}")
    before, after = (decided(written, each, paths[-1], problem.stages) for each in (result.policy, policy))
    assert_same(before, after, f"{paths[-1]} before and after saving")

    if result.status == "optimal":
        worst = written.read(result.worst_case, problem.parameters)
        assert sets.contains(problem, worst, 1e-6), f"the worst case {worst} is outside the set"
        cost = confirm(written, policy, worst, guarantee, result.worst_case)
        assert at_most(guarantee, cost), f"the worst case {worst} costs {cost}, and the guarantee is {guarantee}"


def decided(written, policy, path, stage):
    names = [name for name in written.problem.variables if name[0] <= stage]
    return written.read(policy.decide(written.realisation(path)), names)


def assert_same(values, others, occasion):
    differing = {name: (value, others[name]) for name, value in values.items() if abs(value - others[name]) > 1e-6}
    assert not differing, f"the decisions {differing} differ for {occasion}"


def confirm(written, policy, path, guarantee, realisation=None):
    """Recompute every bound, row and cost on a path of the set. Returns the cost."""
    problem, decisions = written.problem, policy.decide(realisation or written.realisation(path))
    assert decisions.inside, f"the policy takes {path} to be outside the set"
    assert decisions.feasible, f"the policy reports {decisions.violated} as violated at {path}"
    values = written.read(decisions, problem.variables)
    for name, (lower, upper, integer) in problem.variables.items():
        value = values[name]
        assert lower is None or value >= lower - ROW_TOLERANCE, f"{name} is {value}, below its bound, at {path}"
        assert upper is None or value <= upper + ROW_TOLERANCE, f"{name} is {value}, above its bound, at {path}"
        assert not integer or abs(value - round(value)) <= 1e-6, f"the integer {name} is {value} at {path}"
    for k, row in enumerate(problem.rows):
        body = evaluate(row.terms, values, path)
        assert (abs(body) if row.equal else body) <= ROW_TOLERANCE, f"row{k} is off by {body} at {path}"
    for name, priced in written.bills.items():
        error = decisions[name] / abs(written.money) - evaluate(priced, values, path)
        assert abs(error) <= ROW_TOLERANCE, f"{name} is off by {error} at {path}"
    cost, reported = evaluate(problem.cost, values, path), decisions.cost / written.money
    assert math.isclose(cost, reported, rel_tol=1e-5, abs_tol=1e-4), f"{cost} is reported as {reported} at {path}"
    assert at_most(cost, guarantee, 1e-5), f"the cost {cost} exceeds the guarantee {guarantee} at {path}"
    return cost
