"""The master on a solver other than the built-in HiGHS."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.opt import SolverResults, TerminationCondition
from pytest import approx

import robustdsl as rd
from robustdsl.clock import Clock
from robustdsl.programs.program import program_for
from robustdsl.programs.pyomo_solver import PyomoSolver
from robustdsl.programs.solution import Accuracy, Outcome
from tests.cases import models


@pytest.fixture(params=["scip_direct", "appsi_highs"])
def solver(request):
    if not pyo.SolverFactory(request.param).available(exception_flag=False):
        pytest.skip(f"Pyomo cannot run {request.param} here")
    return request.param


def crates(sense=pyo.minimize):
    """Two crates at 3 each, and half a unit at 4, cover a demand of 2.5."""
    m = models.general_integer_recourse()
    b = m.step[1]
    m.crates = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    b.cover.set_value(m.crates + b.y + b.z >= b.d)
    m.cost.sense, m.cost.expr = sense, int(sense) * (m.cost.expr + 3 * m.crates + 100)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_named_solver_proves_the_optimum(solver, sense, monkeypatch, capfd):
    kind, calls = type(pyo.SolverFactory(solver)), []
    original = kind.solve
    monkeypatch.setattr(kind, "solve", lambda *args, **options: calls.append(1) or original(*args, **options))
    m = crates(sense)
    result = rd.solve(m, solver=solver, time_limit=600)
    assert (result.status, m.crates.value) == ("optimal", 2)
    assert [result.objective, result.bound, result.multistage_bound()] == approx([108 * int(sense)] * 3, rel=1e-4)
    assert calls and capfd.readouterr().out == ""


def test_infeasible(solver):
    m = crates()
    m.odd = pyo.Constraint(expr=2 * m.crates == 3)
    result = rd.solve(m, solver=solver)
    assert (result.status, result.diagnosis.constraints) == ("infeasible", ["odd"])


def test_unbounded(solver):
    m = crates()
    m.crates.setub(None)
    m.cost.expr -= 4 * m.crates
    assert rd.solve(m, solver=solver).status == "unbounded"


@pytest.mark.parametrize("slack", [0, math.inf])
def test_the_time_limit_reaches_the_solver(solver, slack):
    # A market split of this size takes hours. Without the slack, not even one solution is found.
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    halves, unit = weights.sum(axis=1) // 2, sp.eye_array(6)
    program = program_for(solver, Clock(0.3))
    program.add_columns(np.zeros(50), 1.0, integer=True)
    program.add_columns(np.zeros(12), slack, cost=1.0)
    program.add_rows(sp.hstack([sp.csr_array(weights), unit, -unit]), halves, halves)
    solution = program.solve()
    assert solution.outcome is Outcome.STOPPED
    assert solution.bound < 1 <= solution.objective + 1e-6


@pytest.mark.parametrize("offset", [0, -20_000])
@pytest.mark.parametrize("accuracy", [Accuracy(rel_gap=0.5), Accuracy(abs_gap=3_000)], ids=["relative", "absolute"])
def test_a_solve_that_stops_at_its_gap_is_finished_with_its_dual_bound(solver, accuracy, offset):
    generator = np.random.default_rng(3)
    weights, costs = generator.integers(10, 100, (5, 16)), generator.integers(500, 1_000, 16)
    needs, choices = weights.sum(axis=1) // 2, np.array(list(itertools.product((0, 1), repeat=16)))
    optimum = (choices @ costs)[(choices @ weights.T >= needs).all(axis=1)].min() + offset
    program = program_for(solver, Clock())
    program.add_columns(np.zeros(16), 1.0, cost=costs.astype(float), integer=True)
    program.add_rows(sp.csr_array(weights), needs, np.full(5, math.inf))
    program.add_columns(np.ones(1), 1.0, cost=offset)
    solution = program.solve(accuracy)
    assert solution.outcome is Outcome.OPTIMAL
    assert solution.bound < optimum <= solution.objective
    assert solution.objective - solution.bound <= max(accuracy.abs_gap, accuracy.rel_gap * abs(solution.bound))


def reported(monkeypatch, name, ending, lower, incumbent=100, **details):
    """The reading of a report in the form that Pyomo's interface `name` gives it, after asking for a gap of 20%."""
    program = program_for(name, Clock())
    program.add_columns(np.zeros(1), 1.0, cost=incumbent or 0, integer=True)

    def hand_over(model, *_):
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition[ending]
        results.problem.lower_bound, results.problem.upper_bound = lower, incumbent
        for key, value in details.items():
            setattr(results.solver, key, value)
        if incumbent is None:
            program.clock.cancel()
        else:
            results.solution.add().variable["x[0]"] = {"Value": 1}
            results.solution(0)._cuid = False
        return results

    monkeypatch.setattr(program.preferred, "_hand_over", hand_over)
    solution = program.solve(Accuracy(rel_gap=0.2))
    return solution.outcome.name, solution.bound


# A gap of 20% of the larger of bound and incumbent is at most 25% of the incumbent.
@pytest.mark.parametrize(
    ("name", "ending", "lower", "details", "outcome", "bound"),
    [
        ("gurobi_direct", "optimal", 90, {}, "OPTIMAL", 90),
        ("gurobi", "optimal", 100, {}, "OPTIMAL", 100),
        ("gurobi_direct", "optimal", None, {}, "OPTIMAL", 75),
        ("gurobi_direct", "maxTimeLimit", 50, {}, "STOPPED", 50),
        ("cplex", "optimal", 90, {}, "OPTIMAL", 90),
        ("cplex", "optimal", 100, {}, "OPTIMAL", 75),
        ("cplex", "optimal", -100, {"incumbent": -100}, "OPTIMAL", -125),
        ("cplex", "maxTimeLimit", 100, {}, "STOPPED", -math.inf),
        ("cplex_direct", "optimal", 90, {"incumbent": -100}, "OPTIMAL", -125),
        ("cplex_direct", "error", None, {"incumbent": None}, "STOPPED", -math.inf),
        ("cbc", "optimal", 100, {}, "OPTIMAL", 75),
        ("cbc", "optimal", 10, {}, "OPTIMAL", 75),
        ("cbc", "maxTimeLimit", 50, {}, "STOPPED", 49.99975),
        ("appsi_cbc", "optimal", -math.inf, {}, "OPTIMAL", 75),
        ("xpress", "other", 90, {}, "OPTIMAL", 90),
        ("xpress", "other", -1e40, {}, "STOPPED", -math.inf),
        ("scip", "other", -math.inf, {"message": "gap limit reached", "dual_bound": 90.0}, "OPTIMAL", 90),
        ("scip", "other", -math.inf, {"message": "gap limit reached"}, "OPTIMAL", 75),
        ("glpk", "optimal", 100, {}, "OPTIMAL", 100),
        ("glpk", "feasible", -math.inf, {}, "STOPPED", -math.inf),
        ("unheard_of", "optimal", 100, {}, "OPTIMAL", 100 - 0.01 / 0.9999),
        ("unheard_of", "optimal", -math.inf, {}, "OPTIMAL", -math.inf),
    ],
)
def test_a_bound_is_no_higher_than_what_was_proved(monkeypatch, name, ending, lower, details, outcome, bound):
    assert reported(monkeypatch, name, ending, lower, **details) == (outcome, approx(bound, rel=1e-9))


@pytest.mark.parametrize(
    ("name", "message"), [("scpi", "cannot run"), ("robustdsl.nccg", "cannot run"), ("gdpopt", "failed")]
)
def test_a_solver_that_cannot_do_it_is_named(name, message, capfd):
    with pytest.raises(rd.ModelError, match=message) as raised:
        rd.solve(crates(), solver=name)
    assert repr(name) in str(raised.value) and "leave solver= out" in str(raised.value)
    assert capfd.readouterr() == ("", "")


def market_split():
    """Case 48. Any choice of the binaries gives a policy, and the best one takes hours to prove."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(50), domain=pyo.Binary)
    m.over, m.under = (pyo.Var(range(6), domain=pyo.NonNegativeReals) for _ in range(2))

    @m.Constraint(range(6))
    def split(m, i):
        return sum(int(weights[i, j]) * m.z[j] for j in m.z) + m.under[i] - m.over[i] == int(weights[i].sum() // 2)

    @rd.stage(m)
    def later(b):
        b.u, b.y = rd.Uncertain(bounds=(0, 1)), pyo.Var()
        b.cover = pyo.Constraint(expr=b.y >= b.u)

    m.cost = pyo.Objective(expr=sum(m.over.values()) + sum(m.under.values()) + m.later.y)
    return m


def test_a_master_that_reaches_the_limit_keeps_its_incumbent(solver):
    result = rd.solve(m := market_split(), solver=solver, time_limit=3)
    assert result.status == "time_limit" and result.bound <= result.objective
    assert result.objective == approx(sum(v.value for v in [*m.over.values(), *m.under.values()]) + 1)
    assert "master" in [record.step for record in result.history if record.objective is not None]


def test_a_master_that_glpk_finds_unbounded_goes_to_highs():
    """Case 49. At u = 0 the cost is n at least, and x = 0 with n = 0 costs nothing."""
    if not pyo.SolverFactory("glpk").available(exception_flag=False):
        pytest.skip("Pyomo cannot run glpk here")
    result = rd.solve(unbounded_at_first(), solver="glpk")
    assert (result.status, result.objective) == ("optimal", approx(0, abs=1e-6))


def test_an_ending_that_pyomo_cannot_name_goes_to_highs(monkeypatch):
    def as_glpk_reports_an_unbounded_lp(*_):
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition.other
        return results

    monkeypatch.setattr(PyomoSolver, "_hand_over", as_glpk_reports_an_unbounded_lp)
    result = rd.solve(unbounded_at_first(), solver="appsi_highs")
    assert (result.status, result.objective) == ("optimal", approx(0, abs=1e-6))


def unbounded_at_first():
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(domain=pyo.Binary), pyo.Var([0, 1])
    m.near = pyo.Constraint(expr=m.x[0] - m.x[1] <= 1 + m.n)

    @rd.stage(m)
    def later(b):
        b.u = rd.Uncertain(bounds=(-1, 1))

    m.cost = pyo.Objective(expr=2 * m.n + rd.maximum(m.later.u * m.x[0] - m.n, m.later.u * m.x[1] - m.n))
    return m


def test_options_suit_xpress_and_cplex():
    wide = Accuracy(rel_gap=5.0)
    assert PyomoSolver("cplex_direct")._options(wide, math.inf)["mip_tolerances_mipgap"] == 1
    options = PyomoSolver("xpress_direct")._options(wide, math.inf)
    assert options["miprelcutoff"] == options["mipaddcutoff"] == 0
