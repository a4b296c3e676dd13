"""What a recording holds. Each event is a JSON object on the channel "/TOPIC", with the loop's time added as `t_s`."""

import base64
from typing import Annotated, Any, NotRequired

import numpy as np
from pydantic import Field, TypeAdapter
from pydantic_core import to_json
from typing_extensions import TypedDict

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.incoming import (
    COMMANDS,
    Command,
    Csi,
    CsiMessage,
    Positions,
    Result,
    Update,
    checked_csi,
)
from pinchloop.controller.messages.state import Slots, State, Timings
from pinchloop.drivers.interface.board import BoardStatus

FORMAT = 1
METADATA = "pinchloop"
"""The MCAP metadata record that holds `format`, `rig`, `release`, `part` and the keys of `origin()`."""
_MOST_GAINS_AS_TEXT = 128  # text takes over ten times as long to write as base64


class CsiEvent(CsiMessage):
    """A CSI update. A large one has dtype and data in place of re and im."""

    data: NotRequired[str]


class BoardEvent(TypedDict):
    """What a board has confirmed."""

    board: int
    status: BoardStatus


class JobEvent(TypedDict):
    """The loop took the result of its background search."""


class DecisionEvent(TypedDict):
    """The loop was given a budget, in units of work. The other fields are absent if it had nothing to decide."""

    budget: int
    target: NotRequired[Slots]
    method: NotRequired[str]
    optimal: NotRequired[bool]
    timings: NotRequired[Timings]


class AnswerEvent(TypedDict):
    """The loop took an answer of a lab's own policy."""

    slots: Slots | None


class TruthEvent(TypedDict):
    """A replay's true errors: means over the `span_s` from `t_s`. It may stand seconds late among the other events."""

    span_s: float
    mse: float
    mse_parked: float
    mse_fixed_array: float | None
    mse_combiner: float
    unmeasured_share: NotRequired[float | None]
    """Where the truth is recorded CSI: the share of the entries in use that it never measured."""


class RejectedEvent(TypedDict):
    """A bad message, which changed nothing."""

    reason: str


class ConditionEvent(TypedDict):
    """The loop's data as a later file of a recording begins. Only the source that wrote it can read it."""

    seal: str
    missing: str | None
    """Why there is none."""
    data: NotRequired[str]


class GapEvent(TypedDict):
    """This many events are missing here, because the disk was full or slow."""

    dropped: int


_UPDATES: TypeAdapter[Positions | CsiMessage] = TypeAdapter(
    Annotated[Positions | CsiMessage, Field(discriminator="type")]
)
TOPICS: dict[str, TypeAdapter[Any]] = {
    "positions": TypeAdapter(Positions),
    "csi": TypeAdapter(CsiEvent),
    "command": TypeAdapter(Command),
    "hold": TypeAdapter(Command),
    "board": TypeAdapter(BoardEvent),
    "job": TypeAdapter(JobEvent),
    "answer": TypeAdapter(AnswerEvent),
    "decision": TypeAdapter(DecisionEvent),
    "state": TypeAdapter(State),
    "result": TypeAdapter(Result),
    "table": TypeAdapter(CsiEvent),
    "truth": TypeAdapter(TruthEvent),
    "rejected": TypeAdapter(RejectedEvent),
    "condition": TypeAdapter(ConditionEvent),
    "gap": TypeAdapter(GapEvent),
}


def rig_sections(rig: Rig) -> dict[str, Any]:
    """The rig with its defaults spelled out, less what may be secret: where the keys are, and drivers' options."""
    sections = rig.model_dump(exclude={"network": {"keys"}, "boards": {"__all__": {"options"}}})
    guides = rig.waveguides
    for key, surveyed in (("count", len(guides.ys)), ("slots", max(map(len, guides.xs)))):
        if sections["waveguides"][key] != surveyed:  # a default that a survey overrules, and would contradict
            del sections["waveguides"][key]
    return sections


def csi_event(update: Csi) -> CsiEvent:
    event = CsiEvent(type="csi", seq=update.seq, t=update.t, users=update.users, slots=update.slots)
    if update.noise_var is not None:
        event["noise_var"] = update.noise_var.tolist()
    if update.source is not None:
        event["source"] = update.source
    if update.gain.size <= _MOST_GAINS_AS_TEXT:
        event["re"], event["im"] = update.gain.real.tolist(), update.gain.imag.tolist()
    else:
        event["dtype"] = "complex128"
    return event


def csi_data(update: Csi) -> memoryview | None:
    """The bytes for `data`, which `csi_event` leaves out."""
    if update.gain.size <= _MOST_GAINS_AS_TEXT:
        return None
    return np.ascontiguousarray(update.gain, "<c16").reshape(-1).view(np.uint8).data


def update_of(body: dict[str, Any], rig: Rig) -> Update:
    """The update in a "positions" or "csi" event. Raises ValueError if it holds none."""
    message = _UPDATES.validate_python(body)
    if message["type"] == "positions":
        return message
    binary = [base64.b64decode(body["data"])] if "data" in body else []
    return checked_csi(message, binary, rig.geometry.enabled.shape)


def checked(topic: str, body: dict[str, Any], rig: Rig) -> Any:
    """An event as the loop met it. Raises ValueError if it is not what its topic holds."""
    if topic in ("positions", "csi", "table"):
        return update_of(body, rig)
    if topic in ("command", "hold"):
        return COMMANDS.validate_python(body)
    if topic == "state":  # an older release's lacks the fields that came later
        return body
    return TOPICS[topic].validate_json(to_json(body))
