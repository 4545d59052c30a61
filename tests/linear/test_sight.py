"""What rules see: determined states, `max_coefficients`, and rows that cannot bind."""

import pyomo.environ as pyo
import pytest

import robustdsl as rd


def pipeline(weeks=4):
    """An order arrives a week later. To order what was just sold keeps the stock at 10 less the week's demand."""
    m = pyo.ConcreteModel()
    m.first = pyo.Var(bounds=(0, 50))

    @rd.stage(m, range(1, weeks + 1))
    def week(b, t):
        b.demand = rd.Uncertain(bounds=(0, 10))
        b.order, b.stock = pyo.Var(bounds=(0, 50)), pyo.Var(bounds=(0, None))
        before = m.week[t - 1].stock + m.week[t - 1].order if t > 1 else m.first
        b.balance = pyo.Constraint(expr=b.stock == before - b.demand)

    m.cost = pyo.Objective(expr=sum(m.week[:].stock))
    return m


def room(hours=4, heating=0.0):
    """The heating is too weak to cancel what is left of earlier gains."""
    m = pyo.ConcreteModel()

    @rd.stage(m, range(1, hours + 1))
    def hour(b, t):
        b.gain = rd.Uncertain(bounds=(0, 8))
        b.heat, b.air = pyo.Var(bounds=(0, heating)), pyo.Var()
        before = 0.5 * m.hour[t - 1].air + m.hour[t - 1].heat if t > 1 else 0
        b.balance = pyo.Constraint(expr=b.air == before + b.gain)

    m.cost = pyo.Objective(expr=m.hour[hours].air)
    return m


def ramped(hours=4, ramp=100):
    """With a ramp as wide as the unit's range, the output is a state in name alone."""
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(1, hours + 1), domain=pyo.Binary)

    @rd.stage(m, range(1, hours + 1))
    def hour(b, t):
        b.need = rd.Uncertain(bounds=(0, 150))
        b.make, b.spare, b.buy = (pyo.Var(bounds=(0, None)) for _ in range(3))
        b.top = pyo.Constraint(expr=b.make + b.spare <= 100 * m.on[t])
        b.meet = pyo.Constraint(expr=b.make + b.buy == b.need)
        if t > 1:
            b.up = pyo.Constraint(expr=b.make + b.spare - m.hour[t - 1].make <= ramp)
            b.down = pyo.Constraint(expr=m.hour[t - 1].make - b.make <= ramp)

    m.cost = pyo.Objective(expr=sum(b.make + 3 * b.buy for b in m.hour.values()))
    return m


def seen(result, variable):
    return {str(symbol) for symbol in result.policy.rule(variable).free_symbols}


@pytest.mark.parametrize("policy", ["partially_affine", "affine", "piecewise"])
@pytest.mark.parametrize("memory", [0, 1, 2])
def test_a_determined_state_follows_whatever_the_memory(policy, memory):
    m = room()
    result = rd.solve(m, policy=policy, memory=memory)
    assert result.objective == pytest.approx(8 + 4 + 2 + 1)
    assert seen(result, m.hour[3].air) == {f"hour[{t}].gain" for t in (1, 2, 3)}


def test_the_memory_still_limits_what_is_decided():
    # Blind orders must cover the highest demand, so with none the stock grows to 10, 20, 30 and 40.
    assert rd.solve(pipeline(), memory=0).objective == pytest.approx(100)
    result = rd.solve(m := pipeline(), memory=1)
    assert result.objective == pytest.approx(40)
    assert seen(result, m.week[3].order) == {"week[3].demand"}


def test_the_transformation_lets_the_same_states_follow():
    m = pyo.TransformationFactory("robustdsl.partially_affine").create_using(room(heating=1), memory=1)
    slopes = set(m.robustdsl_rules.slope)
    assert {k for name, k in slopes if name == "hour[3].air"} == {f"hour[{t}].gain" for t in (1, 2, 3)}
    assert {k for name, k in slopes if name == "hour[3].heat"} == {"hour[3].gain"}
    assert rd.solve(m).objective == pytest.approx(15)


def test_states_follow_through_a_system_of_equations_and_through_recourse():
    m = pyo.ConcreteModel()

    @rd.stage(m, [1, 2, 3])
    def hour(b, t):
        b.gain = rd.Uncertain(bounds=(0, 3))
        b.x, b.y, b.flow = pyo.Var(), pyo.Var(), pyo.Var()
        x, y = (m.hour[t - 1].x, m.hour[t - 1].y) if t > 1 else (0, 0)
        b.left = pyo.Constraint(expr=b.x == x + b.gain - b.flow)
        b.right = pyo.Constraint(expr=b.y == y + b.flow)
        b.law = pyo.Constraint(expr=b.flow == b.x - b.y)

    # Their difference is a third of the last one plus the gain: 1, 4/3 and 13/9. Their sum is 9.
    m.cost = pyo.Objective(expr=m.hour[3].x)
    assert rd.solve(m, memory=1).objective == pytest.approx((9 + 13 / 9) / 2)


def test_a_state_that_recourse_can_move_is_limited():
    m = pipeline()
    for t, b in m.week.items():
        b.rush = pyo.Var(bounds=(0, 1))
        before = m.week[t - 1].stock + m.week[t - 1].order if t > 1 else m.first
        b.balance.set_value(b.stock == before + b.rush - b.demand)
    assert rd.solve(m, memory=0).status == "infeasible"


def test_a_memory_that_fitted_without_following_is_not_refused():
    result = rd.solve(pipeline(), memory=1, max_coefficients=6)
    assert result.objective == pytest.approx(40)
    assert any("raise max_coefficients to 9" in note for note in result.notes)
    assert not rd.solve(pipeline(), memory=1, max_coefficients=9).notes


def test_the_longest_memory_that_fits_is_taken():
    # Five stocks follow with 15 slopes. Five orders have 15 with the whole history, 12, 9 or 5.
    result = rd.solve(pipeline(6), max_coefficients=26)
    assert result.policy_class == "partially affine, memory 2"
    assert result.objective == pytest.approx(60)
    assert any("memory=2" in note and "30 coefficients" in note for note in result.notes)


def test_the_transformation_warns_of_a_shorter_memory():
    with pytest.warns(rd.ModelWarning, match="memory=2"):
        pyo.TransformationFactory("robustdsl.partially_affine").apply_to(m := pipeline(6), max_coefficients=26)
    assert len(m.robustdsl_rules.slope) == 24


def test_a_given_memory_that_does_not_fit_is_refused_with_remedies_that_work():
    with pytest.raises(rd.ModelError, match=r"18 coefficients.*shorter memory or none.*rd\.Rule"):
        rd.solve(pipeline(6), memory=2, max_coefficients=17)
    for memory in (1, None):
        assert rd.solve(pipeline(6), memory=memory, max_coefficients=17).objective == pytest.approx(60)


def test_a_var_that_only_idle_rows_make_a_state_keeps_its_rule_while_that_fits():
    result = rd.solve(m := ramped())
    assert result.objective == pytest.approx(4 * 250)
    assert seen(result, m.hour[2].make) == {"hour[2].need"}


def test_it_is_freed_before_the_memory_is_shortened():
    result = rd.solve(m := ramped(), max_coefficients=2)
    assert result.objective == pytest.approx(4 * 250)
    assert result.policy_class.startswith("all policies")
    assert any("hour[1].make" in note and "cannot bind" in note for note in result.notes)
    assert result.policy.decide({"hour[1].need": 90})[m.hour[1].make] == pytest.approx(90)


def test_a_row_that_can_just_bind_frees_nothing():
    result = rd.solve(ramped(ramp=99.999), max_coefficients=3)
    assert result.policy_class == "partially affine, memory 1"


@pytest.mark.parametrize("big", [1e6, 1e9])
def test_a_big_m_does_not_make_its_row_look_idle(big):
    m = pyo.ConcreteModel()
    m.shut = pyo.Var(domain=pyo.Binary)

    @rd.stage(m)
    def later(b):
        b.need = rd.Uncertain(bounds=(0, 1e-3))
        b.make = pyo.Var(bounds=(0, 1e-3))
        b.meet = pyo.Constraint(expr=b.make >= b.need)
        b.may = pyo.Constraint(expr=b.make <= big * (1 - m.shut))

    m.cost = pyo.Objective(expr=1 - m.shut)
    assert rd.solve(m).objective == pytest.approx(1)
