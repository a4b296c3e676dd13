"""The host's account of a serial board: positions on the wire as slots, and reports as a `BoardStatus`."""

from collections.abc import Sequence

from pinchloop.drivers.interface.board import BoardSpec, BoardStatus
from pinchloop.drivers.serial import problems
from pinchloop.drivers.serial.identity import slot_positions
from pinchloop.drivers.serial.protocol import Result, State, Status


class Reported:
    """Raises ValueError for slots that share a position."""

    def __init__(self, spec: BoardSpec) -> None:
        self._spec = spec
        self._positions = slot_positions(spec)
        self._slots = [{position: slot for slot, position in enumerate(row)} for row in self._positions]
        if any(len(slots) < len(row) for slots, row in zip(self._slots, self._positions, strict=True)):
            raise ValueError(f"{spec.name}: two slots are within 10 µm, which a carriage cannot tell apart. Drop one.")
        self.nowhere: tuple[None, ...] = (None,) * len(self._slots)
        self.status = BoardStatus(self.nowhere, (False,) * len(self._slots))
        self.report = Status(Result.OK, False, False, [], [])
        self.failed: set[tuple[int, int]] = set()
        self.complaint: str | None = None
        """A problem that is the caller's, not the board's."""
        self._actual: tuple[int | None, ...] = self.nowhere

    def positions(self, slots: Sequence[int | None]) -> list[int | None] | None:
        """Where these slots are on the wire. None if the board has no such slots."""
        rows = self._positions
        if len(slots) != len(rows) or not all(s is None or 0 <= s < len(r) for s, r in zip(slots, rows, strict=True)):
            return None
        return [None if slot is None else row[slot] for slot, row in zip(slots, rows, strict=True)]

    def hear(self, report: Status) -> None:
        actual = []
        for m, (state, position) in enumerate(zip(report.states, report.positions, strict=True)):
            slot = None if position is None else self._slots[m].get(position)
            actual.append(slot if state is State.ARRIVED else None)
            if state is State.SLOT_FAILED and slot is not None:
                self.failed.add((m, slot))
            elif self.failed and state is State.ARRIVED:
                self.failed.discard((m, slot))
        self.report, self._actual = report, tuple(actual)

    def depart(self, target: Sequence[int | None]) -> list[int | None] | None:
        """What a MOVE should hold, if some usable pinch is not bound for its target. Its slot is then unconfirmed."""
        status = self.status
        positions = [p if usable else None for p, usable in zip(target, status.usable, strict=True)]
        leaving = [p is not None and p != known for p, known in zip(positions, self.report.positions, strict=True)]
        if not any(leaving):
            return None
        self._actual = tuple([None if leaves else slot for leaves, slot in zip(leaving, self._actual, strict=True)])
        if self._actual != status.actual:
            self.status = BoardStatus(self._actual, status.usable, True, False, status.failed_slots, status.problem)
        return positions

    def show_online(self, *, stopped: bool, homing: bool) -> None:
        """`homing`: carriages are about to home, or have begun to and not yet said so."""
        report = self.report
        if homing:
            self._actual = self.nowhere
        usable = tuple([state < State.HOMING and not homing for state in report.states])
        problem = problems.describe(self._spec, report, self.failed) or self.complaint
        self._show(usable, True, stopped and report.stopped, problem)

    def show_offline(self, problem: str | None) -> None:
        self._actual = self.nowhere
        self._show((False,) * len(self.nowhere), False, False, problem)

    def _show(self, usable: tuple[bool, ...], online: bool, stopped: bool, problem: str | None) -> None:
        status = BoardStatus(self._actual, usable, online, stopped, tuple(sorted(self.failed)), problem)
        if status != self.status:  # the same object tells the daemon at a glance that nothing happened
            self.status = status
