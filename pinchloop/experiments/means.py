"""Sums a sweep's rows up over their seeds."""

import statistics
from collections import defaultdict
from collections.abc import Sequence

from pinchloop.experiments.intervals import Interval, interval
from pinchloop.experiments.sheet import Row

Points = dict[tuple[str, ...], dict[str, Interval]]
"""The MSE by the varied keys' values, and then by policy."""


def points(rows: Sequence[Row], keys: Sequence[str], traces: int) -> Points:
    """One value is a seed's mean over the traces. A seed that lacks one of them is left out: it would skew the rest."""
    errors: defaultdict[tuple[tuple[str, ...], str], defaultdict[str, list[float]]]
    errors = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row["mse"]:
            errors[tuple(row[key] for key in keys), row["policy"]][row["seed"]].append(float(row["mse"]))
    found: Points = {}
    for (setting, policy), seeds in errors.items():
        if whole := [statistics.mean(each) for each in seeds.values() if len(each) == traces]:
            found.setdefault(setting, {})[policy] = interval(whole)
    return found


def caption(found: Points, traces: int) -> str:
    counts = [point.values for each in found.values() for point in each.values()]
    what = "Emulated" if traces == 1 else f"Emulated, mean of {traces} traces"
    if max(counts) == 1:
        return f"{what}; one seed, so no intervals"
    return f"{what}; 95% intervals over {'up to ' * (min(counts) < max(counts))}{max(counts)} seeds"
