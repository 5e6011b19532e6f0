import json

import pins
import pytest

# Another CPU rounds differently. A descent amplifies that, and a search may end one step apart.
TOLERANCES = {"K": 5e-3, "cost": 1e-3, "discounts": 1e-3, "settings": 1e-9}
SEARCHED = 0.04

# These two amplify rounding most, because their cost is nearly flat along one direction of K. Over
# five of OpenBLAS's CPU types, K moved by 1.2% and a discount by 0.13%, but the cost by 0.001%. The
# deadline moved by one in its last digit, and the delay survived by one period. To see that on one
# machine, set OPENBLAS_CORETYPE to Haswell, Sandybridge or Prescott.
SENSITIVE = ("acrobot", "double_cartpole")
SENSITIVE_TOLERANCES = {
    "K": {"rel": 0.03},
    "cost": {"rel": 1e-4},
    "discounts": {"rel": 5e-3},
    "settings/deadline": {"rel": SEARCHED},
    "gain/survives/delay": {"abs": 1},
}


def flattened(value, path=""):
    """Return the leaves of nested maps and lists, by their paths."""
    if not isinstance(value, dict | list):
        return {path: value}
    children = value.items() if isinstance(value, dict) else enumerate(value)
    leaves = {}
    for key, child in children:
        leaves |= flattened(child, f"{path}/{key}".removeprefix("/"))
    return leaves


def tolerance(name, path):
    """Return the arguments of `pytest.approx` for one figure of a subject."""
    group = path.partition("/")[0]
    usual = {"rel": TOLERANCES.get(group, SEARCHED)}
    if name not in SENSITIVE:
        return usual
    return SENSITIVE_TOLERANCES.get(path) or SENSITIVE_TOLERANCES.get(group) or usual


@pytest.mark.slow
@pytest.mark.parametrize("name", pins.SUBJECTS)
def test_seeded_gains_and_check_figures_have_not_moved(name):
    pinned = flattened(json.loads(pins.FILE.read_text())[name])
    expected = {
        path: pytest.approx(figure, **tolerance(name, path)) for path, figure in pinned.items()
    }
    assert flattened(pins.measure(name)) == expected
