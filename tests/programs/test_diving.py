from itertools import product

import numpy as np
import pytest

from robustdsl.programs.diving import dive, dive_below
from robustdsl.programs.program import Program


def knapsacks():
    """Each with its LP, and the costs of all its whole solutions in order."""
    draw = np.random.default_rng(0)
    for _ in range(60):
        matrix, costs, room = draw.integers(1, 9, (2, 3)), -draw.integers(1, 9, 3), draw.integers(8, 25, 2)
        program = Program()
        program.add_columns(np.zeros(3), 3.0, cost=costs)
        program.add_rows(matrix.astype(float), -np.inf, room)
        whole = [x for x in product(range(4), repeat=3) if (matrix @ x <= room).all()]
        yield program, matrix, costs, room, sorted(costs @ x for x in whole)


@pytest.mark.parametrize("abs_gap", [0.0, None])
def test_a_dive_finds_what_enumeration_does(abs_gap):
    columns, settled = np.arange(3), 0
    for program, matrix, costs, room, (best, second, *_) in knapsacks():
        relaxed = program.finish()
        is_whole, found = np.allclose(relaxed.values, relaxed.values.round()), dive(program, columns, relaxed, abs_gap)
        assert (program.lower.tolist(), program.upper.tolist()) == ([0] * 3, [3] * 3)
        if found is not None:
            settled += 1
            assert abs_gap is not None or is_whole or second > best
            assert (found.objective, costs @ found.values) == pytest.approx((best, best))
            assert (matrix @ found.values <= room).all() and found.bound <= best + 1e-9
    assert settled >= 40


def test_a_dive_below_a_cutoff_finds_a_whole_solution_there_if_there_is_one():
    for program, matrix, costs, room, (best, *_) in knapsacks():
        assert dive_below(program, np.arange(3), best - 0.5) is None
        found = dive_below(program, np.arange(3), best + 2.5)
        assert found == pytest.approx(found.round())
        assert costs @ found < best + 2.5 and (matrix @ found.round() <= room).all()
        assert (program.lower.tolist(), program.upper.tolist()) == ([0] * 3, [3] * 3)
