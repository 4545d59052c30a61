"""The ways in which users write convex terms, and those that are refused."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import robustdsl as rd
from tests.cases.models import empty_stages
from tests.convex.models import aiming, solved, store, two_sources
from tests.convex.sweep import check
from tests.modeling.test_refusals import refusal, says

pytestmark = pytest.mark.filterwarnings("error")


def test_case_56():
    result = rd.solve(two_sources())
    assert (result.status, result.objective) == ("optimal", pytest.approx(24, rel=1e-4))
    assert result.bound <= 24 <= result.objective and result.worst_case == {"step[1].d": 6}


AIMS = {
    "a square": (lambda x, d: (x - d) ** 2, {}, 4),
    "multiplied out": (lambda x, d: x**2 - 2 * x * d + d**2, {}, 4),
    "a product": (lambda x, d: (x - d) * (x - d) / 2, {}, 2),
    "a price beside a square": (lambda x, d: x * x - d * x, {"d": (3, 4)}, -2.25),
    "an uncertain weight": (lambda x, d: (1 + d) * x**2 - 10 * x, {}, -5),
    "a parameter alone": (lambda x, d: (d - 1) ** 2 + x, {}, 9),
    "an integer": (lambda x, d: (x - d) ** 2, {"d": (0, 3), "domain": pyo.Integers}, 4),
    "a weight of zero": (lambda x, d: 0 * x**2 + x + d, {}, 4),
    "a cube below zero": (lambda x, d: x**3 - 3 * x - d, {"x": (-4, 0), "sense": pyo.maximize}, -2),
    "a power": (lambda x, d: x**1.5 - 3 * x + d, {"x": (0, 9)}, 0),
    "a quotient": (lambda x, d: d / x + x, {"x": (0.1, 9)}, 4),
    "a base": (lambda x, d: 2 ** (d - x) + math.log(2) * x, {"x": (0, 9)}, 1 + 4 * math.log(2)),
    "a logarithm": (lambda x, d: math.log(10) * pyo.log10(1 + x + d) - x / 2, {"sense": -1}, math.log(2) - 0.5),
    "a root": (lambda x, d: (x + d) ** 0.5 - x / 2, {"sense": pyo.maximize}, 0.5),
    "a root at zero": (lambda x, d: pyo.sqrt(d) - x + 1, {"sense": pyo.maximize}, 1),
    "in a maximum": (lambda x, d: rd.maximum((x - d) ** 2, 3 * x), {}, (11 * 3 - 3 * 57**0.5) / 2),
    "in a minimum": (lambda x, d: rd.minimum(pyo.sqrt(x), 6 - x + d), {"x": (0, 9), "sense": pyo.maximize}, 2),
    "wide bounds": (lambda x, d: (x - d) ** 2, {"x": (-1e6, 1e6)}, 4),
    "bounds at which exp overflows": (lambda x, d: pyo.exp(x) - x + d, {"x": (-1e3, 1e3)}, 5),
    "a pole and wide bounds": (lambda x, d: 4 / x + 1.25 * x + pyo.exp(d - x), {"x": (1e-6, 1e4)}, 7),
    "small numbers": (lambda x, d: 1e8 * (x - d) ** 2, {"x": (0, 1), "d": (0, 4e-4)}, 4),
}


@pytest.mark.parametrize("form", AIMS)
def test_a_cost_here_and_now(form):
    cost, options, best = AIMS[form]
    result = solved(m := aiming(cost, **options), best)
    m.step[1].d.set_value(result.worst_case["step[1].d"])
    assert result.attained == pytest.approx(pyo.value(m.cost), rel=1e-9, abs=1e-8)


@pytest.mark.parametrize(
    ("cost", "options", "best"),
    [
        (lambda y, w: 2 * y * y + y * w + w * y + 2 * w * w, {}, 54),
        (lambda y, w: y**2 + w**2 - (y + w) ** 2 / 2 + y + w, {}, 6),
        (lambda y, w: -(y**2) - 2 * w**2, {"sense": pyo.maximize}, -24),
        (lambda y, w: y**2 + 2 * w**2, {"upper": 1e7}, 24),
    ],
)
def test_a_quadratic_in_the_recourse(cost, options, best):
    solved(two_sources(cost, **options), best)


def test_a_mutable_param_in_a_named_expression():
    m = two_sources()
    m.weight = pyo.Param(initialize=1, mutable=True)
    m.part = pyo.Expression(expr=m.step[1].w ** 2)
    m.cost.expr = m.step[1].y ** 2 + m.weight * m.part
    solved(m, 18)


def test_a_row_gives_the_range_of_its_own_terms():
    m, b = empty_stages()
    b.d, b.y, b.w = rd.Uncertain(bounds=(8, 18)), pyo.Var(), pyo.Var()
    b.disc = pyo.Constraint(expr=b.y**2 + b.w**2 <= b.d)
    m.gain = pyo.Objective(expr=b.y + b.w, sense=pyo.maximize)
    solved(m, 4)


def test_a_row_keeps_an_argument_in_its_domain():
    m = aiming(lambda x, d: pyo.sqrt(x - d) - x / 2, x=(0, 9), sense=pyo.maximize)
    m.enough = pyo.Constraint(expr=m.x >= m.step[1].d)
    solved(m, 1 - 2.5)


def test_a_term_in_a_disjunct():
    """Either pay y² for the demand, or 7 + y. Only the disjuncts limit y."""
    m, b = empty_stages()
    b.d, b.y, b.paid = rd.Uncertain(bounds=(0, 4)), pyo.Var(), pyo.Var(bounds=(0, 99))
    b.cover = pyo.Constraint(expr=b.y >= b.d)
    b.tariff = Disjunction(expr=[[b.paid >= b.y**2, b.y <= 3], [b.paid >= 7 + b.y, b.y <= 5]])
    m.cost = pyo.Objective(expr=b.paid)
    assert solved(m, 11).policy.decide({"step[1].d": 1.3}).cost == pytest.approx(1.69)


@pytest.mark.parametrize("policy", ["partially_affine", "fully_adaptive", "piecewise", "optimized_piecewise"])
def test_states(policy):
    solved(store(), 8, policy=policy)


@pytest.mark.parametrize("policy", ["partially_affine", "fully_adaptive"])
def test_a_product_across_stages_does_not_see_ahead(policy):
    """With foresight y would be d, at no cost."""
    m, first, second = empty_stages(2)
    first.e, first.y = rd.Uncertain(bounds=(0, 1)), pyo.Var(bounds=(0, 9))
    second.d, second.w = rd.Uncertain(bounds=(0, 4)), pyo.Var()
    second.follows = pyo.Constraint(expr=second.w == second.d + first.e)
    m.cost = pyo.Objective(expr=first.y**2 - 2 * first.y * second.w + second.w**2)
    solved(m, 4, policy=policy)


def test_the_terms_stay_free_under_static_rules():
    """A constant above d² would add 16 to the 8 that the other term costs at d = 0."""
    solved(aiming(lambda x, d: d**2 + 8 - 2 * d + x), 16, policy="static")


@pytest.mark.parametrize(("limit", "status"), [(24.01, "optimal"), (23.99, "infeasible")])
def test_feasibility_is_that_of_the_true_row(limit, status):
    m = two_sources(lambda y, w: y + w)
    m.limit = pyo.Constraint(expr=m.step[1].y ** 2 + 2 * m.step[1].w ** 2 <= limit)
    result = rd.solve(m, threads=1)
    assert result.status == status
    assert status == "optimal" or set(result.diagnosis.constraints) == {"limit", "step[1].cover"}


def test_a_model_without_stages():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 4))
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + m.x)
    solved(m, 0.75)


def test_unbounded():
    m = two_sources()
    m.free = pyo.Var()
    m.cost.expr += m.free
    assert rd.solve(m).status == "unbounded"


REFUSED = {
    "concave": (lambda y, w: w - y**2, ["cost", "step[1].y**2", "not convex"]),
    "a root": (lambda y, w: pyo.sqrt(y) + w**2, ["sqrt(step[1].y)", "not convex"]),
    "indefinite": (lambda y, w: y**2 + 3 * y * w + w**2, ["step[1].y", "step[1].w", "multiplies"]),
    "a cube of either sign": (lambda y, w: (y - w) ** 3, ["(step[1].y - step[1].w)**3", "not convex", "one sign"]),
    "a pole": (lambda y, w: 1 / y + w, ["1/step[1].y", "away from 0"]),
    "no value": (lambda y, w: -pyo.log(y - 1), ["log(step[1].y - 1)", "no value", "-1"]),
    "nested": (lambda y, w: pyo.sqrt(y**2 + w**2), ["sqrt(", "not linear", "Var in place of"]),
    "in abs": (lambda y, w: abs(y**2 - w), ["step[1].y**2", "not convex"]),
    "a sine": (lambda y, w: y**2 + pyo.sin(w), ["sin(step[1].w)", "pyo.Piecewise"]),
    "a cubic product": (lambda y, w: y**2 * w, ["step[1].y**2", "multiplies"]),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_refusal_names_the_term(fault):
    cost, parts = REFUSED[fault]
    assert says(message := refusal(two_sources(cost)), *parts), message


def test_a_cube_does_not_vouch_for_its_own_sign():
    """The row also holds for x <= −1."""
    m = aiming(lambda x, d: x + d, x=(-3, 3))
    m.row = pyo.Constraint(expr=m.x**3 <= m.x)
    assert says(refusal(m), "x**3 in row", "not convex")


def test_a_missing_range():
    assert says(refusal(two_sources(upper=None)), "**2 in cost", "upper end", "finite bounds")


def test_an_equation_and_its_remedy():
    m = two_sources()
    m.step[1].paid = pyo.Var()
    m.bill = pyo.Constraint(expr=m.step[1].paid == m.cost.expr)
    m.cost.expr = m.step[1].paid
    assert says(refusal(m), "bill", "not convex", "inequality")
    m.bill.set_value(m.step[1].paid >= m.step[1].y ** 2 + 2 * m.step[1].w ** 2)
    solved(m, 24)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_model(seed):
    assert check(seed) in ("optimal", "infeasible")
