"""Joins cells for the purpose of evaluating them, where each program has a fixed cost that outweighs a small cell."""

import numpy as np

from robustdsl.linear.blocks import Cell, Decomposition
from robustdsl.linear.rows import Rows


def merged_cells(decomposition: Decomposition) -> list[Cell]:
    """The cells that have a cost. Continuous ones that the same parameters reach are one."""
    integer, alike = decomposition.problem.columns.integer, dict[bytes | int, list[Cell]]()
    for number, cell in enumerate(decomposition.costed_cells):
        alike.setdefault(number if integer[cell.columns].any() else cell.parameters.tobytes(), []).append(cell)
    return [cells[0] if len(cells) == 1 else _joined(cells) for cells in alike.values()]


def _joined(cells: list[Cell]) -> Cell:
    return Cell(
        np.sort(np.concatenate([cell.columns for cell in cells])),
        np.concatenate([cell.row_numbers for cell in cells]),
        Rows.stack([cell.rows for cell in cells]),
        Rows.total([cell.cost for cell in cells]),
        cells[0].parameters,
    )
