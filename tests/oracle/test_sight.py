"""Random models with `rd.Rule`, determined states and rows that cannot bind agree with brute force."""

import random

from tests.forcing import STARTS_FIRST
from tests.oracle.brute_force import has_finite_proof
from tests.oracle.generator import random_problem
from tests.oracle.problem import Row, Variable
from tests.oracle.test_agreement import assert_agreement
from tests.oracle.trial import TIME_LIMIT, over_seeds


@over_seeds(weight=5)
def test_answer_agrees_with_chosen_and_determined_rules(seed):
    problem, rng = (
        random_problem(seed, lambda own: len(own.stages()) > 1, certain_coefficients=True),
        random.Random(seed),
    )
    add_stock(problem, rng)
    add_rules(problem, rng)
    if problem.options["policy"] != "static":
        problem.options["memory"] = rng.choice([0, 1, 1, None])
    # Where the gap need not close, the figures are checked at the limit, so a short one does as well.
    limit = TIME_LIMIT if has_finite_proof(problem) else 2
    assert_agreement(problem, seed, STARTS_FIRST if seed % 3 == 0 else {}, time_limit=limit)


def add_variable(problem, variable, cost):
    problem.variables.append(variable)
    problem.objective[len(problem.variables) - 1, None] = problem.sense * cost
    return len(problem.variables) - 1


def add_stock(problem, rng):
    """A stock that orders and parameters move, with a cost for its size, and a ramp that may or may not bind."""
    stock = order = None
    for stage in problem.stages():
        earlier = {(stock, None): rng.choice([1, 0.5]), (order, None): 1} if stage > 1 else {}
        last_order, seen = order, [p for p, own in enumerate(problem.parameters) if own.stage == stage]
        stock = add_variable(problem, Variable(stage, -90, 90), 0)
        order = add_variable(problem, Variable(stage, -2, 2), rng.choice([0, 0.25]))
        size = add_variable(problem, Variable(stage, 0, None), 1)
        moves = {(None, p): rng.choice([1, -1, 0.5]) for p in seen}
        moves |= {(order, None): 0.5} if rng.random() < 0.2 else {}
        problem.rows.append(Row({(stock, None): -1} | earlier | moves, 0, 0))
        problem.rows += [Row({(size, None): 1, (stock, None): sign}, lower=0) for sign in (1, -1)]
        if last_order is not None:
            ramp = rng.choice([1, 3.9, 4, 5])
            problem.rows.append(Row({(order, None): 1, (last_order, None): -1}, -ramp, ramp))


def add_rules(problem, rng):
    for v, variable in enumerate(problem.variables):
        known = [p for p, own in enumerate(problem.parameters) if own.stage <= variable.stage]
        is_stock = variable.lower == -90
        if problem.is_continuous_recourse(v) and known and rng.random() < (0.03 if is_stock else 0.15):
            sums = (rng.sample(known, rng.randint(1, len(known))) for _ in range(rng.choice([0, 1, 1, 2])))
            problem.rules[v] = [{p: rng.choice([1, 1, -1, 2]) for p in own} for own in sums]
