"""Pictures of a solve and of a simulation. Each takes optional matplotlib axes, and returns the axes."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from robustdsl.errors import DataError, suggestion
from robustdsl.modeling.elements import elements
from robustdsl.named import key_name
from robustdsl.options import checked
from robustdsl.policy.simulation import Simulation
from robustdsl.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "costs", "paths", "tradeoff"]

_INSIDE, _OUTSIDE, _PROVED = "#1f77b4", "#ff7f0e", "#222222"
_MOST_TICKS = 12
_SLACKS = (0.0, 0.01, 0.03, 0.1, math.inf)


def convergence(result: Result, ax: "Axes | None" = None) -> "Axes":
    """The proved guarantee and the proved bound, by outer iteration."""
    ax = _axes(ax)
    numbers = [record.number for record in result.history]
    # The larger marker lies beneath, so that both show where the gap has closed.
    for name, label, colour, size in (("objective", "guarantee", _PROVED, 7), ("bound", "bound", _INSIDE, 4)):
        values = np.array([getattr(record, name) for record in result.history], dtype=float)
        ax.plot(numbers, values, marker="o", markersize=size, color=colour, label=label)
    ax.set(xlabel="outer iteration", ylabel="objective", title=f"status: {result.status}")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def costs(simulation: Simulation, ax: "Axes | None" = None) -> "Axes":
    """The spread of the feasible paths' costs, against the guarantee."""
    ax = _axes(ax)
    feasible = simulation[simulation["feasible"]]
    groups = [feasible["cost"][feasible["inside"] == inside].to_numpy() for inside in (True, False)]
    labels = [f"inside the set ({len(groups[0])})", f"outside ({len(groups[1])})"]
    ax.hist(groups, bins=30, stacked=True, color=[_INSIDE, _OUTSIDE], label=labels)
    ax.axvline(simulation.attrs["guarantee"], color=_PROVED, linestyle="--", label="guarantee")
    ax.set(xlabel="objective", ylabel="paths", title=f"{len(feasible)} of {len(simulation)} paths are feasible")
    ax.locator_params(axis="y", integer=True)
    ax.legend()
    return ax


def paths(simulation: Simulation, variables: Iterable[Any] | str, ax: "Axes | None" = None) -> "Axes":
    """One line per path through the given Vars.

    Args:
        simulation: From `policy.simulate`.
        variables: Vars or names in order, a slice such as `m.week[:].stock`, or a name with stars such as
            `"week[*].stock"`.
        ax: Where to draw.
    """
    names = [name for item in elements(variables) for name in _matching(simulation, key_name(item))]
    if not names:
        raise DataError("There is nothing to draw. Name at least one Var.")
    ax = _axes(ax)
    for inside, colour, label in ((False, _OUTSIDE, "outside the set"), (True, _INSIDE, "inside the set")):
        values = simulation[simulation["inside"] == inside][names].to_numpy().T
        if values.size:
            alpha = max(0.15, min(1.0, 5 / values.shape[1]))
            ax.plot(values, color=colour, alpha=alpha, linewidth=1, marker=".")
            ax.plot([], [], color=colour, label=label)
    shown = range(0, len(names), 1 + (len(names) - 1) // _MOST_TICKS)
    # A dollar sign in a name would start matplotlib's mathematics.
    ax.set_xticks(shown, [names[place] for place in shown], rotation=30, ha="right", parse_math=False)
    ax.set_ylabel("value")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def tradeoff(
    result: Result,
    samples: Any,
    slacks: Iterable[float] = _SLACKS,
    time_limit: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The mean cost of the feasible samples against the guarantee: as solved, and refined with each slack.

    Args:
        result: From `solve`.
        samples: As `Result.refine` takes them.
        slacks: Shares of the guarantee to give up.
        time_limit: In seconds, for each slack.
        ax: Where to draw.
    """
    slacks = sorted(checked({"slack": slack}, ["slack"], "")["slack"] for slack in slacks)
    samples = list(samples) if isinstance(samples, Iterator) else samples
    if result.policy is None or not slacks:
        raise DataError("There is nothing to draw. Give a result that has a policy, and at least one slack.")
    ax = _axes(ax)
    policies = [result.policy, *(result.refine(samples, slack, time_limit) for slack in slacks)]
    solved, *refined = [(one.objective, one.simulate(samples).summary().at["all", "mean cost"]) for one in policies]
    ax.plot(*zip(*refined, strict=True), marker="o", color=_INSIDE, label="refined, by slack")
    ax.plot(*solved, marker="x", linestyle="", color=_PROVED, label="as solved")
    labels: dict[tuple[float, float], str] = {}
    for point, slack in zip(refined, slacks, strict=True):
        labels.setdefault(point, "any" if slack == math.inf else f"{100 * slack:g}%")
    for point, label in labels.items():
        ax.annotate(label, point, xytext=(4, 4), textcoords="offset points")
    ax.set(xlabel="guarantee", ylabel="mean objective on the samples")
    ax.margins(0.08)
    ax.legend()
    return ax


def _matching(simulation: Simulation, pattern: str) -> list[str]:
    columns = list(simulation.columns)
    if pattern in columns:
        return [pattern]
    matcher = re.compile(r"[^\[\],]*".join(map(re.escape, pattern.split("*"))))
    found = [name for name in columns if matcher.fullmatch(name)]
    if not found:
        raise DataError(f"The simulation has no Var {pattern}.{suggestion(pattern, columns)}")
    return found


def _axes(given: "Axes | None") -> "Axes":
    if given is not None:
        return given
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            'Plots need matplotlib. Run pip install ".[plots]" in a clone of robustdsl, or pip install matplotlib.'
        ) from None
    return plt.subplots(figsize=(7, 4), layout="constrained")[1]
