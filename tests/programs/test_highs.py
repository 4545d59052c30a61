"""HiGHS is trusted no further than it says."""

import numpy as np
import pytest

from robustdsl.clock import Clock, OutOfTimeError
from robustdsl.errors import NumericalTroubleError
from robustdsl.programs import highs_runner
from robustdsl.programs.highs_runner import Runner
from robustdsl.programs.program import Program
from robustdsl.programs.running import Watch
from robustdsl.programs.solution import Accuracy, Outcome
from tests.interrupting import press_ctrl_c_in_a_run


@pytest.mark.parametrize("big_m", [1e5, 1e9, 1e14])
@pytest.mark.parametrize("integrality", [1e-6, 1e-9])
def test_nothing_leaks_through_a_big_m(big_m, integrality):
    """Half a unit needs the switch, which costs 10, or else costs 100 a unit."""
    program = Program()
    program.add_columns([0, 0, 0], [np.inf, np.inf, 1], cost=[1, 100, 10], integer=[False, False, True])
    program.add_rows(np.array([[1, 1, 0], [1, 0, -big_m]]), [0.5, -np.inf], [np.inf, 0])
    solution = program.solve(Accuracy(integrality=integrality))
    assert (solution.objective, solution.bound) == pytest.approx((10.5, 10.5))
    assert solution.values.tolist() == pytest.approx([0.5, 0, 1])


def test_an_answer_that_rests_on_a_dropped_coefficient_is_refused():
    """The row allows x up to 1e13, and without its coefficient up to 1e15."""
    program = Program()
    program.add_columns([0, 0], [1e15, 1], cost=[-1, 0])
    program.add_rows(np.array([[1e-13, 1.0]]), -np.inf, 1.0)
    with pytest.raises(NumericalTroubleError):
        program.solve()


@pytest.mark.parametrize("faint", [1e-9, 1e-10, 3e-12])
@pytest.mark.parametrize("top", [1e13, np.inf])
@pytest.mark.parametrize(
    ("sides", "sign", "least", "whole"), [((-np.inf, 1.0), -1, -3.5, 5), ((7.0, np.inf), 1, 7.0, 0)], ids=["≤", "≥"]
)
def test_a_milp_heeds_a_coefficient_below_its_zero(faint, top, sides, sign, least, whole):
    """With u = faint * x, these are  min y/2 - u : u - y <= 1  and  min y/2 + u : u - y >= 7,  for y from 0 to 5."""
    program = Program()
    program.add_columns([0, 0, -np.inf], [top, 5, np.inf], cost=[0, 0.5, sign], integer=[False, True, False])
    program.add_rows(np.array([[faint, -1.0, 0.0], [faint, 0.0, -1.0]]), [sides[0], 0.0], [sides[1], 0.0])
    solution = program.solve()
    assert (solution.objective, solution.bound) == pytest.approx((least, least))
    assert (faint * solution.values[0], solution.values[1]) == pytest.approx((sign * (least - whole / 2), whole))
    assert not program.confirms_infeasibility()


def test_infeasibility_is_confirmed_without_presolve(monkeypatch):
    settings, run = [], Runner._run

    def run_and_note(runner, *arguments):
        status = run(runner, *arguments)
        settings.append(runner._highs.getOptionValue("presolve")[1])
        return status

    monkeypatch.setattr(Runner, "_run", run_and_note)
    program = Program()
    program.add_columns([0, 0], 1.0)
    program.add_rows(np.ones((1, 2)), 3.0, np.inf)
    assert program.is_infeasible()
    assert settings == ["choose", "off"]


def small_lp(clock):
    rng, program = np.random.default_rng(0), Program(clock)
    program.add_columns(np.zeros(100), np.inf, cost=-rng.random(100))
    program.add_rows(rng.random((100, 100)), -np.inf, 1.0)
    return program


def test_a_small_lp_obeys_the_clock():
    with pytest.raises(OutOfTimeError):
        small_lp(Clock(0)).minimum()


def test_a_small_lp_that_outlasts_a_moment_heeds_ctrl_c(monkeypatch):
    monkeypatch.setattr(highs_runner, "_BRIEF_ITERATIONS", 0)
    press_ctrl_c_in_a_run(monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        small_lp(Clock(60)).solve()
    assert small_lp(Clock(60)).solve().outcome is Outcome.OPTIMAL


def test_a_review_never_sees_the_run_that_tells_unbounded_from_infeasible(monkeypatch):
    """That run has no costs, so its bound is 0."""
    reviewed, run = [], Watch.run

    def run_and_note(watch, *arguments):
        reviewed.append(watch._review is not None)
        run(watch, *arguments)

    monkeypatch.setattr(Watch, "run", run_and_note)
    program = Program()
    program.add_columns([0, 0], [np.inf, 1], cost=[-1, 0], integer=[False, True])
    assert program.solve(review=lambda _: False).outcome is Outcome.UNBOUNDED
    assert reviewed == [True, False]


def test_a_review_never_sees_the_run_that_completes_a_start(monkeypatch):
    """With the first item left out, that run's bound is 3, and the optimum is 1."""
    bounds, run = [], Watch.run

    def run_and_note(watch, *arguments):
        run(watch, *arguments)
        bounds.extend([] if watch._review is None else [watch.state.bound])

    monkeypatch.setattr(Watch, "run", run_and_note)
    program = Program()
    program.add_columns(np.zeros(3), 1.0, cost=[1, 3, 4], integer=True)
    program.add_rows(np.ones((1, 3)), 1.0, np.inf)
    assert program.solve(start=np.array([0, np.nan, np.nan]), review=lambda _: False).objective == 1
    assert len(bounds) == 1 and bounds[0] <= 1


def test_a_cutoff_ends_with_its_own_solve_however_that_ends(monkeypatch):
    """The least whole x of 2x >= 3 is 2, which a cutoff of 1 would hide."""
    program = Program()
    program.add_columns(0, 9, cost=1, integer=True)
    program.add_rows(np.array([[2.0]]), 3, np.inf)
    with monkeypatch.context() as patch:
        patch.setattr(Runner, "_run", lambda *_: Clock(0).check())
        with pytest.raises(OutOfTimeError):
            program.solve(Accuracy(cutoff=1))
    assert program.solve().objective == pytest.approx(2)


def test_a_stopped_run_without_costs_gives_no_bound():
    """The relaxation is unbounded, so HiGHS is asked for any solution of a market split, which takes hours."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    program = Program(Clock(most_work=0.3))
    program.add_columns(np.zeros(50), 1.0, integer=True)
    program.add_rows(weights, weights.sum(axis=1) // 2, weights.sum(axis=1) // 2)
    program.add_columns(-np.inf, np.inf, cost=1.0)
    solution = program.solve()
    assert (solution.outcome, solution.bound, solution.values) == (Outcome.STOPPED, -np.inf, None)


def test_a_cutoff_does_not_make_an_unbounded_milp_infeasible():
    program = Program()
    program.add_columns([0, 0], [np.inf, 1], cost=[-1, 0], integer=[False, True])
    assert program.solve(Accuracy(cutoff=-1)).outcome is Outcome.UNBOUNDED


def test_a_program_that_was_cut_off_with_fixed_integers_gives_no_further_answer():
    program = Program()
    columns = program.add_columns(0, 9, cost=1, integer=True)
    with pytest.raises(OutOfTimeError), program.relaxing(columns, np.array([5.0])):
        raise OutOfTimeError
    with pytest.raises(NumericalTroubleError):
        program.solve()
