"""Whether two problems are the same to the last digit, so that what was proved of one holds of the other."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

# What has been found out about a factor, and is not a part of it.
_CACHES = ("pieces", "exceeds")


def is_same(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    if is_dataclass(first):
        names = (field.name for field in fields(first) if field.name not in _CACHES)
        return all(is_same(getattr(first, name), getattr(second, name)) for name in names)
    if sp.issparse(first):
        return bool(first.shape == second.shape and not (first != second).nnz)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(is_same, first, second))
    return bool(np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second)
