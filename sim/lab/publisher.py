"""Sends what the emulated tracker and receiver see to the daemon, in real time."""

import json
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.config.tracking import Tracking
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi, Update
from pinchloop.controller.net import endpoints
from pinchloop.controller.net.client import Client
from pinchloop.sim.lab.users import UsersAt
from pinchloop.sim.lab.witness import Witness
from pinchloop.sim.world.crowd import People
from pinchloop.sim.world.sensors import Sensors


class Publisher:
    """Like real sensors, it goes on whether or not a daemon listens. `users_at` may be replaced."""

    def __init__(
        self, rig: Rig, users_at: UsersAt, pinch_x_m: Callable[[], Sequence[float]], *, scored: bool = False
    ) -> None:
        """There is a `witness` if the lab is to be `scored`, or to send results."""
        if not rig.emulator.tracker_hz and rig.emulator.receiver == "none":
            raise InputError("No sensor would see the users. Set tracker_hz or receiver under [emulator].")
        endpoints.dial_address(rig.network.updates)
        self.users_at = users_at
        self._client, self._tracking, self.start_s = Client(rig), rig.tracking, time.monotonic()
        self._sensors = Sensors(rig, self._people, lambda _: pinch_x_m())
        self.witness = Witness(rig, self.start_s, self._people, pinch_x_m) if scored or rig.emulator.result_hz else None
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="emulated sensors", daemon=True)

    def start(self) -> Self:
        self._thread.start()
        if self.witness:
            self.witness.start()
        return self

    def close(self) -> None:
        self._leaving.set()
        self._thread.join()
        if self.witness:
            self.witness.close()

    def _people(self, t_s: float) -> People:
        return self.users_at(self.start_s + t_s)

    def _serve(self) -> None:
        with self._client:
            while not self._leaving.wait(max(self.start_s + self._sensors.wake_s - time.monotonic(), 0)):
                for update in self._sensors.poll(time.monotonic() - self.start_s):
                    with suppress(TimeoutError):
                        self._client.send_frames(_frames(update, self._tracking), timeout_s=0)


def _frames(update: Update, tracking: Tracking) -> list[bytes]:
    if not isinstance(update, Csi):
        for user in () if tracking.is_rig_frame else update["users"]:
            user["x"], user["y"], user["z"] = tracking.from_rig([user["x"], user["y"], user.get("z") or 0]).tolist()
        return [json.dumps(update).encode()]
    header = {"type": "csi", "seq": update.seq, "t": update.t, "users": update.users, "slots": update.slots}
    if update.noise_var is not None:
        header["noise_var"] = update.noise_var.tolist()
    return [json.dumps(header | {"dtype": "complex128"}).encode(), update.gain.astype("<c16").tobytes()]
