"""Stops and manual moves outlast the daemon."""

import os
import signal
import threading
from contextlib import closing
from pathlib import Path

import pytest

from pinchloop import Rig
from pinchloop.controller.daemon.hold_keeper import HoldKeeper
from pinchloop.controller.daemon.holds import HoldFiles
from pinchloop.controller.recording import Recording
from pinchloop.controller.recording.verify import verify
from tests.controller.daemon.test_whole_loop import PATIENT, USERS, serve
from tests.controller.loop.bench import Bench
from tests.support import wait_for

STOP, MOVE = {"command": "stop"}, {"command": "move", "slots": [1, 2, None, 4]}


def rig(*ports, **sections):
    guides = [[0, 1, 2, 3]] if len(ports) == 1 else [[0, 1], [2, 3]]
    boards = [{"port": str(port), "waveguides": each} for port, each in zip(ports, guides, strict=True)]
    return Rig(boards=boards, **{"control": {"policy": "parked"}} | sections)


@pytest.mark.parametrize("hold", [STOP, MOVE])
@pytest.mark.parametrize("port", ["/dev/a", "socket://127.0.0.1:7", "/dev/" + "long" * 80])
def test_a_hold_is_found_once_at_its_ports_until_it_is_lifted(tmp_path, hold, port):
    (writer := HoldFiles(ours := rig(port, "/dev/b"), tmp_path / "new" / "holds")).keep(hold)
    reader = HoldFiles(ours, tmp_path / "new" / "holds")
    assert (writer.news(), reader.news(), reader.news(), reader.problem) == (None, hold, None, None)
    assert HoldFiles(rig("/dev/c"), tmp_path / "new" / "holds").news() is None
    reader.keep(None)
    assert list((tmp_path / "new" / "holds").iterdir()) == []


def test_an_edited_rig_file_honours_the_hold(tmp_path):
    (link := tmp_path / "by-id").symlink_to(device := tmp_path / "ttyUSB0")
    HoldFiles(rig(link, "/dev/b"), tmp_path).keep(MOVE)
    assert HoldFiles(rig("/dev/b", device), tmp_path).news()["slots"] == [None, 4, 1, 2]
    assert HoldFiles(rig(device, "/dev/b", waveguides={"slots": 8}), tmp_path).news()["slots"] == [None] * 4
    disabled = {"disabled_slots": [[1], [], [], []]}
    assert HoldFiles(rig(device, "/dev/c", waveguides=disabled), tmp_path).news()["slots"] == [None, 2, None, None]
    HoldFiles(rig(device), tmp_path).keep(None)
    assert HoldFiles(rig(link), tmp_path).news() is None


def test_one_boards_hold_spreads_to_the_rig_and_a_second_daemon_takes_it_up(tmp_path):
    second = Bench(rig("/dev/a", "/dev/b"), holds=HoldFiles(rig("/dev/a", "/dev/b"), tmp_path))
    HoldFiles(rig("/dev/a"), tmp_path).keep(STOP)
    assert (second.step()["status"], second.drivers[1].orders) == ("stopped", ["stop"])
    assert HoldFiles(rig("/dev/b"), tmp_path).news() == STOP


def test_a_stop_at_the_machine_is_kept_too(tmp_path):
    bench = Bench(ours := rig("/dev/a"), holds=HoldFiles(ours, tmp_path))
    bench.drivers[0].answer(stopped=True)
    bench.step()
    assert HoldFiles(ours, tmp_path).news() == STOP


def test_whatever_is_left_of_a_file_reads_as_a_stop(tmp_path):
    HoldFiles(ours := rig("/dev/a"), tmp_path).keep(MOVE)
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    later = whole.replace(b'"version": 1', b'"version": 2')
    for content in [whole[:n] for n in range(len(whole))] + [bytes(len(whole)), b"\xff", b"[]", b"null", later]:
        path.write_bytes(content)
        assert HoldFiles(ours, tmp_path).news() == STOP
    bench = Bench(ours, holds=HoldFiles(ours, tmp_path))
    state = bench.report()
    assert (state["status"], bench.drivers[0].orders) == ("stopped", ["stop"])
    assert f"Cannot read the hold in {path}" in state["problems"][0]
    assert bench.command("resume")["problems"] == []


def test_a_folder_that_cannot_be_listed_reads_as_a_stop(tmp_path):
    (tmp_path / "holds").symlink_to(tmp_path / "holds")
    files = HoldFiles(rig("/dev/a"), tmp_path / "holds")
    assert (files.news(), files.news(), "Cannot read" in files.problem) == (STOP, None, True)


def test_a_hold_that_cannot_be_written_is_a_problem_until_it_can(tmp_path):
    (blocked := tmp_path / "state").touch()
    with closing(HoldKeeper(HoldFiles(ours := rig("/dev/a"), blocked / "holds"), lambda: None)) as keeper:
        bench = Bench(ours, holds=keeper)
        assert (bench.command("stop")["status"], bench.drivers[0].orders[0]) == ("stopped", "stop")
        assert "a restart may lose it" in wait_for(lambda: bench.step()["problems"])[0]
        blocked.unlink()
        wait_for(lambda: not bench.step()["problems"])
    assert HoldFiles(ours, blocked / "holds").news() == STOP


def test_a_disk_that_hangs_delays_no_stop_and_the_file_and_its_folder_are_synced(tmp_path, monkeypatch):
    synced, disk = [], threading.Event()
    monkeypatch.setattr(os, "fsync", lambda fd: disk.wait(30) and synced.append(os.fstat(fd).st_ino))
    with closing(HoldKeeper(HoldFiles(ours := rig("/dev/a"), tmp_path), lambda: None)) as keeper:
        assert Bench(ours, holds=keeper).command("stop")["status"] == "stopped"
        wait_for(lambda: keeper.placed)
        assert (HoldFiles(ours, tmp_path).news(), keeper.settled) == (STOP, False)
        disk.set()
        wait_for(lambda: keeper.settled)
    assert synced == [path.stat().st_ino for path in (*tmp_path.iterdir(), tmp_path)]


def test_holds_outlast_a_killed_daemon_and_a_power_cycle_and_verify(rig_file, start_daemon, tmp_path):
    path = rig_file(boards=[{"port": str(link := tmp_path / "board")}], **PATIENT)
    ours, slots = Rig.load(path), [1, 2, 3, 4]
    with serve(ours, link):
        daemon = start_daemon(path)
        daemon.client.wait_for(lambda state: state["status"] == "idle")
        daemon.client.command("move", slots)
        wait_for(HoldFiles(ours).news)
        daemon.end(signal.SIGKILL)
    with serve(ours, link):
        daemon = start_daemon(path)
        seq = daemon.client.send_positions(USERS)
        state = daemon.client.wait_for(lambda state: state["seq"] == seq and state["actual"] == slots)
        assert (state["status"], state["target"]) == ("manual", slots)
        daemon.client.command("stop")
        wait_for(lambda: HoldFiles(ours).news() == STOP)
        daemon.end(signal.SIGKILL)
    with serve(ours, link):
        daemon = start_daemon(path, "--record", recording := tmp_path / "run.mcap")
        seq = daemon.client.send_positions(USERS)
        state = daemon.client.wait_for(lambda state: state["seq"] == seq and state["boards"][0]["stopped"])
        assert (state["status"], state["actual"]) == ("stopped", ours.geometry.parked_slots())
        daemon.client.command("resume")
        daemon.client.wait_for(lambda state: state["actual"] == state["target"])
        assert daemon.end() == 0
    assert HoldFiles(ours).news() is None
    verdict = verify(Recording(recording))
    assert (verdict.differences, verdict.compared > 0) == (0, True)


def test_the_embedded_emulator_leaves_nothing_behind(rig_file, start_daemon):
    daemon = start_daemon(rig_file())
    daemon.client.command("stop")
    assert (daemon.end(), Path(os.environ["XDG_STATE_HOME"]).exists()) == (0, False)
