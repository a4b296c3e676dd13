"""HDF5 as h5py writes it, and as MATLAB's -v7.3 and Octave's -hdf5 do."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.arrays.csi import csi_reading
from pinchloop.sim.traces.arrays.variables import FLAGS, PLAIN_MAT, check_sizes, loading, wanted
from pinchloop.sim.traces.reading.interface import Format, Options, Reading
from pinchloop.sim.traces.reading.source import Source

_MAGIC = b"\x89HDF\r\n\x1a\n"
_STARTS = (0, 512, 1024, 2048)  # other data may come first, as MATLAB's header does


def _read(source: Source, options: Options) -> Reading:
    import h5py

    with loading(), h5py.File(source.binary(), "r") as file:
        members = _members(_home(file))
        nodes = {key: members[name] for key, name in wanted(members).items()}
        matlab = any({"MATLAB_class", "OCTAVE_NEW_FORMAT"} & set(node.attrs) for node in nodes.values())
        arrays = {key: _array(node) for key, node in nodes.items()}
    return csi_reading("mat" if matlab else "hdf5", arrays, list(members), options)


def _recognises(source: Source, _: Options) -> bool:
    return source.head.startswith(b"MATLAB 7.3") or any(source.head.startswith(_MAGIC, at) for at in _STARTS)


HDF5 = Format("an HDF5 file", _recognises, _read, FLAGS)


def _members(group: Any) -> dict[str, Any]:
    """Without MATLAB's own, and without links, which may lead to another file."""
    import h5py

    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in own if not name.startswith("#")}


def _home(file: Any) -> Any:
    """The root, or else the one group or struct in it that has CSI."""
    groups = [file, *(node for node in _members(file).values() if hasattr(node, "keys"))]
    homes = [group for group in groups if {"csi", "re"} & {name.casefold() for name in group}]
    if len(homes) > 1 and homes[0] != file:
        raise InputError(
            f"It has CSI in {printable(', '.join(home.name for home in homes))}. Save each to its own file."
        )
    return homes[0] if homes else file


def _array(node: Any) -> NDArray[Any]:
    """With its axes in the order of the program that saved it: MATLAB and Octave store them in reverse."""
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        kind, value = node["type"][()].strip(b"\0"), _members(node)["value"]
        if kind == b"cell":
            return _cells([_array(cell) for name, cell in _members(value).items() if name != "dims"])
        if kind.endswith(b"range"):
            base, limit, step = value[()].item()[:3]
            check_sizes([((count := int((limit - base) / step + 1e-9) + 1,), 8)])
            return np.asarray(base + step * np.arange(count))
        return _text(_values(value).T, "u1", "utf-8") if kind.endswith(b"string") else _values(value).T
    values, kind = _values(node), node.attrs.get("MATLAB_class")
    if kind is None:
        return values
    if "MATLAB_object_decode" in node.attrs:
        raise InputError(f"{printable(node.name.lstrip('/'))} is not a plain array. {PLAIN_MAT}")
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if kind in (b"cell", "cell"):
        return _cells([_array(node.file[reference]) for reference in values.ravel()])
    return _text(values.T, "<u2", "utf-16-le") if kind in (b"char", "char") else values.T


def _values(node: Any) -> NDArray[Any]:
    if not hasattr(node, "dtype") or node.external or node.is_virtual:
        raise InputError(f"{printable(node.name.lstrip('/'))} is not a plain array in this file. Save it as one.")
    check_sizes([(node.shape, node.dtype.itemsize)])
    values = np.asarray(node[()])
    parts = tuple(name.casefold() for name in values.dtype.names or ())
    if parts in (("real", "imag"), ("re", "im"), ("r", "i")):
        return np.asarray(values[node.dtype.names[0]] + 1j * values[node.dtype.names[1]])
    return values


def _text(codes: NDArray[Any], code: str, encoding: str) -> NDArray[Any]:
    """A text for each row."""
    return np.array([row.astype(code).tobytes().decode(encoding, "replace") for row in np.atleast_2d(codes)])


def _cells(cells: list[NDArray[Any]]) -> NDArray[Any]:
    return np.array([value for cell in cells for value in cell.ravel().tolist()], object)
