"""Sets several runs side by side. A true, a measured and an expected error never share a row or a plot."""

import csv
import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from pinchloop.controller.inputs.errors import printable
from pinchloop.controller.inputs.text import spreadsheet_text
from pinchloop.report import page
from pinchloop.report.canvas import BLUE, COLOURS, Plot, frame, logarithmic, steps
from pinchloop.report.digest import FIXED_ARRAY, MSE, PARKED, Run
from pinchloop.report.markup import document, note, number, picture, table
from pinchloop.report.reduce import Timeline

_COLOURS = [BLUE, *COLOURS]
MOST_RUNS = len(_COLOURS)
_MOST_NAMES = 6

Runs = Mapping[str, Run]


def render(runs: Runs) -> str:
    rows = (
        [label, *(f"{value:,}" if isinstance(value, int) else number(value) for value in values)]
        for label, values in _figures(runs).items()
    )
    policies = ["Policy", *(", ".join(run.policy_s) for run in runs.values())]
    sections = {"Means": table("means", ["", *runs], [policies, *rows])}
    sections |= {plot.description: picture(plot) for plot in plots(runs)}
    sections["Recordings"] = "".join(note(f"{name}: {page.about(run)}") for name, run in runs.items())
    return document(f"{len(runs)} recordings compared", ", ".join(runs), warnings(runs), [], sections)


def warnings(runs: Runs) -> Iterator[str]:
    for name, run in runs.items():
        yield from (f"{printable(name)}: {warning}" for warning in page.warnings(run))
    rigs = [run.rig.model_dump(include={"radio", "waveguides", "actuators"}) for run in runs.values()]
    keys = [(section, key) for section, values in rigs[0].items() for key in values]
    if odd := [
        f"{section}.{key}" for section, key in keys if any(r[section][key] != rigs[0][section][key] for r in rigs)
    ]:
        yield f"The rigs differ, in {', '.join(odd)}."
    if not all(run.truth for run in runs.values()) and not any(
        all(name in run.results.means for run in runs.values()) for name in _names(runs)
    ):
        yield "These recordings share no true or measured error. What controllers expected cannot rank them."


def plots(runs: Runs) -> Iterator[Plot]:
    def draw(label: str, timelines: list[Timeline | None], is_mse: bool, width_in: float) -> Axes:
        axes = frame(width_in, 3, "time from each start, s", label)
        for colour, run, timeline in zip(_COLOURS, runs.values(), timelines, strict=False):
            if timeline:
                t_s, mean, _, _ = timeline.bins() if label.startswith("Measured") else steps(timeline)
                axes.plot(t_s - run.start_s, mean[:, 0], marker="." * (len(t_s) < 50), color=colour, linewidth=1)
        if is_mse:
            logarithmic(axes)
        return axes

    kinds: list[tuple[str, str, list[Timeline | None], bool]] = [
        ("true-mse", "True MSE", [run.truth for run in runs.values()], True)
    ]
    for index, name in enumerate(_names(runs), 1):
        measured = [run.results.timelines.get(name) for run in runs.values()]
        kinds.append((f"result{index}", f"Measured {name}", measured, name == "mse"))
    kinds.append(
        ("expected-mse", "Expected MSE", [run.errors if run.source_s else None for run in runs.values()], True)
    )
    for name, label, timelines, is_mse in kinds:
        if keys := [
            (colour, run) for colour, run, timeline in zip(_COLOURS, runs, timelines, strict=False) if timeline
        ]:
            yield Plot(name, label, keys, partial(draw, label, timelines, is_mse))


def write_means(runs: Runs, path: Path) -> None:
    figures = _figures(runs)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["Recording", "Policy", *figures])
        for (name, run), *values in zip(runs.items(), *figures.values(), strict=True):
            labels = map(spreadsheet_text, (name, " ".join(run.policy_s)))
            writer.writerow([*labels, *("" if math.isnan(value) else value for value in values)])


def _names(runs: Runs) -> list[str]:
    names = dict.fromkeys(name for run in runs.values() for name in run.results.leading())
    return sorted(names, key=lambda name: name != "mse")[:_MOST_NAMES]


def _figures(runs: Runs) -> dict[str, list[float]]:
    """Those that any run has."""

    def of(run: Run) -> dict[str, float]:
        true, expected, means = run.truth.means().tolist(), run.errors.means().tolist(), run.results.means
        return {
            "True MSE": true[MSE],
            "Parked, true": true[PARKED],
            "Fixed array, true": true[FIXED_ARRAY],
            **{f"Measured {name}": means[name].value if name in means else math.nan for name in _names(runs)},
            "Expected MSE": expected[MSE],
            "Parked, expected": expected[PARKED],
            "Users followed, %": 100 * run.weights.followed.value,
            "Moves ordered": run.moves,
            "Missed deadlines": math.nan if run.replayed else run.missed,
            "Faults": run.events.totals["fault"],
            "Duration, s": run.duration_s,
        }

    each = [of(run) for run in runs.values()]
    figures = {label: [one[label] for one in each] for label in each[0]}
    return {label: values for label, values in figures.items() if not all(map(math.isnan, values))}
