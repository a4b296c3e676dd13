"""Finds the driver that a rig file names."""

from importlib.metadata import entry_points

from pinchloop.drivers.interface.board import BoardSpec, Driver, Link
from pinchloop.drivers.serial.link import SerialLink

BUILT_IN = ("serial", "grbl")
ENTRY_POINTS = "pinchloop.drivers"
"""The group in which another package offers a driver: a callable that takes a `BoardSpec`."""


def make_link(spec: BoardSpec) -> Link:
    """The wire protocol of a built-in driver. Raises ValueError for any other."""
    if spec.driver == "serial":
        return SerialLink(spec)
    if spec.driver == "grbl":
        from pinchloop.drivers.grbl import GrblLink

        return GrblLink(spec)
    raise ValueError(f'{spec.name}: only the drivers "serial" and "grbl" can be emulated, not {spec.driver!r}.')


def open_driver(spec: BoardSpec) -> Driver:
    """A driver that waits for its board. Raises ValueError for an unknown name or an unusable port."""
    if spec.driver in BUILT_IN:
        from pinchloop.drivers.ports.driver import PortDriver  # needs termios, which a replay on Windows lacks

        return PortDriver(spec, make_link(spec))
    offered = entry_points(group=ENTRY_POINTS)
    if spec.driver not in offered.names:
        names = ", ".join([*BUILT_IN, *sorted(offered.names)])
        raise ValueError(f"{spec.name} has no driver {spec.driver!r}. Choose from {names}, or install its package.")
    try:
        make = offered[spec.driver].load()
    except (ImportError, AttributeError) as error:
        raise ValueError(f"{spec.name}: driver {spec.driver!r} does not load: {error}. Reinstall it.") from error
    driver: Driver = make(spec)
    return driver
