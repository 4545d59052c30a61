"""The uncertainty that the location and rostering models share."""

from typing import Any

import pyomo.environ as pyo

import robustdsl as rd


def add_surges(b: Any, index: range, gamma: float, binary: bool) -> None:
    """`g` is the share of its largest surge that each demand takes. The shares sum to at most `gamma`."""
    b.g = rd.Uncertain(index, domain=pyo.Binary) if binary else rd.Uncertain(index, bounds=(0, 1), nominal=0)
    b.budget = rd.Budget(b.g, gamma)
