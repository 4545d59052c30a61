"""The full benchmark writes the tables of docs/performance.md. Every test works on a copy."""

import re
from collections import defaultdict

import pytest

from benchmarks import entries, everyday, page, rows
from benchmarks.__main__ import main
from benchmarks.measuring import Measurement
from benchmarks.page import Entry, PageError

# A line of a table. The groups are its first cell, unless that is a time, and its row.
WRITTEN = re.compile(r"\| (?:[\d.]+ s|(.*?)) \|.*\| `([\w-]+)` \|")
SMALL = """Before.

<!-- table: speed -->

| Case | Time | Row |
|---|---|---|
| a | 1 s | `first` |
| b | 2 s | `first` |
| c | 3 s | `first-too` |

<!-- end of table -->

| d | 4 s | `first` |
"""


@pytest.fixture
def small(tmp_path):
    (path := tmp_path / "small.md").write_text(SMALL)
    return path


@pytest.fixture
def manual(tmp_path):
    (path := tmp_path / "performance.md").write_bytes(page.PERFORMANCE.read_bytes())
    return path


def lines_of(path):
    return path.read_text(encoding="utf-8").splitlines()


def without_figures(line):
    return found.groups() if (found := WRITTEN.fullmatch(line)) else line


def test_a_row_replaces_its_own_lines_and_nothing_else(small):
    page.write(small, "first", [Entry("speed", {"Time": "9 s", "Case": "z"})])
    assert small.read_text() == SMALL.replace("| a | 1 s | `first` |\n| b | 2 s |", "| z | 9 s |")


def test_a_new_row_goes_last_and_its_text_stays_in_its_cell(small):
    for _ in range(2):
        page.write(small, "second", [Entry("speed", {"Case": "x|y\nz"})])
    assert small.read_text() == SMALL.replace("`first-too` |\n", "`first-too` |\n| x\\|y z | | `second` |\n")


@pytest.mark.parametrize(("entry", "message"), [(Entry("size", {}), "'size'"), (Entry("speed", {"Gap": ""}), "'Gap'")])
def test_a_figure_without_a_place_changes_nothing(small, entry, message):
    with pytest.raises(PageError, match=message):
        page.write(small, "first", [Entry("speed", {"Case": "z"}), entry])
    assert small.read_text() == SMALL


def test_a_row_that_breaks_off_keeps_its_lines_and_the_next_is_written(small, monkeypatch, capsys):
    def broken(_):
        yield Entry("speed", {"Case": "z"})
        raise FileNotFoundError("no data")

    monkeypatch.setitem(rows.ROWS, "first", broken)
    monkeypatch.setitem(rows.ROWS, "first-too", lambda _: [Entry("speed", {"Case": "c", "Time": "5 s"})])
    assert main(["first", "first-too", "--page", str(small)]) == 1
    assert "NOT RUN first: no data" in capsys.readouterr().out
    assert small.read_text() == SMALL.replace("3 s", "5 s")


def test_the_default_page_is_written_unless_only_printing_is_asked_for(small, monkeypatch):
    monkeypatch.setattr(page, "PERFORMANCE", small)
    monkeypatch.setitem(rows.ROWS, "first-too", lambda _: [Entry("speed", {"Case": "c", "Time": "5 s"})])
    assert main(["first-too", "--print-only"]) == 0 and small.read_text() == SMALL
    assert main(["first-too"]) == 0 and small.read_text() == SMALL.replace("3 s", "5 s")


@pytest.mark.parametrize("text", [None, "No table."])
def test_a_wrong_page_is_refused_before_any_row_runs(tmp_path, monkeypatch, capsys, text):
    if text is not None:
        (tmp_path / "page.md").write_text(text)
    monkeypatch.setitem(rows.ROWS, "first", lambda _: pytest.fail("it ran"))
    with pytest.raises(SystemExit):
        main(["first", "--page", str(tmp_path / "page.md")])
    assert "page.md is no page with marked tables" in capsys.readouterr().err


def test_the_rows_write_exactly_the_lines_that_the_manual_has(manual, monkeypatch):
    def made_up(*_, **__):
        parts, marks = defaultdict(lambda: 7.0), defaultdict(lambda: 5.0)
        return Measurement(777.0, 100.0, 90.0, 0.1, "time_limit", parts, 300.0, marks)

    def instances(_, kind):
        reported = {"2": {"UB": 95.0}} if kind == "disruption" else 95.0
        return [(f"instance__{number}.txt", {"reported": reported}) for number in (0, 1, 2, 4)]

    for name in ("measure", "_deterministic", "_disruption"):
        monkeypatch.setattr(rows, name, made_up)
    monkeypatch.setattr(rows, "_instances", instances)
    before = lines_of(manual)
    main(["--page", str(manual)])
    after = lines_of(manual)
    assert list(map(without_figures, after)) == list(map(without_figures, before))
    assert not any(map(WRITTEN.fullmatch, set(before) & set(after)))


def test_an_everyday_model_that_is_open_and_one_that_is_optimal():
    marks = {everyday.FIRST_POLICY: 2.96, everyday.EARLY_OBJECTIVE: 1962.4}
    stopped = Measurement(61, 1777.2, 1600.0, 0.0997, "time_limit", {"solve": 60.2}, marks=marks)
    assert entries.everyday_model("M", stopped, Measurement(120, gap=0.002, status="time_limit")).cells == {
        "Model": "M",
        "First policy": "3.0 s",
        "At 10 s": "1,962 / none",
        "At the end": "1,777 / 1,600, gap 10%",
        "By hand": "Open, gap 0.2%",
    }
    done = Measurement(4, 8033.18, 8033.18, 0.0, "optimal", {"solve": 3.14}, marks=marks)
    cells = entries.everyday_model("M", done, Measurement(123.4, status="optimal")).cells
    assert (cells["At the end"], cells["By hand"], "At 10 s" in cells) == ("8,033, optimal in 3.1 s", "123 s", False)


def test_a_failure_is_not_written_as_a_success():
    nothing = Measurement(60, status="time_limit", parts={"solve": 60, "transform": 1})
    cells = entries.everyday_model("M", nothing, None).cells
    assert (cells["First policy"], cells["At the end"]) == ("None", "none / none, gap unknown")
    assert "at odds" in entries.against_peer("M", nothing, "P", nothing, agrees=False).cells["Yardstick"]
    cells = entries.against_reports("M", [nothing, Measurement(0.5, status="optimal")], at_odds=1).cells
    assert (cells["robustdsl"], cells["Yardstick"]) == (
        "1 of 2 optimal, in 0.5 s to 60 s",
        "Reported optima at odds: 1",
    )


def test_a_guarantee_that_was_never_matched_gets_no_figure():
    cells = entries.simple_choices([float("inf"), 0.5, 1.0, 1.418]).cells
    assert list(cells.values())[1:] == ["4", "2", "1.42, not reached"]
