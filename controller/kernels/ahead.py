"""Compiling kernels before they are needed, on several cores. numba's compiler runs one thread in a process."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from queue import SimpleQueue

from pinchloop.controller.kernels import jit

Steps = Mapping[str, Callable[[], object]]
"""Calls that use kernels, by what they are for, the slowest to compile first. Each can be pickled and run alone."""

_MAX_WORKERS = 4
_WORKER = """
import gc, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
gc.disable()
sys.path[:] = sys.argv[1:]
while sys.stdin.buffer.peek():
    pickle.load(sys.stdin.buffer)()
    print(flush=True)
"""


def load(steps: Steps) -> None:
    """Run every step here. Those whose kernels are not on disk yet are first compiled by other processes."""
    missing = {name: step for name, step in steps.items() if not _runs_from_disk(step)}
    if missing:
        _compile(missing)
    for step in missing.values():
        step()  # If a worker failed, this compiles the step, or shows what is wrong with it.


def _runs_from_disk(step: Callable[[], object]) -> bool:
    with suppress(jit.NotOnDiskError), jit.only_from_disk():
        step()
        return True
    return False


def _compile(steps: Steps) -> None:
    jit.announce(jit.KEPT)
    count, idle = min(len(steps), os.cpu_count() or 1, _MAX_WORKERS), SimpleQueue[subprocess.Popen[bytes]]()

    def work(name: str) -> str:
        worker = idle.get()
        assert worker.stdin is not None
        assert worker.stdout is not None
        with suppress(OSError):
            worker.stdin.write(pickle.dumps(steps[name]))
            worker.stdout.readline()
        idle.put(worker)
        return name

    with suppress(OSError), ExitStack() as workers, ThreadPoolExecutor(count, "compiler") as pool, ExitStack() as ends:
        for _ in range(count):
            worker = workers.enter_context(_start_worker())
            ends.callback(worker.kill)  # before the pool waits for its threads, which wait for the workers
            idle.put(worker)
        for done, future in enumerate(as_completed([pool.submit(work, name) for name in steps]), 1):
            jit.say(f"Compiled {done} of {len(steps)}: {future.result()}")


def _start_worker() -> subprocess.Popen[bytes]:
    """multiprocessing would fork a process that has threads, or else run the caller's script again."""
    command = [sys.executable, "-P", "-c", _WORKER, *map(str, sys.path)]
    return subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
