"""Linear systems, from arrays, files or python-control."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Doubt, InputError, prefix_errors, quote, suggestion, warn
from ...numerics.arrays import Array
from ...settings import documents, files, values
from ...settings.task import SYSTEM_FORMATS
from ..base import System
from .archives import read_arrays

_PERIOD_KEYS = ("period", "dt", "Ts")
_KEYS = ("A", "B", "C", "D", "continuous", "states", "inputs", *_PERIOD_KEYS)
_LARGEST_ENTRY = 1e30


class LinearSystem(System):
    """The system x[k+1] = A x[k] + B u[k], which steps every `period` seconds.

    With `continuous`, A and B give dx/dt = A x + B u instead, and are sampled with a zero-order
    hold. `states` and `inputs` are names, which default to x0, x1, ... and u0, u1, ...

    Attributes:
        stated_outputs: the C and the D of its file or its `StateSpace`, each None if it has none.
            They are read only for the setting `outputs: C`.

    Raises:
        InputError: if the sizes of A, B and the names disagree, or an entry is not finite or is
            too large.
    """

    has_model = True
    has_graph = True
    is_linear = True
    stated_outputs: tuple[Any, Any] = (None, None)

    def __init__(
        self,
        A: Any,
        B: Any,
        period: float = 1.0,
        continuous: bool = False,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
    ) -> None:
        with prefix_errors("A"):
            A = _read_state_matrix(A)
        with prefix_errors("B"):
            B = _read_input_matrix(B, len(A))

        n, m = B.shape
        super().__init__(
            n if states is None else states,
            m if inputs is None else inputs,
            period=period,
        )
        if len(self.states) != n or len(self.inputs) != m:
            raise InputError(f"states and inputs must name {n} states and {m} inputs.")

        self._given = {
            "A": A.tolist(),
            "B": B.tolist(),
            "continuous": continuous,
            "period": self.period,
        }
        if continuous:
            reading = "continuous, dx/dt = A x + B u, and sampled every"
            self.linearization = zero_order_hold(A, B, self.period)
        else:
            reading = "discrete, with a period of"
            self.linearization = (A, B)
        self.notes = [f"A and B are read as {reading} {self.period:g} s."]

        if not all(np.abs(matrix).max() < _LARGEST_ENTRY for matrix in self.linearization):
            raise InputError(
                f"A and B hold or grow to numbers past 1e30 within a period of {self.period:g} s."
            )

    def step(self, errors: Array, efforts: Array, builds: Array | None = None) -> Array:
        """Return A x + B u for each row x of `errors` and u of `efforts`, shaped like `errors`."""
        A, B = self.linearization
        return np.asarray(errors @ A.T + efforts @ B.T)

    def graph(self, varied: Sequence[int] = ()) -> Any:
        """Return A x + B u as a CasADi function of (x, u, parameters, dt)."""
        import casadi as ca

        A, B = self.linearization
        error = ca.SX.sym("e", len(A))
        effort = ca.SX.sym("v", B.shape[1])

        transition = ca.SX(ca.DM(np.hstack([A, B])))
        next_error = ca.densify(ca.mtimes(transition, ca.vertcat(error, effort)))

        values = ca.SX.sym("p", 0)
        dt = ca.SX.sym("dt")
        return ca.Function("step", [error, effort, values, dt], [next_error])

    def defaults(self) -> dict[str, Any]:
        """Return the values of the settings left on `auto`: those of any system, at radius 1."""
        return super().defaults() | {"radius": 1.0}

    def record(self) -> dict[str, Any]:
        """Return the setting that rebuilds this system, with A and B as they were given."""
        return {"system": self._given | {"states": self.states, "inputs": self.inputs}}


def _read_state_matrix(value: Any) -> Array:
    """Return A, shaped (states, states)."""
    A = np.atleast_2d(values.array(value))
    rows, columns = A.shape
    if rows != columns:
        raise InputError(f"must be square, got {rows} x {columns}.")
    return A


def _read_input_matrix(value: Any, state_count: int) -> Array:
    """Return B, shaped (states, inputs). A flat list is a column, or a row if there is 1 state."""
    B = values.array(value)
    if B.ndim < 2:
        B = B.reshape(1, -1) if state_count == 1 else B.reshape(-1, 1)

    rows, columns = B.shape
    if rows != state_count:
        raise InputError(f"needs {state_count} rows, one to a state, got {rows} x {columns}.")
    return B


def zero_order_hold(A: Array, B: Array, period: float) -> tuple[Array, Array]:
    """Return the discrete Ad and Bd of dx/dt = A x + B u, with u held for `period` seconds, T.

    They are the top blocks of exp(T [[A, B], [0, 0]]) = [[Ad, Bd], [0, I]].
    """
    from scipy.linalg import expm

    n, m = B.shape
    augmented = np.vstack([np.hstack([A, B]), np.zeros((m, n + m))])
    with np.errstate(all="ignore"):
        sampled = expm(period * augmented)
    return sampled[:n, :n], sampled[:n, n:]


def from_state_space(model: Any, period: float | None) -> LinearSystem:
    """Return the system of a `StateSpace` of python-control or SciPy.

    A `dt` of 0 or None means continuous time, and True means discrete time of no stated period.
    `period` is the task's, in seconds.

    Raises:
        InputError: if the model is continuous and `period` is None, or as for `from_mapping`.
    """
    continuous = not model.dt
    if continuous and period is None:
        raise InputError("the StateSpace is continuous, so it needs a period.")

    content = {"A": model.A, "B": model.B, "continuous": continuous}
    if not continuous and model.dt is not True:
        content["period"] = model.dt
    content |= {key: getattr(model, key, None) for key in ("C", "D")}
    content["states"] = getattr(model, "state_labels", None)
    content["inputs"] = getattr(model, "input_labels", None)
    return from_mapping(content, period)


def from_mapping(content: Mapping[str, Any], period: float | None) -> LinearSystem:
    """Return the system that the keys of a system file describe.

    `period` is the task's, in seconds. A continuous system is sampled at it.

    Raises:
        InputError: if A or B is missing or malformed, a key is misspelled, or the periods and
            `continuous` contradict each other.
    """
    _check_keys(content)

    with prefix_errors("period"):
        stated_period, marked_discrete = _read_period(content)
    with prefix_errors(
        "continuous"
    ):  # MATLAB and python-control mark continuous time by a period of 0.
        continuous = values.boolean(content.get("continuous", stated_period == 0))
        if continuous and marked_discrete:
            raise InputError("contradicts a period of -1, which means discrete.")

    system = LinearSystem(
        content["A"],
        content["B"],
        period=_choose_period(period, stated_period, continuous),
        continuous=continuous,
        states=content.get("states"),
        inputs=content.get("inputs"),
    )

    system.stated_outputs = (content.get("C"), content.get("D"))

    given_A = np.array(system.record()["system"]["A"])
    assumed_discrete = not continuous and "continuous" not in content and not marked_discrete
    if continuous and _looks_discrete(given_A):
        system.warnings = [
            "A is read as continuous, but it is near the identity, as a sampled A is. "
            "Is it discrete?"
        ]
    elif assumed_discrete and _looks_continuous(given_A, has_period=bool(stated_period)):
        text = (
            "A and B are read as discrete, x[k+1] = A x[k] + B u[k], but A does not look like a "
            "sampled system. If they give dx/dt, put `continuous: true` beside them; if they are "
            "discrete, `continuous: false` says so."
        )
        # With no period they claim to be no sampled system, and any matrix is a discrete one.
        system.warnings = [Doubt(text) if stated_period or period else text]
    return system


def _check_keys(content: Mapping[str, Any]) -> None:
    """Require A and B, refuse a key that looks misspelled, and warn of any other unknown key."""
    for key in content:
        if key in _KEYS:
            continue
        hint = suggestion(key, ("continuous", "period", "states", "inputs"))
        if hint:
            raise InputError(f"no key {quote(key)} in a system.{hint}")
        warn(f"the system's key {quote(key)} is ignored. Weights are the settings q and r.")

    missing = [key for key in ("A", "B") if content.get(key) is None]
    if missing:
        present = ", ".join(quote(key) for key in content) or "nothing"
        raise InputError(f"lacks {' and '.join(missing)}; it has: {present}.")


def _read_period(content: Mapping[str, Any]) -> tuple[float | None, bool]:
    """Read the keys `period`, `dt` and `Ts`, which must agree.

    Returns:
        The period in seconds, or None if none is stated; and whether the system is marked as
        discrete with no particular period, which MATLAB does by -1 and python-control by True.
    """
    stated: set[float] = set()
    marked_discrete = False
    for key in _PERIOD_KEYS:
        value = content.get(key)
        if value is None:
            continue
        if value is True or values.number(value) == -1:
            marked_discrete = True
        else:
            stated.add(values.number(value))

    if len(stated) > 1:
        listed = " and ".join(f"{period:g}" for period in stated)
        raise InputError(f"is given as both {listed}.")
    stated_period = stated.pop() if stated else None
    return stated_period, marked_discrete


def _choose_period(
    task_period: float | None, stated_period: float | None, continuous: bool
) -> float:
    """Return the period to run at, in seconds: the task's, or else the system's own, or else 1."""
    if continuous:
        if not task_period and not stated_period:
            warn("the system is continuous and has no period; it is sampled at 1 s.")
    elif task_period and stated_period and not math.isclose(stated_period, task_period):
        raise InputError(
            f"period: A and B are discrete at {stated_period:g} s, "
            f"and cannot be run at {task_period:g} s."
        )
    return task_period or stated_period or 1.0


def _looks_continuous(A: Array, has_period: bool) -> bool:
    """Return whether A is unlike exp(Ac T), the matrix of a sampled system.

    Such a matrix has a mostly positive diagonal, and no mode that grows tenfold in a step. Where a
    period is stated, no mode should flip its sign in one, and none that persists should change by
    much.
    """
    poles = np.linalg.eigvals(A)
    if np.median(np.diag(A)) <= 0 or np.abs(poles).max() > 10:
        return True
    if not has_period:
        return False

    flips_sign = (poles.imag == 0) & (poles.real < -0.05)
    persists = np.abs(poles) >= 1
    changes_much = np.abs(poles - 1) > 0.7
    return bool(flips_sign.any() or (persists & changes_much).any())


def _looks_discrete(A: Array) -> bool:
    """Return whether A has several states and a diagonal near 1, as a sampled system's has."""
    distance_from_one = np.abs(np.diag(A) - 1).max()
    return len(A) > 1 and bool(distance_from_one < 0.1)


def from_file(path: files.PathLike, period: float | None) -> LinearSystem:
    """Return the system in a JSON, YAML, `.npz` or MATLAB `.mat` file.

    Raises:
        InputError: if the file cannot be read, or as for `from_mapping`. The file is named.
    """
    with prefix_errors(str(path)):
        suffix = Path(path).suffix.lower()
        data = files.read_bytes(path)
        if suffix in (".npz", ".mat"):
            content = read_arrays(data, suffix, _KEYS)
        else:
            content = _read_document(data)
        return from_mapping(content, period)


def _read_document(data: bytes) -> dict[str, Any]:
    """Return the map in a JSON or YAML file. An error also lists the formats that are read."""
    try:
        content = documents.parse(files.decode(data))
    except InputError as error:
        raise InputError(f"{error} {SYSTEM_FORMATS}") from None

    if not isinstance(content, dict):
        raise InputError(f"is not a system: expected the keys A and B. {SYSTEM_FORMATS}")
    return content
