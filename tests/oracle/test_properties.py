"""Changes to a random model that must leave its optimum alone, or move it one way."""

import io

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from tests.oracle import points, variants
from tests.oracle.builder import Written
from tests.oracle.generator import random_problem
from tests.oracle.problem import Row
from tests.oracle.trial import Trial, assert_ascending, assert_equal, over_seeds


def cost(problem, style, **options):
    return Trial(variants.with_options(problem, **options), style).cost


@over_seeds()
def test_more_memory_never_costs_more(seed):
    problem = random_problem(seed, lambda p: "affine" in p.adaptations(), certain_coefficients=True)
    assert_ascending(**{f"memory {k}": cost(problem, seed, memory=k) for k in (None, 2, 1, 0)})


@over_seeds()
def test_a_freer_policy_never_costs_more(seed):
    problem = variants.with_options(random_problem(seed, certain_coefficients=True), memory=None)
    policies = ("partially_affine", "affine", "static")
    assert_ascending(**{policy: cost(problem, seed, policy=policy) for policy in policies})


@over_seeds()
def test_a_larger_set_never_costs_less(seed):
    def grows(problem):
        return points.vertices(variants.with_larger_set(problem, seed)) != points.vertices(problem)

    problem = random_problem(seed, grows)
    assert_ascending(smaller=cost(problem, seed), larger=cost(variants.with_larger_set(problem, seed), seed))


@pytest.mark.filterwarnings("ignore::robustdsl.ScalingWarning")
@over_seeds()
def test_scaling_changes_nothing(seed):
    problem = random_problem(seed)
    assert_equal(
        plain=cost(problem, seed),
        scaled_rows=cost(variants.with_scaled_rows(problem, seed), seed),
        scaled_variables=cost(variants.with_scaled_variables(problem, seed), seed),
    )


@over_seeds()
def test_order_style_and_sense_change_nothing(seed):
    problem = random_problem(seed)
    assert_equal(
        plain=cost(problem, seed),
        reordered=cost(problem, seed + 1),
        opposite_sense=cost(variants.with_opposite_sense(problem), seed),
    )


def has_integer_recourse(problem):
    return any(v.integer and how == "free" for v, how in zip(problem.variables, problem.adaptations(), strict=True))


@over_seeds()
def test_both_methods_agree(seed):
    problem = random_problem(seed, has_integer_recourse)
    assert_equal(**{method: cost(problem, seed, method=method) for method in ("m-nccg", "s-nccg")})


def snapshot(written):
    """All of a model but its here-and-now values, which this clears. The options may make more Vars so."""
    for component, adaptation in zip(written.variables, written.problem.adaptations(), strict=True):
        if adaptation == "static":
            component.set_value(None)
    for component in written.model.component_data_objects(pyo.Var):
        component.stale = True
    text = io.StringIO()
    written.model.pprint(ostream=text)
    return text.getvalue(), sorted(vars(written.model))


@over_seeds()
def test_a_solve_leaves_the_model_unchanged(seed):
    written = Written(random_problem(seed), seed)
    before = snapshot(written)
    rd.solve(written.model, **written.problem.options)
    assert snapshot(written) == before, "the solve changed the model"


@over_seeds(weight=0.5)
def test_a_failed_solve_leaves_the_model_unchanged(seed):
    problem = random_problem(seed)
    problem.rows.append(Row({(0, None): 1, (None, 0): 1}, upper=-99))
    written = Written(problem, seed)
    before = snapshot(written)
    assert rd.solve(written.model, **problem.options).status == "infeasible"
    assert snapshot(written) == before, "an infeasible solve changed the model"

    written.model.curved = pyo.Constraint(expr=pyo.sin(written.variables[0]) <= 0.5)
    before = snapshot(written)
    with pytest.raises(rd.ModelError, match="curved"):
        rd.solve(written.model, **problem.options)
    assert snapshot(written) == before, "a refused solve changed the model"
