"""Joins the loop to its drivers, its worker and its recorder. The daemon and replay differ in what they plug in."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, Literal, Protocol

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.intake.intake import Intake
from pinchloop.controller.loop.boards import Boards, Holds
from pinchloop.controller.loop.consulting import Adviser, Consultation, in_process
from pinchloop.controller.loop.describe import Describer
from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.messages.incoming import Command, Csi, Result, Update
from pinchloop.controller.messages.state import Stage, State, Timings
from pinchloop.controller.policies.jobs import Job
from pinchloop.drivers.interface.board import BoardStatus, Driver

HEARTBEAT_S = 0.05
REPLAY_RATE = 1e9
"""The work per second that virtual time assumes."""
_SEARCH_SHARE = 0.75  # of the time left; the rest is for the boards and for a search that runs over

Topic = Literal[
    "positions",
    "csi",
    "result",
    "command",
    "board",
    "hold",
    "job",
    "answer",
    "decision",
    "table",
    "state",
    "truth",
    "rejected",
]


class Worker(Protocol):
    """Runs one job at a time, away from the loop."""

    @property
    def wake_s(self) -> float:
        """When the job will be done, if that is known."""

    def start(self, job: Job, now_s: float) -> None: ...

    def collect(self, now_s: float) -> tuple[Any] | None:
        """The job's result, once."""


class Journal(Protocol):
    """Keeps the loop's events, in order."""

    @property
    def dropped(self) -> int: ...

    @property
    def problem(self) -> str | None: ...

    def follow(self, loop: Loop) -> None:
        """The loop whose events are noted. Each is noted just after the loop has met it."""

    def note(self, topic: Topic, now_s: float, event: object) -> None:
        """`event` will not change afterwards."""


class Runner:
    def __init__(
        self,
        rig: Rig,
        drivers: Sequence[Driver],
        worker: Worker,
        clock: Callable[[], float],
        *,
        rate: float = REPLAY_RATE,
        recorder: Journal | None = None,
        epoch_s: float = 0.0,
        holds: Holds | None = None,
        advisers: Mapping[str, Adviser] | None = None,
    ) -> None:
        """Raises `InputError` for a policy that does not suit the rig, or does not load.

        drivers: in the order of `rig.wiring()`
        rate: work per second
        epoch_s: Unix time when `clock` reads 0
        advisers: what runs the lab's own policies. By default they are loaded into this process.
        """
        self.loop = Loop(rig)
        self.describer = Describer(self.loop, epoch_s)
        self.boards, self.drivers, self.rate = Boards(self.loop.pinches.wiring, drivers, holds), drivers, rate
        self._intake, self._holds = Intake(rig), holds
        self._consultation = Consultation(self.loop, in_process(rig) if advisers is None else advisers)
        self._worker, self._clock, self._recorder = worker, clock, recorder
        self._deadline_ms = rig.control.deadline_ms
        self._job: Job | None = None
        self._sounded: Csi | None = None
        self._oldest_s: float | None = None
        self._state_s = -math.inf
        if recorder is not None:
            recorder.follow(self.loop)
        self._restore(clock())

    @property
    def wake_s(self) -> float:
        """When `step` is next due, even if nothing arrives."""
        if self._consultation.ready:
            return -math.inf
        return min(self.loop.wake_s, self._state_s, self._worker.wake_s, self.boards.wake_s)

    def update(self, update: Update | Result, now_s: float) -> None:
        """Raises `InputError`, and changes nothing, for one that brings too many users or names."""
        if not isinstance(update, Csi) and update["type"] == "result":
            self.describer.notebook.add_result(update)
            self._note("result", now_s, update)
        else:
            self.loop.update(update, now_s)
            self.describer.counters["updates"] += 1
            if self._oldest_s is None:
                self._oldest_s, self._state_s = now_s, -math.inf
            self._note("csi" if isinstance(update, Csi) else "positions", now_s, update)
        self._intake.heard(update, now_s, self.loop.pinches.actual)

    def reject(self, reason: str, now_s: float, frames: Sequence[bytes] | None = None) -> None:
        """frames: those of a bad update, which tell its source"""
        self.describer.counters["rejected"] += 1
        self._note("rejected", now_s, {"reason": reason})
        if frames is not None:
            self._intake.rejected(reason, now_s, frames)

    def command(self, command: Command, now_s: float) -> None:
        """Pass a command to the boards at once. Raises `InputError` as `Loop.command` does."""
        self.loop.command(command, now_s)
        self._note("command", now_s, command)
        if command["command"] == "mark":
            self.describer.notebook.add_mark(command["label"], self.describer.epoch_s + now_s)
        elif command["command"] == "policy":
            self._consultation.policy_changed()
        self._state_s = -math.inf
        self.boards.obey(command["command"])
        self.boards.hold(self.loop.hold)
        self.boards.move(self.loop.pinches.target)
        self._poll(now_s)

    def step(self, quiet: Container[int] = ()) -> State | None:
        """Do all that is due, and return the state if one is due. Publish that, then call `tidy` in any case.

        quiet: the boards that are known to have sent nothing
        """
        loop, now_s = self.loop, self._clock()
        self._restore(now_s)
        self._poll(now_s, quiet)
        if self._consultation.ready and (answer := self._consultation.collect(now_s)) is not None:
            loop.answer(answer.slots)
            self._note("answer", now_s, {"slots": answer.slots})
        if self._job is not None and (done := self._worker.collect(now_s)) is not None:
            self._job = None
            loop.finished(*done)
            self._note("job", now_s, {})
        return self.decide(now_s)

    def decide(self, now_s: float) -> State | None:
        """The end of `step`. It does for the whole if only updates have come, and `wake_s` was still ahead."""
        if now_s >= self.loop.wake_s or now_s >= self._state_s:
            self._decide(now_s)
        if now_s < self._state_s:
            return None
        self._state_s = now_s + HEARTBEAT_S
        if self._recorder is not None:
            self.describer.counters["recording_dropped"] = self._recorder.dropped
        own = self._consultation.problem(now_s), self._recorder.problem if self._recorder else None
        problems = [*self.boards.problems, *self._intake.problems, *filter(None, own)]
        state = self.describer.state(now_s, problems, self._intake.sources)
        self._note("state", now_s, state)
        return state

    def tidy(self) -> None:
        """What can wait until the state is out: starting a job, asking the lab's policy, and the slow figures."""
        now_s, job = self._clock(), self.loop.job
        if job is not None and self._job is None:
            self._job = job
            self._worker.start(job, now_s)
        if (sounded := self.loop.autopilot.sounded) is not self._sounded:
            self._sounded = sounded
            self._note("table", now_s, sounded)
        self._consultation.ask(now_s)
        self.describer.refresh(now_s)
        self._intake.review(now_s, self.describer.epoch_s)

    def _decide(self, now_s: float) -> None:
        clock = self._clock
        oldest_s, self._oldest_s = now_s if self._oldest_s is None else self._oldest_s, None
        start_s = clock()
        budget = int(max(self._deadline_ms / 1e3 - (start_s - oldest_s), 0.0) * _SEARCH_SHARE * self.rate)
        decision = self.loop.decide(now_s, budget)
        searched_s = clock()
        if decision is None:
            self._note("decision", now_s, {"budget": budget})
            return
        statuses = self.boards.poll(searched_s) if self.boards.move(decision.target) else None
        timings = self._time(start_s - oldest_s, searched_s - start_s, clock() - searched_s)
        self._state_s = -math.inf
        if self._recorder is not None:
            self._note("decision", now_s, {"budget": budget, **decision._asdict(), "timings": timings})
        if statuses is not None and self._hear(statuses, now_s):
            self._poll(now_s)

    def _time(self, intake_s: float, search_s: float, command_s: float) -> Timings:
        counters, late_stage = self.describer.counters, self.describer.timings["late_stage"]
        total_ms = 1e3 * (intake_s + search_s + command_s)
        counters["decisions"] += 1
        if total_ms > self._deadline_ms:
            stages: dict[Stage, float] = {"intake": intake_s, "search": search_s, "command": command_s}
            counters["missed_deadlines"] += 1
            late_stage = max(stages, key=stages.__getitem__)
        self.describer.timings = {
            "intake_ms": 1e3 * intake_s,
            "search_ms": 1e3 * search_s,
            "command_ms": 1e3 * command_s,
            "total_ms": total_ms,
            "deadline_ms": self._deadline_ms,
            "late_stage": late_stage,
        }
        return self.describer.timings

    def _poll(self, now_s: float, quiet: Container[int] = ()) -> None:
        """Exchange with the boards, and again at once if what they say changes their orders."""
        while self._hear(self.boards.poll(now_s, quiet), now_s):
            quiet = ()

    def _hear(self, statuses: list[BoardStatus], now_s: float) -> bool:
        """Returns whether the drivers have new orders."""
        loop, boards = self.loop, self.boards
        for index, (status, known) in enumerate(zip(statuses, loop.pinches.boards, strict=True)):
            if status is not known and status != known:
                loop.board(index, status, now_s)
                self._note("board", now_s, {"board": index, "status": status})
                self._state_s = -math.inf
        stopped = boards.hold(loop.hold)
        all_heard = boards.heard(statuses, now_s)
        return boards.move(loop.pinches.target) or stopped or all_heard

    def _restore(self, now_s: float) -> None:
        if self._holds is not None and (hold := self._holds.news()) is not None:
            self.loop.restore(hold, now_s)
            self._note("hold", now_s, hold)
            self._state_s = -math.inf
            self.boards.hold(self.loop.hold)

    def _note(self, topic: Topic, now_s: float, event: object) -> None:
        if self._recorder is not None:
            self._recorder.note(topic, now_s, event)
