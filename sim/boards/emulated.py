"""A board as the host meets it: at the far end of a serial line, where things go wrong."""

import math
from bisect import insort
from dataclasses import replace
from random import Random

from pinchloop.drivers.grbl.wire import HOLD
from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.sim.boards.device import Machine
from pinchloop.sim.boards.faults import BYTE_FAULTS, Fault, parse_fault
from pinchloop.sim.boards.firmware import EmulatedFirmware
from pinchloop.sim.boards.line import Line

_CHATTER = b"boot: checking flash... ok\r\n\xff\x00\xf8"
_CHATTER_S = 0.25
_BOOTLOADER_S = 5.0
_HELD_BYTES = 4096
_INSTANT_S = 1e-6
_BOOTED = Fault("booted")


class EmulatedBoard:
    """A `Device`: a machine behind its line's delay, with faults that `inject` sets off."""

    def __init__(self, spec: BoardSpec, machine: Machine, seed: int = 0) -> None:
        self.spec = spec
        self.machine = machine
        self.stranger: Machine | None = None
        """What answers in the machine's place while the wrong board is on the port."""
        self._random = Random(seed)
        self.inbound, self.outbound = Line(spec.baud, self._random), Line(spec.baud, self._random)
        self._faults: dict[str, float] = {}
        self._planned: list[tuple[float, Fault]] = []
        self._held = self._arrived = b""
        self._booting = self._started = False
        self.now_s = 0.0
        self._ask_s = self._event_s = -math.inf

    @property
    def plugged(self) -> bool:
        """Whether the port exists. Whoever carries the bytes makes it so."""
        return "unplug" not in self._faults

    @property
    def blocked(self) -> bool:
        return "block-write" in self._faults

    @property
    def moves(self) -> int:
        return self.machine.moves

    @property
    def travel_m(self) -> float:
        return self.machine.travel_m

    @property
    def wake_s(self) -> float:
        return self.now_s if self._arrived else max(self.now_s, self._event_s)

    def inject(self, fault: str) -> None:
        """Set off a fault of `FAULTS`, such as "jam:2" or "reboot@1.5". Raises `InputError` for a bad one.

        A delay counts from the last time that the board was given, or from the first if it has had none.
        """
        parsed = parse_fault(fault, self.spec)
        self._plan(self.now_s + parsed.delay_s, parsed)
        if self._started:
            self._schedule()
            self._advance(self.now_s)

    def receive(self, data: bytes, now_s: float) -> None:
        self._advance(now_s)
        if self.blocked:
            self._held = (self._held + data)[:_HELD_BYTES]
        elif data and self.plugged:
            self.inbound.send(data, now_s)
            self._schedule()

    def transmit(self, now_s: float) -> bytes:
        self._advance(now_s)
        data, self._arrived = self._arrived, b""
        return data

    def pinch_x_m(self, now_s: float) -> list[float]:
        self._advance(now_s)
        return self.machine.pinch_x_m(now_s)

    def _plan(self, at_s: float, fault: Fault) -> None:
        insort(self._planned, (at_s, fault), key=lambda planned: planned[0])

    def _schedule(self) -> None:
        fault_s = self._planned[0][0] if self._planned else math.inf
        self._event_s = min(fault_s, self.inbound.arrival_s, self.outbound.arrival_s, self._ask_s)

    def _advance(self, now_s: float) -> None:
        if not self._started:
            self._started, self.now_s = True, now_s
            self._planned = [(now_s + delay_s, fault) for delay_s, fault in self._planned]
        while (event_s := self._event_s) <= now_s:
            self.now_s = max(self.now_s, event_s)
            if self._planned and self._planned[0][0] <= self.now_s:
                self._apply(self._planned.pop(0)[1])
                self._ask_s = max(self.now_s, self.outbound.free_s)
            elif self.outbound.arrival_s <= event_s:
                self._arrived += self.outbound.take()
            elif self.inbound.arrival_s <= event_s:
                data = self.inbound.take()
                if "bootloader" in self._faults:
                    self._boot_in(_BOOTLOADER_S)
                elif not self._booting and "silent-host" not in self._faults:
                    (self.stranger or self.machine).receive(data, self.now_s)
                    self._ask_s = max(self.now_s, self.outbound.free_s)
            else:
                self._ask()
            self._schedule()
        self.now_s = max(self.now_s, now_s)

    def _ask(self) -> None:
        """The machine speaks only when the line is free, so that news replaces news and no queue grows."""
        if self._booting:
            data, wake_s = b"" if "bootloader" in self._faults else _CHATTER, self.now_s + _CHATTER_S
        else:
            speaker = self.stranger or self.machine
            data, wake_s = speaker.transmit(self.now_s), speaker.wake_s
        lost = "lose-replies" in self._faults and self._random.random() < self._faults["lose-replies"]
        if data and self.plugged and not lost:
            self.outbound.send(data, self.now_s)
        self._ask_s = max(wake_s, self.outbound.free_s, self.now_s + _INSTANT_S)

    def _apply(self, fault: Fault) -> None:
        now_s = self.now_s
        match fault.name:
            case "reboot":
                self.machine.reboot(now_s)
            case "slow-boot":
                self.machine.reboot(now_s)
                self._boot_in(fault.amount)
            case "bootloader":
                self.machine.reboot(now_s)
                self._faults[fault.name] = 0.0
                self._boot_in(_BOOTLOADER_S)
            case "booted":
                self._booting = False
                self._faults.pop("bootloader", None)
            case "feed-hold":
                self.machine.receive(HOLD, now_s)
            case "wrong-board":
                self.stranger = _stranger(self.spec)
            case "jam":
                self.machine.jam(fault.waveguide, now_s)
            case "limit":
                self.machine.trip_limit(fault.waveguide, now_s)
            case "fail-slot":
                assert isinstance(self.machine, EmulatedFirmware), "no other machine is switched"
                self.machine.fail_slot(fault.waveguide, fault.slot, now_s)
            case "repair":
                self._repair()
            case "noise":
                self._faults |= dict.fromkeys(BYTE_FAULTS, fault.amount / len(BYTE_FAULTS))
            case _:
                self._faults[fault.name] = fault.amount
        for line in (self.inbound, self.outbound):
            line.damage({name: self._faults.get(name, 0.0) for name in BYTE_FAULTS})
            if not self.plugged:
                line.cut()
                self._held = self._arrived = b""

    def _boot_in(self, delay_s: float) -> None:
        self._booting = True
        self._planned = [planned for planned in self._planned if planned[1] is not _BOOTED]
        self._plan(self.now_s + delay_s, _BOOTED)

    def _repair(self) -> None:
        if "bootloader" in self._faults:
            self._boot_in(0)
        self._faults.clear()
        self.stranger = None
        self.machine.repair(self.now_s)
        if self._held:
            self.inbound.send(self._held, self.now_s)
            self._held = b""


def _stranger(spec: BoardSpec) -> EmulatedFirmware:
    """The board that is hardest to tell from the rig file's: its twin if there is a board_id, else the other kind."""
    if spec.board_id is not None:
        other = replace(spec, board_id=spec.board_id ^ 1)
    else:
        other = replace(spec, kind="sliding" if spec.kind == "switched" else "switched")
    return EmulatedFirmware(other, [0] * len(spec.slot_x_m))
