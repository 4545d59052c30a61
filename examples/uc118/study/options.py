"""The study's command-line options."""

import argparse
from collections.abc import Callable
from pathlib import Path

from ..options import OneLineParser, add_case_options, memory, number, share
from .parts import PARTS
from .settings import Settings


def build_parser() -> argparse.ArgumentParser:
    parser = OneLineParser(
        prog="robustdsl example uc118 study",
        description="Rerun section V of Guo et al. (2025) on a case, and write a report with tables and figures. "
        "Each solve is saved as it ends, so the same command resumes an interrupted study.",
        epilog="Exit codes: 0 the report is written, whatever the solves found; 2 bad input; 130 interrupted.",
    )
    add_case_options(parser.add_argument)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for this study")
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=PARTS,
        default=list(PARTS),
        metavar="PART",
        help=f"any of {', '.join(PARTS)} (default: all); the report also keeps the parts finished earlier",
    )
    _add_settings(parser.add_argument)
    return parser


def _add_settings(add: Callable[..., object]) -> None:
    for flag, kind, metavar, meaning in (
        ("--time-limit", number(float), "SECONDS", "for each solve, and for each refining"),
        ("--memory", memory, "HOURS", "what a rule sees, or 'all'"),
        ("--pieces", number(int, least=1), "N", "pieces per parameter in M-1 and M-2"),
        ("--gap", share, "GAP", "relative gap on common wind"),
        ("--independent-gap", share, "GAP", "relative gap on independent farms"),
        ("--rival-gap", share, "GAP", "relative gap of the fully affine policy, M-1 and M-2"),
        ("--refining-days", number(int), "N", "days from the set to refine on; 0 for the forecast day"),
    ):
        default = getattr(Settings, flag.removeprefix("--").replace("-", "_"))
        add(flag, type=kind, default=argparse.SUPPRESS, metavar=metavar, help=f"{meaning} (default: {default:g})")
    add(
        "--sweep",
        nargs="+",
        type=share,
        default=Settings.sweep,
        metavar="DELTA",
        help=f"the wind errors of the sweep (default: {' '.join(map(str, Settings.sweep))})",
    )
