"""Section V-F: the proposed method against the two that give integer recourse a piecewise constant rule."""

import math
from dataclasses import replace

import pandas as pd

from ..results import Results
from ..sample_days import shared_costs
from ..section import Part, Section, Table, percent_above, verdict
from ..settings import Settings
from ..trial import Trial

METHODS = {"proposed": "partially_affine", "M-1": "piecewise", "M-2": "optimized_piecewise"}


def _trials(settings: Settings) -> list[Trial]:
    solved = [Trial(settings.delta, policy=policy) for policy in METHODS.values()]
    return solved + [replace(trial, refine=True) for trial in solved if settings.refining_days]


def _section(results: Results) -> Section:
    return Section(
        f"Pieces per parameter: {results.settings.pieces}. M-1 spaces the breakpoints evenly, and M-2 optimises them. "
        "A total is the commitment cost plus the mean dispatch cost, on the sample days inside the set or on the "
        "shared days: those, inside or outside, that are feasible for every method that has a policy. A time leaves "
        "out that of the method in the row above, whose policy may have served as the start."
        + f" All are refined. {results.settings.refining}"
        * bool(results.settings.refining_days),
        [Table("rivals", "**Table V.** Cost and time by method.", _table(results))],
    )


def _table(results: Results) -> pd.DataFrame:
    trials = dict(zip(METHODS, _trials(results.settings)[-len(METHODS) :], strict=True))
    outcomes = {method: results.outcome(trial) for method, trial in trials.items()}
    days = {method: results.sample_days(trial) for method, trial in trials.items()}
    shared = shared_costs({method: simulated for method, simulated in days.items() if simulated})
    inside = {
        method: outcomes[method].cost("commitment") + days[method].costs(inside=True).mean() for method in METHODS
    }
    return pd.DataFrame(
        {
            "method": method,
            "guarantee ($)": outcome.objective,
            "commitment ($)": outcome.cost("commitment"),
            "total inside ($)": inside[method],
            "above proposed (%)": percent_above(inside[method], inside["proposed"]),
            "feasible days": days[method].count_feasible(),
            "shared days": len(shared) if days[method] else math.nan,
            "total on shared days ($)": outcome.cost("commitment") + shared.mean().get(method, math.nan),
            "time (s)": outcome.total_seconds,
        }
        | verdict(outcome)
        for method, outcome in outcomes.items()
    )


PART = Part("Against M-1 and M-2", _trials, _section, simulates=True)
