"""The process in which a lab's policy runs beside the daemon.

Its stdin brings pickles: the policy's name with the rig, then each view's fields. Its stdout takes back a line of JSON
for each: the policy's place, its slots and its problem. A dump of the stack may come between, if it is slow or crashes.
"""

import ctypes
import faulthandler
import json
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TextIO

from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.own.calling import Answer, Caller
from pinchloop.controller.own.view import View

SLOW_S = 0.25
SLOW_TO_LOAD_S = 5.0
_PR_SET_PDEATHSIG = 1


def main() -> None:
    with suppress(AttributeError):  # Linux alone can end even a hung policy when the daemon is killed
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    os.nice(5)
    questions, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the policy prints, from C too, joins the daemon's log
    faulthandler.enable(replies)
    with suppress(EOFError, BrokenPipeError):
        source, rig, sys.path[:] = pickle.load(questions)
        caller = Caller(source)
        _reply(replies, caller, partial(_load, caller), SLOW_TO_LOAD_S)
        while True:
            _reply(replies, caller, partial(caller.answer, View(rig=rig, **pickle.load(questions))), SLOW_S)


def _load(caller: Caller) -> Answer:
    caller.load()
    return Answer(None)


def _reply(replies: TextIO, caller: Caller, work: Callable[[], Answer], slow_s: float) -> None:
    try:
        with _dumping_if_slow(replies, slow_s):
            answer = work()
    except InputError as error:
        answer = Answer(None, str(error))
    print(f"\n{json.dumps([caller.place, *answer])}", file=replies, flush=True)


@contextmanager
def _dumping_if_slow(replies: TextIO, slow_s: float) -> Iterator[None]:
    """faulthandler's own timer needs no GIL, but may crash on a stack that changes. So it only backs up ours."""

    def dump() -> None:
        faulthandler.cancel_dump_traceback_later()
        faulthandler.dump_traceback(replies)

    timer = threading.Timer(slow_s, dump)
    faulthandler.dump_traceback_later(slow_s + SLOW_S, file=replies)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    main()
