"""Each single-file example runs, and reaches a value known from outside the library."""

import importlib
import re

import pyomo.environ as pyo
import pytest

import robustdsl as rd
from examples import annotated_plan, battery, microgrid, standby_machine, supplier_outages

# By hand, at the highest net loads: 90.5 with no battery. Filling it costs 7 and saves a fee of 0.5, and
# emptying it saves 28. Some fixed schedule of that cost does no worse on any other day.
BATTERY_WORST_DAY = 69
# By hand, at the highest demands: four setups, 270 units made, 6 bought, and stocks of 22 and 20.
PLAN_AT_HIGHEST_DEMAND = 4 * 30 + 270 * 2 + 6 * 6 + 42 * 0.5
PLAN_AT_FORECAST = 4 * 30 + 230 * 2 + 10 * 0.5
# An hour costs at most 20 with the machine on and 26 with it off, but 14 if it may follow that hour's
# demand. A high first demand forces the switch, so only the first hour can gain.
STANDBY_STATIC, STANDBY_PIECEWISE = 3 * 20, 14 + 2 * 20

PRINTED_VALUES = {
    "annotated_plan": [PLAN_AT_HIGHEST_DEMAND, PLAN_AT_FORECAST],
    "battery": [BATTERY_WORST_DAY],
    "location_transport": [33_680],
    "lot_sizing": [1_056.085, 1_112.858],
    "portfolio": [1.2, 1.17089],
    "production_inventory": [44_272.83, 35_076.74],
    "standby_machine": [STANDBY_STATIC, STANDBY_PIECEWISE],
    # With no outage, the cheapest supplier alone covers three weeks.
    "supplier_outages": [3 * (20 + 2 * 80)],
    "warehouse": [277.5],
}


@pytest.mark.parametrize("name", PRINTED_VALUES)
def test_example_prints_its_known_values(name, capsys):
    assert importlib.import_module(f"examples.{name}").main([]) == 0
    numbers = re.findall(r"\d[\d,]*(?:\.\d+)?", capsys.readouterr().out)
    printed = [float(number.replace(",", "")) for number in numbers]
    for value in PRINTED_VALUES[name]:
        assert pytest.approx(value, rel=2e-4) in printed


@pytest.mark.parametrize("name", [*PRINTED_VALUES, "rebalancing", "whole_lots"])
def test_help_describes_the_example(name, capsys):
    example = importlib.import_module(f"examples.{name}")
    with pytest.raises(SystemExit, match="0"):
        example.main(["--help"])
    assert example.__doc__.split()[:4] == capsys.readouterr().out.split("\n\n")[1].split()[:4]


def test_battery_on_a_certain_day():
    # By hand: 67.5 with no battery. The surplus and 1.5 bought fill it, which saves 28 in the evening, and a
    # morning cycle saves 1.5.
    assert rd.solve(battery.build_model(gamma=0)).objective == pytest.approx(38, rel=2e-4)


def test_battery_never_burns_a_surplus():
    m = battery.build_model()
    sunny = {b.net_load.name: battery.NET_LOAD[t] - battery.FORECAST_ERROR for t, b in m.period.items()}
    day = rd.solve(m).policy.decide(sunny)
    assert max(min(day[b.charge], day[b.discharge]) for b in m.period.values()) < 1e-5


def test_annotated_plan_costs_what_the_plain_model_does_at_the_highest_demand():
    plain = annotated_plan.deterministic_plan()
    for demand in plain.demand.values():
        demand.value *= 1.2
    pyo.SolverFactory("highs").solve(plain)
    assert pyo.value(plain.cost) == pytest.approx(PLAN_AT_HIGHEST_DEMAND)
    assert rd.solve(annotated_plan.build_model()).objective == pytest.approx(PLAN_AT_HIGHEST_DEMAND, rel=2e-4)


def test_standby_machine_waits_for_a_high_demand():
    policy = rd.solve(standby_machine.build_model(), integer_states="piecewise").policy
    assert [round(policy.decide({"hour[1].demand": d})["hour[1].on"]) for d in (2, 10)] == [0, 1]


def single_outage_tree_optimum(weeks):
    """The supplier model on its whole scenario tree, in plain Pyomo."""
    offers = supplier_outages.OFFERS
    m = pyo.ConcreteModel()
    m.signed = pyo.Var(list(offers), domain=pyo.Binary)
    m.worst = pyo.Var()
    m.amounts = pyo.VarList(domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()

    def branch(week, before, cost, outage_left):
        if week == weeks:
            m.rows.add(m.worst >= cost)
            return
        for down in [None, *offers] if outage_left else [None]:
            spot, stock = m.amounts.add(), m.amounts.add()
            supply, bill = spot, supplier_outages.SPOT_PRICE * spot + supplier_outages.HOLDING_COST * stock
            for name, offer in offers.items():
                order = m.amounts.add()
                m.rows.add(order <= offer.capacity * (name != down) * m.signed[name])
                supply, bill = supply + order, bill + offer.weekly_fee * m.signed[name] + offer.price * order
            m.rows.add(stock == before + supply - supplier_outages.DEMAND)
            branch(week + 1, stock, cost + bill, outage_left and down is None)

    branch(0, 0, 0, True)
    m.cost = pyo.Objective(expr=m.worst)
    pyo.SolverFactory("highs").solve(m)
    return m.worst.value


def test_one_supplier_outage_costs_what_the_scenario_tree_does():
    # The points with at most one outage are affinely independent, so an affine rule loses nothing.
    result = rd.solve(supplier_outages.build_model(weeks=3, outages=1))
    assert result.objective == pytest.approx(single_outage_tree_optimum(3), rel=2e-4)


def test_the_microgrid_needs_days_to_hold_out(tmp_path):
    rd.write_table(microgrid.made_up_days(3), tmp_path / "days.csv")
    with pytest.raises(rd.DataError, match="at least 4"):
        microgrid.main(["--days", str(tmp_path / "days.csv")])


def test_the_microgrid_saves_the_policy_for_its_days(tmp_path):
    """At a steady 800 kW no day differs from another, so each costs the guarantee."""
    rd.write_table(0 * microgrid.made_up_days(8) + 800, tmp_path / "days.csv")
    assert microgrid.main(["--days", str(tmp_path / "days.csv"), "--save", str(tmp_path / "policy.json")]) == 0
    policy = rd.Policy.load(tmp_path / "policy.json")
    assert policy.simulate([[800] * 24])["cost"].tolist() == pytest.approx([policy.objective])
    assert policy.objective < 24 * 800 * microgrid.FUEL_COST
