"""Sets the default against each simpler option: it must be within 1% of what that has at T seconds by 3T + 5 s."""

import inspect
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import robustdsl as rd
from benchmarks import quick
from benchmarks.measuring import Measurement
from robustdsl.engines.ccg.progress import Incumbent, Progress
from robustdsl.modeling.sets import SetDeclaration

SEEDS = (101, 102)
# The time limit of a simpler option, which ends sooner once it is within the gap.
SECONDS, GAP = 6.0, 0.01


class Reached(NamedTuple):
    seconds: float
    guarantee: float

    @property
    def deadline(self) -> float:
        return 3 * self.seconds + 5

    def is_matched_by(self, guarantee: float) -> bool:
        return guarantee <= self.guarantee + GAP * abs(self.guarantee)


class Race(NamedTuple):
    """For the guarantee of a simpler option that the default matched latest, relative to its deadline."""

    option: str
    reached: Reached
    seconds: float

    @property
    def lateness(self) -> float:
        return self.seconds / self.reached.deadline


def lateness(data: Path) -> Measurement:
    """Its marks give each instance's closest race, and the share of the time allowed that the default took."""
    start, marks = time.perf_counter(), {}
    for name, build, options in instances(data):
        if (race := closest_race(build, options)) is not None:
            label = f"{name}, against {race.option} with {race.reached.guarantee:.6g} at {race.reached.seconds:.2g} s"
            marks[label] = race.lateness
            print(f"{label}: {race.lateness:.2f}", file=sys.stderr, flush=True)
    return Measurement(time.perf_counter() - start, marks=marks)


def instances(data: Path) -> Iterator[tuple[str, Callable[[], Any], Mapping[str, Any]]]:
    """The models of the quick benchmark. One that has no seed is run once."""
    for name, (build, options) in quick.cases(data).items():
        if "seed" not in inspect.signature(build).parameters:
            yield name, build, options
            continue
        # A fleet's seed draws its units.
        drawn = {"units": 60} if name == "fleet" else {}
        yield from ((f"{name}, seed {seed}", partial(build, seed=seed, **drawn), options) for seed in SEEDS)


def closest_race(build: Callable[[], Any], options: Mapping[str, Any]) -> Race | None:
    """None if no simpler option gives a guarantee in its time."""
    options, model = {**options, "refine": False}, build()
    simpler: dict[str, tuple[Any, dict[str, Any]]] = {"affine": (build(), {"policy": "affine"})}
    if "memory" not in options and len({block.name for block in _stage_blocks(model)}) > 1:
        simpler["memory=1"] = build(), {"memory": 1}
    if declared := list((box := build()).component_objects(SetDeclaration)):
        for declaration in declared:
            declaration.deactivate()
        simpler["box"] = box, {}
    limits: dict[str, Any] = {"time_limit": SECONDS * (4 if "memory" in options else 1), "rel_gap": GAP}
    goals = [
        (name, reached) for name, (own, more) in simpler.items() for reached in _course(own, options | more | limits)
    ]
    if not goals:
        return None
    limit = max(reached.deadline for _, reached in goals)
    course = _course(model, options | {"time_limit": limit}, min((own for _, own in goals), key=lambda own: own[1]))
    races = (
        Race(name, goal, min((own.seconds for own in course if goal.is_matched_by(own.guarantee)), default=math.inf))
        for name, goal in goals
    )
    return max(races, key=lambda race: race.lateness)


def _stage_blocks(model: Any) -> list[Any]:
    return [own.parent_block() for own in model.component_objects() if isinstance(own, rd.Uncertain)]


def _course(model: Any, options: Mapping[str, Any], goal: Reached | None = None) -> list[Reached]:
    """Each better guarantee, as it is proved. The solve is ended once it has matched the goal."""
    course, offer = list[Reached](), Progress.offer

    def note(progress: Progress, found: Incumbent) -> None:
        offer(progress, found)
        guarantee = progress.in_user_units(progress.cost)
        if not course or guarantee < course[-1].guarantee:
            course.append(Reached(progress.clock.elapsed, guarantee))
        if goal is not None and goal.is_matched_by(guarantee):
            progress.clock.cancel()

    with mock.patch.object(Progress, "offer", note):
        try:
            result = rd.solve(model, progress=False, **options)
        except rd.ModelError:
            return []
    # The diagnosis of an infeasible model solves others.
    return [] if result.objective is None else course
