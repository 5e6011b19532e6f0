import json
import subprocess

import numpy as np
import pytest
from support import require_program

from dann_ros import Gain

MAIN = """
#include <stdio.h>
#include "gain.h"
int main(void) {
    double x[ARM_STATES], u[ARM_INPUTS];
    printf("%s|", arm_state_names[0]);
    while (scanf("%lf %lf %lf", x, x + 1, x + 2) == 3) {
        int usable = arm_control(x, u);
        printf("%d %.17g %.17g\\n", usable, u[0], u[1]);
    }
    return 0;
}
"""


@pytest.mark.parametrize(
    "language",
    [["c", "-std=c99"], ["c++", "-std=c++11"], ["c", "-O2", "-ffast-math"], ["c++", "-Ofast"]],
    ids=" ".join,
)
def test_the_compiled_header_is_the_python_law_and_names_stay_text(dann, tmp_path, language):
    rng, odd = np.random.default_rng(0), 'é"*/\\??/\n#error/position'
    limits = {"effort_limit": [3, None], "wrap": [odd], "envelope": {odd: 2.5}}
    gain = Gain(
        states=[odd, "b", "c"],
        inputs=["u", "v"],
        K=rng.normal(size=(2, 3)),
        x0=[3, 0, 1],
        u0=[0.5, -1],
        period=0.002,
        **limits,
    )
    gain.save(tmp_path / "gain.yaml")
    assert (
        dann("export", tmp_path / "gain.yaml", "-o", tmp_path / "gain.h", "--name", "arm")[0] == 0
    )
    (tmp_path / "main.c").write_text(MAIN)
    flags = [
        "-x",
        *language,
        "-Wall",
        "-Wextra",
        "-Werror",
        "-pedantic",
        "main.c",
        "-o",
        "main",
        "-lm",
    ]
    subprocess.run([require_program("c++"), *flags], cwd=tmp_path, check=True)
    states = rng.normal(size=(200, 3)) * [10, 2, 2]
    bad = ["0 nan 0", "nan 0 0", "inf 0 0", "0 0 -inf"]
    lines = "".join(" ".join(map(repr, row)) + "\n" for row in states.tolist()) + "".join(
        f"{row}\n" for row in bad
    )
    name, _, out = (
        subprocess.check_output([tmp_path / "main"], input=lines.encode()).decode().partition("|")
    )
    rows, unusable = np.vsplit(np.loadtxt(out.splitlines()), [len(states)])
    assert (name, unusable.tolist()) == (odd, [[0, 0, 0]] * len(bad))
    assert np.array(rows)[:, 1:] == pytest.approx(gain(states), abs=1e-12)
    assert (np.array(rows)[:, 0] == (np.abs(gain.error(states)[:, 0]) <= 2.5)).all()


def test_json_is_the_whole_gain_and_a_bad_name_is_refused(dann, gain_file, cartpole_gain):
    assert json.loads(dann("export", gain_file, "--format", "json")[1]) == cartpole_gain.to_dict()
    assert dann("export", gain_file, "--name", "a;b")[0] == 2
