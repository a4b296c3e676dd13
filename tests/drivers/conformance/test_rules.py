"""The emulated board keeps every rule, and each rule catches a board that breaks it."""

import inspect
from contextlib import closing
from types import ModuleType

import pytest

from pinchloop.drivers.conformance import REACH_M, RULES, conform
from pinchloop.drivers.conformance.probe import Failure, Probe
from pinchloop.drivers.serial import framing
from pinchloop.sim.boards import EmulatedBoard, emulated_board, firmware, mechanics
from tests.drivers.serial.bench import START, XS, spec_of
from tests.drivers.serial.witness import after


class VirtualPort:
    """The conformance suite's `Port`, on an emulated board."""

    def __init__(self, board):
        self.board = board
        self._now_s = 0.0

    def now_s(self):
        return self._now_s

    def write(self, data):
        self.board.receive(data, self._now_s)

    def read(self, timeout_s):
        end_s = self._now_s + timeout_s
        while not (data := self.board.transmit(self._now_s)) and self._now_s < end_s:
            self._now_s = min(self.board.wake_s, end_s)
        return data


def run(spec, board=None):
    board = board or emulated_board(spec, [0] * len(spec.slot_x_m))
    return list(conform(VirtualPort(board), spec, reboot=lambda: board.inject("reboot")))


def rules_that(outcome, verdicts):
    return [verdict for verdict in verdicts if verdict.outcome == outcome]


@pytest.mark.parametrize("kind", ["switched", "sliding"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"slot_x_m": ((-3.0, -2.99), (5.0, 6.0, 35.0)), "baud": 19_200, "speed_m_s": 0.1, "settle_s": 3},
        {"slot_x_m": (XS,) * 64, "settle_s": 0, "board_id": 2**32 - 1},
        {"slot_x_m": ((1.0,),)},
    ],
    ids=["plain", "slow", "largest", "one slot"],
)
def test_the_emulated_board_conforms(kind, changes):
    verdicts = run(spec_of(kind, **changes))
    assert rules_that("failed", verdicts) == []
    assert len(verdicts) == 1 + len(RULES)
    assert changes or kind == "switched" or not rules_that("skipped", verdicts)


def test_carriages_go_no_farther_than_the_warning_says():
    spec, goals_m = spec_of("sliding"), []
    board = emulated_board(spec, START)
    for pinch in board.machine._pinches:
        after(pinch._path, "go", lambda _, goal_m, *rest: goals_m.append(goal_m))
    run(spec, board)
    assert (min(goals_m), max(goals_m)) == (0, REACH_M)


@pytest.mark.parametrize(
    ("fault", "words"), [("wrong-board", "but the rig file says"), ("silent-host", "does not answer"), (None, "stop")]
)
def test_nothing_moves_on_a_wrong_silent_or_stopped_board(fault, words):
    board = emulated_board(spec_of(), START)
    if fault:
        board.inject(fault)
    board.machine._stopped = not fault
    [verdict] = run(spec_of(), board)
    assert (verdict.outcome, board.moves, board.machine._stopped) == ("failed", 0, not fault)
    assert words in verdict.detail


def test_a_board_that_falls_silent_ends_the_run():
    board = emulated_board(spec_of(), START)
    board.inject("lose-replies@0.5")
    verdicts = run(spec_of(), board)
    assert rules_that("failed", verdicts) == verdicts[-1:]


def test_a_run_that_is_cut_short_leaves_no_stop():
    board = emulated_board(spec_of(), START)
    with closing(conform(VirtualPort(board), spec_of())) as verdicts:
        assert any(board.machine._stopped for _ in verdicts)
    assert not board.machine._stopped


ONE_READ = "*runs, partial = (self._partial + data)"
MOVE_CHECK = "position is not None and position != pinch.position and pinch.state < State.HOMING"
BUGS = {
    "identity_stays_the_same": ("self._identity.pack()", "self._identity._replace(top_speed_m_s=9 + now_s).pack()"),
    "a_frame_may_come_in_pieces": (ONE_READ, "*runs, partial = data"),
    "frames_may_come_back_to_back": ("in self._decoder.feed(data):", "in self._decoder.feed(data)[:1]:"),
    "a_frame_is_found_after_noise": ("for run in runs if run]", "for run in runs[:2] if run]"),
    "a_damaged_frame_is_ignored": ("return Damage.BAD_CRC", "pass"),
    "an_echoed_reply_is_ignored": (" and frame.type < 0x80", ""),
    "another_version_is_refused": ("frame.version != VERSION", "False"),
    "an_unknown_command_is_refused": ("return Result.BAD_COMMAND", "pass"),
    "a_wrong_length_is_refused": ("if frame.body:", "if False:"),
    "orders_wait_for_open": ("elif not self._open:", "elif False:"),
    "bad_settings_are_refused": ("settings.board_id != own.board_id or ", ""),
    "a_retry_does_not_act_twice": ("if ahead:", "if True:"),
    "a_retry_gets_the_first_result": ("if ahead:", "self._result = Result.OK\n            if ahead:"),
    "an_old_frame_is_ignored": ("ahead >= SEQ_MODULUS // 2", "ahead > SEQ_MODULUS // 2"),
    "sequence_numbers_skip_and_wrap": ("ahead >= SEQ_MODULUS // 2", "frame.seq < self._seq"),
    "one_frame_moves_every_pinch": ("zip(self._pinches, positions,", "zip(self._pinches, positions[::-1],"),
    "a_pinch_without_a_position_stays": (
        "zip(self._pinches, positions,",
        "zip(self._pinches, [positions[0] if p is None else p for p in positions],",
    ),
    "a_pinch_at_its_target_stays": (" and position != pinch.position", ""),
    "accepted_is_not_arrived": ("min(self._spec.speed_m_s, settings.speed_m_s)", "self._spec.speed_m_s"),
    "arrival_is_announced": ("if self._open:", "if False:"),
    "a_new_target_replaces_the_old": (MOVE_CHECK, MOVE_CHECK + " and pinch.state != State.MOVING"),
    "a_move_out_of_range_moves_nothing": ("position <= highest", "position <= highest + 1"),
    "homing_ends_at_the_lowest_position": ("if flag:", "if True:"),
    "open_waits_for_carriages_to_stand": ("return Result.BUSY", "pass"),
    "a_stop_holds_until_resume": ("self._stopped |= ", "self._stopped = "),
    "a_stop_needs_no_number_or_open": ("Command.HALT, Command.STOP})", "Command.HALT})"),
    "halt_and_stop_brake_carriages": ("carriage.halt(self._now_s)", "pass"),
    "a_silent_host_halts_carriages": ("self._heard_s + WATCHDOG_S", "self._heard_s + 0.55"),
    "a_silent_host_halts_homing": (
        "if self._in_motion() else",
        "if self._in_motion() and self._pinches[0].state != State.HOMING else",
    ),
    "the_watchdog_runs_while_closed": ("if self._in_motion() else", "if self._in_motion() and self._open else"),
    "noise_does_not_feed_the_watchdog": (
        "for frame in self._decoder",
        "self._heard_s = now_s\n        self._schedule()\n        for frame in self._decoder",
    ),
    "polls_feed_the_watchdog": (
        "self._heard_s = self._now_s\n",
        "self._heard_s = self._heard_s if frame.type == Command.POLL else self._now_s\n",
    ),
    "a_lost_carriage_stays_until_homed": (" and pinch.state < State.HOMING", ""),
    "a_boot_is_announced_and_moves_nothing": ("self.lose(State.UNHOMED", "self.lose(State.IDLE"),
}


def firmware_with(right, wrong):
    """The emulated firmware, built again from its source with one mistake."""
    source = "\n".join(
        line
        for module in (framing, mechanics, firmware)
        for line in inspect.getsource(module).splitlines()
        if not line.startswith(("from pinchloop.drivers.serial.framing", "from pinchloop.sim.boards.mechanics"))
    )
    assert source.count(right) == 1
    mutant = ModuleType(firmware.__name__)
    exec(source.replace(right, wrong), vars(mutant))
    return mutant.EmulatedFirmware


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_catches_its_bug(rule):
    spec = spec_of("switched" if rule == "a_pinch_at_its_target_stays" else "sliding")
    board = EmulatedBoard(spec, firmware_with(*BUGS[rule])(spec, [0, 0, 0]))
    probe = Probe(VirtualPort(board), spec, 1, lambda: board.inject("reboot"))
    probe.meet()
    probe.prepare()
    with pytest.raises(Failure):
        RULES[rule](probe)


def failures_with(right, wrong):
    spec = spec_of("sliding")
    board = EmulatedBoard(spec, firmware_with(right, wrong)(spec, [0, 0, 0]))
    return {verdict.rule: verdict.detail for verdict in rules_that("failed", run(spec, board))}


@pytest.mark.parametrize("command", ["IDENTIFY", "OPEN"])
def test_a_greeting_may_not_feed_the_watchdog(command):
    feed = f"self._heard_s = self._now_s if frame.type == Command.{command} else self._heard_s"
    failures = failures_with("self._seq = frame.seq", f"self._seq = frame.seq; {feed}")
    assert f"After {command} in motion" in failures["the_watchdog_runs_while_closed"]


@pytest.mark.parametrize(
    "bug",
    [
        ("self._stopped |= frame.type == Command.STOP", "pass"),
        ("self._due.clear()", "self._due.clear(); self._stopped = False"),
    ],
)
def test_a_stop_that_does_not_latch_is_called_that_and_nothing_else(bug):
    failures = failures_with(*bug)
    assert "a_stop_holds_until_resume" in failures
    assert all("did not latch" in detail for detail in failures.values()), failures


def test_a_board_that_cannot_wrap_its_numbers_is_not_called_silent_and_the_run_goes_on():
    failures = failures_with(*BUGS["sequence_numbers_skip_and_wrap"])
    assert list(failures) == ["an_old_frame_is_ignored", "sequence_numbers_skip_and_wrap"]
    assert "Number 0 after 65535 is new" in failures["sequence_numbers_skip_and_wrap"]


def test_bytes_that_make_no_frame_are_shown():
    board = emulated_board(spec_of(), START)
    board.inject("slow-boot:100")
    [verdict] = run(spec_of(), board)
    assert "make no frame: 'boot: checking flash" in verdict.detail
