"""Fits the rig file's [tracking] frame to surveyed points."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pinchloop.bridge.survey import Survey
from pinchloop.controller.config.frame import METRES_PER, UP, upright
from pinchloop.controller.config.tracking import Tracking
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import FloatArray

_NOISE_M = 0.005  # no survey is trusted to tell two frames apart by less
_CLEARLY = 3.0  # one fit is clearly better than another at a third of its residual
_STRAY_M = 0.2  # a smaller residual may be all noise
_LEAST_WIDTH = 0.03  # of the points across their line, as a share of their length along it


@dataclass(frozen=True)
class Alignment:
    tracking: Tracking
    residuals_m: FloatArray
    """[N]: how far from its surveyed place the frame puts each point."""

    @property
    def rms_m(self) -> float:
        return float(np.sqrt(np.mean(self.residuals_m**2)))


def align(survey: Survey, unit: str | None = None, up: str | None = None) -> Alignment:
    """The unit, up axis, yaw and offset with the least squared residual. Raises `InputError` if none is right."""
    if len(survey.lines) < 3:
        raise InputError(f"It has {len(survey.lines)} points. Survey at least three, well apart and not in a line.")
    length_m, width_m = np.linalg.svd(survey.rig_m[:, :2] - survey.rig_m[:, :2].mean(axis=0), compute_uv=False)
    if width_m <= max(_LEAST_WIDTH * length_m, 10 * _NOISE_M):
        raise InputError("The points lie in a line, which cannot show a mirrored axis. Survey one well off it.")
    units = [unit or survey.unit] if unit or survey.unit else list(METRES_PER)
    ups = [axis for axis in UP if set("xyz") - {axis[-1]} <= set(survey.tracker_axes)]
    if up is not None and up not in ups:
        raise InputError(
            f"With --up {up}, the tracker's {' and '.join(survey.tracker_axes)} do not lie along the floor."
        )
    fits = [_fit(survey, str(each), axis) for each in units for axis in ups]
    # An axis and its opposite fit a level set of points alike if one of them is mirrored: up is then the likelier.
    plain = [fit for fit in fits if (fit.tracking.up == up if up else "-" not in fit.tracking.up)]
    best = min(plain if up else fits, key=lambda fit: fit.rms_m)
    mirrored = replace(survey, tracker=survey.tracker * [-1 if axis == survey.tracker_axes[0] else 1 for axis in "xyz"])
    images = [_fit(mirrored, str(each), axis) for each in units for axis in ups]
    image = min(images, key=lambda fit: fit.rms_m)
    if _beats(image, min(plain, key=lambda fit: fit.rms_m)) and not (not up and _points_down(best, image)):
        raise InputError(_mirrored(image, best))
    _refuse_misfit(survey, best, length_m / math.sqrt(len(survey.lines)))
    return best


def _fit(survey: Survey, unit: str, up: str) -> Alignment:
    """With points on the floor as complex numbers about their means, the best turn is arg Σ rig · conj(tracker)."""
    points_m = upright(survey.tracker, up) * METRES_PER[unit]
    tracker, rig = ((xyz - xyz.mean(axis=0)) @ [1, 1j, 0] for xyz in (points_m, survey.rig_m))
    frame = {"unit": unit, "up": up, "yaw_deg": round(math.degrees(np.angle(np.vdot(tracker, rig))), 3) + 0.0}
    apart_m = (survey.rig_m - Tracking.model_validate(frame).to_rig(survey.tracker)) * [1, 1, survey.has_heights]
    offset_m = apart_m.mean(axis=0).clip(-limits.MAX_COORDINATE_M, limits.MAX_COORDINATE_M).round(4) + 0.0
    tracking = Tracking.model_validate(frame | {"offset_m": offset_m.tolist()})
    return Alignment(tracking, np.linalg.norm(apart_m - offset_m, axis=1))


def _beats(one: Alignment, other: Alignment) -> bool:
    return _CLEARLY * max(one.rms_m, _NOISE_M) < other.rms_m


def _points_down(best: Alignment, image: Alignment) -> bool:
    return "-" in best.tracking.up and _beats(best, image)


def _mirrored(image: Alignment, best: Alignment) -> str:
    up = best.tracking.up.lstrip("-")
    fault = (
        f"The tracker's axes are mirrored against the rig's: with one of them negated, the points fit to "
        f"{image.rms_m:.3f} m. No turn can undo that. Negate one axis in the tracker's own settings, "
        "or check the survey for swapped columns."
    )
    if "-" in best.tracking.up and not _beats(image, best):
        fault += f" If its {up} points down, which these points cannot show, pass --up {best.tracking.up}."
    return fault


def _refuse_misfit(survey: Survey, best: Alignment, spread_m: float) -> None:
    worst = int(best.residuals_m.argmax())
    if len(survey.lines) > 3:
        for left_out in np.argsort(-best.residuals_m)[:10]:
            others = replace(
                survey, tracker=np.delete(survey.tracker, left_out, 0), rig_m=np.delete(survey.rig_m, left_out, 0)
            )
            without = _fit(others, best.tracking.unit, best.tracking.up)
            if best.rms_m > _STRAY_M and _beats(without, best):
                raise InputError(
                    f"The point on line {survey.lines[left_out]} does not fit the others: without it, the residual "
                    f"falls from {best.rms_m:.3f} m to {without.rms_m:.3f} m. Measure it again, or put # before it."
                )
    if best.rms_m > max(0.1 * spread_m, 0.3):
        raise InputError(
            f"No frame fits: the best leaves {best.rms_m:.2f} m, most on line {survey.lines[worst]}. Check that each "
            "row is one point, that the rig's side is in metres, and that the tracker is level."
        )
