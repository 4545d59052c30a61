"""Small power systems whose decisions can be worked out by hand."""

import pyomo.environ as pyo

import robustdsl as rd
from tests.cases.models import amount


def one_unit(sense=1, hours=2):
    """Case 51. The best policy never sheds, so p = 120 − wind, which takes all of the unit's 100 at a wind of 20."""
    m = pyo.ConcreteModel()

    @rd.stage(m, range(1, hours + 1))
    def hour(b, t):
        b.wind, b.p, b.shed = rd.Uncertain(bounds=(20, 60)), amount(upper=100), amount()
        b.balance = pyo.Constraint(expr=b.p + b.wind + b.shed == 120)
        if t > 1:
            b.ramp = pyo.Constraint(expr=(-50, b.p - m.hour[t - 1].p, 50))

    cost = sum(20 * b.p + 1000 * b.shed for b in m.hour.values())
    m.cost = pyo.Objective(expr=sense * cost, sense=pyo.minimize if sense > 0 else pyo.maximize)
    return m


def two_units():
    """Coal costs 20 and gives up to 100. Gas costs 30 and gives up to 40. Inside the set, coal alone runs."""
    m = pyo.ConcreteModel()
    most, price = {"coal": 100, "gas": 40}, {"coal": 20, "gas": 30}

    @rd.stage(m, [1, 2, 3])
    def hour(b, t):
        b.wind, b.shed = rd.Uncertain(bounds=(20, 60)), amount()
        b.p = pyo.Var(list(most), bounds=lambda _, g: (0, most[g]))
        b.balance = pyo.Constraint(expr=sum(b.p.values()) + b.wind + b.shed == 120)
        b.fuel = pyo.Expression(list(most), rule=lambda _, g: price[g] * b.p[g])
        if t > 1:
            b.ramp = pyo.Constraint(list(most), rule=lambda _, g: (-50, b.p[g] - m.hour[t - 1].p[g], 50))

    fuel, shed = sum(m.hour[:].fuel[:]), 1000 * sum(m.hour[:].shed)
    m.part = pyo.Expression(["fuel", "shed"], initialize={"fuel": fuel, "shed": shed})
    m.cost = pyo.Objective(expr=sum(m.part.values()))
    return m


def winds(*values):
    return {f"hour[{t}].wind": value for t, value in enumerate(values, 1)}
