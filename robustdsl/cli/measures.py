"""The arguments of `solve` that name a risk measure."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import robustdsl as rd
from robustdsl.cli.assignments import read_assignments
from robustdsl.errors import DataError

# For each measure: its class in the library, the flags that it needs, and those that it takes besides.
_MEASURES = {
    "expectation": ("Expectation", (), ()),
    "cvar": ("CVaR", ("level",), ()),
    "reweighted": ("Reweighted", (), ("total", "each")),
    "wasserstein": ("Wasserstein", ("radius",), ("order", "scale")),
}
_FLAGS = [flag for _, needed, optional in _MEASURES.values() for flag in (*needed, *optional)]


def add_risk_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("objectives from data").add_argument
    add("--risk", type=str.lower, choices=_MEASURES, help="optimise this measure in place of the worst case")
    add("--samples", type=Path, metavar="SAMPLES.csv", help="its paths, with a column named after each parameter")
    add("--weights", metavar="COLUMN", help="the column of that file with their weights (default: all equal)")
    add("--level", type=float, help="cvar: the mean of the worst 1 - LEVEL of the probability")
    add("--total", type=float, help="reweighted: how far the probabilities move in the 1-norm")
    add("--each", type=float, help="reweighted: how far each of them moves")
    add("--radius", type=float, help="wasserstein: how far the samples move")
    add("--order", type=float, choices=(1, math.inf), help="wasserstein: on average (1, the default), or at most (inf)")
    add("--scale", action="append", metavar="NUMBER|NAME=VALUE|FILE.json", help="wasserstein: the parameters' units")


def risk_of(arguments: Namespace) -> Any:
    """None if no measure is named."""
    given = {flag: value for flag in (*_FLAGS, "samples", "weights") if (value := getattr(arguments, flag)) is not None}
    if arguments.risk is None:
        for flag in given:
            raise DataError(f"--{flag} needs a measure. Add --risk with one of: {', '.join(_MEASURES)}.")
        return None
    kind, needed, optional = _MEASURES[arguments.risk]
    for flag in (flag for flag in ("samples", *needed) if flag not in given):
        raise DataError(f"--risk {arguments.risk} needs --{flag}. Add it.")
    for flag in (flag for flag in _FLAGS if flag in given and flag not in (*needed, *optional)):
        raise DataError(f"--risk {arguments.risk} does not take --{flag}. Leave it out, or name another measure.")
    if "weights" in given:
        given["weights"] = rd.read_table(arguments.samples, [arguments.weights]).numbers(arguments.weights)
    if "scale" in given:
        given["scale"] = _scale(arguments.scale)
    return getattr(rd, kind)(**given)


def _scale(words: list[str]) -> float | dict[str, Any]:
    try:
        (word,) = words
        return float(word)
    except ValueError:
        return read_assignments(words, "--scale")
