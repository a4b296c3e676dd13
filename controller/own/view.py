"""What a lab's own policy is shown."""

from dataclasses import dataclass

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import BoolArray, ComplexArray, FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class View:
    """The controller's belief at one instant, for M waveguides, L slots and K users. The policy may keep or change it.

    A policy takes one, and returns a slot per waveguide (None leaves that pinch), or None to change nothing.
    """

    t_s: float
    """Seconds since the daemon, or the trace, began."""
    rig: Rig
    users: list[str | int]
    """Their ids, in the order of the arrays. There is always at least one."""
    positions: FloatArray
    """[K, 3], tracked, in the rig's frame and in metres. NaN for a user known from CSI alone."""
    table: ComplexArray
    """[M, L, K], g·√P/σ: measured where CSI still holds, and modelled elsewhere. Zero where a slot is not allowed."""
    allowed: BoolArray
    """[M, L]: false for a slot that is disabled, has failed, or is out of a stuck pinch's reach."""
    actual: list[int | None]
    """The slots that the boards confirm; None for a pinch that moves or is unknown."""
    target: list[int | None]
    """The slots last commanded; None for a pinch that has no orders."""
