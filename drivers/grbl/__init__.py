"""Sliding rigs on off-the-shelf motion boards: Grbl 1.1, grblHAL and FluidNC."""

from pinchloop.drivers.grbl.link import GrblLink

__all__ = ["GrblLink"]
