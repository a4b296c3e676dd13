"""A driver whose port is an emulated board's line, in the caller's own time."""

from pinchloop.drivers.interface.board import Link
from pinchloop.drivers.interface.link_driver import LinkDriver
from pinchloop.sim.boards.emulated import EmulatedBoard


class WiredDriver(LinkDriver):
    """A `Driver` with no I/O. Nothing happens before `wake_s`, so a virtual clock may jump there."""

    def __init__(self, link: Link, board: EmulatedBoard) -> None:
        super().__init__(link)
        self.board = board
        self._plugged: bool | None = None
        self._closed = False
        self._now_s = 0.0

    @property
    def wake_s(self) -> float:
        if self._closed:
            return self.link.wake_s
        if self._plugged != self.board.plugged:
            return self._now_s
        return min(self._link_wake_s, self.board.wake_s)

    def fileno(self) -> None:
        return None

    def poll(self, now_s: float) -> None:
        if self._closed:
            return
        self._now_s = now_s
        board, link = self.board, self.link
        data = board.transmit(now_s)
        if self._plugged != board.plugged:
            self._plugged = board.plugged
            self._revival.restart()
            if self._plugged:
                link.opened(now_s)
            else:
                link.closed(f"{board.spec.name} is unplugged. Check the cable and the board's power.")
        if self._plugged:
            if data:
                link.receive(data, now_s)
            self._revival.follow(link, now_s)  # a wire has nothing to reopen
            if data := self._transmit(now_s):
                board.receive(data, now_s)

    def close(self) -> None:
        if self._plugged and not self._closed:
            self.board.receive(self.link.farewell(), max(self._now_s, self.board.now_s))
        self._closed = True
        self.link.closed(f"{self.board.spec.name} is closed.")
