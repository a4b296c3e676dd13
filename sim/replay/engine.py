"""The closed loop on a trace, in virtual time: the daemon's own loop and codec, with emulated boards and sensors."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, TextIO

import numpy as np

from pinchloop.controller.belief.users import room
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.loop.consulting import in_process
from pinchloop.controller.loop.runner import REPLAY_RATE, Journal, Runner
from pinchloop.controller.messages.state import State
from pinchloop.controller.own.calling import OwnPolicy
from pinchloop.controller.policies.jobs import Job
from pinchloop.drivers.discovery.registry import BUILT_IN, make_link
from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.wire import WiredDriver
from pinchloop.sim.replay.score import STEP_S, Means, Score, Scored
from pinchloop.sim.traces import MAX_GAP_S, Trace
from pinchloop.sim.world.coverage import Coverage
from pinchloop.sim.world.crowd import INSTANT_S, Crowd
from pinchloop.sim.world.radio import Radio
from pinchloop.sim.world.sensors import Sensors
from pinchloop.sim.world.truth import truth

_STEPS_PER_LOOK = 250  # how often to report progress, write the timeline and look for a gap to skip
_STEPS_PER_EVENT = 10  # of the truth, in a recording


@dataclass(frozen=True)
class Summary(Means):
    moves: int
    """Begun, counting each pinch's."""
    travel_m: float
    duration_s: float
    decisions: int


def replay(
    rig: Rig,
    trace: Trace,
    *,
    timeline: TextIO | None = None,
    recorder: Journal | None = None,
    progress: Callable[[float], None] | None = None,
) -> Summary:
    """Run the rig's policy on a trace. The result is the same every time.

    timeline: gets CSV `t,x0,x1,…` every 2 ms, each pinch's true x or an empty cell while it is dark
    progress: is told now and then how many of the trace's seconds are done
    """
    return Replay(rig, trace, timeline, recorder).run(progress)


class _Worker:
    """A job takes as long as its work would at the fixed rate."""

    def __init__(self) -> None:
        self.wake_s = math.inf
        self._job: Job | None = None

    def start(self, job: Job, now_s: float) -> None:
        self._job, self.wake_s = job, now_s + job.work / REPLAY_RATE

    def collect(self, now_s: float) -> tuple[Any] | None:
        if self._job is None or now_s < self.wake_s:
            return None
        job, self._job, self.wake_s = self._job, None, math.inf
        return (job.run(),)


class _Driver(WiredDriver):
    """A link and its board on a clock that stands still while the replay skips, so that neither misses the other."""

    def __init__(self, spec: BoardSpec, slots: list[int], seed: int) -> None:
        if spec.driver not in BUILT_IN:  # there is no emulator for another package's board, so ours stands in
            spec = replace(spec, driver="serial")
        super().__init__(make_link(spec), emulated_board(spec, slots, seed))
        self.skipped_s = 0.0

    @property
    def wake_s(self) -> float:
        due_s = super().wake_s + self.skipped_s
        return math.nextafter(due_s, math.inf) if self.skipped_s else due_s  # rounding must not make a poll early

    def poll(self, now_s: float) -> None:
        super().poll(now_s - self.skipped_s)


class Replay:
    """A replay that can be paused with `advance`, to command `runner` or to inject faults into `boards`."""

    def __init__(
        self,
        rig: Rig,
        trace: Trace,
        timeline: TextIO | None = None,
        recorder: Journal | None = None,
        own: OwnPolicy | None = None,
    ) -> None:
        """own: runs in place of the lab's policy that the rig names"""
        self._rig, self._trace, self._timeline = rig, trace, timeline
        self._crowd, self._radio = Crowd(trace), Radio(rig)
        _check_fit(rig, trace, self._crowd)
        self.score = Score(rig, truth(rig, trace), Coverage(rig, trace) if trace.csi else None)
        if recorder is not None:
            self.score.listeners.append(partial(_record_truth, recorder))
        parked, wiring = rig.geometry.parked_slots(), rig.wiring()
        self._drivers = [_Driver(spec, [parked[m] for m in guides], rig.emulator.seed) for guides, spec in wiring]
        self._order = np.argsort([m for guides, _ in wiring for m in guides]).tolist()
        self._sensors, self._worker = Sensors(rig, self._crowd.at, self.pinch_x_m, trace.csi), _Worker()
        self.boards = [driver.board for driver in self._drivers]
        self.now_s = 0.0
        self.runner = Runner(
            rig, self._drivers, self._worker, lambda: self.now_s, recorder=recorder, advisers=in_process(rig, own)
        )
        self.state: State | None = None
        self._steps = 0
        self._busy_s = 0.0  # when someone was last present, or something last moved
        if timeline is not None:
            timeline.write(",".join(["t", *(f"x{m}" for m in range(len(parked)))]) + "\n")

    def pinch_x_m(self, t_s: float) -> list[float]:
        x_m = [x for driver in self._drivers for x in driver.board.pinch_x_m(t_s - driver.skipped_s)]
        return x_m if len(self._drivers) == 1 else [x_m[index] for index in self._order]

    def run(self, progress: Callable[[float], None] | None = None) -> Summary:
        """Play the rest of the trace."""
        duration_s = self._trace.duration_s
        while self._steps < _steps_by(duration_s):
            self.advance(min((self._steps + _STEPS_PER_LOOK) * STEP_S, duration_s))
            self._skip_gap(duration_s)
            if progress is not None:
                progress(min(self._steps * STEP_S, duration_s))
        return self.summary()

    def summary(self) -> Summary:
        """Of what has been played so far."""
        done = self._steps >= _steps_by(self._trace.duration_s)
        return Summary(
            **asdict(self.score.means()),
            moves=sum(board.moves for board in self.boards),
            travel_m=sum(board.travel_m for board in self.boards),
            duration_s=self._trace.duration_s if done else self.now_s,
            decisions=self.runner.describer.counters["decisions"],
        )

    def advance(self, until_s: float) -> None:
        """Play up to a time of the trace."""
        first, path = self._steps, []
        due_s = min(self.runner.wake_s, self._sensors.wake_s)
        for step in range(first, _steps_by(until_s)):
            t_s = step * STEP_S
            while due_s <= t_s:
                self.now_s = max(self.now_s, due_s)
                due_s = self._act()
            self.now_s, self._steps = max(self.now_s, t_s), step + 1
            path.append(self.pinch_x_m(self.now_s))
            self.score.sample(t_s, path[-1])
        self._write(first, path)

    def _act(self) -> float:
        """Do what is due now, and return when more is."""
        runner, now_s = self.runner, self.now_s
        if self._sensors.wake_s <= now_s + INSTANT_S:
            for update in self._sensors.poll(now_s):
                try:
                    runner.update(update, now_s)
                except InputError as error:
                    runner.reject(str(error), now_s)
        if (state := runner.step()) is not None:
            self.state = state
            self.score.hear(state, now_s)
        runner.tidy()
        return min(runner.wake_s, self._sensors.wake_s)

    def _skip_gap(self, duration_s: float) -> None:
        """Once the room has been empty and the rig at rest for a while, jump to just before someone comes."""
        next_s = min(self._crowd.next_present_s(self.now_s), self._sensors.next_recorded_s, duration_s)
        pinches = self.runner.loop.pinches
        at_rest = pinches.bound_for() == pinches.actual and self._worker.wake_s == math.inf
        if next_s <= self.now_s or not at_rest:
            self._busy_s = self.now_s
        quiet_s = MAX_GAP_S + self._rig.emulator.tracker_delay_s
        first, last = self._steps, _steps_by(next_s - STEP_S) - 1
        if self.now_s - self._busy_s < quiet_s or last <= first or not self._unobserved():
            return
        if self._timeline is not None:
            x_m = self.pinch_x_m(self.now_s)
            for step in range(first, last, _STEPS_PER_LOOK):
                self._write(step, [x_m] * min(_STEPS_PER_LOOK, last - step))
        for driver in self._drivers:
            driver.skipped_s += last * STEP_S - self.now_s
        self.now_s = self._busy_s = last * STEP_S
        self._steps = last

    def _unobserved(self) -> bool:
        return not len(self.runner.loop.users) and self.now_s > self._sensors.last_recorded_s + MAX_GAP_S

    def _write(self, first: int, path: list[list[float]]) -> None:
        if self._timeline is not None and path:
            for step, x_m in enumerate(self._radio.true_x_m(np.array(path)).tolist(), first):
                cells = ("" if math.isnan(x) else str(round(x, 9)) for x in x_m)
                self._timeline.write(f"{step * STEP_S:.3f},{','.join(cells)}\n")


def _record_truth(recorder: Journal, scored: Scored) -> None:
    firsts = np.arange(0, len(scored.t_s), _STEPS_PER_EVENT)
    counts = np.diff(firsts, append=len(scored.t_s))
    columns = {"span_s": (counts * STEP_S).tolist()}
    for name in ("mse", "mse_parked", "mse_fixed_array", "mse_combiner", "unmeasured_share"):
        values = scored.figures.get(name)
        columns[name] = [None] * len(firsts) if values is None else (np.add.reduceat(values, firsts) / counts).tolist()
    for t_s, *event in zip(scored.t_s[firsts].tolist(), *columns.values(), strict=True):
        recorder.note("truth", t_s, dict(zip(columns, event, strict=True)))


def _steps_by(t_s: float) -> int:
    """How many samples lie at or before a time."""
    return math.floor(t_s / STEP_S + 1e-6) + 1


def _check_fit(rig: Rig, trace: Trace, crowd: Crowd) -> None:
    count, slots = rig.geometry.enabled.shape
    if (most := max([crowd.most_at_once, *(len(update.users) for _, update in trace.csi)])) > (limit := room(rig)):
        raise InputError(f"The trace has {most} users at once, and this rig's limit is {limit}. Choose with --users.")
    for t_s, update in trace.csi:
        highest = max(slot or 0 for slot in update.slots) + 1 if update.slots else update.gain.shape[1]
        if len(update.gain) != count or (highest > slots if update.slots else highest != slots):
            raise InputError(
                f"The trace's CSI at {t_s:g} s is for {len(update.gain)} waveguides and {highest} slots, and the rig "
                f"has {count} and {slots}. Give the rig that it was measured on with --rig."
            )
