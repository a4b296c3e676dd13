"""Feeds a recording to a new loop, and compares what it decides and publishes with what was recorded."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic_core import to_json

from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.loop.describe import Describer
from pinchloop.controller.loop.loop import Decision, Loop
from pinchloop.controller.messages.incoming import COMMANDS
from pinchloop.controller.recording import layout
from pinchloop.controller.recording.reader import Event, Recording

_STATE_FIELDS = ("seq", "status", "users", "target", "actual", "method", "optimal", "mse", "combiner")
_TOLERANCE = 1e-9  # another CPU may round a sum differently


@dataclass(frozen=True)
class Difference:
    t_s: float
    field: str
    recorded: Any
    replayed: Any


@dataclass
class Verdict:
    decisions: int = 0
    differences: int = 0
    """How many events differ."""
    first: Difference | None = None
    dropped: int = 0
    """Events that the recording lacks. Nothing after the first of them can be checked."""
    checked_s: float = 0.0
    cut: bool = False
    damaged: bool = False


def verify(recording: Recording) -> Verdict:
    loop, verdict = Loop(recording.rig), Verdict()
    describer = Describer(loop)
    for event in recording.events():
        with recording.reading(f"the event at {event.t_s:.3f} s"):
            if event.topic == "gap":
                verdict.dropped += event.body["dropped"]
            if verdict.dropped:
                continue
            difference = _apply(event, loop, describer)
        verdict.decisions += event.topic == "decision" and "target" in event.body
        verdict.checked_s = event.t_s
        if difference is not None:
            verdict.differences += 1
            verdict.first = verdict.first or Difference(event.t_s, *difference)
    verdict.cut, verdict.damaged = recording.cut, recording.damaged
    return verdict


def _apply(event: Event, loop: Loop, describer: Describer) -> tuple[str, Any, Any] | None:
    topic, t_s, body = event
    match topic:
        case "positions" | "csi":
            return _accepted(topic, loop.update, layout.update_of(body, loop.rig), t_s)
        case "command":
            return _accepted(topic, loop.command, COMMANDS.validate_python(body), t_s)
        case "board":
            board = layout.TOPICS["board"].validate_json(to_json(body))
            loop.board(board["board"], board["status"], t_s)
        case "job":
            if loop.policy.job is None:
                return "job", "finished", "never started"
            loop.finished(loop.policy.job.run())
        case "decision":
            decision = loop.decide(t_s, body["budget"])
            return _compare(topic, Decision._fields, body, decision._asdict() if decision else {})
        case "state":
            return _compare(topic, _STATE_FIELDS, body, describer.state(t_s))
    return None


def _accepted(topic: str, take: Callable[[Any, float], None], message: Any, t_s: float) -> tuple[str, Any, Any] | None:
    try:
        take(message, t_s)
    except InputError as error:
        return topic, "accepted", str(error)
    return None


def _compare(path: str, keys: Any, recorded: Any, replayed: Any) -> tuple[str, Any, Any] | None:
    """The first of `keys` under which two objects or lists differ, and both values."""
    for key in keys:
        a, b = (side.get(key) if isinstance(side, dict) else side[key] for side in (recorded, replayed))
        if a == b:
            continue
        if isinstance(a, dict) and isinstance(b, dict):
            found = _compare(f"{path}.{key}", a, a, b)
        elif isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
            found = _compare(f"{path}.{key}", range(len(a)), a, b)
        elif isinstance(a, float) and isinstance(b, float) and math.isclose(a, b, rel_tol=_TOLERANCE, abs_tol=1e-15):
            found = None
        else:
            found = f"{path}.{key}", a, b
        if found is not None:
            return found
    return None
