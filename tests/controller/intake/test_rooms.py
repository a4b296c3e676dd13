"""No emulated room, and no recorded crowd, raises a false alarm."""

import numpy as np
import pytest

from pinchloop import Rig, read_trace
from pinchloop.controller.intake.intake import Intake
from pinchloop.sim.replay.engine import Replay
from pinchloop.sim.world.crowd import Crowd
from pinchloop.sim.world.sensors import Sensors
from tests.support import ROOT, shared

ACTIVE = {"receiver": "active"}
ROOMS = {
    "sounding": {"emulator": ACTIVE | {"tracker_hz": 0, "slot_error_m": 0.01, "scattered_paths": 8}},
    "sliding": {"emulator": ACTIVE | {"tracker_noise_m": 1}, "actuators": {"kind": "sliding"}},
    "steered": {"emulator": ACTIVE | {"offset_hz": 20, "receiver_gain_db": 120}, "radio": {"transmitters": "steered"}},
    "blocked and quiet": {
        "emulator": ACTIVE | {"blocked_share": 1, "pilot_symbols": 4096},
        "radio": {"noise_dbm": -120},
    },
    "weak users": {"emulator": {"receiver": "full", "receiver_hz": 20}, "radio": {"user_power_dbm": -80}},
}


@pytest.mark.parametrize("name", ROOMS)
def test_an_emulated_room(name, tmp_path):
    path = tmp_path / "still.csv"
    path.write_text(
        "t,user,x,y,z\n" + "".join(f"{t / 4},{k},{3 + 8 * k},{k - 2},1\n" for t in range(9) for k in range(4))
    )
    trace = read_trace(path if name == "sounding" else ROOT / "examples" / "walk.csv")
    replay, statuses = Replay(Rig(**ROOMS[name]), trace), set()
    for until_s in np.arange(0.1, 2, 0.1):
        replay.advance(until_s)
        if name == "sounding" and until_s == 0.1:
            replay.runner.command({"command": "sound"}, replay.now_s)
        statuses.add(replay.state["status"])
        assert replay.runner._intake.problems == []
    assert any(source["type"] == "csi" and source["updates"] > 20 for source in replay.state["sources"])
    assert name != "sounding" or "sounding" in statuses


@pytest.mark.parametrize("says_gone", [True, False])
def test_people_who_come_and_go(says_gone):
    rig, trace = Rig.load(shared("scenarios/thor_lab.toml")), read_trace(shared("scenarios/thor_lab.csv"))
    sensors, intake = Sensors(rig, Crowd(trace).at, lambda _: []), Intake(rig)
    while (now_s := sensors.wake_s) < trace.duration_s:
        for update in sensors.poll(now_s):
            intake.heard(update if says_gone else update | {"gone": []}, now_s, [])
        intake.review(now_s)
        assert intake.problems == []
    assert intake.sources[0]["updates"] > 1000
