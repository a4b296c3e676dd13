"""`pinchloop align`: fit the tracker's frame from surveyed points."""

import json
import logging
from pathlib import Path
from typing import Annotated

import typer

from pinchloop.commands import trace_options as reading
from pinchloop.commands.common import JsonOption, RigArgument, RigOption, load_rig, one_rig
from pinchloop.controller.inputs.errors import InputError, printable

log = logging.getLogger(__name__)


def align(
    points: Annotated[
        Path,
        typer.Argument(
            metavar="POINTS",
            help="CSV of 3 or more points: tracker_x,tracker_y,tracker_z,rig_x,rig_y,rig_z. Heights are optional.",
        ),
    ],
    rig_argument: RigArgument = None,
    rig_option: RigOption = None,
    unit: reading.Unit = None,
    up: reading.Up = None,
    as_json: JsonOption = False,
) -> None:
    """Fit the tracker's frame from surveyed points, and print the lines for the rig file."""
    from pinchloop.bridge import alignment
    from pinchloop.bridge.survey import read_survey
    from pinchloop.sim.traces.reading.interface import Options

    options, rig = Options.checked(unit=unit, up=up), load_rig(one_rig(rig_argument, rig_option))
    survey = read_survey(points)
    try:
        best = alignment.align(survey, options.unit, options.up)
    except InputError as error:
        raise InputError(f"{printable(points, 300)}: {error}") from None
    worst = int(best.residuals_m.argmax())
    if best.rms_m > 3 * rig.tracking.position_sigma_m:
        fault = "The residual is over three times position_sigma_m."
        log.warning("%s Check line %d, and that the tracker is level.", fault, survey.lines[worst])
    frame = best.tracking.model_dump(include={"unit", "up", "yaw_deg", "offset_m"})
    if as_json:
        print(json.dumps(frame | {"residual_m": best.rms_m, "residuals_m": best.residuals_m.tolist()}))
        return
    print(f"# Residual over {len(survey.lines)} points: {best.rms_m:.4f} m RMS, and at most", end=" ")
    print(f"{best.residuals_m[worst]:.4f} m, on line {survey.lines[worst]}.")
    print("[tracking]", *(f"{key} = {json.dumps(value)}" for key, value in frame.items()), sep="\n")
