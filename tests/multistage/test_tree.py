"""The brute force against known values and the classes with rules, and the check against faulty answers."""

import math
import random
from dataclasses import replace

import pytest

import robustdsl as rd
from tests.multistage import sets
from tests.multistage.brute_force import Tree, best_of_all
from tests.multistage.builder import Written
from tests.multistage.check import at_most, check
from tests.multistage.generator import FAMILIES, generate
from tests.multistage.problem import CONSTANT, Budget, Listed, Parameter, Problem, Row, Variable, stage_of


def test_whole_batches_over_three_stages():
    problem = Problem(3)
    for t in (1, 2, 3):
        demand, stock, batches, lost = ((t, word) for word in ("demand", "stock", "batches", "lost"))
        problem.parameters[demand] = Parameter(3, 7, 5)
        problem.restrictions.append(Listed([demand], [(3,), (5,), (7,)]))
        problem.variables |= {stock: Variable(0, 12), batches: Variable(0, 3, True), lost: Variable()}
        before = {((t - 1, "stock"), None): 1} if t > 1 else {CONSTANT: 4}
        flows = {(batches, None): 4, (lost, None): 1, (None, demand): -1, (stock, None): -1}
        problem.rows.append(Row(before | flows, equal=True))
        problem.cost |= {(batches, None): 12, (lost, None): 10, (stock, None): 0.5}
    assert best_of_all(problem) == pytest.approx((59.5, 59.5))


def test_a_sale_waits_for_the_better_price():
    prices, sales = ([(t, word) for t in (1, 2, 3)] for word in ("price", "sale"))
    problem = Problem(
        3,
        dict.fromkeys(prices, Parameter(1, 9, 5)),
        [Listed(prices, [(3, 9, 1), (3, 2, 8)])],
        dict.fromkeys(sales, Variable()),
        [Row({(sale, None): 1 for sale in sales} | {CONSTANT: -10})],
        dict.fromkeys(zip(sales, prices, strict=True), -1),
    )
    assert best_of_all(problem) == pytest.approx((-80, -80))


def test_a_price_with_uncertain_demand():
    price, demand, bought = (1, "price"), (1, "demand"), (1, "bought")
    parameters = {price: Parameter(1, 2, 1.5), demand: Parameter(1, 3, 2)}
    rows = [Row({(None, demand): 1, (bought, None): -1})]
    assert best_of_all(Problem(1, parameters, [], {bought: Variable()}, rows, {(bought, price): 1})) == (6, 6)


def test_the_worst_prices_lie_between_vertices():
    """One unit from the cheaper of two sellers, whose prices sum to at most 1. Each vertex has a price of 0."""
    prices, amounts = [(1, "p"), (1, "q")], [(1, "x"), (1, "y")]
    problem = Problem(
        1,
        dict.fromkeys(prices, Parameter(0, 1, 0)),
        [Budget(prices, 1)],
        dict.fromkeys(amounts, Variable()),
        [Row({(amount, None): -1 for amount in amounts} | {CONSTANT: 1})],
        dict.fromkeys(zip(amounts, prices, strict=True), 1),
    )
    assert best_of_all(problem) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize("family", FAMILIES)
def test_random_paths_are_members(family):
    problem, rng = generate(0, family), random.Random(0)
    assert all(sets.contains(problem, sets.random_path(problem, rng, 0.5), 1e-9) for _ in range(20))


@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if family.part != 3])
def test_inner_points_and_seen_prices_do_not_exceed_the_interval(family):
    problem = generate(1, family)
    assert at_most(Tree(problem, inner=2).solve().low, best_of_all(problem).high, 1e-6)


def without_states(problem):
    """No row sees the Vars of an earlier stage, so free recourse is the best of all policies."""
    rows = [
        Row({(v, p): a for (v, p), a in terms.items() if not v or v[0] in (0, stage_of(terms))}, equal)
        for terms, equal in problem.rows
    ]
    return replace(problem, rows=rows)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", ["echoes", "incomplete", "stage_sets", "budget", "two_budgets", "lists", "paths"])
def test_free_recourse_agrees_where_there_are_no_states(family, seed):
    written = Written(without_states(generate(seed, family)), seed)
    result = rd.solve(written.model, threads=1)
    assert result.status in ("optimal", "infeasible")
    cost = math.inf if result.objective is None else result.objective / written.money
    assert best_of_all(written.problem) == pytest.approx((cost, cost), rel=2e-4)


@pytest.mark.parametrize("family", ["lags", "budget", "finite_products", "fractional", "autoregressive"])
def test_affine_states_pass_the_check(family):
    assert check(1, family, "partially_affine", work_limit=1).has_policy


def nudged(decide, name, change):
    def faulty(policy, realisation):
        decisions = decide(policy, realisation)
        if name in decisions:
            decisions[name] += change(realisation)
        return decisions

    return faulty


@pytest.mark.parametrize(
    ("change", "complaint"),
    [(lambda _: 0.01, "is off by|above its bound"), (lambda seen: 1e-6 * len(seen), "differ for")],
    ids=["breaks a row", "looks ahead"],
)
def test_the_check_catches_a_faulty_policy(monkeypatch, change, complaint):
    monkeypatch.setattr(rd.Policy, "decide", nudged(rd.Policy.decide, "period[1].stock0", change))
    with pytest.raises(AssertionError, match=complaint):
        check(0, "budget", "affine")


def test_the_check_catches_a_guarantee_that_is_too_good():
    with pytest.raises(AssertionError, match="too good"):
        check(0, "budget", "affine", solve=lambda model, **options: replace(rd.solve(model, **options), objective=0.0))


def test_the_check_catches_a_narrower_class_that_claims_the_optimum():
    with pytest.raises(AssertionError, match="bound is too high"):
        check(1, "budget", solve=lambda model, **options: rd.solve(model, **options | {"policy": "affine"}))
