"""Times as people's files spell them, to whole nanoseconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Context, Decimal

import numpy as np

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import FloatArray, IntArray
from pinchloop.sim.traces.values.cells import CellError, Numbers, each, is_date_or_clock, is_lost, number_in

NO_TIME = np.iinfo(np.int64).min
_DAY_NS = 86_400 * 10**9
YEAR_NS = 366 * _DAY_NS
NS_PER = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1, "min": 60 * 10**9, "h": 3600 * 10**9, "days": _DAY_NS}
MAX_NS = 9e18
MAX_S = 4.5e9
"""Two times within ±MAX_S differ by no more than 64 bits of nanoseconds hold."""
_UNIX_DAYS = (719_529, 25_569)  # the start of 1970 as MATLAB's datenum, and as a spreadsheet's date
_EXACT_NS = 1e15  # below this, a float64 is right to the nanosecond
_EXACT = Context(prec=40)
_EPOCHS = {False: datetime(1970, 1, 1), True: datetime(1970, 1, 1, tzinfo=UTC)}
_MICROSECOND = timedelta(microseconds=1)
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?P<rest>.*)")
_DAY_FIRST = re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})(?P<rest>.*)")


def unix_unit(stamp: float) -> str | None:
    """The unit in which a stamp is a Unix time between 1998 and 2103, if there is one."""
    return next((unit for unit in ("s", "ms", "us", "ns") if 9e17 <= stamp * NS_PER[unit] <= 4.2e18), None)


def calendar_days(stamps: FloatArray) -> bool:
    """Whether stamps are MATLAB's datenum or a spreadsheet's dates: of our times, and too close to be seconds."""
    steps = np.diff(np.unique(stamps[np.isfinite(stamps)]))
    return bool(len(steps) and np.median(steps) < 2e-5 and _first_day(np.nanmedian(stamps)))


def days_to_seconds(days: FloatArray) -> FloatArray:
    """Dates become Unix time. A datenum holds 10 µs, so what is finer than 0.1 ms is its rounding."""
    first_day = _first_day(days.max(initial=0))
    return np.round((days - first_day) * 86_400, 4 if first_day else 9)


def _first_day(day: float) -> int:
    return next((first for first in _UNIX_DAYS if 10_000 < day - first < 48_000), 0)


def seconds_to_ns(t_s: FloatArray) -> IntArray:
    """A float64 holds a Unix time to a quarter of a microsecond, so digits past the microsecond are noise there."""
    whole = np.floor(t_s)
    fraction = np.where(abs(t_s) > 9e8, np.round(t_s - whole, 6), t_s - whole)
    return whole.astype(np.int64) * 10**9 + np.rint(fraction * 1e9).astype(np.int64)


def stamp_ns(text: str, unit: str | None = None) -> int | None:
    """For a time that stands alone: a number, a date with its time, or a time of day. None if it is lost."""
    if is_lost(text):
        return None
    try:
        if is_date_or_clock(text):
            return int((Clock(dated=True) if _CLOCK.fullmatch(text) else Dates())([text])[0])
    except CellError as error:
        raise InputError(f'"{printable(text, 40)}" {error}.') from None
    value = number_in(text)
    ns_per_count = NS_PER[unit if unit in NS_PER else unix_unit(value) or "s"]
    if not abs(value) * ns_per_count < MAX_S * 1e9:
        raise InputError(f'"{printable(text, 40)}" is too large for a time.')
    return round(Decimal(text if text.isdecimal() else repr(value)) * ns_per_count)


class Counts:
    """A column that counts seconds, frames or another unit."""

    def __init__(self, numbers: Numbers, ns_per_count: float) -> None:
        self._numbers = numbers
        self._scale = ns_per_count

    def __call__(self, cells: Sequence[str]) -> IntArray:
        if len(cells[0]) > 9 and self._scale == int(self._scale):  # Unix stamps are often whole, and then quick
            with suppress(ValueError, OverflowError):
                counts = np.fromiter(map(int, cells), np.int64, len(cells))
                if abs(counts.astype(np.float64)).max() <= MAX_NS / self._scale:
                    return counts * int(self._scale)
        values, plain = self._numbers.read(cells)
        lost = np.isnan(values)
        size = np.where(lost, 0, abs(values))
        if (
            self._scale == _DAY_NS
            and abs(t_s := days_to_seconds(np.where(lost, 0, values)))[~lost].max(initial=0) < MAX_S
        ):
            return np.where(lost, NO_TIME, seconds_to_ns(np.where(lost, 0, t_s)))
        if size.max() > MAX_NS / self._scale:
            fault = "is too large for a time. Give the column's unit with --time-unit ms, us or ns"
            raise CellError(int((size > MAX_NS / self._scale).argmax()), fault)
        if size.max() < _EXACT_NS / self._scale:
            ns = np.rint(np.where(lost, 0, values) * self._scale).astype(np.int64)
        elif self._scale == 1e9 and size.min() >= 1e9 and max(map(len, plain)) <= len("1773069083.000001"):
            ns = seconds_to_ns(values)
        else:
            scale = Decimal(self._scale)
            if lost.any():
                plain = ["0" if gone else cell for cell, gone in zip(plain, lost, strict=True)]
            ns = np.array([int(_EXACT.multiply(Decimal(cell), scale)) for cell in plain], np.int64)
        ns[lost] = NO_TIME
        return ns


class Dates:
    """A column of dates with or without times. One with no zone counts as UTC."""

    def __init__(self) -> None:
        self._zoned: bool | None = None

    def __call__(self, cells: Sequence[str]) -> IntArray:
        return np.array(each(self._ns, cells), np.int64)

    def _ns(self, cell: str) -> int:
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            if is_lost(cell):
                return NO_TIME
            moment = _loose_date(cell)
        zoned = moment.tzinfo is not None
        if zoned is not self._zoned:
            if self._zoned is not None:
                raise ValueError("differs from the rows above in having a time zone. Give all rows one, or none")
            self._zoned = zoned
        ns = (moment - _EPOCHS[zoned]) // _MICROSECOND * 1000
        if abs(ns) > MAX_NS:
            raise ValueError("is centuries from now. Mend the date")
        return ns


def _loose_date(cell: str) -> datetime:
    text = cell.strip().removesuffix("UTC").strip()
    if date := _YEAR_FIRST.fullmatch(text) or _DAY_FIRST.fullmatch(text):
        rest = re.sub(r"^,?[ T_]+(\d+)", lambda hour: f"T{hour[1]:0>2}", date["rest"]).replace(" ", "")
        try:
            return datetime.fromisoformat(f"{date['year']}-{date['month']:0>2}-{date['day']:0>2}{rest}")
        except ValueError:
            pass
    raise ValueError("is not a date that can be read in only one way. Write it as 2026-03-09T16:11:23.5")


class Clock:
    """A column of times of day. With no date beside it, a step back of over half a day is midnight."""

    def __init__(self, dated: bool) -> None:
        self._dated = dated
        self._last_ns: int | None = None

    def __call__(self, cells: Sequence[str]) -> IntArray:
        return np.array(each(self._ns, cells), np.int64)

    def _ns(self, cell: str) -> int:
        clock = _CLOCK.fullmatch(cell.strip())
        if not clock or len(clock[1]) > 4:
            if is_lost(cell):
                return NO_TIME
            raise ValueError("is not a time of day. Write it as 16:11:23.5, or as seconds")
        ns = (int(clock[1]) * 60 + int(clock[2])) * 60 * 10**9 + round(float(clock[3].replace(",", ".")) * 1e9)
        if self._last_ns is not None and not self._dated:
            ns += round((self._last_ns - ns) / _DAY_NS) * _DAY_NS
        self._last_ns = ns
        return ns
