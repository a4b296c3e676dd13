"""Loads or compiles the kernels before the loop starts, so that the loop never does."""

from pinchloop.controller import policies, search
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels import ahead


def warm(rig: Rig | None = None) -> None:
    """Those that the rig needs under any policy that a command may name, or with no rig, all of them."""
    kind = "steered" if rig is None else rig.radio.transmitters
    searches = {**search.warming("free"), **search.warming(kind)}
    ahead.load({"tracking": policies.warm, **searches, "CAS": search.use_modelled_cas})
