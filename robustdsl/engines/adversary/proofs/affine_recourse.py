"""Proves an upper bound on any set, by finding affine recourse that is feasible on all of it.

The optimal recourse costs no more than the affine one at any point, so the worst cost of the affine recourse is a
bound. It need not be tight. See `certificate` for the LP.

Few of the possible slopes are usually needed. So the LP starts with few, and gains more while it stays small.
"""

import math
from collections.abc import Iterator

from robustdsl.engines.adversary.certificate import AffineRecourse
from robustdsl.engines.adversary.proofs.vertex_branching import suits_branching
from robustdsl.engines.adversary.slopes import Slopes
from robustdsl.engines.adversary.subproblem import ProofEffort, Subproblem

# For each effort, the most terms in a certificate's LP: if a bound is known already, and if none is. A first bound
# makes the candidate a policy, so it is worth a larger LP.
_MOST_TERMS = {ProofEffort.BOUND: (12_000, 100_000), ProofEffort.EXACT: (2_000_000, 2_000_000)}
# Rounds of adding single slopes near the certificate's worst case before a wider pattern is taken. More gain little.
_ROUNDS = 2


def prove(subproblem: Subproblem, effort: ProofEffort) -> Iterator[float]:
    if effort is ProofEffort.SEARCH or (effort is ProofEffort.EXACT and suits_branching(subproblem)):
        return
    slopes, best, rounds = Slopes(subproblem), subproblem.proved, 0
    has_integers = any(inner.integer.any() for inner in subproblem.block.cells)
    while slopes.terms <= _MOST_TERMS[effort][best == math.inf]:
        recourse, before = AffineRecourse(subproblem, slopes), slopes.terms
        found = recourse.certify()
        if has_integers and (found is None or effort is ProofEffort.EXACT):
            yield math.inf if found is None else found.bound
            found = recourse.certify(keeps_choices=False) or found
        yield (best := min(best, math.inf if found is None else found.bound))
        if found is None and not slopes.is_wide and slopes.widen():
            continue
        if (shares := recourse.hardest_shares() if found is None else found.shares) is not None:
            slopes.look_around(shares)
            yield best
        if found is not None:
            slopes.price(found.reduced_costs)
        rounds += slopes.is_wide
        if not (slopes.is_wide and rounds <= _ROUNDS and slopes.terms > before) and not slopes.widen():
            return
