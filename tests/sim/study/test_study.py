import csv
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from pinchloop import InputError, Rig, channel_table
from pinchloop.cli import app
from pinchloop.controller.radio.channel import slot_table
from pinchloop.sim.study.room import Room
from pinchloop.sim.study.sweeps import PLOTS, sweep
from pinchloop.sim.study.trials import Runner, Trial
from tests import reference

SMALL = ["--deployments", "20", "--power-dbm", "-10:0:10", "--length-m", "5,9", "--beam-width", "1,4", "--slots", "3,5"]
SMALL += ["--user-counts", "2,6"]
RANGES = {"power_dbm": [0], "length_m": [30], "beam_width": [8], "slots": [3], "users": [2]}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_means_agree_with_the_reference_within_sampling_error():
    room, expected = Room(Rig(), 4, 1000, 0), {}
    for row in rows(Path(__file__).with_name("mean_mse.csv")):
        setting = replace(room.own, slots=int(row["slots"]), power_dbm=float(row["power_dbm"]))
        expected[Trial.of(row["method"].removesuffix("_8"), setting)] = row
    means = Runner(room, 10**7, lambda share: None).mses(expected)
    for trial, row in expected.items():
        error = math.hypot(means[trial].standard_error, float(row["standard_error"]))
        assert abs(means[trial].value - float(row["mean_mse"])) < 3.5 * error, trial


def test_a_seed_decides_the_means_and_progress_ends_at_one():
    def means(seed):
        shares = []
        plots = sweep(Room(Rig(), 4, 70, seed), RANGES, 10**7, shares.append)
        assert shares == sorted(shares)
        assert shares[-1] == pytest.approx(1)
        return [plot.means for plot in plots if plot.quantity == "mse"]

    assert means(1) == means(1) != means(2)


@pytest.mark.parametrize("guides", [{}, {"count": 1}, {"slots": 1}])
def test_a_setting_is_the_even_rig_of_that_size(guides):
    room = Room(Rig(waveguides=guides), 3, 500, 0)
    setting = replace(room.own, power_dbm=7, length_m=12, slots=9)
    users = room.positions(setting, slice(None))
    assert_allclose([users.min(axis=(0, 1)), users.max(axis=(0, 1))], [[0, -5, 0], [12, 5, 0]], atol=0.1)
    even = Rig(radio={"user_power_dbm": 7}, waveguides=guides | {"length_m": 12, "slots": 9})
    table = slot_table(room.geometry(setting), users[0], room.amplitudes(setting))
    assert_allclose(table, channel_table(even, users[0]), rtol=1e-9)


def test_a_surveyed_rig_keeps_its_slots_and_its_users_stand_under_it():
    rig = Rig(waveguides={"y_m": [2, 3], "slot_x_m": [[10, 11, 14], [12, 13]], "disabled_slots": [[1], []]})
    room = Room(rig, 2, 500, 0)
    assert (room.geometry(room.own).slot_x_m == rig.geometry.slot_x_m).all()
    assert (room.geometry(room.own).enabled == rig.geometry.enabled).all()
    users = room.positions(room.own, slice(None))
    assert_allclose([users.min(axis=(0, 1)), users.max(axis=(0, 1))], [[10, 2, 0], [14, 3, 0]], atol=0.1)


def test_the_command_draws_every_plot_and_says_where_exact_is_left_out(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pinchloop.logs.configure", lambda as_json: None)
    (tmp_path / "rig.toml").write_text("[waveguides]\ncount = 6\nslots = 4\n")
    arguments = ["study", "rig.toml", *SMALL, "--slots", "3,200", "--users", "8", "--exact-ms", "2"]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    assert "left out at slots = 200" in caplog.text
    for name in PLOTS:
        assert imread(tmp_path / "study" / f"{name}.png").std() > 0
    exact = [row for row in rows(tmp_path / "study" / "mse_slots.csv") if row["method"] == "exact"]
    assert [(row["slots"], bool(row["mean_mse"]), row["deployments"]) for row in exact] == [
        ("3", True, "20"),
        ("200", False, "0"),
    ]
    assert {row["power_dbm"] for row in rows(tmp_path / "study" / "mse_power.csv")} == {"-10", "0"}
    assert all(float(row["mean_time_s"]) > 0 for row in rows(tmp_path / "study" / "time_beam_width.csv"))
    best = [row for row in rows(tmp_path / "study" / "mse_users.csv") if row["method"] in ("exact", "anytime")]
    assert [(row["transmitters"], row["method"], row["users"]) for row in best] == [
        (kind, method, users)
        for kind, method in [("locked", "exact"), ("free", "exact"), ("steered", "anytime")]
        for users in "26"
    ]

    with pytest.raises(InputError, match="--force"):
        CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    ("kind", "objective"),
    [("locked", reference.min_mse), ("free", reference.free_mse), ("steered", reference.steered_mse)],
)
def test_the_baselines_get_the_same_transmitters_as_the_searches(kind, objective):
    room = Room(Rig(), 4, 4, 0)
    setting = replace(room.own, users=3, transmitters=kind)
    layouts, parked = room.positions(setting, slice(None)), room.rig.geometry.parked_slots()
    expected = {
        "parked": [reference.channel_table(room.rig, users)[range(4), parked] for users in layouts],
        "fixed_array": [reference.fixed_array_rows(room.rig, users) for users in layouts],
    }
    means = Runner(room, 10**7, lambda share: None).mses([Trial.of(method, setting) for method in expected])
    for trial, mean in means.items():
        assert mean.value == pytest.approx(objective(np.array(expected[trial.method])).mean(), rel=0.005)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        *[(["--power-dbm", text], "--power-dbm") for text in ("", "a", "1,,2", "0:5", "5:0:1", "0:5:0", "nan", "101")],
        (["--power-dbm", "0:1:1e-320"], "100 values"),
        (["--slots", "2.5"], "whole numbers"),
        (["--slots", "4097"], "4,096"),
        (["--user-counts", "257"], "--user-counts"),
        (["--length-m", "0"], "--length-m"),
        (["--exact-ms", "nan"], "--exact-ms"),
        (["--out", __file__], "is a file"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pinchloop.logs.configure", lambda as_json: None)
    with pytest.raises(InputError, match=words):
        CliRunner().invoke(app, ["study", *SMALL, *arguments], catch_exceptions=False)
    assert not list(tmp_path.iterdir())
