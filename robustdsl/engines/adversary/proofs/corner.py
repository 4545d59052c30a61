"""Proves the worst case by one solve, where each parameter can only do harm as it moves one way.

If every row gets tighter and the cost higher as a parameter rises, then the recourse for its highest value serves all
lower ones too, with or without integers. So if the set holds the corner at which each parameter is worst, no member
costs more than that.
"""

from collections.abc import Iterator

import numpy as np

from robustdsl.engines.adversary.subproblem import ProofEffort, Subproblem
from robustdsl.linear.rows import ONE


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    block = subproblem.block
    if effort is not ProofEffort.SEARCH or any(inner.has_uncertain_coefficients for inner in block.cells):
        return
    rising, falling = block.slopes > 0, block.slopes < 0
    for inner in block.cells:
        terms = inner.rows.only(inner.rows.parameter != ONE)
        is_cost = terms.row == len(terms) - 1
        has_top, has_floor = is_cost | (terms.upper < np.inf)[terms.row], ~is_cost & (terms.lower > -np.inf)[terms.row]
        places, is_positive = inner.support[terms.parameter], terms.coefficient > 0
        rising[places[np.where(is_positive, has_top, has_floor)]] = True
        falling[places[np.where(is_positive, has_floor, has_top)]] = True
        if (rising & falling).any():
            return
    product = block.product
    wanted = np.where(rising, product.upper, product.lower)
    corner = product.maximiser(rising - falling.astype(float), subproblem.worst.point)
    if (corner == wanted)[rising | falling].all():
        yield subproblem.evaluate(corner).cost
