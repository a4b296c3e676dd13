"""Rules on halting, the stop, the watchdog and lost positions."""

from pinchloop.drivers.conformance.motion import need_carriages, set_off
from pinchloop.drivers.conformance.probe import CRAWL_S, Failure, Inapplicable, Probe, expect, require
from pinchloop.drivers.serial.exchange import HEARTBEAT_S
from pinchloop.drivers.serial.framing import Frame, encode
from pinchloop.drivers.serial.link import BOOT_S
from pinchloop.drivers.serial.protocol import SEQ_MODULUS, WATCHDOG_S, Command, Reply, Result, State

SILENT_HOST_S = 0.5


def latch(probe: Probe) -> None:
    """Fail for the right reason, before a later step can blame something else for lifting the stop."""
    require(probe.ask(Command.STOP).stopped, "STOP did not latch: its answer lacks the stopped flag.")
    require(probe.ask(Command.POLL).stopped, "STOP did not latch: the stopped flag was gone at the next POLL.")


def a_stop_holds_until_resume(probe: Probe) -> None:
    latch(probe)
    probe.identify()
    require(probe.open().stopped, "IDENTIFY and OPEN lifted a stop.")
    probe.ask(Command.MOVE, probe.body(probe.far), Result.STOPPED, "MOVE after STOP")
    probe.ask(Command.HOME, b"\1" * probe.count, Result.STOPPED, "HOME after STOP")
    require(probe.ask(Command.HALT).stopped, "HALT lifted a stop.")
    require(not probe.ask(Command.RESUME).stopped, "RESUME did not lift a stop.")
    expect(probe.rest(), State.ARRIVED, probe.near, "After RESUME")
    probe.go(probe.far)


def a_stop_needs_no_number_or_open(probe: Probe) -> None:
    latch(probe)
    probe.ask(Command.RESUME)
    for age in (0, 100):
        probe.seq = (probe.seq - age) % SEQ_MODULUS
        probe.port.write(encode(Frame(Command.STOP, probe.seq)))
        probe.seq += age
        require(probe.ask(Command.POLL).stopped, f"A STOP {age} numbers old was not obeyed.")
        probe.ask(Command.RESUME)
    probe.identify()
    require(probe.ask(Command.STOP, what="STOP before OPEN").stopped, "A STOP before OPEN was not obeyed.")


def halt_and_stop_brake_carriages(probe: Probe) -> None:
    need_carriages(probe)
    for command, wrong in ((Command.HALT, "set"), (Command.STOP, "did not latch")):
        set_off(probe)
        probe.ask(command)
        status = probe.rest()
        expect(status, State.IDLE, None, f"After {command.name} in motion")
        require(status.stopped == (command is Command.STOP), f"{command.name} in motion {wrong} the stopped flag.")
    probe.ask(Command.RESUME)
    expect(probe.rest(), State.IDLE, None, "After RESUME")
    probe.go(probe.near)


def await_watchdog(probe: Probe, busy: State, after: State) -> None:
    """Fall silent, and fail unless a notice says in time that the watchdog has ended the state `busy`."""
    start_s, limit_s = probe.port.now_s(), SILENT_HOST_S * probe.slowdown
    while frame := probe.answer(start_s + limit_s - probe.port.now_s()):
        if busy not in (status := probe.status_in(frame)).states:
            early = probe.port.now_s() < start_s + (WATCHDOG_S + HEARTBEAT_S) * probe.slowdown
            if busy is State.HOMING and early and not status.timed_out:
                raise Inapplicable("Homing ended before the watchdog was due. It should keep to OPEN's speed.")
            expect(status, after, None, f"After the host fell silent on {busy.name} carriages")
            require(status.timed_out, "The watchdog halted the carriages without its flag.")
            return
    raise Failure(f"No STATUS said that the watchdog halted {busy.name} carriages, within {limit_s:g} s of silence.")


def a_silent_host_halts_carriages(probe: Probe) -> None:
    need_carriages(probe)
    set_off(probe)
    await_watchdog(probe, State.MOVING, State.IDLE)
    require(not probe.ask(Command.MOVE, probe.body(probe.near)).timed_out, "MOVE left the watchdog's flag.")


def a_silent_host_halts_homing(probe: Probe) -> None:
    need_carriages(probe)
    probe.go(probe.far)
    probe.slow_down()
    expect(probe.ask(Command.HOME, b"\1" * probe.count), State.HOMING, None, "In the answer to HOME")
    await_watchdog(probe, State.HOMING, State.UNHOMED)


def the_watchdog_runs_while_closed(probe: Probe) -> None:
    """A new host's greetings close the board, and must not keep the last host's motion going."""
    need_carriages(probe)
    for command, body in ((Command.IDENTIFY, b""), (Command.OPEN, probe.settings.pack())):
        probe.open()
        probe.go(probe.near)
        set_off(probe)
        end_s = probe.port.now_s() + SILENT_HOST_S * probe.slowdown
        while probe.port.now_s() < end_s:
            probe.port.write(probe.frame(command, body))
            probe.pause(HEARTBEAT_S)
        status = probe.status_in(probe.exchange(probe.frame(Command.POLL)))  # a closed board sends no notice
        expect(status, State.IDLE, None, f"The watchdog did not act while closed. After {command.name} in motion")


def noise_does_not_feed_the_watchdog(probe: Probe) -> None:
    need_carriages(probe)
    set_off(probe)
    damaged = encode(Frame(Command.POLL, probe.seq))[:-2] + b"\0"
    end_s = probe.port.now_s() + CRAWL_S * probe.slowdown
    while probe.port.now_s() < end_s:
        probe.port.write(damaged)
        if (frame := probe.answer(HEARTBEAT_S)) and probe.status_in(frame).timed_out:
            return
    raise Failure("Damaged frames kept the carriages moving.")


def polls_feed_the_watchdog(probe: Probe) -> None:
    need_carriages(probe)
    probe.slow_down()
    for goal in (probe.far, probe.near, probe.far):  # the host's own stall can trip it, but hardly three times
        status = probe.ask(Command.MOVE, probe.body(goal))
        end_s = probe.port.now_s() + 2 * WATCHDOG_S
        while not status.timed_out and probe.port.now_s() < end_s:
            probe.pause(HEARTBEAT_S)
            status = probe.ask(Command.POLL)
        if not status.timed_out:
            return
    raise Failure(f"The watchdog halted the carriages in spite of a POLL every {HEARTBEAT_S:g} s.")


def a_lost_carriage_stays_until_homed(probe: Probe) -> None:
    need_carriages(probe)
    probe.go(probe.far)
    probe.slow_down()
    probe.port.write(probe.frame(Command.HOME, b"\1" * probe.count) + probe.frame(Command.HALT))
    probe.open()
    expect(probe.rest(), State.UNHOMED, None, "After homing was halted")
    expect(probe.ask(Command.MOVE, probe.body(probe.near)), State.UNHOMED, None, "After a MOVE while not homed")


def a_boot_is_announced_and_moves_nothing(probe: Probe) -> None:
    if probe.reboot is None:
        raise Inapplicable("The suite cannot restart this board.")
    probe.reboot()
    require(probe.hear(lambda frame: frame.type == Reply.BOOT, BOOT_S * probe.slowdown), "No BOOT came.")
    probe.ask(Command.MOVE, probe.body(probe.far), Result.NOT_OPEN, "MOVE after a boot")
    expect(probe.open(), State.UNHOMED if probe.sliding else State.IDLE, None, "After a boot")


RULES = (
    a_stop_holds_until_resume,
    a_stop_needs_no_number_or_open,
    halt_and_stop_brake_carriages,
    a_silent_host_halts_carriages,
    a_silent_host_halts_homing,
    the_watchdog_runs_while_closed,
    noise_does_not_feed_the_watchdog,
    polls_feed_the_watchdog,
    a_lost_carriage_stays_until_homed,
    a_boot_is_announced_and_moves_nothing,
)
