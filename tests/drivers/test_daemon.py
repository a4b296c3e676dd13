"""Faults end to end: `pinchloop run` in a process of its own, and emulated boards on ptys."""

import signal

from tests.support import wait_for

USERS = {"a": (0.4, 1.0), "b": (1.7, -2.0)}
SMALL = {
    "waveguides": {"length_m": 2, "slots": 9},
    "control": {"policy": "cas"},  # the one search that a busy machine never puts off
    "tracking": {"user_timeout_s": 600},
}
HALVES = {"waveguides": [0, 1]}, {"waveguides": [2, 3]}


def settled(state):
    return state["status"] == "running" and state["actual"] == state["target"] and None not in state["actual"]


def slots_of(*servers):
    return [round(x_m / 0.25) for server in servers for x_m in server.pinch_x_m()]


def test_the_daemon_killed_in_motion(lab, start_daemon):
    path, server = lab({}, actuators={"kind": "sliding"})
    daemon, machine = start_daemon(path), server.board.machine
    daemon.client.wait_for(lambda state: state["actual"] == [1] * 4)
    daemon.client.command("move", [30] * 4)
    wait_for(lambda: server.pinch_x_m()[0] > 1.3)
    daemon.end(signal.SIGKILL)
    wait_for(lambda: machine._timed_out and not machine._in_motion())
    halted_m = server.pinch_x_m()
    assert halted_m[0] < 15

    client = start_daemon(path).client
    state = client.wait_for(lambda state: server.pinch_x_m()[0] > halted_m[0] and state["boards"][0]["online"])
    assert (state["status"], state["target"], state["problems"]) == ("manual", [30] * 4, [])  # with no homing
    client.command("move", [2] * 4)
    client.wait_for(lambda state: state["actual"] == [2] * 4)
    assert server.pinch_x_m() == [2] * 4


def test_one_board_of_several_gone_and_back(lab, start_daemon):
    path, first, second = lab(*HALVES, **SMALL)
    daemon = start_daemon(path)
    client = daemon.client
    client.send_positions(USERS)
    whole = client.wait_for(settled)

    second.inject("unplug")
    state = client.wait_for(lambda state: state["status"] == "degraded" and "no such port" in str(state["problems"]))
    assert (state["failed_waveguides"], state["actual"][2:]) == ([2, 3], [None, None])
    seq = client.send_positions({"a": (2.0, -5.0), "b": (1.9, -1.5)})
    state = client.wait_for(lambda state: state["seq"] == seq and state["actual"][:2] == state["target"][:2])
    assert slots_of(first) == state["actual"][:2] != whole["actual"][:2]
    assert state["combiner"]["re"][2:] == [0, 0]

    second.inject("repair")
    seq = client.send_positions(USERS)
    state = client.wait_for(lambda state: state["seq"] == seq and settled(state))
    assert (slots_of(first, second), state["problems"]) == (whole["actual"], [])
    wait_for(lambda: "Board 1 cannot open" in daemon.log)


def test_a_daemon_that_starts_before_its_board_and_outlives_a_reboot(lab, start_daemon):
    path, server = lab({}, **SMALL)
    server.inject("unplug")
    client = start_daemon(path).client
    client.send_positions(USERS)
    client.wait_for(lambda state: state["status"] == "waiting" and state["problems"] and state["users"])
    server.inject("repair")
    slots = client.wait_for(settled)["actual"]
    for fault in ("unplug", "reboot"):
        server.inject(fault)
    client.wait_for(lambda state: state["actual"] == [None] * 4)
    server.inject("repair")
    assert client.wait_for(settled)["actual"] == slots == slots_of(server)


def test_an_operators_stop_survives_reboots_and_a_new_daemon(lab, start_daemon):
    path, first, second = lab(*HALVES, actuators={"kind": "sliding", "auto_home": True}, **SMALL)
    daemon = start_daemon(path)

    def all_stopped(state):
        return state["status"] == "stopped" and all(board["stopped"] for board in state["boards"])

    daemon.client.wait_for(lambda state: state["actual"] == [1] * 4)
    daemon.client.command("stop")
    daemon.client.send_positions(USERS)
    first.inject("reboot")
    second.inject("unplug")
    second.inject("reboot")
    daemon.client.wait_for(lambda state: state["actual"] == [None] * 4)
    second.inject("repair")
    daemon.client.wait_for(all_stopped)

    daemon.end(signal.SIGKILL)
    first.inject("unplug")
    first.inject("reboot")  # now only the second board knows of the stop
    client = start_daemon(path).client
    client.send_positions(USERS)
    client.wait_for(lambda state: state["status"] == "stopped")
    first.inject("repair")
    client.wait_for(all_stopped)
    assert first.board.travel_m == second.board.travel_m == 0

    client.command("resume")
    assert client.wait_for(settled)["actual"] == slots_of(first, second)
