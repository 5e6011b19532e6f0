"""A gain's law in Python and in its C export, side by side. Every step asserts that they agree."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import require_program

from dann_ros.gain.export import c_header

SHELL = """
#include "gain.h"
static double memory[DANN_MEMORY];
void start(const double *x) { dann_start(memory, x); }
int reason(void) { return dann_reason(memory); }
int mode(void) { return dann_mode(memory); }
void safe_command(const double *u) { dann_safe_command(memory, u); }
#ifdef has_swing_up
void swing_up(const double *is_allowed) { dann_swing_up(memory, *is_allowed > 0.5); }
#endif
#ifdef has_drive
void drive(const double *v) { dann_drive(memory, v[0], v[1]); }
void limit_accelerations(const double *a) { dann_limit_accelerations(memory, a[0], a[1]); }
void feel(const double *force) { dann_feel(memory, force); }
#endif
#ifdef has_move_to
static dann_setpoint setpoint;
void begin_moves(void) { dann_setpoint_start(&setpoint); }
void move_to(const double *goal) { dann_move_to(&setpoint, (int)goal[0], goal[1], 0.0); }
int step(const double *x, double *u) { return dann_step_to(&setpoint, memory, x, u); }
#else
void begin_moves(void) {}
int step(const double *x, double *u) { return dann_step(memory, x, u); }
#endif
"""

FORCE = "imu/linear_acceleration"


@cache
def library_of(header):
    """Return the header built as strict C99. It holds one robot, so twins of it take turns."""
    flags = ["-x", "c", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-shared", "-fPIC"]
    flags += [
        f"-Dhas_{name}" for name in ("swing_up", "drive", "move_to") if f"dann_{name}(" in header
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "gain.h").write_text(header)
        Path(folder, "shell.c").write_text(SHELL)
        command = [require_program("c++"), *flags, "shell.c", "-o", "law.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "law.so")))


def doubles(*numbers):
    return (ctypes.c_double * len(numbers))(*numbers)


class Twins:
    """Stands in for `gain.start()`.

    Attributes:
        modes: after each step.
    """

    def __init__(self, gain, safe_command=None):
        self.gain = gain
        self.law = gain.start(safe_command=safe_command)
        self.modes = []
        self._c = library_of(c_header(gain))
        self._c.start(doubles(*self.law.no_readings))
        self._c.begin_moves()
        if safe_command is not None:
            self._c.safe_command(doubles(*self.law.safe_command))

    def __getattr__(self, name):
        return getattr(self.law, name)

    @property
    def engagements(self):
        """How often it has begun to balance."""
        return int((np.diff(np.array(["", *self.modes]) == "balancing", prepend=0) > 0).sum())

    def step(self, readings):
        command = self.law.step(readings)
        self.modes.append(self.law.mode)
        if FORCE in readings:
            self._c.feel(doubles(*readings[FORCE]))
        in_c = doubles(*command * 0)
        raw = doubles(*np.hstack([readings[name] for name in self.gain.readings]))
        is_balancing = self._c.step(raw, in_c)

        memory = self.law.memory
        assert (self._c.mode(), self._c.reason()) == (memory.mode[0], memory.reason[0])
        assert is_balancing == (self.law.mode == "balancing")
        assert list(in_c) == pytest.approx(command, abs=1e-5)
        return command

    def move_to(self, positions):
        self.law.move_to(positions)
        for joint, position in positions.items():
            self._c.move_to(doubles(self.gain.readings.index(f"{joint}/position"), position))

    def drive(self, *speeds):
        self.law.drive(*speeds)
        self._c.drive(doubles(*speeds))

    def limit_accelerations(self, *limits):
        self.law.limit_accelerations(*limits)
        self._c.limit_accelerations(doubles(*limits))

    def allow_swing(self, is_allowed):
        self.law.swing_up = is_allowed
        self._c.swing_up(doubles(is_allowed))


def blinded(readings, *words):
    """Return the readings with NaN for each whose name holds one of the words, or else for all."""
    return {
        name: np.full(np.shape(value), np.nan) if any(map(name.count, words or "/")) else value
        for name, value in readings.items()
    }
