"""Reading A and B from NumPy's and MATLAB's binary files, without unpacking more than the limits allow."""

from __future__ import annotations

import io
import math
import zlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, one_line, quote
from ..numerics.arrays import Array
from ..settings import limits


def read_arrays(data: bytes, suffix: str, keys: Collection[str]) -> dict[str, Any]:
    """Return the variables of a `.npz` or `.mat` file. Only those among `keys` are loaded; the rest are empty."""
    try:
        arrays = _read_npz(data, keys) if suffix == ".npz" else _read_mat(data, keys)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("is a MATLAB 7.3 file; save it with save(..., '-v7').") from None
    except Exception as error:  # These readers raise a dozen kinds for a damaged file.
        raise InputError(f"is not a readable {suffix} file: {one_line(error)}") from None
    content: dict[str, Any] = {}
    for key, array in arrays.items():
        if key in ("states", "inputs") and array.size > limits.STATES:
            raise InputError(f"{key}: has {array.size} names, past the limit of {limits.STATES}.")
        if key in ("states", "inputs"):
            content[key] = [
                str(np.ravel(name)[0]).strip() for name in array.ravel() if np.size(name)
            ]
        elif key == "continuous" and array.size == 1 and array.dtype.kind in "fiub":
            content[key] = bool(array.item())
        else:
            content[key] = array.item() if key not in ("A", "B") and array.size == 1 else array
    return content


def _require_small(sizes: Mapping[str, int]) -> None:
    for key, size in sizes.items():
        if size > limits.FILE_BYTES:
            raise InputError(
                f"{quote(key)} unpacks to more than the limit of {limits.FILE_BYTES >> 20} MiB."
            )


def _read_npz(data: bytes, keys: Collection[str]) -> dict[str, Array]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        _require_small({entry.filename: entry.file_size for entry in archive.zip.infolist()})
        return {key: archive[key] if key in keys else np.empty(0) for key in archive.files}


def _read_mat(data: bytes, keys: Collection[str]) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    sizes = {name: 8 * math.prod(shape) for name, shape, _ in whosmat(io.BytesIO(data))}
    wanted = [name for name in sizes if name in keys]
    _require_small({name: sizes[name] for name in wanted})
    if matfile_version(io.BytesIO(data))[0] == 1:  # A cell's shape does not tell how much it holds.
        variables = varmats_from_mat(io.BytesIO(data))
        _require_small(
            {name: _unpacked_size(file.getvalue()) for name, file in variables if name in wanted}
        )
    loaded = loadmat(io.BytesIO(data), variable_names=wanted) if wanted else {}
    arrays = {name: loaded.get(name, np.empty(0)) for name in sizes}
    return {
        name: array.toarray() if hasattr(array, "toarray") else array
        for name, array in arrays.items()
    }


def _unpacked_size(data: bytes) -> int:
    """Return the bytes in a MAT file of one variable, unpacking no more than passes the limit."""
    header, tag = 128, 8
    is_compressed = 15 in (data[header], data[header + 3])  # miCOMPRESSED, in either byte order.
    if not is_compressed:
        return len(data)
    return len(zlib.decompressobj().decompress(data[header + tag :], limits.FILE_BYTES + 1))
