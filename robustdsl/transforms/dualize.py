"""The adversary's single-level problem: (24) and (28) of Guo et al. (2025)."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunction

from robustdsl.arrays import Floats, Mask
from robustdsl.errors import ModelError
from robustdsl.linear.duality import RecourseDual
from robustdsl.linear.inner import FirstStage, Inner, inner_problem
from robustdsl.linear.intervals import Box, implied_bounds
from robustdsl.linear.optimality import Sides, least_violation, working_box
from robustdsl.linear.problem import Problem
from robustdsl.linear.products import with_copies
from robustdsl.linear.rows import ONE, Rows
from robustdsl.linear.rules import RuleDesigner
from robustdsl.modeling.compilation import name_of, statement_of
from robustdsl.modeling.reader import Reader
from robustdsl.modeling.record import attach_record, record_of
from robustdsl.modeling.structure import Structure, read_structure, uncertain_coefficient
from robustdsl.transforms.base import RobustTransformation
from robustdsl.transforms.pool import read_pool
from robustdsl.transforms.role_reversal import hand_to_adversary
from robustdsl.transforms.writing import add_block, add_rows, add_variables, products


class Dualize(RobustTransformation):
    """For the here-and-now values that a two-stage model holds, states  max_ξ min_{z in pool} min_y  at one level.

    With the integers z fixed, the recourse is  min {q·y + c(ξ) : G y <= h(ξ)}.  Each uncertain parameter becomes
    a Var under its own name, the user's rows are removed, and the block `robustdsl_adversary` maximises `value`.

    - `form="dual"`, `check="cost"`, (28):  value <= c(ξ) − λ·h(ξ),  Gᵀλ = −q,  λ >= 0,  for each z. The value is
      the total cost, in the model's own sense. It is unbounded at a point where no z of the pool is feasible.
    - `form="dual"`, `check="feasibility"`, (24):  value <= −λ·h(ξ),  Gᵀλ = 0,  0 <= λ <= 1.  The value is the
      least total violation of the rows. Both are bilinear, and an LP once the parameters are fixed.
    - `form="linear"`: the optimality conditions of the least largest violation, with complementarity as
      `pyomo.gdp` disjunctions on bounded Vars. With `check="cost"` the row  cost <= level  is among the rows.
      A value of zero proves that every point has a z that passes. A Var that neither its bounds nor the rows
      limit is held to a box around the data, so there a positive value needs a recourse solve to confirm it.

    Options: `check`, `form`, `level`, and `pool`, a list of mappings from the integer recourse Vars to values,
    such as those that `policy.decide` returns.
    """

    NAME = "robustdsl.dualize"
    OPTIONS: ClassVar = ["check", "form", "pool", "level"]

    def _transform(self, reader: Reader, **options: Any) -> None:
        check, form, level = options.get("check", "cost"), options.get("form", "dual"), options.get("level")
        if (level is None) == (form == "linear" and check == "cost"):
            raise ModelError("level is the cost that form='linear', check='cost' tests. Give it there, and only there.")
        structure = read_structure(reader)
        statement = statement_of(reader, structure)
        RuleDesigner.of(statement).require_ruled_states()
        for column in np.flatnonzero(structure.auxiliary & structure.integer & structure.free)[:1]:
            raise ModelError(
                f"{name_of(structure.variables[column], record_of(reader.model))} needs binaries that no pool can "
                "name. Write it as a disjunction of your own, or call rd.solve."
            )
        problem = with_copies(statement.ruled_problem())
        free = problem.free & np.pad(
            structure.used, (0, len(problem.columns) - len(structure.used)), constant_values=True
        )
        inner, parameters = _recourse_problem(problem, structure, free, keep_cost=check == "cost")
        choices = read_pool(options.get("pool"), problem.columns.take(np.flatnonzero(free)), inner, statement.aliases)
        if form == "linear" and (inner.rows.on(~inner.integer) & (inner.rows.parameter != ONE)).any():
            _refuse_coefficient(problem, free)

        block = add_block(reader.model, "adversary")
        point = hand_to_adversary(reader.model, block, structure)
        point = [point[place] for place in parameters]
        block.value = pyo.Var()
        block.member = pyo.Block(range(len(choices)))
        for member, choice in zip(block.member.values(), choices, strict=True):
            fixed = _with_choice(inner, choice)
            if form == "dual":
                worst = _add_dual(member, fixed, point, check)
            else:
                box = Box(problem.uncertainty.lower[parameters], problem.uncertainty.upper[parameters])
                worst = _add_conditions(member, fixed, point, box, None if level is None else level / problem.cost_unit)
            sign = problem.cost_unit if (form, check) == ("dual", "cost") else 1.0
            member.limit = pyo.Constraint(expr=sign * block.value <= worst)
        block.objective = pyo.Objective(expr=block.value, sense=pyo.maximize if sign > 0 else pyo.minimize)
        attach_record(block).dualized = True


def _recourse_problem(problem: Problem, structure: Structure, free: Mask, keep_cost: bool) -> tuple[Inner, np.ndarray]:
    """All the recourse as one problem, and the parameters that it holds."""
    values = np.full(len(problem.columns), np.nan)
    for column in np.flatnonzero(structure.used & (structure.stage == 0)):
        variable = structure.variables[column]
        if variable.value is None:
            raise ModelError(f"The here-and-now Var {variable} has no value. Solve the model first, or set its value.")
        values[column] = variable.value
    constant = problem.ruled & ~problem.adaptive
    first = FirstStage(problem, np.where(constant, problem.rules.given(values).constant, values))
    rows = first.bind(problem.rows)
    # A row without free recourse can be violated, but has no say in the cost.
    adapts = problem.rows.on(problem.columns.stage > 0) | (problem.rows.parameter != ONE)
    rows = rows.take(problem.rows.having(problem.rows.on(free) if keep_cost else adapts))
    cost = first.bind(problem.cost)
    cost = cost.only(np.full(len(cost.row), keep_cost))
    everything = np.arange(len(problem.uncertainty))
    inner = inner_problem(problem, np.flatnonzero(free), rows, cost, everything)
    return inner, inner.support


def _with_choice(inner: Inner, choice: Floats) -> Inner:
    continuous = np.isnan(choice)
    rows, place = inner.rows.given(choice), np.append(np.cumsum(continuous) - 1, ONE)
    bounds = inner.bounds.take(continuous)
    return replace(
        inner, rows=replace(rows, column=place[rows.column]), bounds=bounds, integer=inner.integer[continuous]
    )


def _refuse_coefficient(problem: Problem, free: Mask) -> None:
    both = Rows.stack([problem.rows, problem.cost])
    term = uncertain_coefficient(both, free & ~problem.columns.integer)
    assert term is not None
    raise ModelError(
        f"The uncertain coefficient {problem.uncertainty.names[both.parameter[term]]} on the continuous recourse "
        f"{problem.columns.names[both.column[term]]} has no linear form. Use form='dual'."
    )


def _add_dual(member: BlockData, inner: Inner, point: list[Any], check: str) -> Any:
    """State dual feasibility, and return the dual objective."""
    size, last = len(inner.integer), np.arange(len(inner.rows)) == len(inner.rows) - 1
    (sides, _), cost = inner.rows.take(~last).one_sided(), inner.rows.take(last)
    dual = RecourseDual.of(sides.matrix(size), inner.bounds)
    most = np.full(len(sides), np.inf if check == "cost" else 1.0)
    prices = add_variables(member, "price", np.zeros(len(sides)), most)
    bound_prices = add_variables(
        member, "bound_price", np.zeros(len(dual.bound_rhs)), np.full(len(dual.bound_rhs), np.inf)
    )
    bodies = products(dual.stationarity, prices + bound_prices)
    both, weights = Rows.stack([sides, cost]), [*prices, 1.0]
    for term in np.flatnonzero((both.column != ONE) & (both.parameter != ONE)):
        bodies[both.column[term]] += (
            float(both.coefficient[term]) * point[both.parameter[term]] * weights[both.row[term]]
        )
    own_cost = cost.matrix(size).toarray()[0]
    add_rows(member, "stationarity", bodies, -own_cost, -own_cost)
    offsets = (both.constant - both.upper).tolist()
    moved = zip(weights, offsets, products(both.slopes(len(point)), point), strict=True)
    return (
        pyo.quicksum(w * (offset + shift) for w, offset, shift in moved)
        - products(dual.bound_rhs[None, :], bound_prices)[0]
    )


def _add_conditions(member: BlockData, inner: Inner, point: list[Any], parameters: Box, level: float | None) -> Any:
    """State the optimality conditions of the least violation, and return that violation."""
    rows = inner.rows
    if level is not None:
        limit = replace(rows.take(np.array([len(rows) - 1])), lower=np.array([-np.inf]), upper=np.array([level]))
        rows = Rows.stack([rows.take(np.arange(len(rows) - 1)), limit, limit.only(np.zeros(0, dtype=np.intp))])
    stated = rows.take(np.arange(len(rows) - 1))
    sizes = rows.greatest(abs(rows.coefficient))
    inner = replace(inner, rows=rows.scaled(1 / np.where(sizes > 0, sizes, 1.0)))
    implied, fallback = (
        implied_bounds(stated, inner.bounds, parameters),
        working_box(inner, parameters, np.zeros(1)),
    )
    lower, upper = (
        np.clip(np.where(np.isinf(end), other, end), *inner.bounds)
        for end, other in zip(implied, fallback, strict=True)
    )
    box = Box(np.minimum(lower, upper), np.maximum(lower, upper))
    conditions = least_violation(Sides.of(inner, np.zeros(0)), box, parameters)
    own = add_variables(member, "unknown", *conditions.bounds)
    add_rows(
        member,
        "conditions",
        products(sp.csr_array(conditions.equations), own + point),
        conditions.rhs,
        conditions.rhs,
    )
    pairs = conditions.pairs.tolist()
    member.complementarity = Disjunction(range(len(pairs)), rule=lambda _, i: [[own[j] <= 0] for j in pairs[i]])
    return own[0]
