"""The half of a driver that only hands orders to its link."""

from collections.abc import Sequence

from pinchloop.drivers.interface.board import BoardStatus, Link
from pinchloop.drivers.interface.silence import Revival


class LinkDriver:
    """A subclass carries the link's bytes, and so becomes a `Driver`."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._revival = Revival()

    @property
    def status(self) -> BoardStatus:
        return self.link.status

    def move(self, slots: Sequence[int | None]) -> None:
        self.link.move(slots)

    def stop(self) -> None:
        self.link.stop()
        self._revival.restart()

    def resume(self) -> None:
        self.link.resume()

    def home(self) -> None:
        self.link.home()

    def permit_auto_home(self, permitted: bool) -> None:
        self.link.permit_auto_home(permitted)

    @property
    def _link_wake_s(self) -> float:
        return self.link.wake_s if self._revival.quiet_until_s is None else self._revival.quiet_until_s

    def _transmit(self, now_s: float) -> bytes:
        return self.link.transmit(now_s) if self._revival.quiet_until_s is None else b""
