"""The work of a solver's run, from its size and from what the solver reports.

A unit is roughly a second on one core. The weights were fitted to the CPU time of the runs in the quick benchmark,
with the Python code around them. For a single MILP they can be off by a factor of five.
"""

import math
from typing import NamedTuple

# HiGHS makes about the first number of callbacks while it sets a MILP up. From there to the second, each callback at
# the root follows a round of cuts or a heuristic, which takes far longer than a node.
_SETUP_CALLBACKS, _ROOT_CALLBACKS = 5, 60
# An integer with a wider range than this is slow, as HiGHS's reduced cost fixing tries about this many bounds for it.
# It counts for the number of nonzeros below.
WIDE_RANGE = 1_000
_ENTRIES_PER_WIDE_INTEGER = 100


class Size(NamedTuple):
    """The size of a program. `entries` are the matrix's nonzeros."""

    rows: int
    columns: int
    entries: int
    wide_integers: int = 0

    @property
    def total(self) -> int:
        return self.rows + self.columns + self.entries + _ENTRIES_PER_WIDE_INTEGER * self.wide_integers


def of_stating(entries: int) -> float:
    """The work of computing rows with this many nonzeros and adding them to a program."""
    return 1e-3 + 1e-6 * entries


def of_setup(size: Size, is_mixed: bool) -> float:
    return 1e-3 + 1.2e-6 * size.total if is_mixed else 2e-4 + 6e-8 * size.total


def of_simplex_iteration(size: Size, is_mixed: bool) -> float:
    """In a MILP it also stands for the cuts, the heuristics and the branching, which are not reported."""
    return 1.2e-4 + 4e-9 * size.total if is_mixed else 5e-6 + 4e-7 * math.sqrt(size.total) + 2.5e-9 * size.total


def of_interior_callback(size: Size) -> float:
    """HiGHS's interior point method calls back in each step of its linear solver."""
    return 2e-5 + 3e-10 * size.total


def of_milp_callback(size: Size, number: int, nodes: int, has_heuristics: bool) -> float:
    if has_heuristics and not nodes and _SETUP_CALLBACKS <= number < _ROOT_CALLBACKS:
        return 2e-3 + 3e-6 * size.total
    return 3e-4 + 1e-7 * size.total if nodes else 1e-4 + 6e-7 * size.total


def of_cone_program(entries: int) -> float:
    """The work of Clarabel's set-up."""
    return 5e-4 + 1e-6 * entries


def of_cone_iteration(entries: int) -> float:
    return 3e-7 * entries
