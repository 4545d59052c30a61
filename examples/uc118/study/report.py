"""The report: one Markdown file, with each table also as CSV and each picture as PNG."""

import io
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import robustdsl as rd
from robustdsl.files import write_atomically

from . import markdown
from .folder import FIGURES, REPORT, TABLES
from .parts import PARTS
from .results import Results
from .section import Claim, Picture, Table, joint_verdict

_READING = (
    "A guarantee is the proved worst-case cost of a policy, and its gap is the distance to a proved bound for that "
    "class of policies. A solve whose status is not optimal shows the best policy it had, if any; n/a marks what is "
    "then unknown, or a mean over no days. A row that compares solves shows the widest of their gaps."
)
_CLAIMS = (
    "The paper's percentages are for its own case and machine. "
    "A measured one bears on the claim only if its status is optimal."
)


class Report:
    def __init__(self, results: Results) -> None:
        self.path = results.folder / REPORT
        self._results = results
        self._sections: dict[str, str] = {}
        self._claims: dict[str, list[Claim]] = {}

    def update(self) -> None:
        """Write the report of all the parts that are finished by now."""
        for name, part in PARTS.items():
            if name not in self._sections and part.is_finished(self._results):
                self._add(name)
        blocks = [*self._introduction(), *self._comparison()]
        for name, part in PARTS.items():
            missing = f"Not finished. To add it, repeat the command with `--parts {name}`."
            blocks += [f"## {part.title}", self._sections.get(name, missing)]
        write_atomically(self.path, ("\n\n".join(blocks) + "\n").encode(errors="replace"))

    def _add(self, name: str) -> None:
        section, folder = PARTS[name].section(self._results), self._results.folder
        blocks = [section.text]
        blocks += [_save_table(table, folder) for table in section.tables]
        blocks += [_save_picture(picture, folder) for picture in section.pictures]
        for trial in PARTS[name].trials(self._results.settings):
            notes = self._results.outcome(trial).notes
            blocks += [f"Note on `{trial.name}`: {markdown.literal(note)}" for note in notes]
        self._claims[name] = section.claims
        self._sections[name] = "\n\n".join(blocks)

    def _introduction(self) -> Iterator[str]:
        case, settings = self._results.case, self._results.settings
        yield "# Robust unit commitment with discrete load shedding"
        yield (
            "The experiments of section V of Guo et al. (2025), doi:10.35833/MPCE.2024.000202, "
            f"on {markdown.literal(case.description)}: {len(case.peak_load_mw)} buses, {len(case.units)} units, "
            f"{len(case.farms)} wind farms and {len(case.hours)} hours. The numbering of tables is the paper's."
        )
        yield (
            f"Unless a table says otherwise, one wind value an hour drives all farms, δ is {settings.delta:g}, "
            f"the gap asked for is {100 * settings.gap:g}% ({100 * settings.rival_gap:g}% for the rival classes), "
            "and policies are not refined. "
            f"The rules' memory in hours is {'unlimited' if settings.memory is None else settings.memory}. "
            f"Each solve may take {settings.time_limit:g} s."
        )
        yield _READING
        if not self._results.has_samples:
            yield "The case has no wind samples, so the figures for sample days are missing."

    def _comparison(self) -> Iterator[str]:
        rows = [
            {"claim": claim.subject, "paper (%)": claim.paper, "measured (%)": claim.measured}
            | joint_verdict(claim.outcomes)
            for name in PARTS
            for claim in self._claims.get(name, [])
        ]
        if rows:
            yield "## The paper's claims"
            yield _save_table(Table("claims", _CLAIMS, pd.DataFrame(rows)), self._results.folder)


def _save_table(table: Table, folder: Path) -> str:
    link = f"{TABLES}/{table.name}.csv"
    rd.write_table(table.frame, folder / link)
    return f"{table.caption} ([CSV]({link}))\n\n{markdown.table(table.frame)}"


def _save_picture(picture: Picture, folder: Path) -> str:
    link, image = f"{FIGURES}/{picture.name}.png", io.BytesIO()
    picture.figure.savefig(image, format="png", dpi=150)
    write_atomically(folder / link, image.getvalue())
    return f"{picture.caption}\n\n![{picture.name.replace('_', ' ')}]({link})"
