"""What all plots share: their frame, their colours, and how they are saved."""

import warnings
from collections.abc import Callable, Sequence
from io import BytesIO
from typing import NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from pinchloop.controller.inputs.errors import printable
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.report.reduce import Timeline

BLUE, AMBER, RED, GREEN, GREY, SOFT, INK = "#1d5fd6", "#a85c00", "#cf2226", "#0b7d52", "#a9b4c4", "#5a6678", "#17202e"
COLOURS = ["#d4560c", GREEN, "#8a46c9", "#c9277f", "#0e8fa3", "#8c6d1f", "#6b8e00", "#3b3f8f", GREY]
"""One for each named user or recording, and the last for the others."""
PAGE_IN, PAPER_IN, PHONE_IN = 10.5, 7.0, 3.5
_LEFT_IN = 0.8

# Users' text is never read as mathematics, and stays text in a file. The same plot gives the same bytes.
_SETTINGS = {"text.parse_math": False, "text.usetex": False, "pdf.fonttype": 42, "svg.hashsalt": "pinchloop"}


class Plot(NamedTuple):
    name: str
    """Its file's."""
    description: str
    keys: Sequence[tuple[str, str]]
    """The legend: colours and their meanings."""
    draw: Callable[[float], Axes]
    """At a width in inches."""

    def for_page(self, width_in: float) -> bytes:
        return self._saved(width_in, "svg", legend=False)

    def for_paper(self, format: str) -> bytes:
        return self._saved(PAPER_IN, format, legend=True)

    def _saved(self, width_in: float, format: str, legend: bool) -> bytes:
        file, settings = BytesIO(), _SETTINGS | {"svg.fonttype": "none" if legend else "path"}
        with rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")
            axes = self.draw(width_in)
            if legend and self.keys:
                patches = [Patch(color=colour, label=" " + printable(name, 48)) for colour, name in self.keys]
                look = {"frameon": False, "fontsize": 9, "handlelength": 0.8, "handletextpad": 0.5}
                axes.legend(handles=patches, loc="lower left", bbox_to_anchor=(0, 1.05), ncols=3, **look)
            figure = axes.get_figure(root=True)
            assert figure is not None
            for artist in axes.get_children() if legend else ():
                artist.set_rasterized(False)
            undated = {"Date" if format == "svg" else "CreationDate": None}
            figure.savefig(file, format=format, dpi=170, metadata=undated, bbox_inches="tight" if legend else None)
        return file.getvalue()


def frame(width_in: float, height_in: float, x_label: str, y_label: str) -> Axes:
    """With fixed margins, so that time axes line up down the page."""
    box = _LEFT_IN / width_in, 0.5 / height_in, 1 - (_LEFT_IN + 0.16) / width_in, 1 - 0.7 / height_in
    axes = Figure(figsize=(width_in, height_in)).add_axes(box)
    axes.set_xlabel(x_label, color=SOFT)
    axes.set_ylabel(printable(y_label, 28), color=SOFT)
    axes.tick_params(which="both", colors=SOFT, labelsize=9, length=0, pad=5)
    axes.xaxis.set_major_locator(MaxNLocator(int(width_in) + 1, steps=[1, 2, 5, 10]))
    axes.spines[:].set_visible(False)
    axes.grid(color="#e6eaf0")
    axes.set_axisbelow(True)
    return axes


def logarithmic(axes: Axes) -> None:
    """Unless something drawn is zero or less."""
    if not axes.dataLim.ymin > 0:
        return
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, high / 4), high)  # wide enough to hold a mark
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def steps(timeline: Timeline) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The bins as steps: each holds until the next, and the line breaks across a gap in the recording."""
    t_s, *columns = timeline.bins()
    next_s = np.append(t_s[1:], t_s[-1:] + timeline.width_s)
    gap = next_s - t_s > timeline.width_s + 1
    end_s = np.where(gap, t_s + timeline.width_s, next_s)
    after_gaps = 2 * gap.nonzero()[0] + 2
    times, mean, low, high = (
        np.insert(values, after_gaps, np.nan, axis=0)
        for values in (np.c_[t_s, end_s].ravel(), *(values.repeat(2, axis=0) for values in columns))
    )
    return times, mean, low, high
