"""Policies saved by earlier releases still load, and decide as they did then.

A release wrote every file in these folders, so none may be written again by later code. Each `decisions.json` has what
it decided inside the set, outside it, and on a first stage alone.

`released/` is from 923b4b3:

    affine            production and inventory over three periods, all affine
    tied_integers     two fleets of vans at the same cost, so that the free recourse has ties
    piecewise         the standby machine over two hours, with points on the breakpoints
    budget            the battery over two periods, with a disjunction and a budget of 1.5
    binary_outages    the suppliers over two weeks, with uncertain coefficients
    scenarios         whole batches against three listed demands, over two stages
    maximisation      sales from one purchase, in thousands, on a set with a row across the stages

`released_5236402/` has a small model for each class of policy and kind of set, and is named by them. The files with
an ellipsoid that is not flat, or with auxiliary coordinates, are of format version 2.
"""

import json
from pathlib import Path

import pytest

import robustdsl as rd

TESTS = Path(__file__).parent
RECORDS = {
    f"{folder}/{kind}": record
    for folder in ("released", "released_5236402")
    for kind, record in json.loads((TESTS / folder / "decisions.json").read_text(encoding="utf-8")).items()
}


def assert_as_recorded(policy, record):
    assert policy.objective == pytest.approx(record["objective"], rel=1e-12)
    assert policy.parameters == record["parameters"]
    for then in record["decisions"]:
        now, where = policy.decide(then["realisation"]), f"at {then['realisation']}"
        assert (now.inside, now.violated) == (then["inside"], then["violated"]), where
        assert dict(now) == pytest.approx(then["values"], rel=1e-6, abs=1e-6), where
        assert now.cost == pytest.approx(then["cost"], rel=1e-6, abs=1e-6), where


@pytest.mark.parametrize("kind", RECORDS)
def test_a_released_policy_decides_the_same(kind):
    assert_as_recorded(rd.Policy.load(TESTS / f"{kind}.json"), RECORDS[kind])


@pytest.mark.parametrize("kind", RECORDS)
def test_a_released_policy_decides_the_same_once_saved_again(kind, tmp_path):
    rd.Policy.load(TESTS / f"{kind}.json").save(tmp_path / "again.json")
    assert_as_recorded(rd.Policy.load(tmp_path / "again.json"), RECORDS[kind])
