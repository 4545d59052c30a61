"""Sets with thousands of parameters, rows or points, against hand results and linear programs."""

import json
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import linprog

import robustdsl as rd
from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.set_reader import read_uncertainty
from robustdsl.sets import extent
from tests.cases.models import empty_stages
from tests.modeling.test_refusals import refusal, says
from tests.policy.test_storage import load_with


def reserve(count, declare, weights=None, **declared):
    """x covers a weighted sum of the parameters, which by default lie in [10, 30]."""
    m, b = empty_stages()
    m.x, b.u = pyo.Var(), rd.Uncertain(range(count), **(declared or {"bounds": (10, 30)}))
    for number, own in enumerate(declare(list(b.u.values()))):
        b.add_component(f"limit{number}", own if hasattr(own, "construct") else rd.UncertaintySet(expr=own))
    weights = np.ones(count) if weights is None else weights
    m.enough = pyo.Constraint(expr=m.x >= pyo.quicksum(w * b.u[k] for k, w in enumerate(weights.tolist())))
    m.cost = pyo.Objective(expr=m.x)
    return m


def budget(u):
    return [rd.Budget(u, 70)]


def ball(u):
    return [rd.Ellipsoid(u, 2)]


def chain(u):
    return [u[k - 1] + u[k] <= 45 for k in range(1, len(u))]


def one_norm(u):
    return [pyo.quicksum(abs(own - 20) for own in u) <= 700]


def blocks(u):
    return [rd.Ellipsoid(u, 2, sp.block_diag([np.eye(5) + 1] * (len(u) // 5)))]


@pytest.mark.parametrize(("declare", "worst"), [(budget, 100_700), (ball, 100_000 + 20 * math.sqrt(5000))])
def test_case_46(declare, worst):
    result = rd.solve(reserve(5000, declare))
    assert (result.status, result.objective) == ("optimal", approx(worst, rel=1e-8))


@pytest.mark.parametrize("most_deviation", [math.inf, 20])
def test_case_46_scenarios(most_deviation):
    points = np.random.default_rng(0).uniform(10, 30, (10_000, 5))
    m = reserve(5, lambda u: [rd.Scenarios(u, points), rd.Budget(u, most_deviation / 10)])
    kept = points[abs(points - 20).sum(axis=1) <= most_deviation]
    assert rd.solve(m).objective == approx(kept.sum(axis=1).max())


KINDS = {
    "half a budget": (lambda u: [rd.Budget(u, 0.5)], {}, 24_005),
    "a 1-norm": (one_norm, {}, 24_700),
    "a 1-norm without bounds": (one_norm, {"nominal": 20}, 24_700),
    "squares": (lambda u: [pyo.quicksum((own - 20) ** 2 for own in u) <= 3], {}, 24_060),
    "blocks of a covariance": (blocks, {"nominal": 20}, 24_000 + 2 * math.sqrt(240 * 30)),
    "a ball and half a budget": (lambda u: [*ball(u), rd.Budget(u, 0.5)], {}, 24_005),
    "a chain": (chain, {}, 27_000),
    "a simplex": (lambda u: [pyo.quicksum(u) == 12_005], {}, 12_005),
    "pairs": (lambda u: [rd.Budget(u[k : k + 2], 1.5) for k in range(0, len(u), 2)], {}, 33_000),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind(kind):
    declare, declared, worst = KINDS[kind]
    result = rd.solve(reserve(1200, declare, **declared))
    assert (result.status, result.objective) == ("optimal", approx(worst, rel=1e-7))
    assert result.policy.decide(result.worst_case).inside and result.policy.decide(result.policy.nominal).inside


@pytest.mark.parametrize("seed", range(24))
def test_ends_that_are_settled_together_are_those_of_linear_programs(seed):
    rng, count = np.random.default_rng(seed), 36
    height = (1, 3, 40)[seed % 3]
    slopes = rng.integers(-3 * (seed % 2), 4, (height, count)) * (rng.random((height, count)) < 3 / height)
    slopes[0] += slopes[0] == 0
    inside, gamma = rng.uniform(-0.02, 0.02, count), (0.8, 3, count, count)[seed % 4]
    sides = slopes @ inside + rng.choice([0, 0.5, 4], height)
    lower, upper = -rng.uniform(1, 3, count) * (seed % 8 < 6) - 0.02 * (seed % 8 >= 6), rng.uniform(1, 3, count)

    def declare(u):
        sums = (pyo.quicksum(a * own for a, own in zip(row, u, strict=True)) for row in slopes.tolist())
        rows = [own <= side for own, side, row in zip(sums, sides.tolist(), slopes, strict=True) if row.any()]
        return rows + [rd.Budget(u, gamma)] * (gamma < count)

    bounds = dict(enumerate(zip(lower.tolist(), upper.tolist(), strict=True)))
    found = read_uncertainty(Reader(reserve(count, declare, bounds=bounds, nominal=0)))
    # The columns are the shares of the way up, and then those of the way down.
    steps = np.hstack([np.diag(upper), np.diag(lower)])
    rows, rhs = np.vstack([slopes @ steps, np.ones(2 * count)]), np.append(sides, gamma)
    assert found.lower == approx([linprog(step, rows, rhs, bounds=(0, 1)).fun for step in steps], abs=1e-7)
    assert found.upper == approx([-linprog(-step, rows, rhs, bounds=(0, 1)).fun for step in steps], abs=1e-7)


def test_the_ends_of_an_autoregression_follow_from_its_noise():
    def declare(u):
        return [(-1, u[k] - 0.9 * u[k - 1] if k else u[0], 1) for k in range(len(u))]

    found = read_uncertainty(Reader(reserve(300, declare, nominal=0)))
    assert found.upper == approx(10 * (1 - 0.9 ** np.arange(1, 301))) and found.lower == approx(-found.upper)


def test_a_bound_narrows_the_range_of_a_correlated_parameter():
    """On u² − 1.6 uv + v² <= 0.36 with u <= 0, v reaches 0.6 and not 1."""
    m = reserve(2, lambda u: [rd.Ellipsoid(u, 1, [[1, 0.8], [0.8, 1]])], bounds={0: (-9, 0), 1: (-9, 9)}, nominal=0)
    found = read_uncertainty(Reader(m))
    assert (found.lower, found.upper) == (approx([-1, -1]), approx([0, 0.6]))


@pytest.mark.parametrize("seed", range(16))
def test_case_50(seed):
    """A flat ellipsoid whose axes are 1.6 and 1.6e-7, in parameters of sizes 1e-4 to 1e4."""
    rng = np.random.default_rng(seed + 24)
    sizes = rng.permutation(10.0 ** np.linspace(-4, 4, 5))
    axes = sizes[:, None] * np.linalg.qr(rng.normal(size=(5, 2)))[0] * [1.6, 1.6e-7]
    # A parameter that lies nearly across the long axis lets the short one show.
    axes[4, 0] *= 10.0 ** -(seed % 4)
    weights = np.eye(5)[0] / sizes if seed < 8 else 1 / sizes
    nominal = dict(enumerate((2 * sizes).tolist()))
    result = rd.solve(reserve(5, lambda u: [rd.Ellipsoid(u, 1, axes @ axes.T)], weights, nominal=nominal))
    assert (result.status, result.objective) == (
        "optimal",
        approx(2 * weights @ sizes + np.linalg.norm(weights @ axes)),
    )
    assert result.policy.decide(result.worst_case).inside


def test_an_empty_set_names_its_culprits_among_many_rows():
    message = refusal(reserve(600, lambda u: [*chain(u), u[7] + u[8] >= 50]))
    assert "satisfies step[1].limit7, step[1].limit599." in message


def test_too_many_correlated_parameters_are_refused():
    banded = sp.diags_array([0.1, 1.0, 0.1], offsets=[-1, 0, 1], shape=(2001, 2001))
    assert says(refusal(reserve(2001, lambda u: [rd.Ellipsoid(u, 1, banded)])), "limit0", "2,001", "blocks")
    assert says(refusal(reserve(2001, lambda u: [pyo.quicksum(u) ** 2 <= 1e10])), "limit0", "2,001", "2,000")
    with pytest.raises(rd.DataError, match="2,001 parameters"):
        rd.fit_set(pd.DataFrame(np.ones((2, 2001))), shape="ellipsoid")


@pytest.mark.parametrize("is_round", [False, True])
def test_too_many_ends_that_take_a_program_are_refused(is_round, monkeypatch):
    monkeypatch.setattr(extent, "MOST_CONIC_EFFORT" if is_round else "MOST_LINEAR_EFFORT", 5)
    m = reserve(3, lambda u: [u[0] - u[1] == 1, u[1] + u[2] == 41, *[rd.Ellipsoid(u, 1)] * is_round])
    assert says(refusal(m), "too large", "limit0", "3 parameters", "pyo.Expression")


@pytest.mark.parametrize("declare", [budget, one_norm, ball, chain])
def test_reading_consults_the_clock_as_it_goes(declare, monkeypatch):
    looks = iter(range(100))
    monkeypatch.setattr(Clock, "ambient", lambda: Clock().until(lambda: next(looks, None) is None))
    with pytest.raises(OutOfTimeError):
        read_uncertainty(Reader(reserve(200, declare)))


@pytest.mark.parametrize(("declare", "order", "radius"), [(budget, 1, 700), (ball, 2, 20)])
def test_samples_of_a_large_set_lie_near_its_surface_and_on_every_side(declare, order, radius):
    """Of a ball in 1,000 dimensions, all but 0.98¹⁰⁰⁰ = 2e-9 lies in the outer 2%."""
    away = rd.solve(reserve(1000, declare)).policy.sample(10, seed=0).to_numpy() - 20
    lengths = np.linalg.norm(away, order, axis=1) / radius
    assert ((lengths > 0.98) & (lengths <= 1 + 1e-6)).all()
    assert (away > 0).mean() == approx(0.5, abs=0.03) and (away != 0).all()


@pytest.mark.parametrize(
    ("declare", "version", "edge"), [(budget, 1, 700 / 1200), (ball, 3, 20 / 1200**0.5), (chain, 3, 2.5)]
)
def test_a_saved_set_stays_small_and_the_same(declare, version, edge, tmp_path):
    rd.solve(reserve(1200, declare)).policy.save(path := tmp_path / "large.json")
    assert json.loads(path.read_text())["version"] == version and path.stat().st_size < 300 * 1200
    table = rd.Policy.load(path).simulate(20 + edge * np.outer([0.999, 1.001], np.ones(1200)))
    assert table["inside"].tolist() == [True, False]


def test_a_faulty_sparse_matrix_is_refused(tmp_path):
    rd.solve(reserve(1200, ball)).policy.save(path := tmp_path / "large.json")
    for field, value in (("row", 1201), ("coordinate", -1), ("coordinate", 0.5), ("value", math.nan)):
        with pytest.raises(rd.DataError, match="damaged"):
            load_with(path, ("factors", 0, "cones", 0, "matrix", field, 0), value, tmp_path)
