"""What a solve reports, and what it leaves behind, when its solver was stopped or cannot be."""

import os
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import robustdsl as rd


def hard_equalities():
    """Case 41. The rows are built around one choice of the binaries, so the optimum is −1000, at x = y = 0."""
    draw = np.random.default_rng(0)
    weights, hidden = draw.integers(0, 100, (5, 40)), draw.integers(0, 2, 40)
    m = pyo.ConcreteModel()
    m.z, m.x = pyo.Var(range(40), domain=pyo.Binary), pyo.Var()
    m.meet = pyo.Constraint(
        range(5), rule=lambda m, i: sum(int(weights[i, j]) * m.z[j] for j in m.z) == int(weights[i] @ hidden)
    )

    @rd.stage(m)
    def later(b):
        b.u, b.y = rd.Uncertain(bounds=(-1, 1), nominal=0.5), pyo.Var()
        b.above = pyo.Constraint(expr=b.y >= b.u * m.x)

    m.cost = pyo.Objective(expr=m.later.y - 1000)
    return m, hidden


@pytest.mark.parametrize("limit", [{"time_limit": 1}, {"work_limit": 1, "threads": 1}], ids=["time", "work"])
def test_a_stopped_run_without_costs_bounds_nothing(limit):
    result = rd.solve(hard_equalities()[0], **limit)
    assert result.bound is None or result.bound <= -1000 + 1e-6
    assert result.multistage_bound(time_limit=0.5) <= -1000 + 1e-6


def test_nor_does_it_make_a_poor_start_optimal():
    m, hidden = hard_equalities()
    for variable, value in zip([*m.z.values(), m.x], [*hidden.tolist(), 1000], strict=True):
        variable.bounds = value, value
    poor = rd.solve(m).policy
    assert poor.objective == pytest.approx(0, abs=1e-6)
    result = rd.solve(hard_equalities()[0], start=poor, work_limit=1, threads=1)
    assert result.status != "optimal" or result.objective == pytest.approx(-1000)
    assert result.bound is None or result.bound <= -1000 + 1e-6


LEAVES_A_THREAD = """
import atexit, os, sys, threading
atexit.register(lambda pid=os.getpid(): print("handler ran here:", pid == os.getpid()))
from robustdsl.background import background_thread
background_thread(threading.Event().wait).start()
unclosed = open(sys.argv[1], "w")
unclosed.write("kept")
print("solved")
sys.exit(7)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="without fork, the process waits")
def test_the_process_ends_as_usual_though_a_solver_never_returns(tmp_path):
    command = [sys.executable, "-c", LEAVES_A_THREAD, tmp_path / "file"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stdout, ended.stderr) == (7, "solved\nhandler ran here: True\n", "")
    assert (tmp_path / "file").read_text() == "kept"
