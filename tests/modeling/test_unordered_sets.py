"""A dict or a set as an index has no order in Pyomo: its members come by their hashes, and differently in a copy."""

import os
import subprocess
import sys

import pyomo.environ as pyo
from pytest import approx

import robustdsl as rd


def depots(names):
    """Depot k faces a demand of at most k + 1, so that is its stock."""
    m, size = pyo.ConcreteModel(), {name: k + 1 for k, name in enumerate(names)}
    m.stock, m.is_large = pyo.Var(size, bounds=(0, None)), pyo.BooleanVar(size)
    m.logic = pyo.LogicalConstraint(size, rule=lambda m, i: m.is_large[i].equivalent_to(size[i] > 2))

    @rd.stage(m, [1])
    def day(b, t):
        b.demand = rd.Uncertain(size, bounds=lambda b, i: (0, size[i]))
        b.met = pyo.Constraint(size, rule=lambda b, i: m.stock[i] >= b.demand[i])
        b.sparse = pyo.Constraint(size, rule=lambda b, i: m.stock[i] <= 99 if size[i] > 1 else pyo.Constraint.Skip)

    m.cost = pyo.Objective(expr=sum(m.stock.values()))
    return m, size


def test_each_value_is_loaded_into_its_own_var():
    # These hashes collide, so the order of a set depends on the order of insertion.
    m, size = depots([64 * k + 7 for k in (3, 1, 4, 0, 2, 9, 5)])
    assert list(m.stock) != list(m.clone().stock)
    rd.solve(m)
    assert {i: m.stock[i].value for i in size} == approx(size)
    assert {i: m.is_large[i].value for i in size} == {i: own > 2 for i, own in size.items()}


def test_the_policy_file_does_not_depend_on_the_hashes_of_strings(tmp_path):
    script = (
        "import sys, robustdsl as rd; from tests.modeling.test_unordered_sets import depots;"
        "rd.solve(depots(['oslo', 'bern', 'rome', 'kiev', 'riga'])[0], threads=1).policy.save(sys.argv[1])"
    )
    for seed in "12":
        subprocess.run(
            [sys.executable, "-c", script, tmp_path / seed], env=os.environ | {"PYTHONHASHSEED": seed}, check=True
        )
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()
