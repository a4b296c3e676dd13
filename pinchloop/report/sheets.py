"""The CSV files: every state, user, decision and event, written as the recording is read."""

import csv
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

from pinchloop.controller.inputs.text import spreadsheet_text
from pinchloop.controller.messages.state import State

TIMINGS = ("intake_ms", "search_ms", "command_ms", "total_ms")
_STATE = ("seq", "status", "method", "mse", "mse_source", "mse_parked", "mse_fixed_array")
_PLACE = ("x", "y", "z", "sigma_m")
_state_cells, _place_cells, timing_cells = itemgetter(*_STATE), itemgetter(*_PLACE), itemgetter(*TIMINGS)


def sheet_paths(page: Path) -> list[Path]:
    return [page.with_suffix(f".{name}.csv") for name in ("states", "users", "decisions", "events")]


class Sheets:
    def __init__(self, page: Path, waveguides: int) -> None:
        with ExitStack() as files:
            self._states, self._users, self._decisions, self._events = (
                csv.writer(files.enter_context(path.open("w", encoding="utf-8", newline="")))
                for path in sheet_paths(page)
            )
            self._files = files.pop_all()
        targets, actuals, xs = ([f"{name}{m}" for m in range(waveguides)] for name in ("target", "actual", "x"))
        self._states.writerow(["t", *_STATE, "users", *targets, *actuals, *xs])
        self._users.writerow(["t", "user", *_PLACE])
        self._decisions.writerow(["t", "method", "optimal", "budget", *TIMINGS, *targets])
        self._events.writerow(["t", "kind", "text"])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def state(self, t_s: float, state: State) -> None:
        t, users = f"{t_s:.6f}", state["users"]
        pinches = *state["target"], *state["actual"], *_fixed(state["pinch_x_m"])
        self._states.writerow([t, *map(_cell, _state_cells(state)), len(users), *pinches])
        self._users.writerows([t, _cell(user["id"]), *_fixed(_place_cells(user))] for user in users)

    def decision(self, t_s: float, decision: Mapping[str, Any]) -> None:
        timings = timing_cells(decision["timings"])
        cells = _fixed(timings if any(timings) else [None] * len(timings))  # a replay times nothing
        method, optimal = _cell(decision["method"]), int(decision["optimal"])
        self._decisions.writerow([f"{t_s:.6f}", method, optimal, decision["budget"], *cells, *decision["target"]])

    def event(self, t_s: float, kind: str, text: str) -> None:
        self._events.writerow([f"{t_s:.6f}", kind, _cell(text)])


def _fixed(numbers: Iterable[float | None]) -> list[str]:
    return ["" if number is None else f"{number:.6f}" for number in numbers]


def _cell(value: object) -> object:
    return spreadsheet_text(value) if isinstance(value, str) else value
