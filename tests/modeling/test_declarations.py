"""Units, domains and curves are read as the user declared them, or refused by name."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from tests.cases.models import amount, empty_stages

pint = pytest.importorskip("pint")
units = pyo.units
kW, MW = units.kW, units.MW
Quantity = pint.UnitRegistry().Quantity


def covering(m, b):
    """y covers d, so the optimum is the greatest d."""
    b.y = pyo.Var()
    b.cover = pyo.Constraint(expr=b.y >= b.d)
    m.cost = pyo.Objective(expr=b.y)
    return m, b


def declared(**declaration):
    m, b = empty_stages()
    b.d = rd.Uncertain(**declaration)
    return covering(m, b)


def annotated(bounds, **declaration):
    m = pyo.ConcreteModel()
    m.d = pyo.Param(mutable=True, **declaration)
    covering(m, m)
    rd.annotate(m, 1, [(m.d, bounds)], m.y)
    return m, m


def span(m, b):
    """The least and the greatest d."""
    b.cover.set_value(b.y >= -b.d)
    least = -rd.solve(m).objective
    b.cover.set_value(b.y >= b.d)
    return approx((least, rd.solve(m).objective), abs=1e-6)


either_way = pytest.mark.parametrize("declare", [declared, annotated])


@either_way
@pytest.mark.parametrize(
    ("bounds", "own", "expected"),
    [
        ((1 * MW, 2 * MW), kW, (1000, 2000)),
        ((500, 2 * MW), kW, (500, 2000)),
        (np.array([1, 2]) * MW, kW, (1000, 2000)),
        ((0 * kW, 7200 * units.kJ / units.hour), kW, (0, 2)),
        ((0, 2 * MW), None, (0, 2)),
        ((1 * MW, 2 * MW + 1), None, (1, 3)),
        ((kW / MW, 20 * units.percent), None, (0.001, 0.2)),
        ((5, 200 * kW / MW), units.percent, (5, 20)),
        ((Quantity(0, "degC"), Quantity(20, "degC")), units.K, (273.15, 293.15)),
    ],
)
def test_bounds_are_converted(declare, bounds, own, expected):
    assert span(*declare(bounds=bounds, units=own)) == expected


@pytest.mark.parametrize("nominal", [1.5 * MW, 1500, Quantity(1.5, "MW"), lambda b: 1.5 * MW])
def test_the_nominal_value_is_converted(nominal):
    m, b = declared(bounds=(0, 2 * MW), nominal=nominal, units=kW)
    assert b.d.value == rd.solve(m).policy.nominal[b.d] == 1500


def test_rules_and_mappings_are_converted():
    m, b = empty_stages()
    b.e = rd.Uncertain([1, 2], bounds=lambda _, i: (0, i * MW), nominal={1: 0.2 * MW, 2: 300}, units=kW)
    b.d = pyo.Expression(expr=b.e[1] + b.e[2])
    result = rd.solve(covering(m, b)[0])
    assert (result.objective, list(result.policy.nominal.values())) == (3000, [200, 300])


@pytest.mark.parametrize("annotate", [False, True])
def test_params_in_bounds_stay_mutable(annotate):
    m, b = empty_stages()
    m.floor, m.cap = pyo.Param(initialize=500, mutable=True), pyo.Param(initialize=2, units=MW)
    if annotate:
        b.d = pyo.Param(initialize=800, units=kW)
        rd.annotate(m, 1, [(b.d, (m.floor, 1.5 * m.cap))])
    else:
        b.d = rd.Uncertain(bounds=(m.floor, 1.5 * m.cap), units=kW)
    assert span(*covering(m, b)) == (500, 3000)
    m.cap = 4
    assert rd.solve(pickle.loads(pickle.dumps(m))).objective == 6000


def test_a_bare_number_may_be_added_to_the_parameters_own_units():
    m, b = empty_stages()
    m.forecast = pyo.Param(initialize=100, units=kW)
    b.d = rd.Uncertain(bounds=(m.forecast - 10, m.forecast + 10), units=kW)
    assert span(*covering(m, b)) == (90, 110)


@either_way
@pytest.mark.parametrize(
    ("high", "own", "message"),
    [
        (Quantity(2, "MW"), None, "d has no units"),
        (2 * units.kg, kW, "d is in kW, but is declared with 2.kg"),
        (Quantity(2, "kg"), kW, "d is in kW"),
        (2 * MW + 5 * kW, kW, "d is declared with .* pyo.units.convert"),
        (2 * MW + 5, kW, "d is declared with .* pyo.units.convert"),
    ],
)
def test_a_bound_that_does_not_fit_is_refused(declare, high, own, message):
    with pytest.raises(rd.ModelError, match=message):
        rd.solve(declare(bounds=(0, high), units=own)[0])


@either_way
def test_a_parameter_without_units_refuses_bounds_in_different_ones(declare):
    with pytest.raises(rd.ModelError, match=r"d has no units, but is declared with 500\*kW"):
        rd.solve(declare(bounds=(500 * kW, 2 * MW), units=None)[0])


def test_units_in_words_are_refused():
    with pytest.raises(rd.ModelError, match=r"units='kW'.*pyo\.units"):
        rd.Uncertain(units="kW")


@pytest.mark.parametrize(
    "points",
    [
        [1 * MW, 2 * MW],
        [[1000], [2 * MW]],
        [{"d": 1 * MW}, {"d": 2e6 * units.W}],
        pd.DataFrame({"d": [1 * MW, 2 * MW]}),
        np.array([1, 2]) * MW,
        Quantity(np.array([1, 2]), "MW"),
    ],
)
def test_scenarios_are_converted(points):
    m, b = declared(units=kW)
    m.seen = rd.Scenarios(b.d, points)
    assert span(m, b) == (1000, 2000)


def test_each_column_of_scenarios_has_its_own_units():
    m, b = declared(units=kW, domain=pyo.Integers)
    b.e = rd.Uncertain(units=MW)
    m.seen = rd.Scenarios([b.d, b.e], [(1.001 * MW, 500 * kW), (7, 2)])
    assert rd.solve(m).worst_case == {"step[1].d": 1001, "step[1].e": 0.5}


def test_scenarios_that_do_not_fit_are_refused():
    m, b = declared(units=kW)
    m.seen = rd.Scenarios(b.d, [1 * MW, 2 * units.kg])
    with pytest.raises(rd.ModelError, match=r"step\[1\].d in seen is in kW"):
        rd.solve(m)


def test_gamma_is_a_pure_number():
    m, b = declared(bounds=(0, 2 * MW), units=kW)
    m.budget = rd.Budget(b.d, 50 * units.percent)
    assert rd.solve(m).objective == approx(1500)
    m.budget.gamma = 0.5 * MW
    with pytest.raises(rd.ModelError, match="gamma of budget has no units"):
        rd.solve(m)


def test_breakpoints_are_converted():
    # The unit must be on above 1,500 kW and off below 1,400, so only a breakpoint between them will do.
    m, b = declared(bounds=(0, 2 * MW), units=kW)
    b.on = pyo.Var(domain=pyo.Binary)
    b.needed = pyo.Constraint(expr=b.d <= 1500 + 500 * b.on)
    b.allowed = pyo.Constraint(expr=1400 * b.on <= b.d)
    assert rd.solve(m, policy="piecewise", breakpoints={"step[1].d": [1.45 * MW]}).objective == approx(2000)
    assert rd.solve(m, policy="piecewise", breakpoints={"step[1].d": [1.45]}).status == "infeasible"
    with pytest.raises(rd.ModelError, match=r"step\[1\].d in breakpoints= is in kW"):
        rd.solve(m, policy="piecewise", breakpoints={"step[1].d": [1 * units.kg]})


@pytest.mark.parametrize(
    ("row", "greatest", "noted"),
    [
        (lambda d: d <= units.convert(2 * MW, kW), 2000, False),
        (lambda d: units.convert(d, MW) <= 2 * MW, 2000, False),
        (lambda d: d + 500 <= 2500 * kW, 2000, False),
        (lambda d: d <= 2 * MW, 2, True),
    ],
)
def test_a_set_row_is_read_as_pyomo_reads_it(row, greatest, noted):
    m, b = declared(bounds=(0, 5 * MW), units=kW)
    m.cap = rd.UncertaintySet(expr=row(b.d))
    result = rd.solve(m)
    assert result.objective == approx(greatest)
    assert ["cap mixes units" in note for note in result.notes] == [True] * noted


def test_the_bounds_of_a_var_are_converted():
    m, b = empty_stages()
    b.d = rd.Uncertain(bounds=(1, 2), units=MW)
    b.y = pyo.Var(bounds=(b.d, 3 * MW), units=kW)
    m.cost = pyo.Objective(expr=b.y)
    assert rd.solve(m).objective == approx(2000)


@pytest.mark.parametrize(
    "use",
    [
        lambda policy: policy.decide({"d": 1.5 * MW}),
        lambda policy: policy.decide({"d": MW}),
        lambda policy: policy.decide({"d": Quantity(50, "percent")}),
        lambda policy: policy.simulate([{"d": 1.5 * MW}]),
        lambda policy: policy.simulate({"d": Quantity(np.ones(2), "MW")}),
        lambda policy: policy.simulate(Quantity(np.ones((2, 1)), "MW")),
        lambda policy: policy.simulate(iter([Quantity(np.ones(1), "MW")])),
        lambda policy: policy.simulate(np.ones((2, 1)) * MW),
        lambda policy: policy.simulate(pd.DataFrame({"d": [3, Quantity(1, "MW")]}, index=["mon", "tue"])),
    ],
)
def test_a_policy_refuses_quantities(use):
    policy = rd.solve(annotated((0, 2 * MW), units=kW)[0]).policy
    with pytest.raises(rd.DataError, match="for d, but a policy takes no units"):
        use(policy)


DOMAINS = {
    "Any": (lambda: pyo.Any, (-3.5, 6.5)),
    "NonNegativeReals": (lambda: pyo.NonNegativeReals, (0, 6.5)),
    "PositiveReals": (lambda: pyo.PositiveReals, (0, 6.5)),
    "NegativeReals": (lambda: pyo.NegativeReals, (-3.5, 0)),
    "PercentFraction": (lambda: pyo.PercentFraction, (0, 1)),
    "Integers": (lambda: pyo.Integers, (-3, 6)),
    "NegativeIntegers": (lambda: pyo.NegativeIntegers, (-3, -1)),
    "NonPositiveIntegers": (lambda: pyo.NonPositiveIntegers, (-3, 0)),
    "halves": (lambda: pyo.RangeSet(0.5, 2.5), (0.5, 2.5)),
    "endless steps": (lambda: pyo.RangeSet(1, None, 4), (1, 5)),
    "falling steps": (lambda: pyo.RangeSet(9, -9, -4), (-3, 5)),
    "fractional steps": (lambda: pyo.RangeSet(0, 9, 0.75), (0, 6)),
    "a long run": (lambda: pyo.RangeSet(2, 10**12), (2, 6)),
    "continuous": (lambda: pyo.RangeSet(0.25, 9, 0), (0.25, 6.5)),
    "range": (lambda: range(-4, 9, 3), (-1, 5)),
    "list": (lambda: [9, 0.1, 2], (0.1, 2)),
    "one member": (lambda: {2.5}, (2.5, 2.5)),
    "a run within the bounds": (lambda: {-9, 0, 1, 2, 9}, (0, 2)),
    "Set": (lambda: pyo.Set(initialize=[0, 2, 5]), (0, 5)),
    "union": (lambda: pyo.Binary | pyo.RangeSet(4, 5), (0, 5)),
    "joined intervals": (lambda: pyo.UnitInterval | pyo.RangeSet(1, 2.5, 0) | {2, 9}, (0, 2.5)),
    "intersection": (lambda: pyo.Integers & pyo.RangeSet(0.5, 3.5, 0), (1, 3)),
    "steps less an interval": (lambda: pyo.RangeSet(-3, None, 3) - pyo.RangeSet(-3, 5, 0), (6, 6)),
    "less an open interval": (lambda: pyo.RangeSet(-2, None) - pyo.PositiveReals, (-2, 0)),
    "symmetric difference": (lambda: pyo.RangeSet(0, 3) ^ pyo.RangeSet(2, 5), (0, 5)),
    "difference": (lambda: pyo.Integers - pyo.RangeSet(4, 9), (-3, 3)),
}


@either_way
@pytest.mark.parametrize("kind", DOMAINS)
def test_a_domain_narrows_the_bounds(declare, kind):
    domain, expected = DOMAINS[kind]
    assert span(*declare(bounds=(-3.5, 6.5), within=domain())) == expected


@either_way
@pytest.mark.parametrize("domain", [lambda: pyo.Boolean, lambda: pyo.RangeSet(0, 3), lambda: {0, 1}, lambda: [1.0, 0]])
def test_a_domain_of_whole_numbers_makes_an_integer(declare, domain):
    m, b = declare(bounds=(0, 1), within=domain())
    b.y.domain = pyo.Integers
    b.cover.set_value(b.y == b.d)
    assert rd.solve(m).objective == approx(1)


@either_way
@pytest.mark.parametrize(("domain", "greatest"), [([0, 2, 5], 2), ([0.5, 1.5, 4.5], 1.5), (range(0, 6, 3), 3)])
def test_nothing_lies_between_the_members_of_a_domain(declare, domain, greatest):
    m, b = declare(bounds=(0, 5), within=domain)
    m.cap = rd.UncertaintySet(expr=b.d <= 4)
    assert rd.solve(m).objective == approx(greatest)


def test_a_listed_domain_needs_no_bounds_and_has_a_member_for_its_nominal_value():
    m, b = declared(domain=[0.5, 1.5, 8.5])
    assert (b.d.value, rd.solve(m).objective) == (1.5, 8.5)


@pytest.mark.parametrize("domain", [{1: pyo.Binary, 2: [0.5, 2.5]}, lambda _, i: pyo.Binary if i == 1 else [0.5, 2.5]])
def test_each_index_has_its_own_domain(domain):
    m, b = empty_stages()
    b.e = rd.Uncertain([1, 2], bounds=(0, 3), domain=domain)
    b.d = pyo.Expression(expr=b.e[1] + b.e[2])
    assert span(*covering(m, b)) == (0.5, 3.5)


def test_scenarios_outside_a_listed_domain_drop_out_with_a_note():
    m, b = declared(domain=pyo.RangeSet(0, 1, 0.1))
    m.seen = rd.Scenarios(b.d, [0.1, 0.1 + 0.2, 0.95])
    result = rd.solve(m)
    assert result.objective == approx(0.3)
    assert ["1 of the 3 points of seen" in note for note in result.notes] == [True]


@either_way
@pytest.mark.parametrize(
    ("domain", "message"),
    [
        (lambda: pyo.RangeSet(2, 5, 0) | {0}, "d has a gap"),
        (lambda: pyo.Reals - pyo.RangeSet(2, 5, 0), "d has a gap"),
        (lambda: pyo.Any - pyo.RangeSet(2, 5, 0), "d has a gap"),
        (lambda: ["low", "high"], "d is not made of numbers"),
        (lambda: pyo.Binary * pyo.Binary, "d is not made of numbers"),
        (lambda: pyo.RangeSet(0, None, 2), "d is not a run of whole numbers"),
        (lambda: pyo.NegativeReals, "empty: no value of .*d"),
        (lambda: pyo.EmptySet, "empty: no value of .*d"),
    ],
)
def test_a_domain_that_cannot_be_read_is_refused(declare, domain, message):
    with pytest.raises(rd.ModelError, match=message):
        rd.solve(declare(bounds=(0, None), within=domain())[0])


def curve(b, f_rule, *index):
    """y covers d <= 4, and costs f_rule(y)."""
    b.y.bounds = (0, 4)
    b.paid = pyo.Var()
    b.curve = pyo.Piecewise(*index, b.paid, b.y, pw_pts=[0, 1, 4], f_rule=f_rule, pw_constr_type="LB")
    b.model().cost.expr = b.paid


@either_way
@pytest.mark.parametrize(
    "add",
    [
        lambda b: curve(b, lambda _, x: b.d * x**2),
        lambda b: curve(b, lambda own, x: pyo.value(own.d) * x**2),
        lambda b: curve(b, lambda _, x: x**2 if b.d.value > 1 else 2 * x**2),
        lambda b: curve(b, lambda _, i, j, x: b.d * x**2, [(1, "a")]),
        lambda b: curve(b, [0, 1, 8 * b.d]),
        lambda b: curve(b, {1: [0, 1, 16], 2: [0, 1, 8 * b.d]}, [1, 2]),
    ],
)
def test_a_curve_that_reads_an_uncertain_parameter_is_refused(declare, add):
    m, b = declare(bounds=(1, 4))
    b.d = 2
    add(b)
    with pytest.raises(rd.ModelError, match=r"Piecewise .*curve.* reads the uncertain .*d, "):
        rd.solve(m)
    b.curve.deactivate()
    m.cost.expr = b.y
    assert rd.solve(m).objective == approx(4)


def test_a_curve_is_refused_in_a_clone_that_was_annotated_later():
    m = pyo.ConcreteModel()
    m.d = pyo.Param(initialize=2, mutable=True)
    curve(covering(m, m)[0], lambda _, x: m.d * x**2)
    clone = m.clone()
    rd.annotate(clone, 1, [(clone.d, (1, 4))], [clone.y, clone.paid])
    with pytest.raises(rd.ModelError, match="curve reads the uncertain d"):
        rd.solve(clone)


def test_certain_curves_raise_no_alarm():
    m, b = declared(bounds=(1, 4))
    m.price = pyo.Param(initialize=2, mutable=True)
    curve(b, lambda _, x: m.price * x**2)
    for table in ({0: 0, 4: 1}, {0: 0, 5: 1}):
        rule = lambda _, x: table[x]  # noqa: B023, E731  (each sees the last table, as rules made in a loop do)
        line = pyo.Piecewise(b.paid, b.y, pw_pts=list(table), f_rule=rule, pw_constr_type="LB")
        b.add_component(f"line{max(table)}", line)
    result = rd.solve(m)
    assert (result.objective, result.notes) == (approx(32), [])


def test_a_curve_that_cannot_be_replayed_is_warned_of():
    m, b = declared(bounds=(1, 4), nominal=2)
    prices = [b.d]
    curve(b, lambda _, x: prices[0] * x**2)
    prices.clear()
    with pytest.warns(UserWarning, match=r"step\[1\].curve .* nominal") as caught:
        assert rd.solve(m).objective == approx(32)
    assert len(caught) == 1


def test_a_curve_ends_at_its_last_point_whatever_the_bound_of_its_var():
    m, b = empty_stages()
    b.d = rd.Uncertain(bounds=(1, 6), nominal=2)
    b.y, b.paid = amount(upper=b.d), pyo.Var()
    b.curve = pyo.Piecewise(b.paid, b.y, pw_pts=[0, 1, 4], f_rule=[0, 1, 16], pw_constr_type="LB")
    m.cost = pyo.Objective(expr=b.paid - 10 * b.y)
    assert rd.solve(m).policy.decide({"step[1].d": 6})[b.y] == approx(4)


def test_an_uncertain_shows_what_was_declared(capsys):
    m = pyo.ConcreteModel()
    m.high = pyo.Param(initialize=3, mutable=True)

    @rd.stage(m)
    def only(b):
        b.d = rd.Uncertain(bounds=(1, m.high))
        b.out = rd.Uncertain(["a", "b"], domain=pyo.Binary)
        b.open = rd.Uncertain([1], bounds=(0, None), nominal=7)

    m.high, b = 5, m.clone().only
    assert (b.d.bounds, b.d.nominal, b.d.domain, m.only.d.bounds) == ((1, 3), 2, pyo.Reals, (1, 5))
    assert (b.out["a"].bounds, b.out["a"].nominal, b.out["a"].domain) == ((0, 1), 0, pyo.Binary)
    assert (b.open.bounds, b.open.nominal, b.out.domain) == ({1: (0, None)}, {1: 7}, pyo.Binary)
    b.out.pprint()
    lines = [line.replace(" ", "") for line in capsys.readouterr().out.splitlines()]
    assert lines[1:3] == ["Key:Lower:Nominal:Upper:Value:Domain", "a:0.0:0.0:1.0:0.0:Binary"]


def test_what_is_assigned_to_an_uncertain_counts():
    m = pyo.ConcreteModel()

    @rd.stage(m)
    def only(b):
        b.d, b.e = rd.Uncertain(bounds=(1, 3)), rd.Uncertain([1, 2], bounds=(0, 2.5))

    m.cost = pyo.Objective(expr=m.only.d + m.only.e[1] + m.only.e[2])
    m.only.d.bounds, m.only.d.nominal, m.only.e[1].domain, m.only.e.nominal = (1, 7), 6, pyo.Integers, 1
    assert (pyo.value(m.cost), rd.solve(m).objective) == (8, pytest.approx(7 + 2 + 2.5))
