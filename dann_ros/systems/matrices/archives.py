"""Reading A and B from NumPy's and MATLAB's binary files.

Both formats can be compressed, so sizes are checked against the limits before unpacking.
"""

from __future__ import annotations

import io
import math
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np

from ...errors import InputError, one_line, quote
from ...numerics.arrays import Array
from ...settings import limits

_FLOAT_BYTES = 8
_NUMERIC_KINDS = "fiub"  # NumPy's codes for float, int, unsigned int and bool.

# The layout of a level 5 MAT file, which MATLAB writes with -v6 and -v7.
_MAT_LEVEL_5 = 1  # Its major version, as SciPy reports it.
_MAT_HEADER_BYTES = 128
_MAT_TAG_BYTES = 8  # A variable's type and length, 4 bytes each.
_MAT_COMPRESSED = 15  # The type miCOMPRESSED.


def read_arrays(data: bytes, suffix: str, keys: Collection[str]) -> dict[str, Any]:
    """Return the variables of a `.npz` or `.mat` file, by name.

    Only those among `keys` are loaded. The others are returned as empty arrays.

    Raises:
        InputError: if the file is damaged, is in the MATLAB 7.3 format, or is past the limits.
    """
    read = _read_npz if suffix == ".npz" else _read_mat
    try:
        arrays = read(data, keys)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("is a MATLAB 7.3 file; save it with save(..., '-v7').") from None
    except Exception as error:  # These readers raise a dozen kinds for a damaged file.
        raise InputError(f"is not a readable {suffix} file: {one_line(error)}") from None

    return {key: _to_value(key, array) for key, array in arrays.items()}


def _to_value(key: str, array: Array) -> Any:
    """Return what a variable stands for: a list of names, a boolean, a scalar or an array."""
    if key in ("states", "inputs"):
        return _to_names(key, array)
    if key in ("A", "B") or array.size != 1:
        return array
    if key == "continuous" and array.dtype.kind in _NUMERIC_KINDS:
        return bool(array.item())
    return array.item()


def _to_names(key: str, array: Array) -> list[str]:
    """Return the names in an array of strings or a MATLAB cell array, skipping empty cells."""
    if array.size > limits.STATES:
        raise InputError(f"{key}: has {array.size} names, past the limit of {limits.STATES}.")

    names = []
    for cell in array.ravel():
        if np.size(cell) > 0:
            text = str(np.ravel(cell)[0])
            names.append(text.strip())  # MATLAB pads the rows of a char matrix with spaces.
    return names


def _require_small(sizes: dict[str, int]) -> None:
    """Raise `InputError` if a variable is past the limit. `sizes` has their bytes, by name."""
    for name, size in sizes.items():
        if size > limits.FILE_BYTES:
            raise InputError(
                f"{quote(name)} unpacks to more than the limit of {limits.FILE_BYTES >> 20} MiB."
            )


def _read_npz(data: bytes, keys: Collection[str]) -> dict[str, Array]:
    """Return the arrays of a `.npz` file, with an empty one for each that is not among `keys`."""
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        _require_small({entry.filename: entry.file_size for entry in archive.zip.infolist()})

        arrays = {}
        for name in archive.files:
            arrays[name] = archive[name] if name in keys else np.empty(0)
        return arrays


def _read_mat(data: bytes, keys: Collection[str]) -> dict[str, Array]:
    """Return the arrays of a `.mat` file, with an empty one for each that is not among `keys`."""
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, _ in whosmat(io.BytesIO(data))}
    wanted = [name for name in shapes if name in keys]
    _require_small({name: _FLOAT_BYTES * math.prod(shapes[name]) for name in wanted})
    # A cell array's shape does not tell how much it holds.
    _require_small(_unpacked_sizes(data, wanted))

    loaded = loadmat(io.BytesIO(data), variable_names=wanted) if wanted else {}
    arrays = {}
    for name in shapes:
        array = loaded.get(name, np.empty(0))
        is_sparse = hasattr(array, "toarray")
        arrays[name] = array.toarray() if is_sparse else array
    return arrays


def _unpacked_sizes(data: bytes, wanted: Collection[str]) -> dict[str, int]:
    """Return the unpacked bytes of each wanted variable of a MAT file, if it is of level 5."""
    from scipy.io.matlab import matfile_version, varmats_from_mat

    major_version, _ = matfile_version(io.BytesIO(data))
    if major_version != _MAT_LEVEL_5:
        return {}

    sizes = {}
    for name, file in varmats_from_mat(io.BytesIO(data)):
        if name in wanted:
            sizes[name] = _unpacked_size(file.getvalue())
    return sizes


def _unpacked_size(data: bytes) -> int:
    """Return the bytes in a MAT file of one variable. Unpacking stops once the limit is passed."""
    little_endian_type = data[_MAT_HEADER_BYTES]
    big_endian_type = data[_MAT_HEADER_BYTES + 3]
    if _MAT_COMPRESSED not in (little_endian_type, big_endian_type):
        return len(data)

    compressed = data[_MAT_HEADER_BYTES + _MAT_TAG_BYTES :]
    unpacked = zlib.decompressobj().decompress(compressed, limits.FILE_BYTES + 1)
    return len(unpacked)
