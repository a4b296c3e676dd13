"""What an emulated board is: bytes in, bytes out and pinches that move, with no I/O and no clock of its own."""

from typing import Protocol


class Device(Protocol):
    """Times are seconds on the caller's clock, and never decrease from one call to the next."""

    def receive(self, data: bytes, now_s: float) -> None: ...

    def transmit(self, now_s: float) -> bytes:
        """Run timers, and return the bytes that it sends now."""

    @property
    def wake_s(self) -> float:
        """When `transmit` is next due even if no byte arrives."""

    def pinch_x_m(self, now_s: float) -> list[float]:
        """Each pinch's true x, in transit too. NaN while it is dark."""

    @property
    def moves(self) -> int:
        """Moves begun, counting each pinch's."""

    @property
    def travel_m(self) -> float: ...


class Machine(Device, Protocol):
    """A device with a side door for faults."""

    def reboot(self, now_s: float) -> None: ...

    def jam(self, waveguide: int, now_s: float) -> None: ...

    def trip_limit(self, waveguide: int, now_s: float) -> None: ...

    def repair(self, now_s: float) -> None: ...
