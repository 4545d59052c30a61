"""The columns that equations determine, such as a stock, or a temperature that follows from the heating.

Such a column is no decision. To limit what its rule sees would force the real decisions to cancel the rest, so it
sees whatever its equation holds. Any policy in which it sees less is still in the class.

Within a stage, the earlier columns and the parameters are known. A column is *determined* if the pattern of the stage's
equations leaves it no freedom: it is in the square or the overdetermined part of Dulmage and Mendelsohn (1958).
"""

import re
from dataclasses import dataclass

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

from robustdsl.arrays import Indices, Mask
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.linear.staged import StagedProblem


@dataclass(frozen=True, eq=False)
class Determination:
    """Column `columns[i]` follows from the other terms of row i of `equations`."""

    columns: Indices
    equations: Rows

    def sight(self, seen: sp.csr_array) -> sp.csr_array:
        """Row j of `seen` marks the parameters that column j sees. Returns the ones that reach each determined column.

        What a determined column sees by itself is not passed on, as its slopes on that are zero.
        """
        count, size = len(self.columns), seen.shape[1]
        place = np.full(seen.shape[0] + 1, -1)
        place[self.columns] = np.arange(count)
        rows = self.equations
        given, uncertain = (rows.column != ONE) & (place[rows.column] < 0), rows.parameter != ONE
        direct = pattern(rows.row[given], rows.column[given], (count, seen.shape[0])) @ seen
        direct = sp.csr_array(direct + pattern(rows.row[uncertain], rows.parameter[uncertain], (count, size)))
        links = nx.DiGraph()
        links.add_nodes_from(range(count))
        inner = place[rows.column] >= 0
        links.add_edges_from(zip(place[rows.column[inner]].tolist(), rows.row[inner].tolist(), strict=True))
        groups, reached = nx.condensation(links), dict[int, Indices]()
        for group in nx.topological_sort(groups):
            own = (direct.indices[direct.indptr[i] : direct.indptr[i + 1]] for i in groups.nodes[group]["members"])
            reached[group] = np.unique(np.concatenate([*own, *map(reached.__getitem__, groups.predecessors(group))]))
        found = [reached[groups.graph["mapping"][i]] for i in range(count)]
        owners = np.repeat(self.columns, list(map(len, found)))
        return pattern(owners, np.concatenate([*found, self.columns[:0]]), seen.shape)


def determination(problem: StagedProblem, limited: Mask, chosen: Mask) -> Determination:
    """`limited` marks the columns whose rules have a short memory, and `chosen` those with any other rule.

    Where an equation could give either of two limited columns, as in  stock = last stock + order − demand,  the one
    that is carried through the stages follows from the other.
    """
    columns, rows = problem.columns, problem.rows
    is_product = rows.having(rows.on(columns.stage > 0) & (rows.parameter != ONE))
    usable = (rows.lower == rows.upper) & ~is_product
    equations = rows.take(usable)
    age = problem.row_stages()[usable][equations.row] - padded(columns.stage, 0)[equations.column]
    is_staged = equations.on(columns.stage > 0)
    is_past = is_staged & (age > 0)
    is_own = is_staged & (age == 0) & equations.on(~chosen & (columns.lower < columns.upper))
    recurring = _recurring(problem, equations, is_own & equations.on(limited), is_past)
    carried = recurring | np.isin(np.arange(len(columns)), equations.column[is_past])
    equation_of = np.full(len(columns), -1)
    for following in (limited, limited & carried, limited & recurring):
        unknown = (following | ~limited) & (equation_of < 0)
        found = _solved(equations.only(is_own & equations.on(unknown)), len(columns))
        equation_of = np.maximum(equation_of, found)
    determined = np.flatnonzero(equation_of >= 0)
    return Determination(determined, equations.take(equation_of[determined]))


def _recurring(problem: StagedProblem, equations: Rows, is_own: Mask, is_past: Mask) -> Mask:
    """The columns whose equation holds an earlier Var of the same name, but for its indices."""
    names, is_own = problem.columns.names, is_own & equations.having(is_past)[equations.row]

    def keys(terms: Mask) -> list[tuple[int, str]]:
        pairs = zip(equations.row[terms].tolist(), equations.column[terms].tolist(), strict=True)
        return [(row, re.sub(r"\[.*?\]", "", names[column])) for row, column in pairs]

    earlier = set(keys(is_past))
    recurs = np.array([key in earlier for key in keys(is_own)], dtype=bool)
    return np.isin(np.arange(len(names)), equations.column[is_own][recurs])


def _solved(unknowns: Rows, width: int) -> Indices:
    """For each column, the equation that gives it, or −1 if the pattern leaves it free."""
    holds = pattern(unknowns.row, unknowns.column, (len(unknowns), width))
    equation_of = maximum_bipartite_matching(holds, perm_type="row").astype(np.intp)
    solved_for = np.full(len(unknowns), -1)
    solved_for[equation_of[equation_of >= 0]] = np.flatnonzero(equation_of >= 0)
    # A column without an equation can move, and so can each one whose equation holds a column that can.
    terms, loose = unknowns.only(solved_for[unknowns.row] >= 0), np.flatnonzero(equation_of < 0)
    tails, heads = np.append(terms.column, np.full(len(loose), width)), np.append(solved_for[terms.row], loose)
    moving = breadth_first_order(pattern(tails, heads, (width + 1, width + 1)), width, return_predecessors=False)
    equation_of[moving[1:]] = -1
    return equation_of


def seen_by(rules: Rows, count: int) -> sp.csr_array:
    """Marks the parameters in each row."""
    terms = rules.parameter != ONE
    return pattern(rules.row[terms], rules.parameter[terms], (len(rules), count))


def pattern(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sp.csr_array:
    places = rows.astype(np.int32), columns.astype(np.int32)
    return sp.csr_array((np.ones(len(rows), dtype=bool), places), shape=shape)
