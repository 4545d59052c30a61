"""The policy file."""

import json
import operator
import os
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest
from pytest import approx

import robustdsl as rd
from robustdsl.policy import storage
from tests.cases import models
from tests.policy.depot import BY_HAND, OUTSIDE, SAVED


def test_a_file_of_version_1_still_decides():
    policy = rd.Policy.load(SAVED)
    assert policy.objective == approx(30)
    for realisation, expected, cost in BY_HAND:
        decisions = policy.decide(realisation)
        assert (decisions, decisions.cost, decisions.inside) == (approx(expected, abs=1e-6), approx(cost), True)
    assert [policy.decide(realisation).inside for realisation in OUTSIDE] == [False] * 3
    assert policy.decide(OUTSIDE[0]).violated == ["step[1].fits"]


def test_a_file_of_version_2_still_decides():
    """The stock x = 5 covers 3a + 4b on the unit disc. The extra y costs 2, and covers c where max(c, d) + d <= 1."""
    policy = rd.Policy.load(SAVED.with_name("policy_v2.json"))
    paths = policy.simulate([[0.6, 0.8, 0.5, 0.5], [0.8, 0.8, 0, 0], [0, 0, 0.75, 0.5]])
    assert (policy.objective, paths["cost"][0]) == approx((7, 6), rel=1e-4)
    assert (paths["inside"].tolist(), paths["feasible"].tolist()) == ([True, False, False], [True, False, True])


def test_another_process_decides_the_same(policy, tmp_path):
    policy.save(tmp_path / "policy.json")
    realisations = [realisation for realisation, _, _ in BY_HAND] + OUTSIDE
    script = (
        "import json, robustdsl; policy = robustdsl.Policy.load('policy.json');"
        f"print(json.dumps([policy.decide(path) for path in {realisations}]))"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(rd.__file__).parents[1])}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert json.loads(printed) == [policy.decide(realisation) for realisation in realisations]


@pytest.mark.parametrize(
    "build", [models.disjunction_far_from_nominal, models.uncertain_prices, models.binary_set_with_a_loose_relaxation]
)
def test_other_kinds_of_policy_come_back_the_same(build, tmp_path):
    result = rd.solve(build())
    result.policy.save(tmp_path / "policy.json")
    loaded = rd.Policy.load(str(tmp_path / "policy.json"))
    assert loaded.decide(result.worst_case) == result.policy.decide(result.worst_case)
    assert (str(loaded), loaded.nominal) == (str(result.policy), result.policy.nominal)


@pytest.mark.parametrize(("encoding", "whole"), [("utf-8-sig", ","), ("utf-16", ".0,")])
def test_a_reformatted_file_loads(tmp_path, encoding, whole):
    text = json.dumps(json.loads(SAVED.read_text(), parse_int=float), indent=2, sort_keys=True).replace(".0,", whole)
    (tmp_path / "policy.json").write_text(text, encoding=encoding, newline="\r\n")
    assert rd.Policy.load(tmp_path / "policy.json").decide(BY_HAND[0][0]) == approx(BY_HAND[0][1])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace('"objective":30.0', '"objective":20.0'), "damaged"),
        (lambda text: text.replace('"rules"', '"roles"'), "damaged"),
        (lambda text: text.replace('"version":1', '"version":"one"'), "damaged"),
        (lambda text: text.replace('"version":1', '"version":5'), "version 5.*newer.*Upgrade"),
        (lambda text: text.replace('"version":1', '"version":1e999'), "damaged"),
        (lambda text: text.replace('"version":1', '"version":' + "9" * 400), "damaged"),
        *(
            (lambda text, value=value: text.replace('"objective":30.0', f'"objective":{value}'), "damaged")
            for value in ("9" * 400, "9" * 5000, "1e999", *("[" * depth + "]" * depth for depth in (600, 900, 10**5)))
        ),
        (lambda text: "[1, 2]", "not a robustdsl policy"),
    ],
)
def test_a_spoilt_file_is_refused(tmp_path, spoil, message):
    (tmp_path / "policy.json").write_text(spoil(SAVED.read_text()))
    with pytest.raises(rd.DataError, match=f"policy.json .*{message}"):
        rd.Policy.load(tmp_path / "policy.json")


def places(item, path=()):
    """The way to each field, and to the first entry of each list."""
    children = item.items() if isinstance(item, dict) else enumerate(item[:1]) if isinstance(item, list) else ()
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


def load_with(source, path, value, folder):
    """With a digest that fits, as another program would write it."""
    document = json.loads(source.read_text())
    reduce(operator.getitem, path[:-1], document["policy"])[path[-1]] = value
    document["sha256"] = storage._digest(document["policy"])
    (folder / "policy.json").write_text(json.dumps(document))
    return rd.Policy.load(folder / "policy.json")


@pytest.mark.parametrize("name", ["policy_v2", "released/piecewise", "released/scenarios", "released/budget"])
@pytest.mark.parametrize("value", [float("inf"), float("nan"), -1e300, [[[[1]]]]], ids=str)
def test_an_absurd_value_is_refused_in_any_field(name, value, tmp_path):
    source = SAVED.parent / f"{name}.json"
    for path in places(json.loads(source.read_text())["policy"]):
        if value == -1e300 and path[0] in ("rows", "variables") and path[1:] in (("lower", 0), ("upper", 0)):
            continue
        with pytest.raises(rd.DataError, match="damaged"):
            load_with(source, path, value, tmp_path)


@pytest.mark.parametrize("value", [10**12, -2, 0.5])
def test_an_index_out_of_range_is_refused(value, tmp_path):
    source = SAVED.parent / "released" / "piecewise.json"
    paths = [(part, field, 0) for part in ("rows", "cost", "rules") for field in ("row", "variable", "parameter")]
    paths += [("variables", "stage", 0), ("parameters", "stage", 0), ("factors", 0, "parameters", 0)]
    for path in [*paths, ("factors", 0, "steps", 0, "source")]:
        with pytest.raises(rd.DataError, match="damaged"):
            load_with(source, path, value, tmp_path)


def test_a_set_with_crossed_bounds_is_refused(tmp_path):
    with pytest.raises(rd.DataError, match="damaged"):
        load_with(SAVED, ("factors", 0, "lower", 0), 10**12, tmp_path)


def test_a_missing_file_or_folder_is_named(policy, tmp_path):
    with pytest.raises(rd.DataError, match=r"absent\.json cannot be read"):
        rd.Policy.load(tmp_path / "absent.json")
    with pytest.raises(rd.DataError, match=r"policy\.json cannot be written"):
        policy.save(tmp_path / "absent" / "policy.json")


def test_a_failed_save_leaves_the_old_file_alone(policy, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    target = tmp_path / "policy.json"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(rd.DataError, match="No space left"):
        policy.save(target)
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(target, "old")]
