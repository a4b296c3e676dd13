"""Emulated boards: their firmware, mechanics, serial line and faults."""

from collections.abc import Sequence

from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.sim.boards.emulated import EmulatedBoard
from pinchloop.sim.boards.firmware import EmulatedFirmware

__all__ = ["EmulatedBoard", "emulated_board"]


def emulated_board(spec: BoardSpec, start_slots: Sequence[int], seed: int = 0) -> EmulatedBoard:
    """The board that `spec` describes, homed, with its pinches at `start_slots`. `seed` fixes its faults' luck."""
    if spec.driver == "grbl":
        from pinchloop.sim.boards.grbl import EmulatedGrbl

        return EmulatedBoard(spec, EmulatedGrbl(spec, start_slots), seed)
    return EmulatedBoard(spec, EmulatedFirmware(spec, start_slots), seed)
