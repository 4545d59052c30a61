"""An inner disjunction binds only while the disjuncts around it are chosen. Case 43."""

import itertools

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import robustdsl as rd
from tests.cases.models import amount, empty_stages
from tests.transforms.tiny import plain_optimum


def nested(xor=True, floors=(12, 9, 8, 7, 6)):
    """[a: [y] or [z: [p] or [q]]] or [c], where a choice asks x >= its floor + u."""
    m, b = empty_stages()
    b.u, b.x = rd.Uncertain(bounds=(0, 1), nominal=1), amount(upper=30)
    m.a, m.c = Disjunct(), Disjunct()
    m.a.y, m.a.z = Disjunct(), Disjunct()
    m.a.z.p, m.a.z.q = Disjunct(), Disjunct()
    m.choices = [m.a.y, m.a.z, m.c, m.a.z.p, m.a.z.q]
    for disjunct, floor in zip(m.choices, floors, strict=True):
        disjunct.floor = pyo.Constraint(expr=b.x >= floor + b.u)
    m.a.z.inmost = Disjunction(expr=[m.a.z.p, m.a.z.q], xor=xor)
    m.a.inner = Disjunction(expr=[m.a.y, m.a.z], xor=xor)
    m.outer = Disjunction(expr=[m.a, m.c])
    m.cost = pyo.Objective(expr=b.x)
    return m


@pytest.mark.parametrize(
    "insist",
    [
        lambda m, z: m.add_component("logic", pyo.LogicalConstraint(expr=z.indicator_var)),
        lambda m, z: m.add_component("row", pyo.Constraint(expr=z.binary_indicator_var >= 1)),
        lambda m, z: z.indicator_var.fix(True),
        lambda m, z: z.binary_indicator_var.setlb(1),
    ],
)
def test_an_inner_indicator_does_not_choose_its_parent(insist):
    m = nested()
    insist(m, m.a.z)
    assert rd.solve(m).objective == approx(9)
    assert (m.a.indicator_var.value, m.c.indicator_var.value) == (False, True)


def test_indicators_that_nothing_speaks_of_are_false_with_their_parent():
    m = nested()
    assert rd.solve(m).objective == approx(9)
    assert [own.indicator_var.value for own in m.choices] == [False, False, True, False, False]


@pytest.mark.parametrize("xor", [True, False])
@pytest.mark.parametrize("floors", [(12, 9, 8, 13, 10), (3, 2, 20, 7, 5)])
def test_rewards_on_indicators_agree_with_pyomo(xor, floors):
    """The worst case is the nominal u = 1, where `gdp.bigm` solves the same model."""
    for rewarded in itertools.combinations(range(5), 2):
        m = nested(xor, floors)
        m.cost.expr -= sum(4 * m.choices[k].binary_indicator_var for k in rewarded)
        expected = plain_optimum(pyo.TransformationFactory("gdp.bigm").create_using(m))
        assert rd.solve(m).objective == approx(expected, abs=1e-5), rewarded
