"""A mean of independent values, with its 95% interval."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import stdtrit


class Interval(NamedTuple):
    mean: float
    low: float | None
    """None, as `high` is, for a single value."""
    high: float | None
    values: int


def interval(values: Sequence[float]) -> Interval:
    """Student's. There must be a value."""
    mean, count = statistics.mean(values), len(values)
    if count < 2:
        return Interval(mean, None, None, count)
    half = float(stdtrit(count - 1, 0.975)) * statistics.stdev(values) / math.sqrt(count)
    return Interval(mean, mean - half, mean + half, count)
