"""Settings that make small models go through the parts of the solver that only large ones would reach."""

from functools import partial

from robustdsl.engines.adversary.proofs import PROOFS
from robustdsl.settings import Settings
from robustdsl.solving import solve_with

# The main loop waits until the starts and the other bounds have run to their ends.
STARTS_FIRST = {"main_loop_last": True, "many_first_integers": 1}
# No set counts as small, so certificates are sparse, and parts are split down to their last vertices.
PROOFS_FOR_LARGE_SETS = {
    "proofs": tuple(name for name in PROOFS if name != "partitions"),
    **dict.fromkeys(["few_points", "few_vertices", "few_certificate_terms", "visits_per_split", "visits_per_term"], 0),
}
# Even a single cell is proved by partitions, and every master is stabilised and counts its integers.
PARTITIONS_FIRST = {
    "proofs": tuple(sorted(PROOFS, key=lambda name: name != "partitions")),
    **dict.fromkeys(["fewest_partitioned", "many_slopes", "fewest_counted"], 1),
}
# Two extrema in a row already get Vars, or coordinates of the set, of their own.
WITHOUT_EXPANSION = {"most_expanded_rows": 1, "most_expanded_set_rows": 1}
# They find most worst cases, and so would hide a faulty proof.
WITHOUT_SEARCHES = {"searches": False}


def one_start_first(name):
    return STARTS_FIRST | {"starts": (name,), "bounds": ()}


def forced(*changes):
    """`rd.solve` with these changes to the settings."""
    return partial(solve_with, Settings(**{name: value for change in changes for name, value in change.items()}))
