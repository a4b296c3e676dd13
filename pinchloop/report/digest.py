"""Reads a recording once, into the sheets and into the summaries that the page draws."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.messages.state import Slots, State
from pinchloop.controller.recording import Recording
from pinchloop.report.events import Events
from pinchloop.report.reduce import Quantiles, Timeline, Tracks
from pinchloop.report.sheets import TIMINGS, Sheets, timing_cells

_BATCH = 2048
_LATEST_S = 1e10
_LONGEST_HOLD_S = 0.5  # state comes ten times a second, so a longer silence is a gap, which no state speaks for

MSE, PARKED, FIXED_ARRAY, TROUBLE = range(4)
"""The columns of `Run.errors`."""


class Run:
    def __init__(self, rig: Rig, sheets: Sheets) -> None:
        self.rig, self._sheets = rig, sheets
        self.duration_s = 0.0
        self.epoch_s = 0.0
        """Unix time when the loop's clock read 0; zero for a replay."""
        self.cut = False
        self.last: State | None = None
        self.errors = Timeline(4)
        self.actual, self.target = Timeline(len(rig.geometry.y_m)), Timeline(len(rig.geometry.y_m))
        self.dwell_s: FloatArray = np.zeros(rig.geometry.enabled.shape)
        """[M, L]: how long each slot held its pinch."""
        self.source_s: dict[str, float] = {}
        """How long the MSE came from each source."""
        self.moves = 0
        self.methods: Counter[str] = Counter()
        self.latency, self.stages = Timeline(1), Quantiles(len(TIMINGS))
        self.missed = 0
        self.tracks, self.events = Tracks(), Events(sheets)
        self._last_s = 0.0
        self._aims: Slots = [None] * len(rig.geometry.y_m)
        self._states: list[list[Any]] = []
        self._timings: list[list[float]] = []

    @property
    def replayed(self) -> bool:
        return self.epoch_s < 1

    def state(self, t_s: float, state: State) -> None:
        self._sheets.state(t_s, state)
        self.events.compare(t_s, state)
        self.tracks.add(t_s, state["users"])
        if self.last is None or state["target"] != self.last["target"]:
            self._count_moves(state)
        self.hold_until(t_s)
        self.last, self.epoch_s = state, state["t"] - t_s

    def decision(self, t_s: float, decision: Mapping[str, Any]) -> None:
        self._sheets.decision(t_s, decision)
        self.methods[decision["method"]] += 1
        self._timings.append([t_s, *timing_cells(decision["timings"])])
        if len(self._timings) == _BATCH:
            self.flush()

    def hold_until(self, t_s: float) -> None:
        """Weigh the last state by how long it stood: states crowd together whenever much happens."""
        state, since_s, self._last_s = self.last, self._last_s, t_s
        if state is None:
            return
        held_s = min(max(t_s - since_s, 0), _LONGEST_HOLD_S)
        if source := state["mse_source"]:
            self.source_s[source] = self.source_s.get(source, 0) + held_s
        trouble = bool(state["problems"]) or state["status"] in ("stopped", "waiting", "degraded")
        errors = state["mse"], state["mse_parked"], state["mse_fixed_array"], trouble
        self._states.append([since_s, held_s, *errors, *state["actual"], *state["target"]])
        if len(self._states) == _BATCH:
            self.flush()

    def flush(self) -> None:
        if self._states:
            rows, self._states = np.array(self._states, float), []
            t_s, held_s, (actual, target) = rows[:, 0], rows[:, 1], np.hsplit(rows[:, 6:], 2)
            for timeline, values in ((self.errors, rows[:, 2:6]), (self.actual, actual), (self.target, target)):
                timeline.add(t_s, values, held_s)
            row, waveguide = (~np.isnan(actual)).nonzero()
            np.add.at(self.dwell_s, (waveguide, actual[row, waveguide].astype(int)), held_s[row])
        if self._timings:
            rows, self._timings = np.array(self._timings, float), []
            self.latency.add(rows[:, 0], rows[:, -1:], np.ones(len(rows)))
            self.stages.add(rows[:, 1:])
            self.missed += int((rows[:, -1] > self.rig.control.deadline_ms).sum())

    def _count_moves(self, state: State) -> None:
        for m, (target, actual) in enumerate(zip(state["target"], state["actual"], strict=True)):
            self.moves += target is not None and target != (actual if self._aims[m] is None else self._aims[m])
        self._aims = state["target"]


def digest(recording: Recording, sheets: Sheets) -> Run:
    run = Run(recording.rig, sheets)
    for topic, t_s, body in recording.events():
        if not abs(t_s) < _LATEST_S:
            raise ValueError(f"its time is {t_s} s")
        run.duration_s = max(run.duration_s, t_s)
        match topic:
            case "state":
                run.state(t_s, cast(State, body))
            case "decision" if "timings" in body:
                run.decision(t_s, body)
            case "command":
                run.events.add(t_s, topic, " ".join([body["command"], *map(json.dumps, body.get("slots", []))]))
            case "rejected":
                run.events.add(t_s, topic, body["reason"])
            case "gap":
                run.events.add(t_s, topic, f"{body['dropped']:,} events were dropped: the disk was full or slow.")
    run.hold_until(run.duration_s)
    run.flush()
    run.cut = recording.cut
    return run
