"""The two-stage problem, split into parts that the adversary can treat one by one."""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from robustdsl.arrays import Indices, Mask
from robustdsl.errors import UnstatableError
from robustdsl.linear.determination import pattern, seen_by
from robustdsl.linear.duality import has_exact_hull
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE, Rows, padded
from robustdsl.sets.grouping import groups
from robustdsl.sets.uncertainty import Product

# A discrete factor with a larger hull is cheaper to search than to dualize.
MOST_HULL_POINTS = 64


@dataclass(frozen=True, eq=False)
class Cell:
    """Free recourse that rows link, or several such LPs, with the rows and the cost. It needs no other cell."""

    columns: Indices
    row_numbers: Indices
    rows: Rows
    cost: Rows
    # The parameters that reach the cell, directly or through a rule.
    parameters: Indices


@dataclass(frozen=True, eq=False)
class RecourseBlock:
    """Cells whose costs share factors of the set. The worst-case costs of blocks add up."""

    cells: list[Cell]
    product: Product
    # The part of the cost that holds these parameters and no free recourse.
    cost: Rows

    @property
    def has_cost(self) -> bool:
        return bool(len(self.cost.row)) or any(len(cell.cost.row) for cell in self.cells)

    @property
    def is_tied(self) -> bool:
        """Two cells may come of the last stage alone, whose Vars are never states."""
        return len(self.cells) > 2


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A problem as first-stage columns, rows and a cost to dualize, and blocks.

    The first stage takes in what no parameter reaches: Vars with a constant rule, and cells that are certain.
    """

    problem: Problem
    first: Mask
    robust_rows: Rows
    robust_cost: Rows
    blocks: list[RecourseBlock]
    # Otherwise a master holds scenarios alone.
    dualizes: bool = True
    # Under a risk measure the worst case is of no account. Each cell is then a block without a cost, and this is
    # the decomposition that has the costs.
    costed: "Decomposition | None" = None

    @property
    def is_tied(self) -> bool:
        return any(block.is_tied for block in self.blocks)

    @property
    def costed_cells(self) -> list[Cell]:
        return [cell for block in self.blocks for cell in block.cells if len(cell.cost.row)]

    @property
    def linear_cost(self) -> Rows:
        """All that the cells' costs leave out."""
        return Rows.total([self.robust_cost, *(block.cost for block in self.blocks)])


def decompose(problem: Problem, dualize: bool = True) -> Decomposition:
    """Without `dualize`, every uncertain row is left to the adversary."""
    cells = [cell for cell in find_cells(problem, problem.rows, problem.free) if len(cell.parameters)]
    recourse = np.zeros(len(problem.columns), dtype=bool)
    for cell in cells:
        recourse[cell.columns] = True
    numbers = np.flatnonzero(~problem.rows.having(problem.rows.on(recourse)))
    plain = problem.rows.take(numbers).substitute(problem.rules, problem.adaptive)
    cost = problem.cost.only(~problem.cost.on(recourse)).substitute(problem.rules, problem.adaptive)
    touched = np.union1d(plain.parameters, cost.parameters)
    exact = padded(has_exact_hull(problem.uncertainty, touched, MOST_HULL_POINTS) & dualize, True)
    searched = plain.having(~exact[plain.parameter])
    cells += _cells_without_columns(problem, plain.take(searched), numbers[searched])
    blocks = _blocks(problem, cells, cost, np.unique(cost.parameter[~exact[cost.parameter]]))
    for block in blocks:
        if block.has_cost:
            cost = cost.only(~np.isin(cost.parameter, block.product.parameters))
    robust = Rows.stack([plain.take(~searched), problem.definitions(np.flatnonzero(problem.ruled & ~problem.adaptive))])
    whole = Decomposition(problem, ~recourse & ~problem.adaptive, robust, cost, blocks, dualize)
    if problem.measure is None:
        return whole
    nothing, single = cost.only(np.zeros(0, dtype=np.intp)), cell_by_cell(whole).blocks
    costless = [replace(block, cells=[replace(block.cells[0], cost=nothing)]) for block in single]
    return replace(whole, robust_cost=nothing, blocks=costless, costed=whole)


def cell_by_cell(whole: Decomposition) -> Decomposition:
    """With each cell as a block of its own. The sum of their worst cases is then only an upper bound on the total's."""
    nothing, uncertainty = whole.robust_cost.only(np.zeros(0, dtype=np.intp)), whole.problem.uncertainty
    cells = (cell for block in whole.blocks for cell in block.cells)
    blocks = [RecourseBlock([cell], uncertainty.product(cell.parameters), nothing) for cell in cells]
    return replace(whole, robust_cost=whole.linear_cost, blocks=blocks)


def find_cells(problem: Problem, rows: Rows, free: Mask) -> list[Cell]:
    held = rows.only(rows.on(free))
    nodes = len(free) + len(rows)
    links = sp.coo_array((np.ones(len(held.row)), (held.column, len(free) + held.row)), shape=(nodes, nodes))
    labels = connected_components(links, directed=False)[1]
    labels = _joined(problem, rows, free, labels)
    members = groups(labels[: len(free)], free)
    row_numbers = groups(labels[len(free) :], rows.having(rows.on(free)))
    cost = problem.cost.only(problem.cost.on(free))
    cost_terms = groups(labels[cost.column], np.ones(len(cost.row), dtype=bool))
    cells, none = [], np.zeros(0, dtype=np.intp)
    for label, columns in members.items():
        numbers = row_numbers.get(label, none)
        own_rows, own_cost = rows.take(numbers), cost.only(cost_terms.get(label, none))
        parameters = np.union1d(_reaching(problem, own_rows), own_cost.parameters)
        cells.append(Cell(columns, numbers, own_rows, own_cost, parameters))
    return cells


def _joined(problem: Problem, rows: Rows, free: Mask, labels: Indices) -> Indices:
    """One label for all plain LPs that the same parameters reach, and that all have a cost or all have none.

    They would get their copies and their solves at the same points, and one large LP is cheaper than many tiny ones.
    """
    of_column, of_row, count = labels[: len(free)], labels[len(free) :], int(labels.max(initial=-1)) + 1
    size, cost = len(problem.uncertainty), problem.cost.only(problem.cost.on(free))
    multiplied = np.concatenate([part.column[part.on(free) & (part.parameter != ONE)] for part in (rows, cost)])
    is_plain = np.isin(np.arange(count), of_column[free])
    is_plain[of_column[np.append(multiplied, np.flatnonzero(free & problem.columns.integer))]] = False
    terms = rows.only(is_plain[of_row[rows.row]])
    ruled, direct = terms.on(problem.adaptive), terms.parameter != ONE
    reached = pattern(of_row[terms.row[ruled]], terms.column[ruled], (count, len(free))) @ seen_by(problem.rules, size)
    reached = sp.csr_array(reached + pattern(of_row[terms.row[direct]], terms.parameter[direct], (count, size)))
    reached.sort_indices()
    has_cost, first = np.isin(np.arange(count), of_column[cost.column]), dict[tuple[bool, bytes], int]()
    joined = np.arange(count)
    for label in np.flatnonzero(is_plain).tolist():
        parameters = reached.indices[reached.indptr[label] : reached.indptr[label + 1]]
        joined[label] = first.setdefault((has_cost[label], parameters.tobytes()), label)
    return np.asarray(joined[labels])


def check_coefficients(decomposition: Decomposition, max_scenarios: int) -> None:
    """Refuse an uncertain coefficient on continuous recourse where no exact method applies."""
    problem, uncertainty = decomposition.problem, decomposition.problem.uncertainty
    continuous = ~problem.columns.integer & ~decomposition.first
    for cell in (cell for block in (decomposition.costed or decomposition).blocks for cell in block.cells):
        both = Rows.stack([cell.rows, cell.cost])
        terms = np.flatnonzero(both.on(continuous) & (both.parameter != ONE))
        in_rows = _reaching(problem, cell.rows)
        if not len(terms) or not len(in_rows):
            continue
        place = [*(problem.row_names[row] for row in cell.row_numbers), "the objective"][both.row[terms[0]]]
        fault = (
            f"In {place}, the uncertain coefficient {uncertainty.names[both.parameter[terms[0]]]} multiplies the "
            f"continuous recourse {problem.columns.names[both.column[terms[0]]]}"
        )
        multiplied = [problem.columns.names[column] for column in both.column[terms]]
        if not uncertainty.discrete[cell.parameters].all():
            is_own = not problem.columns.generated[both.column[terms[0]]]
            raise UnstatableError(
                f"{fault}, whose rows depend on {uncertainty.names[in_rows[0]]}. That is exact only on a finite "
                "set, where the uncertainty is in the costs alone, or for prices of continuous recourse alone that "
                "range over a polytope of their own. List the values of all parameters with rd.Scenarios, or "
                + (
                    f'solve with policy="fully_adaptive"{static_remedy(problem)}.'
                    if is_own
                    else "make the coefficient certain."
                ),
                multiplied,
                suggests_free_states=is_own,
            )
        if uncertainty.product(cell.parameters).pieces(max_scenarios) is None:
            raise UnstatableError(
                f"{fault}. That takes a visit to each scenario, and there are more than max_scenarios="
                f"{max_scenarios:,}. Narrow the set, move the parameter into a bound (y <= capacity * u in place "
                "of u * y), or raise max_scenarios.",
                multiplied,
            )


def static_remedy(problem: Problem) -> str:
    """The end of a refusal. It is empty if an equation holds a parameter, as no constant could meet that."""
    rows = problem.rows
    is_balanced = (rows.having(rows.parameter != ONE) & (rows.lower == rows.upper)).any()
    return "" if is_balanced else ', or pass policy="static" to decide every Var here and now'


def _reaching(problem: Problem, rows: Rows) -> Indices:
    return np.union1d(rows.parameters, problem.rules.take(rows.columns).parameters)


def _cells_without_columns(problem: Problem, rows: Rows, numbers: Indices) -> list[Cell]:
    alike: dict[bytes, list[int]] = {}
    for row in range(len(rows)):
        parameters = rows.take(np.array([row])).parameters
        alike.setdefault(np.unique(problem.uncertainty.factor_of[parameters]).tobytes(), []).append(row)
    no_cost = problem.cost.only(np.zeros(0, dtype=np.intp))
    parts = [(numbers[group], rows.take(np.array(group))) for group in alike.values()]
    return [Cell(np.zeros(0, dtype=np.intp), own, part, no_cost, part.parameters) for own, part in parts]


def _blocks(problem: Problem, cells: list[Cell], cost: Rows, searched: Indices) -> list[RecourseBlock]:
    uncertainty = problem.uncertainty
    linked = nx.utils.UnionFind(uncertainty.factor_of[searched].tolist())
    costed = [cell for cell in cells if len(cell.cost.row)]
    for cell in costed:
        linked.union(*uncertainty.factor_of[cell.parameters].tolist())
    members: dict[int, list[Cell]] = {}
    for cell in costed:
        members.setdefault(linked[int(uncertainty.factor_of[cell.parameters[0]])], []).append(cell)
    blocks = []
    for factors in sorted(map(sorted, linked.to_sets())):
        product = Product([uncertainty.factors[number] for number in factors])
        own_cost = cost.only(np.isin(cost.parameter, product.parameters))
        blocks.append(RecourseBlock(members.get(linked[factors[0]], []), product, own_cost))
    # A cell that costs nothing need only be feasible, which ties it to no other.
    costless = (cell for cell in cells if not len(cell.cost.row))
    return blocks + [RecourseBlock([cell], uncertainty.product(cell.parameters), cell.cost) for cell in costless]
