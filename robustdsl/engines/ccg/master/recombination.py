"""Makes the master cover every scenario that can be assembled from its existing copies of the cells.

Take one copy of each cell. If they agree on the parameters that they share, and together satisfy the set's rows, they
form a point of the set. The costliest such point is a longest path in a decision diagram with one layer per cell and
one arc per copy. A node holds the values that later cells share, and how much of each row (such as a budget) has been
spent. With a column π for each node, the dual of the longest path problem is

    π_head >= π_tail + the cost of the arc's copy,      the block's cost >= π at the last node.

Spending is rounded up, and a full layer gets no more nodes. Both lose paths and never add one, so the master stays a
relaxation.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.linear.blocks import RecourseBlock
from robustdsl.programs.program import Program


class _Copy(NamedTuple):
    """A copy of a cell, with the column of its `cost` and its `usage` of each row of the set.

    `entering` holds its values of the parameters that earlier layers read, and `seen` of all that it reads.
    """

    entering: bytes
    seen: bytes
    usage: Floats
    cost: int


class _Node(NamedTuple):
    """The values of the parameters that later layers read, and how much of each row of the set has been spent."""

    shared: bytes
    spent: tuple[float, ...]


@dataclass
class Layer:
    """One cell's copies and nodes."""

    cell: int
    # Among the block's parameters: those that it reads, those that it is the first to read, and those known by now that
    # later layers read.
    seen: Mask
    fresh: Mask
    leaving: Mask
    # The rows of the set that later layers spend too.
    open_rows: Mask
    copies: dict[bytes, _Copy] = field(default_factory=dict)
    # The nodes in which its arcs end, with their columns.
    nodes: dict[_Node, int] = field(default_factory=dict)
    # How many of its copies have been joined to how many nodes of the layer before.
    joined: tuple[int, int] = (0, 0)


class Diagram:
    """The decision diagram of one block. It adds its columns and rows to the master's program as copies arrive."""

    def __init__(self, block: RecourseBlock, stage: Indices, program: Program, block_cost: int, width: int) -> None:
        self._width = width
        self._program, self._block_cost, self._product = program, block_cost, block.product
        seen = np.array([np.isin(block.product.parameters, cell.parameters) for cell in block.cells])
        order = np.argsort([stage[cell.parameters].max() for cell in block.cells], kind="stable")
        seen = self._with_whole_factors(seen[order])
        known = np.logical_or.accumulate(seen)
        fresh = seen & ~np.vstack([np.zeros_like(known[:1]), known[:-1]])
        later = np.vstack([np.logical_or.accumulate(seen[:0:-1])[::-1], np.zeros_like(known[:1])])
        self._state_rows(fresh)
        spends = ~known @ (self._most > 0).T
        self.layers = list(map(Layer, order.tolist(), seen, fresh, known & later, spends))
        self._positions = np.arange(seen.shape[1])
        self._root = {_Node(b"", (0.0,) * len(self._room)): -1}

    @property
    def is_useful(self) -> bool:
        """Whether some layer reads a parameter that no later one does. Otherwise no two scenarios meet in a node."""
        return any((layer.seen & ~layer.leaving).any() for layer in self.layers[:-1])

    def cost_column(self, layer: Layer, point: Floats) -> int | None:
        copy = layer.copies.get(point[layer.seen].tobytes())
        return None if copy is None else copy.cost

    def add(self, layer: Layer, point: Floats, cost: int) -> None:
        """Register a copy. The column `cost` is at least the cost of the cell and its fresh parameters at the point."""
        usage = (self._terms(point) - self._least) @ layer.fresh
        entering = point[layer.seen & ~layer.fresh].tobytes()
        layer.copies[point[layer.seen].tobytes()] = _Copy(entering, point[layer.seen].tobytes(), usage, cost)

    def extend(self) -> None:
        """State the arcs that the copies added since the last call allow."""
        tails, before, arcs = self._root, np.zeros(len(self._positions), dtype=bool), list[tuple[int, int, int]]()
        for layer in self.layers:
            copies, nodes, (old_copies, old_tails) = list(layer.copies.values()), list(tails.items()), layer.joined
            pairs = [*product(nodes[:old_tails], copies[old_copies:]), *product(nodes[old_tails:], copies)]
            for (node, tail), copy in pairs:
                point = np.zeros(len(before))
                point[before] = np.frombuffer(node.shared)
                if point[layer.seen & ~layer.fresh].tobytes() == copy.entering:
                    point[layer.seen] = np.frombuffer(copy.seen)
                    head = self._head(layer, point[layer.leaving].tobytes(), node.spent + copy.usage)
                    arcs += [] if head is None else [(head, tail, copy.cost)]
            layer.joined, tails, before = (len(copies), len(nodes)), layer.nodes, layer.leaving
        if arcs:
            columns = np.array(arcs)
            row, end = np.nonzero(columns >= 0)
            entries = (np.where(end, -1.0, 1.0), (row, columns[row, end]))
            self._program.add_rows(sp.csr_array(entries, (len(arcs), self._program.width)), 0.0, np.inf, is_cost=True)

    def _head(self, layer: Layer, shared: bytes, spent: Floats) -> int | None:
        """The column of the node at which an arc ends. None if the arc leaves the set, or the layer is full."""
        if (spent > self._room + self._slack).any():
            return None
        if layer is self.layers[-1]:
            return self._block_cost
        # Round up to whole units, counted from zero or back from the row's limit, as at the set's vertices.
        steps = np.array([spent, spent - self._room]) / self._unit
        levels = np.ceil(steps - self._slack / self._unit / len(self.layers)) * self._unit + [0 * spent, self._room]
        node = _Node(shared, tuple((levels.min(axis=0) * layer.open_rows).round(12).tolist()))
        if node not in layer.nodes:
            if len(layer.nodes) >= self._width:
                return None
            layer.nodes[node] = int(self._program.add_columns(-np.inf, np.inf)[0])
        return layer.nodes[node]

    def _with_whole_factors(self, seen: Mask) -> Mask:
        """Widen what the cells read, so that agreeing copies always form a point of the set.

        A factor that linear rows alone do not describe is read whole. A parameter that no cell reads goes to the first
        cell that reads its factor.
        """
        for factor, span in self._product.parts():
            readers = seen[:, span].any(axis=1)
            if factor.lists or factor.steps or factor.cones:
                seen[readers, span] = True
            seen[readers.argmax(), span] |= ~seen[:, span].any(axis=0)
        return seen

    def _state_rows(self, fresh: Mask) -> None:
        """Write each row of the factors that span several layers as a sum of nonnegative terms, one per parameter."""
        parts = [(factor, span) for factor, span in self._product.parts() if fresh[:, span].any(axis=1).sum() > 1]
        width = len(self._product.lower)

        def spread(matrix: Floats, span: slice) -> Floats:
            return np.pad(matrix, ((0, 0), (span.start, width - span.stop)))

        self._linear = np.vstack([np.zeros((0, width)), *(spread(f.linear, span) for f, span in parts)])
        self._kink = np.vstack([np.zeros((0, width)), *(spread(f.kink, span) for f, span in parts)])
        self._centre = np.concatenate([factor.centre for factor in self._product.factors])
        lower, upper = self._product.lower, self._product.upper
        knots = np.array([self._terms(knot) for knot in (lower, np.clip(self._centre, lower, upper), upper)])
        self._least, self._most = knots.min(axis=0), np.ptp(knots, axis=0)
        self._room = np.concatenate([np.zeros(0), *(f.rhs for f, _ in parts)]) - self._least.sum(axis=1)
        self._slack = np.concatenate([np.zeros(0), *(f.room for f, _ in parts)]) / 2
        finest = np.where(self._most > tolerances.ROUNDING, self._most, np.inf).min(axis=1, initial=np.inf)
        self._unit = np.maximum(np.minimum(finest, 1.0), self._room / (self._width - 1))

    def _terms(self, point: Floats) -> Floats:
        return self._linear * point + self._kink * np.maximum(point - self._centre, 0)
