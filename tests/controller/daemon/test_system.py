import configparser
import itertools
import json
import os
import socket
import subprocess
import sys
from importlib.metadata import version

import pytest
import zmq

from pinchloop import Rig
from pinchloop.controller.daemon.backlog import Backlog
from pinchloop.controller.daemon.waiting import Waiter
from tests.support import PINCHLOOP, ROOT, cli


def test_systemd_hears_of_readiness_life_and_leaving(rig_file, start_daemon, tmp_path):
    unit = configparser.ConfigParser()
    unit.read(ROOT / "docs/pinchloop.service")
    assert unit["Service"]["Type"] == "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(tmp_path / "notify"))
        systemd.settimeout(30)
        watchdog_us = int(unit["Service"]["WatchdogSec"]) * 10**6
        daemon = start_daemon(
            rig_file(), env=os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": str(watchdog_us)}
        )
        assert sorted(systemd.recv(64) for _ in range(3)) == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        assert daemon.end() == 0
        assert b"STOPPING=1" in iter(lambda: systemd.recv(64), None)


def test_the_loop_is_pinned_where_allowed_and_runs_on_where_not(rig_file, start_daemon):
    core = max(os.sched_getaffinity(0))
    assert os.sched_getaffinity(start_daemon(rig_file(control={"cpu": core})).process.pid) == {core}
    assert "Cannot pin the loop" in start_daemon(rig_file(control={"cpu": 4000})).log


@pytest.mark.parametrize("kind", ["switched", "sliding"])
def test_nothing_compiles_or_loads_after_warming(kind):
    script = f"""
import gc, numba
from pinchloop.controller.daemon.warm import warm
from pinchloop import Rig
from pinchloop.sim.replay.engine import Replay
from pinchloop.sim.world.walkers import walk

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return {{(k.__name__, s) for k in kernels for s in k.signatures if k.__module__.startswith("pinchloop")}}

rig = Rig(actuators={{"kind": "{kind}", "speed_m_s": 20}}, emulator={{"receiver": "active"}})
warm()
Replay(rig.replace(control={{"policy": "parked"}}), walk(rig, 3, 0.1, 1, 0)).run()  # the emulator's own needs
before = loaded()
for policy, speed in ("adaptive", 0), ("adaptive", 1), ("tiered", 1), ("exact", 1):
    Replay(rig.replace(control={{"policy": policy}}), walk(rig, 3, 2, speed, 0)).run()
assert before and loaded() == before, loaded() - before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_burst_is_kept_whole_and_a_lasting_flood_is_cut_to_its_newest():
    backlog = Backlog()
    for n in range(20):
        backlog.add([b""], n / 100)
    assert backlog.shed(0.2) == 0
    assert backlog.shed(0.295) == 5
    backlog.add([b""], 0.29)
    backlog.add([b"newest"], 0.3)
    assert backlog.shed(0.3) == 15
    assert (backlog.shed(9.0), backlog.take()) == (1, [b"newest"])


def test_the_backlog_is_bounded_in_bytes():
    backlog, largest = Backlog(), [bytes(2**24)]
    for _ in range(7):
        backlog.add(largest, 0.0)
    assert (backlog.shed(0.0), len(backlog)) == (3, 4)


@pytest.mark.parametrize(
    ("transmitters", "control", "gap_s", "looks"),
    [
        ("locked", {}, 0.002, 3),
        ("locked", {}, 0.005, 0),
        ("steered", {}, 0.005, 7),
        ("steered", {}, 0.05, 0),
        ("steered", {"busy_wait": False}, 0.002, 0),
        ("locked", {"realtime_priority": 50}, 0.002, 0),
    ],
)
def test_the_loop_stays_awake_briefly_and_only_between_brisk_updates(transmitters, control, gap_s, looks, monkeypatch):
    timeouts_ms, ticks_s = [], itertools.count(0.0005, 0.001)
    monkeypatch.setattr(zmq, "zmq_poll", lambda _, timeout_ms: timeouts_ms.append(timeout_ms) or [])
    vigil = Waiter(Rig(control=control, radio={"transmitters": transmitters}), lambda: next(ticks_s))
    vigil.note_update(-gap_s)
    vigil.note_update(0.0)
    assert vigil.wait([], until_s=0.05) == []
    assert timeouts_ms == [0] * looks + [50 - looks]


def test_help_loads_nothing_heavy():
    imports = subprocess.run([sys.executable, "-X", "importtime", *PINCHLOOP[1:], "--help"], capture_output=True)
    modules = {line.rpartition(b"|")[2].strip() for line in imports.stderr.splitlines()}
    assert b"typer" in modules
    assert not modules & {b"numpy", b"numba", b"pydantic", b"zmq", b"matplotlib", b"uvicorn"}


def test_version_and_json_logs():
    assert cli("--version").stdout == f"pinchloop {version('pinchloop')}\n"
    result = cli("--json-logs", "run", "no-such-rig.toml")
    assert (result.returncode, json.loads(result.stderr)["level"]) == (2, "error")
