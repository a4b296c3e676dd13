"""A source that binds, and that the daemon dials."""

from collections.abc import Callable

import zmq

from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.net import endpoints


class Dialled:
    """A peer that loses power closes nothing, so a second connection carries heartbeats, and no updates.

    They cannot share one: see `endpoints.keep_alive`. Neither has a limit on a frame's size, because a socket that
    dialled stays deaf for good after hanging up on a frame.
    """

    def __init__(self, endpoint: str, new_subscriber: Callable[[], zmq.Socket[bytes]]) -> None:
        self._address = endpoints.dial_address(endpoint)
        self.updates, self._pulse = new_subscriber(), new_subscriber()
        endpoints.keep_alive(self._pulse)
        self._hang_ups = self._pulse.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        try:
            self._pulse.connect(self._address)
            self.updates.connect(self._address)
        except zmq.ZMQError as error:
            self.close()
            why = zmq.strerror(error.errno or 0)
            raise InputError(f"Cannot dial {endpoint}: {why}. Check [network] updates_connect.") from None

    def tend(self) -> None:
        """Dial again if the heartbeat has ended, once the source's last updates have been read."""
        if self._hang_ups.poll(0) and not self.updates.poll(0):
            while self._hang_ups.poll(0):
                self._hang_ups.recv_multipart()
            self.updates.disconnect(self._address)
            self.updates.connect(self._address)

    def close(self) -> None:
        self._pulse.disable_monitor()
        for socket in (self._hang_ups, self._pulse, self.updates):
            socket.close(linger=0)
