"""pinchloop emulate"""

import os
import signal
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from pinchloop import Rig
from pinchloop.commands.emulate import _FAULT_HELP, _places
from pinchloop.sim.boards.faults import FAULTS
from tests.sim.lab.test_emulator import Listener
from tests.support import PINCHLOOP, cli


@contextmanager
def emulating(*args, boards=1, ending=signal.SIGTERM, **options):
    """Yields the ports that it prints."""
    command = [*PINCHLOOP, "emulate", *map(str, args)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield [process.stdout.readline().partition(": ")[2].strip() for _ in range(boards)]
        finally:
            process.send_signal(ending)
    assert process.returncode == 0


def test_it_shares_a_rig_file_with_the_daemon_in_either_order(tmp_path, rig_file, start_daemon):
    link = tmp_path / "board"
    path = rig_file(boards=[{"port": str(link)}])
    with emulating(path, "--link", link) as ports:
        assert ports == [str(link)]
        client = start_daemon(path).client
        client.wait_for(lambda state: state["status"] == "idle")
        client.command("move", [1, 2, 3, 4])
        client.wait_for(lambda state: state["actual"] == [1, 2, 3, 4])
    assert not os.path.lexists(link)
    client.wait_for(lambda state: state["status"] == "waiting")
    with emulating(path, ending=signal.SIGINT):
        state = client.wait_for(lambda state: state["actual"] == [1, 2, 3, 4])
    assert state["counters"]["updates"] == 0


def test_several_boards_with_grbl_a_fault_and_users(tmp_path, rig_file, start_daemon, free_port):
    url = f"socket://127.0.0.1:{free_port()}"
    boards = [{"driver": "grbl", "port": url, "waveguides": [0, 1]}, {"port": "second", "waveguides": [2, 3]}]
    path = rig_file(boards=boards, actuators={"kind": "sliding"})
    with emulating(path, "--fault", "1:limit:1", "--users", 3, boards=2, cwd=tmp_path) as ports:
        assert ports == [url, str(tmp_path / "second")]
        client = start_daemon(path, cwd=tmp_path).client
        state = client.wait_for(lambda state: state["failed_waveguides"] == [3] and len(state["users"]) == 3)
    assert "limit switch" in state["problems"][0]


def test_it_publishes_csi_when_asked(rig_file):
    path = rig_file(emulator={"receiver": "active", "tracker_hz": 0})
    with closing(Listener(Rig.load(path))) as listener, emulating(path, "--users", 2, "--speed", 0, "--port", 0):
        assert listener.next().gain.shape == (4, 2)


@pytest.mark.parametrize(
    ("ports", "asked", "places"),
    [
        ([], [], [None]),
        ([], [7000], [7000]),
        (["/dev/ttyUSB0", "rfc2217://stage:1", "socket://stage:1"], [], [None, None, None]),
        (["/dev/ttyUSB0", "/x/b"], [Path("/x/b")], [None, Path("/x/b")]),
        (["/x/a", "/x/b"], [Path("/x/c"), Path("/x/a")], [Path("/x/a"), Path("/x/c")]),
        (["socket://localhost:7000", "/x/b"], [], [7000, Path("/x/b")]),
    ],
)
def test_where_each_board_is_served(ports, asked, places):
    boards = [{"port": port, "waveguides": [m]} for m, port in enumerate(ports)]
    assert _places(Rig(waveguides={"count": max(len(ports), 1)}, boards=boards), asked) == places


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--fault", "jam:0"], 'kind = "sliding"'),
        (["--fault", "1:unplug"], "no board 1"),
        (["--link", "a", "--link", "b"], "Give one each"),
        (["--link", "notes"], "notes exists"),
        (["--link", "nowhere/a"], "no folder"),
    ],
)
def test_mistakes_end_with_status_2_and_harm_nothing(tmp_path, args, words):
    (tmp_path / "notes").write_text("mine")
    result = cli("emulate", *args, cwd=tmp_path, timeout=100)
    assert (result.returncode, words in result.stderr, "Traceback" in result.stderr) == (2, True, False), result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_help_names_every_fault():
    assert _FAULT_HELP.partition("Names: ")[2] == ", ".join(FAULTS) + "."
