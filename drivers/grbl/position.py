"""Where a Grbl board's axes are. A report has no checksum, so a coordinate counts only once it has come twice."""

from collections.abc import Sequence

from pinchloop.drivers.grbl.session import Answer
from pinchloop.drivers.grbl.survey import Profile, work_offset_mm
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
        self._modes: list[str] = []

    @property
    def steady(self) -> Coordinates | None:
        return self.latest if self.latest == self.previous else None

    @property
    def question(self) -> str | None:
        """What to ask a board that reports work coordinates and never their offset, as grblHAL can."""
        if self.latest is None and self._without_offset > _OFFSET_PERIOD:
            return "$#" if self._modes else "$G"
        return None

    def forget(self) -> None:
        self.latest = self.previous = None

    def hear(self, report: Report, profile: Profile) -> None:
        self._without_offset += 1
        if report.work_offset:
            self._without_offset = 0
            self._hear_offset(profile.millimetres(report.work_offset))
        position = profile.millimetres(report.coordinates)
        self.previous, self.latest = self.latest, self._in_machine_frame(position) if report.in_work_frame else position

    def hear_answer(self, answer: Answer, profile: Profile) -> None:
        if answer.question == "$G":
            self._modes = answer.accepted
        elif answer.question == "$#":
            if offset := work_offset_mm(profile, self._modes + answer.accepted):
                self._hear_offset(offset)
            self._modes = []

    def _hear_offset(self, offset: Coordinates) -> None:
        self._offset_agreed, self._offset = offset == self._offset, offset

    def _in_machine_frame(self, position: Coordinates) -> Coordinates | None:
        if not self._offset_agreed or self._offset is None or len(self._offset) != len(position):
            return None
        return tuple(map(sum, zip(position, self._offset, strict=True)))


def is_origin(position: Sequence[float]) -> bool:
    """Whether every axis reads zero, as after a reboot."""
    return all(abs(value) <= _ZERO_MM for value in position)
