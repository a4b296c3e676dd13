"""pinchloop demo"""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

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
    figures = dict(re.findall(r"^  (adaptive|parked|fixed array) +([\d.]+)$", output, re.M))
    assert 0 < float(figures["adaptive"]) < float(figures["parked"]) < 4
    assert 0 < float(figures["fixed array"]) < 4
    assert "\x1b" not in output
    assert len(pids) == 2
    assert not any(map(is_running, pids))
    assert [path.name for path in tmp_path.iterdir()] == ["sim.py"]


def test_ctrl_c_ends_the_live_view_with_a_summary(start):
    demo = start("--stay", FORCE_COLOR="1", TERM="xterm")
    read_until(demo, "fixed array")
    pids = children(demo)
    os.killpg(demo.pid, signal.SIGINT)
    output = demo.stdout.read()
    assert demo.wait() == 0
    assert "of the parked pinches' error" in output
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
