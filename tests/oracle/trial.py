"""One solve of a random problem by the library, and its answer held against the problem's own data."""

import math
import os

from hypothesis import HealthCheck, Phase, given, settings, strategies
from hypothesis.errors import UnsatisfiedAssumption

import robustdsl as rd
from tests.oracle.brute_force import has_finite_proof
from tests.oracle.builder import Written
from tests.oracle.problem import term_values

EXAMPLES = int(os.environ.get("ROBUSTDSL_EXAMPLES", "4"))
# A solve that hangs ends with a status that fails the test.
TIME_LIMIT = 30
ITERATIONS, ROUNDS = 30, 4
# The default tolerance of 1e-6 times the largest term, which for these data is below 50.
ROW_TOLERANCE = 5e-5


def over_seeds(weight=1):
    """Run a test of `seed` on `weight` times ROBUSTDSL_EXAMPLES seeds, the same ones every time."""
    configured = settings(
        max_examples=max(1, round(weight * EXAMPLES)),
        derandomize=True,
        deadline=None,
        # A smaller seed is no simpler a problem, so there is nothing to shrink.
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    return lambda test: configured(given(seed=strategies.integers(0, 10**6))(test))


def at_most(cost, limit):
    """Whether one cost is below another, up to the default gaps of two solves."""
    return cost <= limit or (math.isfinite(limit) and cost <= limit + 2e-4 * abs(limit) + 1e-3)


def assert_ascending(**costs):
    values = list(costs.values())
    assert all(map(at_most, values, values[1:])), f"these costs should ascend: {costs}"


def assert_equal(**costs):
    assert at_most(max(costs.values()), min(costs.values())), f"these costs should be equal: {costs}"


class Trial(Written):
    def __init__(self, problem, style, time_limit=TIME_LIMIT, solve=rd.solve):
        super().__init__(problem, style)
        rounds = ROUNDS if problem.options.get("policy") == "optimized_piecewise" else ITERATIONS
        self.result = solve(self.model, time_limit=time_limit, max_iterations=rounds, **problem.options)

    @property
    def is_open(self):
        """With free integers on a continuous set, the gap may close too slowly. Nowhere else may it stay open."""
        return self.result.status in ("iteration_limit", "time_limit") and not has_finite_proof(self.problem)

    @property
    def cost(self):
        """The proved optimum, in the terms of the brute force. An open gap leaves a property nothing to compare."""
        status = self.result.status
        if self.is_open:
            raise UnsatisfiedAssumption("the gap stayed open")
        assert status in ("optimal", "infeasible", "unbounded"), f"the solve ended as {status}"
        if status == "optimal":
            return self.problem.sense * self.result.objective
        return math.inf if status == "infeasible" else -math.inf

    def values(self, decisions, until=math.inf):
        """The decided values, in the problem's order, up to a stage. An unused Var is at its lower bound."""
        stated = [key for row in self.problem.rows for key in [*row.terms, (row.guard, None)]]
        used = self.problem.flattened([*stated, *self.problem.objective]).variables()
        return [
            decisions[component.name] if v in used else variable.lower
            for v, (component, variable) in enumerate(zip(self.variables, self.problem.variables, strict=True))
            if variable.stage <= until
        ]

    def decide(self, point):
        return self.result.policy.decide(self.realisation(point))

    def guarantee(self):
        """Under a risk measure, the result's objective is another figure."""
        return self.result.policy.objective

    def confirm_at(self, point):
        """Hold the policy's decisions at a point of the set against the problem. Returns their cost."""
        problem = self.problem
        decisions = self.decide(point)
        assert decisions.inside, f"{point} is in the set, but the policy says it is not"
        assert decisions.feasible, f"at {point} the policy reports violations of {decisions.violated}"
        values = self.values(decisions)
        for variable, value in zip(problem.variables, values, strict=True):
            assert not variable.integer or abs(value - round(value)) < 1e-6, f"at {point} an integer is {value}"
        values = problem.with_extrema(values, point)
        for row in problem.all_rows():
            if row.guard is None or values[row.guard] > 0.5:
                body = sum(term_values(row.terms, values, point))
                assert row.lower is None or body >= row.lower - ROW_TOLERANCE, f"at {point}, {row} is {body}"
                assert row.upper is None or body <= row.upper + ROW_TOLERANCE, f"at {point}, {row} is {body}"
        objective = sum(term_values(problem.objective, values, point))
        rounding = 1e-4 + 1e-5 * abs(objective)
        assert abs(objective - decisions.cost) <= rounding, f"at {point} {objective} is reported as {decisions.cost}"
        excess = problem.sense * (objective - self.guarantee())
        assert excess <= rounding, f"at {point} the guarantee {self.guarantee()} is missed by {excess}"
        return problem.sense * objective
