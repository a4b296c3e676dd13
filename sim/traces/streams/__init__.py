"""Trackers' output that is read line by line, by the same parsers from a file and from a live bridge."""

from pinchloop.sim.traces.streams.dwm1001 import Dwm1001
from pinchloop.sim.traces.streams.json_fixes import JsonFixes
from pinchloop.sim.traces.streams.marvelmind import Marvelmind
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.streams.pozyx import Pozyx
from pinchloop.sim.traces.streams.ros_csv import RosCsv
from pinchloop.sim.traces.streams.ros_yaml import RosYaml
from pinchloop.sim.traces.streams.sumo import Sumo

PARSERS: tuple[type[Parser], ...] = (Pozyx, JsonFixes, Sumo, RosYaml, RosCsv, Dwm1001, Marvelmind)
