"""Commands while the loop is busy. Here it is so busy that it never comes."""

import time
from contextlib import closing

import pytest
import zmq

from pinchloop import Rig
from pinchloop.controller.daemon.command_desk import CommandDesk
from tests.controller.loop.bench import Bench
from tests.support import wait_for


@pytest.fixture
def lab():
    bench = Bench(rig := Rig(control={"policy": "parked"}))
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.bind("inproc://commands")
        desk = CommandDesk(router, bench.runner.boards, None, time.monotonic, lambda: None)
        desk.state = bench.report()
        desk.start(rig.control)
        with closing(desk), context.socket(zmq.DEALER) as one, context.socket(zmq.DEALER) as other:
            for socket in (one, other):
                socket.rcvtimeo, socket.linger = 30_000, 0
                socket.connect("inproc://commands")
            yield desk, bench.drivers[0], one, other


def test_a_stop_is_carried_out_and_answered_and_each_senders_replies_keep_their_order(lab):
    desk, driver, one, other = lab
    one.send_json({"command": "home"})
    one.send_json({"command": "stop"})
    wait_for(lambda: len(desk.orders) == 2 and driver.orders[-1] == "stop")
    other.send_json({"command": "stop"})
    state = other.recv_json()["state"]
    assert (state["status"], state["target"], desk.state["status"]) == ("stopped", [None] * 4, "running")
    desk.answer(desk.orders[0], {"ok": False, "error": "Late."})
    assert [one.recv_json()["ok"] for _ in range(2)] == [False, True]


def test_a_flood_of_commands_is_bounded_and_keeps_out_no_stop(lab):
    desk, driver, one, other = lab
    for _ in range(300):
        one.send_json({"command": "status"})
    assert ["Too many" in one.recv_json()["error"] for _ in range(44)] == [True] * 44
    for _ in range(3):
        other.send_json({"command": "stop"})
        assert other.recv_json()["state"]["status"] == "stopped"
    assert (len(desk.orders), driver.orders[-1]) == (257, "stop")


def test_boards_that_the_loop_neglects_are_polled(lab):
    _, driver, *_ = lab
    driver.poll, driver.wake_s = (polls := []).append, 0.0
    wait_for(lambda: len(polls) >= 2)
