"""Each refusal of a form names a remedy, and following it leads to a solved model."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import robustdsl as rd
from tests.cases.models import amount, empty_stages
from tests.cases.test_forms import selling
from tests.cases.test_published_values import optimum
from tests.modeling.test_refusals import refusal, says
from tests.transforms.tiny import plain_optimum, transformed


def tracking(penalty):
    m, b = empty_stages()
    m.x, b.d = pyo.Var(bounds=(0, 4)), rd.Uncertain(bounds=(0, 4))
    m.cost = pyo.Objective(expr=penalty(m.x - b.d))
    return m


def test_a_function_of_an_extremum():
    m = tracking(lambda e: abs(e) ** 2)
    assert says(refusal(m), "cost", "not linear", "Var in place of abs(")
    m.step[1].size = amount(upper=4)
    m.above = pyo.Constraint(expr=m.step[1].size >= abs(m.x - m.step[1].d))
    m.cost.expr = m.step[1].size ** 2
    assert rd.solve(m).objective == pytest.approx(4, rel=1e-4)


def test_a_product_with_an_integer():
    m, b = empty_stages()
    m.on, b.d, b.y = pyo.Var(domain=pyo.Binary), rd.Uncertain(bounds=(1, 3)), amount(upper=5)
    b.cover = pyo.Constraint(expr=m.on * b.y >= b.d)
    m.cost = pyo.Objective(expr=b.y + m.on)
    assert says(refusal(m), "step[1].cover", "Disjunction", "each value of on")
    b.both = amount(upper=5)
    b.cases = Disjunction(expr=[[m.on == 1, b.both == b.y], [m.on == 0, b.both == 0]])
    b.cover.set_value(b.both >= b.d)
    assert optimum(m) == 4


def test_a_var_times_an_extremum():
    m, b = empty_stages()
    m.x, b.u = pyo.Var(bounds=(2, 3)), rd.Uncertain(bounds=(-4, 1))
    m.cost = pyo.Objective(expr=m.x * abs(b.u))
    assert says(refusal(m), "cost", "move it inside abs(step[1].u)")
    m.cost.set_value(abs(m.x * b.u))
    assert optimum(m) == 8


def test_a_parameter_as_a_divisor():
    m, b = empty_stages()
    b.rate, b.y = rd.Uncertain(bounds=(2, 4)), amount()
    b.enough = pyo.Constraint(expr=b.y / b.rate >= 3)
    m.cost = pyo.Objective(expr=b.y)
    assert says(refusal(m), "step[1].enough", "Multiply the row by the divisor")
    b.enough.set_value(b.y >= 3 * b.rate)
    assert optimum(m) == 12


def spoiling(also_on_recourse=False):
    """A stock of 8 leaves 4 at worst, which is cheaper than buying late."""
    m, first, second = empty_stages(2)
    first.d, first.y, first.s = rd.Uncertain(bounds=(0, 2)), amount(), amount()
    first.buy = pyo.Constraint(expr=first.y >= first.s + first.d)
    second.kept, second.y = rd.Uncertain(bounds=(0.5, 1)), amount()
    late = second.kept * second.y if also_on_recourse else second.y
    second.cover = pyo.Constraint(expr=second.kept * first.s + late >= 4)
    m.cost = pyo.Objective(expr=first.y + 3 * second.y)
    return m


@pytest.mark.parametrize("also_on_recourse", [False, True])
def test_a_parameter_times_a_state(also_on_recourse):
    m = spoiling(also_on_recourse)
    message = refusal(m)
    assert says(message, "step[2].cover", "step[2].kept", "step[1].s", "rd.Scenarios", 'policy="static"')
    assert ("memory=0" in message) != also_on_recourse
    assert optimum(m, policy="static") == 10
    if also_on_recourse:
        assert says(refusal(m, memory=0), "rd.Scenarios", 'policy="static"')
    else:
        assert optimum(m, memory=0) == 10
    m.listed = rd.Scenarios([m.step[1].d, m.step[2].kept], [(0, 0.5), (2, 0.5), (2, 1)])
    assert optimum(m) == 10


def test_a_set_that_depends_on_a_var():
    m, b = empty_stages()
    m.guard, b.surge, b.y = pyo.Var(bounds=(0, 1)), rd.Uncertain(bounds=(0, 10)), amount()
    b.smaller = rd.UncertaintySet(expr=b.surge <= 10 * (1 - m.guard))
    b.cover = pyo.Constraint(expr=b.y >= b.surge)
    m.cost = pyo.Objective(expr=4 * m.guard + b.y)
    assert says(refusal(m), "step[1].smaller", "Var guard", "share of that deviation", "multiply it by the Var")
    b.smaller.deactivate()
    b.share = rd.Uncertain(bounds=(0, 1))
    b.cover.set_value(b.y >= 10 * b.share * (1 - m.guard))
    assert optimum(m) == 4


def test_a_quadratic_row_that_was_meant_for_the_set():
    m, b = empty_stages()
    b.u = rd.Uncertain([1, 2], bounds=(-9, 9))
    b.disc = pyo.Constraint(expr=b.u[1] ** 2 + b.u[2] ** 2 <= 1)
    m.cost = pyo.Objective(expr=3 * b.u[1] + 4 * b.u[2])
    assert says(refusal(m), "step[1].disc", "rd.UncertaintySet")
    b.round = rd.UncertaintySet(expr=b.disc.expr)
    b.disc.deactivate()
    assert optimum(m) == 5


def test_a_set_in_two_parts():
    m, b = empty_stages()
    b.u, b.side = rd.Uncertain(bounds=(-3, 3)), rd.Uncertain(domain=pyo.Binary)
    b.apart = rd.UncertaintySet(expr=(-3, b.u - 4 * b.side, -1))
    m.cost = pyo.Objective(expr=abs(b.u), sense=pyo.maximize)
    assert rd.solve(m).objective == pytest.approx(1, rel=1e-3)


def between_the_paths():
    m = selling()
    m.paths.deactivate()
    m.line = rd.UncertaintySet(
        [1, 2, 3],
        rule=lambda m, k: [m.step[1].price == 3, (2, m.step[2].price, 9), m.step[2].price + m.step[3].price == 10][
            k - 1
        ],
    )
    return m


def test_blind_rules_say_so():
    result = rd.solve(between_the_paths())
    assert (result.objective, result.policy_class) == (
        pytest.approx(50),
        "partially affine, full history, blind to prices",
    )
    assert says(result.notes[0], "step[2].price", "rd.Scenarios")
    few = rd.solve(selling(), max_scenarios=1)
    assert (few.objective, "blind" in few.policy_class) == (pytest.approx(50), True) and "max_scenarios" in few.notes[0]


def test_a_breakpoint_on_a_price_is_honoured_or_refused():
    options = {"policy": "piecewise", "breakpoints": {"step[2].price": [4]}}
    assert says(refusal(between_the_paths(), **options), "step[2].price", "only a price", "rd.Scenarios")
    policy = rd.solve(selling(), **options).policy
    assert (
        policy.objective == pytest.approx(80) and 4 in policy._plan.problem.uncertainty.breakpoints()["step[2].price"]
    )


def test_the_counterpart_takes_a_price_on_a_rule():
    m = selling(by_stock=False)
    ruled = transformed(m, "partially_affine", variables=m.step[:].sell)
    assert plain_optimum(transformed(ruled, "counterpart")) == pytest.approx(80)
    assert rd.solve(ruled).objective == pytest.approx(80)
    adversary = transformed(ruled, "dualize")
    for b, price in zip(adversary.step.values(), (3, 2, 8), strict=True):
        b.price.fix(price)
    assert plain_optimum(adversary) == pytest.approx(80)
