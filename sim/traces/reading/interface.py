"""A format is a `Format`: a test that recognises its files, and a function from one of them to a `Reading`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

from pinchloop.controller.config.frame import METRES_PER, UP
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.reading.samples import Samples
from pinchloop.sim.traces.reading.source import Source
from pinchloop.sim.traces.values.names import unit_named
from pinchloop.sim.traces.values.times import NS_PER


@dataclass(frozen=True)
class Options:
    """What the user says of a file. See `read_trace`."""

    columns: str | None = None
    fps: float | None = None
    unit: str | None = None
    up: str | None = None
    topic: str | None = None
    time_unit: str | None = None

    @classmethod
    def checked(
        cls,
        columns: str | None = None,
        fps: float | None = None,
        unit: str | None = None,
        up: str | None = None,
        topic: str | None = None,
        time_unit: str | None = None,
    ) -> Self:
        if fps is not None and not 1e-3 <= fps <= 1e9:
            raise InputError(f"--fps is {fps:g}. Give the frames a second, from 0.001 to 1e9.")
        for flag, name, known in (("--unit", unit, METRES_PER), ("--time-unit", time_unit, NS_PER)):
            if name is not None and unit_named(name) not in known:
                raise InputError(f'{flag} is "{printable(name)}". Use one of {", ".join(known)}.')
        if up is not None and (up := up.lower().removeprefix("+")) not in UP:
            raise InputError(f'--up is "{printable(up)}". Use one of {", ".join(UP)}.')
        return cls(columns, fps, unit and unit_named(unit), up, topic, time_unit and unit_named(time_unit))

    @property
    def flags(self) -> list[str]:
        """Those that were given, of the flags that only some formats take."""
        given = {"--columns": self.columns, "--fps": self.fps, "--topic": self.topic, "--time-unit": self.time_unit}
        return [flag for flag, value in given.items() if value is not None]


@dataclass(frozen=True)
class Reading:
    """What a reader found, and how far to trust it."""

    format: str
    samples: Samples
    """In metres, along the file's own axes."""
    notes: Sequence[str] = ()
    read_as: Mapping[str, str] = field(default_factory=dict)
    up: str = "z"
    zeros: Literal["kept", "reached", "paced"] = "kept"
    """When 0,0,0 is a place and no lost fix: always; if the user could walk there; or if at their own pace, too."""
    unit_assumed: bool = False
    time_assumed: bool = False
    doubts: Literal["refused", "noted", "ignored"] = "refused"
    """What becomes of an assumption that makes the users do something implausible."""
    spare: Sequence[str] = ()
    """Names among the samples that are no users, unless they are asked for."""
    check: Callable[[Samples, int], list[str]] | None = None
    """The format's own notes, from the tidied samples and the count of fixes that clashed with another."""


@dataclass(frozen=True)
class Format:
    noun: str
    """For errors, as in "It is a ROS bag"."""
    recognises: Callable[[Source, Options], bool]
    read: Callable[[Source, Options], Reading]
    flags: tuple[str, ...] = ()
    """Those that it takes, beside --unit and --up. Any other is refused, and no error advises one."""
