"""When a proof gives way to another candidate's, and how much time the provers get."""

from types import SimpleNamespace

import pytest

from robustdsl.engines.ccg import weights
from robustdsl.engines.ccg.provers import ProofProgress


def candidate(estimate, proved=150.0):
    return SimpleNamespace(estimate=estimate, proved=proved)


@pytest.mark.parametrize(("rival", "gives_way"), [(99.0, False), (70.0, True)])
def test_a_proof_that_advances_gives_way_only_to_a_clearly_better_candidate(rival, gives_way):
    proof = ProofProgress(own := candidate(100.0), patience=1.0)
    own.proved = 120.0
    assert proof.gives_way(candidate(rival), guarantee=120.0, work=5.0) is gives_way


def test_a_stuck_proof_gives_way_to_any_better_candidate_and_for_good():
    proof, rival = ProofProgress(own := candidate(100.0), patience=1.0), candidate(99.0)
    assert not proof.gives_way(own, guarantee=150.0, work=5.0)
    assert proof.gives_way(rival, guarantee=150.0, work=5.0)
    own.proved = 140.0
    assert proof.gives_way(rival, guarantee=140.0, work=5.1)


def test_the_leading_or_visiting_prover_gets_more_time_where_proofs_could_close_most_of_the_gap():
    def weight(estimate, leads, visits=False):
        shared = SimpleNamespace(queue=[candidate(estimate)], leaders={})
        task = SimpleNamespace(shared=shared, progress=SimpleNamespace(cost=120.0, bound=100.0))
        shared.leaders["proof"] = task if leads else None
        return weights.of_prover(task, visits)

    assert weight(105.0, leads=True) > weight(115.0, leads=True)
    assert weight(105.0, leads=False) == weight(115.0, leads=False)
    assert weight(105.0, leads=False, visits=True) > weight(115.0, leads=False, visits=True)
