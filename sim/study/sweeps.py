"""The plots: what each varies, and its numbers."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from pinchloop.controller.config.rig import Transmitters
from pinchloop.sim.study.room import Room, Setting
from pinchloop.sim.study.trials import Mean, Runner, Trial

SEARCHES = ("cas", "greedy", "beam", "exact")
PLOTS = {
    "mse_power": ("mse", "power_dbm"),
    "mse_length": ("mse", "length_m"),
    "mse_beam_width": ("mse", "beam_width"),
    "mse_slots": ("mse", "slots"),
    "mse_users": ("mse", "users"),
    "time_beam_width": ("time_s", "beam_width"),
    "time_slots": ("time_s", "slots"),
    "time_users": ("time_s", "users"),
}
"""Each one's name, what it shows, and the field of `Setting` that it varies. Those over users have every kind of
transmitter, and the others the rig's own."""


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

    def panels(self) -> dict[str, "Plot"]:
        """A plot for each kind of transmitter that this one has."""
        places: dict[str, list[int]] = {}
        for index, setting in enumerate(self.settings):
            places.setdefault(setting.transmitters, []).append(index)
        return {
            kind: replace(
                self,
                settings=[self.settings[index] for index in own],
                means={method: [means[index] for index in own] for method, means in self.means.items()},
            )
            for kind, own in places.items()
        }

    def write_csv(self, path: Path, room: Room) -> None:
        heading = ["power_dbm", "length_m", "slots", "beam_width", "method", f"mean_{self.quantity}"]
        with path.open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*heading, "standard_error", "deployments", "users", "transmitters"])
            for index, setting in enumerate(self.settings):
                slots = setting.slots or room.rig.geometry.enabled.shape[1]
                where = [f"{setting.power_dbm:g}", f"{setting.length_m:g}", slots, setting.beam_width]
                for method, means in self.means.items():
                    mean = means[index]
                    cells = (
                        [f"{mean.value:.6g}", f"{mean.standard_error:.3g}", mean.deployments] if mean else ["", "", 0]
                    )
                    writer.writerow(
                        [*where, Trial.of(method, setting).method, *cells, setting.users, setting.transmitters]
                    )


def sweep(
    room: Room, ranges: Mapping[str, Sequence[Any]], exact_work: int, report: Callable[[float], None]
) -> list[Plot]:
    """Run every plot over `ranges`, which has the values of each field of `Setting`. `report` hears the share done."""
    settings = {key: [replace(room.own, **{key: value}) for value in values] for key, values in ranges.items()}
    settings["users"] = [replace(s, transmitters=kind) for kind in get_args(Transmitters) for s in settings["users"]]
    trials: dict[str, dict[Trial, None]] = {"mse": {}, "time_s": {}}
    for quantity, varied in PLOTS.values():
        trials[quantity] |= {Trial.of(m, each): None for each in settings[varied] for m in _methods(quantity, varied)}
    total, done = sum(map(len, trials.values())), 0.0

    def advance(share: float) -> None:
        nonlocal done
        done += share
        report(done / total)

    runner = Runner(room, exact_work, advance)
    found = {"mse": runner.mses(trials["mse"]), "time_s": runner.times(trials["time_s"])}
    plots = []
    for name, (quantity, varied) in PLOTS.items():
        methods = _methods(quantity, varied)
        means = {m: [found[quantity].get(Trial.of(m, each)) for each in settings[varied]] for m in methods}
        plots.append(Plot(name, quantity, varied, settings[varied], means))
    return plots


def _methods(quantity: str, varied: str) -> tuple[str, ...]:
    if quantity == "time_s":
        return SEARCHES
    return ("fixed_array", "parked", *SEARCHES) if varied == "users" else ("fixed_array", *SEARCHES)
