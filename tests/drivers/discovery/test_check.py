"""`pinchloop check`, against emulated boards on ptys."""

import os
from functools import partial

import pytest
from typer.testing import CliRunner

from pinchloop import Client, InputError, Rig
from pinchloop.cli import app
from pinchloop.controller.daemon.holds import HoldFiles
from pinchloop.drivers import conformance
from pinchloop.drivers.discovery import diagnosis
from tests.drivers.serial.bench import spec_of
from tests.support import cli

SLIDING = {"kind": "sliding", "auto_home": True}
THIRD_PARTY = """
import math
import pinchloop

class Stage:
    wake_s = math.inf

    def __init__(self, spec):
        count, problem = len(spec.slot_x_m), spec.options["problem"]
        self.status = pinchloop.BoardStatus((2,) * count, (True,) * count, online=True, problem=problem)

    def fileno(self): pass
    def poll(self, now_s): pass
    def close(self): pass
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(diagnosis, "WATCH_S", 0.2)
    monkeypatch.setattr(conformance, "conform", partial(conformance.conform, slowdown=20))


def check(*args, **options):
    return CliRunner().invoke(app, ["check", *map(str, args)], **options)


def test_the_default_rig_has_nothing_real_to_check():
    result = check()
    assert result.exit_code == 0
    assert "embedded emulator" in result.output
    assert "has none" in str(check("--conformance").exception)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"waveguides": {"lenght_m": 3}}, "length_m"),
        ({"network": {"state": "nonsense"}}, "nonsense"),
        ({"boards": [{"driver": "seriel"}]}, "Choose from serial, grbl"),
        ({"boards": [{"port": "nonsense://x"}]}, "cannot use port"),
    ],
)
def test_a_bad_rig_file_is_bad_input(rig_file, sections, words):
    error = check(rig_file(**sections)).exception
    assert isinstance(error, InputError)
    assert words in str(error)


def test_healthy_boards_are_described_and_not_moved(lab):
    boards = {"waveguides": [0, 1], "board_id": 5}, {"waveguides": [2, 3], "driver": "grbl"}
    path, ours, grbl = lab(*boards, actuators=SLIDING)
    result = check(path)
    assert result.exit_code == 0, result.output
    for words in ("board_id 5, sliding", "0 to 30 m", "Grbl 1.1", "may read and write", "Give each board a board_id"):
        assert words in result.output
    assert result.output.count("A round trip takes") == result.output.count("slots: 1, 1") == 2
    assert ours.board.travel_m == grbl.board.travel_m == 0


def test_every_board_that_is_amiss_is_named_and_none_homes(lab):
    path, *servers = lab(*({"waveguides": [m], "board_id": m} for m in range(4)), actuators=SLIDING)
    for server, fault in zip(servers, ("unplug", "wrong-board", "reboot", "repair"), strict=True):
        server.inject(fault)
    result = check(path)
    assert result.exit_code == 1
    for words in ("no such port", "has board_id 0, but the rig file says 1", "not homed", "Faults found: 3."):
        assert words in result.output
    assert not any(server.board.travel_m for server in servers)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("driver", ["serial", "grbl"])
def test_two_boards_with_one_id_are_a_fault(lab, driver, listed):
    path, *_ = lab(*({"waveguides": [m, m + 1], "board_id": 5, "driver": driver} for m in (0, 2)), actuators=SLIDING)
    if not listed:
        path.write_text(path.read_text().replace("board_id = 5,", "").replace("board_id = 5", ""))
    result = check("--rig", path)
    assert (result.exit_code, "Faults found: 1." in result.output) == (1, True), result.output
    assert "Board 0 and Board 1 share board_id 5" in result.output


def test_a_rig_that_is_longer_than_a_grbl_axis_is_a_fault(lab):
    path, server = lab({"driver": "grbl"}, actuators=SLIDING)
    server.board.machine.settings[131] = 800
    result = check(path)
    assert result.exit_code == 1
    assert "axis Y: its slots span 30000 mm, but its travel is 800 mm ($131)" in result.output


@pytest.mark.parametrize("answer", ["", "n\n", "\n"])
def test_conformance_moves_nothing_without_a_yes(lab, answer):
    path, server = lab({})
    result = check(path, "--conformance", input=answer)
    assert "moves the pinches" in result.output
    assert "--yes" in str(result.exception)
    assert server.board.moves == 0


def test_conformance_passes_on_the_emulator(lab):
    path, server = lab({})
    result = check(path, "--conformance", input="y\n")
    assert result.exit_code == 0, result.output
    assert result.output.index("moves the pinches") < result.output.index("passed")
    assert " 0 failed" in result.output
    assert server.board.moves > 0


def test_conformance_fails_on_a_broken_board(lab):
    path, server = lab({})
    server.inject("fail-slot:2,0")
    result = check(path, "--conformance", "--yes")
    assert result.exit_code == 1
    assert "waveguide 2 reports SLOT_FAILED" in result.output
    assert "not tried" in result.output


def test_a_stop_on_one_board_keeps_the_suite_off_all(lab):
    path, free, stopped = lab({"waveguides": [0, 1]}, {"waveguides": [2, 3]})
    stopped.board.machine._stopped = True
    result = check(path, "--conformance", "--yes")
    assert (result.exit_code, free.board.moves, stopped.board.machine._stopped) == (1, 0, True)
    assert "pinchloop ctl resume" in result.output


@pytest.mark.parametrize(("hold", "exit_code"), [({"command": "stop"}, 1), ({"command": "move", "slots": [1] * 4}, 0)])
def test_a_hold_on_disk_is_shown_and_keeps_the_suite_off(lab, hold, exit_code):
    path, server = lab({})
    HoldFiles(Rig.load(path)).keep(hold)
    assert check(path).exit_code == exit_code
    result = check(path, "--conformance", "--yes")
    assert (result.exit_code, server.board.moves) == (1, 0)
    assert f"{hold['command']} holds the rig" in result.output


def test_listening_opens_no_port_and_says_that_no_daemon_answers(lab, monkeypatch):
    path, server = lab({})
    monkeypatch.setattr(Client, "state", lambda self, _, state=Client.state: state(self, 0.05))
    result = check(path, "--listen")
    assert (result.exit_code, server.board.inbound.bytes_sent) == (1, 0)
    assert "Listening to" in result.output
    assert "Give one of them" in str(check(path, "--listen", "--conformance").exception)


def test_a_third_party_driver_is_checked_and_its_text_stays_text(rig_file, tmp_path):
    (tmp_path / "acme.py").write_text(THIRD_PARTY)
    (info := tmp_path / "acme-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pinchloop.drivers]\nacme = acme:Stage\n")
    path = rig_file(boards=[{"driver": "acme", "options": {"problem": "[red]Oil it.\x1b[2J"}}])
    result = cli("check", path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert result.returncode == 1, result.stderr
    assert "slots: 2, 2, 2, 2" in result.stdout
    assert "[red]Oil it.\\x1b[2J" in result.stdout


def test_a_port_that_can_change_its_number_gets_a_lasting_name(monkeypatch, tmp_path):
    monkeypatch.setattr(diagnosis, "BY_ID", tmp_path)
    (tmp_path / "usb-Acme").symlink_to("/dev/ttyUSB99")
    findings = diagnosis._port(spec_of(port="/dev/ttyUSB99"), diagnosis.BoardStatus((), ()))
    assert f"Use {tmp_path}/usb-Acme." in [*findings][-1].text


def test_an_adapter_that_holds_replies_is_noticed():
    assert [level for level, _ in diagnosis._round_trip(spec_of(), 0.004)] == ["ok"]
    assert [level for level, _ in diagnosis._round_trip(spec_of(), 0.019)] == ["ok", "warning"]
