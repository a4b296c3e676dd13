"""Plays a sweep's runs on this machine's cores, or on a Dask cluster. Each is given back as it ends."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from importlib.metadata import version
from multiprocessing.connection import wait
from typing import Any

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.experiments.grid import Case, Figures, play
from pinchloop.sim.traces import Trace

Outcomes = Generator[tuple[Case, Figures | str], None, None]
"""Text says why a run failed. Closing the generator ends the runs that are left."""
_CONNECT_S = 10


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    """A process of its own, so that a run which kills it takes no other along, as it would in a pool."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,))
        with theirs:
            self.process.start()

    def close(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    threading.Thread(target=_end_with_parent, daemon=True).start()
    import_module("pinchloop.sim.replay.engine")  # while the first worker sees to the kernels
    with suppress(EOFError, ConnectionError):
        while True:
            function, *arguments = pipe.recv()
            pipe.send(function(*arguments))


def _warm(rigs: list[Rig]) -> None:
    from pinchloop.controller.daemon.warm import warm

    for rig in rigs:
        warm(rig)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def on_cores(cases: Sequence[Case], traces: Mapping[str, Trace], jobs: int) -> Outcomes:
    waiting = deque(cases)
    busy: dict[Any, tuple[_Worker, Case]] = {}
    with ExitStack() as stack:

        def hire() -> _Worker:
            stack.callback((worker := _Worker()).close)
            return worker

        idle = [hire() for _ in cases[:jobs]]
        if idle:  # a first compile is done once, on all cores, and not by every worker
            with suppress(EOFError, ConnectionError):
                idle[0].pipe.send((_warm, list({case.rig.radio.transmitters: case.rig for case in cases}.values())))
                idle[0].pipe.recv()
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker, case = idle.pop() if idle else hire(), waiting.popleft()
                busy[worker.pipe] = worker, case
                with suppress(ConnectionError):  # its end is noticed below
                    worker.pipe.send((play, case.rig, traces[case.labels["trace"]]))
            for pipe in wait(busy):
                worker, case = busy.pop(pipe)
                try:
                    outcome = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, ConnectionError):
                    worker.close()
                    outcome = f"Its process ended with status {worker.process.exitcode}."
                yield case, outcome


def on_dask(cases: Sequence[Case], traces: Mapping[str, Trace], scheduler: str) -> Outcomes:
    """Raises `InputError` at once if there is no such scheduler."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'pinchloop[dask]'") from None
    try:
        distributed.comm.resolve_address(scheduler)  # a client with a bad address takes 20 s to give up
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "Start `dask scheduler`, and give the address that it prints."
        raise InputError(
            f"No Dask scheduler answered at {printable(scheduler)}: {printable(error, 200)}. {cure}"
        ) from None
    return _submitted(cases, traces, client)


def _submitted(cases: Sequence[Case], traces: Mapping[str, Trace], client: Any) -> Outcomes:
    from distributed import as_completed

    with client:
        # As tasks, and not scattered, so that a trace outlives the worker that held it.
        held = {name: client.submit(_itself, trace, pure=False) for name, trace in traces.items()}
        ours = version("pinchloop")
        futures = {
            client.submit(_play_on, ours, case.rig, held[case.labels["trace"]], pure=False): case for case in cases
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # a worker that died, or one that lacks pinchloop
                outcome = f"{type(error).__name__}: {error}"
            yield futures[future], outcome


def _itself(trace: Trace) -> Trace:
    return trace


def _play_on(release: str, *run: Any) -> Figures | str:
    if (theirs := version("pinchloop")) != release:
        return f"The worker has pinchloop {theirs}, and the sweep {release}. Install the same on both."
    return play(*run)
