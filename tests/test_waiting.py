"""What the person waiting sees, and what a solve that stopped tells them."""

import sys
import threading
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from examples import lot_sizing
from robustdsl import display
from robustdsl.engines.ccg.master.problem import Master
from robustdsl.engines.ccg.phrases import describe
from tests.cases.models import amount, empty_stages
from tests.forcing import WITHOUT_SEARCHES, forced, one_start_first


@pytest.fixture
def slow_master(monkeypatch):
    """The second master lasts until the display has had two more ticks."""
    ticks, solve, calls = threading.Semaphore(0), Master.solve, []

    class Ticking(threading.Event):
        def wait(self, _=None):
            ticks.release()
            return super().wait(0.01)

    def solve_slowly(*arguments):
        calls.append(None)
        while len(calls) == 2 and ticks.acquire(blocking=False):
            pass
        for _ in range(2 * (len(calls) == 2)):
            ticks.acquire(timeout=0.2)
        return solve(*arguments)

    monkeypatch.setattr(display, "threading", type("threading", (), vars(threading) | {"Event": Ticking}))
    monkeypatch.setattr(display, "_LIVE_AFTER_SECONDS", 0.0)
    monkeypatch.setattr(display, "_LONGEST_SILENCE_SECONDS", 0.0)
    monkeypatch.setattr(Master, "solve", solve_slowly)


@pytest.mark.usefixtures("slow_master")
@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (True, False, False), (False, None, False), (False, True, True)],
)
def test_one_live_line_shows_on_a_terminal(terminal, progress, shown, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal, raising=False)
    rd.solve(lot_sizing.build_model(5), progress=progress)
    out, err = capsys.readouterr()
    assert (out, "\n" in err, bool(err)) == ("", False, shown)
    if shown:
        assert "guarantee 1134.92, bound 894.427, master problem (Ctrl-C keeps the best)" in err
        assert err.split("\r")[-2].strip() == "", "the line was not cleared"


@pytest.mark.usefixtures("slow_master")
def test_tee_breaks_a_long_silence(capsys):
    rd.solve(lot_sizing.build_model(5), tee=True)
    beats = [line.split() for line in capsys.readouterr().out.splitlines() if line.lstrip().startswith("...")]
    assert ["...", "1134.9171", "master", "problem"] in [[*beat[:2], *beat[-2:]] for beat in beats]


@pytest.mark.parametrize(
    ("label", "step", "words"),
    [
        ("", "held", "master with fixed integers"),
        ("box, memory=1", "master", "solving on the enclosing box, memory=1"),
        ("memory=1", "search", "solving with memory=1"),
        ("affine, static integers", "proof", "solving with affine recourse, static integers"),
    ],
)
def test_a_task_is_described_in_plain_words(label, step, words):
    assert describe(label, step) == words


@pytest.mark.parametrize(
    ("columns", "seconds", "ending"),
    [
        (120, 20, "solving on the enclosing box (Ctrl-C keeps the best)"),
        (80, 4, "solving on... (Ctrl-C keeps the best)"),
        (80, 20, "solving on the enclosing box"),
        (60, 20, "solving on the..."),
    ],
)
def test_a_narrow_terminal_shows_the_hint_first_and_then_the_step(columns, seconds, ending, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    shown = display.Display(live=True)
    shown.figures, shown._clock = lambda: display.Figures(25897.8, 23711.9), SimpleNamespace(elapsed=seconds)
    shown.begin("solving on the enclosing box")
    assert shown._line() == f"{seconds} s: guarantee 25897.8, bound 23711.9, {ending}"


def test_a_result_that_is_not_optimal_explains_itself():
    result = rd.solve(lot_sizing.build_model(5), max_iterations=1)
    assert result.attained == result.policy.decide(result.worst_case).cost == result.to_dict()["attained"]
    assert all(words in str(result) for words in ("attained: 1134.9", "Held up by", "start=result", "(nominal "))


def test_the_parameters_that_deviate_most_come_first():
    m, b = empty_stages()
    b.d, b.y = rd.Uncertain(range(9), bounds=(0, 4), nominal=0), amount()
    b.budget = rd.Budget(b.d, 1.25)
    b.cover = pyo.Constraint(expr=b.y >= sum((1, 1, 1, 1, 1, 2, 1, 3, 1)[i] * b.d[i] for i in range(9)))
    m.cost = pyo.Objective(expr=b.y)
    listed = "step[1].d[7] = 4 (nominal 0), step[1].d[5] = 1 (nominal 0)"
    assert f"worst case: furthest from nominal are {listed}\n" in str(rd.solve(m))


def must_cover():
    m, b = empty_stages()
    m.x, b.d, b.y = amount(), rd.Uncertain(bounds=(1, 3)), amount(upper=0.5)
    b.cover, m.cost = pyo.Constraint(expr=m.x + b.y >= b.d), pyo.Objective(expr=m.x)
    return m


def test_without_a_policy_there_is_still_a_bound_a_scenario_and_a_reason():
    """The first master covers the nominal demand of 2 alone."""
    result = forced(WITHOUT_SEARCHES)(must_cover(), max_iterations=1)
    assert (result.objective, result.attained, result.bound) == (None, None, approx(1.5))
    assert result.worst_case == {"step[1].d": 3}
    assert "Held up by feasibility" in result.notes[-1]


def test_a_missing_proof_is_named():
    result = forced({"proofs": ()})(must_cover(), max_iterations=2)
    assert (result.objective, result.bound) == (None, approx(2.5))
    assert "Held up by the proof" in result.notes[-1]


def test_a_simpler_class_is_advised_only_if_this_solve_has_found_it_as_good():
    """Affine recourse is the best here, at 1. One master lacks an end of the range, so the gap stays open."""
    m, b = empty_stages()
    m.x, b.d, b.y = pyo.Var(), rd.Uncertain(bounds=(1, 3)), amount()
    b.miss = pyo.Constraint([1, -1], rule=lambda b, sign: b.y >= sign * (m.x - b.d))
    m.cost = pyo.Objective(expr=b.y)
    tried, untried = (
        forced(own, WITHOUT_SEARCHES)(m, max_iterations=1) for own in (one_start_first("recourse"), {"starts": ()})
    )
    assert 'policy="affine", which gave 1 ' in tried.notes[-1]
    assert "Held up" in untried.notes[-1] and "policy=" not in untried.notes[-1]


def test_the_live_line_does_not_call_a_risk_measure_a_guarantee():
    assert "s: risk measure -, bound -" in display.Display(live=True, has_risk=True)._line()
