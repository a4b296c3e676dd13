"""A sweep's CSV, one row to a run. Each row is written as its run ends, so a later sweep can take up the rest."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.inputs.text import plain_text, spreadsheet_text
from pinchloop.experiments.grid import Case, Figures

FIGURES = (
    *("mse", "mse_parked", "mse_fixed_array", "mse_predicted", "mse_combiner", "mse_zero"),
    *("unmeasured_share", "unmeasured_share_parked", "moves", "travel_m", "duration_s", "decisions"),
)
_NUMBER = r"-?\d+(\.\d+)?([eE][-+]?\d+)?"
Row = dict[str, str]


def failures_path(path: Path) -> Path:
    return path.with_suffix(".failures.csv")


class Sheet:
    """Raises `InputError`, and writes nothing, if the file holds anything but rows of these cases."""

    def __init__(self, path: Path, cases: Sequence[Case], afresh: bool) -> None:
        self._path, self._cases, self._labels = path, cases, list(cases[0].labels)
        self._header = [*self._labels, *FIGURES, "digest"]
        self._rows: dict[tuple[str, ...], Row] = {}
        self._failures: dict[tuple[str, ...], Row] = {}
        if path.is_file() and not afresh:
            self._read()

    @property
    def left(self) -> list[Case]:
        return [case for case in self._cases if _key(case) not in self._rows]

    @property
    def rows(self) -> list[Row]:
        """In the grid's order, as `failures` are."""
        return [self._rows[key] for key in map(_key, self._cases) if key in self._rows]

    @property
    def failures(self) -> list[Row]:
        return [self._failures[key] for key in map(_key, self._cases) if key in self._failures]

    def add(self, case: Case, outcome: Figures | str) -> None:
        """Call `save` before the first."""
        if isinstance(outcome, str):
            self._failures[_key(case)] = case.labels | {"error": outcome}
            return
        figures = {name: "" if outcome[name] is None else repr(outcome[name]) for name in FIGURES}
        row = self._rows[_key(case)] = case.labels | figures | {"digest": case.digest}
        with self._path.open("a", encoding="utf-8", errors="surrogateescape", newline="") as file:
            file.write(_text([row.values()]))

    def save(self) -> None:
        """Write the rows anew in order, and the failures beside them."""
        _replace(self._path, [self._header, *(row.values() for row in self.rows)])
        if failures := self.failures:
            _replace(failures_path(self._path), [list(failures[0]), *(row.values() for row in failures)])
        else:
            failures_path(self._path).unlink(missing_ok=True)

    def _read(self) -> None:
        cure = "Choose another --out, or pass --force to start afresh."
        text = self._path.read_text(encoding="utf-8-sig", errors="surrogateescape")
        try:
            header, *lines = [line for line in csv.reader(io.StringIO(text)) if line] or [self._header]
        except csv.Error:
            header, lines = [], []
        if header != self._header:
            raise InputError(f"{self._path} exists, and does not have this sweep's columns. {cure}")
        if lines and not text.endswith("\n"):  # a kill cut the last row short
            lines.pop()
        for number, line in enumerate(lines, 1):
            row = dict(zip(header, map(plain_text, line), strict=False))
            if len(line) != len(header) or not all(re.fullmatch(f"({_NUMBER})?", row[name]) for name in FIGURES):
                raise InputError(f"Row {number} of {self._path} is damaged. Delete it, and it will be run again.")
            self._rows[*(row[name] for name in [*self._labels, "digest"])] = row
        if foreign := len(self._rows) - len(self.rows):
            raise InputError(
                f"{self._path} has rows that this sweep would not make ({foreign} of {len(self._rows)}): "
                f"the grid, a trace, the rig, a policy's file or the release has changed. {cure}"
            )


def _key(case: Case) -> tuple[str, ...]:
    return *case.labels.values(), case.digest


def _text(lines: Iterable[Iterable[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, line) for line in lines)
    return text.getvalue()


def _cell(text: str) -> str:
    return text if re.fullmatch(_NUMBER, text) else spreadsheet_text(text)


def _replace(path: Path, lines: Iterable[Iterable[str]]) -> None:
    path = path.resolve()
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(_text(lines), encoding="utf-8", errors="surrogateescape", newline="")
    draft.replace(path)
