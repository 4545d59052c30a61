"""Tasks that only count work, so that no test depends on the machine's speed."""

import threading

import pytest

from robustdsl.clock import Clock, OutOfTimeError, local_cores
from robustdsl.engines.schedule import Schedule
from robustdsl.programs.running import Watch


def shares(weights, steps):
    """Who did each unit of work, until the first task has done `steps`."""
    schedule, log, turns = Schedule(Clock(threads=1)), [], []

    def work(number, count=10**9):
        for _ in range(count):
            turns[number].check()
            log.append(number)
            turns[number].spend(0.05)

    for number, weight in enumerate(weights):
        turns.append(schedule.add(lambda weight=weight: weight, work=(lambda n=number: work(n)) if number else None))
    schedule.run(turns[0], lambda: work(0, steps))
    return log


def test_no_endless_task_starves_another():
    log = shares([4, 2, 1, 0], 800)
    assert [log.count(number) for number in range(4)] == pytest.approx([800, 400, 200, 0], rel=0.25)


def test_a_longer_run_does_what_a_shorter_one_did():
    shorter, longer = shares([1, 1, 1], 60), shares([1, 1, 1], 200)
    assert longer[: len(shorter)] == shorter


def test_slices_grow():
    log = shares([1, 1], 800)
    changes = [place for place in range(1, len(log)) if log[place] != log[place - 1]]
    assert changes[-1] - changes[-2] > 10 * changes[0]


def test_no_task_outlives_the_run():
    before = threading.active_count()
    shares([1, 1, 1], 50)
    assert threading.active_count() <= before


@pytest.mark.skipif(local_cores() < 2, reason="it needs a second core")
def test_a_solver_that_never_reports_does_not_keep_the_other_tasks_from_beginning():
    schedule, has_begun = Schedule(Clock(60)), threading.Event()
    main = schedule.add(lambda: 1.0)
    schedule.add(lambda: float(main.work > 0), work=has_begun.set)

    def silent_solve():
        main.count(10.0)
        Watch(main).run(lambda: has_begun.wait(30), is_small=False)

    schedule.run(main, silent_solve)
    assert has_begun.is_set()


def test_a_fault_in_a_task_reaches_the_caller():
    schedule = Schedule(Clock(threads=1))
    schedule.add(lambda: 2.0, work=lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        schedule.run(schedule.add(lambda: 1.0), lambda: None)


def test_a_clock_runs_out_with_its_work():
    parent = Clock()
    clock = parent.allowing(1.0)
    clock.spend(0.9)
    clock.check()
    clock.spend(0.2)
    with pytest.raises(OutOfTimeError):
        clock.check()
    assert parent.work == pytest.approx(1.1) and not parent.is_over
