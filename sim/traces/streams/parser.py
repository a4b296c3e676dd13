"""The interface of a format that is read line by line."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from pinchloop.sim.traces.reading.fixes import Fix
from pinchloop.sim.traces.ros.frames import Frames


class Parser(ABC):
    format: ClassVar[str]
    noun: ClassVar[str]
    """For errors, as in "It is a Pozyx log"."""
    unit: str | None = "m"
    """Of the fixes, if the format has one."""
    flags: ClassVar[tuple[str, ...]] = ("--fps",)
    has_cells: ClassVar[bool] = False
    """Whether its lines could also be the rows of a table, which a header or --columns then makes them."""

    def __init__(self, time_unit: str | None = None) -> None:
        self.time_unit = time_unit
        self.frames = Frames()
        """Stays empty, unless the format has ROS's transforms."""

    @staticmethod
    @abstractmethod
    def recognises(line: str) -> bool:
        """Whether this line shows the format."""

    @abstractmethod
    def feed(self, line: str) -> Sequence[Fix]:
        """The fixes that this line completes. Raises `InputError` for a broken one, and can go on after it."""

    def end(self) -> Sequence[Fix]:
        """Those that only the end of the text completes."""
        return ()
