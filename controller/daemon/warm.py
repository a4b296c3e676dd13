"""Loads or compiles the kernels before the loop starts, so that the loop never does."""

from pinchloop.controller import policies, search
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels import ahead


def warm(rig: Rig | None = None) -> None:
    """Those that the rig needs under any policy that a command may name, or with no rig, all of them."""
    kind = "steered" if rig is None else rig.radio.transmitters
    # Steered users who cannot be followed are searched for as free ones, but never with a proof.
    searches = {**search.warming("free", climbing=rig is None or kind != "steered"), **search.warming(kind)}
    (name, first), *rest = policies.warming(kind).items()
    # The other steps of the policies use the first one's kernels, so they wait until those are on disk.
    ahead.load({name: first, **searches, **dict(rest), "CAS": search.use_modelled_cas})
