"""Writes the MCAP container.

mcap's own writer keeps its index in memory, and copies a whole message while it holds the GIL: for a large table,
longer than a stop may wait. This one takes a message in pieces, and keeps the index in a temporary file.
"""

import struct
import zlib
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from io import FileIO
from tempfile import SpooledTemporaryFile

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

PIECE_BYTES = 3 * 2**16
_CHUNK_BYTES = 2**20
_MESSAGE = struct.Struct("<BQHIQQ")  # opcode, length, channel, sequence, log time, publish time
_CHUNK = struct.Struct("<BQQQQII4sQ")  # opcode, length, first and last time, size, CRC, compression, stored size
_RECORD_HEAD = 9


class Container:
    """What the disk refuses is kept for another try, so that the stream is never torn."""

    def __init__(self, file: FileIO, name: str, metadata: dict[str, str], schemas: Mapping[str, bytes]) -> None:
        """schemas: each topic's JSON Schema"""
        self.fault: str | None = None
        self._file, self._size = file, 0
        self._unwritten: deque[memoryview] = deque()
        self._index = SpooledTemporaryFile(_CHUNK_BYTES)  # noqa: SIM115
        self._counts: Counter[int] = Counter()
        self._chunks, self._span_ns = 0, list[int]()
        self._compressor = zstandard.ZstdCompressor()
        self._begin_chunk()
        self._ids = {topic: number for number, topic in enumerate(schemas, 1)}
        self._schemas = _bytes(
            *(records.Schema(n, schemas[topic], "jsonschema", f"{name}.{topic}") for topic, n in self._ids.items())
        )
        self._channels = _bytes(*(records.Channel(n, f"/{topic}", "json", {}, n) for topic, n in self._ids.items()))
        self._put(MCAP0_MAGIC + _bytes(records.Header("", name)))
        about = _bytes(records.Metadata(name, metadata))
        self._metadata_index = _bytes(records.MetadataIndex(self._size, len(about), name))
        self._put(about)
        self._pieces += self._schemas, self._channels
        self._chunk_size = len(self._schemas) + len(self._channels)

    def add(self, topic: str, time_ns: int, pieces: list[bytes]) -> None:
        """It empties `pieces`, so that they can be freed one by one."""
        channel, size = self._ids[topic], _MESSAGE.size + sum(map(len, pieces))
        self._offsets[channel].append((time_ns, self._chunk_size))
        self._pieces += _MESSAGE.pack(Opcode.MESSAGE, size - _RECORD_HEAD, channel, 0, time_ns, time_ns), *pieces
        pieces.clear()
        self._chunk_size += size
        self._counts[channel] += 1
        if self._chunk_size >= _CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._offsets:
            self._end_chunk()
        try:
            while self._unwritten:
                data = self._unwritten[0]
                self._unwritten[0] = data = data[self._file.write(data) :]
                if not data:
                    self._unwritten.popleft()
            self.fault = None
        except OSError as error:
            self.fault = error.strerror

    def close(self) -> None:
        """Write the summary, by which a viewer seeks."""
        with self._file, self._index:
            self.flush()
            self._put(_bytes(records.DataEnd(0)))
            first_ns, last_ns = self._span_ns or (0, 0)
            topics, messages = len(self._ids), self._counts.total()
            statistics = records.Statistics(
                0, topics, self._counts, self._chunks, messages, last_ns, first_ns, 1, topics
            )
            groups: dict[Opcode, Iterable[bytes]] = {
                Opcode.SCHEMA: [self._schemas],
                Opcode.CHANNEL: [self._channels],
                Opcode.STATISTICS: [_bytes(statistics)],
                Opcode.CHUNK_INDEX: self._chunk_index(),
                Opcode.METADATA_INDEX: [self._metadata_index],
            }
            summary_start, offsets = self._size, []
            for opcode, pieces in groups.items():
                start = self._size
                for piece in pieces:
                    self._put(piece)
                    self.flush()
                offsets.append(records.SummaryOffset(opcode, start, self._size - start))
            self._put(_bytes(*offsets, records.Footer(summary_start, self._size, 0)) + MCAP0_MAGIC)
            self.flush()

    def _begin_chunk(self) -> None:
        self._pieces, self._chunk_size = deque[bytes](), 0
        self._offsets: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

    def _end_chunk(self) -> None:
        stream, stored, crc = self._compressor.compressobj(self._chunk_size), [], 0
        if self._chunk_size <= 2 * _CHUNK_BYTES:
            self._pieces = deque([b"".join(self._pieces)])
        while self._pieces:
            crc = zlib.crc32(piece := self._pieces.popleft(), crc)
            stored.append(stream.compress(piece))
        stored.append(stream.flush())
        times_ns = [time_ns for entries in self._offsets.values() for time_ns, _ in entries]
        first_ns, last_ns, size, start = min(times_ns), max(times_ns), sum(map(len, stored)), self._size
        length = _CHUNK.size + size
        head = Opcode.CHUNK, length - _RECORD_HEAD, first_ns, last_ns, self._chunk_size, crc, 4, b"zstd", size
        self._put(_CHUNK.pack(*head), *stored)
        places = {}
        for channel, entries in self._offsets.items():
            places[channel] = self._size
            self._put(_bytes(records.MessageIndex(channel, entries)))
        indexed = self._size - start - length
        entry = records.ChunkIndex(length, start, "zstd", size, last_ns, indexed, places, first_ns, self._chunk_size)
        try:
            self._index.write(_bytes(entry))
            self._index.flush()
        except (OSError, ValueError):  # a file without an index still reads as a stream
            with suppress(OSError):
                self._index.close()
        self._span_ns = [min([first_ns, *self._span_ns]), max([last_ns, *self._span_ns])]
        self._chunks += 1
        self._begin_chunk()

    def _chunk_index(self) -> Iterator[bytes]:
        if not self._index.closed:
            self._index.seek(0)
            yield from iter(lambda: self._index.read(PIECE_BYTES), b"")

    def _put(self, *pieces: bytes) -> None:
        self._unwritten += map(memoryview, pieces)
        self._size += sum(map(len, pieces))


def _bytes(*some: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in some:
        record.write(builder)
    data: bytes = builder.end()  # type: ignore[no-untyped-call]
    return data
