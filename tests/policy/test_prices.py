"""The prices of rows."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import robustdsl as rd
from tests.cases.models import amount, empty_stages
from tests.policy import depot
from tests.policy.plants import one_unit, two_units, winds
from tests.policy.test_recovery import solved

# Each says that supply covers the demand d.
FORMS = {
    "at least": lambda supply, d: supply >= d,
    "turned": lambda supply, d: d <= supply,
    "negated": lambda supply, d: -supply <= -d,
    "equal": lambda supply, d: supply == d,
    "equal, turned": lambda supply, d: d == supply,
    "difference": lambda supply, d: d - supply == 0,
    "scaled": lambda supply, d: 1000 * supply >= 1000 * d,
    "Vars on both sides": lambda supply, d: 2 * supply >= d + supply,
    "equal on both sides": lambda supply, d: d + supply == 2 * supply,
    "ranged": lambda supply, d: (0, supply - d, 500),
    "uncertain range": lambda supply, d: (d, supply, 2 * d),
}


def market(form, sense=1, size=1.0):
    """100 are to be had at 20, and more at 50."""
    m, b = empty_stages()
    b.d, b.cheap, b.dear = rd.Uncertain(bounds=(50 * size, 150 * size), nominal=120 * size), amount(), amount()
    b.cover, b.limit = pyo.Constraint(expr=form(b.cheap + b.dear, b.d)), pyo.Constraint(expr=b.cheap <= 100 * size)
    m.cost = pyo.Objective(expr=sense * (20 * b.cheap + 50 * b.dear), sense=pyo.minimize if sense > 0 else pyo.maximize)
    return m, b


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("form", FORMS)
def test_a_price_is_what_pyomo_reports(form, sense):
    m, b = market(FORMS[form], sense)
    prices = solved(m).decide({"step[1].d": 120}).prices
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("appsi_highs").solve(m)
    assert [prices[b.cover], prices["step[1].limit"]] == approx([m.dual[b.cover], m.dual[b.limit]])
    assert prices[b.limit] == approx(-30 * sense)


@pytest.mark.parametrize("size", [1e-4, 1e5])
def test_prices_are_in_the_users_units_in_a_saved_policy(size, tmp_path):
    m, b = market(FORMS["at least"], size=size)
    solved(m).save(tmp_path / "policy.json")
    policy = rd.Policy.load(tmp_path / "policy.json")
    assert policy.decide({"step[1].d": 70 * size}).prices == approx({"step[1].cover": 20, "step[1].limit": 0})
    assert policy.decide({"step[1].d": 130 * size}).prices[b.cover] == approx(50)


def test_the_integers_are_held(policy):
    # Cargo of 5 leaves room in 3 trucks, so one more unit costs 1, and no share of a truck.
    prices = policy.decide(depot.path(2, 0, 6)).prices
    assert [prices["step[2].cover"], prices["step[2].haul"]] == approx([1, 0])


@pytest.mark.parametrize("policy", ["partially_affine", "affine", "fully_adaptive"])
def test_the_marginal_unit_sets_the_price_though_it_follows_a_rule(policy):
    m = one_unit()
    policy = solved(m, policy=policy, **({} if policy == "fully_adaptive" else {"refine": True}))
    assert list(policy.decide(winds(40, 50)).prices[m.hour[:].balance]) == approx([20, 20])
    assert policy.decide(winds(10), recover=True).prices["hour[1].balance"] == approx(1000)


def test_prices_after_a_trip():
    m = two_units()
    now = solved(m, refine=True).decide(winds(40, 40), state={"hour[1].p[coal]": 0})
    # Coal can reach 50, and gas gives the other 30. A faster ramp would save the difference in fuel.
    assert now.prices.frame(m.hour[:].balance).to_numpy().ravel() == approx([20, 30])
    assert now.prices[m.hour[2].ramp].to_dict() == approx({"coal": -10, "gas": 0})


def test_a_fully_adaptive_price_counts_the_value_of_what_is_stored():
    """Water that the first stage uses is lacking in the second, where it must be bought at 7."""
    m, first, second = empty_stages(2)
    first.d, second.d = rd.Uncertain(bounds=(1, 3)), rd.Uncertain(bounds=(10, 12))
    first.left, first.buy, second.buy = amount(), amount(), amount()
    first.balance = pyo.Constraint(expr=5 - first.left + first.buy == first.d)
    second.cover = pyo.Constraint(expr=first.left + second.buy >= second.d)
    m.cost = pyo.Objective(expr=9 * first.buy + 7 * second.buy)
    assert solved(m, policy="fully_adaptive").decide({"step[1].d": 2}).prices[first.balance] == approx(7)


def test_rows_in_disjuncts_and_rows_with_a_maximum():
    m, b = empty_stages()
    b.d, b.y, b.w, b.v = rd.Uncertain(bounds=(1, 4)), amount(upper=9), amount(upper=9), amount()
    b.either = Disjunction(expr=[[b.y == b.d], [b.w >= b.d]])
    b.peak = pyo.Constraint(expr=rd.maximum(b.d, 2) <= b.v)
    m.cost = pyo.Objective(expr=3 * b.y + 5 * b.w + 7 * b.v)
    prices = solved(m).decide({"step[1].d": 3}).prices
    rows = [own.constraint[1] for own in b.either.disjuncts]
    assert [prices[row] for row in (*rows, b.peak)] == approx([3, 0, 7])


def test_an_uncertain_price_and_a_refined_policy():
    m, b = market(FORMS["at least"])
    b.fee = rd.Uncertain(bounds=(0, 10))
    m.cost.expr += b.fee * b.dear
    result = rd.solve(m, threads=1)
    for policy in (result.policy, result.refine([[120, 4]])):
        assert policy.decide({"step[1].d": 120, "step[1].fee": 4}).prices[b.cover] == approx(54)


def test_a_row_without_a_price_is_explained():
    policy = solved(one_unit())
    with pytest.raises(KeyError, match="stages that the realisation covers"):
        policy.decide(winds(40)).prices["hour[2].balance"]
    with pytest.raises(KeyError, match=r"rows fail in hour\[1\]"):
        policy.decide(winds(10)).prices["hour[1].balance"]
    with pytest.raises(rd.DataError, match=r"earlier release.*Solve again"):
        _ = rd.Policy.load(depot.SAVED).decide(depot.path(2, 0, 6)).prices


def test_a_dual_suffix_gets_a_note():
    m, _ = market(FORMS["at least"])
    assert not any("prices" in note for note in rd.solve(m, threads=1).notes)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert any("dual" in note and "prices" in note for note in rd.solve(m, threads=1).notes)
