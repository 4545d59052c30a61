"""`rd.Rule`."""

import pyomo.environ as pyo
import pytest

import robustdsl as rd

POLICIES = ["partially_affine", "affine", "static", "piecewise", "optimized_piecewise", "fully_adaptive"]


def guess(sees=None, later=False):
    """x guesses a + 2b, with both in [0, 1], and the cost is the greatest error."""
    m = pyo.ConcreteModel()
    m.error = pyo.Var()

    @rd.stage(m, [1, 2])
    def step(b, t):
        b.u = rd.Uncertain(bounds=(0, 1))
        b.x = pyo.Var(bounds=(-10, 10))

    a, b, x = m.step[1].u, m.step[2].u, m.step[2].x
    m.near = pyo.Constraint([1, -1], rule=lambda m, sign: sign * (x - a - 2 * b) <= m.error)
    if later:
        m.follow = pyo.Constraint(expr=m.step[1].x <= x + 10)
    m.cost = pyo.Objective(expr=m.error)
    if sees is not None:
        m.rule = rd.Rule(x, sees=sees(a, b))
    return m


# With the sum alone, the points (1, 0) and (0, 1) look the same, and their targets differ by 1.
SIGHTS = {
    "nothing": (lambda a, b: [], 1.5),
    "the first": (lambda a, b: [a], 1),
    "the second": (lambda a, b: b, 0.5),
    "the sum": (lambda a, b: [a + b], 0.5),
    "the right sum, with a constant": (lambda a, b: [7 + (a + 2 * b) / 3], 0),
    "both, one twice": (lambda a, b: [a, b, a], 0),
    "a sum and a part": (lambda a, b: [a + b, a], 0),
}


@pytest.mark.parametrize("sight", SIGHTS)
def test_a_var_sees_exactly_what_is_listed(sight):
    sees, error = SIGHTS[sight]
    assert rd.solve(guess(sees)).objective == pytest.approx(error, abs=1e-6)


@pytest.mark.parametrize("options", [*({"policy": name} for name in POLICIES), {"memory": 0}, {"memory": 1}], ids=str)
@pytest.mark.parametrize("sight", ["nothing", "the first", "the right sum, with a constant"])
def test_the_options_do_not_change_that(sight, options, tmp_path):
    sees, error = SIGHTS[sight]
    result = rd.solve(m := guess(sees, later=True), **options)
    assert result.objective == pytest.approx(error, abs=1e-4)
    assert "rd.Rule" in result.policy_class
    result.policy.save(tmp_path / "policy.json")
    policy, point = rd.Policy.load(tmp_path / "policy.json"), {"step[1].u": 0.25, "step[2].u": 0.5}
    wanted = {1.5: 1.5, 1: 1.25, 0: 1.25}[error]
    assert policy.decide(point)[m.step[2].x] == pytest.approx(wanted, abs=1e-3)
    assert float(policy.rule(m.step[2].x).subs(point)) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("name", ["partially_affine", "piecewise"])
def test_the_transformations_write_it(name):
    m = pyo.TransformationFactory(f"robustdsl.{name}").create_using(guess(lambda a, b: [a + b]), memory=0)
    assert list(m.robustdsl_chosen_rules.slope) == [("step[2].x", "rule 0")]
    assert rd.solve(m).objective == pytest.approx(0.5)
    pyo.TransformationFactory("robustdsl.counterpart").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert m.error.value == pytest.approx(0.5)


@pytest.mark.parametrize("name", ["counterpart", "two_stage", "dualize"])
def test_the_other_transformations_do_not_ignore_it(name):
    with pytest.raises(rd.ModelError, match=r"rd\.Rule of step\[2\]\.x.*partially_affine first"):
        pyo.TransformationFactory(f"robustdsl.{name}").apply_to(guess(lambda a, b: [a]))


def test_it_is_an_ordinary_component(capsys):
    m = guess(lambda a, b: [a + b])
    m.rule.pprint()
    assert "step[1].u + step[2].u" in capsys.readouterr().out
    assert rd.solve(m.clone()).objective == pytest.approx(0.5)
    pyo.SolverFactory("highs").solve(m)
    m.rule.deactivate()
    assert rd.solve(m).objective == pytest.approx(0, abs=1e-6)


def test_indexed_components_stand_for_their_elements():
    m = pyo.ConcreteModel()

    @rd.stage(m, [1, 2])
    def hour(b, t):
        b.wind = rd.Uncertain([1, 2], bounds=(0, 1))
        b.use = pyo.Var([1, 2])
        b.fits = pyo.Constraint([1, 2], rule=lambda b, k: b.use[k] == b.wind[k])
        b.total = pyo.Expression(expr=sum(b.wind.values()))
        b.rule = rd.Rule(b.use, sees=b.wind if t == 1 else [b.total, b.wind[1]])

    m.cost = pyo.Objective(expr=sum(m.hour[:].use[:]))
    assert rd.solve(m).objective == pytest.approx(4)
    m.hour[2].del_component("rule")
    m.hour[2].rule = rd.Rule(m.hour[2].use, sees=m.hour[2].total)
    result = rd.solve(m)
    assert result.status == "infeasible"
    assert result.diagnosis.policy_to_blame
    assert "rd.Rule" in str(result.diagnosis)


def test_a_start_keeps_its_guarantee():
    first = rd.solve(guess(lambda a, b: [a + 3 * b]))
    assert rd.solve(guess(lambda a, b: [a + 3 * b]), start=first.policy).objective == pytest.approx(first.objective)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda m: rd.Rule(m.step[1].x, [m.step[2].u]), r"lets step\[1\].x see step\[2\].u.*earlier stage"),
        (lambda m: rd.Rule(m.step[:].x, [m.step[1].u + m.step[2].u]), r"lets step\[1\].x see.*no later stage"),
        (lambda m: rd.Rule(m.error, [m.step[1].u]), "error see.*here and now"),
        (lambda m: rd.Rule(m.step[2].x, [m.step[1].x]), r"sees the Var step\[1\].x"),
        (lambda m: rd.Rule(m.step[2].x, [m.step[1].u * m.step[2].u]), r"step\[1\].u"),
        (lambda m: rd.Rule(m.step[2].x, [m.certain]), "sees certain, which is not uncertain"),
        (lambda m: rd.Rule(m.step[2].x, [0.5]), "sees 0.5"),
        (lambda m: rd.Rule(m.step[2].x, ["wind"]), "wind"),
        (lambda m: rd.Rule(m.step[2].u, [m.step[2].x]), "sees the Var|not a Var"),
        (lambda m: rd.Rule(m.step[2].lots, []), "integer"),
        (lambda m: rd.Rule(m.step[2].spare, []), r"step\[2\].spare is in both other and rule"),
    ],
)
def test_faults_are_named(rule, message):
    m = guess()
    m.certain = pyo.Param(initialize=1, mutable=True)
    m.step[2].lots, m.step[2].spare = pyo.Var(domain=pyo.Integers), pyo.Var()
    m.other = rd.Rule(m.step[2].spare, sees=[])
    m.rule = rule(m)
    with pytest.raises(rd.ModelError, match=message):
        rd.solve(m)
