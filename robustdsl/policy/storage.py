"""The policy file: versioned JSON, described in docs/policy-file.md."""

import hashlib
import json
import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from robustdsl.errors import DataError
from robustdsl.files import write_atomically
from robustdsl.linear.problem import Problem
from robustdsl.linear.staged import Columns
from robustdsl.policy.layout import check_layout
from robustdsl.policy.plan import Plan
from robustdsl.policy.stored_functions import content_of, functions_of
from robustdsl.policy.stored_rows import rows_of, terms_of
from robustdsl.policy.stored_terms import convex_content, convex_terms_of
from robustdsl.sets.cones import Cone
from robustdsl.sets.factor import Factor, PointList, Step
from robustdsl.sets.frame import Frame
from robustdsl.sets.terms import Terms
from robustdsl.sets.uncertainty import Uncertainty

FORMAT = "robustdsl-policy"
VERSION = 4
_ABSURD_VERSION = 1_000_000
# A matrix of the set with more zeros than this is written as its other entries alone.
_MOST_ZEROS = 1_000_000


def save(plan: Plan, path: str | PathLike[str]) -> None:
    content = _content(plan)
    # A reader of version 1 would take a set with cones or auxiliary coordinates for another. It can read all others.
    uncertainty = plan.problem.uncertainty
    version = 2 if uncertainty.auxiliary or uncertainty.in_round.any() else 1
    if any(map(_has_sparse_matrix, content["factors"])):
        version = 3
    # An earlier reader would ignore value functions and convex terms, or decide a cost Var that a later stage adds up.
    if (
        plan.functions is not None
        or "convex_terms" in content
        or plan.problem.is_state[plan.cost_variables.columns].any()
    ):
        version = 4
    document = {"format": FORMAT, "version": version, "sha256": _digest(content), "policy": content}
    write_atomically(path, json.dumps(document, allow_nan=False, separators=(",", ":")).encode() + b"\n")


def load(path: str | PathLike[str]) -> Plan:
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError, MemoryError):
        raise DataError(
            f"{path} is damaged or not a policy file: it is not whole JSON. Save the policy again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path} is not a robustdsl policy file. Give a file that policy.save wrote.")
    version = document.get("version")
    if isinstance(version, int | float) and VERSION < version < _ABSURD_VERSION:
        raise DataError(
            f"{path} has format version {version}, which is newer than the version {VERSION} that this release "
            "reads. Upgrade robustdsl."
        )
    try:
        if version not in range(1, VERSION + 1) or document["sha256"] != _digest(document["policy"]):
            raise ValueError
        check_layout(document["policy"])
        return _plan(document["policy"])
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        raise DataError(f"{path} is damaged: it is not what was saved. Restore it, or save the policy again.") from None


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(_canonical(content), sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _canonical(item: Any) -> Any:
    """With every number a float, since tools that reformat JSON write 1.0 as 1."""
    if isinstance(item, dict):
        return {key: _canonical(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_canonical(value) for value in item]
    return item + 0.0 if type(item) in (int, float) else item


def _content(plan: Plan) -> dict[str, Any]:
    problem = plan.problem
    columns, uncertainty = problem.columns, problem.uncertainty
    return {
        "objective": plan.objective,
        "cost_unit": problem.cost_unit,
        "feasibility_tol": plan.feasibility_tol,
        "stages": problem.stage_names,
        **({"origin": problem.origin} if problem.origin else {}),
        "parameters": {
            "name": uncertainty.names,
            "stage": uncertainty.stage.tolist(),
            "nominal": uncertainty.nominal.tolist(),
            "origin": plan.frame.origin.tolist(),
            "unit": plan.frame.unit.tolist(),
            **({"auxiliary": uncertainty.auxiliary} if uncertainty.auxiliary else {}),
        },
        "factors": [_factor_content(factor) for factor in uncertainty.factors],
        "variables": {
            "name": columns.names,
            "stage": columns.stage.tolist(),
            "lower": _ends(columns.lower),
            "upper": _ends(columns.upper),
            "integer": columns.integer.tolist(),
            "generated": columns.generated.tolist(),
            "ruled": problem.ruled.tolist(),
            "unit": plan.units.tolist(),
        },
        "aliases": plan.aliases,
        "rules": terms_of(problem.rules),
        "cost": terms_of(problem.cost),
        "rows": {
            "name": problem.row_names,
            "lower": _ends(problem.rows.lower),
            "upper": _ends(problem.rows.upper),
            "size": plan.sizes.tolist(),
            **({"scale": problem.scales_of(np.arange(len(problem.rows))).tolist()} if len(problem.row_scales) else {}),
            **terms_of(problem.rows),
        },
        **({} if plan.functions is None else {"value_functions": content_of(plan.functions)}),
        **({} if problem.convex is None else {"convex_terms": convex_content(problem.convex)}),
    }


def _plan(content: dict[str, Any]) -> Plan:
    variables, parameters, rows = content["variables"], content["parameters"], content["rows"]
    columns = Columns(
        variables["name"],
        *_box(variables),
        np.array(variables["integer"], dtype=bool),
        np.array(variables["stage"], dtype=np.intp),
        np.array(variables["generated"], dtype=bool),
        np.ones(len(variables["name"])),
    )
    plain = Frame.plain(len(parameters["name"]))
    uncertainty = Uncertainty(
        parameters["name"],
        np.array(parameters["stage"], dtype=np.intp),
        np.array(parameters["nominal"], dtype=float),
        [_factor(factor) for factor in content["factors"]],
        plain,
        auxiliary=list(map(int, parameters.get("auxiliary", ()))),
    )
    nothing = np.zeros(len(columns))
    problem = Problem(
        columns,
        uncertainty,
        rows_of(rows, *_box(rows)),
        rows["name"],
        rows_of(content["cost"], np.zeros(1), np.zeros(1)),
        float(content["cost_unit"]),
        content["stages"],
        np.array(variables["ruled"], dtype=bool),
        rows_of(content["rules"], nothing, nothing),
        row_scales=np.array(rows.get("scale", ()), dtype=float),
        origin=str(content.get("origin", "")),
        convex=convex_terms_of(content["convex_terms"]) if "convex_terms" in content else None,
    )
    sizes = np.array(rows["size"], dtype=float)
    # A file without units is decided in the user's own, as it was when it was saved.
    frame = Frame(*(np.array(parameters.get(key, own), dtype=float) for key, own in plain._asdict().items()))
    units = np.array(variables.get("unit", columns.unit), dtype=float)
    figures = float(content["feasibility_tol"]), float(content["objective"])
    functions = functions_of(content["value_functions"]) if "value_functions" in content else None
    return Plan(problem, sizes, *figures, content["aliases"], frame, units, functions)


def _ends(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _box(content: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = (np.array(content[end], dtype=float) for end in ("lower", "upper"))
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _factor_content(factor: Factor) -> dict[str, Any]:
    arrays = ("parameters", "lower", "upper", "integer", "centre", "rhs")
    cones = [{"matrix": _matrix_content(cone.matrix), "offset": cone.offset.tolist()} for cone in factor.cones]
    return {
        **{name: getattr(factor, name).tolist() for name in arrays},
        **_rows_content(factor.terms),
        "lists": [{"coordinates": where.tolist(), "points": points.tolist()} for where, points in factor.lists],
        "steps": [step._asdict() for step in factor.steps],
        **({"cones": cones} if cones else {}),
    }


def _factor(content: dict[str, Any]) -> Factor:
    shape = (len(content["rhs"]), len(content["parameters"]))
    return Factor(
        np.array(content["parameters"], dtype=np.intp),
        *_box(content),
        np.array(content["integer"], dtype=bool),
        np.array(content["centre"], dtype=float),
        Terms.of_sparse(*(_matrix(content[key], shape) for key in ("linear", "kink")))
        if shape[0]
        else Terms.none(shape[1]),
        np.array(content["rhs"], dtype=float),
        [
            PointList(np.array(listed["coordinates"], dtype=np.intp), np.array(listed["points"], dtype=float))
            for listed in content["lists"]
        ],
        [Step(int(step["indicator"]), int(step["source"]), float(step["breakpoint"])) for step in content["steps"]],
        cones=[
            Cone(_matrix(cone["matrix"], (len(cone["offset"]), shape[1])), np.array(cone["offset"], dtype=float))
            for cone in content.get("cones", ())
        ],
    )


def _rows_content(terms: Terms) -> dict[str, Any]:
    parts = {"linear": terms.linear, "kink": terms.kink}
    return {key: _matrix_content(terms.matrix(values)) if terms.height else [] for key, values in parts.items()}


def _matrix_content(matrix: sp.csr_array) -> Any:
    if math.prod(matrix.shape) - matrix.nnz <= _MOST_ZEROS:
        return matrix.toarray().tolist()
    entries = matrix.tocoo()
    return {"row": entries.row.tolist(), "coordinate": entries.col.tolist(), "value": entries.data.tolist()}


def _has_sparse_matrix(factor: dict[str, Any]) -> bool:
    matrices = [factor["linear"], factor["kink"], *(cone["matrix"] for cone in factor.get("cones", ()))]
    return any(isinstance(matrix, dict) for matrix in matrices)


def _matrix(content: Any, shape: tuple[int, int]) -> sp.csr_array:
    if not isinstance(content, dict):
        return sp.csr_array(np.array(content, dtype=float).reshape(shape))
    places = tuple(np.array(content[key], dtype=np.intp) for key in ("row", "coordinate"))
    matrix = sp.csr_array((np.array(content["value"], dtype=float), places), shape)
    matrix.eliminate_zeros()
    return matrix
