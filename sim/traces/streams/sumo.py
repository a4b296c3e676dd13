"""The floating car data (--fcd-output) of the traffic simulator SUMO, as XML."""

import html
import re

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.reading.fixes import Fix
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.values.cells import number_in
from pinchloop.sim.traces.values.times import stamp_ns

# SUMO writes each element on one line. Its files are often cut short, which a parser of XML would refuse.
_ELEMENT = re.compile(r"<(timestep|vehicle|person|container)\s([^>]*)(>?)")
_ATTRIBUTE = re.compile(r"""([\w.-]+)\s*=\s*(["'])(.*?)\2""")


class Sumo(Parser):
    """<timestep time="1.00"> <person id="walker0" x="20.35" y="3.40" …/> </timestep>"""

    format = "sumo"
    noun = "SUMO's XML"

    def __init__(self, time_unit: str | None = None) -> None:
        super().__init__(time_unit)
        self._t_ns: int | None = None
        self._kinds: dict[str, str] = {}

    @staticmethod
    def recognises(line: str) -> bool:
        return "<fcd-export" in line

    def feed(self, line: str) -> list[Fix]:
        fixes = []
        for kind, inside, closed in _ELEMENT.findall(line):
            values = {key: value for key, _, value in _ATTRIBUTE.findall(inside)}
            if not closed or not values.keys() >= ({"time"} if kind == "timestep" else {"id", "x", "y"}):
                raise InputError(f"a {kind} is cut short, or lacks its time, id, x or y.")
            if kind == "timestep":
                self._t_ns = stamp_ns(values["time"], "s")
                continue
            name = html.unescape(values["id"])
            if self._kinds.setdefault(name, kind) != kind:  # each kind has ids of its own
                name = f"{name} ({kind})"
            fixes.append(Fix(self._t_ns, name, [number_in(values[axis]) for axis in "xyz" if axis in values]))
        return fixes
