"""A file to be read: out of gzip, within the size limit, and with its beginning at hand to tell its format by."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.inputs.text import unicode_encoding

_MOST_GZIP_PACKS = 1032
_HEAD_BYTES = 2**16
_HEAD_LINES = 200


class Source:
    def __init__(self, path: Path, file: BinaryIO, size_bytes: int) -> None:
        self.path = path
        self._file, self.size_bytes = file, size_bytes
        file.seek(0)
        self.head = file.read(_HEAD_BYTES)
        """The first bytes. A folder has none."""
        self._encoding = unicode_encoding(self.head[:4096])

    @cached_property
    def is_binary(self) -> bool:
        text = self.head[:4096].decode(self._encoding, errors="replace")
        return sum(c < "\t" for c in text) > 2 + len(text) / 100

    @cached_property
    def lines(self) -> list[str]:
        """The first lines that are not blank. The last may be cut short."""
        text = "" if self.is_binary else self.head.decode(self._encoding, errors="replace")
        return [line for line in text.splitlines() if line.strip()][:_HEAD_LINES]

    def binary(self) -> BinaryIO:
        check_size(self.size_bytes)
        self._file.seek(0)
        return self._file

    @contextmanager
    def text(self) -> Iterator[TextIO]:
        """Bytes that are not UTF-8 come through as surrogates. They matter only in ids, where `ids.py` decodes them."""
        file = self.binary()
        while chunk := file.read(limits.MAX_MESSAGE_BYTES):
            if len(chunk) == limits.MAX_MESSAGE_BYTES and b"\n" not in chunk and b"\r" not in chunk:
                raise InputError("It has a line over the limit of 16 MiB. Write one row or message a line.")
        errors = "surrogateescape" if self._encoding.startswith("utf-8") else "replace"
        with io.TextIOWrapper(self.binary(), self._encoding, errors, newline="") as text:
            yield text

    def on_disk(self) -> Path:
        """For a library that opens the path itself. No size limit applies: a bag is mostly other sensors' data."""
        if isinstance(self._file, gzip.GzipFile):
            raise InputError("It is packed with gzip, and this format cannot be read so. Unpack it with gunzip.")
        if not self.path.is_file() and not self.path.is_dir():
            raise InputError("This format cannot be read from a pipe. Name the file itself.")
        return self.path


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    with ExitStack() as stack:
        try:
            file: BinaryIO = io.BytesIO() if path.is_dir() else stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"{error.strerror}. Name a trace file.") from None
        if not file.seekable():  # a pipe
            file = io.BytesIO(file.read(limits.MAX_TRACE_BYTES + 1))
        if file.read(2) == b"\x1f\x8b":
            check_size(file.seek(0, io.SEEK_END))
            _check_gzip_trailer(file)
            file = cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=file)))
            try:  # Unpacking is far quicker than parsing, so a first pass makes the refusal quick.
                while file.read(2**20):
                    check_size(file.tell())
            except (OSError, EOFError, zlib.error):
                raise InputError("Its gzip data is cut short or damaged. `zcat` recovers what is left.") from None
        yield Source(path, file, file.seek(0, io.SEEK_END))


def check_size(size_bytes: int) -> None:
    if size_bytes > limits.MAX_TRACE_BYTES:
        raise InputError("Unpacked, it is over the limit of 1 GiB for a trace. Split it, or thin it.")


def _check_gzip_trailer(file: BinaryIO) -> None:
    """The last four bytes give the last member's size modulo 4 GiB, so they can refuse at once but never accept."""
    packed_bytes = file.seek(max(file.seek(0, io.SEEK_END) - 4, 0))
    if limits.MAX_TRACE_BYTES < int.from_bytes(file.read(4), "little") <= packed_bytes * _MOST_GZIP_PACKS:
        raise InputError("Unpacked, it is over the limit of 1 GiB for a trace, or else it is cut short. See `gzip -t`.")
    file.seek(0)
