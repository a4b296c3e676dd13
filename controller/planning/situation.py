"""What a plan starts from, and how far ahead it looks."""

import math
from dataclasses import dataclass

import numpy as np

from pinchloop.controller.belief.channels import Belief, believe
from pinchloop.controller.belief.estimates import CALM, SPEED, VX, VY
from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Rig, Transmitters
from pinchloop.controller.kernels.arrays import FloatArray, IntArray
from pinchloop.controller.motion.carriage import glide
from pinchloop.controller.motion.pinches import Pinches

LONGEST_HORIZON_S = 600.0
STAYS = 60.0
"""An assumption: users still to within a wavelength have been put down, and stay this many times as long again."""
WORK_PER_ENTRY = 20
"""To say what is believed of one entry."""
_SHORTEST_HORIZON_S = 0.02
_SHORTEST_STAY_S = 10.0
_HORIZON_FACTOR = 1.4
_SCENE_SHARE = 0.3
_SLOWEST_M_S = 0.2
# The share of the MSE that moving every pinch must save: it spares the rig, and outweighs sampling noise.
_MARGIN = 0.03
_STEERED_MARGIN = 0.12  # its objective is a rougher guide
_RELEARN_S = 0.01  # steered: for CSI to show a new row's phases and rates
_MARGIN_PER_M = 0.008


@dataclass(frozen=True, eq=False)
class Situation:
    """C candidates for each waveguide, of which the first is where its pinch is bound for. Any thread may read it."""

    slots: IntArray
    """[M, C]"""
    x_m: FloatArray
    """[M, C], NaN for a slot that is not allowed."""
    margin: FloatArray
    """[M, C]: the share of the MSE that moving there must save."""
    belief: Belief
    """[M, C, K]"""
    views: FloatArray
    """The users' estimates."""
    guides: FloatArray
    carriages: FloatArray
    """[M, 2]: a sliding pinch's x and velocity."""
    mechanics: tuple[bool, bool, float, float, float]
    """Whether pinches slide, and are dark on the way; settle_s, speed_m_s and accel_m_s2."""
    horizon_s: float
    objective: Transmitters


def situation(
    users: Users, pinches: Pinches, views: FloatArray, slots: IntArray, horizon_s: float, now_s: float
) -> Situation:
    geometry, actuators = users.rig.geometry, users.rig.actuators
    count, length = geometry.enabled.shape
    cells = slots + np.arange(0, count * length, length)[:, None]
    x_m, sliding = geometry.slot_x_m.take(cells), actuators.kind == "sliding"
    steered = users.objective == "steered"
    margin = (
        (_STEERED_MARGIN if steered else _MARGIN) * (slots != slots[:, :1])
        + _MARGIN_PER_M * sliding * np.abs(x_m - x_m[:, :1])
    ) / count
    if not pinches.all_allowed:
        x_m[~pinches.allowed.take(cells)] = np.nan
        margin[np.isnan(x_m)] += 1  # so that no plan asks for one, even where a dark waveguide would cost little
        margin -= margin.min(axis=1, keepdims=True)
    carriages = np.array([pinches.carriage(m, now_s) for m in range(count)]) if sliding else np.zeros((count, 2))
    dark = actuators.dark_in_transit or not sliding or steered  # no CSI names a row in transit
    settle_s = actuators.settle_s + (users.rig.radio.feedback_delay_s + _RELEARN_S) * steered
    mechanics = sliding, dark, float(settle_s), *pinches.limits
    return Situation(
        slots,
        x_m,
        margin,
        believe(users, views, cells),
        views,
        users.guides,
        carriages,
        mechanics,
        horizon_s,
        users.objective,
    )


def move_s(rig: Rig, distance_m: float) -> float:
    """How long a pinch at rest takes to a slot this far away."""
    actuators = rig.actuators
    if actuators.kind == "switched":
        return actuators.settle_s
    return glide(0.0, 0.0, float(distance_m), float(actuators.speed_m_s), float(actuators.accel_m_s2), 0.0)[2]


def horizon_s(rig: Rig, views: FloatArray, sharp: bool) -> float:
    """How long a choice is expected to last.

    Between a fixed cost per move and a loss that grows while one waits, the best interval goes as the geometric mean
    of a move's time and the time in which the scene changes: a user walks the waveguides' height or, if the phases
    are `sharp` and last, a radian. It is at least a share of that time however quick the moves, as the choice of which
    pinch serves which user lasts. For users at rest it grows with the time that they have been.
    """
    geometry = rig.geometry
    typical_s = max(move_s(rig, geometry.height_m), 1e-3)
    speeds = np.hypot(views[:, VX], views[:, VY])
    scene_s = geometry.height_m / max(float(speeds.mean()), _SLOWEST_M_S)
    calm_s, sure_m_s = float(views[:, CALM].min()), float(views[:, SPEED].max())
    if sure_m_s:
        rest_s, radian_s = 0.0, geometry.wavelength_m / (2 * math.pi * sure_m_s)
        scene_s = min(scene_s, radian_s) if sharp and radian_s > 10 * typical_s else scene_s
    elif sharp:
        rest_s = max(STAYS * calm_s, _SHORTEST_STAY_S)
    else:  # They may only be pausing. That is worth a bet sooner where a wrong guess costs little.
        rest_s = calm_s * max(0.25, calm_s / (100 * typical_s))
        rest_s = min(rest_s, 0.1 * geometry.height_m / max(float(speeds.max()), 1e-9))
    lasts_s = max(_HORIZON_FACTOR * math.sqrt(typical_s * scene_s), _SCENE_SHARE * scene_s, rest_s)
    return min(max(lasts_s, _SHORTEST_HORIZON_S), LONGEST_HORIZON_S)
