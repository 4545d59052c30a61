import pytest

from tests.multistage.check import check
from tests.multistage.generator import FAMILIES


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_best_of_all_policies_agrees_with_the_tree(family, seed):
    outcome = check(seed, family)
    assert outcome.has_policy or not outcome.is_feasible
    assert outcome.status != "numerical_trouble"
