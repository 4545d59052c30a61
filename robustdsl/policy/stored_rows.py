"""Rows in a policy file: four parallel lists of their terms."""

from typing import Any

import numpy as np

from robustdsl.arrays import Floats
from robustdsl.linear.rows import Rows


def terms_of(rows: Rows) -> dict[str, Any]:
    return {
        "row": rows.row.tolist(),
        "variable": rows.column.tolist(),
        "parameter": rows.parameter.tolist(),
        "coefficient": rows.coefficient.tolist(),
    }


def rows_of(content: dict[str, Any], lower: Floats, upper: Floats) -> Rows:
    row, column, parameter = (np.array(content[key], dtype=np.intp) for key in ("row", "variable", "parameter"))
    return Rows(row, column, parameter, np.array(content["coefficient"], dtype=float), lower, upper)
