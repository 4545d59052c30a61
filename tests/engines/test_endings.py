"""Every way in which a solve can end, and what it may then report."""

import _thread
import math
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

import robustdsl as rd
from examples import lot_sizing, warehouse
from robustdsl.clock import Clock
from robustdsl.engines.adversary import block
from robustdsl.engines.ccg.master.problem import Answer, Master
from robustdsl.engines.ccg.progress import Progress
from robustdsl.errors import NumericalTroubleError
from robustdsl.programs.program import Program
from robustdsl.programs.running import Watch
from robustdsl.programs.solution import Outcome
from tests.cases.models import amount, empty_stages, equality_with_recourse
from tests.forcing import (
    WITHOUT_SEARCHES,
    forced,
    one_start_first,
)
from tests.interrupting import press_ctrl_c_in_a_run

LOT_SIZING_5 = 1056.085


def after_first_guarantee(monkeypatch, act):
    record = Progress.record

    def record_and_act(progress, *arguments):
        record(progress, *arguments)
        if progress.incumbent is not None:
            act(progress)

    monkeypatch.setattr(Progress, "record", record_and_act)


def assert_usable(result, model):
    assert result.bound < LOT_SIZING_5 < result.objective
    assert result.policy.decide(result.worst_case).cost == pytest.approx(result.objective)
    assert [result.policy.here_and_now[stock] for stock in model.stock.values()] == [
        s.value for s in model.stock.values()
    ]


def test_time_limit_keeps_the_best_policy(monkeypatch):
    after_first_guarantee(monkeypatch, lambda progress: progress.clock.cancel())
    result = rd.solve(model := lot_sizing.build_model(5), time_limit=1000)
    assert result.status == "time_limit"
    assert_usable(result, model)


def test_ctrl_c_keeps_the_best_policy(monkeypatch):
    after_first_guarantee(monkeypatch, lambda _: _thread.interrupt_main())
    result = rd.solve(model := lot_sizing.build_model(5))
    assert result.status == "interrupted"
    assert_usable(result, model)


def test_iteration_limit_keeps_the_best_policy():
    result = rd.solve(model := lot_sizing.build_model(5), max_iterations=1)
    assert result.status == "iteration_limit"
    assert_usable(result, model)


def test_a_master_that_ends_as_the_time_does_is_not_taken_for_infeasible(monkeypatch):
    solve, masters = Program.solve, []

    def solve_and_run_out(program, *arguments):
        solution = solve(program, *arguments)
        if len(arguments) == 3 and masters.append(program) is None and len(masters) == 2:
            program.clock.cancel()
        return solution

    monkeypatch.setattr(Program, "solve", solve_and_run_out)
    assert rd.solve(lot_sizing.build_model(5)).status in ("time_limit", "interrupted")


def test_no_time_at_all_gives_no_figures():
    result = rd.solve(model := warehouse.build_model(3), time_limit=0)
    assert (result.status, result.objective, result.bound, result.policy) == ("time_limit", None, None, None)
    assert model.shelf.value is None


def endless_program(clock):
    """A market split problem, which branch and bound would need hours for."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    program = Program(clock)
    program.add_columns(np.zeros(50), 1.0, integer=True)
    program.add_rows(weights, weights.sum(axis=1) // 2, weights.sum(axis=1) // 2)
    return program


def test_the_clock_stops_a_running_milp():
    assert endless_program(Clock(0.3)).solve().outcome is Outcome.STOPPED


def test_an_infeasible_milp_is_not_taken_for_one_with_a_high_enough_bound():
    watch = Watch(Clock())
    watch.note_bound(math.inf)
    assert (watch.must_stop(1.0), watch.state.bound) == (False, -math.inf)


def test_ctrl_c_stops_a_running_milp(monkeypatch):
    press_ctrl_c_in_a_run(monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        endless_program(Clock(60)).solve()


def falsify_master(monkeypatch, change):
    solve = Master.solve
    monkeypatch.setattr(Master, "solve", lambda *arguments: change(solve(*arguments)))


def test_crossed_bounds_are_never_optimal(monkeypatch):
    falsify_master(monkeypatch, lambda answer: replace(answer, bound=answer.bound + 1))
    result = rd.solve(equality_with_recourse())
    assert (result.status, result.bound) == ("numerical_trouble", None)
    assert result.objective >= 5


def test_a_bound_that_never_rises_is_a_stall(monkeypatch):
    falsify_master(monkeypatch, lambda answer: replace(answer, bound=0.0))
    result = forced(WITHOUT_SEARCHES)(equality_with_recourse())
    assert (result.status, result.objective, result.bound) == ("stalled", pytest.approx(5), 0)


def test_a_master_that_breaks_a_dualized_row_gives_no_guarantee(monkeypatch):
    def halve(answer):
        return replace(answer, candidate=replace(answer.candidate, values=answer.candidate.values / 2))

    falsify_master(monkeypatch, halve)
    m, b = empty_stages()
    m.x, b.d = amount(), rd.Uncertain(bounds=(1, 3))
    m.cover, m.cost = pyo.Constraint(expr=m.x >= b.d), pyo.Objective(expr=m.x)
    result = rd.solve(m)
    assert (result.status, result.objective) == ("numerical_trouble", None)


def test_false_infeasibility_is_caught(monkeypatch):
    falsify_master(monkeypatch, lambda answer: replace(answer, outcome=Outcome.INFEASIBLE, candidate=None))
    assert rd.solve(equality_with_recourse()).status == "numerical_trouble"


def test_a_proof_that_fails_gives_no_guarantee(monkeypatch):
    def fail(*_):
        raise NumericalTroubleError("on purpose")

    monkeypatch.setitem(block.PROOFS, "fail", fail)
    result = forced({"proofs": ("fail", "least_violation")})(equality_with_recourse())
    assert result.objective == pytest.approx(5, rel=1e-4), "the next proof was not tried"
    result = forced({"proofs": ("fail",)})(equality_with_recourse())
    assert (result.status, result.objective) == ("numerical_trouble", None)
    assert "on purpose" in result.notes[0]


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
@pytest.mark.parametrize(("most", "status"), [(3, "unbounded"), (2, "infeasible")])
def test_an_endless_direction_needs_a_feasible_policy(domain, most, status):
    m, b = empty_stages()
    m.x, b.d, b.y = pyo.Var(domain=domain), rd.Uncertain(bounds=(1, 3)), amount(upper=most)
    b.cover, m.cost = pyo.Constraint(expr=b.y >= b.d), pyo.Objective(expr=b.y - m.x)
    result = rd.solve(m)
    assert (result.status, result.objective) == (status, None)


def test_a_master_that_is_unbounded_on_its_first_scenarios():
    """Only the corner (1, 0), which no starting point is, limits x."""
    m, b = empty_stages()
    m.x, b.u, b.y = amount(), rd.Uncertain([1, 2], bounds=(0, 1), nominal=0), amount(upper=7)
    b.limit = pyo.Constraint(expr=(b.u[1] - b.u[2]) * m.x <= b.y)
    m.profit = pyo.Objective(expr=m.x, sense=pyo.maximize)
    result = rd.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(7))


def test_a_shorter_memory_gives_a_policy_but_never_the_bound():
    """Stock must follow the first demand two stages later, or a penalty of 4 is due."""
    m, *stages = empty_stages(4)
    for b in stages:
        b.d, b.s, b.y = rd.Uncertain(bounds=(0, 8)), amount(upper=8), amount()
    for before, b in pairwise(stages):
        b.carry = pyo.Constraint(expr=b.y >= before.s - 8)
    last, miss = stages[-1], stages[-2].s - stages[0].d
    last.over, last.under = pyo.Constraint(expr=last.y >= miss), pyo.Constraint(expr=last.y >= -miss)
    m.cost = pyo.Objective(expr=1 + sum(b.y for b in stages))
    result = forced(one_start_first("memory"))(m)
    assert result.history[0].step.startswith("memory=")
    assert any(record.objective == pytest.approx(5) for record in result.history)
    assert max(record.bound or -math.inf for record in result.history) == pytest.approx(1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))


def test_tee_shows_the_shape_and_then_a_line_per_iteration(capsys):
    result = rd.solve(warehouse.build_model(3), tee=True, refine=False)
    shape, _, iterations = capsys.readouterr().out.partition(" step\n")
    expected = ("stages: 3", "Vars with a rule: 2", "7 Vars (3 integer)", "recourse problems: 3, in 1 independent")
    assert all(words in shape for words in expected)
    assert [int(line.split()[0]) for line in iterations.splitlines()] == [r.number for r in result.history]


def test_keeping_the_pools_spares_inner_iterations():
    def inner_iterations(method):
        """Batches of 2 and the stock x leave a gap of 2 − x, whose middle costs 1 − x/2. So x = 2 is best."""
        m, b = empty_stages()
        m.x, b.d, b.y = amount(upper=3), rd.Uncertain(bounds=(0, 8)), amount()
        b.z = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 4))
        b.above, b.below = pyo.Constraint(expr=b.y >= b.d - 2 * b.z - m.x), pyo.Constraint(expr=b.y >= 2 * b.z - b.d)
        m.cost = pyo.Objective(expr=0.3 * m.x + b.y)
        result = rd.solve(m, method=method)
        assert result.objective == pytest.approx(0.6, rel=1e-4)
        return sum(record.inner_iterations for record in result.history)

    assert inner_iterations("m-nccg") < inner_iterations("s-nccg")


def guarded_sites():
    """Each of 30 sites pays 3 if it is hit, or 1 in advance for a guard. Nominally none is, so none is guarded."""
    m, b = empty_stages()
    sites = range(30)
    m.guard, m.spare = pyo.Var(sites, domain=pyo.Binary), amount(upper=1)
    b.hit, b.loss = rd.Uncertain(sites, bounds=(0, 1), nominal=0), amount(sites)
    b.harm = pyo.Constraint(sites, rule=lambda _, i: b.loss[i] >= b.hit[i] - m.guard[i])
    m.cost = pyo.Objective(expr=m.spare + sum(m.guard[i] + 3 * b.loss[i] for i in sites))
    return m


def test_a_master_with_fixed_integers_moves_no_bound():
    result = forced(WITHOUT_SEARCHES)(guarded_sites())
    assert "held" in [record.step for record in result.history]
    assert (result.status, result.objective) == ("optimal", pytest.approx(30))


def test_a_master_with_fixed_integers_that_finds_nothing_gives_way_to_a_free_one(monkeypatch):
    stopped, solve = [], Master.solve

    def never_ending_when_fixed(master, accuracy, fixed=None, review=None, *rest):
        if fixed is None or review is None:
            return solve(master, accuracy, fixed, review, *rest)
        for _ in range(1000):
            master.program.clock.spend(1.0)
            if is_stopped := review(SimpleNamespace(bound=-math.inf, objective=math.inf), None):
                break
        stopped.append(is_stopped)
        return Answer(Outcome.STOPPED, -math.inf, None)

    monkeypatch.setattr(Master, "solve", never_ending_when_fixed)
    result = forced(WITHOUT_SEARCHES)(guarded_sites())
    assert stopped and all(stopped)
    assert (result.status, result.objective) == ("optimal", pytest.approx(30))
