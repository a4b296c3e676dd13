"""Runs a lab's policy in a process of its own, where no hang, crash or hold on the GIL can reach the loop."""

import json
import math
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from queue import SimpleQueue

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.loop.consulting import own_sources
from pinchloop.controller.own import host
from pinchloop.controller.own.calling import Answer, Caller, Place
from pinchloop.controller.own.view import View

_RETRY_S = 1.0
_HUNG_S = 2.0
_FRAME = re.compile(rb'  File "(.*)", line (\d+) in ')


@contextmanager
def policy_processes(rig: Rig, ring: Callable[[], None]) -> Iterator[dict[str, "PolicyProcess"]]:
    """One for each of the rig file's own policies, so that a change of policy waits for no import.

    Raises `InputError` if the first to run does not load.
    """
    with ExitStack() as stack:
        processes = {
            source: stack.enter_context(closing(PolicyProcess(source, rig, ring)))
            for source in own_sources(rig.control)
        }
        if (first := processes.get(rig.control.resolve(rig.control.policy))) is not None:
            first.await_load()
        yield processes


class PolicyProcess:
    """An `Adviser`. A thread does all the waiting, and calls `ring` when there is news."""

    def __init__(self, source: str, rig: Rig, ring: Callable[[], None]) -> None:
        self._source, self._rig, self._ring = source, rig, ring
        self.problem: str | None = None
        self._load_error: str | None = None
        self._place = Caller(source).place
        self._views: SimpleQueue[View | None] = SimpleQueue()
        self._answer: Answer | None = None
        self._asked = self._loaded = False
        self._slow_since_s = math.inf
        self._process: subprocess.Popen[bytes] | None = None
        self._tried, self._wanted, self._closing = threading.Event(), threading.Event(), threading.Event()
        threading.Thread(target=self._serve, name="policy", daemon=True).start()

    @property
    def free(self) -> bool:
        if not self._loaded:
            self._wanted.set()  # one that has failed is loaded again only while the loop has a question for it
        return self._loaded and not self._asked

    @property
    def ready(self) -> bool:
        return self._answer is not None

    def await_load(self) -> None:
        """Wait until the policy has loaded or is slow to. Raises `InputError` if it fails to."""
        self._tried.wait()
        if self._load_error is not None:
            raise InputError(self._load_error)

    def ask(self, view: View) -> None:
        self._asked = True
        self._views.put(view)

    def collect(self) -> Answer:
        assert self._answer is not None
        answer, self._answer, self._asked = self._answer, None, False
        return answer

    def restart_if_hung(self) -> None:
        if time.monotonic() - self._slow_since_s > _HUNG_S:
            self._kill()

    def close(self) -> None:
        self._closing.set()
        self._wanted.set()
        self._views.put(None)
        self._kill()

    def _kill(self) -> None:
        if (process := self._process) is not None and process.returncode is None:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)

    def _serve(self) -> None:
        while not self._closing.is_set():
            try:
                self.problem = self._run()
            except OSError as error:
                self.problem = f"Cannot start a process for the policy at {self._place}: {error.strerror}."
            if not self._tried.is_set():
                self._load_error = self.problem
                self._tried.set()
            self._ring()
            self._wanted.clear()
            self._closing.wait(_RETRY_S)
            self._wanted.wait()

    def _run(self) -> str | None:
        """One process, from its start to its end. Returns why it ended."""
        command, pipe = [sys.executable, "-P", "-u", "-m", host.__name__], subprocess.PIPE
        process = self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
        try:
            return self._converse(process)
        finally:
            self._kill()
            with suppress(BrokenPipeError), process:  # closes the pipes, and reaps it
                pass

    def _converse(self, process: subprocess.Popen[bytes]) -> str | None:
        answer, _ = self._exchange(process, (self._source, self._rig, sys.path))
        if answer.problem is not None:
            return answer.problem
        self.problem, self._loaded = None, True
        self._tried.set()
        self._ring()
        while self._loaded and (view := self._views.get()) is not None:
            answer, slow = self._exchange(process, {key: value for key, value in vars(view).items() if key != "rig"})
            self._loaded, self.problem = process.returncode is None, None
            self._answer = Answer(answer.slots, answer.problem or slow)
            self._ring()
        return answer.problem

    def _exchange(self, process: subprocess.Popen[bytes], question: object) -> tuple[Answer, str | None]:
        """The answer, and a complaint if it was slow to come."""
        assert process.stdin is not None and process.stdout is not None
        with suppress(BrokenPipeError):
            pickle.dump(question, process.stdin, protocol=5)  # this one writes an array without copying it
            process.stdin.flush()
        found, slow, crashing = None, None, False
        try:
            for line in process.stdout:
                if line.startswith(b"["):
                    place, slots, problem = json.loads(line)
                    self._place = Place(*place)
                    return Answer(slots, problem), slow
                if line.startswith(b"Fatal"):
                    found, crashing = None, True
                elif frame := _FRAME.match(line):
                    if found is None and frame[1] == self._place.file.encode("ascii", "backslashreplace"):
                        found = self._place._replace(line=int(frame[2]))
                    if not crashing and (found is not None or frame[1] == os.fsencode(host.__file__)):
                        slow = self._complain(found or self._place)
        finally:
            self._slow_since_s = math.inf
        status = process.wait()
        how = signal.strsignal(-status) if status < 0 else f"status {status}"
        ended = f"The policy at {found or self._place} ended its process ({how}). It is loaded again in a second."
        return Answer(None, ended), slow

    def _complain(self, place: Place) -> str:
        what = f"{host.SLOW_S:g} s to answer" if self._loaded else f"{host.SLOW_TO_LOAD_S:g} s to load"
        self.problem = (
            f"The policy at {place} takes over {what}, and the pinches wait for it. "
            "If it hangs, `pinchloop ctl policy NAME` restarts it, or changes to another."
        )
        self._slow_since_s = min(self._slow_since_s, time.monotonic())
        self._tried.set()
        return self.problem
