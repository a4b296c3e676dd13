import numpy as np
import pytest

from pinchloop import Rig, solve
from pinchloop.controller.radio.channel import slot_table
from pinchloop.controller.search import modelled_cas


@pytest.mark.parametrize("kind", ["locked", "free"])
@pytest.mark.parametrize("seed", range(20))
def test_cas_from_positions_is_cas_on_their_table(kind, seed):
    rng = np.random.default_rng(seed)
    (count, slots, users), share = rng.integers(1, [6, 70, 40]), rng.choice([0.05, 0.5, 1])
    geometry = Rig(waveguides={"count": int(count), "slots": int(slots)}).geometry
    positions, amplitude = rng.uniform([0, -5, 0], [30, 5, 2], (users, 3)), rng.choice([0, 1e3, 1e5], users)
    allowed = rng.random((count, slots)) < share
    table = slot_table(geometry, positions, amplitude) * allowed[..., None]
    assert modelled_cas(geometry, positions, amplitude, allowed, kind) == solve(table, "cas", transmitters=kind).slots
