"""An emulated Grbl 1.1h stage."""

from pinchloop.sim.boards.grbl.machine import EmulatedGrbl

__all__ = ["EmulatedGrbl"]
