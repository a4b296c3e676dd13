"""Scores a live emulated lab against the truth, which the daemon never sees. Its users obey the published weights."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Self

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs import limits
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.messages.state import State
from pinchloop.controller.net.client import Client
from pinchloop.sim.replay.score import Means, Score, Scored
from pinchloop.sim.world.crowd import People
from pinchloop.sim.world.truth import Modelled

_SAMPLE_S = 0.00382  # in step with no round rate, so that no one moment of a sensor's cycle is favoured
_MOST_LATE_S = 0.1


class _Seen:
    """The people at each sample that is still to be scored."""

    most_at_once = limits.MAX_USERS

    def __init__(self) -> None:
        self.people: deque[People] = deque()

    def over(self, t_s: FloatArray) -> Iterator[tuple[slice, list[str], FloatArray]]:
        first = 0
        for ids, alike in groupby([self.people.popleft() for _ in t_s], key=lambda people: people.ids):
            position_m = np.array([people.position_m for people in alike])
            if ids:
                yield slice(first, first + len(position_m)), ids, position_m
            first += len(position_m)


class Witness:
    """Listens to state on a thread of its own, and sends the true MSE as a result at [emulator] result_hz."""

    def __init__(
        self, rig: Rig, start_s: float, users_at: Callable[[float], People], pinch_x_m: Callable[[], Sequence[float]]
    ) -> None:
        """`users_at` takes the sensors' time, which is the monotonic clock's less `start_s`."""
        self._client, self._start_s, self._users_at, self._pinch_x_m = Client(rig), start_s, users_at, pinch_x_m
        self._seen = _Seen()
        self._score, self._lock = Score(rig, Modelled(rig, self._seen)), threading.Lock()
        self._result_s = 1 / rig.emulator.result_hz if rig.emulator.result_hz else math.inf
        self._unsent: list[Scored] = []
        if rig.emulator.result_hz:
            self._score.listeners.append(self._unsent.append)
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="emulated users", daemon=True)
        self.state: State | None = None
        """The newest that was heard."""

    def start(self) -> Self:
        self._thread.start()
        return self

    def close(self) -> None:
        self._leaving.set()
        self._thread.join()

    def means(self) -> Means:
        with self._lock:
            return self._score.means()

    def _now_s(self) -> float:
        return time.monotonic() - self._start_s

    def _serve(self) -> None:
        sample_s, result_s = self._now_s(), self._now_s() + self._result_s
        with self._client:
            while not self._leaving.is_set():
                with suppress(TimeoutError):
                    self._hear(self._client.state(sample_s - self._now_s()))
                sample_s = max(sample_s, self._now_s() - _MOST_LATE_S)
                while sample_s <= self._now_s():
                    with self._lock:
                        self._seen.people.append(self._users_at(sample_s))
                        self._score.sample(sample_s, self._pinch_x_m())
                    sample_s += _SAMPLE_S
                if sample_s > result_s:
                    self._report()
                    result_s = max(result_s + self._result_s, sample_s)

    def _hear(self, state: State) -> None:
        now_s = self._now_s()
        if state["transmit"] and state["transmit"]["t"] > now_s:  # it follows from the CSI of some other receiver
            state["transmit"] = None
        with self._lock:
            self._score.hear(state, now_s)
        self.state = state

    def _report(self) -> None:
        with self._lock:
            self._score.means()
            errors = [scored.figures["mse"] for scored in self._unsent]
            self._unsent.clear()
        if errors:
            with suppress(TimeoutError):
                self._client.send_result({"mse": float(np.concatenate(errors).mean())}, source="emulator", timeout_s=0)
