"""Selecting from a trace, fitting it to a rig and writing it."""

import csv

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces import fit, from_updates, read_trace, share_outside
from pinchloop.sim.traces.write import write_trace
from tests.sim.traces.support import FIXTURES, assert_reads_back, rows


def trace_of(fixes):
    """From (t, user, x, y, z)."""
    updates = [(t, {"users": [{"id": user, "x": x, "y": y, "z": z}]}) for t, user, x, y, z in fixes]
    return from_updates(updates, "recording")


def test_a_selection_starts_at_zero_and_remembers_the_files_clock():
    trace = read_trace(FIXTURES / "wide.csv").select(["Bob"], 0.1, 0.3)
    assert (trace.users, trace.start_ns) == (("Bob",), 10**8)
    assert rows(trace) == [(0, "Bob", 6.375, 0, 1.125), (0.2, "Bob", 6.125, 0, 1.125)]


def test_a_selection_of_nothing_says_what_there_is():
    trace = read_trace(FIXTURES / "wide.csv")
    with pytest.raises(InputError, match="Its users are Ann, Bob"):
        trace.select(["Cy"])
    with pytest.raises(InputError, match=r"lasts 0\.4 s"):
        trace.select(start_s=5)


@pytest.mark.parametrize("degrees", [0, 37, 90, 160])
def test_fit_turns_and_shifts_but_never_scales_or_mirrors(degrees):
    corridor = np.random.default_rng(degrees).uniform([0, 0], [28, 8], (200, 2)) @ [1, 1j]
    points = corridor * np.exp(1j * np.radians(degrees)) - 300 + 70j
    trace = trace_of((n / 10, "a", point.real, point.imag, 1.5) for n, point in enumerate(points))
    fitted = fit(trace, Rig())

    assert (share_outside(trace, Rig()), share_outside(fitted, Rig())) == (1, 0)
    turns = np.diff(fitted.position_m[:, :2] @ [1, 1j]) / np.diff(points)
    assert turns == pytest.approx(turns[0] / abs(turns[0]))
    assert (fitted.position_m[:, 2] == 1.5).all()


IDS = st.text("'\"=+-@#,;| \t\r\n\ufeff.01ete\u0308é", min_size=1, max_size=6) | st.sampled_from(
    ["user", "1.0", "-5", "nan"]
)


@settings(max_examples=200, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from([0, -7.25, 1773069083.123456]),
    st.lists(st.tuples(st.integers(0, 5), IDS, st.floats(1e-9, 9), *[st.floats(-9, 9)] * 2), min_size=1, max_size=6),
)
def test_any_trace_reads_back_with_ids_that_no_spreadsheet_runs(tmp_path, start, fixes):
    trace = trace_of((start + n / 2, *fix) for n, *fix in fixes)
    assert_reads_back(trace, tmp_path)
    with (tmp_path / "clean.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            cell = row["user"]
            assert not cell.lstrip(" ").startswith(tuple("=+-@\t\r")) or cell[1:].isdigit()


def test_a_user_at_the_very_origin_is_not_lost_on_the_way_back(tmp_path):
    write_trace(trace_of([(0, "a", 3, 0, 1), (0.5, "a", 0, 0, 0)]), tmp_path / "clean.csv")
    assert read_trace(tmp_path / "clean.csv").position_m[1] == pytest.approx([0, 0, 0], abs=1e-9)
