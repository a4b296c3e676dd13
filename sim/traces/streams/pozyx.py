"""Pozyx's MQTT packets, as `mosquitto_sub` prints them."""

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.reading.fixes import LOST, Fix
from pinchloop.sim.traces.streams.json_fixes import objects_in
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.values.cells import number_in
from pinchloop.sim.traces.values.times import stamp_ns


class Pozyx(Parser):
    """[{"tagId": "41003", "timestamp": 1778753700.2, "success": true, "data": {"coordinates": {"x": …}}}, …]"""

    format = "pozyx"
    noun = "a log of Pozyx's packets"
    unit = "mm"

    @staticmethod
    def recognises(line: str) -> bool:
        return '"tagId"' in line and ('"data"' in line or '"success"' in line)

    def feed(self, line: str) -> list[Fix]:
        fixes = []
        for tag in objects_in(line):
            if "tagId" not in tag:
                raise InputError("a packet has no tagId.")
            data = tag.get("data")
            xyz = data.get("coordinates") if isinstance(data, dict) and tag.get("success", True) else None
            position = LOST
            if isinstance(xyz, dict):
                position = (number_in(str(xyz.get("x"))), number_in(str(xyz.get("y"))), number_in(str(xyz.get("z", 0))))
            fixes.append(
                Fix(stamp_ns(str(tag.get("timestamp"))), str(tag["tagId"]), position if any(position) else LOST)
            )
        return fixes
