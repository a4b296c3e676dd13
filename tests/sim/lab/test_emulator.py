"""pinchloop.Emulator and its fixtures."""

import json
import logging
import math
import os
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zmq

from pinchloop import Emulator, InputError, Rig, channel_table
from pinchloop.controller.daemon.holds import HoldFiles
from pinchloop.controller.messages.incoming import Csi, parse_update
from pinchloop.drivers.discovery.registry import open_driver
from pinchloop.sim.boards.faults import FAULTS
from tests import reference
from tests.support import wait_for

MIXED = Rig(
    waveguides={"length_m": 0.3},
    actuators={"kind": "sliding"},
    boards=[
        {"port": "socket://192.0.2.1:7000", "waveguides": [3, 0], "board_id": 5},
        {"driver": "grbl", "port": "/dev/serial/by-id/stage", "waveguides": [1, 2], "direction": -1},
    ],
    network={"updates": "tcp://192.0.2.1:5555", "keys": "keys", "updates_connect": ["tcp://192.0.2.2:1"]},
)


class Listener:
    """Binds the updates endpoint in the daemon's place."""

    def __init__(self, rig):
        self._shape, self._context = rig.geometry.enabled.shape, zmq.Context()
        self.socket = self._context.socket(zmq.SUB)
        self.socket.subscribe(b"")
        self.socket.bind(rig.network.updates)

    def next(self, condition=lambda update: True):
        while True:
            assert self.socket.poll(200_000)  # the radio may have to compile
            if condition(update := parse_update(self.socket.recv_multipart(), self._shape)):
                return update

    def close(self):
        self._context.destroy(0)


def test_a_real_rig_gets_ports_and_endpoints_that_cannot_reach_the_real_thing():
    with Emulator(MIXED) as one, Emulator(MIXED) as other:
        rig = one.rig
        assert Rig.load(one.rig_file).model_dump() == rig.model_dump()
        assert rig.boards[0].port.startswith("socket://127.0.0.1:")
        assert Path(rig.boards[1].port).is_char_device()
        assert (rig.network.keys, rig.network.updates_connect, rig.waveguides.length_m) == (None, [], 0.3)
        endpoints = {getattr(lab.rig.network, key) for lab in (one, other) for key in ("updates", "state", "commands")}
        assert len(endpoints) == 6
        assert all(endpoint.startswith("tcp://127.0.0.1:") for endpoint in endpoints)


def test_a_daemon_drives_mixed_boards_and_serves_on_when_one_is_gone(caplog):
    caplog.set_level(logging.INFO)
    with Emulator(MIXED) as emulator:
        client = emulator.start_daemon()
        client.command("move", [1, 2, 3, 4])
        client.wait_for(lambda state: state["actual"] == [1, 2, 3, 4])
        assert emulator.pinch_x_m() == pytest.approx([0.01, 0.02, 0.03, 0.04])
        emulator.inject("unplug", board=1)
        client.wait_for(lambda state: state["failed_waveguides"] == [1, 2])
        client.command("move", [5, None, None, 8])
        client.wait_for(lambda state: state["actual"] == [5, None, None, 8])
        emulator.inject("repair", board=1)
        client.wait_for(lambda state: state["actual"] == [5, 2, 3, 8])
        client.command("move", [5, 6, 7, 8])
        client.wait_for(lambda state: state["actual"] == [5, 6, 7, 8])
        assert emulator.pinch_x_m() == pytest.approx([0.05, 0.06, 0.07, 0.08])

        client = emulator.start_daemon()
        assert client.wait_for(lambda state: state["actual"] == [5, 6, 7, 8])["status"] == "manual"
        assert not Path(os.environ["XDG_STATE_HOME"]).exists()
    assert "Board 1 is online." in caplog.text


def test_it_leaves_no_thread_descriptor_file_or_process():
    def held():
        return threading.active_count(), len(list(Path("/dev/fd").iterdir()))

    before = held()
    with pytest.raises(ZeroDivisionError), Emulator() as emulator:
        emulator.walk()
        emulator.start_daemon().wait_for(lambda state: len(state["users"]) == 4)
        raise ZeroDivisionError
    wait_for(lambda: all(now <= then for now, then in zip(held(), before, strict=True)))
    assert not emulator.rig_file.parent.exists()
    assert not os.path.lexists(emulator.rig.boards[0].port)
    Listener(emulator.rig).close()  # the daemon has let go of its port


def test_a_daemon_that_refuses_its_rig_says_why():
    with Emulator() as emulator:
        emulator.rig_file.write_text("[radio]\ncarier_hz = 1")
        with pytest.raises(ChildProcessError, match=r'(?s)status 2.*Did you mean "carrier_hz"'):
            emulator.start_daemon()


def test_sensors_are_silent_until_asked_and_then_report_the_users():
    rig = Rig(emulator={"tracker_noise_m": 0})
    with Emulator(rig) as emulator, closing(Listener(emulator.rig)) as listener:
        assert not listener.socket.poll(300)
        emulator.stand({"a": (1, 2), 7: np.array([3, 4, 1])})
        users = listener.next()["users"]
        assert [(u["id"], u["x"], u["y"], u.get("z")) for u in users] == [("a", 1, 2, None), ("7", 3, 4, 1)]
        emulator.walk(2, speed_m_s=2)
        assert listener.next(lambda update: "gone" in update)["gone"] == ["a", "7"]
        for _ in range(3):
            first, then = listener.next(), listener.next()
        one, other = ((update["users"][0]["x"], update["users"][0]["y"]) for update in (first, then))
        assert math.dist(one, other) / (then["t"] - first["t"]) == pytest.approx(2, rel=0.3)


@pytest.mark.parametrize("receiver", ["active", "full"])
def test_the_receiver_reports_the_true_channel(receiver):
    rig = Rig(emulator={"receiver": receiver, "tracker_hz": 0, "pilot_symbols": 10**12})
    with Emulator(rig) as emulator, closing(Listener(emulator.rig)) as listener:
        emulator.stand({"a": (1, 2), "b": (20, -1)})
        csi = listener.next()
    table = channel_table(rig, [(1, 2), (20, -1)])
    assert csi.slots == ([3, 11, 19, 27] if receiver == "active" else None)
    assert csi.gain * 10**4.5 == pytest.approx(table[range(4), csi.slots] if csi.slots else table, abs=1e-4)


def test_true_positions_include_the_slot_error():
    with Emulator(Rig(emulator={"slot_error_m": 0.01})) as emulator:
        assert 1e-4 < math.dist(emulator.pinch_x_m(), [3, 11, 19, 27]) < 0.1


@pytest.mark.parametrize("name", [name for name in FAULTS if name != "feed-hold"])  # that one is Grbl's alone
def test_every_fault_can_be_injected_and_repaired(name):
    fault = {"jam": "jam:1", "limit": "limit:1", "fail-slot": "fail-slot:1,2", "slow-boot": "slow-boot:0.1"}.get(name)
    rig = Rig(waveguides={"length_m": 0.03}, actuators={"kind": "sliding" if name in ("jam", "limit") else "switched"})
    with Emulator(rig) as emulator, closing(open_driver(emulator.rig.wiring()[0][1])) as driver:

        def until(condition):
            wait_for(lambda: driver.poll(time.monotonic()) or condition(driver.status))

        until(lambda status: status.online)
        emulator.inject(fault or name)
        driver.move([2, 2, 2, 2])
        if name in ("jam", "limit", "fail-slot", "unplug", "block-write"):
            until(lambda status: status.problem)
        emulator.inject("repair")
        driver.home()
        driver.move([1, 1, 1, 1])
        until(lambda status: status.actual == (1, 1, 1, 1))
        assert emulator.pinch_x_m() == pytest.approx([0.001] * 4)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda lab: lab.inject("unplgu"), 'Did you mean "unplug"'),
        (lambda lab: lab.inject("unplug", board=-1), "no board -1"),
        (lambda lab: lab.stand({"a": (1,)}), r"Give \(x, y\)"),
        (lambda lab: lab.stand({"a": (1, math.nan)}), r"Give \(x, y\)"),
        (lambda lab: lab.stand({"a": "here"}), r"Give \(x, y\)"),
        (lambda lab: lab.stand({1: (0, 0), "1": (0, 0)}), "an id of their own"),
        (lambda lab: lab.walk(0), "cannot have 0 users"),
        (lambda lab: lab.walk(speed_m_s=-1), "cannot walk"),
        (lambda lab: Emulator("rig.toml"), "Rig.load"),
    ],
)
def test_mistakes_are_explained(mistake, words):
    with Emulator() as emulator, pytest.raises(InputError, match=words):
        mistake(emulator)


def test_it_says_when_it_is_not_running():
    with pytest.raises(RuntimeError, match="inside `with"):
        Emulator().pinch_x_m()


def test_the_plugin_loads_nothing_heavy():
    code = "import sys, pinchloop.testing; print(*{'numpy', 'zmq', 'pydantic', 'sim', 'controller'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_live_users_apply_the_weights_that_state_gives_and_report_the_true_error():
    lab = {"result_hz": 50, "receiver": "active", "receiver_gain_db": 90, "pilot_symbols": 10**12}
    rig, places = Rig(radio={"transmitters": "steered"}, emulator=lab), {"a": (3.0, -4.0), "b": (11.0, -1.0)}
    with Emulator(rig) as emulator, closing(Listener(emulator.rig)) as daemon, zmq.Context() as context:
        emulator.stand(places)
        csi = daemon.next(lambda update: isinstance(update, Csi))
        rows = csi.gain / np.sqrt(csi.noise_var)[:, None]
        assert abs(rows) == pytest.approx(abs(channel_table(rig, list(places.values()))[range(4), csi.slots]), rel=1e-3)
        transmit = {"t": csi.t, "users": ["b"], "re": [0.0], "im": [0.2], "offset_hz": [0.0]}
        state = json.dumps({"mse": None, "combiner": None, "transmit": transmit}).encode()
        weighted = pytest.approx(reference.min_mse(rows * [1, 0.2j]), rel=1e-3)
        assert reference.min_mse(rows) != weighted
        with context.socket(zmq.PUB) as states:
            states.bind(emulator.rig.network.state)

            def reported():
                states.send_multipart([b"state", state])
                return daemon.next(lambda update: isinstance(update, dict) and "values" in update)["values"]["mse"]

            wait_for(lambda: reported() == weighted)


def test_it_takes_its_own_holds_away_and_no_real_boards():
    home = Path(os.environ["XDG_STATE_HOME"])
    with Emulator() as emulator:
        for rig in (emulator.rig, Rig(boards=[{"port": "/dev/serial/by-id/real"}])):  # as daemons started by hand would
            HoldFiles(rig).keep({"command": "stop"})
    assert ["real" in path.name for path in home.rglob("*.json")] == [True]
