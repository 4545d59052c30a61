from itertools import product

import numpy as np
import pytest

from robustdsl.programs.diving import dive
from robustdsl.programs.highs import Program


@pytest.mark.parametrize("abs_gap", [0.0, None])
def test_a_dive_finds_what_enumeration_does(abs_gap):
    draw, settled = np.random.default_rng(0), 0
    for _ in range(60):
        matrix, costs, room = draw.integers(1, 9, (2, 3)), -draw.integers(1, 9, 3), draw.integers(8, 25, 2)
        program = Program()
        columns = program.add_columns(np.zeros(3), 3.0, cost=costs)
        program.add_rows(matrix.astype(float), -np.inf, room)
        relaxed = program.finish()
        is_whole, found = np.allclose(relaxed.values, relaxed.values.round()), dive(program, columns, relaxed, abs_gap)
        assert (program.lower.tolist(), program.upper.tolist()) == ([0] * 3, [3] * 3)
        if found is not None:
            settled += 1
            best, second = sorted(costs @ x for x in product(range(4), repeat=3) if (matrix @ x <= room).all())[:2]
            assert abs_gap is not None or is_whole or second > best
            assert (found.objective, costs @ found.values) == pytest.approx((best, best))
            assert (matrix @ found.values <= room).all() and found.bound <= best + 1e-9
    assert settled >= 40
