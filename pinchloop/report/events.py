"""What happened in a run, in words: faults, commands, marks, rejected messages and gaps."""

from collections import Counter
from dataclasses import dataclass

from pinchloop.controller.messages.state import State
from pinchloop.report.sheets import Sheets

_ROWS_PER_KIND = 40  # per kind, so that a flood of bad messages cannot crowd out a board's fault
_MOST_MARKS = 100


@dataclass
class Occurrences:
    first_s: float
    last_s: float
    count: int = 0


class Events:
    """Writes every event to its sheet, and groups the like ones for the page."""

    def __init__(self, sheets: Sheets) -> None:
        self.groups: dict[tuple[str, str], Occurrences] = {}
        """By kind and text, in the order of their first time."""
        self.totals: Counter[str] = Counter()
        self.marks: list[tuple[float, str]] = []
        """The first ones."""
        self._sheets = sheets
        self._rows: Counter[str] = Counter()
        self._status: str | None = None
        self._faults: list[str] = []

    def add(self, t_s: float, kind: str, text: str) -> None:
        self._sheets.event(t_s, kind, text)
        self.totals[kind] += 1
        if (kind, text) not in self.groups and self._rows[kind] < _ROWS_PER_KIND:
            self._rows[kind] += 1
            self.groups[kind, text] = Occurrences(t_s, t_s)
        if group := self.groups.get((kind, text)):
            group.last_s, group.count = t_s, group.count + 1

    def mark(self, t_s: float, label: str) -> None:
        self._sheets.event(t_s, "mark", label)
        self.totals["mark"] += 1
        if len(self.marks) < _MOST_MARKS:
            self.marks.append((t_s, label))

    def compare(self, t_s: float, state: State) -> None:
        """Add what has changed since the state before."""
        faults = state["problems"] + [f"Slot {slot} of waveguide {m} has failed." for m, slot in state["failed_slots"]]
        if faults != self._faults:
            for kind, texts, others in (("cleared", self._faults, faults), ("fault", faults, self._faults)):
                for text in texts:
                    if text not in others:
                        self.add(t_s, kind, text)
            self._faults = faults
        if state["status"] != self._status:
            self._status = state["status"]
            self.add(t_s, "status", self._status)
