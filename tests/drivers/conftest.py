from contextlib import ExitStack

import pytest

from pinchloop import Rig
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.server import BoardServer


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def lab(stack, rig_file, tmp_path):
    """lab({...}, {...}, actuators={...}) writes a rig file with these boards, and serves each on a pty."""

    def build(*boards, **sections):
        boards = [{"port": str(tmp_path / f"board{index}")} | board for index, board in enumerate(boards)]
        path = rig_file(boards=boards, **sections)
        servers = [
            BoardServer(emulated_board(spec, [1] * len(guides)), link=tmp_path / f"board{index}")
            for index, (guides, spec) in enumerate(Rig.load(path).wiring())
        ]
        return path, *map(stack.enter_context, servers)

    return build
