"""A recording's data, for NumPy, pandas and MATLAB."""

import logging
from pathlib import Path

import numpy as np

from pinchloop.controller.recording import Recording, layout
from pinchloop.export.formats import Table, save
from pinchloop.export.sounded import Sounded
from pinchloop.export.tables import TABLES, rows

log = logging.getLogger(__name__)

FORMAT = 1


def write_export(recording: Recording, path: Path) -> None:
    """`path` ends in .npz, .mat or .csv. It and the files beside it must not exist yet."""
    rig, as_csv = recording.rig, path.suffix.lower() == ".csv"
    sheets = {name: path if name == "states" else path.with_suffix(f".{name}.csv") for name in TABLES}
    tables = {name: Table(TABLES[name], len(rig.geometry.y_m), sheets[name] if as_csv else None) for name in TABLES}
    sounded = _read(recording, tables)
    if not as_csv:
        arrays = {f"{name}_{key}": array for name, table in tables.items() for key, array in table.arrays().items()}
        geometry = {"slot_x_m": rig.geometry.slot_x_m, "waveguide_y_m": rig.geometry.y_m}
        save(path, {"format": np.array(FORMAT), **geometry, **arrays})
    if (table := sounded.arrays()) is not None:
        save(path.with_suffix(".table" + (".npz" if as_csv else path.suffix)), table)
    else:
        log.info("%s holds no finished sounding and no whole table of CSI, so no table is written.", recording.path)


def _read(recording: Recording, tables: dict[str, Table]) -> Sounded:
    sounded, policy, dropped = Sounded(recording), recording.rig.control.policy, 0
    with recording.reading("an event"):
        for (topic, t_s, body), unix_s in recording.stamped_events():
            event = layout.update_of(body, recording.rig) if topic in ("csi", "table") else body
            policy = body["policy"] if topic == "state" else policy
            dropped += body["dropped"] if topic == "gap" else 0
            sounded.add(topic, event)
            times = {"t": t_s, "unix_s": unix_s if unix_s - t_s > 1 else None}  # a replay has no wall clock
            for name, row in rows(topic, event, policy):
                tables[name].add(row | times)
        for table in tables.values():
            table.flush()
    recording.warn_of_losses(dropped)
    return sounded
