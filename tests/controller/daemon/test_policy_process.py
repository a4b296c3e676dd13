"""A lab's own policy beside the running daemon."""

import re
import signal
from pathlib import Path

import pytest

from pinchloop import InputError, Rig
from pinchloop.controller.daemon.policy_process import policy_processes
from pinchloop.controller.recording import Recording
from pinchloop.controller.recording.verify import verify
from tests.support import wait_for

MOODY = """import ctypes, os, re, sys, time

def choose(view):
    print(f"pid {os.getpid()}.")
    os.write(1, b"[not a reply")
    match view.users[-1]:
        case "raises": return 1 / 0
        case "nonsense": return [99, 0, 0, 0]
        case "disabled": return [7, 2, 3, 4]
        case "slow": time.sleep(0.6)
        case "crashes": ctypes.string_at(0)
        case "exits": os._exit(3)
        case "hogs": re.match("(a+)+$", "a" * 99 + "b")
    return [1, 2, 3, 4]
"""
FAULTS = {
    "raises": r"moody.py:7 raised ZeroDivisionError",
    "nonsense": r"moody.py:3 returned \[99, 0, 0, 0\]",
    "disabled": r"moody.py:3 chose slot 7 of waveguide 0",
    "slow": r"moody.py:10 takes over",
    "crashes": r"moody.py:11 ended its process \(Segmentation fault\)",
    "exits": r"moody.py:3 ended its process \(status 3\)",
    "hogs": r"moody.py:13 takes over",
}


def has_ended(pid):
    try:
        return ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return True


def test_no_fault_of_a_policy_reaches_the_rig_and_its_recording_verifies_without_it(rig_file, start_daemon, tmp_path):
    (code := tmp_path / "moody.py").write_text(MOODY)
    path = rig_file(
        control={"policy": "mine", "policies": {"mine": "moody.py:choose"}},
        waveguides={"disabled_slots": [[7], [], [], []]},
        tracking={"user_timeout_s": 600},
    )
    daemon = start_daemon(path, "--record", recording := tmp_path / "run.mcap")
    client = daemon.client
    client.send_positions({"well": (3, 1)})
    client.wait_for(lambda state: state["actual"] == [1, 2, 3, 4])
    for mood, words in FAULTS.items():
        client.send_positions({mood: (3, 1)})
        state = client.wait_for(lambda state, words=words: re.search(words, " ".join(state["problems"])))
        assert state["target"] == [1, 2, 3, 4]

    assert client.command("stop")["status"] == "stopped"
    client.command("resume")
    hung = re.findall(r"pid (\d+)\.", daemon.log)[-1]
    client.set_policy("parked")
    state = client.wait_for(lambda state: state["actual"] == daemon.rig.geometry.parked_slots())
    assert not [problem for problem in state["problems"] if "moody" in problem]
    client.send_positions({"better": (3, 1)})
    client.wait_for(lambda state: client.set_policy("mine") and has_ended(hung))
    client.wait_for(lambda state: state["actual"] == [1, 2, 3, 4])
    assert daemon.end() == 0

    code.unlink()
    verdict = verify(Recording(recording))
    assert (verdict.differences, verdict.compared >= 3) == (0, True)


def test_a_hung_policy_ends_with_a_killed_daemon(rig_file, start_daemon, tmp_path):
    (tmp_path / "moody.py").write_text(MOODY)
    daemon = start_daemon(rig_file(control={"policy": "moody.py:choose"}))
    daemon.client.send_positions({"hogs": (3, 1)})
    pid = wait_for(lambda: re.search(r"pid (\d+)\.", daemon.log))[1]
    daemon.end(signal.SIGKILL)
    wait_for(lambda: has_ended(pid))


def test_the_first_policy_must_load(tmp_path):
    (tmp_path / "broken.py").write_text("\nundefined")
    rig = Rig(control={"policy": f"{tmp_path}/broken.py:choose"})
    with pytest.raises(InputError, match=r"broken.py:2 raised NameError"), policy_processes(rig, lambda: None):
        pass
