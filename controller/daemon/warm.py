"""Loads or compiles the kernels before the loop starts, so that the loop never does."""

from typing import get_args

from pinchloop.controller import policies, search
from pinchloop.controller.config.rig import Rig, Transmitters
from pinchloop.controller.kernels import ahead


def warm(rig: Rig | None = None) -> None:
    """Only those that the rig needs, or with no rig, all of them."""
    kinds = get_args(Transmitters) if rig is None else [rig.radio.transmitters]
    ahead.load({"tracking and planning": policies.warm, **search.warming(*kinds)})
