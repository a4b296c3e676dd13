"""A policy of one's own: the slots with the best uplink sum rate.

pinchloop replay examples/walk.csv --policy examples/sum_rate.py:choose
"""

import numpy as np

WORTH_A_MOVE = 0.05
"""In bit/s/Hz. A pinch is dark or astray while it moves, so a smaller gain is passed over."""


def sum_rate(rows):
    """log₂ det(I + H·Hᴴ) in bit/s/Hz, which a receiver reaches by successive cancellation.

    rows: [..., M, K], one entry of the table for each waveguide and user
    """
    gram = rows @ rows.conj().swapaxes(-1, -2)
    return np.linalg.slogdet(np.eye(rows.shape[-2]) + gram)[1] / np.log(2)


def choose(view):
    """From the present target, move one pinch at a time to its best slot, until no move is worth making."""
    count, length, _ = view.table.shape
    parked = view.rig.geometry.parked_slots()
    slots = [parked[m] if slot is None else slot for m, slot in enumerate(view.target)]
    moved = True
    while moved:
        moved = False
        for m in np.flatnonzero(view.allowed.any(axis=1)):
            rows = np.repeat(view.table[None, range(count), slots], length, axis=0)
            rows[:, m] = view.table[m]
            rates = np.where(view.allowed[m], sum_rate(rows), -np.inf)
            if rates.max() > rates[slots[m]] + WORTH_A_MOVE:
                slots[m], moved = int(rates.argmax()), True
    return slots
