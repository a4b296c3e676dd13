"""What the daemon takes in: positions, CSI, results and commands."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NotRequired

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from pydantic_core import from_json
from typing_extensions import TypedDict

from pinchloop.controller.config.section import Coordinate, Dbm, Index, Length
from pinchloop.controller.config.tracking import Tracking
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray

_STRICT = ConfigDict(strict=True, allow_inf_nan=False, use_attribute_docstrings=True)
_SPARE_LISTS = 50_000
_MAX_GAIN = 1e6  # far above any passive channel, and far below overflow in a search
_MAX_OVER_NOISE = 1e10

Integer = Annotated[int, Field(ge=-(2**63), lt=2**64)]
Name = Annotated[str, Field(min_length=1, max_length=limits.MAX_ID_CHARACTERS)]
UserId = Name | Integer
CommandName = Literal["status", "stop", "resume", "home", "move", "sound", "mark", "policy"]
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
    source: NotRequired[Name | None]
    """Names the sender. Each has its own clock and seq."""
    gone: NotRequired[Annotated[list[UserId], Field(max_length=16 * limits.MAX_USERS, fail_fast=True)]]


_Row = Annotated[list[float], Field(max_length=limits.MAX_USERS, fail_fast=True)]
_Rows = Annotated[list[_Row], Field(max_length=limits.MAX_SLOTS, fail_fast=True)]
_Table = Annotated[list[_Rows], Field(max_length=limits.MAX_WAVEGUIDES, fail_fast=True)]
_Variance = Annotated[float, Field(ge=1e-100, le=1e100)]
_Gains = Annotated[_Rows | _Table, Field(union_mode="left_to_right")]


@with_config(_STRICT)
class CsiMessage(TypedDict):
    """Measured gains g, before √P/σ: [M,K] at `slots`, or else the whole [M,L,K] table."""

    type: Literal["csi"]
    users: Annotated[list[UserId], Field(min_length=1, max_length=limits.MAX_USERS, fail_fast=True)]
    seq: NotRequired[Integer | None]
    t: NotRequired[Stamp | None]
    source: NotRequired[Name | None]
    noise_var: NotRequired[_Variance | Annotated[list[_Variance], Field(max_length=limits.MAX_WAVEGUIDES)] | None]
    """The noise's variance per symbol, in the gains' units squared: one number, or one per waveguide.
    With it, the gains are as received, in any unit, power included."""
    slots: NotRequired[Annotated[list[Index | None], Field(max_length=limits.MAX_WAVEGUIDES)] | None]
    """Where each pinch was; null for a waveguide that was not measured."""
    re: NotRequired[_Gains]
    im: NotRequired[_Gains]
    dtype: NotRequired[Literal["complex64", "complex128"]]
    """In place of re and im: a further frame holds the gains, little-endian, in row-major order."""


@with_config(_STRICT)
class Result(TypedDict):
    """What the lab itself measured, under any names. It is recorded and shown, and never steers."""

    type: Literal["result"]
    values: Annotated[dict[Name, Annotated[float, Field(ge=-1e100, le=1e100)]], Field(max_length=limits.MAX_RESULTS)]
    seq: NotRequired[Integer | None]
    t: NotRequired[Stamp | None]
    source: NotRequired[Name | None]


@with_config(_STRICT)
class Command(TypedDict):
    command: CommandName
    slots: NotRequired[Annotated[list[Index | None], Field(max_length=limits.MAX_WAVEGUIDES)] | None]
    """For move: one slot per waveguide, or null to leave one where it is."""
    label: NotRequired[Annotated[str, Field(min_length=1, max_length=limits.MAX_LABEL_CHARACTERS)]]
    """For mark: what happened just now."""
    name: NotRequired[Annotated[str, Field(min_length=1, max_length=limits.MAX_LABEL_CHARACTERS)]]
    """For policy: a built-in one, or one that the rig file lists."""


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
_MESSAGES: TypeAdapter[Positions | CsiMessage | Result] = TypeAdapter(
    Annotated[Positions | CsiMessage | Result, Field(discriminator="type")]
)
COMMANDS = TypeAdapter(Command)


def parse_update(frames: Sequence[bytes], shape: tuple[int, ...], tracking: Tracking | None = None) -> Update | Result:
    """Check one ZeroMQ message against a rig of `shape` (M, L). Raises `InputError`, naming the field.

    tracking: the frame that positions come in. They are returned in the rig's.
    """
    body, *rest = _without_topic(frames)
    _refuse_thickets(body, 2 * shape[0] * (shape[1] + 1))
    try:
        message: Positions | CsiMessage | Result | None = None
        if tracking is not None and not tracking.is_rig_frame:
            with suppress(ValueError, LookupError, TypeError):
                message = _MESSAGES.validate_python(_in_rig_frame(from_json(body), tracking))
        message = message or _MESSAGES.validate_json(body)
    except ValidationError as error:
        raise InputError(_fault(error, skip=1)) from None
    if message["type"] == "csi":
        return checked_csi(message, rest, shape)
    if rest:
        raise InputError("frames: only CSI has a binary frame. Send one JSON frame, after a topic frame at most.")
    if message["type"] == "positions":
        _refuse_repeats([user["id"] for user in message["users"]])
    return message


def _in_rig_frame(message: Any, tracking: Tracking) -> Any:
    for user in message["users"]:
        user["x"], user["y"], user["z"] = tracking.to_rig([user["x"], user["y"], user.get("z") or 0]).tolist()
    return message


def parse_command(frames: Sequence[bytes]) -> Command:
    body = _without_topic(frames)[0]
    _refuse_thickets(body, 0)
    try:
        command = COMMANDS.validate_json(body)
    except ValidationError as error:
        raise InputError(_fault(error, skip=0)) from None
    if command["command"] == "mark" and "label" not in command:
        raise InputError('label: missing. Send {"command": "mark", "label": "door open"}.')
    if command["command"] == "policy" and "name" not in command:
        raise InputError('name: missing. Send {"command": "policy", "name": "parked"}.')
    return command


def checked_csi(message: CsiMessage, binary: Sequence[bytes], shape: tuple[int, ...]) -> Csi:
    waveguides, slot_count = shape
    users, slots = message["users"], message.get("slots")
    _refuse_repeats(users)
    if slots is not None and (len(slots) != waveguides or any((slot or 0) >= slot_count for slot in slots)):
        raise InputError(f"slots: give {waveguides} slots, each from 0 to {slot_count - 1}.")
    expected = (waveguides, slot_count, len(users)) if slots is None else (waveguides, len(users))
    gain = _binary_gain(message, binary, expected) if binary else _json_gain(message, expected)
    noise_var = None
    if (given := message.get("noise_var")) is not None:
        if isinstance(given, list) and len(given) not in (1, waveguides):
            raise InputError(f"noise_var: it has {len(given)} values. Give one, or {waveguides}: one per waveguide.")
        noise_var = np.full(waveguides, given, float)
        largest = np.abs(gain.view(np.float64)).reshape(waveguides, -1).max(axis=1)
        if not (largest <= _MAX_OVER_NOISE * np.sqrt(noise_var)).all():
            raise InputError(
                "re, im: gains must be finite and at most 200 dB over the noise. Give noise_var in their units squared."
            )
    elif not np.abs(gain.view(np.float64)).max() <= _MAX_GAIN:
        raise InputError(
            f"re, im: gains must be finite and at most {_MAX_GAIN:g}. Send g, before √P/σ, or else add noise_var."
        )
    return Csi(users, gain, slots, message.get("seq"), message.get("t"), noise_var, message.get("source"))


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
        return 'type: must be "positions", "csi" or "result".'
    path = [str(part) for part in detail["loc"][skip:] if str(part).replace("_", "").isalnum()]
    return f"{'.'.join(path) or 'message'}: {printable(detail['msg'], 200)}."
