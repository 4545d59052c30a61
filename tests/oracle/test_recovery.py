"""Recovery on random models."""

from collections import Counter

from tests.oracle.recovery import check


def test_recovery_is_feasible_wherever_a_stage_can_be_and_changes_nothing_inside_the_set():
    counts = sum(map(check, range(15)), Counter())
    assert all(counts[kind] for kind in ("paths inside", "paths recovered", "stages that cannot"))
