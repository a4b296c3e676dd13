"""Makes sense of the variables in a file of CSI. T counts measurements, M waveguides, L slots, K users."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.messages.incoming import Csi, CsiMessage, checked_csi
from pinchloop.sim.traces.arrays.variables import Arrays, wanted
from pinchloop.sim.traces.reading.interface import Options, Reading
from pinchloop.sim.traces.reading.samples import Samples, scaled
from pinchloop.sim.traces.values.ids import read_id
from pinchloop.sim.traces.values.times import MAX_S, NS_PER, calendar_days, days_to_seconds, seconds_to_ns, unix_unit

_AXES = "Save csi as [T,M,L,K] (time, waveguide, slot, user), or as [T,M,K] with slots [T,M]; and t [T] in seconds."


def csi_reading(format: str, arrays: Arrays, names: list[str], options: Options) -> Reading:
    """arrays: the variables that are `wanted`. names: those of all the file's variables."""
    if "csi" not in arrays and not {"re", "im"} <= arrays.keys():
        raise InputError(f"It has no variable csi, only {printable(', '.join(names), 200) or 'nothing'}. {_AXES}")
    arrays = {name: value for name, value in arrays.items() if value.size or name in ("csi", "re", "im")}  # [] is unset
    if "t" in arrays and arrays["t"].dtype.kind in "Mm":  # NumPy's own dates and durations
        arrays["t"] = (arrays["t"] - np.zeros((), arrays["t"].dtype)) / np.timedelta64(1, "s")
    for name, value in arrays.items():
        if name not in ("users", "source") and value.dtype.kind not in ("iufc" if name == "csi" else "iuf"):
            raise InputError(f"{name} must be a plain array of {'' if name == 'csi' else 'real '}numbers. {_AXES}")
    notes = []
    known = {*wanted(names).values(), "table"}  # `export` repeats csi under that name, for `solve`
    if unread := [name for name in names if name not in known]:
        subject = "variables {} are" if len(unread) > 1 else "variable {} is"
        notes.append(f"The {subject.format(printable(', '.join(unread)))} not read.")

    gain = _gain(arrays, matlab=format == "mat")
    t_ns, time_unit = _times(arrays, len(gain), options)
    users, slots = _users(arrays, gain.shape[-1]), _slots(arrays, gain.shape[:2])
    about = zip(_noise(arrays, gain.shape[:2], notes), _sources(arrays, len(gain), notes), strict=True)
    csi, skipped = _updates(gain, t_ns, users, slots, list(about))
    samples = replace(_positions(arrays, t_ns, users, options.unit or "m", skipped), csi=csi)

    if not gain.imag.any():
        notes.append("csi has no imaginary part. The gains must keep their phase.")
    if slots is not None and format == "mat" and not (slots == 0).any():
        notes.append("No slot is 0. Slots count from 0 here: if these count from 1, save slots - 1.")
    axes = "[T,M,L,K]" if slots is None else "[T,M,K] at the slots"
    read_as = {
        "time": f"one measurement a frame, at {options.fps:g} Hz" if options.fps else f"t, {time_unit}",
        "gains": f"{list(gain.shape)} as {axes}" + ", as received, with noise_var" * ("noise_var" in arrays),
    }
    guessed = not options.fps and not options.time_unit
    return Reading(format, samples, notes, read_as, unit_assumed=not options.unit, time_assumed=guessed)


def _gain(arrays: Arrays, matlab: bool) -> ComplexArray:
    if "csi" not in arrays and arrays["re"].shape != arrays["im"].shape:
        raise InputError(f"re is {list(arrays['re'].shape)} and im {list(arrays['im'].shape)}. Give them one shape.")
    gain = arrays["csi"] if "csi" in arrays else arrays["re"] + 1j * arrays["im"]
    saved = list(gain.shape)
    axes = 3 if "slots" in arrays else 4
    # With one user, MATLAB drops the last axis. Only `users` tells that from a table whose slots were forgotten.
    if gain.ndim == axes - 1 and ("slots" in arrays or (matlab and "users" in arrays and arrays["users"].size == 1)):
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


def _times(arrays: Arrays, count: int, options: Options) -> tuple[IntArray, str]:
    """The times, and the unit that t was in."""
    fps = options.fps
    if fps is None and "t" not in arrays:
        raise InputError(
            "It has no variable t. Save the times in seconds, or pass --fps with the measurements a second."
        )
    t = np.arange(count) / fps if fps else arrays["t"].ravel().astype(np.float64)
    if len(t) != count:
        raise InputError(f"t has {len(t)} times, and the first axis of csi has {count}. {_AXES}")
    unit = "s" if fps else options.time_unit or unix_unit(t[0]) or ("days" if calendar_days(t) else "s")
    t_s = days_to_seconds(t) if unit == "days" else t / (1e9 / NS_PER[unit])
    if not (abs(t_s) < MAX_S).all():
        raise InputError(
            f"t[{(abs(t_s) < MAX_S).argmin()}] is not a time. Save finite times in seconds, or pass --time-unit."
        )
    t_ns = seconds_to_ns(t_s)
    if len(np.unique(t_ns)) < count:
        raise InputError("t holds a time twice. Give each measurement its own, in double precision.")
    return t_ns, unit


def _users(arrays: Arrays, count: int) -> list[str]:
    if "users" not in arrays:
        return [str(k) for k in range(count)]
    names = [read_id(text) for text in _texts(arrays["users"])]
    if len(names) != count:
        raise InputError(f"users has {len(names)} ids, and the last axis of csi has {count}. {_AXES}")
    if len(set(names)) < count or not all(0 < len(name) <= limits.MAX_ID_CHARACTERS for name in names):
        raise InputError(f"users must be distinct ids of 1 to {limits.MAX_ID_CHARACTERS} characters.")
    return names


def _texts(array: NDArray[Any]) -> list[str]:
    cells = [np.asarray(cell).ravel().tolist() for cell in array.ravel()]  # MATLAB nests each of a cell array
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for c in cells for value in c]


def _sources(arrays: Arrays, count: int, notes: list[str]) -> list[str | None]:
    """[T]"""
    names = [text.strip() for text in _texts(arrays["source"])] if "source" in arrays else [""]
    if len(names) not in (1, count) or max(map(len, names)) > limits.MAX_ID_CHARACTERS:
        notes.append("source is not read: it is not one short name, or one for each time.")
        names = [""]
    return [name or None for name in names] * (count // len(names))


def _noise(arrays: Arrays, shape: tuple[int, ...], notes: list[str]) -> list[list[float] | None]:
    """[T][M]"""
    if "noise_var" not in arrays:
        return [None] * shape[0]
    given = arrays["noise_var"].astype(np.float64)
    if given.shape != shape and given.squeeze().ndim <= 1 and given.size in (1, *shape):
        given = given.reshape((1, -1) if given.size == shape[1] else (-1, 1))
        if shape[0] == shape[1] == given.size > 1:
            notes.append("noise_var is read as one for each waveguide. For one at each time, save it as [T,M].")
    elif given.shape != shape:
        raise InputError(
            f"noise_var is {list(given.shape)}. Save one number, [M], [T] or [T,M], with [T,M] = {list(shape)}."
        )
    rows: list[list[float] | None] = np.broadcast_to(given, shape).tolist()
    return rows


def _slots(arrays: Arrays, shape: tuple[int, ...]) -> IntArray | None:
    """[T, M], with -1 for a waveguide that was not measured."""
    if "slots" not in arrays:
        return None
    slots = np.nan_to_num(arrays["slots"].astype(np.float64), nan=-1)
    if slots.shape != shape and slots.squeeze().ndim <= 1 and slots.size == shape[1]:
        slots = slots.ravel()
    elif slots.shape != shape:
        raise InputError(f"slots is {list(slots.shape)}, and csi needs {list(shape)}. {_AXES}")
    if ((slots != np.floor(slots)) | (slots < -1) | (slots >= limits.MAX_SLOTS)).any():
        raise InputError(f"slots must be whole numbers from 0 to {limits.MAX_SLOTS - 1}, or -1 where not measured.")
    return np.broadcast_to(slots.astype(np.int64), shape)


def _updates(
    gain: ComplexArray,
    t_ns: IntArray,
    users: list[str],
    slots: IntArray | None,
    about: list[tuple[list[float] | None, str | None]],
) -> tuple[list[tuple[int, Csi]], int]:
    """The updates, and the count of lost measurements: a user with a NaN is left out of that one.

    about: each measurement's noise_var and source
    """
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
        noise_var, message["source"] = about[n]
        if noise_var is not None:
            if slots is not None:  # a waveguide that was not measured need have none
                noise_var = np.where(slots[n] < 0, np.where(np.array(noise_var) > 0, noise_var, 1), noise_var).tolist()
            if not all(1e-100 <= each <= 1e100 for each in noise_var):
                raise InputError(f"noise_var at csi[{n}] is not above 0. Save the noise's variance, and not in dB.")
            message["noise_var"] = noise_var
        try:
            updates.append((int(t_ns[n]), checked_csi(message, [values[..., found].astype("<c16").tobytes()], shape)))
        except InputError:
            cure = (
                "Save noise_var in the gains' units squared." if noise_var else "Save g, before √P/σ, or add noise_var."
            )
            raise InputError(f"csi[{n}] has a gain that is infinite or huge. {cure}") from None
    return updates, skipped


def _positions(arrays: Arrays, t_ns: IntArray, users: list[str], unit: str, skipped: int) -> Samples:
    shape = (len(t_ns), len(users))
    given: FloatArray = arrays.get("positions", np.full((1, len(users), 2), np.nan)).astype(np.float64)
    if len(users) == 1 and given.ndim < 3:  # with no axis for its one user
        given = given.reshape(1, 1, -1) if given.size in (2, 3) else given[..., None, :] if given.ndim else given
    if given.shape[:-1] not in (shape, shape[1:], (1, len(users))) or given.shape[-1] not in (2, 3):
        raise InputError(f"positions is {list(given.shape)}. Save [T,K,2] or [T,K,3], with [T,K] = {list(shape)}.")
    position = np.zeros((*shape, 3))
    position[..., : given.shape[-1]] = scaled(given, unit)
    times, user = np.nonzero(~np.isnan(position).any(axis=2))
    lost = math.prod(shape) - len(user) if "positions" in arrays else 0
    return Samples(t_ns[times], user, users, position[times, user], skipped + lost)
