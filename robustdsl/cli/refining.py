"""What `solve --refine-on` does after the solve."""

import math
from argparse import Namespace
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import robustdsl as rd
from robustdsl.errors import DataError
from robustdsl.files import write_atomically
from robustdsl.options import checked

_PICTURES = ("png", "pdf", "svg")


class Refinement(NamedTuple):
    policy: "rd.Policy"
    figures: dict[str, float | None]

    def __str__(self) -> str:
        objective, mean, before = ("-" if value is None else f"{value:.8g}" for value in self.figures.values())
        return f"refined: guarantee {objective}, and a mean of {mean} on the feasible samples, from {before}"


def check_refining(arguments: Namespace) -> None:
    """Before the solve, so that a long run is not lost to a typing error."""
    given = arguments.refine_on
    if given is None and (arguments.slack is not None or arguments.plot is not None):
        raise DataError("--slack and --plot need samples. Add --refine-on SAMPLES.csv, or --refine-on 100.")
    if given is not None and not Path(given).is_file() and not (given.isdecimal() and int(given)):
        raise DataError(f"--refine-on got {given}, which is no file and no number of paths. Check the path.")
    checked({"slack": arguments.slack or 0.0}, ["slack"], "")
    if arguments.plot is not None and _format(arguments.plot) not in _PICTURES:
        raise DataError(f"{arguments.plot} cannot be drawn. End its name in one of: {', '.join(_PICTURES)}.")
    if arguments.plot is not None and find_spec("matplotlib") is None:
        raise DataError('--plot needs matplotlib. Run pip install ".[plots]" in a clone of robustdsl.')


def refine(result: "rd.Result", arguments: Namespace) -> Refinement:
    """The refined policy takes the place of the saved one."""
    assert result.policy is not None
    given = arguments.refine_on
    samples = given if Path(given).is_file() else result.policy.sample(int(given), seed=0)
    policy = result.refine(samples, arguments.slack or 0.0, arguments.time_limit)
    if arguments.save is not None:
        policy.save(arguments.save)
    if arguments.plot is not None:
        _draw(result, samples, arguments)
    means = {"mean": _mean(policy, samples), "mean_before": _mean(result.policy, samples)}
    return Refinement(policy, {"objective": policy.objective, **means})


def _mean(policy: "rd.Policy", samples: Any) -> float | None:
    mean = float(policy.simulate(samples).summary().at["all", "mean cost"])
    return None if math.isnan(mean) else mean


def _draw(result: "rd.Result", samples: Any, arguments: Namespace) -> None:
    from matplotlib.figure import Figure

    figure, picture = Figure((7, 4), layout="constrained"), BytesIO()
    rd.plots.tradeoff(result, samples, time_limit=arguments.time_limit, ax=figure.subplots())
    figure.savefig(picture, format=_format(arguments.plot))
    write_atomically(arguments.plot, picture.getvalue())


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
