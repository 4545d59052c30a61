import pytest

import robustdsl as rd
from tests.forcing import forced
from tests.multistage.check import check
from tests.multistage.generator import FAMILIES

CLOSING_WORK = 30


# Rules, and a tree solved whole, would hide a fault in the value functions.
@pytest.mark.parametrize(
    ("seed", "solve"),
    [(0, rd.solve), (1, forced({"tries_rules": False, "writes_out_trees": False}))],
    ids=["both", "alone"],
)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_best_of_all_policies_agrees_with_the_tree(family, seed, solve):
    closes = FAMILIES[family].part <= 3 and "ellipsoid" not in family
    outcome = check(seed, family, work_limit=CLOSING_WORK if closes else 1, solve=solve)
    assert outcome.has_policy or not outcome.is_feasible
    assert outcome.status != "numerical_trouble"
