"""Getting the searches ready for a loop: their kernels loaded, and this CPU's speed known."""

import time
from functools import partial
from typing import get_args

import numpy as np

from pinchloop.controller.config.rig import Rig, Transmitters
from pinchloop.controller.kernels import ahead
from pinchloop.controller.radio.channel import channel_table, fixed_array_rows
from pinchloop.controller.radio.mse import combiner, min_mse
from pinchloop.controller.search.calls import search
from pinchloop.controller.search.modelled import modelled_cas


def warming(*kinds: str) -> ahead.Steps:
    """Steps that load the kernels of the searches, the channel and the MSE, for these kinds of transmitter."""
    table = np.ones((1, 1, 1), np.complex128)
    searches = {  # locked and free transmitters share a kernel
        "steered searches" if kind == "steered" else "searches": partial(search, table, "cas", transmitters=kind)
        for kind in kinds
    }
    return {**searches, "the channel": partial(_use_channel, "searches" in searches)}


def warm() -> None:
    """Load them for every kind. They serve for every shape."""
    ahead.load(warming(*get_args(Transmitters)))


def measure_rate(transmitters: str = "locked") -> float:
    """Work per second on this CPU, from about 10 ms of searches. The median ignores a few that are pre-empted."""
    users = np.random.default_rng(0).uniform([0, -5], [30, 5], (8, 2))
    table, work, times_s = channel_table(Rig(waveguides={"count": 8, "slots": 61}), users), 500_000, []
    for _ in range(15):
        started_s = time.perf_counter()
        search(table, "anytime", work=work, transmitters=transmitters)
        times_s.append(time.perf_counter() - started_s)
    return work / float(np.median(times_s))


def _use_channel(with_cas: bool) -> None:
    rig, user, amplitude = Rig(), np.zeros((1, 3)), np.ones(1)
    rows = fixed_array_rows(rig.geometry, user[None], amplitude)[0]
    combiner(rows)
    min_mse(rows)
    channel_table(rig, user)
    if with_cas:
        modelled_cas(rig.geometry, user, amplitude, rig.geometry.enabled)
