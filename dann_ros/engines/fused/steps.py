"""Graphs as compiled steps that a caller strings together itself, on one block of rollouts."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi as ca

from . import native, tape, vectorize

_STEP = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)


class Steps(NamedTuple):
    """Compiled steps in float64. Each takes the five addresses that `vectorize` describes.

    Attributes:
        state_rows: the rows to allow for a state, with its stored sines and cosines.
    """

    calls: list[Callable[..., None]]
    state_rows: int


def compile_steps(functions: Sequence[ca.Function], rows: int) -> Steps:
    """Return the steps of a state of this many rows. Every second is the adjoint of the last."""
    tapes = [tape.record(function) for function in functions]
    addresses = native.load_tapes(tapes, rows, single=False)
    return Steps(list(map(_STEP, addresses)), vectorize.stored_state_rows(tapes, rows))
