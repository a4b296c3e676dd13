"""What the lab itself measured."""

from collections import defaultdict
from collections.abc import Mapping

from pinchloop.controller.inputs.limits import MAX_RESULTS
from pinchloop.report.reduce import Mean, Timeline

_DRAWN = 6


class Results:
    def __init__(self, start_s: float) -> None:
        self.means: dict[str, Mean] = {}
        """Over all of each name's messages."""
        self.by_policy: defaultdict[tuple[str, str], Mean] = defaultdict(Mean)
        """By the policy then in force, and the name. Only for the names in `timelines`."""
        self.timelines: dict[str, Timeline] = {}
        """For mse, and the first few other names."""
        self._start_s = start_s

    def add(self, t_s: float, values: Mapping[str, float], policy: str) -> None:
        for name, value in values.items():
            if name not in self.means and (len(self.means) < MAX_RESULTS or name == "mse"):
                self.means[name] = Mean()
                if len(self.timelines) < _DRAWN or name == "mse":
                    self.timelines[name] = Timeline(1, self._start_s, Timeline.COARSE)
            if name in self.means:
                self.means[name].add(value)
            if name in self.timelines:
                self.timelines[name].append(t_s, 1, [value])
                self.by_policy[policy, name].add(value)

    def leading(self) -> list[str]:
        """The names that are drawn, with mse first."""
        return sorted(self.timelines, key=lambda name: name != "mse")
