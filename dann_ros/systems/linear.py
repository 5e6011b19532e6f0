"""Linear systems, from arrays, files or python-control."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, blame, quote, suggestion, warn
from ..numerics.arrays import Array
from ..settings import documents, files, values
from ..settings.task import SYSTEM_FORMATS
from .archives import read_arrays
from .base import System

_PERIOD_KEYS = ("period", "dt", "Ts")
_KEYS = ("A", "B", "C", "D", "continuous", "states", "inputs", *_PERIOD_KEYS)


class LinearSystem(System):
    """`x' = A x + B u`. With `continuous`, that is the derivative, sampled with a zero-order hold at `period`."""

    has_model = has_graph = is_linear = True

    def __init__(
        self,
        A: Any,
        B: Any,
        period: float = 1.0,
        continuous: bool = False,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
    ) -> None:
        with blame("A"):
            A = np.atleast_2d(values.array(A))
            if A.shape[0] != A.shape[1]:
                raise InputError(f"must be square, got {A.shape[0]} x {A.shape[1]}.")
        with blame("B"):
            B = values.array(B)
            if B.ndim < 2:
                B = B.reshape(1, -1) if len(A) == 1 else B.reshape(-1, 1)
            if len(B) != len(A):
                raise InputError(
                    f"needs {len(A)} rows, one to a state, got {B.shape[0]} x {B.shape[1]}."
                )
        super().__init__(
            len(A) if states is None else states,
            B.shape[1] if inputs is None else inputs,
            period=period,
        )
        if (len(self.states), len(self.inputs)) != B.shape:
            raise InputError(
                f"states and inputs must name {B.shape[0]} states and {B.shape[1]} inputs."
            )
        reading = (
            "continuous, dx/dt = A x + B u, and sampled every"
            if continuous
            else "discrete, with a period of"
        )
        self.notes = [f"A and B are read as {reading} {self.period:g} s."]
        self._given = {
            "A": A.tolist(),
            "B": B.tolist(),
            "continuous": continuous,
            "period": self.period,
        }
        self.linearization = zero_order_hold(A, B, self.period) if continuous else (A, B)
        if not all(np.abs(matrix).max() < 1e30 for matrix in self.linearization):
            raise InputError(
                f"A and B hold or grow to numbers past 1e30 within a period of {self.period:g} s."
            )

    def step(self, errors: Array, efforts: Array, factors: Array | None = None) -> Array:
        A, B = self.linearization
        return np.asarray(errors @ A.T + efforts @ B.T)

    def graph(self, varied: bool = False) -> Any:
        import casadi as ca

        A, B = self.linearization
        error, effort = ca.SX.sym("e", len(A)), ca.SX.sym("v", B.shape[1])
        after = ca.densify(ca.mtimes(ca.SX(ca.DM(np.hstack([A, B]))), ca.vertcat(error, effort)))
        return ca.Function("step", [error, effort, ca.SX.sym("p", 0), ca.SX.sym("dt")], [after])

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"radius": 1.0}

    def record(self) -> dict[str, Any]:
        return {"system": self._given | {"states": self.states, "inputs": self.inputs}}


def zero_order_hold(A: Array, B: Array, period: float) -> tuple[Array, Array]:
    """Sample a continuous system whose input is held for each period."""
    from scipy.linalg import expm

    n, m = B.shape
    with np.errstate(all="ignore"):
        both = expm(period * np.vstack([np.hstack([A, B]), np.zeros((m, n + m))]))
    return both[:n, :n], both[:n, n:]


def from_state_space(model: Any, period: float | None) -> LinearSystem:
    """Take a `StateSpace` of python-control or SciPy. A `dt` of 0 or None is continuous time."""
    content = {"A": model.A, "B": model.B, "continuous": not model.dt}
    if model.dt and model.dt is not True:
        content["period"] = model.dt
    content |= {
        "states": getattr(model, "state_labels", None),
        "inputs": getattr(model, "input_labels", None),
    }
    if not model.dt and period is None:
        raise InputError("the StateSpace is continuous, so it needs a period.")
    return from_mapping(content, period)


def from_mapping(content: Mapping[str, Any], period: float | None) -> LinearSystem:
    """Build from the keys of a system file. `period` is the task's, which a continuous system is sampled at."""
    for key in content:
        if key not in _KEYS:
            if hint := suggestion(key, ("continuous", "period", "states", "inputs")):
                raise InputError(f"no key {quote(key)} in a system.{hint}")
            warn(f"the system's key {quote(key)} is ignored. Weights are the settings q and r.")
    if lacking := [key for key in "AB" if content.get(key) is None]:
        raise InputError(
            f"lacks {' and '.join(lacking)}; it has: {', '.join(map(quote, content)) or 'nothing'}."
        )
    with blame("period"):
        given = [content[key] for key in _PERIOD_KEYS if content.get(key) is not None]
        # MATLAB marks discrete time of no stated period by -1, and python-control by True.
        unspecified = [value is True or values.number(value) == -1 for value in given]
        stated = {
            values.number(value)
            for value, vague in zip(given, unspecified, strict=True)
            if not vague
        }
        if len(stated) > 1:
            raise InputError(f"is given as both {' and '.join(f'{value:g}' for value in stated)}.")
    with blame("continuous"):  # MATLAB and python-control mark continuous time by a period of 0.
        continuous = values.boolean(content.get("continuous", stated == {0}))
        if continuous and any(unspecified):
            raise InputError("contradicts a period of -1, which means discrete.")
    own = next(iter(stated - {0}), None)
    if own and period and not continuous and not math.isclose(own, period):
        raise InputError(
            f"period: A and B are discrete at {own:g} s, and cannot be run at {period:g} s."
        )
    if continuous and not (period or own):
        warn("the system is continuous and has no period; it is sampled at 1 s.")
    names = content.get("states"), content.get("inputs")
    system = LinearSystem(content["A"], content["B"], period or own or 1.0, continuous, *names)
    A = np.array(system.record()["system"]["A"])
    if continuous and _looks_discrete(A):
        system.warnings = [
            "A is read as continuous, but it is near the identity, as a sampled A is. Is it discrete?"
        ]
    elif (
        not continuous
        and "continuous" not in content
        and not any(unspecified)
        and _looks_continuous(A, bool(own))
    ):
        system.warnings = [
            "A and B are read as discrete, x[k+1] = A x[k] + B u[k], but A does not look like a sampled system. If "
            "they give dx/dt, put `continuous: true` beside them; if they are discrete, `continuous: false` says so."
        ]
    return system


def _looks_continuous(A: Array, has_period: bool) -> bool:
    """A sampled A is exp(A T). Its diagonal is mostly positive, and no mode grows tenfold in a step.

    Where a period is stated, no mode should flip its sign in one, and none that persists should change by much.
    """
    poles = np.linalg.eigvals(A)
    if np.median(np.diag(A)) <= 0 or np.abs(poles).max() > 10:
        return True
    flips = (poles.imag == 0) & (poles.real < -0.05)
    leaps = (np.abs(poles) >= 1) & (np.abs(poles - 1) > 0.7)
    return has_period and bool((flips | leaps).any())


def _looks_discrete(A: Array) -> bool:
    return len(A) > 1 and bool(np.abs(np.diag(A) - 1).max() < 0.1)


def from_file(path: files.PathLike, period: float | None) -> LinearSystem:
    """Read JSON, YAML, `.npz` or MATLAB `.mat`."""
    with blame(str(path)):
        suffix = Path(path).suffix.lower()
        if suffix in (".npz", ".mat"):
            content = read_arrays(files.read_bytes(path), suffix, _KEYS)
        else:
            content = _read_document(files.read_bytes(path))
        return from_mapping(content, period)


def _read_document(data: bytes) -> dict[str, Any]:
    try:
        if not isinstance(content := documents.parse(files.decode(data)), dict):
            raise InputError("is not a system: expected the keys A and B.")
    except InputError as error:
        raise InputError(f"{error} {SYSTEM_FORMATS}") from None
    return content
