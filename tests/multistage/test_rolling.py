import pytest

from tests.multistage.rolling import CLASSES, roll

ADAPTIVE, DEFAULT, PIECEWISE, AFFINE, _ = CLASSES


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("budget", ADAPTIVE),
        ("paths", ADAPTIVE),
        ("price_vars", DEFAULT),
        ("long_ellipsoid", AFFINE),
        ("autoregressive", DEFAULT),
        ("binary", PIECEWISE),
    ],
)
def test_each_turn_agrees_with_the_tree(family, options):
    assert "optimal" in roll(1, family, options)
