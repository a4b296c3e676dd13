"""A block's link to the daemon, with pyzmq alone. Each block has its own, as it would on a machine of its own."""

import json
import os
import sys
import time
import tomllib
from pathlib import Path

import zmq
from gnuradio import gr

FRAME_S = 0.005
PATIENCE_S = 10


def read_rig(path):
    return tomllib.loads(Path(path).read_text())


class FrameBlock(gr.sync_block):
    """A block whose every item is a frame. Frame n begins at n·FRAME_S on the sample clock, and its CSI has seq n.

    Each frame waits for the state that answers the CSI of `lag` frames before it. So the feedback delay is exact on
    the sample clock, however busy the machine is.
    """

    def __init__(self, rig, start_s, in_sig, out_sig, lag=1):
        super().__init__(type(self).__name__, in_sig, out_sig)
        self.first, self._lag = round(start_s / FRAME_S), lag
        self._network = read_rig(rig)["network"]
        self._states = self._updates = self._state = None

    def frame(self, n, inputs, state):
        """One item from each input -> one for each output."""
        raise NotImplementedError

    def start(self):
        self._states, self._answered_s = self._connect(zmq.SUB, "state"), time.monotonic()
        self._states.subscribe(b"state")
        return True

    def work(self, inputs, outputs):
        n = self.first + self.nitems_read(0)
        while not self._answers(n - self._lag):
            if time.monotonic() - self._answered_s > PATIENCE_S:
                self._give_up()
            if not self._states.poll(50):
                return 0  # lets GNU Radio stop the graph; otherwise it calls again
            self._state = json.loads(self._states.recv_multipart()[1])
        for stream, item in zip(outputs, self.frame(n, [stream[0] for stream in inputs], self._state), strict=True):
            stream[0] = item
        self._answered_s = time.monotonic()
        return 1

    def send(self, message):
        if self._updates is None:
            self._updates = self._connect(zmq.XPUB, "updates")
            if not self._updates.poll(PATIENCE_S * 1000):  # what is sent before the daemon subscribes would be lost
                self._give_up()
        self._updates.send_json(message)

    def _answers(self, n):
        return self._state is not None and (n < self.first or (self._state["seq"] or 0) >= n)

    def _connect(self, kind, key):
        socket = zmq.Context.instance().socket(kind)
        socket.linger = 1000
        socket.connect(self._network[key])
        return socket

    def _give_up(self):
        sys.stderr.write(f"No answer in {PATIENCE_S} s. Start `pinchloop run` on the same rig file, or see its log.\n")
        os._exit(1)  # an exception would end this block's thread alone, and the others would wait for it
