"""Picks, among the master's good solutions, one whose rules are nearest to a centre.

The scenarios determine few of the rules' slopes. If the others were left arbitrary, each would take iterations to
correct.
"""

import numpy as np
import scipy.sparse as sp

from robustdsl.arrays import Floats, Indices
from robustdsl.linear.problem import Problem
from robustdsl.linear.rows import ONE
from robustdsl.programs.program import Program


class Stabiliser:
    """Adds to a master the weighted 1-norm distance of the rules' slopes from a centre.

    With  slope − centre = p − n,  `distance` is the cost vector of  Σ (p + n) · (the range of the slope's parameter).
    The first centre is zero, which prefers rules that move their Vars least.
    """

    def __init__(self, problem: Problem, program: Program, place: Indices) -> None:
        rules, uncertainty = problem.rules, problem.uncertainty
        terms = (rules.column != ONE) & (rules.parameter != ONE)
        self.slopes, self._program = rules.column[terms], program
        weights = np.tile((uncertainty.upper - uncertainty.lower)[rules.parameter[terms]], 2)
        self.distance = np.append(np.zeros(program.width), weights)
        parts, unit = program.add_columns(np.zeros(len(weights)), np.inf), sp.eye_array(len(self.slopes))
        self._rows = program.add_rows(sp.hstack([unit, -unit, unit]), 0.0, 0.0, np.append(place[self.slopes], parts))

    def centre_on(self, values: Floats) -> None:
        """Move the centre to this first stage. A slope that is NaN, as in rules of shorter memory, counts as zero."""
        centre = np.nan_to_num(values[self.slopes])
        self._program.set_sides(self._rows, centre, centre)
