"""What the daemon asks of a board's driver, and what it hears back.

Waveguides are numbered from 0 within their board here. Times are seconds on the caller's clock.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

Kind = Literal["switched", "sliding"]


@dataclass(frozen=True)
class BoardSpec:
    """What the rig file says of one board."""

    slot_x_m: tuple[tuple[float, ...], ...]
    """For each of the board's waveguides, where its slots are, ascending."""
    kind: Kind = "switched"
    settle_s: float = 0.01
    speed_m_s: float = 2.0
    accel_m_s2: float = 4.0
    dark_in_transit: bool = False
    auto_home: bool = False
    """Whether a carriage whose position is lost may home without a command."""
    name: str = "Board 0"
    driver: str = "serial"
    port: str = ""
    baud: int = 115_200
    board_id: int | None = None
    """The identity that the board must report, if the rig file names one."""
    axes: tuple[str, ...] = ()
    """Grbl: each waveguide's axis. Its machine coordinate is `offset_m + direction * x`."""
    offset_m: tuple[float, ...] = ()
    direction: tuple[int, ...] = ()
    options: Mapping[str, object] = field(default_factory=dict)
    """The `options` table, for a third-party driver."""


@dataclass(frozen=True)
class BoardStatus:
    """What a board has confirmed. Two statuses are equal unless something happened."""

    actual: tuple[int | None, ...]
    """Each pinch's slot; None while it moves, or where the board has not confirmed one."""
    usable: tuple[bool, ...]
    """Whether each waveguide would obey a move, a stop aside: not offline, faulted, unhomed or homing."""
    online: bool = False
    stopped: bool = False
    """A stop is latched: the board confirms ours, or one was given at the machine. It holds for the whole rig."""
    failed_slots: tuple[tuple[int, int], ...] = ()
    """(waveguide, slot) pairs that the board reports broken."""
    problem: str | None = None
    """What is wrong and what to do about it, in a sentence or two."""

    @property
    def reaching(self) -> bool:
        """The board has neither answered yet, nor been found out of reach. It may hold a stop."""
        return not self.online and self.problem is None


class Pinches(Protocol):
    """The orders that a board takes. None of them blocks or raises; each takes effect at the next poll."""

    @property
    def status(self) -> BoardStatus: ...

    @property
    def wake_s(self) -> float:
        """When the next poll is due even if no byte arrives."""

    def move(self, slots: Sequence[int | None]) -> None:
        """Aim for these slots (None: no target), in place of any older target, across reconnects too."""

    def stop(self) -> None:
        """Halt ahead of all else and forget the target. Holds until `resume`, across reconnects and reboots."""

    def resume(self) -> None:
        """Lift a stop. Nothing moves until the next `move`."""

    def home(self) -> None:
        """Clear faults and find the carriages' positions. Dropped if the board is offline or stopped."""


class Driver(Pinches, Protocol):
    """One board, with its I/O. A driver is made from a `BoardSpec`, and waits for its board by itself."""

    def fileno(self) -> int | None:
        """A descriptor that turns readable when a poll is due, if there is one just now."""

    def poll(self, now_s: float) -> None:
        """Read, write and reconnect as needed, without blocking or raising."""

    def close(self) -> None:
        """Halt any motion and let go of the board, within 0.3 s. The next daemon finds no stop latched by it."""


def permit_auto_home(driver: Driver, permitted: bool) -> None:
    """Allow or forbid homing unasked, where `auto_home` is set. A driver need not offer this method."""
    if permit := getattr(driver, "permit_auto_home", None):
        permit(permitted)


class Link(Pinches, Protocol):
    """One board's wire protocol, without I/O: a port or an emulated line carries its bytes."""

    @property
    def unanswered(self) -> bool:
        """Whether it has given up waiting for an answer on an open port. It still asks."""

    def may_be_moving(self, now_s: float) -> bool:
        """Whether motion that only the link can halt may still go on, so that it must not fall silent."""

    def permit_auto_home(self, permitted: bool) -> None: ...

    def opened(self, now_s: float) -> None: ...

    def closed(self, reason: str) -> None: ...

    def receive(self, data: bytes, now_s: float) -> None: ...

    def transmit(self, now_s: float) -> bytes:
        """Run timers, and return the bytes to write now."""

    def farewell(self) -> bytes:
        """The last bytes before the port is closed for good: they halt any motion."""
