"""Puts a loop's condition into a state message."""

from collections.abc import Sequence

from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.loop.notebook import Notebook
from pinchloop.controller.loop.radio_state import RadioState
from pinchloop.controller.messages.sources import SourceState
from pinchloop.controller.messages.state import BoardState, Counters, State, Timings


class Describer:
    """It only reads the loop, so decisions do not depend on when state is asked for."""

    def __init__(self, loop: Loop, epoch_s: float = 0.0) -> None:
        self._loop, self.notebook = loop, Notebook()
        self.epoch_s = epoch_s
        """Unix time when the loop's clock reads 0."""
        self.timings = Timings(
            intake_ms=0.0,
            search_ms=0.0,
            command_ms=0.0,
            total_ms=0.0,
            deadline_ms=loop.rig.control.deadline_ms,
            late_stage=None,
        )
        self.counters = Counters(
            updates=0, rejected=0, overflowed=0, decisions=0, missed_deadlines=0, wild_fixes=0, recording_dropped=0
        )
        self._describe_boards()
        self._radio = RadioState(loop.autopilot)

    def refresh(self, now_s: float) -> None:
        """The slow part, which no decision should wait for."""
        self._radio.refresh(now_s)

    def state(self, now_s: float, problems: Sequence[str] = (), sources: list[SourceState] | None = None) -> State:
        """problems: what is wrong outside the loop"""
        loop, pinches = self._loop, self._loop.pinches
        counters = self.counters.copy()
        counters["wild_fixes"] = loop.users.wild_fixes
        if pinches.boards != self._statuses:
            self._describe_boards()
        return {
            "version": 1,
            "t": self.epoch_s + now_s,
            "seq": loop.seq,
            "status": loop.status,
            "problems": [*self._board_problems, *loop.autopilot.problems, *problems],
            "policy": loop.policy,
            "method": loop.method,
            "optimal": loop.optimal,
            "target": pinches.target,
            "actual": list(pinches.actual),
            **self._radio.fields(now_s),
            "sources": sources or [],
            "results": self.notebook.results,
            "mark": self.notebook.mark,
            "boards": self._boards,
            "failed_waveguides": self._failed_waveguides,
            "failed_slots": pinches.failed_slots,
            "timings": self.timings,
            "counters": counters,
        }

    def _describe_boards(self) -> None:
        pinches = self._loop.pinches
        self._statuses = list(pinches.boards)
        self._board_problems = [board.problem for board in pinches.boards if board.problem]
        self._failed_waveguides = [m for m, usable in enumerate(pinches.usable) if not usable]
        self._boards: list[BoardState] = [
            {
                "name": spec.name,
                "waveguides": guides,
                "online": board.online,
                "stopped": board.stopped,
                "problem": board.problem,
            }
            for (guides, spec), board in zip(pinches.wiring, pinches.boards, strict=True)
        ]
