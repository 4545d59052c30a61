"""The pictures, checked by the data that they draw."""

import io
import math
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from tests.cases import models
from tests.cases.models import DEMANDS, stock_or_shortage
from tests.policy.depot import BY_HAND, OUTSIDE, SAVED, depot
from tests.transforms.tiny import carry

figure = pytest.importorskip("matplotlib.figure")


@pytest.fixture
def ax():
    axes = figure.Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), dpi=20)


@pytest.fixture(scope="module")
def simulation():
    return rd.Policy.load(SAVED).simulate([realisation for realisation, _, _ in BY_HAND] + OUTSIDE)


def test_the_tradeoff_has_a_point_for_each_slack(ax):
    """The values are those of the tests of refining."""
    refined, solved = rd.plots.tradeoff(rd.solve(stock_or_shortage()), DEMANDS, [math.inf, 0, 0.2], ax=ax).lines
    assert refined.get_xydata().ravel() == approx([10, 10, 12, 9, 24, 3.75], rel=1e-4)
    assert solved.get_xydata().ravel() == approx([10, 10], rel=1e-4)
    assert [text.get_text() for text in ax.texts] == ["0%", "20%", "any"]


def test_convergence_ends_where_the_bounds_meet(ax):
    lines = rd.plots.convergence(rd.solve(carry()), ax).lines
    assert {line.get_label(): line.get_ydata()[-1] for line in lines} == approx({"guarantee": 6, "bound": 6}, rel=1e-4)


def test_convergence_without_a_policy(ax):
    assert rd.plots.convergence(rd.solve(models.equality_without_recourse()), ax).get_title() == "status: infeasible"


def test_costs_counts_the_feasible_paths_against_the_guarantee(simulation, ax):
    rd.plots.costs(simulation, ax)
    assert [sum(bar.get_height() for bar in bars) for bars in ax.containers] == [4, 1]
    assert ax.lines[0].get_xdata()[0] == approx(30)


@pytest.mark.parametrize(("rows", "title"), [([0], "1 of 1"), ([4], "0 of 1")])
def test_costs_of_one_path_or_none(simulation, ax, rows, title):
    assert rd.plots.costs(simulation.iloc[rows], ax).get_title().startswith(title)


@pytest.mark.parametrize(
    "spell", [lambda m: [m.step[1].stock, "step[2].cargo"], lambda m: ["step[*].stock", m.step[2].cargo]]
)
def test_paths_draws_a_line_for_each(simulation, ax, spell):
    m = depot()
    rd.plots.paths(simulation[:2], spell(m), ax)
    assert [list(line.get_ydata()) for line in ax.lines[:2]] == [approx([1, 5]), approx([1, 3])]


@pytest.mark.parametrize(("variables", "message"), [("step[1].stok", "Did you mean"), ([], "at least one Var")])
def test_paths_needs_known_vars(simulation, variables, message):
    with pytest.raises(rd.DataError, match=message):
        rd.plots.paths(simulation, variables)


def test_without_matplotlib_the_error_says_what_to_install(simulation, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        rd.plots.costs(simulation)


def leftovers(items=("a",), unit=1.0, sense=pyo.minimize, gamma=None):
    """Day 1 leaves a stock of 6 less its demand. Day 2 must meet its own, and pays 3 a unit for what it lacks.

    Demands lie in [5, 9], so a stock s <= 1 leaves 3 (9 - s) to pay at worst.
    """
    m = pyo.ConcreteModel()
    m.fee = pyo.Var(bounds=(2, 5))

    @rd.stage(m, [1, 2])
    def day(b, t):
        b.demand = rd.Uncertain(items, bounds=(5 * unit, 9 * unit))
        b.stock, b.buy = pyo.Var(items), pyo.Var(items, bounds=(0, None))
        if t == 1:
            b.left = pyo.Constraint(items, rule=lambda b, i: b.stock[i] == 6 * unit - b.demand[i])
        else:
            b.cover = pyo.Constraint(items, rule=lambda b, i: m.day[1].stock[i] + b.buy[i] >= b.demand[i])
            b.limit = pyo.Constraint(expr=sum(b.buy.values()) <= 100 * unit * m.fee)

    if gamma is not None:
        m.calm = rd.Budget([b.demand[i] for b in m.day.values() for i in items], gamma)
    m.cost = pyo.Objective(expr=sense * (m.fee + 3 / unit * sum(m.day[2].buy.values())), sense=sense)
    return m


def solved(m):
    return rd.solve(m, policy="fully_adaptive", threads=1)


def assert_bounds(drawn, least):
    """The function is exact at the costliest state. At others the guarantee does not need it to be."""
    assert drawn[0] == approx(least[0])
    assert (drawn >= least - 1e-6).all()


@pytest.fixture(scope="module")
def three():
    return solved(leftovers(("a", "b", "c")))


@pytest.mark.parametrize(("unit", "sense"), [(1, pyo.minimize), (1000, pyo.minimize), (0.01, pyo.maximize)])
def test_one_coordinate_is_a_line_in_the_users_units(ax, unit, sense):
    m = leftovers(unit=unit, sense=sense)
    line, cross = rd.plots.value_function(solved(m), m.day[1], ax=ax).lines
    stock, cost = line.get_data()
    assert (stock[0], stock[-1]) == approx((-3 * unit, unit))
    assert cost == approx(sense * 3 * (9 - stock / unit))
    assert cross.get_xydata().ravel() == approx([-unit, sense * 30])
    assert (ax.get_xlabel(), ax.get_title()) == ("day[1].stock[a]", "after day[1]")


def test_a_saved_policy_draws_the_same(ax, tmp_path):
    solved(leftovers(unit=1000)).policy.save(tmp_path / "policy.json")
    stock, cost = rd.plots.value_function(rd.Policy.load(tmp_path / "policy.json"), 1, ax=ax).lines[0].get_data()
    assert cost == approx(3 * (9 - stock / 1000))


@pytest.mark.parametrize(("demand", "highest"), [(7, 9), (9, 7), (8, 8)])
def test_what_was_seen_tells_the_budget_that_is_left(ax, demand, highest):
    rd.plots.value_function(solved(leftovers(gamma=1)), "day[1]", seen={"day[1].demand[a]": demand}, ax=ax)
    assert ax.lines[1].get_xydata().ravel() == approx([6 - demand, 3 * (highest - 6 + demand)])


def test_two_coordinates_are_contours_with_the_third_held(three, ax):
    rd.plots.value_function(three, 1, ["day[1].stock[c]", "day[1].stock[a]"], {"day[1].stock[b]": 0}, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("day[1].stock[c]", "day[1].stock[a]")
    assert ax.get_title() == "after day[1], day[1].stock[b] = 0"
    assert ax.collections[0].zmax == approx(3 * (27 + 6))
    assert ax.collections[0].zmin >= 3 * (27 - 2) - 1e-6
    assert not ax.lines


def test_the_others_are_held_where_the_policy_leaves_them(three, ax):
    stock, cost = rd.plots.value_function(three, 1, "day[1].stock[b]", ax=ax).lines[0].get_data()
    assert ax.get_title() == "after day[1], day[1].stock[a] = -1,\nday[1].stock[c] = -1"
    assert_bounds(cost, 3 * (27 + 2 - stock))


def test_a_sum_is_named_as_text_and_keeps_its_constants_out(ax):
    m = pyo.ConcreteModel()
    m.early = pyo.Var(bounds=(1, 1))

    @rd.stage(m, ["$\\a$", "b"])
    def day(b, t):
        b.demand, b.buy = rd.Uncertain(bounds=(100, 140)), pyo.Var(bounds=(0, 10 if t != "b" else None))

    first, second = m.day.values()
    m.cover = pyo.Constraint(expr=m.early + 2 * first.buy + second.buy >= first.demand + second.demand)
    m.cost = pyo.Objective(expr=first.buy + 3 * second.buy)
    total, cost = rd.plots.value_function(solved(m), first, first.buy, ax=ax).lines[0].get_data()
    assert ax.get_xlabel().replace("\n", " ") == f"{first.buy.name} - 0.5 * {first.demand.name}"
    assert_bounds(cost, 3 * (140 - 1 - 2 * total))


def test_a_whole_state_has_values_at_its_points_alone(ax):
    """The machine stays as day 1 leaves it: on for 5, or off, and then the highest demand of 4 costs 2 a unit."""
    m = pyo.ConcreteModel()

    @rd.stage(m, [1, 2])
    def day(b, t):
        b.demand = rd.Uncertain(domain=pyo.Integers, bounds=(0, 4))
        b.on, b.short = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None))
        b.cover = pyo.Constraint(expr=b.short + 4 * b.on >= b.demand)

    m.when_needed = pyo.Constraint(expr=m.day[1].on <= m.day[1].demand)
    m.stays = pyo.Constraint(expr=m.day[2].on == m.day[1].on)
    m.cost = pyo.Objective(expr=sum(5 * b.on + 2 * b.short for b in m.day.values()))
    line = rd.plots.value_function(solved(m), 1, ax=ax).lines[0]
    assert line.get_xydata().ravel() == approx([0, 8, 0.5, np.nan, 1, 5], nan_ok=True)
    assert line.get_markevery() == [True, False, True]


def test_a_whole_and_a_continuous_coordinate_are_rows_of_dots(ax):
    m = leftovers()
    m.day[1].on = pyo.Var(domain=pyo.Binary)
    m.alarm = pyo.Constraint(expr=m.day[1].demand["a"] <= 7 + 2 * m.day[1].on)
    m.calm = pyo.Constraint(expr=m.day[1].demand["a"] >= 7 * m.day[1].on)
    m.spare = pyo.Constraint(expr=m.day[2].buy["a"] >= m.day[1].on)
    rd.plots.value_function(solved(m), 1, [m.day[1].on, m.day[1].stock], ax=ax)
    dots = ax.collections[1]
    on, stock = dots.get_offsets().T
    assert set(on) == {0, 1}
    assert (dots.get_array() >= 3 * (9 - stock) - 1e-6).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stage": 2}, r"day\[2\] is the last stage"),
        ({"stage": 0}, "no stage 0"),
        ({"stage": "dya[1]"}, "Did you mean"),
        ({}, r"along=, from: day\[1\].stock\[a\]"),
        ({"along": []}, "one or two coordinates"),
        ({"along": "day[1].buy[a]"}, "names no single coordinate"),
        ({"along": "day[1].stock[a]", "at": {"day[1].stock[b]": "low"}}, "finite number"),
        ({"along": "day[1].stock[a]", "at": [1]}, "at is a dict"),
        ({"along": "day[1].stock[a]", "at": {"day[1].stock[b]": -1e6}}, "proves nothing"),
        ({"seen": {"day[1].demand[a]": 5}}, "lacks"),
    ],
)
def test_bad_arguments_get_a_remedy(three, arguments, message):
    with pytest.raises(rd.DataError, match=message):
        rd.plots.value_function(three, **{"stage": 1, **arguments})


def test_rules_have_no_value_function():
    with pytest.raises(rd.DataError, match="follows rules"):
        rd.plots.value_function(rd.solve(carry()), 1)


def test_a_result_needs_a_policy():
    with pytest.raises(rd.DataError, match="Result that has one"):
        rd.plots.value_function(rd.Result(rd.Status.INFEASIBLE), 1)


def test_radius_draws_the_held_out_mean_and_leaves_the_model_alone(ax):
    """The best stock is 3 for the mean, and 10 once the samples can go anywhere."""
    m = stock_or_shortage()
    m.x.set_value(1)
    proved, held_out = rd.plots.radius(m, rd.Wasserstein(DEMANDS, 1), [20, 0], [[2], [9]], ax).lines
    assert proved.get_xydata() == approx(np.array([[0, 3.75], [20, 10]]))
    assert held_out.get_ydata() == approx([3 + 3 * 6 / 2, 10])
    assert m.x.value == 1
    with pytest.raises(rd.DataError, match=r"rd\.Wasserstein"):
        rd.plots.radius(m, rd.Expectation(DEMANDS), [0], DEMANDS, ax)


def test_convergence_does_not_call_a_mean_a_guarantee(ax):
    lines = rd.plots.convergence(rd.solve(stock_or_shortage(), risk=rd.Expectation(DEMANDS)), ax).lines
    assert {line.get_label(): line.get_ydata()[-1] for line in lines} == approx({"risk measure": 3.75, "bound": 3.75})


@pytest.mark.parametrize("costs", [[277.5, np.nextafter(277.5, 300)], [1e17, 1e17], [0.0, 0.0]])
def test_costs_that_differ_by_rounding_alone_share_a_bar(costs, ax):
    """A frame that was read from a file has no guarantee to draw."""
    rd.plots.costs(pd.DataFrame({"cost": costs, "inside": True, "feasible": True}), ax)
    assert ([bar.get_height() for bar in ax.patches if bar.get_height()], len(ax.lines)) == ([2], 0)


def test_the_wrong_thing_to_draw_is_refused(simulation):
    policy = rd.Policy.load(SAVED)
    for draw, message in [
        (lambda: rd.plots.convergence(policy), "from a Policy. Give what rd.solve returns"),
        (lambda: rd.plots.tradeoff(policy, DEMANDS), "from a Policy. Give what rd.solve returns"),
        (lambda: rd.plots.costs(policy), "from a Policy. Give what policy.simulate returns"),
        (lambda: rd.plots.paths(policy, "cost"), "from a Policy. Give what policy.simulate returns"),
        (lambda: rd.plots.costs(simulation[["cost"]]), "lacks: inside, feasible"),
        (lambda: rd.plots.paths(simulation, "violated"), "has no Var violated"),
    ]:
        with pytest.raises(rd.DataError, match=message):
            draw()


def test_one_number_stands_for_a_list_of_slacks_or_radii(ax):
    refined = rd.plots.tradeoff(rd.solve(stock_or_shortage()), DEMANDS, 0.2, ax=ax).lines[0]
    assert refined.get_xydata().ravel() == approx([12, 9], rel=1e-4)
    proved = rd.plots.radius(stock_or_shortage(), rd.Wasserstein(DEMANDS, 0), 0.5, DEMANDS, ax).lines[-2]
    assert proved.get_xydata().ravel() == approx([0.5, 5.25], rel=1e-4)
