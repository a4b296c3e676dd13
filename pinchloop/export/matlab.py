"""Arrays as a MAT-file of version 5, which MATLAB, Octave and SciPy all read."""

import struct
import zlib
from collections.abc import Mapping
from functools import cache
from typing import IO, Any

from numpy.typing import NDArray

from pinchloop.controller.inputs.errors import InputError

_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF16, _UTF32 = 1, 5, 6, 14, 15, 17, 18
_CELL, _CHAR = 1, 4
_MOST_BYTES = 2**31 - 2**10


def write_mat(file: IO[bytes], arrays: Mapping[str, NDArray[Any]]) -> None:
    """Text becomes a column of cells. SciPy would write it as UTF-8, which Octave cuts short unless it is ASCII."""
    from scipy.io import savemat

    numbers = {name: array for name, array in arrays.items() if array.dtype.kind != "U"}
    _check_size(max(array.nbytes for array in numbers.values()))
    savemat(file, numbers, do_compression=True, oned_as="column")
    for name in sorted(arrays.keys() - numbers.keys()):
        cells = b"".join(map(cache(_text), arrays[name].tolist()))
        _check_size(len(cells))
        packed = zlib.compress(_matrix(_CELL, (len(arrays[name]), 1), name, cells))
        file.write(struct.pack("=II", _COMPRESSED, len(packed)) + packed)


def _text(text: str) -> bytes:
    kind, codec, mark = (_UTF16, "utf-16", 2) if max(text, default="") <= "\uffff" else (_UTF32, "utf-32", 4)
    return _matrix(_CHAR, (int(bool(text)), len(text)), "", _element(kind, text.encode(codec)[mark:]))


def _matrix(kind: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    flags, dimensions = _element(_UINT32, struct.pack("=II", kind, 0)), _element(_INT32, struct.pack("=ii", *shape))
    return _element(_MATRIX, flags + dimensions + _element(_INT8, name.encode()) + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _check_size(size: int) -> None:
    if size > _MOST_BYTES:
        raise InputError("This recording has an array over 2 GB, too large for .mat. Export it as .npz or .csv.")
