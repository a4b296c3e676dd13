"""Rules on framing, sequence numbers and refusals."""

import math
from random import Random

from pinchloop.drivers.conformance.probe import Failure, Probe, Silence, expect, require
from pinchloop.drivers.serial.framing import MAX_ENCODED, VERSION, Frame, encode
from pinchloop.drivers.serial.protocol import SEQ_MODULUS, Command, Reply, Result, State


def identity_stays_the_same(probe: Probe) -> None:
    require(probe.identify() == probe.identity, "A second IDENTIFY got another answer.")


def a_frame_may_come_in_pieces(probe: Probe) -> None:
    for byte in probe.frame(Command.POLL):
        probe.pause(0.005)
        probe.port.write(bytes([byte]))
    require(probe.answer(), "A POLL sent a byte at a time got no answer.")


def frames_may_come_back_to_back(probe: Probe) -> None:
    probe.port.write(probe.frame(Command.IDENTIFY) + probe.frame(Command.POLL)[1:])
    answer = probe.hear(lambda frame: (frame.type, frame.seq) == (Reply.STATUS, probe.seq), probe.patience_s)
    require(answer, "Of an IDENTIFY and a POLL that share a zero, the POLL got no answer.")
    require(
        answer and probe.status_in(answer).result is Result.NOT_OPEN,
        "Of an IDENTIFY and a POLL that share a zero, the POLL did not get NOT_OPEN. "
        "Either the IDENTIFY was lost, or it did not close the board.",
    )


def a_frame_is_found_after_noise(probe: Probe) -> None:
    for what, noise in (
        ("random bytes", Random(0).randbytes(40)),
        ("half a frame", probe.frame(Command.POLL)[:5]),
        ("zeros", bytes(8)),
        ("an overlong frame", b"\x55" * (MAX_ENCODED + 50)),
    ):
        probe.port.write(noise + probe.frame(Command.POLL))
        require(probe.answer(), f"A POLL after {what} got no answer.")


def a_damaged_frame_is_ignored(probe: Probe) -> None:
    whole = probe.frame(Command.STOP)
    damaged = b"".join(
        whole[:at] + spoilt + whole[at + 1 :]
        for at in range(1, len(whole) - 1)
        for spoilt in (bytes([whole[at] ^ 0x10]), b"", whole[at : at + 1] * 2)
    )
    require(not probe.is_answered(damaged, probe.seq), "A damaged frame was answered.")
    require(not probe.ask(Command.POLL).stopped, "A damaged STOP was obeyed.")


def an_echoed_reply_is_ignored(probe: Probe) -> None:
    require(not probe.is_answered(probe.frame(0x82), probe.seq), "A frame with a reply's type was answered.")


def another_version_is_refused(probe: Probe) -> None:
    status = probe.status_in(probe.exchange(probe.frame(Command.STOP, version=VERSION + 1)))
    require(status.result is Result.BAD_VERSION, f"Another version got {status.result.name}, not BAD_VERSION.")
    require(not status.stopped, "A STOP of another version was obeyed.")


def an_unknown_command_is_refused(probe: Probe) -> None:
    probe.ask(0x7F, result=Result.BAD_COMMAND, what="Type 0x7f")


def a_wrong_length_is_refused(probe: Probe) -> None:
    move = probe.body(probe.far)
    for command, body in (
        (Command.POLL, b"\1"),
        (Command.MOVE, move[:-1]),
        (Command.MOVE, move + b"\1"),
        (Command.HOME, b"\1" * (probe.count + 1)),
        (Command.OPEN, probe.settings.pack()[:-1]),
    ):
        status = probe.ask(command, body, Result.BAD_LENGTH, f"{command.name} with {len(body)} bytes")
        expect(status, State.ARRIVED, probe.near, f"After a refused {command.name}")


def orders_wait_for_open(probe: Probe) -> None:
    probe.identify()
    for command, body in ((Command.MOVE, probe.body(probe.far)), (Command.HOME, b"\1" * probe.count)):
        probe.ask(command, body, Result.NOT_OPEN, f"{command.name} between IDENTIFY and OPEN")
    expect(probe.open(), State.ARRIVED, probe.near, "After orders that came before OPEN")


def bad_settings_are_refused(probe: Probe) -> None:
    own = probe.identity
    wrong: list[tuple[str, float]] = [("board_id", own.board_id ^ 1)]
    if probe.sliding:
        wrong += [("speed_m_s", value) for value in (0, math.nan, 2 * own.top_speed_m_s)]
        wrong += [("accel_m_s2", value) for value in (-1, math.nan, 2 * own.top_accel_m_s2)]
    else:
        wrong += [("settle_s", value) for value in (-1, math.nan, 61)]
    for key, value in wrong:
        settings = probe.settings._replace(**{key: value})  # type: ignore[arg-type]
        probe.ask(Command.OPEN, settings.pack(), Result.BAD_VALUE, f"OPEN with {key} = {value}")
        probe.ask(Command.POLL, result=Result.NOT_OPEN, what="POLL after a refused OPEN")


def a_retry_does_not_act_twice(probe: Probe) -> None:
    # The same frame twice would look the same either way. So the second has the first's number and another body.
    probe.ask(Command.MOVE, probe.body(probe.near))
    status = probe.status_in(probe.exchange(encode(Frame(Command.MOVE, probe.seq, probe.body(probe.far)))))
    require(status.result is Result.OK, f"A retry got {status.result.name}, not the first try's OK.")
    expect(probe.ask(Command.POLL), State.ARRIVED, probe.near, "After a MOVE with a used number")


def a_retry_gets_the_first_result(probe: Probe) -> None:
    probe.ask(Command.POLL, b"\1", Result.BAD_LENGTH, "POLL with a body")
    result = probe.status_in(probe.exchange(encode(Frame(Command.POLL, probe.seq)))).result
    require(result is Result.BAD_LENGTH, f"A retry got {result.name}, not the first try's BAD_LENGTH.")


def an_old_frame_is_ignored(probe: Probe) -> None:
    for age in (1, SEQ_MODULUS // 2):
        probe.ask(Command.POLL)
        probe.port.write(encode(Frame(Command.MOVE, (probe.seq - age) % SEQ_MODULUS, probe.body(probe.far))))
        expect(probe.ask(Command.POLL), State.ARRIVED, probe.near, f"After a MOVE {age} numbers old")


def sequence_numbers_skip_and_wrap(probe: Probe) -> None:
    probe.seq = SEQ_MODULUS - 3
    probe.open()
    for skip in (0, 0, 0, SEQ_MODULUS // 2 - 2):
        # Their results differ, so that a frame which is taken for a retry shows.
        for command, result, gap in ((0x7F, Result.BAD_COMMAND, skip), (Command.POLL, Result.OK, 0)):
            before, probe.seq = probe.seq, probe.seq + gap
            frame = probe.frame(command)
            step = f"Number {probe.seq} after {before} is new, as numbers count modulo {SEQ_MODULUS}"
            try:
                got = probe.status_in(probe.exchange(frame)).result
            except Silence:
                if probe.is_alive():
                    raise Failure(f"{step}. The board dropped it as old.") from None
                raise
            require(got is result, f"{step}. Type 0x{command:02x} got {got.name} with it, not {result.name}.")


RULES = (
    identity_stays_the_same,
    a_frame_may_come_in_pieces,
    frames_may_come_back_to_back,
    a_frame_is_found_after_noise,
    a_damaged_frame_is_ignored,
    an_echoed_reply_is_ignored,
    another_version_is_refused,
    an_unknown_command_is_refused,
    a_wrong_length_is_refused,
    orders_wait_for_open,
    bad_settings_are_refused,
    a_retry_does_not_act_twice,
    a_retry_gets_the_first_result,
    an_old_frame_is_ignored,
    sequence_numbers_skip_and_wrap,
)
