"""A policy on many paths."""

from concurrent.futures import Executor
from functools import partial
from math import ceil
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from robustdsl.arrays import Floats
from robustdsl.clock import Clock
from robustdsl.errors import DataError, listing, suggestion
from robustdsl.markup import without_mathematics
from robustdsl.named import Named, key_name
from robustdsl.parallel import WatchedExecutor, run_all
from robustdsl.policy.indexing import elements_of, frame_of
from robustdsl.policy.operation import Course, Operator, run_paths
from robustdsl.policy.plan import Plan
from robustdsl.tables import write_table
from robustdsl.tables.formulas import guard

_MOST_BATCHES = 25
_LEAST_BATCH = 4
# Threads pay where a path's MILPs, rather than Python, take the time.
_HEAVY_TERMS = 10_000
_BAR_AFTER_SECONDS = 1.0
_RENAMED = " (Var)"


class Simulation(pd.DataFrame):
    """A pandas frame with one row per path.

    Its columns are `cost` (the objective's value), `inside` (the set), `feasible`, `failed_stage` (the first
    in which a row fails), `violated` (the rows that fail), with `recover=True` also `recovered`, and then one for
    each Var. A Var that has one of those names gets " (Var)" after it. `attrs["guarantee"]` is the policy's guarantee,
    which applies to the paths inside the set, and `attrs["notes"]` tells if an executor failed.
    """

    @property
    def _constructor(self) -> type["Simulation"]:
        return Simulation

    def summary(self) -> pd.DataFrame:
        """Counts of paths, and the costs of the feasible ones: inside the set, outside it, and in all."""
        if missing := [name for name in ("cost", "inside", "feasible") if name not in self]:
            raise DataError(f"summary needs the columns {listing(missing)}. Call it before you select columns.")
        groups = {"inside": self[self["inside"]], "outside": self[~self["inside"]], "all": self}
        rows = {}
        for name, paths in groups.items():
            costs = paths["cost"][paths["feasible"]]
            rows[name] = (len(paths), len(costs), costs.min(), costs.mean(), costs.max())
        columns = ["paths", "feasible", "least cost", "mean cost", "greatest cost"]
        summary = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        if "recovered" in self and self["recovered"].dtype == bool:
            summary.insert(2, "recovered", [int(paths["recovered"].sum()) for paths in groups.values()])
        return summary

    def frame(self, variable: Any) -> pd.DataFrame:
        """The values of an indexed Var, with its last index across, and the path and its other indices down.

        Args:
            variable: As for `Decisions.frame`. Both `m.p` and `m.hour[:].p` give path and unit by hour.
        """
        # A Var that was renamed comes after the column that has its name, and so takes its place here.
        place_of = Named((str(name).removesuffix(_RENAMED), place) for place, name in enumerate(self.columns))
        wanted = elements_of(variable, place_of)
        if not (elements := [element for element in wanted if element.key in place_of]):
            name = key_name(wanted[0].key) if wanted else str(variable)
            raise DataError(f"The simulation has no Var {name}.{suggestion(name, place_of)}")
        values = self.iloc[:, [int(place_of[element.key]) for element in elements]].to_numpy(dtype=float)
        return frame_of(elements, values, self.index)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a CSV file, whole or not at all, in which no name can run as a spreadsheet formula."""
        write_table(pd.DataFrame(self).rename_axis(self.index.name or "path"), path)

    def to_csv(self, *args: Any, **options: Any) -> Any:
        """As in pandas, but text that a spreadsheet would run as a formula gets an apostrophe in front."""

        def safe(cell: Any) -> Any:
            return guard(cell) if isinstance(cell, str) else cell

        return pd.DataFrame(self).map(safe).rename(index=safe, columns=safe).to_csv(*args, **options)

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
        return html and without_mathematics(html)


def simulate(
    operator: Operator,
    points: Floats,
    labels: pd.Index,
    executor: Executor | None,
    progress: bool | None,
    recover: bool,
) -> Simulation:
    plan, size = operator.plan, max(ceil(len(points) / _MOST_BATCHES), _LEAST_BATCH)
    batches = [(operator, points[first : first + size]) for first in range(0, len(points), size)]
    courses: list[Course] = []
    heavy = len(plan.problem.rows.row) > _HEAVY_TERMS
    watched = None if executor is None else WatchedExecutor(executor)
    # Left to itself, the bar shows only on a terminal or in a notebook, and once the wait is noticeable.
    hidden, delay = (None, _BAR_AFTER_SECONDS) if progress is None else (not progress, 0)
    with tqdm(total=len(points), unit="path", disable=hidden, delay=delay, leave=False) as bar:
        for batch in run_all(partial(run_paths, recover=recover), batches, watched, Clock(), heavy):
            courses += batch
            bar.update(len(batch))
    frame = _frame(plan, courses, labels, recover)
    frame.attrs["notes"] = [] if watched is None else watched.release()
    return frame


def _frame(plan: Plan, courses: list[Course], labels: pd.Index, recover: bool) -> Simulation:
    columns = plan.problem.columns
    shown = np.flatnonzero(~columns.generated)
    values = np.array([course.values[shown] for course in courses]).reshape(len(courses), len(shown))
    outcomes = {
        "cost": np.array([course.cost for course in courses], dtype=float),
        "inside": np.array([course.inside for course in courses], dtype=bool),
        "feasible": np.array([not course.violated for course in courses], dtype=bool),
        "failed_stage": [course.failed_stage or "" for course in courses],
        "violated": ["; ".join(course.violated) for course in courses],
    }
    if recover:
        outcomes["recovered"] = np.array([bool(course.recovered_stages) for course in courses], dtype=bool)
    names = [name + _RENAMED * (name in outcomes) for name in (columns.names[column] for column in shown)]
    frame = Simulation(pd.concat([pd.DataFrame(outcomes), pd.DataFrame(values, columns=names)], axis=1))
    frame.index = labels
    frame.attrs["guarantee"] = plan.objective
    return frame
