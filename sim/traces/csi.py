"""Reads recorded CSI from NumPy's .npz and MATLAB's .mat. T counts measurements, M waveguides, L slots, K users."""

import math
import warnings
import zipfile
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.messages.incoming import Csi, CsiMessage, checked_csi
from pinchloop.sim.traces.ids import read_id
from pinchloop.sim.traces.samples import Samples, to_trace
from pinchloop.sim.traces.source import check_size
from pinchloop.sim.traces.times import MAX_S, NS_PER, seconds_to_ns, unix_unit
from pinchloop.sim.traces.trace import Trace

Arrays = dict[str, NDArray[Any]]

_VARIABLES = ("csi", "re", "im", "t", "slots", "users", "positions")
_PLAIN_MAT = "Save only plain arrays, with ids as cellstr: save('csi.mat', 'csi', 't', 'users', '-v7')."
_AXES = "Save csi as [T,M,L,K] (time, waveguide, slot, user), or as [T,M,K] with slots [T,M]; and t [T] in seconds."


def read_csi(file: BinaryIO, format: str, fps: float | None) -> Trace:
    arrays, names = _load(file, format)
    if "csi" not in arrays and not {"re", "im"} <= arrays.keys():
        raise InputError(f"It has no variable csi, only {printable(', '.join(names), 200) or 'nothing'}. {_AXES}")
    gain = _gain(arrays, matlab=format == "mat")
    t_ns = _times(arrays, len(gain), fps)
    users = _users(arrays, gain.shape[-1])
    slots = _slots(arrays, gain.shape[:2])
    csi, skipped = _updates(gain, t_ns, users, slots)
    trace = to_trace(replace(_positions(arrays, t_ns, users, skipped), csi=csi), format)

    notes = []
    if unread := [name for name in names if name.casefold() not in _VARIABLES]:
        notes.append(f"The variables {printable(', '.join(unread))} are not read.")
    if not gain.imag.any():
        notes.append("csi has no imaginary part. The gains must keep their phase.")
    if slots is not None and format == "mat" and not (slots == 0).any():
        notes.append("No slot is 0. Slots count from 0 here: if these count from 1, save slots - 1.")
    axes = "[T,M,L,K]" if slots is None else "[T,M,K] at the slots"
    time = f"one measurement a frame, at {fps:g} Hz" if fps else "t"
    return replace(trace, notes=tuple(notes), read_as={"time": time, "gains": f"{list(gain.shape)} as {axes}"})


def _load(file: BinaryIO, format: str) -> tuple[Arrays, list[str]]:
    """The variables that are read, by their names in lower case, and the names of all."""
    try:
        with warnings.catch_warnings(action="error"):
            loaded, names = _load_npz(file) if format == "npz" else _load_mat(file)
    except InputError:
        raise
    except Exception as error:  # both libraries raise many kinds for a damaged file
        if "allow_pickle" in str(error):
            raise InputError("It holds Python objects, which are unsafe to load. Save plain arrays.") from None
        raise InputError(f"It is cut short or damaged ({printable(error)}). Save it again.") from None
    arrays = {name.casefold(): np.asarray(value) for name, value in loaded.items()}
    if len(arrays) < len(loaded):
        raise InputError(f"Its variables {', '.join(loaded)} differ only in case. Keep one of each.")
    for name, value in arrays.items():
        if name != "users" and value.dtype.kind not in ("iufc" if name == "csi" else "iuf"):
            raise InputError(f"{name} must be a plain array of {'' if name == 'csi' else 'real '}numbers. {_AXES}")
    return arrays, names


def _load_npz(file: BinaryIO) -> tuple[Arrays, list[str]]:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    if any(member.filename.startswith("xl/") or member.filename == "mimetype" for member in members):
        raise InputError("It is a spreadsheet's workbook. Save the sheet as CSV.")
    if not any(member.filename.endswith(".npy") for member in members):
        raise InputError("It is a zip archive. Unpack it, and name the trace inside.")
    check_size(sum(member.file_size for member in members))
    file.seek(0)
    with np.load(file, allow_pickle=False) as npz:
        return {name: npz[name] for name in npz.files if name.casefold() in _VARIABLES}, npz.files


def _load_mat(file: BinaryIO) -> tuple[Arrays, list[str]]:
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(file)
    except TypeError:  # how SciPy meets one of MATLAB's own classes
        raise InputError(f"It holds a MATLAB string, datetime, table or other object. {_PLAIN_MAT}") from None
    wanted = {name: (shape, kind) for name, shape, kind in listed if name.casefold() in _VARIABLES}
    entry_bytes = {
        name: (4 if kind == "single" else 8) * (1 + (name.casefold() == "csi")) for name, (_, kind) in wanted.items()
    }
    check_size(sum(math.prod(shape) * entry_bytes[name] for name, (shape, _) in wanted.items()))
    if nested := [name for name, (_, kind) in wanted.items() if kind in ("object", "struct", "function", "sparse")]:
        raise InputError(f"{nested[0]} is not a plain array. {_PLAIN_MAT}")
    loaded = loadmat(file, variable_names=list(wanted))
    return {name: loaded[name] for name in wanted}, [name for name, _, _ in listed]


def _gain(arrays: Arrays, matlab: bool) -> ComplexArray:
    if "csi" not in arrays and arrays["re"].shape != arrays["im"].shape:
        raise InputError(f"re is {list(arrays['re'].shape)} and im {list(arrays['im'].shape)}. Give them one shape.")
    gain = arrays["csi"] if "csi" in arrays else arrays["re"] + 1j * arrays["im"]
    saved = list(gain.shape)
    axes = 3 if "slots" in arrays else 4
    # With one user, MATLAB drops the last axis. Only `users` tells that from a table whose slots were forgotten.
    if matlab and gain.ndim == axes - 1 and ("slots" in arrays or ("users" in arrays and arrays["users"].size == 1)):
        gain = gain[..., None]
    if gain.ndim != axes or not gain.size:
        one_user = " For a single user, save users too." if matlab else ""
        raise InputError(f"csi is {saved}, {'with' if axes == 3 else 'without'} slots. {_AXES}{one_user}")
    bounds = [
        (gain.shape[1], limits.MAX_WAVEGUIDES, "waveguides"),
        (gain.shape[2] if axes == 4 else 1, limits.MAX_SLOTS, "slots"),
        (gain.shape[-1], limits.MAX_USERS, "users"),
        (gain[0].size, limits.MAX_TABLE_ENTRIES, "table entries"),
    ]
    for count, limit, what in bounds:
        if count > limit:
            raise InputError(f"csi is {saved}, which is past the limit of {limit:,} {what}. {_AXES}")
    return gain


def _times(arrays: Arrays, count: int, fps: float | None) -> IntArray:
    if fps is None and "t" not in arrays:
        raise InputError(
            "It has no variable t. Save the times in seconds, or pass --fps with the measurements a second."
        )
    t = np.arange(count) / fps if fps else arrays["t"].ravel().astype(np.float64)
    if len(t) != count:
        raise InputError(f"t has {len(t)} times, and the first axis of csi has {count}. {_AXES}")
    t_s = t / (1e9 / NS_PER[unix_unit(t[0]) or "s"])
    if not (abs(t_s) < MAX_S).all():
        raise InputError(f"t[{(abs(t_s) < MAX_S).argmin()}] is not a time. Save finite times in seconds.")
    t_ns = seconds_to_ns(t_s)
    if len(np.unique(t_ns)) < count:
        raise InputError("t holds a time twice. Give each measurement its own, in double precision.")
    return t_ns


def _users(arrays: Arrays, count: int) -> list[str]:
    if "users" not in arrays:
        return [str(k) for k in range(count)]
    cells = [np.asarray(cell).ravel().tolist() for cell in arrays["users"].ravel()]  # MATLAB nests each of a cell array
    texts = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for c in cells for value in c]
    names = [read_id(text) for text in texts]
    if len(names) != count:
        raise InputError(f"users has {len(names)} ids, and the last axis of csi has {count}. {_AXES}")
    if len(set(names)) < count or not all(0 < len(name) <= limits.MAX_ID_CHARACTERS for name in names):
        raise InputError(f"users must be distinct ids of 1 to {limits.MAX_ID_CHARACTERS} characters.")
    return names


def _slots(arrays: Arrays, shape: tuple[int, ...]) -> IntArray | None:
    """[T, M], with -1 for a waveguide that was not measured."""
    if "slots" not in arrays:
        return None
    slots = np.nan_to_num(arrays["slots"].astype(np.float64), nan=-1)
    if slots.shape not in (shape, shape[1:], (1, shape[1])):
        raise InputError(f"slots is {list(slots.shape)}, and csi needs {list(shape)}. {_AXES}")
    if ((slots != np.floor(slots)) | (slots < -1) | (slots >= limits.MAX_SLOTS)).any():
        raise InputError(f"slots must be whole numbers from 0 to {limits.MAX_SLOTS - 1}, or -1 where not measured.")
    return np.broadcast_to(slots.astype(np.int64), shape)


def _updates(
    gain: ComplexArray, t_ns: IntArray, users: list[str], slots: IntArray | None
) -> tuple[list[tuple[int, Csi]], int]:
    """The updates, and the count of lost measurements: a user with a NaN is left out of that one."""
    updates, skipped = [], 0
    shape = (gain.shape[1], gain.shape[2] if slots is None else limits.MAX_SLOTS)
    for n, values in enumerate(gain):
        if slots is not None:
            values = np.where(slots[n, :, None] < 0, 0, values)
        found = ~np.isnan(values).reshape(-1, len(users)).any(axis=0)
        skipped += len(users) - int(found.sum())
        if not found.any():
            continue
        message = CsiMessage(type="csi", users=[users[k] for k in np.flatnonzero(found)], dtype="complex128")
        if slots is not None:
            message["slots"] = [None if slot < 0 else slot for slot in slots[n].tolist()]
        try:
            updates.append((int(t_ns[n]), checked_csi(message, [values[..., found].astype("<c16").tobytes()], shape)))
        except InputError:
            raise InputError(f"csi[{n}] has a gain that is infinite or huge. Save g, before √P/σ.") from None
    return updates, skipped


def _positions(arrays: Arrays, t_ns: IntArray, users: list[str], skipped: int) -> Samples:
    shape = (len(t_ns), len(users))
    given: FloatArray = arrays.get("positions", np.full((1, len(users), 2), np.nan)).astype(np.float64)
    if given.shape[:-1] not in (shape, shape[1:], (1, len(users))) or given.shape[-1] not in (2, 3):
        raise InputError(f"positions is {list(given.shape)}. Save [T,K,2] or [T,K,3], with [T,K] = {list(shape)}.")
    if (abs(given) > limits.MAX_COORDINATE_M).any():
        raise InputError("positions go past the limit of 10 km. Save them in metres.")
    position = np.zeros((*shape, 3))
    position[..., : given.shape[-1]] = given
    times, user = np.nonzero(~np.isnan(position).any(axis=2))
    lost = math.prod(shape) - len(user) if "positions" in arrays else 0
    return Samples(t_ns[times], user, users, position[times, user], skipped + lost)
