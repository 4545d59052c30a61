"""Writes figures into the tables of a Markdown page, and leaves all else on it as it is.

A table stands between the lines `<!-- table: NAME -->` and `<!-- end of table -->`. Its last column names the row of
the benchmark that wrote each line, so a row replaces its own lines and no others.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from robustdsl.files import check_writable, write_atomically

PERFORMANCE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
_TABLE = re.compile(r"^<!-- table: (?P<name>[\w-]+) -->\n\s*(?P<lines>(?:\|.*\n){2,})\s*<!-- end of table -->$", re.M)
_ROW_HEADING = "Row"


class PageError(Exception):
    """The page has no place for a figure."""


class Entry(NamedTuple):
    """One line of a table."""

    table: str
    # By heading. A column that is left out stays empty.
    cells: Mapping[str, str]


def check(page: Path) -> None:
    """Find out before a long run whether its figures could be written."""
    if not page.is_file() or not _TABLE.search(page.read_text(encoding="utf-8")):
        raise PageError(f"{page} is no page with marked tables. Give a copy of docs/performance.md.")
    check_writable(page)


def write(page: Path, row: str, entries: Sequence[Entry]) -> None:
    """Replace the lines that this row wrote before. In a table that has none of them, its lines go last."""
    text = page.read_text(encoding="utf-8")
    for name in {entry.table for entry in entries} - {table["name"] for table in _TABLE.finditer(text)}:
        raise PageError(f"{page} has no table {name!r}. Add its headings between the two markers.")

    def updated(table: re.Match[str]) -> str:
        own = [entry for entry in entries if entry.table == table["name"]]
        return table[0].replace(table["lines"], "\n".join(_replaced(table["lines"].splitlines(), row, own)) + "\n")

    write_atomically(page, _TABLE.sub(updated, text).encode())


def _replaced(lines: list[str], row: str, entries: list[Entry]) -> list[str]:
    headings = [heading.strip() for heading in lines[0].strip().strip("|").split("|")]
    is_own = [line.rstrip().endswith(f"| `{row}` |") for line in lines]
    place = is_own.index(True) if any(is_own) else len(lines)
    others = [line for line, own in zip(lines, is_own, strict=True) if not own]
    return [*others[:place], *(_line(headings, row, entry) for entry in entries), *others[place:]]


def _line(headings: list[str], row: str, entry: Entry) -> str:
    if not set(entry.cells) <= set(headings) or headings[-1] != _ROW_HEADING:
        wanted = ", ".join(map(repr, entry.cells))
        raise PageError(f"The table {entry.table!r} needs the columns {wanted}, and last of all {_ROW_HEADING!r}.")
    cells = [" ".join(entry.cells.get(heading, "").replace("|", r"\|").split()) for heading in headings[:-1]]
    return "|" + "".join(f" {cell} |" if cell else " |" for cell in [*cells, f"`{row}`"])
