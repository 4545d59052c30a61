"""Checks the content of a policy file against docs/policy-file.md.

The digest only shows that the file is as its writer left it, and any program can write one.
"""

from typing import Any

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.linear.curvature import KINDS, POWER
from robustdsl.linear.rows import ONE

# The product of three numbers, as in a term, then stays finite.
_LARGEST = 1e100


def check_layout(content: dict[str, Any]) -> None:
    """Raises ValueError, or whatever a missing or mistyped field raises when it is read."""
    stages = _count_names(content["stages"])
    _numbers(content["objective"], ())
    _require(_numbers(content["feasibility_tol"], ()) > 0)
    _units(abs(_numbers(content["cost_unit"], ())), ())
    parameters = _check_parameters(content["parameters"], stages)
    variables = _check_variables(content["variables"], stages)
    _count_names(list(content["aliases"].values()))

    rows = _count_names(content["rows"]["name"])
    _check_ends(content["rows"], rows)
    _numbers(content["rows"]["size"], (rows,))
    _numbers(content["rows"].get("scale", np.zeros(rows)), (rows,))
    _check_terms(content["rows"], rows, variables, parameters)
    _check_terms(content["cost"], 1, variables, parameters)
    _check_terms(content["rules"], variables, 0, parameters)

    for factor in content["factors"]:
        _check_factor(factor)
    covered = sorted(index for factor in content["factors"] for index in factor["parameters"])
    _require(covered == list(range(parameters)))
    if "value_functions" in content:
        _check_functions(content["value_functions"], stages, variables, parameters)
    if "convex_terms" in content:
        _check_convex_terms(content["convex_terms"], variables, parameters)


def _check_convex_terms(terms: dict[str, Any], variables: int, parameters: int) -> None:
    count = _count_names(terms["name"])
    _require(_count_names(terms["owner"]) == _count_names(terms["function"]) == count)
    _require(set(terms["function"]) <= set(KINDS))
    _indices(terms["variable"], variables, count)
    exponent, lower, upper = (_numbers(terms[key], (count,)) for key in ("exponent", "lower", "upper"))
    _require((lower < upper) & (exponent != 1) & ((exponent != 0) == [kind == POWER for kind in terms["function"]]))
    _check_terms(terms["arguments"], count, variables, parameters)


def _check_functions(functions: dict[str, Any], stages: int, variables: int, parameters: int) -> None:
    widths = [_check_tracker(tracker, stages, parameters) for tracker in functions["trackers"]]
    _require(len(functions["stages"]) == stages + 1)
    for number, stage in enumerate(functions["stages"]):
        size = stage["state"]["size"]
        _indices([size], (variables + 1) * (parameters + 1), 1)
        _check_terms(stage["state"], size, variables, parameters)
        for table in ("rays", "points", "nominal_cuts"):
            _check_table(stage[table], size + 1)
        for node in stage["nodes"]:
            for place, own in zip(node["node"], widths, strict=True):
                _indices([place], own[number])
            _indices(node["points"], len(stage["points"]), max(len(node["points"]), 1))
            _indices(node["pieces"], np.iinfo(np.int32).max, len(node["points"]))


def _check_tracker(tracker: dict[str, Any], stages: int, parameters: int) -> list[int]:
    """Returns the number of its nodes after each stage."""
    if tracker["kind"] == "budget":
        _indices(tracker["parameters"], parameters)
        for table in ("knots", "spending"):
            _numbers(tracker[table], (len(tracker["parameters"]), 3))
        _numbers(tracker["gamma"], ())
        for levels in tracker["levels"]:
            _require(np.diff(_numbers(levels, (max(len(levels), 1),))) > 0)
        widths = list(map(len, tracker["levels"]))
    else:
        _require(tracker["kind"] == "paths" and len(tracker["moves"][0]) == 1)
        widths = [*map(len, tracker["moves"][1:]), 1]
        for revealed, nodes, width in zip(tracker["parameters"], tracker["moves"], widths, strict=True):
            _indices(revealed, parameters)
            for node in nodes:
                _check_table(node["points"], len(revealed))
                _indices(node["targets"], width, max(len(node["points"]), 1))
    _require(len(widths) == stages + 1)
    return widths


def _check_table(rows: list[Any], width: int) -> None:
    _numbers(rows, (len(rows), width) if len(rows) else (0,))


def _check_parameters(parameters: dict[str, Any], stages: int) -> int:
    count = _count_names(parameters["name"])
    _indices(parameters["stage"], stages + 1, count)
    _indices(parameters.get("auxiliary", []), count)
    _numbers(parameters["nominal"], (count,))
    _numbers(parameters.get("origin", np.zeros(count)), (count,))
    _units(parameters.get("unit", np.ones(count)), (count,))
    return count


def _check_variables(variables: dict[str, Any], stages: int) -> int:
    count = _count_names(variables["name"])
    _indices(variables["stage"], stages + 1, count)
    _check_ends(variables, count)
    _units(variables.get("unit", np.ones(count)), (count,))
    for flags in ("integer", "generated", "ruled"):
        _indices(variables[flags], 2, count)
    return count


def _check_terms(terms: dict[str, Any], rows: int, variables: int, parameters: int) -> None:
    count = len(terms["row"])
    _indices(terms["row"], rows)
    _indices(terms["variable"], variables, count, least=ONE)
    _indices(terms["parameter"], parameters, count, least=ONE)
    _numbers(terms["coefficient"], (count,))


def _check_factor(factor: dict[str, Any]) -> None:
    width, height = len(factor["parameters"]), len(factor["rhs"])
    lower, upper, _ = (_numbers(factor[vector], (width,)) for vector in ("lower", "upper", "centre"))
    _require((lower <= upper) | np.isclose(lower, upper))
    _indices(factor["integer"], 2, width)
    _numbers(factor["rhs"], (height,))
    for matrix in ("linear", "kink"):
        _check_matrix(factor[matrix], height, width)
    for listed in factor["lists"]:
        _indices(listed["coordinates"], width)
        _numbers(listed["points"], (len(listed["points"]), len(listed["coordinates"])))
    for step in factor["steps"]:
        _indices([step["indicator"], step["source"]], width)
        _numbers(step["breakpoint"], ())
    for cone in factor.get("cones", ()):
        _numbers(cone["offset"], (max(len(cone["offset"]), 1),))
        _check_matrix(cone["matrix"], len(cone["offset"]), width)


def _check_matrix(matrix: Any, height: int, width: int) -> None:
    if isinstance(matrix, dict):
        count = len(matrix["value"])
        _numbers(matrix["value"], (count,))
        _indices(matrix["row"], height, count)
        _indices(matrix["coordinate"], width, count)
    else:
        _numbers(matrix, (height, width) if height else (0,))


def _check_ends(content: dict[str, Any], count: int) -> None:
    """A model may state "no bound" by any large number, so an end need only be finite."""
    for end in ("lower", "upper"):
        _numbers([0 if value is None else value for value in content[end]], (count,), largest=np.inf)


def _count_names(names: Any) -> int:
    _require(isinstance(names, list) and all(isinstance(name, str) for name in names))
    return len(names)


def _indices(values: Any, end: int, count: int | None = None, least: int = 0) -> None:
    indices = _numbers(values, (len(values) if count is None else count,))
    _require((least <= indices) & (indices < end) & (indices % 1 == 0))


def _units(values: Any, shape: tuple[int, ...]) -> None:
    _require(_numbers(values, shape) > 1 / _LARGEST)


def _numbers(values: Any, shape: tuple[int, ...], largest: float = _LARGEST) -> Floats:
    # As objects first: numpy would read a text as the number that it spells.
    items = np.array(values, dtype=object)
    _require(items.shape == shape and not any(isinstance(item, str) for item in items.flat))
    numbers = items.astype(float)
    _require(abs(numbers) < largest)
    return numbers


def _require(condition: Any) -> None:
    if not np.all(condition):
        raise ValueError
