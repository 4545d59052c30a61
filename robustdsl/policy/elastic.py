"""A program whose rows may be broken, though only as far as they must be."""

import numpy as np
import scipy.sparse as sp

from robustdsl import tolerances
from robustdsl.arrays import Floats, Indices, Mask
from robustdsl.clock import Clock
from robustdsl.linear.intervals import Box
from robustdsl.linear.rows import Rows
from robustdsl.programs.diving import cheapest
from robustdsl.programs.program import Program

# The share by which the least violation may grow when the cost is minimised, so that its solution stays feasible.
_MARGIN = 1e-8


class ElasticProgram:
    """Grows by columns of a plan's problem and by rows in them. Columns may be added again, for another path."""

    def __init__(self, problem_width: int) -> None:
        self.program = Program(Clock())
        self.program.skip_heuristics()
        # Where the latest copy of each of the problem's columns stands.
        self._place = np.zeros(problem_width, dtype=np.intp)
        self._costs = np.zeros(0)

    def add_columns(self, columns: Indices, bounds: Box, integer: Mask | bool = False) -> Indices:
        self._place[columns] = self.program.add_columns(*bounds, integer=integer)
        return self._place[columns]

    def add_rows(self, rows: Rows, soft: Mask | bool = True) -> Indices:
        """For rows without parameters. Returns the slacks of the `soft` ones."""
        program, constant = self.program, rows.constant
        below, above = (np.flatnonzero(np.isfinite(side) & soft) for side in (rows.lower, rows.upper))
        signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        slacks = program.add_columns(np.zeros(len(signs)), np.inf)
        giving = sp.csr_array((signs, (np.append(below, above), slacks)), shape=(len(rows), program.width))
        program.add_rows(rows.matrix(program.width, self._place) + giving, rows.lower - constant, rows.upper - constant)
        return slacks

    def add_distances(self, columns: Indices, targets: Floats) -> Indices:
        """Returns two rows of new columns: by how much each of these is above its target, and below it."""
        program, unit = self.program, sp.eye_array(len(columns))
        distances = program.add_columns(np.zeros(2 * len(columns)), np.inf)
        if len(columns):
            places = np.append(self._place[columns], distances)
            program.add_rows(sp.hstack([unit, -unit, unit]), targets, targets, places)
        return distances.reshape(2, -1)

    def charge(self, places: Indices, costs: Floats) -> None:
        """Add to the costs of these columns of the program."""
        self._costs = np.pad(self._costs, (0, self.program.width - len(self._costs)))
        self._costs[places] += costs

    def limit_violation(self, slacks: Indices) -> Floats:
        """Keep the sum of these slacks at its least from now on. Returns a solution that has it."""
        program = self.program
        program.set_costs(np.isin(np.arange(program.width), slacks).astype(float))
        values = cheapest(program, tolerances.LP_FEASIBILITY).found()
        used = np.maximum(values[slacks], 0.0)
        if used.sum() <= tolerances.LP_LAST_RESORT:
            program.set_bounds(slacks, np.zeros(len(slacks)), used)
        else:
            program.add_rows(np.ones((1, len(slacks))), -np.inf, (1 + _MARGIN) * used.sum(), slacks)
        return values

    def relaxed_cost(self) -> float:
        """The least cost with no column integer: +∞ if nothing is feasible, and −∞ if it is unbounded."""
        self.program.set_costs(self._costs)
        with self.program.relaxing(np.flatnonzero(self.program.integer)):
            return self.program.minimum()

    def cheapest(self, abs_gap: float = 0.0) -> Floats | None:
        self.program.set_costs(self._costs)
        return cheapest(self.program, abs_gap).values
