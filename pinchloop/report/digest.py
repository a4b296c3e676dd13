"""Reads a recording once, into the sheets and into the summaries that the page draws."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.messages.state import Slots, State
from pinchloop.controller.recording import Recording
from pinchloop.report.events import Events
from pinchloop.report.reduce import Mean, Quantiles, Timeline, Tracks
from pinchloop.report.results import Results
from pinchloop.report.sheets import TIMINGS, Sheets, timing_cells
from pinchloop.report.weights import Weights

_LATEST_S = 1e10
_LONGEST_HOLD_S = 0.5  # state comes ten times a second, so a longer silence is a gap, which no state speaks for
_SOURCES = {"model": "positions", "mixed": "mixed", "csi": "CSI"}
_VIRTUAL_FAULT = "cannot keep up, and may drop events"  # 1.0.0 wrote it into replays, which drop nothing

MSE, PARKED, FIXED_ARRAY = range(3)
"""The columns of `Run.errors` and `Run.truth`."""


class Run:
    def __init__(self, rig: Rig, sheets: Sheets, start_s: float) -> None:
        self.rig, self._sheets = rig, sheets
        self.start_s, self.duration_s = start_s, 0.0
        self.epoch_s: float | None = None
        """Unix time when the loop's clock read 0; zero for a replay, and None before any state."""
        self.cut = False
        self.errors, self.truth = (Timeline(3, start_s, Timeline.COARSE) for _ in range(2))
        """What the controller expected, and what a replay knows to be so."""
        self.unmeasured = Mean()
        """The share of that truth which a trace of CSI lacked."""
        self.trouble = Timeline(1, start_s)
        self.results, self.weights = Results(start_s), Weights(start_s)
        self.policy_s: defaultdict[str, float] = defaultdict(float)
        self.policy_mse: defaultdict[str, Mean] = defaultdict(Mean)
        count = len(rig.geometry.y_m)
        self.actual, self.target = Timeline(count, start_s), Timeline(count, start_s)
        self.dwell_s: FloatArray = np.zeros(rig.geometry.enabled.shape)
        """[M, L]: how long each slot held its pinch."""
        self.source_s: defaultdict[str, float] = defaultdict(float)
        """How long the MSE came from each source."""
        self.moves = self.missed = 0
        self.methods: Counter[str] = Counter()
        self.latency, self.stages = Timeline(1, start_s), Quantiles(len(TIMINGS))
        self.tracks, self.events = Tracks(), Events(sheets)
        self._last: State | None = None
        self._last_s = start_s
        self._aims: Slots = [None] * count

    @property
    def replayed(self) -> bool:
        return self.epoch_s is not None and self.epoch_s < 1

    @property
    def policy(self) -> str:
        return self._last["policy"] if self._last else self.rig.control.policy

    def state(self, t_s: float, state: State) -> None:
        if self.epoch_s is None:
            self.epoch_s = state["t"] - t_s
            if not 0 <= self.epoch_s < _LATEST_S:
                raise ValueError(f"its time is {state['t']} s")
        if state["problems"] and self.replayed:
            state["problems"] = [problem for problem in state["problems"] if _VIRTUAL_FAULT not in problem]
        self._sheets.state(t_s, state)
        self.events.compare(t_s, state)
        self.tracks.add(t_s, state["users"])
        if self._last is None or state["target"] != self._last["target"]:
            self._count_moves(state)
        self.hold_until(t_s)
        self._last = state

    def decision(self, t_s: float, decision: Mapping[str, Any]) -> None:
        self._sheets.decision(t_s, decision)
        self.methods[decision["method"]] += 1
        timings = timing_cells(decision["timings"])
        self.latency.append(t_s, 1, timings[-1:])
        self.stages.append(timings)
        self.missed += timings[-1] > self.rig.control.deadline_ms

    def hold_until(self, t_s: float) -> None:
        """Weigh the last state by how long it stood: states crowd together whenever much happens."""
        state, since_s, self._last_s = self._last, self._last_s, t_s
        if state is None:
            return
        held_s = min(max(t_s - since_s, 0), _LONGEST_HOLD_S)
        if (source := state["mse_source"]) and held_s:
            self.source_s[_SOURCES[source]] += held_s
        self.policy_s[state["policy"]] += held_s
        self.policy_mse[state["policy"]].add(math.nan if state["mse"] is None else state["mse"], held_s)
        trouble = bool(state["problems"]) or state["status"] in ("stopped", "waiting", "degraded")
        self.errors.append(since_s, held_s, [state["mse"], state["mse_parked"], state["mse_fixed_array"]])
        self.trouble.append(since_s, held_s, [trouble])
        self.actual.append(since_s, held_s, state["actual"])
        self.target.append(since_s, held_s, state["target"])
        for m, slot in enumerate(state["actual"]):
            if slot is not None:
                self.dwell_s[m, slot] += held_s
        if self.rig.radio.transmitters == "steered":
            self.weights.add(since_s, held_s, state)

    def _count_moves(self, state: State) -> None:
        for m, (target, actual) in enumerate(zip(state["target"], state["actual"], strict=True)):
            self.moves += target is not None and target != (actual if self._aims[m] is None else self._aims[m])
        self._aims = state["target"]


def digest(recording: Recording, sheets: Sheets) -> Run:
    first = next(recording.events(), None)
    run = Run(recording.rig, sheets, first.t_s if first and first.topic == "condition" else 0.0)
    for topic, t_s, body in recording.events():
        if not abs(t_s) < _LATEST_S:
            raise ValueError(f"its time is {t_s} s")
        run.duration_s = max(run.duration_s, t_s - run.start_s)
        match topic:
            case "state":
                run.state(t_s, cast(State, body))
            case "decision" if "timings" in body:
                run.decision(t_s, body)
            case "truth":
                run.truth.append(t_s, body["span_s"], [body["mse"], body["mse_parked"], body["mse_fixed_array"]])
                run.unmeasured.add(body.get("unmeasured_share") or 0.0, body["span_s"])
            case "result":
                run.results.add(t_s, body["values"], run.policy)
            case "command" if body["command"] == "mark":
                run.events.mark(t_s, body["label"])
            case "command" | "hold":
                detail = [body["name"]] if body["command"] == "policy" else map(json.dumps, body.get("slots") or [])
                origin = ["(from an earlier run)"] * (topic == "hold")
                run.events.add(t_s, "command", " ".join([body["command"], *detail, *origin]))
            case "rejected":
                run.events.add(t_s, topic, body["reason"])
            case "gap":
                run.events.add(t_s, topic, f"{body['dropped']:,} events were dropped: the disk was full or slow.")
    run.hold_until(run.start_s + run.duration_s)
    run.cut = recording.cut
    for timeline in (run.errors, run.truth, run.target, run.latency):
        timeline.bins()  # a value that is no number is found now, while the file is known to be the cause
    return run
