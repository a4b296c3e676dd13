"""What steering gains, against the CSI's rate, the feedback delay and the drift.

`python -m benchmarks.steering_plot FILE.png` also draws it.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.policies import fresh_walks, share_and_error, warm
from benchmarks.steering import PARKED, SPEEDS_M_S, STEERED, column, replays
from pinchloop.sim.world.radio import fixed_array_rig

PANELS: list[tuple[str, str, str, float, list[float]]] = [
    ("CSI rate, Hz", "emulator", "receiver_hz", 1, [25, 50, 100, 200, 500]),
    ("Feedback delay, ms", "radio", "feedback_delay_s", 1e-3, [2, 5, 20, 50, 150]),
    ("Phase drift, rad/√s", "emulator", "phase_drift", 1, [0.3, 1, 3, 10, 30]),
]
CURVES = {
    "adaptive pinches, steered": STEERED,
    "parked pinches, steered": PARKED,
    "fixed array, steered": fixed_array_rig(STEERED),
}


def main(image: str | None = None) -> None:
    from matplotlib.figure import Figure

    warm()
    figure, traces = Figure(figsize=(10.5, 3.9), layout="constrained"), fresh_walks(STEERED, SPEEDS_M_S * 3, 8, 2)
    axes = figure.subplots(1, 3, sharey=True)
    with ProcessPoolExecutor(initializer=warm) as pool:
        free = replays(pool, STEERED.replace(radio={"transmitters": "free"}), traces, 2)
        parked = column(free, "settled_parked")
        for plot, (axis, section, key, unit, values) in zip(axes, PANELS, strict=True):
            print(f"{axis:<28}", *(f"{value:>6g}" for value in values))
            for (label, rig), marker in zip(CURVES.items(), "os^", strict=True):
                runs = (replays(pool, rig.replace(**{section: {key: unit * value}}), traces, 2) for value in values)
                shares, errors = zip(*(share_and_error(column(done, "settled"), parked) for done in runs), strict=True)
                print(f"{label:<28}", *(f"{each:>6.3f}" for each in shares), flush=True)
                plot.errorbar(values, shares, errors, marker=marker, capsize=2, label=label)
            unweighted = share_and_error(column(free, "settled"), parked)[0]
            plot.axhline(unweighted, color="0.4", linestyle="--", linewidth=1, label="adaptive pinches, no feedback")
            plot.set(xlabel=axis, xscale="log", yscale="log")
            plot.set_xticks(values, [f"{value:g}" for value in values])
            plot.set_yticks([0.05, 0.1, 0.2, 0.5, 1, 2], ["0.05", "0.1", "0.2", "0.5", "1", "2"])
            plot.minorticks_off()
            plot.grid(color="0.9")
    axes[0].set_ylabel("True MSE over unweighted parked")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    if image is not None:
        figure.savefig(image, dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
