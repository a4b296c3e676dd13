"""The daemon in a process of its own, as a lab runs it."""

import json
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import zmq
from typer.testing import CliRunner

import pinchloop
from pinchloop.cli import app
from pinchloop.controller.recording import Recording
from pinchloop.controller.recording.verify import verify
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.server import BoardServer
from tests import reference
from tests.support import cli, wait_for

USERS = {"a": (3.1, -2.0), "b": (11.7, 4.2), 7: (19.4, 0.3), "d": (26.0, -3.9)}
PATIENT = {"control": {"policy": "tiered"}, "tracking": {"user_timeout_s": 600}}

TRACKER = """
import json, sys, time, zmq
socket = zmq.Context().socket(zmq.PUB)
socket.connect(sys.argv[1])
while True:
    socket.send_json({"type": "positions", "users": json.loads(sys.argv[2])})
    time.sleep(0.02)
"""


def ctl(*args):
    return CliRunner().invoke(app, ["ctl", *map(str, args)])


def reports(users):
    return [{"id": name, "x": x, "y": y} for name, (x, y) in users.items()]


def best(rig, users):
    return reference.beam(reference.channel_table(rig, list(users.values())))


def serve(rig, link, index=0):
    guides, spec = rig.wiring()[index]
    return BoardServer(emulated_board(spec, [rig.geometry.parked_slots()[m] for m in guides]), link=link)


def test_a_pyzmq_tracker_moves_pinches_over_ptys_and_all_may_start_after_the_daemon(rig_file, start_daemon, tmp_path):
    links = [tmp_path / "first", tmp_path / "second"]
    boards = [{"port": str(links[0]), "waveguides": [2, 0]}, {"port": str(links[1]), "waveguides": [1, 3]}]
    daemon = start_daemon(rig_file(boards=boards, **PATIENT))
    rig, slots = daemon.rig, best(daemon.rig, USERS)
    state = daemon.client.wait_for(lambda state: len(state["problems"]) == 2)
    assert (state["status"], state["actual"]) == ("waiting", [None] * 4)
    assert "no such port" in state["problems"][0]

    with ExitStack() as stack:
        command = [sys.executable, "-c", TRACKER, rig.network.updates, json.dumps(reports(USERS))]
        stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        first, second = (stack.enter_context(serve(rig, link, index)) for index, link in enumerate(links))
        state = daemon.client.wait_for(lambda state: state["actual"] == slots and state["status"] == "running")
        x_m = rig.geometry.slot_x_m[range(4), slots]
        wait_for(lambda: first.pinch_x_m() + second.pinch_x_m() == pytest.approx(x_m[[2, 0, 1, 3]]))
    assert state["combiner"]["slots"] == slots
    assert state["combiner"]["users"] == [user["id"] for user in state["users"]] == list(USERS)


def test_a_whole_table_gives_its_optimum_and_its_combiner(rig_file, start_daemon):
    daemon = start_daemon(rig_file(waveguides={"slots": 6}, **PATIENT | {"control": {"policy": "exact"}}))
    assert "embedded emulator" in daemon.log
    table = np.random.default_rng(0).normal(size=(4, 6, 3, 2)) @ [1, 1j]
    slots = reference.exact(table)

    def settled():
        daemon.client.send_csi("abc", table / 10**4.5)
        state = daemon.client.state()
        return state["actual"] == slots and state["optimal"] and state["mse_source"] == "csi" and state

    state = wait_for(settled)
    weights = np.array(state["combiner"]["re"]) + 1j * np.array(state["combiner"]["im"])
    assert weights == pytest.approx(reference.combiner(table[range(4), slots]), rel=0.02)
    assert state["mse"] == pytest.approx(reference.mse_at(table, slots), rel=0.05)


def test_bad_messages_are_counted_and_logged_sparingly_and_change_nothing(rig_file, start_daemon):
    daemon = start_daemon(rig_file(**PATIENT))
    client, slots = daemon.client, best(daemon.rig, USERS)
    seq = client.send_positions(USERS)
    before = client.wait_for(lambda state: state["actual"] == slots)
    not_finite = b'{"type": "positions", "seq": 99, "users": [{"id": "z", "x": NaN, "y": 0}]}'
    bad = [[not_finite]] * 200 + [[b""], [b"\xff\xfe"], [b"topic", b"[]"], [b"{" + b" " * 2**24 + b"}"]]
    for frames in bad:
        client.send_frames(frames)
    after = client.wait_for(lambda state: state["counters"]["rejected"] + state["counters"]["overflowed"] == len(bad))
    assert (after["seq"], after["target"], after["counters"]["updates"]) == (seq, slots, 1)
    assert [user["id"] for user in after["users"]] == [user["id"] for user in before["users"]]
    wait_for(lambda: "16 MiB" in daemon.log)
    assert 1 <= daemon.log.count("users.0.x") < 20
    seq = client.send_positions(USERS)
    client.wait_for(lambda state: state["seq"] == seq)


def test_ctl_stops_resumes_and_moves(rig_file, start_daemon):
    daemon = start_daemon(path := rig_file(**PATIENT))
    client, parked = daemon.client, daemon.rig.geometry.parked_slots()
    assert client.wait_for(lambda state: state["status"] == "idle")["actual"] == parked
    assert json.loads(ctl("stop", "--rig", path, "--json").stdout)["status"] == "stopped"
    seq = client.send_positions(USERS)
    state = client.wait_for(lambda state: state["seq"] == seq and state["boards"][0]["stopped"])
    assert (state["target"], state["actual"]) == ([None] * 4, parked)
    assert "Send resume first" in str(ctl("move", 1, 2, 3, 4, "--rig", path).exception)
    assert ctl("resume", path).exit_code == 0
    slots = client.wait_for(lambda state: state["actual"] == best(daemon.rig, USERS))["actual"]
    assert "manual" in ctl("move", 1, "_", 3, 4, "--rig", path).stdout
    client.wait_for(lambda state: state["actual"] == [1, slots[1], 3, 4])
    assert daemon.end() == 0
    silence = cli("ctl", "stop", "--rig", path)
    assert (silence.returncode, "Start `pinchloop run`" in silence.stderr) == (1, True)
    assert "NOT stopped. Cut the power" in silence.stderr


@pytest.mark.parametrize("kind", [zmq.REQ, zmq.DEALER])
def test_every_bad_command_is_answered(rig_file, start_daemon, kind):
    daemon = start_daemon(rig_file(**PATIENT))
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.rcvtimeo, socket.linger = 30_000, 0
        socket.connect(daemon.rig.network.commands)
        for body in (b"", b"stop", b'{"command": "fly"}', b'{"command": "move"}', b'{"command": "sound"}'):
            socket.send(body)
            reply = socket.recv_json()
            assert (reply["ok"], reply["error"].endswith(".")) == (False, True)
        socket.send_json({"command": "status"})
        assert socket.recv_json()["state"]["counters"]["rejected"] == 5


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_halts_the_carriages_and_leaves_no_stop_behind(rig_file, start_daemon, tmp_path, number):
    link = tmp_path / "board"
    path = rig_file(boards=[{"port": str(link)}], actuators={"kind": "sliding", "speed_m_s": 0.1}, **PATIENT)
    with serve(pinchloop.Rig.load(path), link) as board:
        daemon, start_m = start_daemon(path), board.pinch_x_m()
        daemon.client.wait_for(lambda state: state["status"] == "idle")
        daemon.client.command("move", [30, 30, 0, 0])
        wait_for(lambda: board.pinch_x_m() != start_m)
        assert daemon.end(number) == 0
        wait_for(lambda: board.pinch_x_m() == board.pinch_x_m())
        state = start_daemon(path).client.wait_for(lambda state: state["boards"][0]["online"])
        assert (state["status"], state["problems"], state["actual"]) == ("manual", [], [None] * 4)


def test_a_source_that_binds_is_dialled_and_may_send_an_oversized_message(rig_file, start_daemon):
    with zmq.Context() as context, context.socket(zmq.XPUB) as source:
        source.rcvtimeo, source.linger = 30_000, 0
        port = source.bind_to_random_port("tcp://127.0.0.1")
        daemon = start_daemon(rig_file(network={"updates_connect": [f"tcp://127.0.0.1:{port}"]}, **PATIENT))
        source.recv()
        source.send(bytes(2**24 + 1))
        daemon.client.wait_for(lambda state: state["counters"]["rejected"] == 1)
        source.send_multipart([b"tracker", json.dumps({"type": "positions", "users": reports(USERS)}).encode()])
        daemon.client.wait_for(lambda state: state["actual"] == best(daemon.rig, USERS))


def test_a_late_beam_replaces_cas_and_missed_deadlines_name_their_stage(rig_file, start_daemon):
    daemon = start_daemon(rig_file(**PATIENT | {"control": {"policy": "tiered", "deadline_ms": 0.001}}))
    daemon.client.send_positions(USERS)
    state = daemon.client.wait_for(lambda state: state["method"] == "beam")
    assert state["target"] == best(daemon.rig, USERS)
    assert state["counters"]["missed_deadlines"] == state["counters"]["decisions"] >= 2
    assert state["timings"]["late_stage"] in ("intake", "search", "command")
    wait_for(lambda: "Deadline missed by" in daemon.log)


def test_a_second_daemon_is_refused(rig_file, start_daemon):
    start_daemon(path := rig_file(**PATIENT))
    second = cli("run", path)
    assert (second.returncode, "Stop the other daemon" in second.stderr) == (2, True)


def test_ipc_paths_are_never_taken_from_a_daemon_or_a_file(rig_file, start_daemon, tmp_path):
    path = rig_file(network={key: f"ipc://{tmp_path}/{key}" for key in ("updates", "state", "commands")})
    (tmp_path / "state").write_text("mine")
    assert ("a file is there" in cli("run", path).stderr, (tmp_path / "state").read_text()) == (True, "mine")
    (tmp_path / "state").unlink()
    first = start_daemon(path)
    assert "Stop the other daemon" in cli("run", path).stderr
    first.end(signal.SIGKILL)
    assert start_daemon(path).client.command("stop")["status"] == "stopped"


def test_stop_passes_a_broken_rig_file_and_warns_of_a_board_that_has_not_heard(rig_file, start_daemon, tmp_path):
    daemon = start_daemon(path := rig_file(boards=[{"port": str(tmp_path / "absent")}]))
    path.write_text(path.read_text() + "\n[control]\npolcy = 1")
    result = cli("ctl", "stop", "--rig", path)
    assert (result.returncode, "Board 0 has not confirmed" in result.stderr) == (0, True)
    assert daemon.client.state()["status"] == "stopped"


def test_results_marks_and_policies_pass_through_a_trackers_frame_into_a_recording(rig_file, start_daemon, tmp_path):
    path = rig_file(control={"policy": "tiered"}, tracking={"user_timeout_s": 600, "unit": "mm", "offset_m": [1, 0, 0]})
    daemon = start_daemon(path, "--record", recording := tmp_path / "run.mcap", "--set", "control.deadline_ms=50")
    client = daemon.client
    client.send_positions({name: (1e3 * (x - 1), 1e3 * y) for name, (x, y) in USERS.items()})
    assert client.wait_for(lambda state: state["actual"] == best(daemon.rig, USERS))["timings"]["deadline_ms"] == 50
    for value in (1.0, 2.5):
        client.send_result({"evm\033": value})
    state = client.wait_for(lambda state: state["results"].get("evm\033", {}).get("count") == 2)
    assert (state["results"], state["counters"]["updates"]) == ({"evm\033": {"latest": 2.5, "count": 2, "sum": 3.5}}, 1)
    assert "evm\\x1b 2.5, mean 1.75 of 2" in ctl("mark", "door", "open", path).stdout
    state = json.loads(ctl("mark", "rig.toml", "--rig", path, "--json").stdout)
    assert state["mark"] == {"t": pytest.approx(state["t"], abs=1), "label": "rig.toml", "count": 2}
    assert "there is no policy" in str(ctl("policy", "os:abort", path).exception)
    assert json.loads(ctl("policy", "parked", path, "--json").stdout)["policy"] == "parked"
    client.wait_for(lambda state: state["actual"] == daemon.rig.geometry.parked_slots())
    assert daemon.end() == 0
    verdict = verify(Recording(recording))
    assert (verdict.differences, verdict.compared >= 2) == (0, True)
