"""Disjunctions and logical constraints, as recourse and here and now."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import robustdsl as rd
from tests.cases.models import amount, disjunction_far_from_nominal, empty_stages


def near_an_end(staged, xor=True):
    """y is at most 1 or at least 3, and misses d in [0, 4]: by 1 if d comes first, and otherwise by 3."""
    m, b = empty_stages()
    b.d, b.y, b.miss = rd.Uncertain(bounds=(0, 4)), amount(upper=4), amount()
    b.over, b.under = pyo.Constraint(expr=b.miss >= b.y - b.d), pyo.Constraint(expr=b.miss >= b.d - b.y)
    (b if staged else m).end = Disjunction(expr=[[b.y <= 1], [b.y >= 3]], xor=xor)
    m.cost = pyo.Objective(expr=b.miss)
    return m, b


@pytest.mark.parametrize("xor", [True, False])
def test_a_disjunction_in_a_stage_is_recourse(xor):
    m, b = near_an_end(True, xor)
    result, (low, high) = rd.solve(m), b.end.disjuncts
    assert result.objective == approx(1, rel=1e-4)
    decisions = result.policy.decide({"step[1].d": 4})
    assert [decisions[key] for key in (low.indicator_var, high.indicator_var, high.binary_indicator_var)] == [0, 1, 1]
    assert low.indicator_var.value is None and b.end.active


def test_a_disjunction_outside_is_decided_here_and_now():
    m, _ = near_an_end(False)
    assert rd.solve(m).objective == approx(3, rel=1e-4)
    assert sorted(disjunct.indicator_var.value for disjunct in m.end.disjuncts) == [False, True]


@pytest.mark.parametrize(
    "close",
    [lambda d: d.deactivate(), lambda d: d.indicator_var.fix(False), lambda d: d.binary_indicator_var.fix(0)],
)
def test_a_closed_disjunct_is_never_chosen(close):
    m, b = near_an_end(True)
    close(b.end.disjuncts[0])
    assert rd.solve(m).objective == approx(3, rel=1e-4)


def test_a_deactivated_disjunction_binds_nothing():
    m, b = near_an_end(True)
    for part in (b.end, *b.end.disjuncts):
        part.deactivate()
    assert rd.solve(m).objective == approx(0, abs=1e-5)


@pytest.mark.parametrize("xor", [True, False])
def test_nested_disjunctions(xor):
    m, b = near_an_end(True)
    b.end.deactivate()
    del b.end, b.end_disjuncts
    b.low, b.high = Disjunct(), Disjunct()
    b.low.off = pyo.Constraint(expr=b.y == 0)
    b.high.fee = amount(upper=1)
    b.high.level = Disjunction(expr=[[b.y == 1], [b.y == 4, b.high.fee >= 0.5]], xor=xor)
    b.end = Disjunction(expr=[b.low, b.high])
    m.cost.expr += b.high.fee
    # The cost is d − 1 at the level 1, and 4.5 − d at the level 4.
    assert rd.solve(m).objective == approx(1.75, rel=1e-4)


def test_a_disjunct_may_hold_parameters_and_uncertain_bounds():
    m, b = near_an_end(True)
    low = b.end.disjuncts[0]
    low.extra = rd.Uncertain(bounds=(0, 1))
    low.room = pyo.Var(bounds=(0, 1 - low.extra))
    low.fits = pyo.Constraint(expr=b.y <= low.room)
    assert rd.solve(m).objective == approx(1.5, rel=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_row_that_all_but_holds_anyway_is_not_badly_scaled():
    m, b = near_an_end(True)
    b.end.disjuncts[1].cap = pyo.Constraint(expr=b.y <= 4 - 1e-13)
    assert rd.solve(m).objective == approx(1, rel=1e-4)


STATEMENTS = {
    "atmost": (lambda a, b, c: pyo.atmost(2, a, b, c), 6),
    "atleast": (lambda a, b, c: pyo.atleast(2, ~a, ~b, ~c), 4),
    "exactly": (lambda a, b, c: pyo.exactly(1, a, b, c), 4),
    "implies": (lambda a, b, c: c.implies(~b), 5),
    "xor": (lambda a, b, c: a.xor(c), 6),
    "equivalent": (lambda a, b, c: b.equivalent_to(~c), 5),
    "nested": (lambda a, b, c: ~(c & (a | b)), 4),
    "counted": (lambda a, b, c: c.implies(pyo.atmost(1, a, b)), 6),
    "counted outside": (lambda a, b, c: pyo.lor(pyo.exactly(0, a, b), ~c), 4),
    "atom": (lambda a, b, c: ~c, 3),
    "with a constant": (lambda a, b, c: pyo.lor(False, pyo.land(True, ~b)), 5),
}


def switches(statement, staged):
    """Three switches earn 1, 2 and 4, on top of a sure 1."""
    m, b = empty_stages()
    b.u, owner = rd.Uncertain(bounds=(1, 2)), b if staged else m
    owner.on, owner.binary = pyo.BooleanVar(range(3)), pyo.Var(range(3), domain=pyo.Binary)
    for i in range(3):
        owner.on[i].associate_binary_var(owner.binary[i])
    owner.logic = pyo.LogicalConstraint(expr=statement(*owner.on.values()))
    m.profit = pyo.Objective(expr=b.u + sum(2**i * owner.binary[i] for i in range(3)), sense=pyo.maximize)
    return m, owner


@pytest.mark.parametrize("staged", [True, False])
@pytest.mark.parametrize("name", STATEMENTS)
def test_logical_constraints(name, staged):
    statement, best = STATEMENTS[name]
    m, owner = switches(statement, staged)
    result = rd.solve(m)
    assert result.objective == approx(1 + best, rel=1e-4)
    chosen = [bool(best & 2**i) for i in range(3)]
    assert [result.policy.decide({"step[1].u": 1})[on] for on in owner.on.values()] == chosen
    assert [on.value for on in owner.on.values()] == ([None] * 3 if staged else chosen)


def test_a_fixed_boolean_holds_its_binary():
    m, _ = switches(STATEMENTS["atmost"][0], False)
    m.on[0].fix(True)
    assert rd.solve(m).objective == approx(6, rel=1e-4)


def test_a_count_may_be_a_mutable_param():
    m, _ = switches(STATEMENTS["atmost"][0], False)
    m.most = pyo.Param(initialize=1, mutable=True)
    m.few = pyo.LogicalConstraintList()
    m.few.add(pyo.atmost(m.most, m.on))
    assert rd.solve(m).objective == approx(5, rel=1e-4)


def test_a_boolean_decided_now_opens_a_disjunct_later():
    m, b = near_an_end(True)
    m.allowed = pyo.BooleanVar([0, 1])
    m.gate = pyo.LogicalConstraint([0, 1], rule=lambda _, i: b.end.disjuncts[i].indicator_var.implies(m.allowed[i]))
    assert rd.solve(m).objective == approx(1, rel=1e-4)
    assert [allowed.value for allowed in m.allowed.values()] == [True, True]
    m.one = pyo.LogicalConstraint(expr=pyo.atmost(1, m.allowed))
    assert rd.solve(m).objective == approx(3, rel=1e-4)


def test_logic_in_a_disjunct_holds_only_there():
    m, b = near_an_end(True)
    b.flag = pyo.BooleanVar()
    b.end.disjuncts[0].logic = pyo.LogicalConstraint(expr=b.flag)
    b.end.disjuncts[1].logic = pyo.LogicalConstraint(expr=~b.flag)
    policy = rd.solve(m).policy
    assert [policy.decide({"step[1].d": d})[b.flag] for d in (0, 4)] == [1, 0]


def test_logic_across_stages_makes_an_integer_state():
    m, first, second = empty_stages(2)
    first.on, second.on = pyo.BooleanVar(), pyo.BooleanVar()
    m.stays = pyo.LogicalConstraint(expr=first.on.implies(second.on))
    m.cost = pyo.Objective(expr=0)
    with pytest.raises(rd.ModelError, match=r"step\[1\].on is an integer state, since stays uses it"):
        rd.solve(m, policy="partially_affine")
    assert rd.solve(m, integer_states="static").status == "optimal"


def test_a_diagnosis_names_the_rows_of_disjuncts():
    m, b = near_an_end(True)
    b.miss.setub(0.5)
    assert {"step[1].end", "step[1].end_disjuncts[0].constraint[1]"} <= set(rd.solve(m).diagnosis.constraints)


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_a_reformulation_at_the_nominal_values_is_refused(name):
    m = pyo.TransformationFactory(name).create_using(disjunction_far_from_nominal())
    with pytest.raises(rd.ModelError, match=r"nominal values alone.*disjunctions intact"):
        rd.solve(m)


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_a_reformulation_of_certain_rows_is_taken(name):
    m = pyo.TransformationFactory(name).create_using(near_an_end(True)[0])
    assert rd.solve(m).objective == approx(1, rel=1e-4)
