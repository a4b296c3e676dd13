"""The six plots: what each varies, and its numbers."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pinchloop.sim.study.room import Room, Setting
from pinchloop.sim.study.trials import Mean, Runner, Trial

METHODS = ("fixed_array", "cas", "greedy", "beam", "exact")
PLOTS = {
    "mse_power": ("mse", "power_dbm"),
    "mse_length": ("mse", "length_m"),
    "mse_beam_width": ("mse", "beam_width"),
    "mse_slots": ("mse", "slots"),
    "time_beam_width": ("time_s", "beam_width"),
    "time_slots": ("time_s", "slots"),
}
"""Each one's name, what it shows, and the field of `Setting` that it varies."""


@dataclass(frozen=True)
class Plot:
    name: str
    quantity: str
    varied: str
    settings: list[Setting]
    means: dict[str, list[Mean | None]]
    """By method, one for each setting. None where the exact search is left out."""

    @property
    def values(self) -> list[Any]:
        return [getattr(setting, self.varied) for setting in self.settings]

    @property
    def left_out(self) -> list[Any]:
        return [value for value, mean in zip(self.values, self.means["exact"], strict=True) if mean is None]

    def write_csv(self, path: Path, room: Room) -> None:
        heading = ["power_dbm", "length_m", "slots", "beam_width", "method", f"mean_{self.quantity}"]
        with path.open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*heading, "standard_error", "deployments"])
            for index, setting in enumerate(self.settings):
                slots = setting.slots or room.rig.geometry.enabled.shape[1]
                where = [f"{setting.power_dbm:g}", f"{setting.length_m:g}", slots, setting.beam_width]
                for method, means in self.means.items():
                    mean = means[index]
                    cells = (
                        [f"{mean.value:.6g}", f"{mean.standard_error:.3g}", mean.deployments] if mean else ["", "", 0]
                    )
                    writer.writerow([*where, method, *cells])


def sweep(
    room: Room, ranges: Mapping[str, Sequence[Any]], exact_work: int, report: Callable[[float], None]
) -> list[Plot]:
    """Run every plot over `ranges`, which has the values of each field of `Setting`. `report` hears the share done."""
    settings = {key: [replace(room.own, **{key: value}) for value in values] for key, values in ranges.items()}
    methods = {"mse": METHODS, "time_s": METHODS[1:]}
    trials: dict[str, dict[Trial, None]] = {quantity: {} for quantity in methods}
    for quantity, varied in PLOTS.values():
        trials[quantity] |= {Trial.of(method, each): None for each in settings[varied] for method in methods[quantity]}
    total, done = sum(map(len, trials.values())), 0.0

    def advance(share: float) -> None:
        nonlocal done
        done += share
        report(done / total)

    runner = Runner(room, exact_work, advance)
    found = {"mse": runner.mses(trials["mse"]), "time_s": runner.times(trials["time_s"])}
    plots = []
    for name, (quantity, varied) in PLOTS.items():
        means = {m: [found[quantity].get(Trial.of(m, each)) for each in settings[varied]] for m in methods[quantity]}
        plots.append(Plot(name, quantity, varied, settings[varied], means))
    return plots
