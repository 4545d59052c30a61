"""Extrema, norms, ellipses and prices on states agree with brute force, in any units."""

from functools import partial

import pytest

from tests.forcing import (
    STARTS_FIRST,
    WITHOUT_EXPANSION,
    WITHOUT_SEARCHES,
    forced,
)
from tests.oracle.forms import random_problem_with_forms
from tests.oracle.test_agreement import assert_agreement, assert_proved_figures_hold
from tests.oracle.test_units import compare_on
from tests.oracle.trial import Trial, over_seeds
from tests.oracle.units import WIDE, RestatedTrial, Units


def as_if_large(problem, seed):
    """For one seed in three. A finite set with auxiliary coordinates would take no uncertain coefficients."""
    return WITHOUT_EXPANSION if seed % 3 == 0 and problem.continuous_parameters() else {}


@over_seeds(weight=2)
def test_answer_agrees_with_forms(seed):
    problem = random_problem_with_forms(seed)
    assert_agreement(problem, seed, as_if_large(problem, seed))


@over_seeds(weight=2)
def test_forms_agree_when_starts_go_first_and_nothing_is_searched(seed):
    assert_agreement(random_problem_with_forms(seed), seed, STARTS_FIRST, WITHOUT_SEARCHES)


@over_seeds(weight=2)
def test_forms_agree_in_other_units(seed):
    compare(seed).assert_unharmed()


def test_a_price_with_a_large_offset_on_a_state():
    compare(711).assert_unharmed()


def test_masters_on_which_cuts_with_too_small_a_zero_removed_the_optimum():
    problem = random_problem_with_forms(945)
    solve = partial(forced(as_if_large(problem, 945)), threads=1, work_limit=6)
    trial = RestatedTrial(problem, 945, Units(problem, 945, WIDE), None, solve)
    assert trial.result.bound is not None
    assert_proved_figures_hold(trial, 945)


def test_a_model_on_which_refining_has_nothing_to_gain():
    test_answer_agrees_with_forms.hypothesis.inner_test(470)


def test_a_stage_whose_cost_is_far_larger_than_the_guarantee():
    compare(279).assert_unharmed()


def test_an_ellipse_that_ties_a_price_to_a_demand():
    """By hand, the worst case has both prices at 2, and the demand d = 3 + √0.39. It then costs 7 d − 8."""
    problem = random_problem_with_forms(796)
    assert Trial(problem, 796).cost == pytest.approx(7 * (3 + 0.39**0.5) - 8, rel=1e-6)
    assert_agreement(problem, 796)


def test_a_master_on_which_a_restart_crashed_highs():
    compare(130).assert_unharmed()


def compare(seed, span=WIDE):
    problem = random_problem_with_forms(seed)
    return compare_on(problem, seed, span, solve=forced(as_if_large(problem, seed)))
