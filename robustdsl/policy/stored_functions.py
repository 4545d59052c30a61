"""The value functions in a policy file, as docs/policy-file.md describes them."""

from typing import Any

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.policy.stored_rows import rows_of, terms_of
from robustdsl.policy.value_functions import (
    BudgetTracker,
    PathTracker,
    Points,
    Rays,
    StageFunction,
    ValueFunctions,
)
from robustdsl.sets.automata import Moves


def content_of(functions: ValueFunctions) -> dict[str, Any]:
    return {
        "trackers": list(map(_tracker_content, functions.trackers)),
        "stages": list(map(_content, functions.stages)),
    }


def functions_of(content: dict[str, Any]) -> ValueFunctions:
    return ValueFunctions(list(map(_tracker, content["trackers"])), list(map(_stage, content["stages"])))


def _content(stage: StageFunction) -> dict[str, Any]:
    # Nodes share many points, so each is written once.
    tables = [np.column_stack([points.states, points.costs]) for points in stage.points.values()]
    distinct, places = np.unique(np.vstack([stage.nominal_cuts[:0], *tables]) + 0.0, axis=0, return_inverse=True)
    chosen = np.split(places.ravel(), np.cumsum([len(table) for table in tables], dtype=np.intp))
    return {
        "state": {"size": len(stage.state), **terms_of(stage.state)},
        "rays": np.column_stack(stage.rays).tolist(),
        "points": distinct.tolist(),
        "nodes": [
            {"node": list(node), "points": own.tolist(), "pieces": points.pieces.tolist()}
            for (node, points), own in zip(stage.points.items(), chosen, strict=False)
        ],
        "nominal_cuts": stage.nominal_cuts.tolist(),
    }


def _stage(content: dict[str, Any]) -> StageFunction:
    zeros = np.zeros(int(content["state"]["size"]))
    rays, table, cuts = (_table(content[key], len(zeros) + 1) for key in ("rays", "points", "nominal_cuts"))
    points = {}
    for node in content["nodes"]:
        own = table[np.array(node["points"], dtype=np.intp)]
        points[tuple(map(int, node["node"]))] = Points(own[:, :-1], own[:, -1], np.array(node["pieces"], dtype=np.intp))
    return StageFunction(rows_of(content["state"], zeros, zeros), Rays(rays[:, :-1], rays[:, -1]), points, cuts)


def _tracker_content(tracker: PathTracker | BudgetTracker) -> dict[str, Any]:
    if isinstance(tracker, BudgetTracker):
        arrays = {key: getattr(tracker, key).tolist() for key in ("parameters", "knots", "spending")}
        return {"kind": "budget", **arrays, "gamma": tracker.gamma, "levels": [own.tolist() for own in tracker.levels]}
    moves = [
        [{"points": points.tolist(), "targets": targets.tolist()} for points, targets in own] for own in tracker.moves
    ]
    return {"kind": "paths", "parameters": [own.tolist() for own in tracker.parameters], "moves": moves}


def _tracker(content: dict[str, Any]) -> PathTracker | BudgetTracker:
    if content["kind"] == "budget":
        knots, spending = _table(content["knots"], 3), _table(content["spending"], 3)
        levels = [np.array(own, dtype=float) for own in content["levels"]]
        return BudgetTracker(np.array(content["parameters"], dtype=np.intp), knots, spending, content["gamma"], levels)
    parameters = [np.array(own, dtype=np.intp) for own in content["parameters"]]
    moves = [
        [Moves(_table(node["points"], len(revealed)), np.array(node["targets"], dtype=np.intp)) for node in own]
        for revealed, own in zip(parameters, content["moves"], strict=True)
    ]
    return PathTracker(parameters, moves)


def _table(rows: list[list[float]], width: int) -> Floats:
    return np.array(rows, dtype=float).reshape(len(rows), width)
