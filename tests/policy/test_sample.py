"""Samples lie in the set, and have the moments of the uniform distribution on it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from tests.cases.models import amount, empty_stages

COUNT = 1_500


def policy_on(restrict, size=3, options=(), **declaration):
    m, b = empty_stages()
    b.u, b.y = rd.Uncertain(range(size), **declaration), amount()
    b.cover = pyo.Constraint(expr=b.y >= sum(b.u.values()))
    if restrict is not None:
        b.narrow = restrict(b.u)
    m.cost = pyo.Objective(expr=b.y)
    return rd.solve(m, **dict(options)).policy


def sampled(*arguments, **declaration):
    policy = policy_on(*arguments, **declaration)
    frame = policy.sample(COUNT, seed=0)
    assert list(frame.columns) == policy.parameters and policy.simulate(frame[:40])["inside"].all()
    return frame.to_numpy()


@pytest.mark.parametrize("options", [{}, {"policy": "piecewise"}])
def test_a_box_far_from_zero(options):
    points = sampled(None, options=options, bounds=(1e6, 1e6 + 12))
    assert (points.mean(axis=0) - 1e6, points.var(axis=0)) == (approx([6] * 3, abs=0.3), approx([12] * 3, abs=1))


@pytest.mark.parametrize(
    ("restrict", "size", "options"),
    [
        (lambda u: rd.Budget(u, 1), 3, {"policy": "piecewise"}),
        (lambda u: rd.Budget(u, 1), 40, {}),
        (lambda u: rd.UncertaintySet(expr=sum(abs(own) for own in u.values()) <= 1), 3, {}),
    ],
)
def test_a_budget_is_shared_evenly(restrict, size, options):
    """In the ball of the 1-norm, each |u| has the mean 1 / (n + 1)."""
    points = sampled(restrict, size, options, bounds=(-1, 1))
    assert abs(points).sum(axis=1).max() <= 1 + 1e-8
    assert abs(points).mean(axis=0) == approx([1 / (size + 1)] * size, rel=0.2)
    assert (points > 0).mean() == approx(0.5, abs=0.03)


def test_a_flat_simplex():
    """Each share has the mean 1/4 and the variance 3/80."""
    points = sampled(lambda u: rd.UncertaintySet(expr=sum(u.values()) == 1), 4, bounds=(0, 1))
    assert points.sum(axis=1) == approx(1, abs=1e-9)
    assert (points.mean(axis=0), points.var(axis=0)) == (approx([0.25] * 4, abs=0.02), approx([3 / 80] * 4, rel=0.15))


def test_a_thin_ellipsoid():
    """Its points have the covariance Σ / (n + 2)."""
    covariance = 0.98 + 0.02 * np.eye(3)
    points = sampled(lambda u: rd.Ellipsoid(u, 1, covariance), nominal=5)
    assert np.cov(points.T) == approx(covariance / 5, rel=0.15)


def test_exactly_two_outages_in_five():
    points = sampled(lambda u: rd.UncertaintySet(expr=sum(u.values()) == 2), 5, domain=pyo.Binary)
    kinds, counts = np.unique(points, axis=0, return_counts=True)
    assert set(kinds.sum(axis=1)) == {2} and counts == approx([COUNT / 10] * 10, rel=0.3)


def test_listed_scenarios_and_whole_numbers():
    listed = [(0, 5), (1, 1), (7, 2)]
    kinds, counts = np.unique(sampled(lambda u: rd.Scenarios(u, listed), 2), axis=0, return_counts=True)
    assert list(map(tuple, kinds)) == listed and counts == approx([COUNT / 3] * 3, rel=0.15)
    kinds, counts = np.unique(sampled(None, 1, bounds=(2, 4), domain=pyo.Integers), return_counts=True)
    assert kinds.tolist() == [2, 3, 4] and counts == approx([COUNT / 3] * 3, rel=0.15)


def test_a_seed_repeats_also_after_saving(tmp_path):
    policy = policy_on(lambda u: rd.Budget(u, 1.5), bounds=(0, 2))
    policy.save(tmp_path / "policy.json")
    assert rd.Policy.load(tmp_path / "policy.json").sample(5, 1).equals(policy.sample(5, 1))
    assert not policy.sample(5).equals(policy.sample(5)) and policy.sample(0).shape == (0, 3)


@pytest.mark.parametrize(("arguments", "message"), [((-1,), "n=-1"), ((2.5,), "n=2.5"), ((3, "x"), "seed='x'")])
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(rd.DataError, match=message):
        policy_on(None, bounds=(0, 1)).sample(*arguments)
