"""Each example, run as a user would run it."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

import pinchloop
from pinchloop.sim.traces import share_outside
from tests.support import ROOT, cli

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def lab():
    with pinchloop.Emulator() as emulator:
        yield emulator, emulator.start_daemon()


def test_the_tracker_moves_the_pinches_without_importing_pinchloop(lab):
    emulator, client = lab
    parked, source = emulator.pinch_x_m(), EXAMPLES / "tracker.py"
    assert set(re.findall(r"^(?:import|from) (\w+)", source.read_text(), re.M)) - sys.stdlib_module_names == {"zmq"}
    with subprocess.Popen([sys.executable, source, emulator.rig.network.updates, "--seconds", "2"]) as tracker:
        state = client.wait_for(lambda state: len(state["users"]) == 2 and emulator.pinch_x_m() != parked)
    assert tracker.returncode == 0
    assert {user["id"] for user in state["users"]} == {"cart", "desk"}
    assert client.wait_for(lambda state: not state["users"])["counters"]["rejected"] == 0


def test_the_receiver_gets_the_error_that_the_combiner_promised(lab):
    command = [sys.executable, EXAMPLES / "receiver.py", lab[0].rig_file, "--seconds", "4"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds = [tuple(map(float, pair)) for pair in re.findall(r"MSE (\S+), expected (\S+)", output)]
    measured, expected = min(seconds)  # any one second may fall in a sounding, which is mostly dark
    assert measured < 1.5  # estimating zero would give 3
    assert measured == pytest.approx(expected, rel=0.5)
    measured, expected = map(sum, zip(*seconds, strict=True))
    assert measured == pytest.approx(expected, rel=0.5)


def test_a_labs_own_tests_pass_outside_the_checkout(tmp_path):
    shutil.copy(EXAMPLES / "test_my_lab.py", tmp_path)
    (tmp_path / "drivers.py").write_text("raise SystemExit('a lab may have a module of this name')")
    command = [sys.executable, "-P", "-m", "pytest", "-W", "error", "--import-mode=importlib"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "2 passed" in result.stdout, result.stdout


def test_the_daemon_finds_the_third_party_driver_by_its_entry_point(tmp_path, rig_file, start_daemon):
    folder = EXAMPLES / "driver"
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    info = tmp_path / "relay_driver-0.1.0.dist-info"  # what installing it would write
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n")
    ((group, points),) = project["entry-points"].items()
    (info / "entry_points.txt").write_text(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()))
    shutil.copy(folder / "relay_driver.py", tmp_path)
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    path = rig_file()
    path.write_text(path.read_text() + (folder / "rig.toml").read_text())

    assert cli("check", path, env=env).returncode == 0
    client = start_daemon(path, env=env).client
    client.command("move", [1, 2, 3, 4])
    client.wait_for(lambda state: state["actual"] == [1, 2, 3, 4])
    client.command("stop")
    client.wait_for(lambda state: state["boards"][0]["stopped"])
    client.command("resume")
    client.send_positions({"a": (20, 0)})
    client.wait_for(lambda state: state["actual"] == state["target"] != [1, 2, 3, 4])


def test_the_trace_is_whole_and_lies_under_the_default_rig():
    trace = pinchloop.read_trace(EXAMPLES / "walk.csv")
    assert (len(trace.users), trace.duration_s, trace.skipped) == (4, 30, 0)
    assert share_outside(trace, pinchloop.Rig()) == 0
