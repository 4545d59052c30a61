"""With `threads=1`, no choice depends on the clock."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import robustdsl as rd
from benchmarks import field
from examples import lot_sizing, warehouse
from robustdsl import clock
from robustdsl.programs import highs_runner
from robustdsl.programs.highs_runner import Runner


def course(build, path, **options):
    """All that a solve gives, but for its seconds."""
    result = rd.solve(build(), threads=1, **options)
    result.policy.save(path)
    steps = [(step.step, step.objective, step.bound, step.scenarios, step.inner_iterations) for step in result.history]
    return result.status, result.bound, result.work, result.notes, result.rules, steps, path.read_bytes()


def speed_up_the_clock(monkeypatch):
    """As if the machine were fifty times slower, and unevenly so."""
    real, jumps = time.monotonic, itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: 50 * real() + 1e-3 * next(jumps))


@pytest.mark.parametrize(
    ("build", "options", "status"),
    [
        (partial(field.fixed_lots, 6), {"work_limit": 3}, "work_limit"),
        (partial(field.hydro_thermal, 2, 4), {"refine": True, "time_limit": 1e6, "work_limit": 2}, None),
        (partial(warehouse.build_model, 3), {"policy": "optimized_piecewise", "work_limit": 1}, None),
    ],
    ids=["many tasks", "refining", "breakpoints"],
)
def test_a_solve_repeats_to_the_byte(build, options, status, tmp_path, monkeypatch):
    first = course(build, tmp_path / "first.json", **options)
    speed_up_the_clock(monkeypatch)
    assert course(build, tmp_path / "second.json", **options) == first
    assert status in (None, first[0])


@pytest.mark.parametrize("policy", ["partially_affine", "fully_adaptive"])
def test_a_solve_with_no_work_to_spend_returns(policy):
    assert rd.solve(field.fixed_lots(3), policy=policy, threads=1, work_limit=0).status == "work_limit"


def test_it_repeats_on_an_executor_and_counts_the_work_done_there(tmp_path):
    build = partial(lot_sizing.build_model, 6)
    with ThreadPoolExecutor(2) as threads:
        first, second = (course(build, tmp_path / "policy.json", executor=threads) for _ in range(2))
    assert first == second
    assert first[2] == pytest.approx(course(build, tmp_path / "policy.json")[2], rel=0.2)


def test_the_work_limit_stops_a_long_milp():
    result = rd.solve(field.sizes(), threads=1, work_limit=0.5)
    assert result.status == result.to_dict()["status"] == "work_limit"
    assert 0.5 <= result.work == result.to_dict()["work"] < 1
    assert "start=result" in result.notes[-1]


@pytest.mark.parametrize("threads", [1, 2])
def test_no_more_tasks_run_at_once_than_threads_allows(threads, monkeypatch):
    """On a machine that claims eight cores. Small LPs have no callback in which to wait, so each one counted runs."""
    monkeypatch.setattr(clock.os, "sched_getaffinity", lambda _: range(8), raising=False)
    run, running, most = Runner._run_here, set(), [0]

    def run_and_count(runner):
        if runner.is_mixed or runner._options["simplex_iteration_limit"] != highs_runner._BRIEF_ITERATIONS:
            return run(runner)
        running.add(threading.get_ident())
        most[0] = max(most[0], len(running))
        run(runner)
        return running.discard(threading.get_ident())

    monkeypatch.setattr(Runner, "_run_here", run_and_count)
    rd.solve(field.supply_chain(), threads=threads, work_limit=3)
    assert 1 <= most[0] <= threads


@pytest.mark.parametrize("options", [{"threads": 0}, {"threads": 1.5}, {"work_limit": -1}, {"settings": None}])
def test_bad_limits_are_refused(options):
    with pytest.raises(rd.ModelError, match=next(iter(options))):
        rd.solve(warehouse.build_model(3), **options)
