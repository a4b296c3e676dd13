"""Where a Grbl board's axes are. A report has no checksum, so a coordinate counts only once it has come twice."""

from collections.abc import Sequence

from pinchloop.drivers.grbl.survey import Profile
from pinchloop.drivers.grbl.wire import Report

Coordinates = tuple[float, ...]
_OFFSET_PERIOD = 32  # Grbl adds the work offset to at least every 30th report
_ZERO_MM = 0.003  # the last digit of a report in inches


class Position:
    """Machine coordinates in mm, of all the board's axes."""

    def __init__(self) -> None:
        self.latest: Coordinates | None = None
        self.previous: Coordinates | None = None
        self._offset: Coordinates | None = None
        self._offset_agreed = False
        self._without_offset = 0

    @property
    def steady(self) -> Coordinates | None:
        return self.latest if self.latest == self.previous else None

    @property
    def lacks_offset(self) -> bool:
        """The board reports work coordinates and never their offset, as grblHAL can."""
        return self.latest is None and self._without_offset > _OFFSET_PERIOD

    def forget(self) -> None:
        self.latest = self.previous = None

    def hear(self, report: Report, profile: Profile) -> None:
        self._without_offset += 1
        if report.work_offset:
            self._without_offset = 0
            self.hear_offset(profile.millimetres(report.work_offset))
        position = profile.millimetres(report.coordinates)
        self.previous, self.latest = self.latest, self._in_machine_frame(position) if report.in_work_frame else position

    def hear_offset(self, offset: Coordinates) -> None:
        self._offset_agreed, self._offset = offset == self._offset, offset

    def _in_machine_frame(self, position: Coordinates) -> Coordinates | None:
        if not self._offset_agreed or self._offset is None or len(self._offset) != len(position):
            return None
        return tuple(map(sum, zip(position, self._offset, strict=True)))


def is_origin(position: Sequence[float]) -> bool:
    """Whether every axis reads zero, as after a reboot."""
    return all(abs(value) <= _ZERO_MM for value in position)
