"""The shell of a Decawave (Qorvo) DWM1001: the lines of `lec`, `lep` and `les`, from a tag or a listener."""

import re

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.reading.fixes import LOST, Fix
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.values.cells import cells_of, number_in
from pinchloop.sim.traces.values.times import stamp_ns

_CSV = re.compile(r'(?<![A-Za-z])(?:DIST|POS)"?\s*[,;\t|]\s*"?(?:[-\d]|nan)', re.I)
_BRACKETS = re.compile(r"(?:\d+\) *)?\b(?:[0-9A-F]{4}|est)\[[-\dn]", re.I)
_LISTENED = re.compile(r"\d+\) *([0-9A-F]{4})\[([^]]*)]", re.I)
_ESTIMATE = re.compile(r"est\[([^]]*)]", re.I)
_CUT = "a position is cut short."


class Dwm1001(Parser):
    """
    DIST,2,AN0,1A07,x,y,z,range,AN1,…,POS,x,y,z,quality     POS,x,y,z,quality      POS,0,8A2F,x,y,z,quality,x0B
    1A07[x,y,z]=range … le_us=2576 est[x,y,z,quality]       0) 8A2F[x,y,z,quality,x0B]

    It has no clock, but a logger may put a time before each line.
    """

    format = "dwm1001"
    noun = "the output of a DWM1001"
    has_cells = True

    @staticmethod
    def recognises(line: str) -> bool:
        return bool(_CSV.search(line) or _BRACKETS.search(line))

    def feed(self, line: str) -> list[Fix]:
        if not (start := _CSV.search(line) or _BRACKETS.search(line)):
            return []  # the shell's prompts and greetings
        t_ns = _logged_ns(line[: start.start()])
        user, values = _from_cells(cells_of(line[start.start() :])) if start.re is _CSV else _from_brackets(line)
        if values is not None and len(values) < 4:
            raise InputError(_CUT)
        position = [number_in(value) for value in values[:3]] if values else LOST
        return [Fix(t_ns, user, position if any(position) else LOST)]


def _logged_ns(before: str) -> int | None:
    """What comes before may also be the rest of a line that was begun before the capture."""
    try:
        return stamp_ns(before.replace("dwm>", "").strip(' \t,;:|[]"'))
    except InputError:
        return None


def _from_cells(cells: list[str]) -> tuple[str, list[str] | None]:
    words = [cell.strip('"').upper() for cell in cells]
    if "POS" not in words:
        return "", None  # too few anchors in range
    at = words.index("POS")
    values = cells[at + 1 :]
    if at and at != 2 + 6 * number_in(cells[1]):
        raise InputError("the cells do not fit the count of anchors.")
    listened = not at and len(values) >= 6
    if len(values) > (7 if listened else 4) or len(values) == 5:
        raise InputError("a position has a cell too many.")
    return (values[1], values[2:]) if listened else ("", values)


def _from_brackets(line: str) -> tuple[str, list[str] | None]:
    if line.count("[") > line.count("]"):
        raise InputError(_CUT)
    if listened := _LISTENED.search(line):
        return listened[1], listened[2].split(",")
    estimate = _ESTIMATE.search(line)
    return "", estimate[1].split(",") if estimate else None
