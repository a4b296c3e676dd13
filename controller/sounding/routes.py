"""Which slots a sounding visits: for each waveguide a route, whose last slot it stays in.

Locked users are sounded in one leg, with all pinches stepping together. The receiver's phase may drift, as no MSE
depends on the phase of a row. Other users each have a new phase in every packet, which only a pinch that has stayed in
its slot can show. So half of the pinches hold while the others step, and then they change roles.
"""

import numpy as np

from pinchloop.controller.belief.channels import believe
from pinchloop.controller.belief.users import Users
from pinchloop.controller.kernels.arrays import BoolArray, FloatArray, IntArray
from pinchloop.controller.motion.pinches import Pinches

_CANDIDATES = 64


def first_leg(
    users: Users, pinches: Pinches, wanted: BoolArray, now_s: float
) -> tuple[list[IntArray], BoolArray | None]:
    """The routes, and what is left for `second_leg`. wanted: [M, L]"""
    working = np.flatnonzero(pinches.usable)
    if users.locked or len(working) < 2:
        return [_route(users, *each) for each in zip(wanted, pinches.bound_for(), strict=True)], None
    here = _here(users, pinches)
    power = _power(users, np.arange(len(here)) * wanted.shape[1] + here, now_s)
    holding = max(working[::2], working[1::2], key=lambda half: power[half].sum(axis=0).min())
    later = np.zeros_like(wanted)
    later[holding] = wanted[holding]
    return _leg(users, wanted & ~later, here), later


def second_leg(users: Users, pinches: Pinches, wanted: BoolArray, now_s: float) -> list[IntArray]:
    """Those that have stepped now hold, in the slots where the weakest user is best heard."""
    here, length = _here(users, pinches), wanted.shape[1]
    heard = np.zeros(len(users))
    for m in np.flatnonzero(~wanted.any(axis=1) & np.array(pinches.usable) & pinches.allowed.any(axis=1)):
        slots = np.flatnonzero(pinches.allowed[m])
        slots = slots[:: len(slots) // _CANDIDATES + 1]
        power = heard + _power(users, m * length + slots, now_s)
        best = (1 / (power + 0.1)).sum(axis=1).argmin()
        here[m], heard = slots[best], power[best]
    return _leg(users, wanted, here)


def _here(users: Users, pinches: Pinches) -> IntArray:
    pairs = zip(pinches.bound_for(), users.rig.geometry.parked_slots(), strict=True)
    return np.array([parked if slot is None else slot for slot, parked in pairs])


def _power(users: Users, cells: IntArray, now_s: float) -> FloatArray:
    return np.abs(believe(users, users.estimates(now_s), cells).gain) ** 2


def _leg(users: Users, wanted: BoolArray, starts: IntArray) -> list[IntArray]:
    """The first step is at `starts`, so that some pinch stays in its slot between any two steps."""
    return [np.append(start, _route(users, slots, int(start))) for slots, start in zip(wanted, starts, strict=True)]


def _route(users: Users, wanted: BoolArray, here: int | None) -> IntArray:
    """A switch ends where it began, where any change since then shows. A carriage sweeps from the nearer end."""
    slots = np.flatnonzero(wanted)
    if here is None:
        return slots
    if users.rig.actuators.kind == "sliding" and len(slots):
        return slots[::-1] if slots[-1] - here < here - slots[0] else slots
    return np.concatenate([slots[slots > here], slots[slots < here], [here]])
