"""Getting the searches ready for a loop: their kernels loaded, and this CPU's speed known."""

import time
from functools import partial
from statistics import median

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels import ahead
from pinchloop.controller.radio.channel import channel_table, fixed_array_rows
from pinchloop.controller.radio.mse import combiner, min_mse
from pinchloop.controller.search.calls import search
from pinchloop.controller.search.modelled import modelled_cas
from pinchloop.controller.search.work import cost

_RATE_WIDTH = 128
_BEAM_LEAD = 1.6
"""The rate is taken from a wide beam, which every rig loads. It does its work so much faster than "anytime" does."""


def warming(kind: str, climbing: bool = True) -> ahead.Steps:
    """Steps that load the searches, the channel and the MSE, for one kind of transmitter. They serve for every shape.

    climbing: "anytime" and "exact" are wanted too
    """
    use = partial(search, np.ones((1, 1, 1), np.complex128), work=0, transmitters=kind)
    if kind == "steered":
        return {"steered searches": partial(use, "cas"), "the channel": _use_channel}
    proofs = {"proofs": partial(use, "exact")} if climbing else {}
    return {**proofs, "beam search": partial(use, "beam"), "the channel": _use_channel}


def warm() -> None:
    """Load them for every kind."""
    ahead.load({**warming("locked"), **warming("steered"), "CAS": use_modelled_cas})


def measure_rate() -> float:
    """Work per second on this CPU, from about 10 ms of searches. The median ignores a few that are pre-empted."""
    users = np.random.default_rng(0).uniform([0, -5], [30, 5], (8, 2))
    table, times_s = channel_table(Rig(waveguides={"count": 8, "slots": 61}), users), []
    for _ in range(15):
        started_s = time.perf_counter()
        search(table, "beam", _RATE_WIDTH)
        times_s.append(time.perf_counter() - started_s)
    return cost("beam", table.shape, _RATE_WIDTH) / _BEAM_LEAD / median(times_s)


def use_modelled_cas() -> None:
    geometry = Rig().geometry
    modelled_cas(geometry, np.zeros((1, 3)), np.ones(1), geometry.enabled)


def _use_channel() -> None:
    rig, user = Rig(), np.zeros((1, 3))
    rows = fixed_array_rows(rig.geometry, user[None], np.ones(1))[0]
    combiner(rows)
    min_mse(rows)
    channel_table(rig, user)
