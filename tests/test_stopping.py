"""However a command is stopped, and whatever a save meets, the policy and the result are kept."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from pytest import approx

import robustdsl as rd
from examples import microgrid, uc118
from robustdsl.cli import main
from robustdsl.cli.stopping import stoppable
from robustdsl.engines.ccg import driver
from tests.examples.test_uc118_study import write_case

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the signals and pipes are those of POSIX")
MODEL = "from tests.cases import models\nm = models.stock_or_shortage()\n"
SOLVE = "solve model.py --save policy.json"
# Once there is a policy, it waits until the test has acted, and then logs from another thread as the solver does.
PAUSING = """
import sys, threading, time
from robustdsl.engines.ccg import driver

def pause(whole, progress):
    print("paused", flush=True)
    sys.stdin.readline()
    logger = threading.Thread(target=progress.display.say, args=["more"])
    logger.start()
    logger.join()
    time.sleep(60)

driver.refine_if_wanted = pause
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    write_case(tmp_path / "case")
    rd.write_table(0 * microgrid.made_up_days(8) + 800, "days.csv")
    earlier = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, earlier)


def start(line, **streams):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
    return subprocess.Popen([sys.executable, "-m", "robustdsl", *line.split()], env=environment, text=True, **pipes)


def signal_in_the_solve(monkeypatch, number):
    """The signal comes twice, as from `timeout`, when the solve has a policy and has yet to refine it."""

    def interrupt(*_):
        try:
            signal.raise_signal(number)
        finally:
            signal.raise_signal(number)

    monkeypatch.setattr(driver, "refine_if_wanted", interrupt)


def refinings(monkeypatch, interrupted=None):
    """Collects the slacks of the calls to refine. One of them meets Ctrl-C, and answers as the library does."""
    slacks, refine = [], rd.Result.refine

    def watched(result, samples, slack=0.0, time_limit=None):
        slacks.append(slack)
        policy = refine(result, samples, slack, time_limit)
        if len(slacks) == interrupted:
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        return policy

    monkeypatch.setattr(rd.Result, "refine", watched)
    return slacks


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_saves_the_policy_and_cancels_refining(name, monkeypatch, capfd):
    signal_in_the_solve(monkeypatch, getattr(signal, name))
    slacks, handler = refinings(monkeypatch), signal.getsignal(getattr(signal, name))
    assert main(f"{SOLVE} --refine-on 5 --plot curve.svg --json".split()) == 0
    assert json.loads(capfd.readouterr().out)["status"] == "interrupted"
    assert (rd.Policy.load("policy.json").objective, slacks, Path("curve.svg").exists()) == (approx(10), [], False)
    assert signal.getsignal(getattr(signal, name)) == handler


@pytest.mark.parametrize(
    ("command", "line", "code", "saved"),
    [
        (microgrid.main, "--days days.csv --save policy.json", 0, "policy.json"),
        (uc118.main, "--data case --save policy.json", 0, "policy.json"),
        (main, "example uc118 --data case --save policy.json --json", 0, "policy.json"),
        (uc118.main, "study --data case --out out", 130, "out/solves/*.interrupted.json"),
    ],
)
def test_sigterm_saves_the_policy_of_an_example(command, line, code, saved, monkeypatch):
    signal_in_the_solve(monkeypatch, signal.SIGTERM)
    slacks = refinings(monkeypatch)
    assert (command(line.split()), slacks) == (code, [])
    (path,) = Path().glob(saved)
    policy = rd.Policy.load(path)
    assert policy.decide(policy.nominal).feasible


@pytest.mark.parametrize("interrupted", [1, 2])
def test_one_ctrl_c_ends_refining_and_drawing(interrupted, monkeypatch, capfd):
    slacks = refinings(monkeypatch, interrupted)
    assert main(f"{SOLVE} --refine-on 20 --slack 0.2 --plot curve.svg --json".split()) == 0
    assert (len(slacks), Path("curve.svg").exists()) == (interrupted, False)
    assert json.loads(capfd.readouterr().out)["refined"]["objective"] == approx(12, rel=1e-4)
    assert rd.Policy.load("policy.json").objective == approx(12, rel=1e-4)


def test_signals_during_the_save_wait_for_it(monkeypatch, capfd):
    monkeypatch.setattr(os, "fsync", lambda _: [signal.raise_signal(signal.SIGHUP) for _ in range(2)])
    assert main(SOLVE.split()) == 0
    assert "status: optimal" in capfd.readouterr().out and rd.Policy.load("policy.json").objective == approx(10)


def test_a_signal_before_the_solve_leaves_json(capfd):
    Path("model.py").write_text("import signal\nsignal.raise_signal(signal.SIGTERM)")
    assert main(f"{SOLVE} --json".split()) == 130
    assert json.loads(capfd.readouterr().out) == {"status": "interrupted"}


def test_nohup_is_respected():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with stoppable() as stop:
        signal.raise_signal(signal.SIGHUP)
    assert not stop.requested


@pytest.mark.parametrize(("flag", "closed", "other"), [("", "stdout", "stderr"), ("--json", "stderr", "stdout")])
def test_a_closed_log_ends_like_ctrl_c(flag, closed, other):
    Path("model.py").write_text(MODEL + PAUSING)
    with start(f"{SOLVE} {flag}") as process:
        assert "paused\n" in getattr(process, closed)
        getattr(process, closed).close()
        process.stdin.close()
        printed = getattr(process, other).read()
    assert (process.returncode, rd.Policy.load("policy.json").objective) == (0, approx(10))
    assert json.loads(printed)["status"] == "interrupted" if flag else printed == ""


def test_sample_ends_quietly_when_its_reader_has_gone():
    with start(f"sample {Path(__file__).with_name('policy') / 'policy_v1.json'} 3") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_report_that_meets_a_full_disk_is_a_fault():
    with open("/dev/full", "w") as full, start(f"{SOLVE} --quiet", stdout=full) as process:
        assert "No space left" in process.stderr.read()
    assert (process.returncode, rd.Policy.load("policy.json").objective) == (2, approx(10))


def test_a_pipe_gets_the_refined_policy_alone():
    os.mkfifo("policy.json")
    with open(os.open("policy.json", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert main(f"{SOLVE} --refine-on 20 --slack 0.2".split()) == 0
        assert json.load(reader)["policy"]["objective"] == approx(12, rel=1e-4)


SAVING = [
    "solve model.py",
    "solve model.py --refine-on 5",
    "example uc118 --data case",
    "example microgrid --days days.csv",
]


@pytest.mark.parametrize("line", SAVING)
def test_an_impossible_target_is_refused_before_the_solve(line, monkeypatch, capfd):
    monkeypatch.setattr(rd, "solve", lambda *_, **__: pytest.fail("the solve began"))
    os.symlink("absent/policy.json", "astray")
    assert main(f"{line} --save astray".split()) == 2
    assert "astray cannot be written" in capfd.readouterr().err


@pytest.mark.parametrize("flag", ["", "--json"])
@pytest.mark.parametrize("line", SAVING)
def test_a_failed_save_still_prints_the_result(line, flag, monkeypatch, capfd):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    assert main(f"{line} --save policy.json {flag}".split()) == 2
    out, err = capfd.readouterr()
    assert "No space left" in err
    if not flag:
        assert "status: optimal" in out
    elif "report" in (report := json.loads(out)):
        assert "status: optimal" in report["report"]
    else:
        assert report["status"] == "optimal" and "No space left" in report["error"]
