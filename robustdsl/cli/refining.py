"""The parts of `solve --refine-on`: its checks, samples, figures and picture."""

import math
from argparse import Namespace
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

import robustdsl as rd
from robustdsl.cli.stopping import Stop
from robustdsl.errors import DataError
from robustdsl.options import checked

_PICTURES = ("png", "pdf", "svg")


class Refinement(NamedTuple):
    policy: "rd.Policy"
    mean: float | None = None
    mean_before: float | None = None

    @property
    def figures(self) -> dict[str, float | None]:
        return {"objective": self.policy.objective, "mean": self.mean, "mean_before": self.mean_before}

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


def samples_for(policy: "rd.Policy", given: str) -> Any:
    return given if Path(given).is_file() else policy.sample(int(given), seed=0)


def mean_cost(policy: "rd.Policy", samples: Any) -> float | None:
    mean = float(policy.simulate(samples).summary().at["all", "mean cost"])
    return None if math.isnan(mean) else mean


def draw(result: "rd.Result", samples: Any, arguments: Namespace, stop: Stop) -> bytes:
    from matplotlib.figure import Figure

    def refine(*given: Any) -> "rd.Policy":
        """Refining answers Ctrl-C with a policy, after which the plot would go on to its next slack."""
        policy = result.refine(*given)
        stop.check()
        return policy

    figure, picture = Figure((7, 4), layout="constrained"), BytesIO()
    stoppable = cast("rd.Result", SimpleNamespace(policy=result.policy, refine=refine))
    rd.plots.tradeoff(stoppable, samples, time_limit=arguments.time_limit, ax=figure.subplots())
    figure.savefig(picture, format=_format(arguments.plot))
    return picture.getvalue()


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
