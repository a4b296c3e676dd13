"""JSON with a fix in each object, whose keys are named as a table's columns would be."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from pinchloop.controller.config.frame import METRES_PER
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.reading.fixes import LOST, Fix
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.values.cells import number_in
from pinchloop.sim.traces.values.names import AXES, Column, column_named
from pinchloop.sim.traces.values.times import stamp_ns

_OPENING = re.compile(r"[\s\[\ufeff]*\{\s*")
_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')


class JsonFixes(Parser):
    """{"t": 0.1, "id": "a", "x": 1, "y": 2}, or {"time_ms": 100, "tag": 7, "position": {"x": …}}, or a list of them."""

    format = "json"
    noun = "JSON with a fix in each object"
    unit: str | None = None
    flags = ("--fps", "--time-unit")

    @staticmethod
    def recognises(line: str) -> bool:
        try:
            return any({"x", "y"} <= _columns(tuple(dict(_flat(each)))).keys() for each in objects_in(line))
        except InputError:
            return False

    def feed(self, line: str) -> list[Fix]:
        return [self._fix(dict(_flat(each))) for each in objects_in(line)]

    def _fix(self, values: dict[str, str]) -> Fix:
        columns = _columns(tuple(values))
        cells = {role: values[column.label] for role, column in columns.items()}
        position = [number_in(cells.get(axis, "")) for axis in AXES[: 2 + (cells.get("z", "") != "")]]
        if units := {columns[axis].unit for axis in AXES if axis in columns} - {None}:
            self.unit = self.unit or min(map(str, units))
            if units != {self.unit} or self.unit not in METRES_PER:
                raise InputError(
                    f"positions are in {printable(' and '.join(map(str, units)))}, and need one unit of length."
                )
        t_ns = stamp_ns(cells["t"], self.time_unit or columns["t"].unit) if "t" in cells else None
        return Fix(t_ns, cells.get("user", ""), position if len(position) < 3 or any(position) else LOST)


def objects_in(line: str) -> list[dict[str, Any]]:
    """Of one object or a list. Other text may come first, such as the topic that `mosquitto_sub -v` prints."""
    brace = line.find("{")
    if brace < 0:
        return []
    before = line[:brace].rstrip()
    text = line[len(before) - 1 if before.endswith("[") else brace :].rstrip(", \t\r\n")
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"the JSON is broken: {printable(getattr(error, 'msg', 'it is too deep or too long'))}."
        ) from None
    return [each for each in (found if isinstance(found, list) else [found]) if isinstance(each, dict)]


def rejoined(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines, with each object of indented JSON made one."""
    parts: list[str] = []
    depth = 0
    for number, line in enumerate(lines, 1):
        if not parts and not _OPENING.fullmatch(line):
            yield number, line
            continue
        bare = _STRING.sub("", line)
        depth += bare.count("{") - bare.count("}")
        parts.append(line.strip() if parts else "{")
        if depth <= 0:
            yield number - len(parts) + 1, " ".join(parts).rstrip("],") + "\n"
            parts, depth = [], 0
    if parts:
        yield number - len(parts) + 1, " ".join(parts)


def _flat(values: dict[str, Any], path: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, list) and len(value) in (2, 3) and not isinstance(value[0], list | dict):
            value = dict(zip(AXES, value, strict=False))
        if isinstance(value, dict) and path.count(".") < 4:
            yield from _flat(value, f"{path}{key}.")
        elif not isinstance(value, list | dict):
            yield path + key, "" if value is None else str(value)


@lru_cache(64)
def _columns(keys: tuple[str, ...]) -> dict[str, Column]:
    """The best key for each role. An axis with an owner is of something else, such as a velocity."""
    named = sorted((column_named(key) for key in reversed(keys)), key=lambda column: -column.rank)
    return {column.role: column for column in named if column.role and column.owner in ("", "data")}
