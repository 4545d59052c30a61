"""Pictures of a solve, a policy and a simulation. Each takes optional matplotlib axes, and returns the axes."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustdsl import tolerances
from robustdsl.arrays import Floats
from robustdsl.display import objective_name
from robustdsl.errors import DataError, listing, suggestion, trouble_as_model_error
from robustdsl.frontend import values_kept
from robustdsl.modeling.elements import elements
from robustdsl.named import key_name
from robustdsl.options import checked
from robustdsl.policy.cost_to_come import CostToCome
from robustdsl.policy.policy import Policy
from robustdsl.policy.simulation import Simulation
from robustdsl.result import Result
from robustdsl.risk import Wasserstein
from robustdsl.solving import solve
from robustdsl.status import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "costs", "paths", "radius", "tradeoff", "value_function"]

_INSIDE, _OUTSIDE, _PROVED = "#1f77b4", "#ff7f0e", "#222222"
_MOST_TICKS = 12
_BINS = 30
# Where all costs are equal, the histogram reaches this share of them to each side.
_MARGIN = 0.01
_SLACKS = (0.0, 0.01, 0.03, 0.1, math.inf)
# The even steps along each axis of a value function, by the number of axes. Each place takes an LP or a MILP.
_STEPS = {1: 61, 2: 15}
_TO_COME = "guarantee on the stages to come"


def convergence(result: Result, ax: "Axes | None" = None) -> "Axes":
    """The proved guarantee, or with `risk` that measure, and the proved bound, by outer iteration."""
    _check_result(result, "history")
    proved = objective_name(result._evidence is not None and result._evidence.options.risk is not None)
    ax = _axes(ax)
    numbers = [record.number for record in result.history]
    # The larger marker lies beneath, so that both show where the gap has closed.
    for name, label, colour, size in (("objective", proved, _PROVED, 7), ("bound", "bound", _INSIDE, 4)):
        values = np.array([getattr(record, name) for record in result.history], dtype=float)
        ax.plot(numbers, values, marker="o", markersize=size, color=colour, label=label)
    ax.set(xlabel="outer iteration", ylabel="objective", title=f"status: {result.status}")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def costs(simulation: Simulation, ax: "Axes | None" = None) -> "Axes":
    """The spread of the feasible paths' costs, against the guarantee. A frame that was read or joined may lack that."""
    _check_simulation(simulation, ["cost", "inside", "feasible"])
    ax = _axes(ax)
    feasible = simulation[simulation["feasible"]]
    groups = [feasible["cost"][feasible["inside"] == inside].to_numpy() for inside in (True, False)]
    labels = [f"inside the set ({len(groups[0])})", f"outside ({len(groups[1])})"]
    ax.hist(groups, bins=_bins(np.concatenate(groups)), stacked=True, color=[_INSIDE, _OUTSIDE], label=labels)
    if "guarantee" in simulation.attrs:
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
    _check_simulation(simulation, ["inside"])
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
    _check_result(result, "refine")
    slacks = sorted(checked({"slack": slack}, ["slack"], "")["slack"] for slack in _listed(slacks))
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


def radius(
    model: Any, ball: Wasserstein, radii: Iterable[float], held_out: Any, ax: "Axes | None" = None, **options: Any
) -> "Axes":
    """The mean on held-out samples against the radius of a Wasserstein ball, beside the worst mean that is proved.

    It solves once for each radius, and leaves the model's Vars as they were. After Ctrl-C it draws what it has.

    Args:
        model: As for `solve`.
        ball: Its own radius is replaced by each of the `radii`.
        radii: In the ball's units. With 0 the policy is that of the plain mean.
        held_out: Other samples than the ball's, as `Policy.simulate` takes them. Only the feasible ones count, and a
            label gives their share where it is not all.
        ax: Where to draw.
        **options: For each `solve`.
    """
    if not isinstance(ball, Wasserstein) or "risk" in options:
        raise DataError("The radii need a ball. Give rd.Wasserstein(samples, 0) as the second argument, and no risk.")
    balls = sorted((replace(ball, radius=own) for own in _listed(radii)), key=lambda own: own.radius)
    held_out, points = list(held_out) if isinstance(held_out, Iterator) else held_out, []
    for own in balls:
        with values_kept(model):
            result = solve(model, risk=own, **options)
        if result.status is Status.INTERRUPTED:
            break
        if result.policy is not None:
            simulation = result.policy.simulate(held_out)
            mean = simulation.summary().at["all", "mean cost"]
            points.append((own.radius, result.objective, mean, simulation["feasible"].mean()))
    if not points:
        raise DataError("There is nothing to draw. Give at least one radius, and a model for which solve has a policy.")
    ax, (drawn, proved, means, _) = _axes(ax), zip(*points, strict=True)
    ax.plot(drawn, proved, marker="x", linestyle="--", color=_PROVED, label="worst mean on the ball, proved")
    ax.plot(drawn, means, marker="o", color=_INSIDE, label="mean on the held-out samples")
    for place, _, mean, share in (point for point in points if point[3] < 1):
        ax.annotate(f"{share:.1%} feasible", (place, mean), xytext=(4, 4), textcoords="offset points")
    ax.set(xlabel="radius", ylabel="objective")
    ax.legend()
    return ax


def value_function(
    policy: Policy | Result,
    stage: Any,
    along: Any = None,
    at: Mapping[Any, float] | None = None,
    seen: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """What a fully adaptive policy guarantees for the later stages, against the state that one stage leaves.

    One coordinate of the state gives a line, and two give filled contours. States from which nothing is proved stay
    blank. A cross marks the state that the policy leaves on the path `seen`, unless `at` moves the picture off it.

    Args:
        policy: From a solve with `policy="fully_adaptive"`, or that solve's result.
        stage: Any but the last: its block, its name, or its place from 1 on.
        along: One or two coordinates to draw. Name each by its sum, or by a Var that stands in it alone. By default
            those that vary.
        at: Values for the other coordinates' sums. By default those that the policy leaves on the path `seen`.
        seen: A realisation of the first stages, as for `Policy.decide`. The nominal path stands in for the rest. Where
            the set ties stages, each history has its own function.
        ax: Where to draw.
    """
    found = policy.policy if isinstance(policy, Result) else policy
    if not isinstance(found, Policy):
        raise DataError("There is nothing to draw. Give a Policy, or a Result that has one.")
    with trouble_as_model_error():
        function = CostToCome(found._plan, stage, {} if seen is None else seen)
        drawn, state = _drawn(function, along), function.state({} if at is None else at)
        grids = {row: function.grid(row, _STEPS[len(drawn)]) for row in drawn}
        values = function.table(state, grids)
    if np.isnan(values).all():
        raise DataError("The policy proves nothing at these states. Leave out at, and give a seen that is in the set.")
    ax, held = _axes(ax), [row for row in range(len(state)) if row not in drawn]
    if len(drawn) == 1:
        _line(ax, grids[drawn[0]], values)
    else:
        _contours(ax, grids[drawn[0]], grids[drawn[1]], values.T)
    if np.allclose(state[held], function.reached[held]):
        height = function.table(function.reached, {}) if len(drawn) == 1 else function.reached[drawn[1]]
        ax.plot(function.reached[drawn[0]], height, "X", color=_OUTSIDE, clip_on=False, label="left by the policy")
        ax.legend()
    for row, axis in zip(drawn, (ax.xaxis, ax.yaxis), strict=False):
        axis.set_label_text(fill(function.names[row], 60, max_lines=2), parse_math=False)
    stated = [row for row in held if row in function.varying or state[row] != function.reached[row]]
    title = [f"after {function.stage_name}", *(f"{function.names[row]} = {state[row] + 0.0:.4g}" for row in stated)]
    ax.set_title(fill(", ".join(title), 50, max_lines=3), parse_math=False)
    return ax


def _check_result(given: Any, needed: str) -> None:
    if not hasattr(given, needed):
        raise DataError(f"This picture cannot be drawn from a {type(given).__name__}. Give what rd.solve returns.")


def _check_simulation(given: Any, columns: list[str]) -> None:
    remedy = "Give what policy.simulate returns."
    if not isinstance(given, pd.DataFrame):
        raise DataError(f"This picture cannot be drawn from a {type(given).__name__}. {remedy}")
    if missing := [name for name in columns if name not in given]:
        raise DataError(f"This picture needs columns that the frame lacks: {listing(missing)}. {remedy}")


def _listed(given: Any) -> list[Any]:
    return list(given) if np.iterable(given) else [given]


def _bins(values: Floats) -> list[float]:
    """Edges for a histogram. NumPy finds none for values that differ by rounding alone."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    if high - low <= tolerances.ROUNDING * abs(high):
        margin = _MARGIN * abs(high) or 1.0
        return np.linspace(low - margin, high + margin, _BINS).tolist()
    return np.linspace(low, high, _BINS + 1).tolist()


def _drawn(function: CostToCome, along: Any) -> list[int]:
    rows = function.varying if along is None else list(dict.fromkeys(map(function.coordinate, elements(along))))
    if len(rows) not in _STEPS:
        names = listing(function.names[row] for row in function.varying)
        raise DataError(f"A picture has room for one or two coordinates. Choose them with along=, from: {names}.")
    return rows


def _line(ax: "Axes", grid: Floats, values: Floats) -> None:
    """A value without a neighbour, as at a whole state, gets a dot."""
    is_blank = np.pad(np.isnan(values), 1, constant_values=True)
    ax.plot(grid, values, color=_INSIDE, marker="o", markevery=(is_blank[:-2] & is_blank[2:]).tolist())
    ax.set_ylabel(_TO_COME)


def _contours(ax: "Axes", across: Floats, up: Floats, values: Floats) -> None:
    """A value that is the corner of no filled rectangle gets a dot."""
    windows = np.lib.stride_tricks.sliding_window_view
    filled = ax.contourf(across, up, np.ma.masked_invalid(values), levels=12)
    is_filled = np.pad(windows(np.isfinite(values), (2, 2)).all(axis=(2, 3)), 1)
    rows, columns = np.nonzero(np.isfinite(values) & ~windows(is_filled, (2, 2)).any(axis=(2, 3)))
    dots = ax.scatter(across[columns], up[rows], c=values[rows, columns], cmap=filled.cmap, clip_on=False)
    dots.set_norm(filled.norm)
    ax.figure.colorbar(filled, ax=ax, label=_TO_COME)


def _matching(simulation: Simulation, pattern: str) -> list[str]:
    columns = list(simulation.select_dtypes(["number", "bool"]).columns)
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
