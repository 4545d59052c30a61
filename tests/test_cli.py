"""The command line."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import robustdsl as rd
from robustdsl.cli import main
from tests.policy.depot import SAVED

HEAD = "import pyomo.environ as pyo\nfrom tests.cases import models\nfrom tests.transforms.tiny import carry, standby\n"
ABSTRACT = """
import robustdsl as rd
model = pyo.AbstractModel()
model.high = pyo.Param()
@rd.stage(model)
def only(b):
    b.d = rd.Uncertain(bounds=(0, b.model().high))
model.cost = pyo.Objective(rule=lambda m: m.only.d)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def command(line, script=None):
        if script is not None:
            Path("model.py").write_text(HEAD + script)
        try:
            code = main(line.split())
        except SystemExit as leaving:
            code = leaving.code
        return code, *capfd.readouterr()

    return command


def test_solve_prints_the_result_and_saves_the_policy(run):
    code, out, _ = run("solve model.py --memory 1 --save policy.json", "m = carry()")
    assert code == 0
    assert {"status: optimal", "  x = 2"} <= set(out.splitlines()) and "stages: 2" in out
    assert rd.Policy.load("policy.json").objective == approx(6, rel=1e-4)


def test_solve_refines_draws_and_saves_the_refined_policy(run):
    Path("days.csv").write_text("step[1].d\n1\n2\n3\n4\n")
    line = "solve model.py --refine-on days.csv --slack 0.2 --save policy.json --plot curve.svg --json"
    code, out, _ = run(line, "m = models.stock_or_shortage()")
    report = json.loads(out)
    assert (code, report["objective"], report["here_and_now"]) == (0, approx(10), approx({"x": 9}, rel=1e-4))
    assert report["refined"] == approx({"objective": 12, "mean": 9, "mean_before": 10}, rel=1e-4)
    assert rd.Policy.load("policy.json").objective == approx(12, rel=1e-4)
    assert "<svg" in Path("curve.svg").read_text()
    assert "refined: guarantee 12, and a mean of" in run("solve model.py --refine-on 20 --slack 0.2")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--slack 0.1", "--refine-on"),
        ("--refine-on none.csv", "none.csv"),
        ("--refine-on 5 --slack -1", "slack cannot be -1"),
        ("--refine-on 5 --plot curve.doc", "png"),
    ],
)
def test_a_fault_in_refining_is_told_before_the_solve(run, options, message):
    code, out, err = run(f"solve model.py {options}", "m = models.stock_or_shortage()")
    assert (code, out) == (2, "") and message in err


def test_samples_with_a_fault_leave_the_solved_policy_saved(run):
    Path("days.csv").write_text("other\n1\n")
    assert run("solve model.py --refine-on days.csv --save policy.json", "m = models.stock_or_shortage()")[0] == 2
    assert rd.Policy.load("policy.json").objective == approx(10)


def test_sample_writes_what_simulate_reads(run):
    assert run(f"sample {SAVED} 7 --seed 1 --output paths.csv")[:2] == (0, "")
    assert run(f"sample {SAVED} 7 --seed 1")[1].splitlines() == Path("paths.csv").read_text().splitlines()
    assert json.loads(run(f"simulate {SAVED} paths.csv --json")[1])["summary"]["inside"]["paths"] == 7


def test_the_heavy_parts_load_when_they_are_used():
    script = """
import sys, pyomo.environ as pyo, robustdsl, robustdsl.cli
assert not {"scipy", "pandas", "highspy", "networkx", "sympy"} & set(sys.modules)
assert pyo.SolverFactory("robustdsl.nccg").available()
assert hasattr(pyo.TransformationFactory("robustdsl.two_stage"), "apply_to")
from robustdsl import *
assert callable(solve) and callable(plots.costs) and "Policy" in dir(robustdsl) and not hasattr(robustdsl, "solv")
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(rd.__file__).parents[1])


def test_a_clone_has_the_examples_under_the_name_that_a_wheel_gives_them():
    script = "from robustdsl.examples.warehouse import build_model"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(rd.__file__).parents[1])


def test_json_is_alone_on_standard_output(run):
    script = "import os\nprint('building')\nos.write(1, b'licence')\nmodel = carry()"
    code, out, err = run("solve model.py --json", script)
    report = json.loads(out)
    assert (code, report["status"], report["here_and_now"]) == (0, "optimal", approx({"x": 2}, rel=1e-3))
    assert "building" in err and "licence" in err


@pytest.mark.parametrize(
    ("script", "arguments", "objective"),
    [
        ("other = standby()\nmodel = carry()", "", 6),
        ("a = carry()\nb = standby()", "--model-name b --integer-states static", 13),
        ("def pyomo_create_model(options, model_options):\n    return carry()", "", 6),
        ("def pyomo_create_model():\n    return standby()", "--policy piecewise --pieces 4", 9),
        ("from beside import m\nif __name__ == '__main__':\n    raise SystemExit(1)", "--no-refine", 6),
        (ABSTRACT, "data.dat", 7),
    ],
    ids=range(6),
)
def test_solve_finds_the_model(run, script, arguments, objective):
    Path("beside.py").write_text(HEAD + "m = carry()")
    Path("data.dat").write_text("param high := 7;")
    _, out, _ = run(f"solve model.py {arguments} --json --quiet", script)
    assert json.loads(out)["objective"] == approx(objective, rel=1e-4)


@pytest.mark.parametrize(
    ("script", "arguments", "code", "status"),
    [
        ("m = models.equality_without_recourse()", "", 3, "infeasible"),
        ("m = carry()", "--time-limit 0", 4, "time_limit"),
        ("m = carry()\nm.cost.sense = pyo.maximize", "", 5, "unbounded"),
        ("m = standby()", "--policy affine", 2, "error"),
    ],
)
def test_exit_codes_tell_the_endings_apart(run, script, arguments, code, status):
    given, out, _ = run(f"solve model.py {arguments} --json --save policy.json", script)
    assert (given, json.loads(out)["status"], Path("policy.json").exists()) == (code, status, False)


@pytest.mark.parametrize(
    ("line", "script", "message"),
    [
        ("solve absent.py", None, "absent.py is not a file"),
        ("solve model.py", "x = 1", "no Pyomo model"),
        ("solve model.py", "a, b = carry(), carry()", "a, b with --model-name"),
        ("solve model.py", "1 / 0", "model.py, line 4 failed with ZeroDivisionError"),
        ("solve model.py", "def (", "SyntaxError"),
        ("solve model.py model.py", "m = carry()", "concrete"),
        ("solve model.py --memory -1", "m = carry()", "memory cannot be -1"),
        ("solve model.py --save absent/policy.json", "m = carry()", "folder that exists"),
        ("simulate model.py model.py", "", "not a policy file"),
        ("example warehose", None, "Did you mean 'warehouse'"),
        ("", None, "usage"),
    ],
)
def test_a_fault_is_one_message_and_no_traceback(run, line, script, message):
    code, out, err = run(line, script)
    assert (code, out) == (2, "")
    assert message in err and "Traceback" not in err


def test_simulate(run):
    Path("policy.json").write_bytes(SAVED.read_bytes())
    Path("days.csv").write_text("Step[2].Demand;step[1].a;step[1].b\n6;2;0\n4;1,5;0,5\n6;4;4\n")
    code, out, _ = run("simulate policy.json days.csv --output paths.csv")
    assert (code, out.splitlines()[0]) == (0, "guarantee: 30")
    assert list(pd.read_csv("paths.csv")["cost"]) == approx([30, 14, 19])
    report = json.loads(run("simulate policy.json days.csv --json")[1])
    assert report["summary"]["inside"]["mean cost"] == approx(22)
    assert report["summary"]["outside"]["mean cost"] is None
    assert report["paths"][2]["violated"] == "step[1].fits"


def test_examples_are_listed_and_run(run):
    assert {"uc118", "warehouse"} <= set(json.loads(run("example --json")[1]))
    code, out, _ = run("example warehouse --weeks 1")
    assert code == 0 and "objective: 110 " in out
    assert "status: optimal" in json.loads(run("example warehouse --weeks 1 --json")[1])["report"]


@pytest.mark.parametrize("command", ["", "solve", "simulate", "example", "example warehouse"])
def test_help(run, command):
    code, out, _ = run(f"{command} --help")
    assert code == 0 and out.startswith(f"usage: robustdsl {command}")


def test_the_module_runs_on_a_console_that_lacks_the_names(tmp_path):
    (tmp_path / "model.py").write_text(HEAD + "m = carry()\nm.δ = pyo.Var(bounds=(1, 1))", encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1]), "PYTHONIOENCODING": "cp1252"}
    command = [sys.executable, "-m", "robustdsl", "solve", "model.py"]
    assert rb"\u03b4 = 1" in subprocess.check_output(command, cwd=tmp_path, env=environment)


DAYS = "step[1].d,share\n1,7\n2,1\n3,1\n4,1\n"


@pytest.mark.parametrize(
    ("flags", "value"),
    [
        ("expectation", 3.75),
        ("expectation --weights share", 2.8),
        ("CVaR --level 0.5", 4),
        ("reweighted --total 0.1", 3.9),
        ("wasserstein --radius 0.1 --scale 5", 5.25),
        ("wasserstein --radius 0.1 --order inf --scale step[1].d=5", 4.25),
    ],
)
def test_a_measure_is_optimised_on_a_file_of_samples(run, flags, value):
    Path("days.csv").write_text(DAYS)
    code, out, _ = run(f"solve model.py --json --samples days.csv --risk {flags}", "m = models.stock_or_shortage()")
    report = json.loads(out)
    assert (code, report["objective"]) == (0, approx(value))
    assert report["guarantee"] == approx(30 - 2 * report["here_and_now"]["x"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--risk expectation", "needs --samples"),
        ("--samples days.csv", "needs a measure"),
        ("--samples days.csv --risk cvar", "needs --level"),
        ("--samples days.csv --risk cvar --level 95", "level=95"),
        ("--samples days.csv --risk expectation --radius 1", "does not take --radius"),
        ("--samples days.csv --risk expectation --weights odds", "odds"),
        ("--samples nights.csv --risk expectation", "nights.csv"),
    ],
)
def test_a_faulty_measure_is_refused(run, flags, words):
    Path("days.csv").write_text(DAYS)
    code, _, error = run(f"solve model.py {flags}", "m = models.stock_or_shortage()")
    assert code == 2 and words in error
