"""pinchloop demo"""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from pinchloop import Rig
from pinchloop.demo.room import room
from tests.support import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it looks for processes in /proc")


@pytest.fixture
def start(tmp_path):
    """The demo, in a folder that has a module named like one of ours, and with its temporary files there."""
    (tmp_path / "sim.py").write_text("raise SystemExit('not ours')")
    started = []

    def start(*args, **env):
        command = [sys.executable, "-P", "-m", "pinchloop", "demo", *args]
        env = os.environ | {"TMPDIR": str(tmp_path)} | env
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(subprocess.Popen(command, cwd=tmp_path, env=env, start_new_session=True, **pipes))
        return started[0]

    yield start
    with started[0] as demo:
        demo.kill()


def read_until(demo, words):
    return next(line for line in demo.stdout if words in line)


def children(demo):
    return [int(pid) for pid in Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def test_it_ends_by_itself_with_the_true_mse_beside_the_baselines(start, tmp_path):
    demo = start()
    address = read_until(demo, "Dashboard").split()[1]
    with build_opener(ProxyHandler({})).open(address) as page:
        assert b"<html" in page.read()
    pids = children(demo)
    output = demo.stdout.read()
    assert demo.wait() == 0
    rows = re.findall(r"^  (fixed array|parked pinches|moving pinches) +([\d. ]+)$", output, re.M)
    array, parked, (moving,) = (list(map(float, figures.split())) for _, figures in rows)
    assert moving < parked[1] < parked[0] / 3 and array[1] < array[0] / 3
    assert float(re.search(r"That is ([\d.]+) of unweighted", output)[1]) < 1
    assert "\x1b" not in output
    assert len(pids) == 2
    assert not any(map(is_running, pids))
    assert [path.name for path in tmp_path.iterdir()] == ["sim.py"]


def test_ctrl_c_ends_the_live_view_with_a_summary(start):
    demo = start("--stay", FORCE_COLOR="1", TERM="xterm")
    read_until(demo, "unweighted, parked")
    pids = children(demo)
    os.killpg(demo.pid, signal.SIGINT)
    output = demo.stdout.read()
    assert demo.wait() == 0
    assert "parked pinches' error" in output
    assert "\x1b[?25h" in output  # the cursor is back
    assert not any(map(is_running, pids))


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_first_compile_says_so_and_no_child_outlives_an_end_in_its_midst(start, tmp_path, ending):
    demo = start(NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    read_until(demo, "Compiling")
    pids = children(demo)
    demo.send_signal(ending)
    assert "Traceback" not in demo.stdout.read()
    assert demo.wait() == (0 if ending == signal.SIGINT else -ending)
    wait_for(lambda: not any(map(is_running, pids)))


def test_the_map_hides_nobody_behind_a_pinch_or_another_user():
    state = {"users": [{"x": 3.0, "y": -5.0}] * 4, "target": [3, 11, 19, 20]}
    drawn = room(Rig().geometry, 31, state, [3.0, 11.0, 19.0, 27.0]).plain
    assert sorted(re.findall("[A-D●○]", drawn)) == sorted("ABCD●●●●○")
    assert all(abs(line.index(user) - 3) <= 2 for line in drawn.splitlines()[-2:] for user in re.findall("[A-D]", line))
