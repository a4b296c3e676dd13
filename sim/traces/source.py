"""Opens a trace file: unpacks it, bounds its size, and tells its kind from its first bytes."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, Literal, TextIO, cast

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.inputs.text import unicode_encoding

Kind = Literal["text", "recording", "npz", "mat"]

_MOST_GZIP_PACKS = 1032
_KINDS: dict[bytes, Kind] = {b"\x89MCAP": "recording", b"PK\x03\x04": "npz", b"MATLAB 5.0 MAT": "mat"}
_SAVE_AS_V7 = "In MATLAB or Octave, load it and save it again with save('csi.mat', '-v7')."
_REFUSED = {
    b"MATLAB 7.3 MAT": f"It is a MATLAB v7.3 file, which is HDF5 inside. {_SAVE_AS_V7}",
    b"# Created by Octave": f"It is in Octave's text format. {_SAVE_AS_V7}",
    b"\x89HDF": "It is an HDF5 file. Save positions as CSV, or CSI as .npz.",
    b"\x93NUMPY": "It is one bare array. Save CSI with its times: numpy.savez('csi.npz', csi=csi, t=t).",
    b"#ROSBAG": "It is a ROS bag. Export a topic with `rostopic echo -b FILE -p TOPIC`.",
    b"\xd0\xcf\x11\xe0": "It is an Excel workbook. Save the sheet as CSV.",
    b"BZh9": "It is packed with bzip2. Unpack it, or pack it with gzip.",
    b"\xfd7zXZ": "It is packed with xz. Unpack it, or pack it with gzip.",
    b"version https://git-lfs": "It is a Git LFS pointer. Fetch the file itself with `git lfs pull`.",
}


@contextmanager
def unpacked(path: Path) -> Iterator[BinaryIO]:
    """The file's bytes, out of gzip, seekable and within the size limit."""
    with ExitStack() as stack:
        try:
            file: BinaryIO = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"{error.strerror}. Name a trace file.") from None
        if not file.seekable():  # a pipe
            file = io.BytesIO(file.read(limits.MAX_TRACE_BYTES + 1))
        check_size(file.seek(0, io.SEEK_END))
        if _first_bytes(file).startswith(b"\x1f\x8b"):
            _check_gzip_trailer(file)
            file = cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=file)))
            try:  # Unpacking is far quicker than parsing, so a first pass makes the refusal quick.
                while file.read(2**20):
                    check_size(file.tell())
            except (OSError, EOFError, zlib.error):
                raise InputError("Its gzip data is cut short or damaged. `zcat` recovers what is left.") from None
        yield file


def check_size(size_bytes: int) -> None:
    if size_bytes > limits.MAX_TRACE_BYTES:
        raise InputError("Unpacked, it is over the limit of 1 GiB for a trace. Split it, or thin it.")


def _check_gzip_trailer(file: BinaryIO) -> None:
    """The last four bytes give the last member's size modulo 4 GiB, so they can refuse at once but never accept."""
    packed_bytes = file.seek(max(file.seek(0, io.SEEK_END) - 4, 0))
    if limits.MAX_TRACE_BYTES < int.from_bytes(file.read(4), "little") <= packed_bytes * _MOST_GZIP_PACKS:
        raise InputError("Unpacked, it is over the limit of 1 GiB for a trace, or else it is cut short. See `gzip -t`.")
    file.seek(0)


def kind_of(file: BinaryIO) -> Kind:
    head = _first_bytes(file)
    for magic, kind in _KINDS.items():
        if head.startswith(magic):
            return kind
    for magic, message in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(message)
    text = head.decode(unicode_encoding(head), errors="replace")
    if sum(c < "\t" for c in text) > 2 + len(text) / 100:
        raise InputError("It is a binary file of an unknown kind. Export it as CSV or TSV.")
    return "text"


def as_text(file: BinaryIO) -> TextIO:
    """Bytes that are not UTF-8 come through as surrogates. They matter only in ids, where `ids.py` decodes them."""
    encoding = unicode_encoding(_first_bytes(file))
    while chunk := file.read(limits.MAX_MESSAGE_BYTES):
        if len(chunk) == limits.MAX_MESSAGE_BYTES and b"\n" not in chunk and b"\r" not in chunk:
            raise InputError("It has a line over the limit of 16 MiB. Write one row or message a line.")
    file.seek(0)
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(file, encoding, errors, newline="")


def _first_bytes(file: BinaryIO) -> bytes:
    file.seek(0)
    head = file.read(4096)
    file.seek(0)
    return head
