"""Makes small models go through the parts of the solver that only large ones would reach."""

from contextlib import contextmanager

import pytest

from robustdsl.modeling import curved_rows
from robustdsl.solver import strategy, weights
from robustdsl.solver.adversary import block, slopes
from robustdsl.solver.adversary.proofs import partitions, points, regions, vertex_branching, vertices
from robustdsl.solver.adversary.subproblem import Effort
from robustdsl.solver.bounds import branching, covers, foresight
from robustdsl.solver.master import steering, tallies
from robustdsl.solver.starts import rounding
from robustdsl.transforms import epigraphs


@contextmanager
def starts_first(*chosen):
    """The loop waits until the starts (by default all) and the other bounds have run to their ends."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(weights, "of_loop", lambda *_: 1e-9)
        patch.setattr(weights, "_SMALL_GAP", 1e-12)
        patch.setattr(strategy, "STARTS", [start for start in strategy.STARTS if start.run in (chosen or [start.run])])
        if not chosen:
            eager = [one._replace(is_ready=bool) if one.run is foresight.run else one for one in strategy.BOUNDS]
            patch.setattr(strategy, "BOUNDS", eager)
        patch.setattr(branching, "_ITERATIONS_FIRST", 0)
        patch.setattr(covers, "_MANY_UNITS", covers._MANY_UNITS if chosen else 1)
        patch.setattr(rounding, "_MANY_INTEGERS", 1)
        patch.setattr(rounding, "_SLOW_MASTERS", -1.0)
        yield


@contextmanager
def proofs_for_large_sets():
    """No set counts as small, so certificates are sparse, and parts are split down to their last vertices."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partitions, "_FEWEST_PARTS", float("inf"))
        patch.setattr(vertices, "_FEW_VERTICES", dict.fromkeys(vertices._FEW_VERTICES, 0))
        patch.setattr(points, "_FEW_POINTS", 0)
        patch.setattr(regions, "_LIMITS", {Effort.EXACT: regions._LIMITS[Effort.EXACT]})
        patch.setattr(slopes, "_FEW_TERMS", 0)
        patch.setattr(vertex_branching, "_LEAST_VISITS", 0)
        patch.setattr(vertex_branching, "_VISITS_PER_TERM", 0)
        yield


@contextmanager
def partitions_first():
    """Even a single cell is proved by partitions, and every master is stabilised and counts its integers."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(block, "PROOFS", sorted(block.PROOFS, key=lambda prove: prove is not partitions.prove))
        patch.setattr(partitions, "_FEWEST_PARTS", 1)
        patch.setattr(steering, "_MANY_SLOPES", 1)
        patch.setattr(tallies, "_FEWEST", 1)
        yield


@contextmanager
def without_expansion():
    """Two extrema in a row already get Vars, or coordinates of the set, of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(epigraphs, "_MOST_ROWS", 1)
        patch.setattr(curved_rows, "_MOST_ROWS", 1)
        yield


@contextmanager
def without_searches():
    """They find most worst cases, and so would hide a faulty proof."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(block, "search", lambda *_: None)
        patch.setattr(slopes.Slopes, "look_around", lambda *_: None)
        patch.setattr(foresight, "bad_path", lambda problem, _: (problem.uncertainty.nominal, -float("inf")))
        yield
