"""All of a rig's emulated boards, each on a port of its own."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.daemon.holds import HoldFiles
from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.server import BoardServer

Place = Path | int | None
"""Where a board is served: a pty symlinked at this path, this loopback port (0: any), or a pty with any name."""


class Boards:
    """A context manager. The pinches start parked and homed."""

    def __init__(self, rig: Rig, places: Sequence[Place]) -> None:
        parked, self._wiring = rig.geometry.parked_slots(), rig.wiring()
        self.servers: list[BoardServer] = []
        for index, ((guides, spec), place) in enumerate(zip(self._wiring, places, strict=True)):
            try:
                board = emulated_board(spec, [parked[m] for m in guides], rig.emulator.seed + index)
            except ValueError as error:
                raise InputError(str(error)) from None
            link, tcp_port = (None, place) if isinstance(place, int) else (place, None)
            self.servers.append(BoardServer(board, link=link, tcp_port=tcp_port))
        self._nameless = [server for server, place in zip(self.servers, places, strict=True) if place in (None, 0)]

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for server in self.servers:
                stack.enter_context(server)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        """A port that was taken at random will be another board's, so no daemon's hold on it may stay behind."""
        with self._stack:
            for server in self._nameless:
                HoldFiles(Rig(boards=[{"port": server.port}])).keep(None)

    def server(self, board: int) -> BoardServer:
        if board not in range(len(self.servers)):
            raise InputError(f"The rig has no board {board!r}. Its boards are 0 to {len(self.servers) - 1}.")
        return self.servers[board]

    def pinch_x_m(self) -> list[float]:
        """By the rig's waveguides. NaN while dark."""
        found: dict[int, float] = {}
        for (guides, _), server in zip(self._wiring, self.servers, strict=True):
            found.update(zip(guides, server.pinch_x_m(), strict=True))
        return [found[m] for m in sorted(found)]
