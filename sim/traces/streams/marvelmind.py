"""The CSV log of Marvelmind's Dashboard, from its version 7."""

import re

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.reading.fixes import LOST, Fix
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.values.cells import cells_of, number_in
from pinchloop.sim.traces.values.times import stamp_ns

_STAMP = re.compile(r'[\s"]*T(\d{4})_(\d\d)_(\d\d)__(\d\d)(\d\d)(\d\d)_(\d{3})\b', re.I)
_STREAMED = 41
_HEDGEHOG = (17, 129)  # a mobile beacon. Other codes are for fixed ones, and for telemetry.


class Marvelmind(Parser):
    """T2026_05_14__101559_400,operator,41,17,address,x,y,z,flags,… The lowest flag means that there is no fix."""

    format = "marvelmind"
    noun = "a Marvelmind log"
    has_cells = True

    @staticmethod
    def recognises(line: str) -> bool:
        return bool(_STAMP.match(line))

    def feed(self, line: str) -> list[Fix]:
        stamp, cells = _STAMP.match(line), cells_of(line)
        if not stamp and cells[2:3] != ["41"]:
            return []  # a title
        if number_in("".join(cells[2:3])) != _STREAMED or number_in("".join(cells[3:4])) not in _HEDGEHOG:
            return []
        if not stamp or len(cells) < 9:
            raise InputError("a position lacks its time, a coordinate or its flags.")
        position = [number_in(cell) for cell in cells[5:8]]
        lost = number_in(cells[8]) % 2 == 1
        return [Fix(stamp_ns("{}-{}-{}T{}:{}:{}.{}".format(*stamp.groups())), cells[4], LOST if lost else position)]
