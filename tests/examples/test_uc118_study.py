import csv
import re
import shutil
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

import robustdsl as rd
from examples.uc118 import main
from examples.uc118.study.markdown import literal

# The line lets 60 MW of the cheap unit reach the load. No ramp links the hours, so the partially affine
# policy takes each hour's cheapest dispatch, which can be worked out by hand.
CASE = {
    "buses": "bus,peak_load_mw\n1,0\n2,120\n",
    "lines": "from_bus,to_bus,reactance_pu,limit_mw\n1,2,0.1,60\n",
    "units": "unit,bus,min_mw,max_mw,ramp_mw,min_hours,startup_cost,hourly_cost,fuel_cost\n"
    "=cheap|$x^$,1,10,100,,2,100,5,10\n<b>*dear*,2,0,25,,1,40,7,50\n",
    "wind_farms": "farm,bus,capacity_mw\neast,2,60\nwest,2,40\n",
    "shedding": "bus,outlets,trippable\n2,4,1\n",
    "profiles": "hour,load_pu,wind_forecast_pu\n1,0.5,0.4\n2,1,0.4\n",
    "wind_samples": "sample,1,2\n1,0.2,0.4\n2,0.6,0.9\n3,0.2,0\n",
}
COMMITMENT = 2 * 5 + 2 * 7
# 10 MW of wind: 50 MW cheap; then 60 cheap, 20 dear and an outlet of 30.
GUARANTEE = COMMITMENT + 500 + 600 + 1000 + 30000
# Day 1: 40 MW cheap; then 60 cheap and 20 dear. Day 2: 10 cheap and 10 curtailed; then 30 cheap. Day 3 lacks 5 MW.
DISPATCH_INSIDE, DISPATCH_OUTSIDE = 400 + 600 + 1000, 100 + 150 + 300


def write_case(folder, **changes):
    folder.mkdir(exist_ok=True)
    for name, text in (CASE | changes).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text)


def study(folder, options=""):
    return main(["study", "--data", str(folder / "case"), "--out", str(folder / "out"), *options.split()])


def rows(folder, table):
    with (folder / "out" / "tables" / f"{table}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def column(folder, table, heading):
    return [float(row[heading]) if row[heading] else None for row in rows(folder, table)]


def report(folder):
    return (folder / "out" / "report.md").read_text(encoding="utf-8")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def watch_solves(monkeypatch, change=lambda result, options: result):
    """Returns the list that collects each solve's options. `change` may alter a result."""
    calls = []

    def solve(model, **options):
        calls.append(options)
        return change(rd.solving.solve(model, **options), options)

    monkeypatch.setattr(rd, "solve", solve)
    return calls


@pytest.fixture
def home(tmp_path):
    write_case(tmp_path / "case")
    return tmp_path


@pytest.fixture(scope="module")
def whole_study(tmp_path_factory):
    def set_effort(result, options):
        inner, adversary, total = (2, 1.0, 6.0) if options["method"] == "m-nccg" else (5, 4.0, 8.0)
        record = replace(result.history[-1], inner_iterations=inner, seconds={"master": 1.0, "adversary": adversary})
        return replace(result, history=[replace(record, number=n) for n in (1, 2)], seconds={"total": total})

    folder = tmp_path_factory.mktemp("study")
    write_case(folder / "case")
    with pytest.MonkeyPatch.context() as monkeypatch:
        calls = watch_solves(monkeypatch, set_effort)
        assert study(folder) == 0
    return folder, calls


@pytest.fixture
def done(whole_study):
    return whole_study[0]


class TestReport:
    def test_a_solve_that_parts_share_is_done_once(self, whole_study):
        calls = whole_study[1]
        assert len(calls) == 1 + 4 + 1 + 3 + 2
        assert {(call["memory"], call["time_limit"]) for call in calls} == {(1, 600)}
        assert [call["method"] for call in calls if call["rel_gap"] == 1e-3] == ["m-nccg", "s-nccg"]

    def test_m1_and_m2_get_a_start_and_the_rivals_have_their_own_gap(self, whole_study):
        rivals = {call["policy"]: call for call in whole_study[1] if call["policy"] != "partially_affine"}
        assert {call["rel_gap"] for call in rivals.values()} == {2e-3}
        assert [name for name, call in rivals.items() if call["start"]] == ["piecewise", "optimized_piecewise"]

    def test_the_worst_day(self, done):
        assert column(done, "worst_day", "guarantee ($)") == pytest.approx([GUARANTEE], rel=1e-4)
        assert column(done, "commitment", "1") == column(done, "commitment", "2") == [1, 1]
        assert column(done, "dispatch", "shed at bus 2 (MW)") == pytest.approx([0, 30])

    def test_the_sweep_keeps_its_infeasible_rows(self, done):
        # From δ = 0.4 the wind can fail altogether, as on day 3.
        assert [row["status"] for row in rows(done, "sweep")] == ["optimal"] * 3 + ["infeasible"] * 2
        assert column(done, "sweep", "guarantee ($)")[2:] == [pytest.approx(GUARANTEE, rel=1e-4), None, None]

    def test_the_sample_days(self, done):
        expected = {
            "commitment ($)": COMMITMENT,
            "days inside": 1,
            "mean dispatch inside ($)": DISPATCH_INSIDE,
            "days outside": 2,
            "feasible outside": 1,
            "mean dispatch outside ($)": DISPATCH_OUTSIDE,
        }
        for row in rows(done, "policies")[::2]:
            assert {heading: float(row[heading]) for heading in expected} == pytest.approx(expected)

    def test_recovery_saves_every_day_that_can_be_saved(self, done):
        # Day 2 can be served by any policy that leaves its rules, and day 3 by none.
        assert column(done, "policies", "feasible outside, with recovery") == [1] * 4

    def test_the_policies_claim_is_relative_to_partially_affine(self, done):
        # With affine outputs the outlet cannot switch in hour 2, and the worst day needs it tripped.
        fully = column(done, "policies", "mean dispatch inside ($)")[1]
        assert fully > 30000
        percent = pytest.approx(100 * (fully / DISPATCH_INSIDE - 1))
        assert (column(done, "claims", "paper (%)")[0], column(done, "claims", "measured (%)")[0]) == (14.7, percent)
        assert column(done, "policies_shared_days", "fully affine dearer by (%)")[0] == percent

    def test_the_warm_start_claim_is_relative_to_s_nccg(self, done):
        assert column(done, "warm_start", "inner iterations") == [4, 10, 4, 10]
        assert column(done, "warm_start_savings", "adversary time (%)") == [75, 75]
        assert "on common wind | 27.2 | 25.0 | optimal |" in report(done)

    def test_the_rivals(self, done):
        assert column(done, "rivals", "guarantee ($)") == pytest.approx([GUARANTEE] * 3, rel=1e-4)
        proposed, *rivals = column(done, "rivals", "total inside ($)")
        assert proposed == pytest.approx(COMMITMENT + DISPATCH_INSIDE)
        assert min(rivals) >= proposed - 1e-3

    def test_every_file_is_linked_and_every_table_has_status_and_gap(self, done):
        files = [*(done / "out").glob("tables/*"), *(done / "out").glob("figures/*")]
        assert {done / "out" / link for link in re.findall(r"\]\((.*?)\)", report(done))} == set(files)
        assert all({"status", "gap (%)"} <= set(rows(done, path.stem)[0]) for path in files if path.suffix == ".csv")

    def test_names_stay_text(self, done):
        assert [row["unit"] for row in rows(done, "commitment")] == ["'=cheap|$x^$", "<b>*dear*"]
        assert r"| =cheap\|\$x^\$ | 1 | 1 |" in report(done)
        assert r"| &lt;b&gt;\*dear\* | 1 | 1 |" in report(done)
        assert literal("_a_b_\n![c](d) `e` \\") == r"\_a_b\_ !\[c\](d) \`e\` \\"


class TestMissingResults:
    def test_no_solve_has_a_policy(self, home):
        assert study(home, "--time-limit 0") == 0
        assert {row["status"] for row in rows(home, "claims")} == {"time_limit"}
        assert set(column(home, "rivals", "total inside ($)")) == {None}
        assert "Not finished" not in report(home)

    def test_a_refused_policy_class_leaves_the_others(self, home, monkeypatch):
        def refuse_m1(result, options):
            if options["policy"] == "piecewise":
                raise rd.ModelError("Too many coefficients.")
            return result

        watch_solves(monkeypatch, refuse_m1)
        assert study(home, "--parts rivals") == 0
        assert [row["status"] for row in rows(home, "rivals")] == ["optimal", "refused", "optimal"]
        assert [cost is None for cost in column(home, "rivals", "total on shared days ($)")] == [False, True, False]
        assert "Too many coefficients." in report(home)

    def test_a_case_without_samples(self, tmp_path):
        write_case(tmp_path / "case", wind_samples=None)
        assert study(tmp_path, "--parts policies rivals") == 0
        assert column(tmp_path, "policies", "feasible outside") == [None] * 4
        assert "no wind samples" in report(tmp_path)


class TestResuming:
    def test_an_interrupted_solve_stops_the_study_and_is_done_again(self, home, monkeypatch):
        def interrupt_affine(result, options):
            return replace(result, status=rd.Status.INTERRUPTED) if options["policy"] == "affine" else result

        calls = watch_solves(monkeypatch, interrupt_affine)
        assert (study(home, "--parts commitment policies rivals"), len(calls)) == (130, 2)
        assert "Table II." in report(home) and "Table IV." not in report(home)
        calls = watch_solves(monkeypatch)
        assert study(home, "--parts policies") == 0
        assert [call["policy"] for call in calls] == ["affine", "partially_affine"]
        assert "Table II." in report(home) and "Table IV." in report(home)

    def test_an_interrupted_simulation_keeps_its_solve(self, home, monkeypatch):
        def interrupt(*_):
            raise KeyboardInterrupt

        calls = watch_solves(monkeypatch)
        with monkeypatch.context() as patch:
            patch.setattr(rd.Policy, "simulate", interrupt)
            assert study(home, "--parts rivals") == 130
        # The first is repeated from its saved policy, so that it can be refined.
        assert (study(home, "--parts rivals"), len(calls)) == (0, 4)
        assert [call["start"] is None for call in calls if call["policy"] == "partially_affine"] == [True, False]

    def test_ctrl_c_while_refining_saves_no_refined_policy(self, home, monkeypatch):
        def interrupted(result, *_, **__):
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            return result.policy

        monkeypatch.setattr(rd.Result, "refine", interrupted)
        assert study(home, "--parts policies") == 130
        assert list(home.glob("out/solves/*refined*")) == []

    def test_a_folder_of_the_first_release_opens_whole(self, home, monkeypatch):
        """That release wrote `released_study`, on this case, with --sweep 0.3."""
        shutil.copytree(Path(__file__).with_name("released_study"), home / "out")
        before, calls = contents(home), watch_solves(monkeypatch)
        assert (study(home, "--sweep 0.3"), calls) == (0, [])
        assert {path: contents(home)[path] for path in before} == before
        assert column(home, "rivals", "guarantee ($)") == pytest.approx([GUARANTEE] * 3, rel=1e-4)
        assert column(home, "policies", "mean dispatch inside ($)")[::2] == pytest.approx([DISPATCH_INSIDE] * 2)
        assert column(home, "policies", "feasible outside, with recovery") == [None] * 4
        assert "Not finished" not in report(home) and "cheapest found on the forecast day" in report(home)
        assert study(home, "--sweep 0.3 --refining-days 100") == 2

    def test_a_finished_study_can_move(self, done, tmp_path, monkeypatch):
        shutil.copytree(done, tmp_path, dirs_exist_ok=True)
        calls = watch_solves(monkeypatch)
        assert (study(tmp_path), calls) == (0, [])
        assert rows(tmp_path, "claims") == rows(done, "claims")

    @pytest.mark.parametrize(
        ("options", "changes", "message"),
        [
            ("--memory all", {}, "--memory 1"),
            ("--time-limit 5", {}, "--time-limit 600"),
            ("", {"shedding": "bus,outlets,trippable\n2,4,2\n"}, "another case"),
            ("", {"wind_samples": "sample,1,2\n1,0.2,0.4\n"}, "another case"),
        ],
    )
    def test_another_study_is_left_alone(self, done, tmp_path, capsys, options, changes, message):
        shutil.copytree(done, tmp_path, dirs_exist_ok=True)
        write_case(tmp_path / "case", **changes)
        before = contents(tmp_path)
        assert study(tmp_path, options) == 2
        assert message in capsys.readouterr().err
        assert contents(tmp_path) == before

    @pytest.mark.parametrize(
        ("name", "code"), [("notes.txt", 0), ("report.md", 2), ("study.json", 2), ("tables/sweep.csv", 2)]
    )
    def test_a_users_file_survives(self, home, name, code):
        path = home / "out" / name
        path.parent.mkdir(parents=True)
        path.write_text("mine")
        assert (study(home, "--parts sweep --sweep 0.3"), path.read_text()) == (code, "mine")

    def test_a_damaged_result_is_named(self, done, tmp_path, capsys):
        shutil.copytree(done, tmp_path, dirs_exist_ok=True)
        path = min(tmp_path.glob("out/solves/*.result.json"))
        path.write_text("{")
        assert study(tmp_path) == 2
        assert f"{path.name} is damaged" in capsys.readouterr().err


class TestCommand:
    def test_the_examples_help_mentions_it(self, capsys):
        assert main(["--help"]) == main(["study", "--help"]) == 0
        assert "uc118 study --help" in " ".join(capsys.readouterr().out.split())

    def test_missing_matplotlib_is_told_before_any_work(self, home, monkeypatch, capsys):
        monkeypatch.setitem(sys.modules, "matplotlib", None)
        assert study(home) == 2
        assert 'pip install ".[plots]"' in capsys.readouterr().err
        assert not (home / "out").exists()

    @pytest.mark.parametrize("options", ["--parts table9", "--time-limit -1", "--sweep 30"])
    def test_bad_input_exits_with_2_and_one_line(self, home, capsys, options):
        assert study(home, options) == 2
        assert len(capsys.readouterr().err.splitlines()) == 1
