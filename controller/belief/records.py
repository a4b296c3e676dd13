"""What is kept of each user, laid out for kernels."""

import struct
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

RECORD = np.dtype(
    [
        ("waiting", "u1"),  # the role of a new fix that the filters have yet to take in, or 0
        ("new_fix", "f8", 5),  # time, x, y, z, sigma
        ("amplitude", "f8"),  # √P/σ
        ("level", "f8"),  # by which uncalibrated CSI shows the model's amplitude to be off
        ("row", "i8"),  # of the entries, or -1 until the first CSI
        # From the tracker:
        ("fix_count", "i8"),  # 0 for a user known from CSI alone
        ("fixes", "f8", (2, 5)),  # the last two as they came, newest first: time, x, y, z, sigma
        ("scatter_m2", "f8"),  # the variance that the fixes show, whatever their sigma says
        ("wild", "i8"),  # fixes in a row that agree with each other but not with the track
        ("time_s", "f8"),  # when the estimate holds
        ("position_m", "f8", 3),
        ("sigma_m", "f8"),
        ("bias_m", "f8"),  # the least that sigma_m may be
        ("moving", "f8"),  # the probability that the user moves; the velocity is given that they do
        ("velocity_m_s", "f8", 2),
        ("velocity_sigma_m_s", "f8"),
        ("moved_s", "f8"),  # when they were last seen to move
        ("modes", "f8", (7, 8)),  # the three filters, and room to mix them
        # From the receiver:
        ("measured_s", "f8"),
        ("table_s", "f8"),  # when a whole table last came
        ("anchor_m", "f8", 3),  # the tracker's x, y and sigma at measured_s
        ("odometer_m", "f8"),
        ("doubted", "?"),  # the last measurement disagreed, and the next will tell a glitch from motion
        ("changed_s", "f8"),  # when the channel last changed
        ("steady_s", "f8"),  # for how long after that measurements still agreed
        ("speeds_m_s", "f8", 2),  # implied by the last two changes
        ("noise", "f8"),  # the variance of an entry's error, after √P/σ
        ("last_noise", "f8"),
        ("noise_samples", "i8"),
        ("misfit", "f8"),  # the share of power by which measurements differ from a model that claims to know the phase
        ("level_samples", "i8"),
        ("turn", "c16"),  # from the frame of the user's entries to the latest packet's
        ("blur", "f8"),  # the variance of its phase
        ("step_rad2", "f8"),  # the mean square of its step from one packet to the next
        ("vote", "c16"),  # for the step of all locked users
        ("linked_s", "f8"),  # when the present frame began
    ],
    align=True,
)
Records: TypeAlias = NDArray[np.void]
"""[K]"""

ENTRY = np.dtype(
    [("latest", "c16"), ("mean", "c16"), ("count", "i8"), ("time_s", "f8"), ("odometer_m", "f8"), ("blur", "f8")]
)
"""A measured gain g, in its user's frame. `mean` is over the `count` latest measurements, which agreed. `blur` is the
variance of the phase by which the first was brought into that frame."""
Entries: TypeAlias = NDArray[np.void]
"""[rows, M·L]. A cell, waveguide·L + slot, indexes the second axis."""

NEW_FIX = struct.Struct("B5d")
"""A record's first two fields. The loop packs them into its bytes, which is far quicker than assigning to an array."""


def blank_records(count: int) -> Records:
    return np.zeros(count * RECORD.itemsize, np.uint8).view(RECORD)


def pick_records(records: Records, indices: list[int]) -> Records:
    """`records[indices]`, as bytes: NumPy would copy field by field, which takes far longer."""
    return records.view(np.uint8).reshape(-1, RECORD.itemsize)[indices].reshape(-1).view(RECORD)
