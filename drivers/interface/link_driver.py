"""The half of a driver that only hands orders to its link."""

from collections.abc import Sequence

from pinchloop.drivers.interface.board import BoardStatus, Link


class LinkDriver:
    """A subclass carries the link's bytes, and so becomes a `Driver`."""

    def __init__(self, link: Link) -> None:
        self.link = link

    @property
    def status(self) -> BoardStatus:
        return self.link.status

    def move(self, slots: Sequence[int | None]) -> None:
        self.link.move(slots)

    def stop(self) -> None:
        self.link.stop()

    def resume(self) -> None:
        self.link.resume()

    def home(self) -> None:
        self.link.home()

    def permit_auto_home(self, permitted: bool) -> None:
        self.link.permit_auto_home(permitted)
