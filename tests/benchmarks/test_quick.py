"""How the quick benchmark judges one run against another."""

import pytest

from benchmarks import quick
from benchmarks.quick import Figures


def optimal(work):
    return Figures("optimal", 100.0, 100.0, work, 1.0)


def stopped(objective, bound):
    return Figures("work_limit", objective, bound, 39.0, 1.0)


@pytest.mark.parametrize(
    ("objective", "bound", "gap"), [(200, 150, 0.25), (-200, -250, 0.25), (1, -5, 1), (None, 5, 1), (5, None, 1)]
)
def test_the_gap_is_at_most_one(objective, bound, gap):
    assert stopped(objective, bound).gap == gap


@pytest.mark.parametrize(
    ("one", "other", "differ"),
    [
        (optimal(9), optimal(12), True),
        (optimal(9), optimal(11), False),
        # Ten times the work, but only a moment.
        (optimal(0.02), optimal(0.2), False),
        (stopped(100, 95), stopped(100, 94.4), True),
        (stopped(100, 95), stopped(100, 94.6), False),
        (optimal(39), stopped(100, 99), True),
        (stopped(100, 50), stopped(None, 50), True),
    ],
)
def test_the_verdict_goes_by_work_between_optima_and_otherwise_by_the_gap(one, other, differ):
    assert (quick.verdict(one, other), quick.verdict(other, one)) == (("better", "worse") if differ else ("", ""))


def test_the_summary_compares_the_models_that_both_runs_have(tmp_path):
    now = {"a": optimal(0), "b": stopped(100, 90), "c": stopped(100, 98), "new": stopped(None, 1)}
    earlier = {"a": optimal(7), "b": stopped(100, 96), "c": stopped(100, 98), "gone": optimal(1)}
    quick.save(earlier, tmp_path / "earlier.json")
    alone = "4 models: 3 with a policy, 1 optimal, mean gap 28.00%"
    assert quick.summary(now, {}) == alone
    # The gaps change by 0, 6 and 0 points, and the work by the factors 1/8, 1 and 1.
    against = "against the earlier run 1 better, 1 worse, mean gap +2.00 points, 0.50 times the work"
    assert quick.summary(now, quick.load(tmp_path / "earlier.json")) == f"{alone}; {against}"
