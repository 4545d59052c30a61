"""When a proof gives way to another candidate's, and how much time the provers get."""

from types import SimpleNamespace

import pytest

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
