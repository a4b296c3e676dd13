"""A stand-in for the daemon, which says what a test tells it to."""

import json
import threading

import zmq

from pinchloop.controller.loop.describe import Describer
from pinchloop.controller.loop.loop import Loop


def user(name, x=10.0, y=0.0, sigma_m=0.05):
    return {"id": name, "x": x, "y": y, "z": 0.0, "sigma_m": sigma_m}


def healthy_state(rig, **changes):
    state = Describer(Loop(rig)).state(0.0)
    state["boards"] = [board | {"online": True} for board in state["boards"]]
    slots = rig.geometry.parked_slots()
    errors = {"mse": 0.25, "mse_source": "model", "mse_parked": 0.5, "mse_fixed_array": 1.0}
    running = {"status": "running", "method": "beam", "users": [user("a")], "failed_waveguides": []}
    return state | errors | running | {"target": slots, "actual": slots} | changes


class ScriptedDaemon:
    def __init__(self, rig):
        self.state = healthy_state(rig)
        """Published about a thousand times a second; None for silence."""
        self.heard = []
        self.held = set()
        """Commands that get no answer for as long as they are listed here."""
        self._context = zmq.Context()
        self._states, self._commands = self._context.socket(zmq.PUB), self._context.socket(zmq.ROUTER)
        self._states.bind(rig.network.state)
        self._commands.bind(rig.network.commands)
        self._open = True
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def say(self, **changes):
        self.state = self.state | changes

    def close(self):
        self._open = False
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self):
        waiting = []
        while self._open:
            if self._commands.poll(1):
                *envelope, body = self._commands.recv_multipart()
                self.heard.append(json.loads(body)["command"])
                waiting.append((self.heard[-1], envelope))
            for name, envelope in [entry for entry in waiting if entry[0] not in self.held]:
                waiting.remove((name, envelope))
                self._commands.send_multipart([*envelope, json.dumps({"ok": True, "state": self.state}).encode()])
            if (state := self.state) is not None:
                self._states.send_multipart([b"state", json.dumps(state).encode()])
