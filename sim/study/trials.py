"""Runs the searches on a room's deployments: for their MSE on all cores, and for their run time on one."""

import math
import os
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.radio.channel import fixed_array_rows, slot_table
from pinchloop.controller.radio.mse import min_mse_batch
from pinchloop.controller.search import Solution, search
from pinchloop.sim.study.room import Room, Setting

_BATCH = 50
_PILOTS = 16
_HARDEST = 500
"""An exact search may take so many times the budget for a typical one, before it is given up."""
_TIMING_S = 15.0
ANYTIME_MS = 2
"""No search proves steered weights the best, so the anytime search takes the exact one's place, with this much work."""


@dataclass(frozen=True)
class Trial:
    method: str
    setting: Setting

    @classmethod
    def of(cls, method: str, setting: Setting) -> Self:
        """Without what the method ignores, so that equal trials run once."""
        if method == "exact" and setting.transmitters == "steered":
            method = "anytime"
        if method == "fixed_array":
            setting = replace(setting, slots=None)
        return cls(method, setting if method == "beam" else replace(setting, beam_width=1))


@dataclass(frozen=True)
class Mean:
    value: float
    standard_error: float
    deployments: int

    @classmethod
    def of(cls, samples: FloatArray) -> Self:
        return cls(float(samples.mean()), float(samples.std(ddof=1) / math.sqrt(len(samples))), len(samples))


class Runner:
    """`advance` hears what share of a trial was just done."""

    def __init__(self, room: Room, exact_work: int, advance: Callable[[float], None]) -> None:
        self._room, self._exact_work, self._advance = room, exact_work, advance
        self._batches = [slice(first, first + _BATCH) for first in range(0, room.deployments, _BATCH)]
        self._stopping = threading.Event()
        self._given_up: set[Trial] = set()

    def mses(self, trials: Collection[Trial]) -> dict[Trial, Mean]:
        """Leaves out an exact search that is not affordable. Work, not time, decides that, so it is repeatable."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        pool = ThreadPoolExecutor(cores)  # the kernels run without the GIL
        samples = {trial: np.empty(self._room.deployments) for trial in trials}
        try:
            list(pool.map(self._pilot, [trial for trial in trials if trial.method == "exact"]))
            running = [pool.submit(self._fill, t, batch, samples[t]) for t in trials for batch in self._batches]
            for future in as_completed(running):
                future.result()
                self._advance(1 / len(self._batches))
        finally:
            self._stopping.set()
            pool.shutdown(cancel_futures=True)
        return {trial: Mean.of(samples[trial]) for trial in trials if trial not in self._given_up}

    def times(self, trials: Collection[Trial]) -> dict[Trial, Mean]:
        """CPU time from table to slots, with no other search running. A slow trial gets fewer deployments."""
        samples: dict[Trial, list[float]] = {trial: [] for trial in trials if trial not in self._given_up}
        for batch in self._batches:  # trials take turns, so that a change in the CPU's speed bends no curve
            for trial, times_s in samples.items():
                spent_s = sum(times_s)
                for table in self._tables(trial.setting, batch):
                    if spent_s > _TIMING_S and len(times_s) > 1:
                        break
                    start_s = time.thread_time()
                    self._search(trial, table, None)
                    times_s.append(time.thread_time() - start_s)
                    spent_s += times_s[-1]
            self._advance(len(trials) / len(self._batches))
        return {trial: Mean.of(np.array(times_s)) for trial, times_s in samples.items()}

    def _search(self, trial: Trial, table: ComplexArray, work: int | None) -> Solution:
        work = ANYTIME_MS * 10**6 if trial.method == "anytime" else work
        return search(table, trial.method, trial.setting.beam_width, work, trial.setting.transmitters)

    def _tables(self, setting: Setting, which: slice) -> Iterator[ComplexArray]:
        geometry, amplitude = self._room.geometry(setting), self._room.amplitudes(setting)
        return (slot_table(geometry, users, amplitude) for users in self._room.positions(setting, which))

    def _pilot(self, trial: Trial) -> None:
        tables = self._tables(trial.setting, slice(_PILOTS))
        proven = [not self._stopping.is_set() and self._search(trial, t, self._exact_work).optimal for t in tables]
        if np.mean(proven) < 0.5:
            self._given_up.add(trial)

    def _fill(self, trial: Trial, which: slice, mses: FloatArray) -> None:
        room, setting = self._room, trial.setting
        if trial.method == "fixed_array":
            rows = fixed_array_rows(room.geometry(setting), room.positions(setting, which), room.amplitudes(setting))
            mses[which] = min_mse_batch(rows, setting.transmitters)
            return
        if trial.method == "parked":
            slots = room.geometry(setting).parked_slots()
            parked = [table[range(len(table)), slots] for table in self._tables(setting, which)]
            mses[which] = min_mse_batch(parked, setting.transmitters)
            return
        for index, table in enumerate(self._tables(setting, which), which.start):
            if trial in self._given_up or self._stopping.is_set():
                return
            best = self._search(trial, table, self._exact_work * _HARDEST)
            mses[index] = best.mse
            if trial.method == "exact" and not best.optimal:
                self._given_up.add(trial)
