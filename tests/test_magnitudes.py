import numpy as np
import pytest

from robustdsl.magnitudes import Data, fit


def fitted(count, edges, anchors):
    """An edge is (head, tail, the ratio of their sizes), and `anchors` has the sizes of some nodes."""
    heads, tails, ratios = np.array(edges, dtype=float).reshape(-1, 3).T
    known = Data.of(np.array(list(anchors), dtype=np.intp), np.array(list(anchors.values()), dtype=float))
    return fit(count, heads.astype(np.intp), tails.astype(np.intp), Data.of(np.arange(len(edges)), ratios), known)


def test_sizes_that_agree_are_met_on_repeated_edges_and_beside_lone_nodes():
    found = fitted(6, [(4, 1, 8), (1, 2, 0.25), (4, 1, 8), (2, 4, 0.5)], {1: 2, 3: 32})
    assert found.exponent == pytest.approx([0, 1, 3, 5, 4, 0], abs=1e-4)
    assert found.anchored.tolist() == [False, True, True, True, True, False]


def test_without_edges_each_node_has_its_anchors_size():
    assert fitted(2, [], {1: 8}).exponent == pytest.approx([0, 3])


def test_a_big_m_is_outvoted():
    """Least squares would put the first node at 40 / 4."""
    assert fitted(2, [(0, 1, 1)] * 3 + [(0, 1, 2.0**40)], {1: 1}).exponent == pytest.approx([0, 0], abs=0.2)
