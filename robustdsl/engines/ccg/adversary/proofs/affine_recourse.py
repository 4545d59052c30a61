"""A proof on any set: exhibit affine recourse, whose worst cost bounds the block's. The bound may be loose.

Recourse seldom needs all that freedom, so it starts with few slopes, and gets more while that is cheap.
"""

import math
from collections.abc import Iterator

from robustdsl.engines.ccg.adversary.certificate import AffineRecourse
from robustdsl.engines.ccg.adversary.proofs.vertex_branching import suits_branching
from robustdsl.engines.ccg.adversary.slopes import Slopes
from robustdsl.engines.ccg.adversary.subproblem import ProofEffort, Subproblem

# The most terms of a certificate that tightens a bound, and of one that may give the first.
_MOST_TERMS = {ProofEffort.BOUND: (12_000, 100_000), ProofEffort.EXACT: (2_000_000, 2_000_000)}
# Looking again around the certificate's own worst case gains little after so many rounds.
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
