"""The robust counterpart of the rows that have no free recourse."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo

from robustdsl.arrays import Mask
from robustdsl.errors import ModelError, listing
from robustdsl.linear.duality import counterpart, has_exact_hull
from robustdsl.linear.normal_form import in_frame
from robustdsl.linear.problem import Problem
from robustdsl.linear.products import at_every_point, products_in, refuse_unless_finite
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.rules import RuleDesigner
from robustdsl.modeling.compilation import name_of, statement_of
from robustdsl.modeling.frozen import idle_parameters
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import Record, attach_record
from robustdsl.modeling.structure import Structure, read_structure
from robustdsl.options import Options
from robustdsl.transforms.base import RobustTransformation
from robustdsl.transforms.extremum_rules import rule_extrema
from robustdsl.transforms.writing import add_block, add_cones, add_rows, add_variables, products, take_back_counterpart


class RobustCounterpart(RobustTransformation):
    """Replaces  g₀(x) + g(x)·ξ <= 0 for all ξ in {Dξ <= d}  by  g₀(x) + d·μ <= 0, Dᵀμ = g(x), μ >= 0.

    It does so for each uncertain row with no free recourse, the bounds of ruled Vars included, after putting
    the rules in. A discrete set is taken by its exact hull, never by a relaxation. Creates the block
    `robustdsl_counterpart` with the Vars `dual` and the `rows`, and deactivates the originals. If no free
    recourse is left, the objective is replaced by its `worst_case` too, and the model is a plain MILP.
    A round set adds `cones`, each as  Σ w² <= t²  with t >= 0, for a solver that takes second-order cones.
    The derived rows hold numbers alone, so apply it again after an edit: it then starts afresh.

    An extremum whose terms hold no free recourse first gets an affine rule, in `robustdsl_extremum_rules`, which may
    overstate it. A warning names the rows that stay uncertain.

    Options: `max_scenarios`, the most points that the hull of a discrete set may have.
    """

    NAME = "robustdsl.counterpart"
    OPTIONS: ClassVar = ["max_scenarios"]

    def _transform(self, reader: Reader, **options: Any) -> None:
        structure = read_structure(reader)
        RuleDesigner.of(statement_of(reader, structure)).require_chosen_rules()
        reader.suspicions += idle_parameters(reader, structure)
        if rule_extrema(reader, structure):
            structure = read_structure(reader)
        problem = in_frame(statement_of(reader, structure).ruled_problem())
        complete = not structure.free.any()
        replaced = _replaceable(structure)
        limit, width = options.get("max_scenarios", Options.max_scenarios), len(problem.columns)
        rows = _rows(problem, structure, replaced)
        cost = problem.cost.only(np.full(len(problem.cost.row), complete))
        _check_products(problem)
        if has_level := bool(products_in(cost, problem).any()):
            problem = problem.with_columns(np.array([-np.inf]), np.array([np.inf]), np.array([False]))
            level = Rows.of([0], width, ONE, 1.0, cost.lower, cost.upper)
            rows = Rows.stack([rows, replace(Rows.total([cost, level.scaled(-1.0)]), lower=np.array([-np.inf]))])
            cost = level
        is_quadratic = rows.having(products_in(rows, problem))
        listed = at_every_point(problem, rows.take(is_quadratic), limit)
        rows = Rows.stack([rows.take(~is_quadratic).substitute(problem.rules, problem.ruled), listed])
        cost = cost.substitute(problem.rules, problem.ruled)
        _require_exact_hulls(problem, Rows.stack([rows, cost]), limit)
        dual = counterpart(rows, cost, problem.uncertainty, len(problem.columns))

        take_back_counterpart(reader.model)
        block, record = add_block(reader.model, "counterpart"), attach_record(reader.model)
        lower = np.append([-np.inf] * has_level, dual.dual_lower)
        symbols = structure.variables + add_variables(block, "dual", lower, np.full_like(lower, np.inf))
        add_cones(block, [[symbols[column] for column in cone] for cone in dual.cones])
        constant = dual.rows.constant
        add_rows(
            block,
            "rows",
            products(dual.rows.matrix(len(symbols)), symbols),
            dual.rows.lower - constant,
            dual.rows.upper - constant,
        )
        record.counterpart = block
        if complete:
            replaced += [structure.constraints[row] for j, row in structure.definitions.items() if problem.adaptive[j]]
            worst = products(dual.cost.matrix(len(symbols)), symbols)[0] + float(dual.cost.constant[0])
            for objective in list(reader.model.component_data_objects(pyo.Objective, active=True)):
                objective.deactivate()
            block.worst_case = pyo.Objective(expr=problem.cost_unit * worst, sense=structure.objective.sense)
            record.origins[block.worst_case] = structure.objective
        for constraint in replaced:
            constraint.deactivate()
            record.replaced.add(constraint)
        if not complete:
            reader.suspicions += _left_uncertain(structure, problem.adaptive[:width], replaced, record)


def _left_uncertain(structure: Structure, adaptive: Mask, replaced: list[Any], record: Record) -> list[str]:
    def varies(rows: Rows) -> Mask:
        return rows.having((rows.parameter != ONE) | rows.on(adaptive))

    left = varies(structure.rows)
    left[list(structure.definitions.values())] = False
    gone = set(map(id, replaced))
    owners = [own for own in (structure.constraints[row] for row in np.flatnonzero(left)) if id(own) not in gone]
    owners += [structure.objective] * bool(varies(structure.value)[0])
    free = [structure.variables[column] for column in np.flatnonzero(structure.free)]
    rows, recourse = (listing(dict.fromkeys(name_of(item, record) for item in items)) for items in (owners, free))
    suspicion = (
        f"The counterpart leaves {rows} uncertain, as free recourse is left: {recourse}. An ordinary solver will see "
        "the nominal values there. Call rd.solve, or first give those Vars rules by robustdsl.partially_affine."
    )
    return [suspicion] if owners else []


def _replaceable(structure: Structure) -> list[Any]:
    rows = structure.rows
    uncertain = rows.having((rows.parameter != ONE) | rows.on(structure.ruled))
    uncertain[list(structure.definitions.values())] = False
    with_recourse = {id(structure.constraints[row]) for row in np.flatnonzero(rows.having(rows.on(structure.free)))}
    found = {id(row): row for row in (structure.constraints[number] for number in np.flatnonzero(uncertain))}
    return [row for key, row in found.items() if key not in with_recourse]


def _rows(problem: Problem, structure: Structure, replaced: list[Any]) -> Rows:
    chosen = set(map(id, replaced))
    defining = set(structure.definitions.values())
    # The problem holds the model's rows less the definitions, then the bounds of the ruled Vars.
    stated = [id(owner) in chosen for row, owner in enumerate(structure.constraints) if row not in defining]
    bounds = problem.rows.having(problem.rows.on(problem.ruled))[len(stated) :]
    return problem.rows.take(np.concatenate([stated, bounds]).astype(bool))


def _check_products(problem: Problem) -> None:
    both = Rows.stack([problem.rows, problem.cost])
    refuse_unless_finite(
        problem, both, np.flatnonzero(products_in(both, problem)), [*problem.row_names, problem.objective_name]
    )


def _require_exact_hulls(problem: Problem, rows: Rows, limit: int) -> None:
    inexact = ~padded(has_exact_hull(problem.uncertainty, rows.parameters, limit), True)[rows.parameter]
    for parameter in rows.parameter[inexact][:1]:
        raise ModelError(
            f"The discrete set of {problem.uncertainty.names[parameter]} has more than max_scenarios={limit:,} "
            "points, so its exact hull is not at hand. Raise max_scenarios, or call rd.solve, which needs no hull."
        )
