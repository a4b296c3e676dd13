"""Rules on moving and homing."""

from pinchloop.drivers.conformance.probe import CRAWL_S, Inapplicable, Probe, expect, require
from pinchloop.drivers.serial.protocol import Command, Result, State


def need_carriages(probe: Probe) -> None:
    if not probe.sliding:
        raise Inapplicable("Only for sliding boards.")


def set_off(probe: Probe) -> None:
    """Begin a slow move of every pinch."""
    probe.slow_down()
    expect(probe.ask(Command.MOVE, probe.body(probe.far)), State.MOVING, probe.far, "In the answer to a slow MOVE")


def one_frame_moves_every_pinch(probe: Probe) -> None:
    # Each pinch gets a position of its own, so that crossed waveguides show.
    ends = enumerate(zip(probe.near, probe.far, strict=True))
    probe.go([far - (far - near) * m // probe.count for m, (near, far) in ends])


def a_pinch_without_a_position_stays(probe: Probe) -> None:
    status = probe.carry_out(Command.MOVE, probe.body([probe.far[0], *[None] * (probe.count - 1)]))
    expect(status, State.ARRIVED, [probe.far[0], *probe.near[1:]], "After a MOVE of waveguide 0 alone")


def a_pinch_at_its_target_stays(probe: Probe) -> None:
    probe.slow_down()
    expect(probe.ask(Command.MOVE, probe.body(probe.near)), State.ARRIVED, probe.near, "After a MOVE to where it is")


def accepted_is_not_arrived(probe: Probe) -> None:
    start_s = probe.port.now_s()
    set_off(probe)
    probe.go(probe.far)
    took_s, least_s = probe.port.now_s() - start_s, CRAWL_S if probe.sliding else CRAWL_S / 4
    require(took_s > 0.8 * least_s, f"A move that OPEN's settings make last {least_s:g} s took {took_s:.2f} s.")


def arrival_is_announced(probe: Probe) -> None:
    if probe.near[0] == probe.far[0]:
        raise Inapplicable("A waveguide has only one slot.")
    # One position on is near enough for a carriage to arrive before its watchdog acts.
    goal = [probe.near[0] + 1, *probe.near[1:]]
    probe.port.write(probe.frame(Command.MOVE, probe.body(goal)))
    while frame := probe.answer((2 + probe.spec.settle_s) * probe.slowdown):
        if (status := probe.status_in(frame)).states[0] is not State.MOVING:
            expect(status, State.ARRIVED, goal, "In the notice after a MOVE")
            break
    require(frame, "No STATUS told of an arrival, unasked.")


def a_new_target_replaces_the_old(probe: Probe) -> None:
    set_off(probe)
    probe.pause(0.1)
    probe.go(probe.near)


def a_move_out_of_range_moves_nothing(probe: Probe) -> None:
    low, high = probe.identity.ranges[-1]
    for position in (low - 1, high + 1):
        body = probe.body([*probe.far[:-1], position])
        status = probe.ask(Command.MOVE, body, Result.BAD_VALUE, f"MOVE to {position}, outside {low} to {high},")
        expect(status, State.ARRIVED, probe.near, "After a refused MOVE")


def homing_ends_at_the_lowest_position(probe: Probe) -> None:
    need_carriages(probe)
    probe.go(probe.far)
    status = probe.carry_out(Command.HOME, b"\1" + bytes(probe.count - 1))
    expect(status, State.ARRIVED, [probe.identity.ranges[0][0], *probe.far[1:]], "After HOME of waveguide 0 alone")


def open_waits_for_carriages_to_stand(probe: Probe) -> None:
    need_carriages(probe)
    probe.slow_down()
    probe.port.write(probe.frame(Command.MOVE, probe.body(probe.far)))
    status = probe.status_in(probe.exchange(probe.frame(Command.OPEN, probe.settings.pack())))
    moving = State.MOVING in status.states
    require(status.result is Result.BUSY or not moving, f"OPEN in motion got {status.result.name}, not BUSY.")


RULES = (
    one_frame_moves_every_pinch,
    a_pinch_without_a_position_stays,
    a_pinch_at_its_target_stays,
    accepted_is_not_arrived,
    arrival_is_announced,
    a_new_target_replaces_the_old,
    a_move_out_of_range_moves_nothing,
    homing_ends_at_the_lowest_position,
    open_waits_for_carriages_to_stand,
)
