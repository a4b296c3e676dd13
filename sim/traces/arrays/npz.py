"""NumPy's .npz."""

import zipfile

import numpy as np

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.arrays.csi import csi_reading
from pinchloop.sim.traces.arrays.variables import FLAGS, loading, wanted
from pinchloop.sim.traces.reading.interface import Format, Options, Reading
from pinchloop.sim.traces.reading.source import Source, check_size


def _read(source: Source, options: Options) -> Reading:
    with loading():
        with zipfile.ZipFile(source.binary()) as archive:
            members = archive.infolist()
        if any(member.filename.startswith("xl/") or member.filename == "mimetype" for member in members):
            raise InputError("It is a spreadsheet's workbook. Save the sheet as CSV.")
        if not any(member.filename.endswith(".npy") for member in members):
            raise InputError("It is a zip archive. Unpack it, and name the trace inside.")
        check_size(sum(member.file_size for member in members))
        with np.load(source.binary(), allow_pickle=False) as npz:
            names, arrays = npz.files, {key: npz[name] for key, name in wanted(npz.files).items()}
    return csi_reading("npz", arrays, names, options)


NPZ = Format("a zip archive, such as .npz", lambda source, _: source.head.startswith(b"PK\x03\x04"), _read, FLAGS)
