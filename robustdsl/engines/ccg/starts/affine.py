"""Affine rules for the continuous recourse too."""

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Mask
from robustdsl.engines.ccg.starts.simplification import recourse
from robustdsl.linear.blocks import Decomposition
from robustdsl.linear.determination import pattern, seen_by
from robustdsl.linear.problem import Problem
from robustdsl.linear.restriction import with_form, with_static
from robustdsl.linear.rows import ONE
from robustdsl.linear.rules import RuleForm

# The most terms that new rules may add to the rows. More would exhaust the memory before their master was solved.
_MOST_TERMS = 1_000_000
# Local rules are worth a start of their own if they have less than this share of the slopes of full ones.
_LOCAL_SHARE = 0.1


def with_affine(unrestricted: Decomposition) -> Problem | None:
    """Each column sees the parameters of its cell. None if they are too many.

    A column that a parameter multiplies is static, as the product with a rule would be quadratic.
    """
    problem, cells = unrestricted.problem, [cell for block in unrestricted.blocks for cell in block.cells]
    continuous, multiplied = recourse(unrestricted)[0], _multiplied(problem)
    wanted = continuous & ~multiplied
    entries = np.bincount(problem.rows.column + 1, minlength=len(wanted) + 1)[1:] + 1
    if sum(int((entries * wanted)[cell.columns].sum()) * len(cell.parameters) for cell in cells) > _MOST_TERMS:
        return None
    seen = {j: cell.parameters.tolist() for cell in cells for j in cell.columns[wanted[cell.columns]].tolist()}
    return with_form(with_static(problem, continuous & multiplied), RuleForm(dict(sorted(seen.items()))))


def with_local_rules(unrestricted: Decomposition) -> Problem | None:
    """Each continuous column sees only the parameters that reach its own rows, and the integers are static.

    In a network that is far smaller than `without_recourse`. None where it is not.
    """
    problem, cells = unrestricted.problem, [cell for block in unrestricted.blocks for cell in block.cells]
    rows, count, wanted = problem.rows, len(problem.uncertainty), recourse(unrestricted)[0] & ~_multiplied(problem)
    direct, held, ruled = (
        rows.only(own) for own in (rows.parameter != ONE, rows.on(wanted), rows.on(problem.adaptive))
    )
    reaching = pattern(ruled.row, ruled.column, (len(rows), len(wanted))) @ seen_by(problem.rules, count)
    reaching += pattern(direct.row, direct.parameter, (len(rows), count))
    seen = sp.csr_array(pattern(held.column, held.row, (len(wanted), len(rows))) @ reaching)
    entries = np.bincount(held.column, minlength=len(wanted)) + 1
    whole = sum(int(wanted[cell.columns].sum()) * len(cell.parameters) for cell in cells)
    if seen.nnz >= _LOCAL_SHARE * whole or entries @ np.diff(seen.indptr) > _MOST_TERMS:
        return None
    seen.sort_indices()
    sight = {j: seen.indices[seen.indptr[j] : seen.indptr[j + 1]].tolist() for j in np.flatnonzero(wanted).tolist()}
    return with_form(with_static(problem, problem.free & ~wanted), RuleForm(sight))


def without_recourse(unrestricted: Decomposition) -> Problem | None:
    """With affine continuous recourse and static integers. None if the rules would be too large."""
    problem = with_affine(unrestricted)
    return None if problem is None else with_static(problem, problem.free)


def with_following_states(unrestricted: Decomposition) -> Problem | None:
    """As `without_recourse`, but all rules then get a memory of 1, which the states that they determine need not keep.

    None if no state follows in that way.
    """
    if (problem := without_recourse(unrestricted)) is None:
        return None
    short, states = problem.with_memory(1), unrestricted.problem.with_memory(1).rules
    kept = np.isin(short.rules.row, states.row).sum()
    return short if len(states.row) < kept and short is not problem else None


def _multiplied(problem: Problem) -> Mask:
    columns = [part.column[part.parameter != ONE] for part in (problem.rows, problem.cost)]
    return np.isin(np.arange(len(problem.columns)), np.concatenate(columns))
