"""Samples the daemon's state ten times a second, however fast it comes, and keeps the last minute."""

import math
import threading
import time
from collections import deque
from typing import Any, Self, TypedDict

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import printable
from pinchloop.controller.inputs.limits import MAX_ID_CHARACTERS, MAX_LABEL_CHARACTERS
from pinchloop.controller.messages.state import Source, State
from pinchloop.controller.net.client import Client
from pinchloop.controller.net.endpoints import dial_address

_PERIOD_S = 0.1
_HISTORY_S = 60


class Sample(TypedDict):
    t: float
    mse: float | None
    source: Source | None
    parked: float | None
    fixed: float | None
    latency_ms: float | None
    """Of the latest decision; None if there was none since the sample before."""
    missed: bool
    """Some deadline was missed since the sample before, sampled or not."""
    result: float | None
    """The mean of the lab's results named mse since the sample before; None if none came."""
    mark: str | None
    """The label of the latest mark, if it is new."""


class Feed:
    def __init__(self, rig: Rig) -> None:
        # Bad keys and endpoints are refused now, and not when Stop is needed.
        Client(rig).close()
        dial_address(rig.network.state)
        dial_address(rig.network.commands)
        self._thread = threading.Thread(target=self._listen, args=(rig,), name="feed", daemon=True)
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self._samples: deque[Sample] = deque(maxlen=round(_HISTORY_S / _PERIOD_S))
        self._state: State | None = None
        self._result_s: dict[str, float] = {}
        """When each of the lab's results last came."""
        self._started_s = self._heard_s = time.monotonic()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()

    def since(self, seen_s: float) -> dict[str, Any]:
        """The newest state, its age, and the samples taken after `seen_s`, which is an earlier answer's `now`."""
        with self._lock:
            now_s, state, heard_s = time.monotonic(), self._state, self._heard_s
            ages_s = {name: now_s - came_s for name, came_s in self._result_s.items()}
            samples = [sample for sample in self._samples if sample["t"] > seen_s]
        return {
            "now": now_s,
            "started": self._started_s,
            "silent_s": now_s - heard_s,
            "samples": samples,
            "state": state and _for_page(state, ages_s),
        }

    def _listen(self, rig: Rig) -> None:
        with Client(rig) as client:
            while not self._closing.wait(_PERIOD_S):
                try:
                    state = client.state(timeout_s=_PERIOD_S)
                except TimeoutError:
                    continue
                with self._lock:
                    before = self._state or state
                    self._samples.append(_sample(state, before))
                    for name in state.get("results", ()):
                        if _fresh_mean(name, state, before) is not None:
                            self._result_s[name] = time.monotonic()
                    self._state, self._heard_s = state, time.monotonic()


def _sample(state: State, before: State) -> Sample:
    mark = state.get("mark")
    counters, earlier = state["counters"], before["counters"]
    return Sample(
        t=time.monotonic(),
        mse=state["mse"],
        source=state["mse_source"],
        parked=state["mse_parked"],
        fixed=state["mse_fixed_array"],
        latency_ms=state["timings"]["total_ms"] if counters["decisions"] > earlier["decisions"] else None,
        missed=counters["missed_deadlines"] > earlier["missed_deadlines"],
        result=_fresh_mean("mse", state, before),
        mark=printable(mark["label"], 24) if mark and mark != before.get("mark") else None,
    )


def _fresh_mean(name: str, state: State, before: State) -> float | None:
    """Of the results that came between two states."""
    now, then = (each.get("results", {}).get(name) for each in (state, before))
    if now is None or now == then:
        return None
    if then is None or now["count"] <= then["count"] + 1:  # also after a restart of the daemon
        return now["latest"]
    return (now["sum"] - then["sum"]) / (now["count"] - then["count"])


def _for_page(state: State, ages_s: dict[str, float]) -> dict[str, Any]:
    """Ids and names become text here: JavaScript would round a 64-bit id, and obey a right-to-left override."""
    weights = {}
    if sent := state.get("transmit"):
        for user, re, im, offset_hz in zip(sent["users"], sent["re"], sent["im"], sent["offset_hz"], strict=True):
            weights[str(user)] = {"size": math.hypot(re, im), "phase": math.atan2(im, re), "offset_hz": offset_hz}
    users = [
        {**user, "id": printable(user["id"], MAX_ID_CHARACTERS), "weight": weights.get(str(user["id"]))}
        for user in state["users"]
    ]
    results = [
        {**tally, "name": printable(name, MAX_ID_CHARACTERS), "age_s": ages_s.get(name)}
        for name, tally in state.get("results", {}).items()
    ]
    mark = state.get("mark")
    label = mark and {**mark, "label": printable(mark["label"], MAX_LABEL_CHARACTERS)}
    return {**state, "users": users, "results": results, "mark": label, "combiner": None, "transmit": None}
