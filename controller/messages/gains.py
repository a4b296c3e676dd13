"""Checks a CSI message's gains against the rig."""

import math
import struct
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.messages.forms import Csi, CsiMessage
from pinchloop.controller.messages.refusals import refuse_repeats

_MAX_GAIN = 1e6  # far above any passive channel, and far below overflow in a search
_MAX_OVER_NOISE = 1e10
_FEW = 64

_Flat = Annotated[list[float | None], Field(fail_fast=True)]
_Rows = Annotated[list[_Flat | None], Field(fail_fast=True)]
_Table = Annotated[list[_Rows], Field(fail_fast=True)]
_NUMBERS: TypeAdapter[Any] = TypeAdapter(
    Annotated[float | _Flat | _Rows | _Table, Field(union_mode="left_to_right")], config=ConfigDict(strict=True)
)


def read_gains(name: str, values: Any) -> FloatArray:
    """re or im, to any depth. Null becomes NaN, and so does a row that is null or empty."""
    if isinstance(values, list) and len(values) <= limits.MAX_WAVEGUIDES:
        like = next((row for row in values if row not in (None, [])), None)
        blank = [None] * len(like) if isinstance(like, list) else None
        values = [blank if row in (None, []) else row for row in values]
    try:
        numbers = _NUMBERS.validate_python(values)
    except ValidationError:
        raise InputError(f"{name}: not all of it is numbers. Give lists of them, with no quotes.") from None
    return _array(name, numbers)


def checked_csi(message: CsiMessage, binary: Sequence[bytes], shape: tuple[int, ...] | None) -> Csi:
    """shape: the rig's (M, L), or None to take whatever would suit some rig"""
    waveguides, slot_count = shape or _own_shape(message)
    users, slots = message["users"], message.get("slots") or None
    refuse_repeats(users)
    if slots is not None and (len(slots) != waveguides or any((slot or 0) >= slot_count for slot in slots)):
        raise InputError(
            f"slots: give {waveguides}, one per waveguide, each from 0 to {slot_count - 1} or null. "
            "Slots count from 0, in MATLAB too."
        )
    expected = (waveguides, slot_count, len(users)) if slots is None else (waveguides, len(users))
    noise_var, most = None, _MAX_GAIN
    if (given := message.get("noise_var")) is not None and given != []:
        each = given if isinstance(given, list) else [given]
        if len(each) not in (1, waveguides):
            raise InputError(f"noise_var: it has {len(each)} values. Give one, or {waveguides}: one per waveguide.")
        noise_var, most = np.array(each * (waveguides // len(each)), float), _MAX_OVER_NOISE * math.sqrt(min(each))
    about = slots, message.get("seq"), message.get("t"), noise_var, message.get("source")
    if (gain := _plain_rows(message, binary, expected, most)) is not None:
        return Csi(users, gain, *about)
    update = Csi(users, _binary_gain(message, binary, expected) if binary else _json_gain(message, expected), *about)
    if _is_in_range(update) or _is_in_range(update := _without_gaps(update)):
        return update
    if not np.isfinite(update.gain).all():
        raise InputError(
            "re, im: some gains are null or not finite. Where a waveguide was not measured, set its slot to null."
        )
    if noise_var is None:
        raise InputError(f"re, im: gains are over {_MAX_GAIN:g}. Send g, before √P/σ, or add noise_var to raw gains.")
    raise InputError("re, im: gains are 200 dB over the noise. Give noise_var in the gains' own units, squared.")


def _plain_rows(
    message: CsiMessage, binary: Sequence[bytes], shape: tuple[int, ...], most: float
) -> ComplexArray | None:
    """The usual few gains, if all is plainly well with them. Each call of NumPy costs more than all of this."""
    if len(shape) != 2 or (count := shape[0] * shape[1]) > _FEW:
        return None
    re: Any = message.get("re")
    im: Any = message.get("im")
    if binary:
        layout = f"<{2 * count}{'f' if message.get('dtype') == 'complex64' else 'd'}"
        is_plain = "dtype" in message and re is None and im is None and message.get("order") != "column-major"
        if not is_plain or len(binary) > 1 or len(binary[0]) != struct.calcsize(layout):
            return None
        parts = list(struct.unpack(layout, binary[0]))
    elif type(re) is list and type(im) is list and len(re) == len(im) == shape[0]:
        if set(map(len, re + im)) != {shape[1]} or type(re[0][0]) is not float or type(im[0][0]) is not float:
            return None
        parts = [0.0] * (2 * count)
        parts[::2], parts[1::2] = chain(*re), chain(*im)
    else:
        return None
    if not math.hypot(*parts) <= most:
        return None
    return np.ndarray(shape, np.complex128, bytearray(struct.pack(f"{2 * count}d", *parts)))


def _is_in_range(update: Csi) -> bool:
    sizes = np.abs(update.gain.view(np.float64))
    if update.noise_var is None:
        return bool(sizes.max() <= _MAX_GAIN)
    return bool((sizes.reshape(len(sizes), -1).max(axis=1) <= _MAX_OVER_NOISE * np.sqrt(update.noise_var)).all())


def _without_gaps(update: Csi) -> Csi:
    """Leave out what was not measured: whatever stands in a null slot's row, and a user who has nothing but NaN."""
    dark = np.array([slot is None for slot in update.slots or [0] * len(update.gain)])
    heard = ~np.isnan(update.gain[~dark].reshape(-1, len(update.users))).all(axis=0)
    update.gain[dark] = 0
    if heard.all() or not heard.any():
        return update
    users = [name for name, is_heard in zip(update.users, heard, strict=True) if is_heard]
    return replace(update, users=users, gain=np.ascontiguousarray(update.gain[..., heard]))


def _own_shape(message: CsiMessage) -> tuple[int, int]:
    if slots := message.get("slots"):
        return len(slots), limits.MAX_SLOTS
    waveguides, slot_count, *_ = *_array("re", message.get("re", 0)).shape, 1, 1
    return min(max(waveguides, 1), limits.MAX_WAVEGUIDES), min(max(slot_count, 1), limits.MAX_SLOTS)


def _array(name: str, values: Any) -> FloatArray:
    try:
        return np.asarray(values, float)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length. Give each one number for each user.") from None


def _json_gain(message: CsiMessage, shape: tuple[int, ...]) -> ComplexArray:
    gain = np.empty(shape, np.complex128)
    for name, values, part in (("re", message.get("re"), gain.real), ("im", message.get("im"), gain.imag)):
        if values is None:
            raise InputError(f"{name}: missing. Send re and im, or dtype and a binary frame.")
        given = _array(name, values)
        if given.shape != shape:
            if given.squeeze().shape != part.squeeze().shape:  # MATLAB drops axes of length 1
                raise InputError(f"{name}: its shape is {list(given.shape)}. {_shape_cure(given.shape, shape)}")
            given = given.reshape(shape)
        part[...] = given
    return gain


def _shape_cure(given: tuple[int, ...], shape: tuple[int, ...]) -> str:
    cure = f"Send {list(shape)}: waveguides by {'slots by ' * (len(shape) == 3)}users."
    if sorted(given) == sorted(shape):
        return f"{cure} Transpose it."
    if len(shape) == 3 and math.prod(given) == shape[0] * shape[2]:
        return f"{cure} Or add slots, to say where each pinch was."
    return f"{cure} Or leave slots out of a whole table." if len(given) > len(shape) else cure


def _binary_gain(message: CsiMessage, binary: Sequence[bytes], shape: tuple[int, ...]) -> ComplexArray:
    if "dtype" not in message or len(binary) > 1 or "re" in message or "im" in message:
        raise InputError("dtype: one binary frame goes with dtype, and with neither re nor im.")
    dtype = np.dtype(message["dtype"]).newbyteorder("<")
    size = math.prod(shape) * dtype.itemsize
    if len(binary[0]) != size:
        raise InputError(
            f"dtype: the binary frame has {len(binary[0])} bytes. {list(shape)} takes {size} as {message['dtype']}, "
            f"which is a pair of {4 * dtype.itemsize}-bit floats."
        )
    order: Any = "F" if message.get("order") == "column-major" else "C"
    with np.errstate(invalid="ignore"):  # widening a signalling NaN warns; the caller refuses it
        return np.frombuffer(binary[0], dtype).reshape(shape, order=order).astype(np.complex128, order="C")
