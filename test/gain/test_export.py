"""`dann export`: the C header against the Python law, and JSON."""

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
"""A program that prints the first state's name, and then a line for each state that it reads."""

STRICT_FLAGS = ["-Wall", "-Wextra", "-Werror", "-pedantic"]

AWKWARD_NAME = 'é"*/\\??/\n#error/position'
"""Unless it is escaped, this ends a C string or a comment, and holds a trigraph and a directive."""

ENVELOPE = 2.5

NOT_FINITE_STATES = [[0, np.nan, 0], [np.nan, 0, 0], [np.inf, 0, 0], [0, 0, -np.inf]]


def build_main(folder, language):
    """Compile `MAIN` beside the folder's gain.h, and return the path of the program."""
    (folder / "main.c").write_text(MAIN)
    compiler = require_program("c++")
    command = [compiler, "-x", *language, *STRICT_FLAGS, "main.c", "-o", "main", "-lm"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "main"


def run_main(program, states):
    """Return the name that `MAIN` prints, and its row (usable, u[0], u[1]) for each state."""
    lines = [" ".join(map(repr, state)) + "\n" for state in states]
    output = subprocess.check_output([program], input="".join(lines).encode())
    name, _, table = output.decode().partition("|")
    return name, np.loadtxt(table.splitlines())


@pytest.mark.parametrize(
    "language",
    [["c", "-std=c99"], ["c++", "-std=c++11"], ["c", "-O2", "-ffast-math"], ["c++", "-Ofast"]],
    ids=" ".join,
)
def test_the_compiled_header_is_the_python_law_and_names_stay_text(dann, tmp_path, language):
    rng = np.random.default_rng(0)
    gain = Gain(
        states=[AWKWARD_NAME, "b", "c"],
        inputs=["u", "v"],
        K=rng.normal(size=(2, 3)),
        x0=[3, 0, 1],
        u0=[0.5, -1],
        period=0.002,
        effort_limit=[3, None],
        wrap=[AWKWARD_NAME],
        envelope={AWKWARD_NAME: ENVELOPE},
    )
    gain.save(tmp_path / "gain.yaml")
    states = rng.normal(size=(200, 3)) * [10, 2, 2]

    status, _, _ = dann(
        "export", tmp_path / "gain.yaml", "-o", tmp_path / "gain.h", "--name", "arm"
    )
    assert status == 0
    program = build_main(tmp_path, language)
    name, rows = run_main(program, states.tolist() + NOT_FINITE_STATES)

    assert name == AWKWARD_NAME

    usable = rows[: len(states), 0]
    efforts = rows[: len(states), 1:]
    within_envelope = np.abs(gain.error(states)[:, 0]) <= ENVELOPE
    assert efforts == pytest.approx(gain(states), abs=1e-12)
    assert (usable == within_envelope).all()

    not_finite_rows = rows[len(states) :]
    assert not_finite_rows.tolist() == [[0, 0, 0]] * len(NOT_FINITE_STATES)


def test_json_is_the_whole_gain(dann, gain_file, cartpole_gain):
    _, output, _ = dann("export", gain_file, "--format", "json")

    assert json.loads(output) == cartpole_gain.to_dict()


def test_a_name_that_is_no_c_identifier_is_refused(dann, gain_file):
    status, _, _ = dann("export", gain_file, "--name", "a;b")

    assert status == 2
