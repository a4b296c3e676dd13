"""MATLAB's and Octave's .mat, up to -v7. Version 7.3 is HDF5."""

import io
import struct
import zlib
from typing import BinaryIO

import numpy as np

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.arrays.csi import csi_reading
from pinchloop.sim.traces.arrays.variables import FLAGS, PLAIN_MAT, check_sizes, loading, wanted
from pinchloop.sim.traces.reading.interface import Format, Options, Reading
from pinchloop.sim.traces.reading.source import Source

_HEADER_BYTES, _COMPRESSED, _OPAQUE = 128, 15, 17


def _read(source: Source, options: Options) -> Reading:
    from scipy.io import loadmat, whosmat

    with loading():
        file, objects = source.binary(), list[str]()
        try:
            listed = whosmat(file)
        except TypeError:  # how SciPy meets a string, datetime or table
            file, objects = _without_objects(source.binary())
            listed = whosmat(file)
        kinds = {name: (shape, kind) for name, shape, kind in listed} | dict.fromkeys(objects, ((), "object"))
        names = wanted(kinds)
        if nested := [name for name in names.values() if kinds[name][1] in ("object", "struct", "function", "sparse")]:
            raise InputError(f"{nested[0]} is not a plain array. {PLAIN_MAT}")
        if not names and (structs := [name for name, (_, kind) in kinds.items() if kind == "struct"]):
            raise InputError(
                f"It has no variable csi. Save a struct's fields with save('csi.mat', '-struct', {structs[0]!r})."
            )
        sizes = {key: (4 if kinds[name][1] == "single" else 8) * (1 + (key == "csi")) for key, name in names.items()}
        check_sizes((kinds[name][0], sizes[key]) for key, name in names.items())
        loaded = loadmat(file, variable_names=list(names.values()))
        arrays = {key: np.asarray(loaded[name]) for key, name in names.items()}
    return csi_reading("mat", arrays, list(kinds), options)


MAT = Format("a .mat file", lambda source, _: source.head.startswith(b"MATLAB 5.0 MAT"), _read, FLAGS)


def _without_objects(file: BinaryIO) -> tuple[BinaryIO, list[str]]:
    """The file without the variables of MATLAB's own classes, which a saved workspace often has, and their names."""
    kept, names = [file.read(_HEADER_BYTES)], []
    while tag := file.read(8):
        kind, size = struct.unpack("<II", tag)
        body = file.read(size)
        start = zlib.decompressobj().decompress(body, 256)[8:] if kind == _COMPRESSED else body[:256]
        if start[8] == _OPAQUE:  # after its flags comes its name, which shares a word with its length if it is short
            _, short, long = struct.unpack_from("<HHI", start, 16)
            names.append((start[20 : 20 + short] if short else start[24 : 24 + long]).decode("latin-1"))
        else:
            kept += tag, body
    return io.BytesIO(b"".join(kept)), names
