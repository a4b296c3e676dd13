"""What the daemon takes in: position updates, CSI updates and commands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, NotRequired

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from pinchloop.controller.config.rig import Coordinate, Dbm, Index, Length
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray

_STRICT = ConfigDict(strict=True, allow_inf_nan=False, use_attribute_docstrings=True)
_SPARE_LISTS = 50_000
_MAX_GAIN = 1e6  # far above any passive channel, and far below overflow in a search

Integer = Annotated[int, Field(ge=-(2**63), lt=2**64)]
UserId = Annotated[str, Field(min_length=1, max_length=limits.MAX_ID_CHARACTERS)] | Integer
CommandName = Literal["status", "stop", "resume", "home", "move", "sound"]
Stamp = Annotated[float, Field(ge=-1e19, le=1e19)]


@with_config(_STRICT)
class Position(TypedDict):
    id: UserId
    x: Coordinate
    y: Coordinate
    z: NotRequired[Coordinate | None]
    sigma_m: NotRequired[Length | None]
    """The error on each axis. The default is the rig's position_sigma_m."""
    power_dbm: NotRequired[Dbm | None]
    """Holds until an update gives another."""


@with_config(_STRICT)
class Positions(TypedDict):
    """Where users are. A user left out stays until `gone` or the timeout."""

    type: Literal["positions"]
    users: Annotated[list[Position], Field(max_length=limits.MAX_USERS, fail_fast=True)]
    seq: NotRequired[Integer | None]
    t: NotRequired[Stamp | None]
    """Seconds on the sender's clock."""
    gone: NotRequired[Annotated[list[UserId], Field(max_length=16 * limits.MAX_USERS, fail_fast=True)]]


_Row = Annotated[list[float], Field(max_length=limits.MAX_USERS, fail_fast=True)]
_Rows = Annotated[list[_Row], Field(max_length=limits.MAX_SLOTS, fail_fast=True)]
_Table = Annotated[list[_Rows], Field(max_length=limits.MAX_WAVEGUIDES, fail_fast=True)]
_Gains = Annotated[_Rows | _Table, Field(union_mode="left_to_right")]


@with_config(_STRICT)
class CsiMessage(TypedDict):
    """Measured gains g, before √P/σ: [M,K] at `slots`, or else the whole [M,L,K] table."""

    type: Literal["csi"]
    users: Annotated[list[UserId], Field(min_length=1, max_length=limits.MAX_USERS, fail_fast=True)]
    seq: NotRequired[Integer | None]
    t: NotRequired[Stamp | None]
    slots: NotRequired[Annotated[list[Index | None], Field(max_length=limits.MAX_WAVEGUIDES)] | None]
    """Where each pinch was; null for a waveguide that was not measured."""
    re: NotRequired[_Gains]
    im: NotRequired[_Gains]
    dtype: NotRequired[Literal["complex64", "complex128"]]
    """In place of re and im: a further frame holds the gains, little-endian, in row-major order."""


@with_config(_STRICT)
class Command(TypedDict):
    command: CommandName
    slots: NotRequired[Annotated[list[Index | None], Field(max_length=limits.MAX_WAVEGUIDES)] | None]
    """For move: one slot per waveguide, or null to leave one where it is."""


@dataclass(frozen=True, eq=False)
class Csi:
    """A checked CSI update."""

    users: list[str | int]
    gain: ComplexArray
    """[M, K] with slots, else [M, L, K]."""
    slots: list[int | None] | None = None
    seq: int | None = None
    t: float | None = None
    noise_var: FloatArray | None = None
    """[M]. With it, the gains are as received, and the table's entries are gain/√noise_var."""
    source: str | None = None


Update = Positions | Csi

UPDATES: TypeAdapter[Positions | CsiMessage] = TypeAdapter(
    Annotated[Positions | CsiMessage, Field(discriminator="type")]
)
COMMANDS = TypeAdapter(Command)


def parse_update(frames: Sequence[bytes], shape: tuple[int, ...]) -> Update:
    """Check one ZeroMQ message against a rig of `shape` (M, L). Raises `InputError`, naming the field."""
    body, *rest = _without_topic(frames)
    _refuse_thickets(body, 2 * shape[0] * (shape[1] + 1))
    try:
        message: Positions | CsiMessage = UPDATES.validator.validate_json(body)
    except ValidationError as error:
        raise InputError(_fault(error, skip=1)) from None
    if message["type"] == "csi":
        return checked_csi(message, rest, shape)
    if rest:
        raise InputError("frames: a positions update is one JSON frame, after a topic frame at most.")
    _refuse_repeats([user["id"] for user in message["users"]])
    return message


def parse_command(frames: Sequence[bytes]) -> Command:
    body = _without_topic(frames)[0]
    _refuse_thickets(body, 0)
    try:
        return COMMANDS.validate_json(body)
    except ValidationError as error:
        raise InputError(_fault(error, skip=0)) from None


def checked_csi(message: CsiMessage, binary: Sequence[bytes], shape: tuple[int, ...]) -> Csi:
    waveguides, slot_count = shape
    users, slots = message["users"], message.get("slots")
    _refuse_repeats(users)
    if slots is not None and (len(slots) != waveguides or any((slot or 0) >= slot_count for slot in slots)):
        raise InputError(f"slots: give {waveguides} slots, each from 0 to {slot_count - 1}.")
    expected = (waveguides, slot_count, len(users)) if slots is None else (waveguides, len(users))
    gain = _binary_gain(message, binary, expected) if binary else _json_gain(message, expected)
    if not np.abs(gain.view(np.float64)).max() <= _MAX_GAIN:
        raise InputError(f"re, im: gains must be finite and at most {_MAX_GAIN:g}. Send g, before √P/σ.")
    return Csi(users, gain, slots, message.get("seq"), message.get("t"))


def _json_gain(message: CsiMessage, shape: tuple[int, ...]) -> ComplexArray:
    gain = np.empty(shape, np.complex128)
    for name, values, part in (("re", message.get("re"), gain.real), ("im", message.get("im"), gain.imag)):
        if values is None:
            raise InputError(f"{name}: missing. Send re and im, or dtype and a binary frame.")
        try:
            array = np.array(values)
        except ValueError:
            raise InputError(f"{name}: its rows differ in length. Send shape {list(shape)}.") from None
        if array.shape != shape:
            raise InputError(f"{name}: its shape is {list(array.shape)}. Send {list(shape)} for this rig.")
        part[...] = array
    return gain


def _binary_gain(message: CsiMessage, binary: Sequence[bytes], shape: tuple[int, ...]) -> ComplexArray:
    if "dtype" not in message or "re" in message or "im" in message or len(binary) > 1:
        raise InputError("dtype: one binary frame goes with dtype, and with neither re nor im.")
    dtype = np.dtype(message["dtype"]).newbyteorder("<")
    size = int(np.prod(shape)) * dtype.itemsize
    if len(binary[0]) != size:
        raise InputError(f"dtype: the binary frame has {len(binary[0])} bytes. {list(shape)} takes {size}.")
    with np.errstate(invalid="ignore"):  # widening a signalling NaN warns; the caller refuses it
        return np.frombuffer(binary[0], dtype).astype(np.complex128).reshape(shape)


def _without_topic(frames: Sequence[bytes]) -> Sequence[bytes]:
    if sum(map(len, frames)) > limits.MAX_MESSAGE_BYTES:
        raise InputError("size: the message is over the limit of 16 MiB. Send gains as a binary frame.")
    return frames[1:] if len(frames) > 1 and not frames[0].lstrip().startswith(b"{") else frames


def _refuse_thickets(body: bytes, rows: int) -> None:
    """The parser builds every list before it checks one, and millions of them would hold up the loop for seconds."""
    if len(body) > _SPARE_LISTS and body.count(b"[") + body.count(b"{") > rows + _SPARE_LISTS:
        raise InputError("message: it nests far more lists than this rig's table has rows. Check its shape.")


def _refuse_repeats(ids: Sequence[str | int]) -> None:
    names = list(map(str, ids))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f'users: "{printable(twice)}" is listed twice. List each user once.')


def _fault(error: ValidationError, skip: int) -> str:
    """The first fault, as `users.0.x: Input should be a finite number.`"""
    detail = error.errors(include_input=False)[0]
    if detail["type"].startswith("union_tag"):
        return 'type: must be "positions" or "csi".'
    path = [str(part) for part in detail["loc"][skip:] if str(part).replace("_", "").isalnum()]
    return f"{'.'.join(path) or 'message'}: {printable(detail['msg'], 200)}."
