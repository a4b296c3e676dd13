"""The CSV files: states, users, decisions and events."""

import csv
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from io import StringIO
from operator import itemgetter
from pathlib import Path
from typing import IO, Any, Self

from pinchloop.controller.inputs.text import spreadsheet_text
from pinchloop.controller.messages.state import State

TIMINGS = ("intake_ms", "search_ms", "command_ms", "total_ms")
_STATE = ("seq", "status", "method", "mse", "mse_source", "mse_parked", "mse_fixed_array")
_PLACE = ("x", "y", "z", "sigma_m")
_state_cells, _place_cells, timing_cells = itemgetter(*_STATE), itemgetter(*_PLACE), itemgetter(*TIMINGS)
_MOST_BYTES = 6_000_000
_MOST_BYTES_PER_KIND = 100_000  # of events, so that a flood of one kind hides no other


def sheet_paths(page: Path) -> list[Path]:
    return [page.with_suffix(f".{name}.csv") for name in ("states", "users", "decisions", "events")]


class _Sheet:
    """Takes the rows of every `stride`-th event. They wait in memory, where they can be thinned further."""

    def __init__(self, file: IO[bytes], header: list[str]) -> None:
        self.stride, self.size = 1, 0
        self._file, self._seen, self._blocks = file, 0, list[bytes]()
        self.add([header])
        self.flush()

    def wants(self) -> bool:
        self._seen += 1
        return (self._seen - 1) % self.stride == 0

    def add(self, rows: Iterable[Iterable[object]]) -> int:
        csv.writer(text := StringIO()).writerows(rows)
        self._blocks.append(block := text.getvalue().encode())
        self.size += len(block)
        return len(block)

    def halve(self) -> None:
        self.stride, self._blocks = 2 * self.stride, self._blocks[::2]
        self.size = sum(map(len, self._blocks))

    def flush(self) -> None:
        self._file.writelines(self._blocks)
        self._blocks, self.size = [], 0


class Sheets:
    """Unless `all_rows`, a long recording's are thinned evenly, so that they can be mailed with the page."""

    def __init__(self, page: Path, waveguides: int, all_rows: bool) -> None:
        targets, actuals, xs = ([f"{name}{m}" for m in range(waveguides)] for name in ("target", "actual", "x"))
        headers = (
            ["t", *_STATE, "users", *targets, *actuals, *xs],
            ["t", "user", *_PLACE],
            ["t", "method", "optimal", "budget", *TIMINGS, *targets],
            ["t", "kind", "text"],
        )
        with ExitStack() as files:
            self._sheets = [
                _Sheet(files.enter_context(path.open("wb")), header)
                for path, header in zip(sheet_paths(page), headers, strict=True)
            ]
            self._files = files.pop_all()
        self._states, self._users, self._decisions, self._events = self._sheets
        self._all_rows, self._event_bytes, self._left_out = all_rows, Counter[str](), 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._files:
            self._flush()

    def omissions(self) -> list[str]:
        named = ("states", self._states), ("states' users", self._users), ("decisions", self._decisions)
        thinned = [f"one in {sheet.stride:,} {name}" for name, sheet in named if sheet.stride > 1]
        return thinned + [f"all but {self._left_out:,} events"] * bool(self._left_out)

    def state(self, t_s: float, state: State) -> None:
        t, users = f"{t_s:.6f}", state["users"]
        if self._states.wants():
            pinches = *state["target"], *state["actual"], *_fixed(state["pinch_x_m"])
            self._add(self._states, [[t, *map(_cell, _state_cells(state)), len(users), *pinches]])
        if self._users.wants():
            self._add(self._users, ([t, _cell(user["id"]), *_fixed(_place_cells(user))] for user in users))

    def decision(self, t_s: float, decision: Mapping[str, Any]) -> None:
        if self._decisions.wants():
            timings = timing_cells(decision["timings"])
            cells = _fixed(timings if any(timings) else [None] * len(timings))  # a replay times nothing
            first = f"{t_s:.6f}", _cell(decision["method"]), int(decision["optimal"]), decision["budget"]
            self._add(self._decisions, [[*first, *cells, *decision["target"]]])

    def event(self, t_s: float, kind: str, text: str) -> None:
        if self._all_rows or self._event_bytes[kind] < _MOST_BYTES_PER_KIND:
            self._event_bytes[kind] += self._add(self._events, [[f"{t_s:.6f}", kind, _cell(text)]])
        else:
            self._left_out += 1

    def _add(self, sheet: _Sheet, rows: Iterable[Iterable[object]]) -> int:
        size = sheet.add(rows)
        if sum(each.size for each in self._sheets) > _MOST_BYTES:
            if self._all_rows:
                self._flush()
            else:
                max(self._states, self._users, self._decisions, key=lambda each: each.size).halve()
        return size

    def _flush(self) -> None:
        for sheet in self._sheets:
            sheet.flush()


def _fixed(numbers: Iterable[float | None]) -> list[str]:
    return ["" if number is None else f"{number:.6f}" for number in numbers]


def _cell(value: object) -> object:
    return spreadsheet_text(value) if isinstance(value, str) else value
