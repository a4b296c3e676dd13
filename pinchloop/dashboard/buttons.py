"""Passes the page's commands to the daemon, so that Stop waits for nothing and nothing older undoes it."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import CommandName
from pinchloop.controller.net.client import Client

_FRESH_S = 2.0


class Buttons:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._starting = asyncio.Lock()  # held while a command that can start motion is on its way
        self._stopped_s = 0.0

    async def press(self, name: str, seen_s: float) -> None:
        """Raises `InputError` for a refusal, and `TimeoutError` if the daemon does not answer.

        seen_s: `time.monotonic()` here, in the last news that the page had when its button was pressed
        """
        match name:
            case "stop":
                await self._stop()
            case "resume" | "home" | "sound":
                await self._start(name, seen_s)
            case _:
                raise InputError("The dashboard sends stop, resume, home and sound. For more, use `pinchloop ctl`.")

    async def _stop(self) -> None:
        self._stopped_s, overtaking = time.monotonic(), self._starting.locked()
        await self._send("stop")
        if overtaking:  # the daemon may yet read the older command after this one
            async with self._starting:
                await self._send("stop")

    async def _start(self, name: CommandName, seen_s: float) -> None:
        # A request can sit in a stalled tunnel, and arrive when nobody expects the rig to move.
        now_s = time.monotonic()
        if not max(self._stopped_s, now_s - _FRESH_S) < seen_s <= now_s:
            raise InputError("The page was out of date when you pressed it. Look at the rig, then press it again.")
        if self._starting.locked():
            raise InputError("Another command is still on its way. Press it again.")
        async with self._starting:
            await self._send(name)

    async def _send(self, name: CommandName) -> None:
        def send() -> None:
            with Client(self._rig) as client:
                client.command(name)

        thread = ThreadPoolExecutor(1)  # its own, since a shared pool is a queue
        sent = asyncio.wrap_future(thread.submit(send))
        thread.shutdown(wait=False)
        await sent
