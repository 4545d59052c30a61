"""Section V-D: the partially affine policy against the fully affine one, on the sample days."""

from itertools import product
from typing import Any

import pandas as pd

from ..plots import plot_extra_costs
from ..results import Results
from ..sample_days import shared_costs
from ..section import Claim, Part, Picture, Section, Table, joint_verdict, percent_above, verdict
from ..settings import Settings
from ..trial import Trial

POLICIES = {"partially affine": "partially_affine", "fully affine": "affine"}
SIDES = {"inside": True, "outside": False}
PAPER_PERCENT = {"inside": 14.7, "outside": 16.8}

_TEXT = (
    "A day's dispatch cost is its total less the commitment cost, and a mean is over the days on which the policy is "
    "feasible. Many policies share the best worst case and differ on other days. Unrefined, the solver returns any. "
    "As in the paper, the policies keep to their rules. One column alone counts the days that are feasible with "
    "recovery, in which an hour may leave them."
)
_SHARED = "The same on the days that are feasible for both, since a policy can lower its mean by failing on dear days."


def _pair(settings: Settings, refine: bool) -> dict[str, Trial]:
    return {label: Trial(settings.delta, policy=policy, refine=refine) for label, policy in POLICIES.items()}


def _trials(settings: Settings) -> list[Trial]:
    return [trial for refine in (False, True) for trial in _pair(settings, refine).values()]


def _section(results: Results) -> Section:
    pairs = [_pair(results.settings, refine) for refine in (False, True)]
    rows = [_row(results, label, trial) for pair in pairs for label, trial in pair.items()]
    comparisons = list(product((False, True), SIDES))
    shared = [_shared_row(results, refine, side) for refine, side in comparisons]
    return Section(
        f"{_TEXT} {results.settings.refining}",
        [
            Table("policies", "**Table IV.** The sample days, inside and outside the set.", pd.DataFrame(rows)),
            Table("policies_shared_days", _SHARED, pd.DataFrame(shared)),
        ],
        [_picture(results)] if results.has_samples else [],
        [_claim(results, refine, side) for refine, side in comparisons],
    )


def _row(results: Results, label: str, trial: Trial) -> dict[str, Any]:
    outcome, days = results.outcome(trial), results.sample_days(trial)
    row: dict[str, Any] = {"policy": label, "refine": trial.refine}
    row |= {"guarantee ($)": outcome.objective, "commitment ($)": outcome.cost("commitment")}
    for side, inside in SIDES.items():
        row[f"days {side}"] = days.count(inside)
        row[f"feasible {side}"] = days.count_feasible(inside)
        row[f"mean dispatch {side} ($)"] = days.costs(inside).mean()
    row["feasible outside, with recovery"] = days.count_feasible_with_recovery(inside=False)
    return row | {"time (s)": outcome.total_seconds} | verdict(outcome)


def _shared_costs(results: Results, refine: bool, side: str) -> pd.DataFrame:
    pair = _pair(results.settings, refine)
    return shared_costs({label: results.sample_days(trial) for label, trial in pair.items()}, SIDES[side])


def _shared_row(results: Results, refine: bool, side: str) -> dict[str, Any]:
    costs = _shared_costs(results, refine, side)
    partially, fully = costs.mean()
    return {
        "refine": refine,
        "side": side,
        "days": len(costs),
        "partially affine ($)": partially,
        "fully affine ($)": fully,
        "fully affine dearer by (%)": percent_above(fully, partially),
    } | joint_verdict(map(results.outcome, _pair(results.settings, refine).values()))


def _claim(results: Results, refine: bool, side: str) -> Claim:
    trials = _pair(results.settings, refine).values()
    partially, fully = (results.sample_days(trial).costs(SIDES[side]).mean() for trial in trials)
    subject = f"Fully affine dispatch costs more {side} the set, {'with' if refine else 'without'} refine"
    return Claim(subject, PAPER_PERCENT[side], percent_above(fully, partially), list(map(results.outcome, trials)))


def _picture(results: Results) -> Picture:
    panels = {
        f"refine={refine}": {f"{side} the set": _shared_costs(results, refine, side) for side in SIDES}
        for refine in (False, True)
    }
    return Picture("policies", "Each point is a day that is feasible for both.", plot_extra_costs(panels))


PART = Part("Partially against fully affine", _trials, _section, simulates=True)
