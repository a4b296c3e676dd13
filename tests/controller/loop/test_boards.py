"""Nothing moves against an operator's word."""

import pytest

from pinchloop import Rig
from tests.controller.loop.bench import Bench

TWO = Rig(
    boards=[{"port": "/dev/a", "waveguides": [0, 1]}, {"port": "/dev/b", "waveguides": [2, 3]}],
    control={"policy": "parked"},
    tracking={"user_timeout_s": 600},
)


def first_is_heard():
    bench = Bench(TWO, online=False)
    bench.drivers[0].answer()
    bench.report()
    bench.command("home")
    assert [(driver.orders, driver.may_home) for driver in bench.drivers] == [([], False)] * 2
    return bench, *bench.drivers


def test_nothing_moves_or_homes_before_a_slow_boards_stop_is_read():
    bench, first, second = first_is_heard()
    second.answer(stopped=True)
    assert bench.step()["status"] == "stopped"
    assert (first.orders, first.may_home) == (["stop"], False)


@pytest.mark.parametrize("status", [{}, {"online": False, "usable": (False, False), "problem": "No such port."}])
def test_orders_go_out_once_every_board_is_heard_or_out_of_reach(status):
    bench, first, second = first_is_heard()
    second.answer(**status)
    bench.step()
    assert (first.orders[:2], first.may_home) == (["home", TWO.geometry.parked_slots()[:2]], True)


def test_a_driver_that_never_says_is_waited_for_only_so_long():
    bench, first, second = first_is_heard()
    assert (bench.step(9)["problems"], first.moves) == ([], [])
    assert "Board 1 has not answered" in bench.step(2)["problems"][0]
    assert first.moves
    second.answer()
    assert bench.step()["problems"] == []


def test_commands_that_a_stop_has_overtaken_reach_no_board():
    bench = Bench(TWO)
    bench.runner.boards.halt(bench.now_s)
    bench.report()
    bench.command("resume")
    bench.command("home")
    bench.command("move", slots=[1, 1, 1, 1])
    assert bench.command("stop")["status"] == "stopped"
    assert bench.drivers[0].orders == ["stop"]
    bench.command("resume")
    assert bench.drivers[0].orders == ["stop", "resume", TWO.geometry.parked_slots()[:2]]


@pytest.mark.parametrize(("hold", "status"), [("stop", "stopped"), ("move", "manual")])
def test_a_change_of_policy_lifts_no_hold(hold, status):
    bench = Bench(TWO)
    bench.report()
    bench.command(hold, slots=[1, 2, 3, 4])
    before = list(bench.drivers[0].orders)
    state = bench.command("policy", name="cas")
    assert (state["policy"], bench.report()["status"]) == ("cas", status)
    assert (bench.drivers[0].orders, bench.drivers[0].may_home) == (before, False)
    assert bench.command("resume")["method"] == "cas"
