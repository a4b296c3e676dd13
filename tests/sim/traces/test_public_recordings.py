import json
from decimal import Decimal

import pytest

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces import read_trace
from tests.sim.traces.support import assert_reads_back
from tests.support import shared

FORMATS = {
    "eth_obsmat_eth.txt": "obsmat",
    "ethucy_4col_zara01.txt": "table",
    "juelich_petrack_bicorr_cm.txt": "petrack",
    "tum_fr1_xyz.txt": "tum",
    "euroc_v102.csv": "euroc",
    "motive_v121_rigidbody_m.csv": "motive",
    "motive_v123_markers_mm.csv": "motive",
    "vicon_tracker_square.csv": "vicon",
    "qualisys_3d_2026.tsv": "qualisys-3d",
    "qualisys_6d_2010_notime.tsv": "qualisys-6d",
    "thor1_processed.csv": "table",
    "uwb_dwm1001_b.csv": "table",
    "uwb_pozyx_walking.csv": "table",
    "rostopic_nya_01.csv": "rostopic",
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_public_recording_gives_the_manifests_values(name, tmp_path):
    entry = next(
        each for each in json.loads(shared("traces/manifest.json").read_text())["files"] if each["file"] == name
    )
    flags = dict(zip(entry["flags"][::2], entry["flags"][1::2], strict=True))
    trace = read_trace(
        shared(f"traces/{name}"),
        columns=flags.get("--columns"),
        fps=float(flags["--fps"]) if "--fps" in flags else None,
        unit=flags.get("--unit"),
    )

    assert (trace.format, len(trace.users), len(trace.t_s)) == (FORMATS[name], entry["users"], entry["valid_samples"])
    assert trace.duration_s == pytest.approx(entry["duration_s"], abs=1e-6)
    first = entry["first_valid_sample"]
    own = trace.select([first["user"] or "user"])
    x, y, z = first["x"], first["y"], first["z"] or 0
    assert own.start_ns == Decimal(first["t_exact"]) * 10**9
    assert own.position_m[0] == pytest.approx([x, -z, y] if trace.format == "motive" else [x, y, z], abs=1e-6)
    assert_reads_back(trace, tmp_path)


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("eth_obsmat_eth.txt", "--fps"),
        ("ethucy_4col_zara01.txt", "--columns"),
        ("thor1_processed.csv", "--columns"),
        ("uwb_pozyx_walking.csv", "--unit"),
        ("motive_v123_no_positions.csv", "no positions"),
    ],
)
def test_a_public_recording_that_cannot_speak_for_itself_names_the_cure(name, cure):
    with pytest.raises(InputError, match=cure):
        read_trace(shared(f"traces/{name}"))
