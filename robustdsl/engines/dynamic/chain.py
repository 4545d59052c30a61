"""A staged problem as a chain of stages, each of which sees the past only through the least state.

An *atom* is a column, a parameter or the product of both. Later stages often use only sums of earlier atoms, such as
the stock plus what arrives. The state after a stage is a basis of those sums, found from the last stage backwards.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.staged import StagedProblem

# Sums that are linked through shared atoms are reduced to a basis if their matrix has at most so many entries.
_MOST_DENSE_ENTRIES = 1_000_000
# A sum joins the basis if this share of it is new. Anything between that and rounding would be ill conditioned.
_INDEPENDENT_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage's problem, given the state that it finds. Stage 0 holds what is decided here and now.

    The columns of `rows` and `cost` are the stage's own, then the state that it leaves, and last the state that it
    finds. `bounds` and `integer` cover the first two kinds. The parameters keep the problem's numbers.
    """

    number: int
    # The problem's columns that are the first of the own ones.
    columns: Indices
    bounds: Box
    integer: Mask
    # They include one equation for each coordinate of the state that is left.
    rows: Rows
    cost: Rows
    # The state that is left, in the problem's own columns and parameters, and its coordinates that are whole numbers.
    state: Rows
    is_whole: Mask
    incoming: int
    # The parameters that were taken out of the cost, whose worst values are the duals of the first rows.
    prices: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @property
    def width(self) -> int:
        """The number of columns that the stage decides."""
        return len(self.integer)

    @cached_property
    def outgoing(self) -> Indices:
        """The columns of the state that is left."""
        return np.arange(len(self.columns), len(self.columns) + len(self.state))

    @cached_property
    def body(self) -> Rows:
        """The rows, and then the cost."""
        return Rows.stack([self.rows, self.cost])

    @cached_property
    def decided_terms(self) -> Rows:
        """The terms of `body` that hold a column which the stage decides."""
        return self.body.only(self.body.on(np.arange(self.width + self.incoming) < self.width))

    @cached_property
    def given_terms(self) -> Rows:
        """Its other terms. Their columns are the coordinates of the state that is found."""
        given = self.body.only(~self.body.on(np.arange(self.width + self.incoming) < self.width))
        return replace(given, column=np.where(given.column == ONE, ONE, given.column - self.width))

    @cached_property
    def coefficients(self) -> Indices:
        """The parameters that multiply a column which the stage decides."""
        return self.decided_terms.parameters

    @cached_property
    def yields(self) -> Indices:
        """The parameters that multiply the state that the stage finds."""
        return self.given_terms.only(self.given_terms.column != ONE).parameters


def chain_of(problem: StagedProblem, most_states: int) -> list[Stage] | None:
    """The stages from 0 on. None if a state would have more than so many coordinates."""
    row_stages, cost_stages = problem.row_stages(), problem.term_stages(problem.cost)
    state, is_whole, stages = problem.rows.take(np.zeros(0, dtype=np.intp)), np.zeros(0, dtype=bool), list[Stage]()
    for number in range(len(problem.stage_names), -1, -1):
        Clock.ambient().check()
        own = np.flatnonzero(problem.used & (problem.columns.stage == number))
        needed = Rows.stack([problem.rows.take(row_stages == number), state, problem.cost.only(cost_stages == number)])
        is_past = (padded(problem.columns.stage, -1)[needed.column] < number) & (needed.column != ONE)
        is_past |= (needed.column == ONE) & (padded(problem.uncertainty.stage, number)[needed.parameter] < number)
        earlier, is_earlier_whole, in_state = _least_state(problem, needed.only(is_past), number)
        if len(earlier) > most_states:
            return None
        stages.append(_stage(problem, number, own, needed.only(~is_past), in_state, state, is_whole, len(earlier)))
        state, is_whole = earlier, is_earlier_whole
    return stages[::-1]


def _stage(
    problem: StagedProblem,
    number: int,
    own: Indices,
    present: Rows,
    past: Rows,
    state: Rows,
    is_whole: Mask,
    incoming: int,
) -> Stage:
    """`present` and `past` are the two parts of the rows, the state's rows and the cost."""
    size, count = len(own), len(state)
    first = len(present) - 1 - count
    present = replace(present, column=np.where(present.column == ONE, ONE, np.searchsorted(own, present.column)))
    leaving = Rows.of(first + np.arange(count), size + np.arange(count), ONE, -1.0, present.lower, present.upper)
    body = Rows.total([present, leaving, replace(past, column=past.column + size + count)])
    is_cost, (lower, upper) = np.arange(len(body)) == len(body) - 1, problem.columns.box.take(own)
    bounds = Box(np.append(lower, np.full(count, -np.inf)), np.append(upper, np.full(count, np.inf)))
    integer = np.pad(problem.columns.integer[own], (0, count))
    return Stage(number, own, bounds, integer, body.take(~is_cost), body.take(is_cost), state, is_whole, incoming)


def _least_state(problem: StagedProblem, past: Rows, number: int) -> tuple[Rows, Mask, Rows]:
    """A basis of the sums in these terms, which of its rows are whole, and the terms again in its coordinates.

    A row has one sum for each parameter of this stage that multiplies earlier columns, and one for the rest.
    """
    is_factor = padded(problem.uncertainty.stage, -1)[past.parameter] == number
    factor, parameter = np.where(is_factor, past.parameter, ONE), np.where(is_factor, ONE, past.parameter)
    span = len(problem.uncertainty) + 1
    sum_keys, sum_of = np.unique(past.row * span + factor + 1, return_inverse=True)
    atom_keys, atom_of = np.unique((past.column + 1) * span + parameter + 1, return_inverse=True)
    column, parameter = atom_keys // span - 1, atom_keys % span - 1
    sums = sp.csr_array((past.coefficient, (sum_of, atom_of)), shape=(len(sum_keys), len(atom_keys)))
    is_whole = padded(problem.columns.integer)[column] & padded(problem.uncertainty.integer)[parameter]
    basis, weights = _basis(sums, is_whole)
    zeros = np.zeros(basis.shape[0])
    state = Rows.of(basis.row, column[basis.col], parameter[basis.col], basis.data, zeros, zeros)
    is_broken = np.bincount(basis.row, ~is_whole[basis.col] | (basis.data % 1 != 0), len(state)) > 0
    keys = sum_keys[weights.row]
    return state, ~is_broken, Rows.of(keys // span, weights.col, keys % span - 1, weights.data, past.lower, past.upper)


def _basis(sums: sp.csr_array, is_whole: Mask) -> tuple[sp.coo_array, sp.coo_array]:
    """Matrices with  sums = weights @ basis.  Groups of atoms that no sum links are reduced one by one."""
    count, atoms = sums.shape
    if not atoms:
        return sp.coo_array((0, 0)), sp.coo_array((count, 0))
    labels = connected_components(sp.block_array([[None, sums], [sums.T, None]]), directed=False)[1]
    is_plain, bases, weights = np.ones(atoms, dtype=bool), [], []
    for label in np.flatnonzero(np.bincount(labels[count:]) > 1):
        rows, columns = np.flatnonzero(labels[:count] == label), np.flatnonzero(labels[count:] == label)
        if len(rows) * len(columns) > _MOST_DENSE_ENTRIES:
            continue
        if (reduced := _reduced(sums[rows][:, columns].toarray(), is_whole[columns])) is not None:
            is_plain[columns] = False
            bases.append(sp.csr_array(reduced[0]) @ sp.eye_array(atoms, format="csr")[columns])
            weights.append(sp.eye_array(count, format="csc")[:, rows] @ sp.csr_array(reduced[1]))
    plain = np.flatnonzero(is_plain)
    basis = sp.vstack([sp.eye_array(atoms, format="csr")[plain], *bases])
    return sp.coo_array(basis), sp.coo_array(sp.hstack([sums[:, plain], *weights]))


def _reduced(sums: Floats, is_whole: Mask) -> tuple[Floats, Floats] | None:
    """Some of the sums as a basis, and the weights that give all. None if the atoms themselves do as well."""
    sizes = abs(sums)
    in_steps = sums / np.where(sizes > 0, sizes, np.inf).min(axis=1, keepdims=True)
    is_count = ((sums == 0) | (is_whole & (in_steps % 1 == 0))).all(axis=1)
    scaled = np.where(is_count[:, None], in_steps, sums / sizes.max(axis=1, keepdims=True))
    chosen, orthogonal = list[int](), np.zeros((0, sums.shape[1]))
    # Whole sums come first, as they index a table of value functions. Then come the short ones.
    for row in np.lexsort(((sums != 0).sum(axis=1), ~is_count)).tolist():
        new = scaled[row] - (orthogonal @ scaled[row]) @ orthogonal
        if np.linalg.norm(new) > _INDEPENDENT_SHARE * np.linalg.norm(scaled[row]):
            chosen.append(row)
            orthogonal = np.vstack([orthogonal, new / np.linalg.norm(new)])
        if len(chosen) == sums.shape[1]:
            return None
    basis = scaled[chosen] * np.sign(scaled[chosen, sizes[chosen].argmax(axis=1)])[:, None]
    weights = np.linalg.lstsq(basis.T, sums.T, rcond=None)[0].T
    size = sizes.max(axis=1, keepdims=True)
    weights = np.where(abs(weights - np.round(weights)) <= tolerances.CANCELLATION * size, np.round(weights), weights)
    return (basis, weights) if (abs(weights @ basis - sums) <= tolerances.CANCELLATION * size).all() else None
