"""Linear systems, from arrays, files or python-control."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import documents, files, limits, values
from ..errors import InputError, blame, one_line, quote, suggestion, warn
from ..values import Array
from .base import System

_PERIOD_KEYS = ("period", "dt", "Ts")
_KEYS = ("A", "B", "C", "D", "continuous", "states", "inputs", *_PERIOD_KEYS)


class LinearSystem(System):
    """`x' = A x + B u`. With `continuous`, that is the derivative, sampled with a zero-order hold at `period`."""

    has_model = has_graph = True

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
                raise InputError(f"needs {len(A)} rows, one to a state, got {B.shape[0]} x {B.shape[1]}.")
        super().__init__(len(A) if states is None else states, B.shape[1] if inputs is None else inputs, period=period)
        if (len(self.states), len(self.inputs)) != B.shape:
            raise InputError(f"states and inputs must name {B.shape[0]} states and {B.shape[1]} inputs.")
        self._given = {"A": A.tolist(), "B": B.tolist(), "continuous": continuous, "period": self.period}
        self.linearization = zero_order_hold(A, B, self.period) if continuous else (A, B)
        if not all(np.abs(matrix).max() < 1e30 for matrix in self.linearization):
            raise InputError(f"A and B hold or grow to numbers past 1e30 within a period of {self.period:g} s.")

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
    content |= {"states": getattr(model, "state_labels", None), "inputs": getattr(model, "input_labels", None)}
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
        raise InputError(f"lacks {' and '.join(lacking)}; it has: {', '.join(map(quote, content)) or 'nothing'}.")
    with blame("period"):
        stated = {values.number(content[key]) for key in _PERIOD_KEYS if content.get(key) is not None}
        if len(stated) > 1:
            raise InputError(f"is given as both {' and '.join(f'{value:g}' for value in stated)}.")
    with blame("continuous"):  # MATLAB and python-control mark continuous time by a period of 0.
        continuous = values.boolean(content.get("continuous", stated == {0}))
    own = next(iter(stated - {0}), None)
    if own and period and not continuous and not math.isclose(own, period):
        raise InputError(f"period: A and B are discrete at {own:g} s, and cannot be run at {period:g} s.")
    if continuous and not (period or own):
        warn("the system is continuous and has no period; it is sampled at 1 s.")
    names = content.get("states"), content.get("inputs")
    return LinearSystem(content["A"], content["B"], period or own or 1.0, continuous, *names)


def from_file(path: files.PathLike, period: float | None) -> LinearSystem:
    """Read JSON, YAML, `.npz` or MATLAB `.mat`."""
    with blame(str(path)):
        suffix = Path(path).suffix.lower()
        if suffix in (".npz", ".mat"):
            content = _read_arrays(files.read_bytes(path), suffix)
        elif not isinstance(content := documents.parse(files.read_text(path)), dict):
            raise InputError("is not a system: expected the keys A and B.")
        return from_mapping(content, period)


def _read_arrays(data: bytes, suffix: str) -> dict[str, Any]:
    try:
        arrays = _read_npz(data) if suffix == ".npz" else _read_mat(data)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("is a MATLAB 7.3 file; save it with save(..., '-v7').") from None
    except Exception as error:  # These readers raise a dozen kinds for a damaged file.
        raise InputError(f"is not a readable {suffix} file: {one_line(error)}") from None
    content: dict[str, Any] = {}
    for key, array in arrays.items():
        if key in ("states", "inputs"):
            content[key] = [str(np.ravel(name)[0]).strip() for name in array.ravel() if np.size(name)]
        elif key == "continuous" and array.size == 1 and array.dtype.kind in "fiub":
            content[key] = bool(array.item())
        else:
            content[key] = array.item() if key not in ("A", "B") and array.size == 1 else array
    return content


def _require_small(sizes: Mapping[str, int]) -> None:
    for key, size in sizes.items():
        if size > limits.FILE_BYTES:
            raise InputError(f"{quote(key)} unpacks to more than the limit of {limits.FILE_BYTES >> 20} MiB.")


def _read_npz(data: bytes) -> dict[str, Array]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        _require_small({entry.filename: entry.file_size for entry in archive.zip.infolist()})
        return {key: archive[key] if key in _KEYS else np.empty(0) for key in archive.files}


def _read_mat(data: bytes) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat

    sizes = {name: 8 * math.prod(shape) for name, shape, _ in whosmat(io.BytesIO(data))}
    wanted = [name for name in sizes if name in _KEYS]
    _require_small({name: sizes[name] for name in wanted})
    loaded = loadmat(io.BytesIO(data), variable_names=wanted) if wanted else {}
    arrays = {name: loaded.get(name, np.empty(0)) for name in sizes}
    return {name: array.toarray() if hasattr(array, "toarray") else array for name, array in arrays.items()}
