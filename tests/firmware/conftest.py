from contextlib import ExitStack
from functools import cache

import pytest

from pinchloop.drivers.serial.protocol import State
from tests.firmware import bench


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """`built(target, kind, **settings)` is a program's path. Each is built once."""

    @cache
    def build(target, kind="switched", **settings):
        return bench.build(target, tmp_path_factory.mktemp(target), **bench.SETTINGS[kind] | settings)

    return build


@pytest.fixture(params=["host", "simavr"])
def chip(request):
    """The core under sanitizers, and the Mega's image in simavr."""
    return request.param


@pytest.fixture
def boot(built):
    """`boot(chip, kind, **settings)` is a board in simulated time."""
    with ExitStack() as stack:

        def start(chip, kind, **settings):
            program = built(chip, kind, **settings)
            return stack.enter_context(bench.Bench(program, kind, settings.get("WAVEGUIDES", 4)))

        yield start


@pytest.fixture
def homed(boot):
    """`homed(chip)` is an open sliding board whose carriages stand at x = 0, with no steps logged."""

    def start(chip, **settings):
        board = boot(chip, "sliding", **settings)
        board.open()
        assert set(board.home()) == {State.ARRIVED}
        board.events["step"].clear()
        return board

    return start
