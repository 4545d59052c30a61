"""A parameter times a Var whose rule sees a parameter. That is quadratic, and harmless only on a finite set.

A price that is dualized is the exception: see `prices`.
"""

from dataclasses import replace

import numpy as np

from robustdsl.arrays import Indices, Mask
from robustdsl.errors import ModelError, UnstatableError
from robustdsl.linear.blocks import check_coefficients, decompose, static_remedy
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.options import Options


def products_in(rows: Rows, problem: Problem) -> Mask:
    """The terms that are such products."""
    return rows.on(problem.adaptive) & (rows.parameter != ONE)


def with_copies(problem: Problem, spared: Mask | None = None) -> Problem:
    """As `copying`, but it refuses a product that the adversary cannot take. An integer copy suits any set."""
    both = Rows.stack([problem.rows, problem.cost])
    terms = _to_copy(both, problem, spared)
    continuous = terms[~problem.columns.integer[both.column[terms]]]
    refuse_unless_finite(problem, both, continuous, [*problem.row_names, problem.objective_name])
    return copying(problem, spared)


def copying(problem: Problem, spared: Mask | None = None) -> Problem:
    """With free recourse y in each product but those of `spared` parameters, and a row  y = the ruled Var."""
    both = Rows.stack([problem.rows, problem.cost])
    terms = _to_copy(both, problem, spared)
    if not len(terms):
        return problem
    columns, ruled = problem.columns, both.column[terms]
    own = np.maximum(columns.stage[ruled], problem.uncertainty.stage[both.parameter[terms]])
    stage = np.maximum(own, np.append(problem.row_stages(), 0)[both.row[terms]])
    (source, stage), copy = np.unique([ruled, stage], axis=1, return_inverse=True)
    wider, added = problem.with_columns(*columns.box.take(source), columns.integer[source]), np.arange(len(source))
    names = [columns.names[j] for j in source]
    column = both.column.copy()
    column[terms] = len(columns) + copy.ravel()
    both = Rows.of(both.row, column, both.parameter, both.coefficient, both.lower, both.upper)
    pairs, signs = np.append(source, len(columns) + added), np.repeat([1.0, -1.0], len(added))
    links = Rows.of(np.tile(added, 2), pairs, ONE, signs, np.zeros(len(added)), 0.0)
    return replace(
        wider,
        columns=replace(
            wider.columns,
            names=columns.names + [f"{name} (by its rule)" for name in names],
            stage=np.append(columns.stage, stage),
        ),
        rows=Rows.stack([both.take(np.arange(len(both) - 1)), links]),
        row_names=problem.row_names + names,
        cost=both.take(np.array([len(both) - 1])),
    )


def _to_copy(rows: Rows, problem: Problem, spared: Mask | None) -> Indices:
    terms = products_in(rows, problem)
    return np.flatnonzero(terms if spared is None else terms & ~padded(spared, False)[rows.parameter])


def at_every_point(problem: Problem, rows: Rows, most: int) -> Rows:
    """Rows on a finite set, each stated at every point of its factors, with the rules put in."""
    uncertainty, found = problem.uncertainty, [rows.take(np.zeros(0, dtype=np.intp))]
    for row in (rows.take(np.array([number])) for number in range(len(rows))):
        product = uncertainty.product(np.union1d(row.parameters, problem.rules.take(row.columns).parameters))
        if not product.is_finite or (pieces := product.pieces(most)) is None:
            variable = problem.columns.names[row.column[products_in(row, problem)][0]]
            raise ModelError(
                f"An uncertain coefficient multiplies {variable}, which follows a rule. The counterpart of that "
                f"takes a finite set with at most max_scenarios={most:,} points. Raise that, or call rd.solve."
            )
        point = np.full(len(uncertainty), np.nan)
        for point[product.parameters] in pieces[0].points:
            found.append(row.at(point).substitute(problem.rules.at(point), problem.ruled))
    return Rows.stack(found)


def refuse_unless_finite(problem: Problem, rows: Rows, terms: Indices, names: list[str]) -> None:
    uncertainty, rules = problem.uncertainty, problem.rules
    sees_continuum = rules.having(~np.append(uncertainty.discrete, True)[rules.parameter])
    refused = terms[sees_continuum[rows.column[terms]] | ~uncertainty.discrete[rows.parameter[terms]]]
    for term in refused[:1]:
        variable, parameter = problem.columns.names[rows.column[term]], uncertainty.names[rows.parameter[term]]
        blind = ", or pass memory=0" * (bool(static_remedy(problem)) and _suits_blind_rules(problem))
        raise UnstatableError(
            f"In {names[rows.row[term]]}, the uncertain coefficient {parameter} multiplies {variable}, which follows a "
            'rule in the uncertain parameters, so the product is quadratic. Solve with policy="fully_adaptive", or '
            f"list the values of all parameters with rd.Scenarios{blind}{static_remedy(problem)}.",
            (problem.columns.names[column] for column in rows.column[refused]),
            suggests_free_states=True,
        )


def _suits_blind_rules(problem: Problem) -> bool:
    """Whether rules that see nothing would leave no product that is refused in its turn."""
    blind = problem.with_memory(0)
    if blind.adaptive.any():
        return False
    try:
        check_coefficients(decompose(blind), Options.max_scenarios)
    except ModelError:
        return False
    return True
