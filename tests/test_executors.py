"""Any executor gives the serial answer, even when it loses a worker or is lost itself."""

import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import robustdsl as rd
from robustdsl import parallel
from robustdsl.clock import Clock
from tests.cases.models import amount, empty_stages
from tests.dying import die_once

SAMPLES = np.linspace(-0.5, 2.5, 36).reshape(12, 3)


def three_blocks():
    """Stage t pays t times the distance from d to 0 or 2, which is worst at d = 1."""
    m, *stages = empty_stages(3)
    for b in stages:
        b.d, b.y, b.z = rd.Uncertain(bounds=(0, 2)), amount(), pyo.Var(domain=pyo.Binary)
        b.distance = pyo.Constraint([1, -1], rule=lambda b, sign: b.y >= sign * (b.d - 2 * b.z))
    m.cost = pyo.Objective(expr=sum(t * b.y for t, b in m.step.items()))
    return m


class Counting(Executor):
    """Counts the tasks. If told to, it sends one of them through `fatal`."""

    def __init__(self, executor, fatal=None):
        self.executor, self.fatal, self.count = executor, fatal, 0

    def submit(self, work, *arguments):
        self.count += 1
        if self.fatal is not None and self.count == 2:
            return self.executor.submit(self.fatal, work, *arguments)
        return self.executor.submit(work, *arguments)


@contextmanager
def processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@contextmanager
def dask_client(processes=True):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # Even without a dashboard, the scheduler serves HTTP unless told where.
    with (
        distributed.LocalCluster(
            processes=processes, protocol="tcp://", scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **settings
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@contextmanager
def dask():
    with dask_client() as client:
        yield client.get_executor()


def check_against_serial(executor):
    # Without `threads=1`, a slow worker changes which of the optimal policies comes first.
    serial, result = rd.solve(three_blocks(), threads=1), rd.solve(three_blocks(), threads=1, executor=executor)
    assert (result.status, result.objective) == ("optimal", approx(6, rel=1e-4))
    assert (result.objective, result.bound, result.worst_case) == (serial.objective, serial.bound, serial.worst_case)
    solving = executor.count
    pd.testing.assert_frame_equal(result.policy.simulate(SAMPLES, executor), serial.policy.simulate(SAMPLES))
    assert executor.count > solving >= 2


def test_threads():
    with ThreadPoolExecutor(2) as pool:
        check_against_serial(Counting(pool))
        assert rd.solve(three_blocks(), executor=pool).notes == rd.solve(three_blocks()).notes


@pytest.mark.parametrize("start", [processes, dask])
def test_worker_processes_of_which_one_dies(start, tmp_path):
    marker = tmp_path / "died"
    with start() as executor:
        check_against_serial(Counting(executor))
        check_against_serial(Counting(executor, partial(die_once, marker)))
    assert marker.exists()


class Failing(Executor):
    """Does `fail` to the future of each task."""

    def __init__(self, fail):
        self.fail = fail

    def submit(self, *_):
        self.fail(future := Future())
        return future


def shut_down():
    with ThreadPoolExecutor(1) as pool:
        return pool


def check_falls_back(executor):
    result = rd.solve(three_blocks(), executor=executor)
    assert (result.status, result.objective) == ("optimal", approx(6, rel=1e-4))
    assert sum("ran locally" in note for note in result.notes) == 1
    simulation = result.policy.simulate(SAMPLES, executor)
    pd.testing.assert_frame_equal(simulation, result.policy.simulate(SAMPLES))
    assert "ran locally" in simulation.attrs["notes"][0]


@pytest.mark.parametrize(
    "executor",
    [shut_down(), Failing(Future.cancel), Failing(lambda future: future.set_exception(OSError())), Failing(id)],
    ids=["shut down", "cancels", "loses its connection", "never answers"],
)
def test_a_failed_executor_gives_way_to_local_work(executor, monkeypatch):
    monkeypatch.setattr(parallel, "_PATIENCE_SECONDS", 0.1)
    check_falls_back(executor)


@pytest.mark.parametrize(
    "lose",
    [
        lambda client: client.close(),
        lambda client: client.cluster.close(),
        lambda client: client.retire_workers(list(client.nthreads()), close_workers=True),
    ],
    ids=["client", "cluster", "workers"],
)
def test_a_lost_cluster_gives_way_to_local_work(lose, monkeypatch):
    monkeypatch.setattr(parallel, "_PATIENCE_SECONDS", 0.1)
    with dask_client(processes=False) as client:
        executor = client.get_executor()
        lose(client)
        check_falls_back(executor)


def test_a_slow_executor_gets_work_again_once_it_answers(monkeypatch):
    monkeypatch.setattr(parallel, "_PATIENCE_SECONDS", 0.0)
    futures = []
    executor = parallel.WatchedExecutor(slow := Failing(futures.append))

    def answers():
        return list(parallel.run_all(abs, [-1, -2], executor, Clock(), False))

    assert answers() == answers() == [1, 2]
    assert [future.cancelled() for future in futures] == [True, True, False]
    futures[-1].set_result(0)
    slow.fail = lambda future: future.set_result("remote")
    assert (answers(), executor.release()) == (["remote"] * 2, [])


def test_a_fault_of_the_task_itself_is_raised():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="ten"):
        list(parallel.run_all(int, ["1", "ten"], pool, Clock(), False))
