"""Feeds a recording to a new loop, and compares what it decides and publishes with what was recorded."""

import math
from base64 import b64decode
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.loop.describe import Describer
from pinchloop.controller.loop.loop import Decision, Loop
from pinchloop.controller.recording import layout, origin, seal
from pinchloop.controller.recording.condition import restore
from pinchloop.controller.recording.reader import Recording

_STATE_FIELDS = ("seq", "status", "users", "target", "actual", "method", "optimal", "mse", "combiner", "transmit")
_TOLERANCE = 1e-9  # another CPU may round a sum differently

_Found = tuple[str, Any, Any] | None
"""A field, as it was recorded and as it came out again."""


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
    """How many events differ, of those that ought to be the same."""
    first: Difference | None = None
    dropped: int = 0
    """Events that the recording lacks. Nothing after the first of them can be checked."""
    checked_s: float = 0.0
    cut: bool = False
    damaged: bool = False
    comparable: bool = True
    """False if decisions were left uncompared, for the reasons in `why`."""
    compared: int = 0
    """How many decisions were made again."""
    why: list[str] = field(default_factory=list)
    """What stands in the way of comparing, such as other code or another CPU."""


def verify(recording: Recording, trust: bool = False) -> Verdict:
    """Other code or another CPU may fairly decide otherwise. From there on, events are only checked to be whole.

    trust: whether to run the condition that a later file begins with, even if another user's daemon wrote it
    """
    verdict = Verdict(why=origin.changes(recording.about))
    foreign, describer = bool(verdict.why), Describer(loop := Loop(recording.rig))
    for topic, t_s, body in recording.events():
        with recording.reading(f"the event at {t_s:.3f} s"):
            event = layout.checked(topic, body, recording.rig)
            verdict.dropped += event["dropped"] if topic == "gap" else 0
            if verdict.dropped:
                continue
            found = None
            if topic == "condition" and verdict.comparable:
                if obstacle := _obstacle(event, recording, trust):
                    verdict.comparable, verdict.why = False, [*verdict.why, obstacle]
                else:
                    describer = Describer(loop := restore(b64decode(event["data"]), recording.rig))
            elif verdict.comparable and not (foreign and topic == "state"):  # other code has other figures to publish
                found = _apply(topic, t_s, event, loop, describer)
        if found is not None and foreign:
            verdict.comparable = False
        elif found is not None:
            verdict.differences += 1
            verdict.first = verdict.first or Difference(t_s, *found)
        if topic == "decision" and "target" in body:
            verdict.decisions += 1
            verdict.compared += verdict.comparable
        verdict.checked_s = max(verdict.checked_s, t_s)
    verdict.cut, verdict.damaged = recording.cut, recording.damaged
    return verdict


def _obstacle(event: layout.ConditionEvent, recording: Recording, trust: bool) -> str | None:
    """Why a later file cannot be taken up from its condition."""
    if event["missing"] is not None:
        return f"it continues a run, and lacks its condition, because {printable(event['missing'])}"
    if recording.about.get("code") != origin.origin()["code"]:
        return "it continues a run, from a condition that only its own code can read"
    if not trust and not seal.is_ours(b64decode(event["data"]), event["seal"]):
        return "it continues a run of another user or machine. If you know where it comes from, pass --trust"
    return None


def _apply(topic: str, t_s: float, event: Any, loop: Loop, describer: Describer) -> _Found:
    match topic:
        case "positions" | "csi":
            return _accepted(topic, loop.update, event, t_s)
        case "command":
            return _accepted(topic, loop.command, event, t_s)
        case "hold":
            return _accepted(topic, loop.restore, event, t_s)
        case "answer":
            return _accepted(topic, lambda slots, _: loop.answer(slots), event["slots"], t_s)
        case "board":
            loop.board(event["board"], event["status"], t_s)
        case "job":
            if loop.job is None:
                return "job", "finished", "never started"
            loop.finished(loop.job.run())
        case "decision":
            decision = loop.decide(t_s, event["budget"])
            return _compare(topic, Decision._fields, event, decision._asdict() if decision else {})
        case "state":
            return _compare(topic, _STATE_FIELDS, event, describer.state(t_s))
    return None


def _accepted(topic: str, take: Callable[[Any, float], None], message: Any, t_s: float) -> _Found:
    try:
        take(message, t_s)
    except InputError as error:
        return topic, "accepted", str(error)
    return None


def _compare(path: str, keys: Any, recorded: Any, replayed: Any) -> _Found:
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
