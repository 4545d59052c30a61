"""The study's folder. It belongs to one case and one set of settings, and nothing in it is ever deleted."""

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import robustdsl as rd
from robustdsl.files import check_writable, write_atomically

from ..system import Case
from .settings import Settings

MANIFEST, REPORT, SOLVES, TABLES, FIGURES = "study.json", "report.md", "solves", "tables", "figures"
_FORMAT, _FIRST_FORMAT = "robustdsl uc118 study 2", "robustdsl uc118 study 1"

Saved = TypeVar("Saved")


def claim(folder: Path, case: Case, settings: Settings) -> None:
    """Make sure that all which the study will read or replace in the folder is its own.

    Raises:
        rd.DataError: If the folder holds another study, or something else under a name that this one needs.
    """
    if folder.exists() and not folder.is_dir():
        raise rd.DataError(f"{folder} is a file. Give --out the name of a folder.")
    wanted = {"case": _fingerprint(case), **asdict(settings), "sweep": list(settings.sweep)}
    if found := _manifest(folder):
        _check_same(folder, implied_settings(folder) | found, wanted)
    else:
        _check_free(folder)
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / MANIFEST, {"format": _FORMAT} | wanted)
    for name in (SOLVES, TABLES, FIGURES):
        (folder / name).mkdir(exist_ok=True)
        check_writable(folder / name / "any file")
    check_writable(folder / REPORT)


def implied_settings(folder: Path) -> dict[str, Any]:
    """A folder of the first format has one gap for all classes, and policies refined for the forecast day."""
    found = _manifest(folder) or {}
    return {"rival_gap": found.get("gap"), "refining_days": 0} if found.get("format") == _FIRST_FORMAT else {}


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(content).encode())


def read_json(path: Path, restore: Callable[[dict[str, Any]], Saved]) -> Saved:
    try:
        return restore(json.loads(path.read_bytes()))
    except (ValueError, KeyError, TypeError):
        raise rd.DataError(f"{path} is damaged. Delete it, and the study will make it again.") from None


def _fingerprint(case: Case) -> str:
    """Of the data alone, so that a case may move or be saved again in another dialect of CSV."""
    samples = None if case.wind_samples is None else case.wind_samples.tolist()
    content = asdict(case) | {"description": None, "wind_samples": samples}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        found = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return found if isinstance(found, dict) and found.get("format") in (_FORMAT, _FIRST_FORMAT) else None


def _check_same(folder: Path, found: dict[str, Any], wanted: dict[str, Any]) -> None:
    changed = [name for name in wanted if found.get(name) != wanted[name]]
    if changed:
        was = ("another case" if name == "case" else _as_option(name, found.get(name)) for name in changed)
        raise rd.DataError(f"{folder} holds a study with {', '.join(was)}. Resume that one, or give another --out.")


def _as_option(name: str, value: Any) -> str:
    values = value if isinstance(value, list) else ["all" if value is None else value]
    return " ".join([f"--{name.replace('_', '-')}", *map(str, values)])


def _check_free(folder: Path) -> None:
    for name in (MANIFEST, REPORT, SOLVES, TABLES, FIGURES):
        if os.path.lexists(folder / name):
            raise rd.DataError(f"{folder / name} is not from this study, which needs that name. Give another --out.")
