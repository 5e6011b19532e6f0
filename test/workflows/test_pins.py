import json

import pins
import pytest

# Another CPU rounds differently. A descent amplifies that, and a search may end one step apart.
TOLERANCES = {"K": 5e-3, "cost": 1e-3, "discounts": 1e-3, "settings": 1e-9}
SEARCHED = 0.04


def flattened(value, path=""):
    """Return the leaves of nested maps and lists, by their paths."""
    if not isinstance(value, dict | list):
        return {path: value}
    children = value.items() if isinstance(value, dict) else enumerate(value)
    leaves = {}
    for key, child in children:
        leaves |= flattened(child, f"{path}/{key}")
    return leaves


@pytest.mark.slow
@pytest.mark.parametrize("name", pins.SUBJECTS)
def test_seeded_gains_and_check_figures_have_not_moved(name):
    pinned = json.loads(pins.FILE.read_text())[name]
    measured = pins.measure(name)
    assert measured.keys() == pinned.keys()
    for key, figures in pinned.items():
        expected = pytest.approx(flattened(figures, key), rel=TOLERANCES.get(key, SEARCHED))
        assert flattened(measured[key], key) == expected
