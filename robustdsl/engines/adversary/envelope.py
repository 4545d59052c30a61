"""The MILP that maximises a sum of majorants over the set, for `proofs.partitions`."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices
from robustdsl.clock import Clock
from robustdsl.engines.adversary.majorant import Majorant, Piece
from robustdsl.engines.adversary.projection import Projection
from robustdsl.errors import NumericalTroubleError
from robustdsl.linear.duality import add_certain
from robustdsl.linear.inner import InnerBlock
from robustdsl.linear.rows import ONE, Rows
from robustdsl.programs.program import Program
from robustdsl.programs.solution import Accuracy
from robustdsl.sets.uncertainty import Product

# `deepest` approximates a square root on [0, 1] by its tangents at these values of the root.
_TANGENTS = 0.3 ** np.arange(6)


class CellBound(NamedTuple):
    """An upper bound on a cell's cost at every point of the set: a constant plus a sum of majorants."""

    constant: float
    majorants: list[Majorant]


class Place(NamedTuple):
    """Where a point of the set falls in a majorant: in which piece, and at which weighted mean of its vertices."""

    majorant: Majorant
    piece: Piece
    weights: Floats


class Envelope:
    """Maximises, over the set, the sum over the cells of each cell's least `CellBound`.

    Each majorant has a binary s for each piece, and a weight w for each vertex v of each piece:

        Σ_v w = s,   Σ_pieces s = 1,   Σ_pieces Σ_v w v = the projection of z,
        the piece's value <= Σ_v w cost(v)  for each of its choices.
    """

    def __init__(self, block: InnerBlock, cells: list[list[CellBound]], clock: Clock) -> None:
        self._product, self._program = block.product, Program(clock)
        self._program.branch_plainly()
        self._shares, deviations = block.product.add_shares_to(self._program), block.product.deviations
        self._batch = _Batch(self._program.width)
        self._pieces: list[tuple[Majorant, Piece, int, Indices]] = []
        used = dict.fromkeys(
            majorant for cell_bounds in cells for cell_bound in cell_bounds for majorant in cell_bound.majorants
        )
        values = {majorant: self._state(majorant) for majorant in used}
        levels = self._batch.columns(len(cells), -np.inf, np.inf)
        for level, cell_bounds in zip(levels, cells, strict=True):
            for constant, majorants in cell_bounds:
                terms = np.concatenate([values[majorant] for majorant in majorants])
                self._batch.row(np.append(terms, level), np.append(-np.ones(len(terms)), 1.0), -np.inf, constant)
        self._batch.add_to(self._program)
        self._gains = np.zeros(self._program.width)
        self._gains[self._shares], self._gains[levels] = block.slopes[deviations.coordinate] * deviations.step, 1.0
        self._program.set_costs(-self._gains, -float(block.slopes @ deviations.base))
        self._values = np.zeros(0)

    def maximise(self, abs_gap: float) -> float:
        """An upper bound on the maximum, at most `abs_gap` above it."""
        solution = self._program.finish(Accuracy(0.0, min(abs_gap, 1e30), tolerances.PROOF_INTEGRALITY))
        self._values = solution.found()
        return -solution.bound

    def deepest(self, room: float) -> tuple[Floats, list[Place]]:
        """A point in the optimal pieces, within `room` of the maximum and as far as possible beyond their cuts.

        On a feasibility cut itself, the cheaper choice from its other side is still feasible, so the true cost is lower
        there. The objective sums the square roots of the distances, so that every piece gets some distance and a thin
        piece does not limit the others.
        """
        program, values = self._program.relaxation(), self._values
        chosen = [entry for entry in self._pieces if values[entry[2]] > 0.5]
        batch, roots = _Batch(program.width), list[int]()
        for piece, weights in ((piece, weights) for _, piece, _, weights in chosen if piece.cuts):
            depth, root = batch.columns(1, 0.0, 1.0), batch.columns(1, 0.0, 1.0)
            roots.append(root[0])
            for beyond in piece.depths():
                batch.row(np.append(weights, depth), np.append(beyond, -1.0), 0.0, np.inf)
            for touching in _TANGENTS:
                batch.row(np.append(root, depth), np.array([2 * touching, -1.0]), -np.inf, touching**2)
        if batch.count:
            integers, gaining = np.flatnonzero(self._program.integer), np.flatnonzero(self._gains)
            batch.row(gaining, self._gains[gaining], float(self._gains @ values) - room, np.inf)
            batch.add_to(program)
            program.set_costs(-np.isin(np.arange(program.width), roots).astype(float))
            program.set_bounds(integers, values[integers], values[integers])
            values = values if (deeper := program.finish().values) is None else deeper
        places = [Place(majorant, piece, np.maximum(values[own], 0)) for majorant, piece, _, own in chosen]
        return self._product.member_at(values[self._shares]), places

    def _state(self, majorant: Majorant) -> Indices:
        """Returns columns whose sum is at most the majorant."""
        batch, count, matrix = self._batch, len(majorant.pieces), majorant.projection.matrix
        switches, values = batch.columns(count, 0.0, 1.0, count > 1), batch.columns(count, -np.inf, np.inf)
        batch.row(switches, np.ones(count), 1.0, 1.0)
        weights = [batch.columns(len(piece.region.points), 0.0, 1.0) for piece in majorant.pieces]
        for piece, switch, value, own in zip(majorant.pieces, switches, values, weights, strict=True):
            self._pieces.append((majorant, piece, switch, own))
            batch.row(np.append(own, switch), np.append(np.ones(len(own)), -1.0), 0.0, 0.0)
            for _, costs in piece.choices:
                batch.row(np.append(own, value), np.append(costs, -1.0), 0.0, np.inf)
        points = np.vstack([piece.region.points for piece in majorant.pieces])
        for k, span in enumerate(map(slice, matrix.indptr[:-1], matrix.indptr[1:])):
            columns = np.concatenate([*weights, self._shares[matrix.indices[span]]])
            batch.row(columns, np.append(points[:, k], -matrix.data[span]), 0.0, 0.0)
        return values


class MemberFinder:
    """Finds a point of the set that projects into a piece, as far as possible beyond its cuts; None if none does."""

    def __init__(self, product: Product, clock: Clock) -> None:
        self._product, self._clock = product, clock

    def __call__(self, projection: Projection, piece: Piece) -> Floats | None:
        program, region = Program(self._clock), piece.region
        program.skip_heuristics()
        shares, count = self._product.add_shares_to(program), len(region.points)
        weights, depth = program.add_columns(np.zeros(count), 1.0), program.add_columns(-np.inf, np.inf, -1.0)
        beyond = np.column_stack([piece.depths(), -np.ones(len(piece.cuts))])
        program.add_rows(beyond, 0.0, np.inf, np.append(weights, depth))
        program.add_rows(np.ones((1, count)), 1.0, 1.0, weights)
        program.add_rows(sp.hstack([projection.matrix, -region.points.T]), 0.0, 0.0, np.append(shares, weights))
        if (values := program.finish().values) is not None:
            return self._product.member_at(values[shares])
        if not program.confirms_infeasibility():
            raise NumericalTroubleError("HiGHS could not tell whether a region holds a member of the set")
        return None


class _Batch:
    """Collects columns and rows, and adds them to a program in one call, which is faster than one by one."""

    def __init__(self, width: int) -> None:
        self._width, self.count = width, 0
        self._columns: list[tuple[float, float, bool]] = []
        self._rows: list[tuple[Indices, Floats, float, float]] = []

    def columns(self, count: int, lower: float, upper: float, integer: bool = False) -> Indices:
        self._columns += [(lower, upper, integer)] * count
        return np.arange(self._width + len(self._columns) - count, self._width + len(self._columns))

    def row(self, columns: Indices, coefficients: Floats, lower: float, upper: float) -> None:
        self._rows.append((columns, coefficients, lower, upper))
        self.count += 1

    def add_to(self, program: Program) -> None:
        lower, upper, integer = zip(*self._columns, strict=True)
        program.add_columns(lower, upper, integer=integer)
        columns, coefficients, lower, upper = zip(*self._rows, strict=True)
        row, values = np.repeat(np.arange(self.count), list(map(len, columns))), np.concatenate(coefficients)
        values = np.where(abs(values) > tolerances.SMALLEST_COEFFICIENT, values, 0.0)
        add_certain(program, Rows.of(row, np.concatenate(columns), ONE, values, lower, upper), np.arange(program.width))
