"""The pictures, checked by the data that they draw."""

import io
import math
import sys

import pytest
from pytest import approx

import robustdsl as rd
from tests.cases import models
from tests.cases.models import DEMANDS, stock_or_shortage
from tests.policy.depot import BY_HAND, OUTSIDE, SAVED, depot
from tests.transforms.tiny import carry

figure = pytest.importorskip("matplotlib.figure")


@pytest.fixture
def ax():
    axes = figure.Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), dpi=20)


@pytest.fixture(scope="module")
def simulation():
    return rd.Policy.load(SAVED).simulate([realisation for realisation, _, _ in BY_HAND] + OUTSIDE)


def test_the_tradeoff_has_a_point_for_each_slack(ax):
    """The values are those of the tests of refining."""
    refined, solved = rd.plots.tradeoff(rd.solve(stock_or_shortage()), DEMANDS, [math.inf, 0, 0.2], ax=ax).lines
    assert refined.get_xydata().ravel() == approx([10, 10, 12, 9, 24, 3.75], rel=1e-4)
    assert solved.get_xydata().ravel() == approx([10, 10], rel=1e-4)
    assert [text.get_text() for text in ax.texts] == ["0%", "20%", "any"]


def test_convergence_ends_where_the_bounds_meet(ax):
    lines = rd.plots.convergence(rd.solve(carry()), ax).lines
    assert {line.get_label(): line.get_ydata()[-1] for line in lines} == approx({"guarantee": 6, "bound": 6}, rel=1e-4)


def test_convergence_without_a_policy(ax):
    assert rd.plots.convergence(rd.solve(models.equality_without_recourse()), ax).get_title() == "status: infeasible"


def test_costs_counts_the_feasible_paths_against_the_guarantee(simulation, ax):
    rd.plots.costs(simulation, ax)
    assert [sum(bar.get_height() for bar in bars) for bars in ax.containers] == [4, 1]
    assert ax.lines[0].get_xdata()[0] == approx(30)


@pytest.mark.parametrize(("rows", "title"), [([0], "1 of 1"), ([4], "0 of 1")])
def test_costs_of_one_path_or_none(simulation, ax, rows, title):
    assert rd.plots.costs(simulation.iloc[rows], ax).get_title().startswith(title)


@pytest.mark.parametrize(
    "spell", [lambda m: [m.step[1].stock, "step[2].cargo"], lambda m: ["step[*].stock", m.step[2].cargo]]
)
def test_paths_draws_a_line_for_each(simulation, ax, spell):
    m = depot()
    rd.plots.paths(simulation[:2], spell(m), ax)
    assert [list(line.get_ydata()) for line in ax.lines[:2]] == [approx([1, 5]), approx([1, 3])]


@pytest.mark.parametrize(("variables", "message"), [("step[1].stok", "Did you mean"), ([], "at least one Var")])
def test_paths_needs_known_vars(simulation, variables, message):
    with pytest.raises(rd.DataError, match=message):
        rd.plots.paths(simulation, variables)


def test_without_matplotlib_the_error_says_what_to_install(simulation, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        rd.plots.costs(simulation)
