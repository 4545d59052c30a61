"""Prices on recourse whose rows are uncertain too, by hand and against brute force."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import robustdsl as rd
from robustdsl.frontend import read_model
from robustdsl.linear.cost_variables import without_cost_variables

FORMS = ["direct", "equal", "above", "total", "running"]


def state_cost(m, costs, form, sense=pyo.minimize, bounds=(None, None)):
    """The sum of the stages' costs as the objective, written through Vars in one of the FORMS."""
    stages = list(m.step.values())
    if form != "direct":
        for b, cost in zip(stages, costs, strict=True):
            b.c = pyo.Var(bounds=bounds)
            b.pays = pyo.Constraint(expr=2 * b.c >= 2 * cost if form == "above" else b.c == cost)
        costs = [b.c for b in stages]
    if form == "total":
        stages[-1].total = pyo.Var(bounds=bounds)
        stages[-1].adds = pyo.Constraint(expr=stages[-1].total == sum(costs))
        costs = [stages[-1].total]
    if form == "running":
        before = 0
        for b in stages:
            b.total = pyo.Var(bounds=bounds)
            b.adds = pyo.Constraint(expr=b.total >= before + b.c)
            before = b.total
        costs = [before]
    m.cost = pyo.Objective(expr=int(sense) * sum(costs), sense=sense)
    return m


def buying(form="direct", stages=1, domain=pyo.Reals, **options):
    """Each stage buys a demand of 1 to 3 at a price of 1 to 2."""
    m = pyo.ConcreteModel()

    @rd.stage(m, range(1, stages + 1))
    def step(b, _):
        b.p, b.d, b.y = rd.Uncertain(bounds=(1, 2)), rd.Uncertain(bounds=(1, 3)), pyo.Var(domain=domain)
        b.cover = pyo.Constraint(expr=b.y >= b.d)

    return state_cost(m, [b.p * b.y for b in m.step.values()], form, **options)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("form", FORMS)
def test_a_price_and_a_demand(form, sense):
    result = rd.solve(buying(form, sense=sense, bounds=(0, None)))
    assert result.status == "optimal" and result.policy_class.startswith("all policies")
    figures = result.objective, result.bound, result.attained, result.multistage_bound()
    assert figures == pytest.approx([6 * int(sense)] * 4, rel=1e-4)
    assert dict(result.worst_case) == pytest.approx({"step[1].p": 2, "step[1].d": 3})


@pytest.mark.parametrize("policy", ["partially_affine", "affine", "piecewise", "optimized_piecewise", "static"])
@pytest.mark.parametrize("form", ["equal", "total", "running"])
def test_a_saved_policy_reports_its_cost_variables(form, policy, tmp_path):
    result = rd.solve(buying(form, stages=2), policy=policy)
    assert (result.objective, result.attained) == pytest.approx((12, 12), rel=1e-3)
    result.policy.save(tmp_path / "policy.json")
    day = {"step[1].p": 1.5, "step[1].d": 2, "step[2].p": 1.25, "step[2].d": 1}
    done = rd.Policy.load(tmp_path / "policy.json").decide(day)
    costs = [1.5 * done["step[1].y"], 1.25 * done["step[2].y"]]
    assert [done["step[1].c"], done["step[2].c"], done.cost] == pytest.approx([*costs, sum(costs)])
    assert not done.violated and (form == "equal" or done["step[2].total"] == pytest.approx(done.cost))
    assert policy != "partially_affine" or costs == pytest.approx([3, 1.25])


def test_indexed_cost_variables_with_a_here_and_now_term():
    """Each of the two costs is 6 at worst, less 3 for each unit of x, which costs 2 and is at most 1."""
    m = buying()
    m.x, b = pyo.Var(bounds=(0, 1)), m.step[1]
    b.c = pyo.Var([1, 2])
    b.pays = pyo.Constraint([1, 2], rule=lambda b, i: b.c[i] == b.p * b.y - 3 * m.x)
    m.cost.expr = b.c[1] + b.c[2] + 2 * m.x
    result = rd.solve(m)
    assert result.objective == pytest.approx(8, rel=1e-4)
    assert result.policy.decide({b.p.name: 1, b.d.name: 2})[b.c[2]] == pytest.approx(-1)


def shared(m):
    m.step[1].cap = pyo.Constraint(expr=m.step[1].c <= 5)


def rewarded(m):
    m.cost.expr = -m.step[1].c


def whole(m):
    m.step[1].c.domain = pyo.Integers


def early(m):
    m.c = pyo.Var()
    m.step[1].pays.set_value(m.c >= m.step[1].p * m.step[1].y)
    m.cost.expr = m.c + m.step[1].y


def certain(m):
    m.step[1].pays.set_value(m.step[1].c >= 2 * m.step[1].y + m.step[1].p)


def floored(m):
    m.step[1].c.setlb(2)


@pytest.mark.parametrize("change", [shared, rewarded, whole, early, certain, floored])
def test_a_row_that_does_more_than_state_a_priced_cost_stays(change):
    m = buying("above")
    assert without_cost_variables(read_model(m).statement.problem).row_names == ["step[1].cover"]
    change(m)
    problem = read_model(m).statement.problem
    assert without_cost_variables(problem) is problem


def tied():
    m = buying()
    m.calm = rd.Budget([m.step[1].p, m.step[1].d], 1)
    return m


def round_prices():
    m = buying(stages=2)
    m.ball = rd.UncertaintySet(expr=sum((b.p - 1.5) ** 2 for b in m.step.values()) <= 0.25)
    return m


def listed_prices():
    m = buying()
    m.few = rd.Scenarios([m.step[1].p], [(1,), (2,)])
    return m


def with_setup():
    m = buying()
    b = m.step[1]
    b.on = pyo.Var(domain=pyo.Binary)
    b.setup = pyo.Constraint(expr=b.y <= 3 * b.on)
    return m


@pytest.mark.parametrize("build", [tied, round_prices, listed_prices, with_setup])
def test_other_prices_are_refused_by_rules(build):
    with pytest.raises(rd.ModelError, match=r"step\[1\].p multiplies the continuous recourse step\[1\].y"):
        rd.solve(build(), policy="partially_affine")


def test_the_worst_prices_are_no_vertex():
    """Two suppliers, whose prices add up to 3 at most. The cheaper one is dearest at 1.5."""
    m = buying()
    b = m.step[1]
    b.q, b.z = rd.Uncertain(bounds=(1, 2)), pyo.Var(bounds=(0, None))
    b.y.setlb(0)
    b.cover.set_value(b.y + b.z >= b.d)
    b.market = rd.UncertaintySet(expr=b.p + b.q <= 3)
    m.cost.expr = b.p * b.y + b.q * b.z
    result = rd.solve(m)
    assert [result.objective, result.worst_case[b.p], result.worst_case[b.q]] == pytest.approx([4.5, 1.5, 1.5], 1e-4)
    assert result.policy.decide({b.p.name: 2, b.q.name: 1, b.d.name: 3}).cost == pytest.approx(3)


def test_integer_recourse_in_another_cell():
    """Vans of 2 at 5 each carry the demand too, so 3 units take two."""
    m = buying()
    b = m.step[1]
    b.vans = pyo.Var(domain=pyo.NonNegativeIntegers)
    b.carry = pyo.Constraint(expr=2 * b.vans >= b.d)
    m.cost.expr += 5 * b.vans
    result = rd.solve(m)
    assert (result.objective, result.attained) == pytest.approx((16, 16), rel=1e-4)


def test_a_diagnosis_names_the_rows_of_the_model():
    m = buying("total", stages=2)
    m.step[2].cap = pyo.Constraint(expr=m.step[2].y <= 2)
    diagnosis = rd.solve(m).diagnosis
    assert sorted(diagnosis.constraints) == ["step[2].cap", "step[2].cover"] and diagnosis.policy_to_blame is False


def test_refining_takes_the_prices_of_ordinary_days():
    """Buying ahead at 1.9 beats the worst price of 2. Only cheap days tell that waiting is better."""
    m = buying()
    m.x, b = pyo.Var(bounds=(0, 1)), m.step[1]
    b.cover.set_value(m.x + b.y >= b.d)
    m.cost.expr += 1.9 * m.x
    result = rd.solve(m)
    assert (result.objective, m.x.value) == pytest.approx((5.9, 1), rel=1e-4)
    cheap, dear = ([{b.p.name: price, b.d.name: 2}] for price in (1.2, 2))
    waiting = result.refine(cheap, slack=math.inf)
    assert (waiting.objective, waiting.decide(cheap[0]).cost) == pytest.approx((6, 2.4), rel=1e-3)
    assert result.refine(dear, slack=math.inf).here_and_now["x"] == pytest.approx(1, abs=1e-3)


def storing(form):
    """Stock is bought in stage 1 at 1 to 3, nominally 1. What it does not cover costs 3 in stage 2."""
    m = pyo.ConcreteModel()

    @rd.stage(m, [1, 2])
    def step(b, _):
        b.d, b.y = rd.Uncertain(bounds=(1, 3)), pyo.Var(bounds=(0, 10))

    first, second = m.step.values()
    first.p = rd.Uncertain(bounds=(1, 3), nominal=1)
    second.cover = pyo.Constraint(expr=first.y + second.y >= first.d + second.d)
    return state_cost(m, [first.p * first.y, 3 * second.y], form)


@pytest.mark.parametrize("form", FORMS)
def test_a_price_on_a_state(form):
    """Any stock up to the demand costs 18 at worst. The nominal day is cheapest with all of its 4 units in stock."""
    result = rd.solve(storing(form))
    assert (result.objective, result.attained) == pytest.approx((18, 18), rel=1e-3)
    assert result.policy_class.endswith("blind to prices")
    assert result.policy.decide(result.policy.nominal).cost == pytest.approx(4, rel=1e-2)
    again = rd.solve(storing(form), start=result), rd.solve(storing(form), start=result.policy)
    assert [one.objective for one in again] == pytest.approx([18, 18], rel=1e-3)


class Market(NamedTuple):
    """In each stage, three trades y in [−1, 4] and a here-and-now x in [0, 2] meet one demand, and carry stock."""

    yields: np.ndarray
    # Of the prices, by stage and trade.
    middle: np.ndarray
    spread: np.ndarray
    # The cost of x, and the budget of all prices; None for a box.
    ahead: float
    gamma: float | None
    is_stored: bool

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)
        middle, spread = rng.integers(0, 6, (2, 3)), rng.integers(1, 4, (2, 3))
        return cls(rng.integers(1, 4, (2, 3)), middle, spread, rng.uniform(1, 4), [None, 1, 2.5][seed % 3], seed % 2)

    def model(self, form, sense, unit):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(0, 2))

        @rd.stage(m, [0, 1])
        def step(b, t):
            ends = unit * np.array([self.middle[t] - self.spread[t], self.middle[t] + self.spread[t]], dtype=float)
            b.p = rd.Uncertain(range(3), bounds=lambda _, i: tuple(ends[:, i].tolist()))
            b.d, b.y = rd.Uncertain(bounds=(2, 9)), pyo.Var(range(3), bounds=(-1, 4))
            stock = m.step[0].y[0] if t and self.is_stored else 0
            b.cover = pyo.Constraint(expr=m.x + stock + sum(int(self.yields[t, i]) * b.y[i] for i in range(3)) >= b.d)

        if self.gamma is not None:
            m.calm = rd.Budget([b.p[i] for b in m.step.values() for i in range(3)], self.gamma)
        costs = [sum(b.p[i] * b.y[i] for i in range(3)) + unit * self.ahead / 2 * m.x for b in m.step.values()]
        return state_cost(m, costs, form, sense)

    def price_vertices(self):
        """With the budget's fraction among the shares, these hold all vertices."""
        levels = [-1, 1] if self.gamma is None else [-1, -0.5, 0, 0.5, 1]
        shares = np.array([*itertools.product(levels, repeat=6)])
        if self.gamma is not None:
            shares = shares[abs(shares).sum(axis=1) == self.gamma]
        return self.middle.ravel() + shares * self.spread.ravel()

    def worst_case(self, x, stock):
        """Of one first stage: at each vertex of the demands, an LP over mixtures of prices and the stages' costs."""
        prices, worst = self.price_vertices(), -math.inf
        for demands in itertools.product((2, 9), repeat=2):
            held = stock(demands[0]) if self.is_stored else None
            needs = demands[0] - x, demands[1] - x - (held or 0)
            limits = [
                np.append(-prices[:, 3 * t : 3 * t + 3] @ y, np.eye(2)[t])
                for t in (0, 1)
                for y in self._plans(t, needs[t], None if t else held)
            ]
            mixture, bounds = [[1] * len(prices) + [0, 0]], [(0, 1)] * len(prices) + [(None, None)] * 2
            best = linprog([0] * len(prices) + [-1, -1], limits, np.zeros(len(limits)), mixture, [1], bounds)
            worst = max(worst, -best.fun)
        return worst + self.ahead * x

    def _plans(self, t, need, held):
        """The vertices of a stage's trades: at most one of them is off its bounds."""
        for corner in itertools.product((-1, 4) if held is None else (held,), (-1, 4), (-1, 4)):
            lacking = need - self.yields[t] @ corner
            moves = [lacking / self.yields[t, i] * np.eye(3)[i] for i in range(held is not None, 3)]
            for y in (np.add(corner, move) for move in [0, *moves]):
                if self.yields[t] @ y >= need - 1e-5 and (abs(y - 1.5) <= 2.5 + 1e-5).all():
                    yield y

    def optimum(self):
        """One LP in x, the stock at each first demand, the other trades at each pair of demands, and the cost."""
        prices, rows, sides = self.price_vertices(), [], []
        for number, demands in enumerate(itertools.product((2, 9), repeat=2)):
            trades = 4 + 6 * number + np.arange(6)
            trades[0] = 2 + number // 2 if self.is_stored else trades[0]
            cover, costs = np.zeros((2, 28)), np.zeros((len(prices), 28))
            cover[:, 0], cover[0, trades[:3]], cover[1, trades[3:]] = -1, -self.yields[0], -self.yields[1]
            cover[1, trades[0]] = -self.is_stored
            costs[:, 0], costs[:, 1], costs[:, trades] = self.ahead, -1, prices
            rows += [cover, costs]
            sides += [-np.array(demands), np.zeros(len(prices))]
        bounds = [(0, 2), (None, None)] + [(-1, 4)] * 26
        return linprog(np.eye(28)[1], np.vstack(rows), np.concatenate(sides), bounds=bounds).fun


@pytest.mark.parametrize("seed", range(30))
def test_random_markets_agree_with_brute_force(seed):
    market, sense, unit = Market.draw(seed), [pyo.minimize, pyo.maximize][seed // 2 % 2], 10.0 ** (seed % 7 * 2 - 6)
    result = rd.solve(market.model(FORMS[seed % 5], sense, unit), rel_gap=1e-6)
    policy, scale = result.policy, int(sense) * unit

    def stock(demand):
        first = {name: value for name, value in policy.nominal.items() if name.startswith("step[0]")}
        return policy.decide(first | {"step[0].d": demand})["step[0].y[0]"]

    worst = market.worst_case(policy.here_and_now["x"], stock)
    assert result.status == "optimal" and worst == pytest.approx(market.optimum(), abs=1e-3)
    assert np.array([result.objective, result.bound, result.attained]) / scale == pytest.approx(worst, abs=1e-3)
    assert result.multistage_bound() / scale <= worst + 1e-3
    for day in policy.sample(10, seed).to_dict("records"):
        done = policy.decide(day)
        assert not done.violated and done.cost / scale <= worst + 1e-3


@pytest.mark.parametrize("policy", ["partially_affine", "fully_adaptive"])
@pytest.mark.parametrize("is_finite", [False, True])
def test_a_cost_variable_follows_a_measured_state(is_finite, policy):
    m = pyo.ConcreteModel()

    @rd.stage(m, [1, 2])
    def hour(b, t):
        b.price, b.buy, b.bill = rd.Uncertain(bounds=(t, t + 0.5)), pyo.Var(bounds=(0, 1)), pyo.Var()
        b.billed = pyo.Constraint(expr=b.bill == b.price * b.buy)

    m.need = pyo.Constraint(expr=sum(m.hour[:].buy) >= 1)
    m.cost = pyo.Objective(expr=sum(m.hour[:].bill))
    if is_finite:
        m.listed = rd.Scenarios(m.hour[:].price, [(1, 2), (1.5, 2), (1.5, 2.5)])
    seen = {"hour[1].price": 1.5, "hour[2].price": 2}
    now = rd.solve(m, policy=policy, threads=1).policy.decide(seen, state={"hour[1].buy": 0.2})
    assert (now["hour[1].bill"], now.cost) == pytest.approx((0.3, 0.3 + 2 * 0.8))


@pytest.mark.parametrize("policy", ["affine", "partially_affine"])
def test_a_refusal_under_risk_says_that_free_states_need_a_finite_set(policy):
    m = pyo.ConcreteModel()

    @rd.stage(m)
    def day(b):
        b.demand, b.buy = rd.Uncertain(bounds=(1, 3)), pyo.Var(bounds=(0, 5))
        b.cover = pyo.Constraint(expr=b.buy >= b.demand)

    m.cost, risk = pyo.Objective(expr=m.day.demand * m.day.buy), rd.Expectation([1, 3])
    with pytest.raises(rd.ModelError, match='With risk, policy="fully_adaptive" needs a finite set too'):
        rd.solve(m, policy=policy, risk=risk)
    m.listed = rd.Scenarios([m.day.demand], [(1,), (3,)])
    assert rd.solve(m, policy=policy, risk=risk, threads=1).objective == pytest.approx(5)
