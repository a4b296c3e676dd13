"""pinchloop keeps pinching antennas where an over-the-air sum has the least error.

The names here are the whole public API. Each is loaded on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig as Rig
    from pinchloop.controller.inputs.errors import InputError as InputError
    from pinchloop.controller.messages.state import State as State
    from pinchloop.controller.net.client import Client as Client
    from pinchloop.controller.own.view import View as View
    from pinchloop.controller.radio.channel import channel_table as channel_table
    from pinchloop.controller.radio.mse import combiner as combiner
    from pinchloop.controller.search import Solution as Solution
    from pinchloop.controller.search import solve as solve
    from pinchloop.drivers.interface.board import BoardSpec as BoardSpec
    from pinchloop.drivers.interface.board import BoardStatus as BoardStatus
    from pinchloop.drivers.interface.board import Driver as Driver
    from pinchloop.experiments.run import Run as Run
    from pinchloop.experiments.run import replay as replay
    from pinchloop.sim.lab.emulator import Emulator as Emulator
    from pinchloop.sim.traces import Trace as Trace
    from pinchloop.sim.traces import read_trace as read_trace

_HOMES = {
    "BoardSpec": "pinchloop.drivers.interface.board",
    "BoardStatus": "pinchloop.drivers.interface.board",
    "Client": "pinchloop.controller.net.client",
    "Driver": "pinchloop.drivers.interface.board",
    "Emulator": "pinchloop.sim.lab.emulator",
    "InputError": "pinchloop.controller.inputs.errors",
    "Rig": "pinchloop.controller.config.rig",
    "Run": "pinchloop.experiments.run",
    "Solution": "pinchloop.controller.search",
    "State": "pinchloop.controller.messages.state",
    "Trace": "pinchloop.sim.traces",
    "View": "pinchloop.controller.own.view",
    "channel_table": "pinchloop.controller.radio.channel",
    "combiner": "pinchloop.controller.radio.mse",
    "read_trace": "pinchloop.sim.traces",
    "replay": "pinchloop.experiments.run",
    "solve": "pinchloop.controller.search",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'pinchloop' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
