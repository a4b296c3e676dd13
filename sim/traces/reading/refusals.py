"""Files that no format reads, and what to make of each."""

import re

from pinchloop.sim.traces.reading.source import Source, check_size

_BY_FIRST_BYTES = {
    b"# Created by Octave": "It is in Octave's text format. Load it, and save it again with save('csi.mat', '-v7').",
    b"\x93NUMPY": "It is one bare array. Save CSI with its times: numpy.savez('csi.npz', csi=csi, t=t).",
    b"\xd0\xcf\x11\xe0": "It is an Excel workbook. Save the sheet as CSV.",
    b"BZh9": "It is packed with bzip2. Unpack it, or pack it with gzip.",
    b"\xfd7zXZ": "It is packed with xz. Unpack it, or pack it with gzip.",
    b"\x28\xb5\x2f\xfd": "It is packed with zstd. Unpack it. If it is part of a ROS 2 bag, name the bag's folder.",
    b"version https://git-lfs": "It is a Git LFS pointer. Fetch the file itself with `git lfs pull`.",
}
_AS_CSV = "Convert it to CSV with the header t,user,x,y."
# Text that is no table, and that --columns therefore cannot mend, by the look of most of its lines.
_BY_LINES = {
    r"\s*<[\w/?!]": f"It is XML, but not SUMO's fcd-export. {_AS_CSV}",
    r'\s*(?:[\[\s]*\{|[\]}][\]},\s]*$|\[\s*$|"[^"]*"\s*:)': (
        f'It is JSON, but not one message or one fix a line, such as {{"t": 0, "id": "a", "x": 1, "y": 2}}. {_AS_CSV}'
    ),
    r"\s*(?:---\s*$|- |\w+:(?: +[^\s,;]+)?\s*$)": f"It is YAML, but no echo of a ROS topic with poses. {_AS_CSV}",
}


def refusal(source: Source) -> str:
    """Why a file is no table, or "" if it may be one."""
    if source.path.is_dir():
        return "It is a folder with no metadata.yaml. Name a trace file, or mend a ROS 2 bag with `ros2 bag reindex`."
    for magic, message in _BY_FIRST_BYTES.items():
        if source.head.startswith(magic):
            return message
    if source.is_binary:
        check_size(source.size_bytes)
        return "It is a binary file of an unknown kind. Export it as CSV or TSV."
    for pattern, message in _BY_LINES.items():
        if sum(bool(re.match(pattern, line)) for line in source.lines) > 0.8 * len(source.lines):
            return message
    return ""
