import pytest

import robustdsl as rd
from tests.forcing import forced
from tests.multistage.check import WORK_LIMIT, check
from tests.multistage.generator import FAMILIES


# Rules beside the value functions would hide a fault in them.
@pytest.mark.parametrize(("seed", "solve"), [(0, rd.solve), (1, forced({"tries_rules": False}))], ids=["both", "alone"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_best_of_all_policies_agrees_with_the_tree(family, seed, solve):
    outcome = check(seed, family, work_limit=WORK_LIMIT if FAMILIES[family].part <= 3 else 1, solve=solve)
    assert outcome.has_policy or not outcome.is_feasible
    assert outcome.status != "numerical_trouble"
