"""Parses what the daemon takes in: positions, CSI, results and commands.

A message in its plain form is checked in one call. Only one that fails there is read again, through `habits`.
"""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json

from pinchloop.controller.config.tracking import Tracking
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages import habits, refusals
from pinchloop.controller.messages.forms import (
    COMMANDS,
    MESSAGES,
    Command,
    CommandName,
    Csi,
    CsiMessage,
    PartPositions,
    Position,
    Positions,
    Result,
    Update,
)
from pinchloop.controller.messages.gains import checked_csi, read_gains

__all__ = [
    "COMMANDS",
    "Command",
    "CommandName",
    "Csi",
    "CsiMessage",
    "Position",
    "Positions",
    "Result",
    "Update",
    "checked_csi",
    "parse_command",
    "parse_update",
    "without_topic",
]

_SPARE_LISTS = 50_000
_BOM = b"\xef\xbb\xbf"
_RIG_FRAME = Tracking()


def parse_update(
    frames: Sequence[bytes], shape: tuple[int, ...] | None, tracking: Tracking = _RIG_FRAME
) -> Update | Result:
    """Check one message. Raises `InputError`, naming the field, what was expected and the cure.

    shape: the rig's (M, L), or None to take whatever CSI would suit some rig
    tracking: the frame that positions come in. They are returned in the rig's.
    """
    if sum(map(len, frames)) > limits.MAX_MESSAGE_BYTES:
        raise InputError("size: the message is over the limit of 16 MiB. Send gains as a binary frame.")
    body, *binary = without_topic(frames)
    if len(body) > _SPARE_LISTS:
        _refuse_thickets(body, shape or (limits.MAX_WAVEGUIDES, limits.MAX_SLOTS))
    try:
        message: Positions | CsiMessage | Result | None = MESSAGES.validator.validate_json(body)
    except ValidationError:
        message = None
    if message is None or (message["type"] == "positions" and not tracking.is_rig_frame):
        message = _as_meant(_object(body), tracking)
    if message["type"] == "csi":
        return checked_csi(message, binary, shape)
    if binary:
        raise InputError("frames: only CSI has a binary frame. Send one JSON frame, after a topic frame at most.")
    if message["type"] == "positions":
        refusals.refuse_repeats([user["id"] for user in message["users"]])
    return message


def parse_command(frames: Sequence[bytes]) -> Command:
    """Raises `InputError` as `parse_update` does."""
    if sum(map(len, frames)) > limits.MAX_COMMAND_BYTES:
        raise InputError("size: the command is over the limit of 64 KiB. Updates go to [network] updates.")
    message = habits.plain_command(_object(without_topic(frames)[0]))
    try:
        command = COMMANDS.validate_python(message)
    except ValidationError as error:
        raise refusals.of(error, "command") from None
    for name, key in (("mark", "label"), ("policy", "name")):
        if command["command"] == name and key not in command:
            raise InputError(f"{key}: missing. {refusals.CURES[key]}")
    return command


def without_topic(frames: Sequence[bytes]) -> Sequence[bytes]:
    return frames[1:] if len(frames) > 1 and not frames[0].lstrip().startswith((b"{", _BOM)) else frames


def _object(body: bytes) -> dict[str, Any]:
    try:
        message = from_json(body.removeprefix(_BOM).rstrip(b"\0"))  # a C string brings its terminator along
    except ValueError as error:
        raise refusals.not_json(body, str(error)) from None
    if isinstance(message, dict):
        return message
    cure = "Send one JSON object."
    if isinstance(message, list):
        cure += " In MATLAB, struct() makes an array of a cell's items: write {{…}}, or set that field afterwards."
    elif isinstance(message, str):
        cure += " Was it encoded twice?"
    raise InputError(f"message: it is {refusals.shown(message)}. {cure}")


def _as_meant(message: dict[str, Any], tracking: Tracking) -> Positions | CsiMessage | Result:
    kind = message.get("type")
    message = habits.plain_update(message)
    lost = habits.place_users(message, tracking) if kind == "positions" else []
    gains = {name: read_gains(name, message.pop(name)) for name in ("re", "im") if kind == "csi" and name in message}
    try:
        checked: Any = MESSAGES.validate_python(message)
    except ValidationError as error:
        raise refusals.of(error, kind) from None
    if lost:  # they kept their places until now, so that a refusal counts users as the sender does
        users = checked["users"]
        checked["users"] = [user for index, user in enumerate(users) if index not in lost]
        part: PartPositions = checked | {"lost": [users[index]["id"] for index in lost]}
        return part
    whole: Positions | CsiMessage | Result = checked | gains
    return whole


def _refuse_thickets(body: bytes, shape: tuple[int, ...]) -> None:
    """The parser builds every list before it checks one, and millions of them would take seconds."""
    if body.count(b"[") + body.count(b"{") > 2 * shape[0] * (shape[1] + 1) + _SPARE_LISTS:
        raise InputError("message: it nests far more lists than this rig's table has rows. Check its shape.")
