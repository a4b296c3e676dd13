"""The names under which emulated boards are served."""

import os
from contextlib import ExitStack

import pytest

from pinchloop.controller.inputs.errors import InputError
from tests.drivers.ports.test_driver import drive, reach, serve


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def test_the_emulator_overwrites_no_file_and_no_live_link(stack, tmp_path):
    (tmp_path / "file").write_text("keep")
    live = serve(stack, link=tmp_path / "live")
    for name in ("file", "live"):
        with pytest.raises(InputError, match="Choose another path"):
            serve(stack, link=tmp_path / name)
    reach(drive(stack, live.port), live, (0, 1, 2))


def test_the_emulator_takes_over_a_link_that_a_killed_one_left(stack, tmp_path):
    other = serve(stack, link=tmp_path / "other")
    (tmp_path / "dangling").symlink_to("/dev/pts/999999")
    (tmp_path / "reused").symlink_to((tmp_path / "other").readlink())
    os.utime(tmp_path / "reused", (0, 0), follow_symlinks=False)
    for name in ("dangling", "reused"):
        server = serve(stack, link=tmp_path / name)
        reach(drive(stack, server.port), server, (0, 1, 2))
    assert other.board.moves == 0
