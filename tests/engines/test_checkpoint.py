"""`checkpoint=` keeps the best proved policy on disk, however the solve ends."""

import time

import pytest

import robustdsl as rd
from examples import lot_sizing, warehouse
from robustdsl import solving
from robustdsl.engines.ccg.progress import Progress
from robustdsl.errors import DataError
from robustdsl.policy import storage

LOT_SIZING_5 = 1056.085


@pytest.mark.parametrize("policy", ["partially_affine", "optimized_piecewise"])
def test_it_ends_as_the_policy_returned(tmp_path, policy):
    result = rd.solve(warehouse.build_model(2), policy=policy, checkpoint=tmp_path / "best.json", max_iterations=3)
    result.policy.save(tmp_path / "returned.json")
    assert (tmp_path / "best.json").read_bytes() == (tmp_path / "returned.json").read_bytes()


@pytest.mark.parametrize("policy", ["partially_affine", "optimized_piecewise"])
def test_it_is_written_while_the_solve_runs_and_outlives_a_crash(tmp_path, monkeypatch, policy):
    path, record = tmp_path / "best.json", Progress.record

    def crash_once_it_is_saved(progress, *arguments):
        record(progress, *arguments)
        if progress.incumbent is not None:
            assert any(path.exists() or time.sleep(0.05) for _ in range(1200)), "nothing was saved during the solve"
            raise ZeroDivisionError

    monkeypatch.setattr(Progress, "record", crash_once_it_is_saved)
    with pytest.raises(ZeroDivisionError):
        rd.solve(lot_sizing.build_model(5), policy=policy, checkpoint=str(path))
    saved = rd.Policy.load(path)
    assert saved.objective >= LOT_SIZING_5
    assert saved.simulate(saved.sample(5, seed=0))["cost"].max() <= saved.objective


def test_a_solve_without_a_policy_leaves_the_file_alone(tmp_path):
    (path := tmp_path / "best.json").write_text("earlier")
    assert rd.solve(warehouse.build_model(3), time_limit=0, checkpoint=path).policy is None
    assert path.read_text() == "earlier"


def test_a_place_that_cannot_be_written_is_refused_first(tmp_path):
    with pytest.raises(rd.DataError, match="cannot be written"):
        rd.solve("not even a model", checkpoint=tmp_path / "missing" / "best.json")
    with pytest.raises(rd.ModelError, match="the path of a file"):
        rd.solve(warehouse.build_model(3), checkpoint=True)


def test_a_save_that_fails_later_is_a_note(tmp_path, monkeypatch):
    def full_disk(*_):
        raise DataError("the disk is full")

    monkeypatch.setattr(storage, "save", full_disk)
    result = rd.solve(warehouse.build_model(3), checkpoint=tmp_path / "best.json")
    assert (result.status, result.objective) == ("optimal", pytest.approx(277.5, rel=1e-4))
    assert "the disk is full" in result.notes[-1]


def test_ctrl_c_while_the_result_is_put_together_loses_nothing(monkeypatch):
    presses, policy = [KeyboardInterrupt], solving.Policy

    def pressed_once(plan):
        if presses:
            raise presses.pop()
        return policy(plan)

    monkeypatch.setattr(solving, "Policy", pressed_once)
    assert rd.solve(warehouse.build_model(3)).policy.objective == pytest.approx(277.5, rel=1e-4)
