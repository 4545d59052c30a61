"""Whether two problems are the same to the last digit, so that what was proved of one holds of the other."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from robustdsl.sets.uncertainty import Uncertainty

# What has been found out about a factor or is noted of a problem, and is not a part of it.
_REMARKS = ("pieces", "exceeds", "origin")


def is_same(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    if is_dataclass(first):
        names = (field.name for field in fields(first) if field.name not in _REMARKS)
        return all(is_same(getattr(first, name), getattr(second, name)) for name in names)
    if sp.issparse(first):
        return bool(first.shape == second.shape and not (first != second).nnz)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(is_same, first, second))
    return bool(np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second)


def fingerprint(item: Any) -> str:
    """A digest for comparing with a problem that is no longer at hand. No proof rests on the nominal point."""
    digest = hashlib.sha256()
    for part in _parts(item):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()[:32]


def _parts(item: Any) -> Iterator[bytes]:
    if isinstance(item, Uncertainty):
        tied = (factor for factor in item.factors if not factor.is_interval)
        factors = [replace(factor, centre=factor.centre * factor.terms.bent + 0.0) for factor in tied]
        item = item.names, item.stage, item.lower, item.upper, item.integer, item.auxiliary, factors
    elif is_dataclass(item):
        # A linear problem has the digest that saved policies know it by.
        unset = ("convex",) * (getattr(item, "convex", None) is None)
        item = tuple(getattr(item, field.name) for field in fields(item) if field.name not in _REMARKS + unset)
    elif sp.issparse(item):
        item = item.shape, *item.tocoo().coords, item.tocoo().data
    if isinstance(item, np.ndarray):
        yield item.astype(float).tobytes()
    elif isinstance(item, tuple) or (isinstance(item, list) and not all(isinstance(own, str) for own in item)):
        yield b"%d" % len(item)
        for own in item:
            yield from _parts(own)
    else:
        yield repr(item).encode()
