"""Round sets, against the formula  max c·ξ = c·nominal + radius √(cᵀΣc)  and other hand results."""

import json
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import robustdsl as rd
from examples import warehouse
from tests.cases.models import amount, empty_stages
from tests.cases.test_forms import ball_in_a_diamond
from tests.cases.test_published_values import optimum
from tests.modeling.test_refusals import refusal, says
from tests.transforms.tiny import plain_optimum, standby, transformed

COVARIANCE = np.array([[4.0, 1.2, -0.5], [1.2, 1.0, 0.3], [-0.5, 0.3, 2.0]])
NOMINAL, WEIGHTS = np.array([10.0, 20.0, 30.0]), np.array([1.0, -2.0, 0.5])


def reserve(declare, is_free=False, **bounds):
    """Three stages, and a reserve that covers a weighted sum: here and now, or as recourse."""
    m, *steps = empty_stages(3)
    for b, nominal in zip(steps, NOMINAL.tolist(), strict=True):
        b.u = rd.Uncertain(nominal=nominal, **bounds)
    (steps[-1] if is_free else m).add_component("x", x := pyo.Var())
    m.round = declare(list(m.step[:].u))
    m.enough = pyo.Constraint(expr=x >= sum(w * b.u for w, b in zip(WEIGHTS.tolist(), steps, strict=True)))
    m.cost = pyo.Objective(expr=x)
    return m


def by_formula(covariance, radius=1.5):
    return WEIGHTS @ NOMINAL + radius * math.sqrt(WEIGHTS @ covariance @ WEIGHTS)


def square(u):
    away, weights = [own - centre for own, centre in zip(u, NOMINAL.tolist(), strict=True)], np.linalg.inv(COVARIANCE)
    return sum(float(weights[i, j]) * away[i] * away[j] for i in range(3) for j in range(3))


NAMES = [f"step[{t}].u" for t in (1, 2, 3)]
SPELLINGS = {
    "array": lambda u: rd.Ellipsoid(u, 1.5, COVARIANCE),
    "lists": lambda u: rd.Ellipsoid(u, 1.5, COVARIANCE.tolist()),
    "frame in another order": lambda u: rd.Ellipsoid(
        u, 1.5, pd.DataFrame(COVARIANCE, NAMES, NAMES).iloc[::-1, [1, 2, 0]]
    ),
    "row": lambda u: rd.UncertaintySet(expr=square(u) <= 2.25),
    "row from the other side": lambda u: rd.UncertaintySet(expr=-square(u) / 9 >= -0.25),
    "root": lambda u: rd.UncertaintySet(expr=2 * pyo.sqrt(square(u)) <= 3),
    "power": lambda u: rd.UncertaintySet(expr=square(u) ** 0.5 - 1 <= 0.5),
}


@pytest.mark.parametrize("is_free", [False, True])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling(spelling, is_free):
    assert optimum(reserve(SPELLINGS[spelling], is_free)) == by_formula(COVARIANCE)


@pytest.mark.parametrize("is_free", [False, True])
@pytest.mark.parametrize(
    "factor",
    [[[1, 2, -1]], [[1, 0, 2], [0, 3, 1]], [[2, 0, 0], [0, 0, 1]], [[0, 0, 0]]],
    ids=["a line", "a disc", "a constant", "a point"],
)
def test_a_singular_covariance_is_flat(factor, is_free):
    covariance = np.transpose(factor) @ np.array(factor, dtype=float)
    result = rd.solve(reserve(lambda u: rd.Ellipsoid(u, 1.5, covariance), is_free))
    assert (result.status, result.objective) == ("optimal", pytest.approx(by_formula(covariance), rel=1e-4))
    assert result.policy.decide(result.worst_case).inside
    assert not result.policy.decide(dict(zip(NAMES, np.add(NOMINAL, [0.01, 0.01, 0]), strict=True))).inside


def pair(row, cost, **declared):
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain([1, 2], **declared), pyo.Var()
    rows = row(b.u)
    for number, own in enumerate(rows if isinstance(rows, list) else [rows]):
        b.add_component(f"odd{number}", own if hasattr(own, "construct") else rd.UncertaintySet(expr=own))
    b.cover = pyo.Constraint(expr=b.y >= cost[0] * b.u[1] + cost[1] * b.u[2])
    m.cost = pyo.Objective(expr=b.y)
    return m


def disc(u):
    return u[1] ** 2 + u[2] ** 2 <= 1


SHAPES = {
    "half ranges": (lambda u: rd.Ellipsoid(u, 0.5), (3, 4), {"bounds": (-2, 2)}, 5),
    "cut by its bounds": (lambda u: rd.Ellipsoid(u, 1.25), (9, 1), {"bounds": (-1, 1)}, 9.75),
    "around its box": (lambda u: rd.Ellipsoid(u, 2), (1, 1), {"bounds": (-1, 1)}, 2),
    "no radius": (lambda u: rd.Ellipsoid(u, 0), (1, 1), {"bounds": (1, 3)}, 4),
    "cut by a budget": (lambda u: [disc(u), rd.Budget(u, 1.4)], (2, 1.5), {"bounds": (-1, 1)}, 2.5),
    "cut by a row": (lambda u: [disc(u), u[1] <= 0.6], (9, 1), {}, 6.2),
    "cut by an equality": (lambda u: [disc(u), u[1] == u[2] + 0.2], (1, 1), {}, 1.4),
    "a lens": (lambda u: [disc(u), (u[1] - 1.2) ** 2 + u[2] ** 2 <= 1], (0, 1), {}, 0.8),
    "a parabola": (lambda u: [u[1] ** 2 <= u[2], u[2] <= 9], (4, -1), {}, 4),
    "a cone": (lambda u: pyo.sqrt(u[1] ** 2 + 9) <= u[2], (3, -5), {"bounds": (-9, 9)}, -12),
    "two norms": (lambda u: pyo.sqrt(u[1] ** 2 + u[2] ** 2) + abs(u[1]) <= 8, (0, 1), {}, 8),
    "far from zero": (lambda u: (u[1] - 1e7) ** 2 + (u[2] + 1e7) ** 2 <= 4, (1, 1), {}, 2 * math.sqrt(2)),
    "one square": (lambda u: [(u[1] - 1) ** 2 <= 4, u[2] ** 2 <= 0], (1, 1), {}, 3),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(shape):
    row, cost, declared, worst = SHAPES[shape]
    result = rd.solve(pair(row, cost, **declared))
    assert (result.status, result.objective) == ("optimal", pytest.approx(worst, rel=1e-4))
    assert result.policy.decide(result.worst_case).inside


FAULTS = {
    "asymmetric": (lambda u: rd.Ellipsoid(u, 1, [[1, 0.5], [0, 1]]), ["not symmetric", "u[1]", "u[2]"]),
    "indefinite": (lambda u: rd.Ellipsoid(u, 1, [[1, 2], [2, 1]]), ["indefinite"]),
    "negative variance": (lambda u: rd.Ellipsoid(u, 1, [[1, 0], [0, -1]]), ["indefinite"]),
    "too large": (lambda u: rd.Ellipsoid(u, 1, np.eye(3)), ["(3, 3)", "2 by 2"]),
    "variances": (lambda u: rd.Ellipsoid(u, 1, [1, 2]), ["(2,)", "np.diag"]),
    "ragged": (lambda u: rd.Ellipsoid(u, 1, [[1, 0], [1]]), ["2 by 2"]),
    "NaN": (lambda u: rd.Ellipsoid(u, 1, [[1, 0], [0, math.nan]]), ["NaN", "u[2]"]),
    "words": (lambda u: rd.Ellipsoid(u, 1, [[1, 0], [0, "one"]]), ["'one'", "number"]),
    "negative radius": (lambda u: rd.Ellipsoid(u, -1, np.eye(2)), ["radius", "not negative"]),
    "no ranges": (lambda u: rd.Ellipsoid(u, 1), ["u[1]", "bounds=", "covariance"]),
    "a ring": (lambda u: u[1] ** 2 + u[2] ** 2 >= 1, ["not convex"]),
    "a circle": (lambda u: u[1] ** 2 + u[2] ** 2 == 1, ["not convex"]),
    "a saddle": (lambda u: u[1] * u[2] <= 1, ["not convex"]),
    "a cube": (lambda u: u[1] ** 3 + u[2] ** 2 <= 1, ["nonlinear", "u[1]**3"]),
    "empty": (lambda u: [disc(u), u[1] + u[2] >= 1.5], ["empty", "odd1"]),
    "below zero": (lambda u: u[1] ** 2 + u[2] ** 2 <= -1, ["empty"]),
    "touched": (lambda u: [disc(u), u[1] >= 1], ["only touches"]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_are_refused_by_name(fault):
    row, parts = FAULTS[fault]
    message = refusal(pair(row, (1, 1), nominal=0))
    assert says(message, "step[1].odd0", *parts), message


def test_what_an_ellipsoid_needs_of_its_parameters():
    assert says(refusal(pair(lambda u: rd.Ellipsoid(u, 1, np.eye(2)), (1, 1))), "step[1].u[1]", "nominal=")
    assert says(refusal(pair(disc, (1, 1), domain=pyo.Integers)), "step[1].u[1]", "rd.Scenarios")
    assert says(refusal(pair(lambda u: u[1] ** 2 <= 1, (1, 1))), "unbounded", "step[1].u[2]")


def test_breakpoints_are_refused_with_a_remedy():
    m = standby()
    m.step[1].other = rd.Uncertain(bounds=(0, 8))
    m.round = rd.Ellipsoid([m.step[1].d, m.step[1].other], 1)
    for options in ({"policy": "piecewise"}, {"policy": "optimized_piecewise"}, {"integer_states": "piecewise"}):
        assert says(refusal(m, **options), "step[1].d", "ellipsoid", 'integer_states="static"')
    assert optimum(m, integer_states="static") == 13


def test_integer_recourse_sees_the_ellipsoid_and_not_its_box():
    """The sum reaches 10 + 5√2 = 17.07, which takes two trucks of 9. The box would take three."""
    m, b = empty_stages()
    b.d, b.trucks = rd.Uncertain([1, 2], bounds=(0, 10)), pyo.Var(domain=pyo.NonNegativeIntegers)
    b.round = rd.Ellipsoid(b.d, 1)
    b.haul = pyo.Constraint(expr=9 * b.trucks >= b.d[1] + b.d[2])
    m.cost = pyo.Objective(expr=100 * b.trucks + b.d[1] + b.d[2])
    result = rd.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(210 + 5 * math.sqrt(2), rel=1e-4))


def test_a_sum_of_distances_on_a_ball():
    """Σ|u| reaches √8 on the unit ball, at 256 points."""
    m, b = empty_stages()
    b.u = rd.Uncertain(range(8), bounds=(-1, 1))
    b.round = rd.Ellipsoid(b.u, 1)
    m.cost = pyo.Objective(expr=sum(map(abs, b.u.values())))
    assert optimum(m) == math.sqrt(8)


def test_integers_here_and_now():
    """Each pick earns 10 ± its deviation. Two of equal deviation 3 lose 2·3√2; any other pair loses more."""
    m, b = empty_stages()
    m.pick, b.gain = pyo.Var(range(4), domain=pyo.Binary), rd.Uncertain(range(4), nominal=10)
    b.round = rd.Ellipsoid(b.gain, 2, np.diag([25.0, 9, 16, 9]))
    m.two = pyo.Constraint(expr=sum(m.pick.values()) <= 2)
    m.total = pyo.Objective(expr=sum(b.gain[k] * m.pick[k] for k in m.pick), sense=pyo.maximize)
    assert optimum(m) == 20 - 6 * math.sqrt(2)
    assert [own.value for own in m.pick.values()] == [0, 1, 0, 1]


def test_an_infeasible_model_gets_members_as_its_scenarios():
    m = reserve(SPELLINGS["array"])
    m.x.setub(by_formula(COVARIANCE) - 0.01)
    diagnosis = rd.solve(m).diagnosis
    away = np.array(list(diagnosis.scenarios[0].values())) - NOMINAL
    assert diagnosis.constraints == ["enough"] and away @ np.linalg.solve(COVARIANCE, away) <= 2.25 + 1e-8


@pytest.mark.parametrize("policy", ["partially_affine", "affine"])
def test_a_saved_policy_holds_on_the_surface(policy, tmp_path):
    m = warehouse.build_model()
    m.round = rd.Ellipsoid(m.week[:].demand, 1)
    result = rd.solve(m, policy=policy, time_limit=20, rel_gap=1e-2)
    result.policy.save(tmp_path / "policy.json")
    assert json.loads((tmp_path / "policy.json").read_text())["version"] == 2
    loaded, ways = rd.Policy.load(tmp_path / "policy.json"), np.random.default_rng(0).normal(size=(20, 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    table = loaded.simulate(20 + 10 * np.vstack([ways, 1.001 * ways]))
    assert table["inside"].tolist() == [True] * 20 + [False] * 20
    assert table["feasible"][:20].all() and table["cost"][:20].max() <= result.objective + 1e-4
    assert loaded.decide({"week[1].demand": 30}).inside
    assert not loaded.decide({"week[1].demand": 28, "week[2].demand": 27}).inside


def test_the_counterpart_is_a_cone_program_for_another_solver():
    plain = transformed(ball_in_a_diamond(), "counterpart")
    assert len(plain.robustdsl_counterpart.cones) == 4
    assert plain_optimum(plain, "scip_direct") == pytest.approx(3 / math.sqrt(2), rel=1e-3)


def test_the_adversarys_problem_holds_the_cone():
    m = pair(disc, (3, 4))
    assert plain_optimum(transformed(m, "dualize"), "scip_direct") == pytest.approx(5, rel=1e-3)


def test_a_sweep_over_the_radius():
    m, earlier = reserve(lambda u: rd.UncertaintySet(expr=u[0] >= -1e3), is_free=True), None
    m.radius = pyo.Param(mutable=True, initialize=0)
    m.ball = rd.Ellipsoid(m.step[:].u, m.radius, COVARIANCE)
    for m.radius in (2, 1, 3):
        earlier = rd.solve(m, start=earlier)
        assert earlier.objective == pytest.approx(by_formula(COVARIANCE, m.radius.value), rel=1e-4)


@pytest.mark.parametrize("count", [200, 3], ids=["many samples", "fewer samples than parameters"])
def test_a_fitted_ellipsoid_holds_its_share(count):
    past = np.random.default_rng(1).multivariate_normal(NOMINAL, COVARIANCE, count)
    fit, (m, b) = rd.fit_set(past, coverage=0.9, shape="ellipsoid"), empty_stages()
    assert np.asarray(fit.covariance) == pytest.approx(np.cov(past.T))
    b.u, b.y = rd.Uncertain(range(3), bounds=fit.bounds, nominal=fit.nominal), amount()
    b.round = rd.Ellipsoid(b.u, fit.radius, fit.covariance)
    b.cover = pyo.Constraint(expr=b.y >= sum(b.u.values()))
    m.cost = pyo.Objective(expr=b.y)
    inside = rd.solve(m).policy.simulate(past)["inside"].mean()
    assert inside >= fit.coverage >= 0.9 and (count == 3 or inside == 0.9)


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_cell_that_sees_a_ball_and_a_discrete_set(is_listed):
    """x = 1/2 leaves the ball √½. The discrete parts add 4 at most: (2, 2), or four weights of 2."""
    m, b = empty_stages()
    m.x, b.u, b.y = amount(upper=1), rd.Uncertain([0, 1], bounds=(-1, 1)), amount()
    b.ball = rd.Ellipsoid(b.u, 1)
    if is_listed:
        b.k = rd.Uncertain([0, 1], bounds=(0, 3))
        b.days = rd.Scenarios(b.k, [(0, 3), (3, 0), (2, 2)])
    else:
        b.k = rd.Uncertain(range(12), domain=pyo.Binary)
        b.weight = rd.UncertaintySet(expr=sum((2 + i % 2) * b.k[i] for i in b.k) <= 9)
    b.cover = pyo.Constraint(expr=b.y >= m.x * b.u[0] + (1 - m.x) * b.u[1] + sum(b.k.values()))
    m.cost = pyo.Objective(expr=b.y)
    result = rd.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4 + 0.5**0.5, rel=1e-4))


@pytest.mark.parametrize(("centre", "radius"), [(1e6, 0.5), (1e7, 5), (1e7, 0.5), (3, 0)])
def test_a_disc_that_is_multiplied_out_keeps_its_radius(centre, radius):
    m, b = empty_stages()
    m.x, b.u = pyo.Var(), rd.Uncertain([0, 1], bounds=(centre - 10, centre + 10))
    b.disc = rd.UncertaintySet(expr=sum(u**2 - 2 * centre * u + centre**2 for u in b.u.values()) <= radius**2)
    b.cover = pyo.Constraint(expr=m.x >= b.u[0] + b.u[1] - 2 * centre)
    m.cost = pyo.Objective(expr=m.x)
    assert rd.solve(m).objective == pytest.approx(radius * 2**0.5, abs=1e-6)


@pytest.mark.parametrize("far", [1e2, 1e7, 1.5e7, 1e8])
@pytest.mark.parametrize(("slope", "in_a_row", "most"), [(0, True, 1), (1, False, 2), (-1.9, False, 1 / 7.6)])
def test_a_parabola_in_a_box_that_is_far_too_wide(far, slope, in_a_row, most):
    """On u² <= v <= 1, the most of u + s v is at u = 1, or at u = −1 / (2 s)."""
    m, b = empty_stages()
    m.x, b.u, b.v = amount(), rd.Uncertain(bounds=(-far, far)), rd.Uncertain(bounds=(0, far), nominal=0.5)
    b.parabola, b.lid = rd.UncertaintySet(expr=b.u**2 <= b.v), rd.UncertaintySet(expr=b.v <= 1)
    if in_a_row:
        b.cover = pyo.Constraint(expr=m.x >= b.u + slope * b.v)
    m.cost = pyo.Objective(expr=m.x if in_a_row else m.x + b.u + slope * b.v)
    result = rd.solve(m)
    assert (result.status, result.objective, result.bound) == ("optimal", *[pytest.approx(most, rel=1e-6)] * 2)
