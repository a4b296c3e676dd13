"""What the shift registers' outputs do."""

from random import Random

import pytest

from pinchloop.drivers.serial.protocol import Command, State


def outputs(slots, per_waveguide=31):
    return [m * per_waveguide + slot for m, slot in enumerate(slots) if slot is not None]


def test_no_output_is_ever_live_through_a_boot(boot, chip):
    board = boot(chip, "switched")
    assert {event.a for event in board.events["outputs"]} == {0}
    board.open()
    board.move(1, 2, 3, 4)
    board.events["outputs"].clear()
    board.tell("reset")
    assert board.run(0.02)["live"] == []
    assert {event.a for event in board.events["outputs"]} == {0}


def test_the_commanded_slots_are_latched_together_and_no_others(boot, chip):
    board, random = boot(chip, "switched"), Random(1)
    board.open(settle_s=0)
    board.events["outputs"].clear()
    slots = [None] * 4
    for move in [
        (0, 30, 0, 30),
        (30, 0, 30, 0),
        *([random.choice([None, *range(31)]) for _ in slots] for _ in range(40)),
    ]:
        slots = [old if new is None else new for old, new in zip(slots, move, strict=True)]
        board.move(*move)
        assert board.pins["live"] == outputs(slots)
    assert [event.a for event in board.events["outputs"]] == [4] * 42


@pytest.mark.parametrize("settle_s", [0, 0.0025, 0.01, 0.3])
def test_arrival_is_told_only_once_the_switch_has_settled(boot, chip, settle_s):
    board = boot(chip, "switched")
    board.open(settle_s=settle_s)
    board.send(Command.MOVE, bytes(8))
    board.run(settle_s + 0.02)
    *_, notice_starts, _ = (event.t_s for event in board.events["byte"] if event.a == 0)
    assert settle_s <= notice_starts - board.events["outputs"][-1].t_s < settle_s + 0.003
    board.listen(0)
    assert board.status.states == [State.ARRIVED] * 4


def test_a_stop_and_a_silent_host_leave_the_slots_live(boot, chip):
    board = boot(chip, "switched")
    board.open()
    board.move(5, 6, 7, 8)
    board.ask(Command.STOP)
    assert board.run(1)["live"] == outputs([5, 6, 7, 8])


def test_the_largest_board_works(boot, chip):
    board = boot(chip, "switched", WAVEGUIDES=64, SLOTS=64, BOARD_ID=2**32 - 1)
    board.run(0.05)
    board.open(board_id=2**32 - 1)
    board.move(*range(63, -1, -1))
    assert board.pins["live"] == outputs(range(63, -1, -1), 64)
