"""`start=` is a hint: it saves work, and proves nothing."""

import pickle
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from examples import lot_sizing, standby_machine, warehouse
from tests.cases.models import amount, empty_stages


def reserve(gamma, unit=1.0):
    """Each of five demands may rise by 1. A reserve costs 1 a unit and a shortfall 3, so the optimum is gamma."""
    m, b = empty_stages()
    m.x, b.d, b.short = amount(), rd.Uncertain(range(5), bounds=(0, unit), nominal=0), amount()
    b.budget = rd.Budget(b.d, gamma)
    b.cover = pyo.Constraint(expr=m.x + b.short >= sum(b.d.values()))
    m.cost = pyo.Objective(expr=(m.x + 3 * b.short) / unit)
    return m


def following():
    """The stock must follow the first demand, by the rule s = d − 1000, or a penalty is due."""
    m, first, last = empty_stages(2)
    first.d, first.s, last.y = rd.Uncertain(bounds=(1000, 1800)), amount(), amount()
    last.off = pyo.Constraint([1, -1], rule=lambda _, sign: last.y >= sign * (first.s - first.d + 1000))
    m.cost = pyo.Objective(expr=7 + last.y)
    return m


def test_a_resumed_solve_goes_on_where_it_stopped():
    whole = rd.solve(lot_sizing.build_model(5))
    stopped = rd.solve(lot_sizing.build_model(5), max_iterations=3)
    resumed = rd.solve(lot_sizing.build_model(5), start=pickle.loads(pickle.dumps(stopped)))
    assert (stopped.status, resumed.status) == ("iteration_limit", "optimal")
    assert resumed.objective == approx(whole.objective, rel=1e-4)
    assert all(one.objective <= stopped.objective and one.bound >= stopped.bound for one in resumed.history)
    assert sum(one.step == "master" for one in resumed.history) < len(whole.history)


def test_a_finished_solve_needs_no_iteration():
    first = rd.solve(warehouse.build_model(3))
    again = rd.solve(model := warehouse.build_model(3), start=first)
    assert (again.status, again.objective, again.history) == ("optimal", approx(277.5), [])
    assert model.shelf.value == approx(first.policy.here_and_now["shelf"])


@pytest.mark.parametrize("as_policy", [False, True])
@pytest.mark.parametrize(("before", "after", "guarantee"), [(1, 3, 1 + 3 * 2), (4, 2, 4), (2, 2.5, 2 + 3 * 0.5)])
def test_a_start_with_another_gamma_is_proved_anew(before, after, guarantee, as_policy):
    earlier = rd.solve(reserve(before))
    result = rd.solve(reserve(after), start=earlier.policy if as_policy else earlier)
    assert (result.history[0].step, result.history[0].objective) == ("start master", approx(guarantee, rel=1e-5))
    assert (result.status, result.objective, result.bound) == ("optimal", approx(after), approx(after))


def test_the_figures_of_a_start_are_not_believed():
    forged = replace(rd.solve(reserve(2)), objective=0.5, bound=9.0)
    assert rd.solve(reserve(2), start=forged).objective == approx(2)


def test_a_saved_rule_is_taken_up(tmp_path):
    rd.solve(following()).policy.save(tmp_path / "policy.json")
    result = rd.solve(following(), start=rd.Policy.load(tmp_path / "policy.json"))
    assert (result.history[0].step, result.history[0].objective) == ("start master", approx(7, abs=1e-2))


@pytest.mark.parametrize(
    ("earlier", "options"),
    [
        (lambda: rd.solve(warehouse.build_model(2), policy="affine"), {}),
        (lambda: rd.solve(warehouse.build_model(5), memory=1), {}),
        (lambda: rd.solve(warehouse.build_model(3)), {"memory": 0}),
        (lambda: rd.solve(warehouse.build_model(3), time_limit=0), {}),
        (lambda: rd.solve(reserve(2, 1e6)), {}),
    ],
    ids=["fewer stages", "more stages", "a freer class", "no policy", "another model"],
)
def test_a_start_that_fits_badly_changes_no_answer(earlier, options):
    expected = rd.solve(warehouse.build_model(3), **options).objective
    result = rd.solve(warehouse.build_model(3), start=earlier(), **options)
    assert (result.status, result.objective) == ("optimal", approx(expected, rel=1e-4))


def test_optimised_breakpoints_begin_with_those_of_the_start():
    best = rd.solve(standby_machine.build_model(), policy="optimized_piecewise")
    again = rd.solve(standby_machine.build_model(), policy="optimized_piecewise", start=best)
    assert again.history[0].objective == approx(best.objective, rel=2e-4)


def test_anything_else_is_refused():
    with pytest.raises(rd.ModelError, match=r"start cannot be a str.*rd\.Policy\.load"):
        rd.solve(reserve(1), start="policy.json")
