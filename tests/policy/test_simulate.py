"""A policy on many paths."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from tests.cases import models
from tests.policy.depot import BY_HAND, OUTSIDE

PATHS = [realisation for realisation, _, _ in BY_HAND]
COSTS = [cost for _, _, cost in BY_HAND]
FRAME = pd.DataFrame(PATHS)


@pytest.mark.parametrize(
    "samples",
    [
        FRAME,
        FRAME.to_numpy(),
        FRAME.to_numpy().tolist(),
        pd.DataFrame(FRAME.to_numpy(), columns=range(1, 4)),
        FRAME.iloc[:, ::-1].assign(remark="text"),
        FRAME.rename(columns=lambda name: f" {name.upper()}"),
        FRAME.to_dict(orient="list"),
        PATHS,
        iter(PATHS),
        [row for _, row in FRAME.iloc[:, ::-1].iterrows()],
    ],
    ids=range(10),
)
def test_samples_in_any_layout(policy, samples):
    assert list(policy.simulate(samples)["cost"]) == approx(COSTS)


@pytest.mark.parametrize("sample", [PATHS[0], [2, 0, 6], np.array([2, 0, 6]), FRAME.iloc[0, ::-1]], ids=range(4))
def test_a_single_path(policy, sample):
    assert list(policy.simulate(sample)["cost"]) == approx([30])


@pytest.mark.parametrize("samples", [[1, 3], pd.Series([1, 3], index=["mon", "tue"], name="measured")], ids=range(2))
def test_plain_numbers_for_a_single_parameter(samples):
    policy = rd.solve(models.recourse_bound_and_cost_constant()).policy
    assert list(policy.simulate(samples)["cost"]) == approx([8, 28])


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}, {"index": False, "encoding": "utf-8-sig"}]
)
def test_a_csv_file(policy, tmp_path, options):
    FRAME.to_csv(tmp_path / "samples.csv", **options)
    assert list(policy.simulate(tmp_path / "samples.csv")["cost"]) == approx(COSTS)


def test_an_arrays_columns_follow_the_declarations_and_not_the_rows():
    m, b = models.empty_stages()
    b.u = rd.Uncertain(range(3), bounds=(0, 9))
    b.y = models.amount()
    b.cover = pyo.Constraint(expr=b.y >= b.u[1] * 10 + b.u[2] + b.u[0] * 100)
    m.cost = pyo.Objective(expr=b.y)
    assert list(rd.solve(m).policy.simulate([[1, 2, 3]])["cost"]) == approx([123])


def test_the_frame_and_its_summary(policy):
    simulation = policy.simulate(pd.DataFrame(PATHS + OUTSIDE, index=list("abcdefg")))
    assert list(simulation.index) == list("abcdefg")
    assert list(simulation["inside"]) == [True] * 4 + [False] * 3
    assert list(simulation["feasible"]) == [True] * 4 + [False, True, False]
    assert list(simulation.loc["e", ["failed_stage", "violated"]]) == ["step[1]", "step[1].fits"]
    assert list(simulation["step[2].trucks"][:4]) == [3, 2, 0, 2]
    summary = pickle.loads(pickle.dumps(simulation)).summary()
    assert list(summary.loc["inside"]) == approx([4, 4, 13, 18, 30])
    assert list(summary.loc["outside"]) == approx([3, 1, 9, 9, 9])


def test_a_summary_names_the_columns_that_it_lacks(policy):
    with pytest.raises(rd.DataError, match="needs the columns inside, feasible"):
        policy.simulate(np.zeros((0, 3)))[["cost"]].summary()


def test_no_samples_give_an_empty_frame(policy):
    assert list(policy.simulate(np.zeros((0, 3))).summary()["paths"]) == [0, 0, 0]


@pytest.mark.parametrize("progress", [True, False])
def test_the_bar_goes_to_standard_error(policy, capsys, progress):
    policy.simulate(PATHS, progress=progress)
    printed = capsys.readouterr()
    assert (printed.out, "0/4" in printed.err) == ("", progress)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_by_default_the_bar_shows_on_a_terminal_alone(policy, capsys, monkeypatch, is_terminal):
    monkeypatch.setattr("robustdsl.policy.simulation._BAR_AFTER_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    policy.simulate(PATHS)
    assert bool(capsys.readouterr().err) == is_terminal


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.ones((2, 2)), r"2 columns.*3 parameters.*step\[1\].a, step\[1\].b, step\[2\].demand"),
        (np.ones((2, 3, 1)), "not a table"),
        (7, "not a table"),
        (FRAME.iloc[:, :2], r"no column for step\[2\].demand"),
        (pd.concat([FRAME, FRAME], axis=1), "several columns"),
        ([[1, 1, 1], [1, None, 1]], r"Sample 1 has nan for step\[1\].b"),
        ([[1, "much", 1]], r"Sample 0 has 'much' for step\[1\].b"),
        ("absent.csv", "absent.csv"),
    ],
    ids=range(8),
)
def test_faulty_samples_are_named(policy, samples, message):
    with pytest.raises(rd.DataError, match=message):
        policy.simulate(samples)


def test_awkward_names_survive_in_an_exported_table(tmp_path):
    m = models.newsvendor()
    m.cost = models.amount()
    m.add_component("=1+1", models.amount())
    simulation = rd.solve(m).policy.simulate([[2]])
    assert (simulation["cost"][0], simulation["cost (Var)"][0]) == (approx(4, rel=1e-3), 0)
    simulation.save(tmp_path / "paths.csv")
    for text in ((tmp_path / "paths.csv").read_text(encoding="utf-8-sig"), simulation.to_csv()):
        assert ",'=1+1," in text
