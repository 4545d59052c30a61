"""Python's `sum` of Params is as deep as it is long. Case 45."""

import _thread
import threading

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import robustdsl as rd
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.modeling.copying import copy_of
from tests.cases.models import amount, empty_stages
from tests.transforms.tiny import apply, plain_optimum, transformed

# Beyond Python's 1,000 frames.
HOURS = 1100


def hours(count=HOURS):
    m, b = empty_stages()
    m.x, b.d = amount(upper=100 * count), rd.Uncertain(range(count), bounds=(10, 30))
    m.cost = pyo.Objective(expr=m.x)
    return m, sum(b.d.values())


def in_a_row(m, total):
    m.cover = pyo.Constraint(expr=m.x >= total)


def in_the_objective(m, total):
    m.cost.expr = m.x + total


def in_a_bound(m, total):
    m.x.setlb(total)


def in_an_expression(m, total):
    m.total = pyo.Expression(expr=total)
    in_a_row(m, m.total)


def in_a_disjunct(m, total):
    m.either = Disjunction(expr=[[m.x >= total], [m.x >= total + 5]])


def in_an_extremum(m, total):
    in_a_row(m, rd.maximum(total, abs(total - 5)))


def in_the_users_own_object(m, total):
    m.parts = threading.Thread(args=(total + 1,))
    in_a_row(m, total)


PLACES = [in_a_row, in_the_objective, in_a_bound, in_an_expression, in_a_disjunct, in_an_extremum]


@pytest.mark.parametrize("count", [150, 5000])
def test_each_parameter_of_a_long_sum_counts(count):
    m, total = hours(count)
    in_a_row(m, total)
    assert rd.solve(m).objective == approx(30 * count)


@pytest.mark.parametrize("place", [*PLACES, in_the_users_own_object])
def test_a_long_sum_may_stand_anywhere(place):
    m, total = hours()
    place(m, total)
    assert rd.solve(m).objective == approx(30 * HOURS)


@pytest.mark.parametrize("place", PLACES)
def test_its_counterpart_is_robust(place):
    m, total = hours(200)
    place(m, total)
    assert plain_optimum(apply(m, "counterpart")) == approx(30 * 200)


def test_a_long_sum_in_a_set_row():
    m, total = hours()
    m.step[1].limit = rd.UncertaintySet(expr=total <= 25 * HOURS)
    in_a_row(m, total)
    assert rd.solve(m).objective == approx(25 * HOURS)


def test_a_long_sum_of_certain_params_as_a_bound_of_the_set():
    m, b = empty_stages()
    m.x, m.part = amount(), pyo.Param(range(HOURS), initialize=2, mutable=True)
    b.d = rd.Uncertain(bounds=(0, sum(m.part.values())))
    m.cost = pyo.Objective(expr=m.x + b.d)
    assert rd.solve(m).objective == approx(2 * HOURS)


@pytest.mark.parametrize("name", ["extrema", "partially_affine", "piecewise", "two_stage", "counterpart", "dualize"])
def test_each_transformation_copies_it_and_leaves_the_model_alone(name):
    m, total = hours()
    in_a_row(m, total)
    m.x.value = 0
    before = str(m.cover.expr), list(m.component_map())
    assert transformed(m, name).step[1].d[0] is not m.step[1].d[0]
    assert (str(m.cover.expr), list(m.component_map())) == before


@pytest.mark.parametrize("carry", [lambda s, r: (1 - r) * s, lambda s, r: s * (1 - r), lambda s, r: s / (1 / (1 - r))])
def test_a_long_chain_of_products(carry):
    m, _ = hours()
    m.loss, stock = pyo.Param(initialize=0.001, mutable=True), 0
    for inflow in m.step[1].d.values():
        stock = carry(stock, m.loss) + inflow
    in_a_row(m, stock)
    assert rd.solve(m).objective == approx(30 * (1 - 0.999**HOURS) / 0.001)


def test_a_chain_that_doubles_is_refused():
    m, stock = hours(60)[0], 0
    for inflow in m.step[1].d.values():
        stock = stock - 0.1 * stock + inflow
    in_a_row(m, stock)
    for call in (rd.solve, lambda m: apply(m, "counterpart")):
        with pytest.raises(rd.ModelError, match="cover has more than 5,000,000 operands"):
            call(m)


def peak_of(count):
    m, peak = hours(count)[0], 0
    for load in m.step[1].d.values():
        peak = rd.maximum(peak, load)
    in_a_row(m, peak)
    return m


def test_extrema_nest_up_to_the_limit():
    assert rd.solve(peak_of(100)).objective == approx(30)
    with pytest.raises(rd.ModelError, match=r"cover nests .* 101 deep"):
        rd.solve(peak_of(101))


class Trigger:
    """Does something in the midst of a copy."""

    def __init__(self, action):
        self.action = action

    def __deepcopy__(self, memo):
        self.action()
        return self


def test_ctrl_c_ends_the_copy():
    m, total = hours()
    in_a_row(m, total)
    m.step[1].trigger = Trigger(_thread.interrupt_main)
    assert rd.solve(m).status == "interrupted"


def test_a_solve_follows_one_that_was_stopped_in_a_walk(monkeypatch):
    m, total = hours(10)
    in_a_bound(m, total)
    with monkeypatch.context() as patch:
        patch.setattr(type(m.step[1].d[0]), "is_constant", lambda _: _thread.interrupt_main())
        assert rd.solve(m).status == "interrupted"
    assert rd.solve(m).objective == approx(300)


def test_the_time_limit_ends_the_copy():
    m, total = hours()
    in_a_row(m, total)
    with Clock().governing():
        m.step[1].trigger = Trigger(Clock.ambient().cancel)
        with pytest.raises(OutOfTimeError):
            copy_of(m)
