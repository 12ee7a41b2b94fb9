"""An MCAP file that can be continued after a crash, written in constant memory.

The mcap library encodes the records. Its own writer keeps the index of the whole file in memory
and cannot resume, so here the index grows in a hidden file until the recording is closed.
"""

import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from cellgraph.common.imports import import_extra
from cellgraph.storage.appender import Appender

MAGIC = b"\x89MCAP0\r\n"
MAX_CHANNELS = 65_535
MAX_RECORD = 1 << 28  # bytes, also once uncompressed
CHUNK = 1 << 15  # bytes at least; a cut costs the chunk that it falls in


def library(module: str) -> Any:
    return import_extra(f"mcap.{module}", "record")


def _encode(*records: Any) -> bytes:
    builder = library("data_stream").RecordBuilder()
    for record in records:
        record.write(builder)
    return bytes(builder.end())


class Writer:
    """After `flush` it can be pickled, and the copy drops whatever was written since."""

    def __init__(self, path: Path, profile: str, metadata: dict[str, dict[str, str]]) -> None:
        self.file = Appender(path)
        self._index = Appender(path.with_name(f".{path.name}.index"))
        records = library("records")
        notes = [records.Metadata(name, values) for name, values in metadata.items()]
        self._preamble = MAGIC + _encode(records.Header(profile, "cellgraph"))
        self._notes = b""
        for note in notes:
            at, self._preamble = len(self._preamble), self._preamble + _encode(note)
            self._notes += _encode(records.MetadataIndex(at, len(self._preamble) - at, note.name))
        self._schemas: dict[tuple[str, str, bytes], int] = {}
        self._definitions = [bytearray(), bytearray()]  # of schemas and of channels, encoded
        self._counts: dict[int, int] = {}
        self._chunks, self._metadata = 0, len(notes)
        self._span = (1 << 64, 0)
        self._pending: list[tuple[int, int, int, bytes]] = []
        self._pending_size = 0

    def add_channel(self, topic: str, encoding: str, schema: tuple[str, str, bytes]) -> int:
        """`schema` is a name, an encoding and a definition."""
        records, new = library("records"), [b"", b""]
        if schema not in self._schemas:
            self._schemas[schema] = number = len(self._schemas) + 1
            name, kind, data = schema
            new[0] = _encode(records.Schema(id=number, name=name, encoding=kind, data=data))
        channel = len(self._counts) + 1
        self._counts[channel] = 0
        new[1] = _encode(records.Channel(channel, topic, encoding, {}, self._schemas[schema]))
        for definitions, record in zip(self._definitions, new, strict=True):
            definitions += record
        self._preamble += b"".join(new)
        return channel

    def add(self, channel: int, time_ns: int, sequence: int, data: bytes) -> None:
        self._pending.append((channel, time_ns, sequence, data))
        self._pending_size += len(data)

    @property
    def is_full(self) -> bool:
        return self._pending_size > CHUNK + 500 * len(self._counts)

    def flush(self) -> None:
        """Write the pending messages as one compressed chunk."""
        if not self._pending:
            return
        records, builder = library("records"), library("data_stream").RecordBuilder()
        places: dict[int, list[tuple[int, int]]] = {}
        for channel, time_ns, sequence, data in self._pending:
            places.setdefault(channel, []).append((time_ns, builder.count))
            records.Message(channel, time_ns, data, time_ns, sequence).write(builder)
        times = [message[1] for message in self._pending]
        plain, first, last = builder.end(), min(times), max(times)
        packed = import_extra("zstandard", "record").compress(plain)
        chunk = _encode(records.Chunk("zstd", packed, last, first, zlib.crc32(plain), len(plain)))
        start, offsets = self.file.size + len(self._preamble), {}
        for channel, entries in places.items():
            offsets[channel] = start + len(chunk) + builder.count
            records.MessageIndex(channel, entries).write(builder)
        indexes = builder.end()
        index = records.ChunkIndex(
            chunk_length=len(chunk),
            chunk_start_offset=start,
            compression="zstd",
            compressed_size=len(packed),
            message_end_time=last,
            message_index_length=len(indexes),
            message_index_offsets=offsets,
            message_start_time=first,
            uncompressed_size=len(plain),
        )
        self._pending, self._pending_size = [], 0
        self.file.write(self._preamble + chunk + indexes)
        self._preamble, self._chunks = b"", self._chunks + 1
        self._span = min(first, self._span[0]), max(last, self._span[1])
        for channel, entries in places.items():
            self._counts[channel] += len(entries)
        self._index.write(_encode(index))

    def finish(self) -> None:
        """Add the summary that lets a viewer seek. A recording without messages leaves no file."""
        self.flush()
        if not self.file.size:
            return
        records, opcodes = library("records"), library("opcode").Opcode
        self.file.write(self._preamble + _encode(records.DataEnd(0)))
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._counts),
            channel_message_counts=self._counts,
            chunk_count=self._chunks,
            message_count=sum(self._counts.values()),
            message_end_time=self._span[1],
            message_start_time=self._span[0],
            metadata_count=self._metadata,
            schema_count=len(self._schemas),
        )
        groups = {
            opcodes.SCHEMA: [bytes(self._definitions[0])],
            opcodes.CHANNEL: [bytes(self._definitions[1])],
            opcodes.STATISTICS: [_encode(statistics)],
            opcodes.METADATA_INDEX: [self._notes],
            # Viewers can do without an index, but would trust one that has lost its start.
            opcodes.CHUNK_INDEX: self._index.pieces() if self._index.is_whole() else [],
        }
        summary, offsets = self.file.size, []
        for opcode, pieces in groups.items():
            start = self.file.size
            for piece in pieces:
                self.file.write(piece)
            if self.file.size > start:
                offsets.append(records.SummaryOffset(opcode, start, self.file.size - start))
        self.file.write(_encode(*offsets, records.Footer(summary, self.file.size, 0)) + MAGIC)
        os.fsync(self.file.open().fileno())
        self.file.close()
        self._index.close()
        self._index.path.unlink(missing_ok=True)


class Reader:
    """Reads from the front, so a file without an end is read up to the cut."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.metadata: dict[str, dict[str, str]] = {}
        self.complete = False
        self.damaged = 0  # chunks passed over, but for one that the cut falls in

    def messages(self) -> Iterator[tuple[Any, bytes]]:
        """Each message's channel record and data."""
        records = library("records")
        channels: dict[int, Any] = {}
        for record in self._records():
            if isinstance(record, records.Message) and record.channel_id in channels:
                yield channels[record.channel_id], record.data
            elif isinstance(record, records.Channel):
                channels[record.id] = record
            elif isinstance(record, records.Metadata):
                self.metadata[record.name] = record.metadata

    def _records(self) -> Iterator[Any]:
        records, streams = library("records"), library("stream_reader")
        reader = streams.StreamReader(self._file, emit_chunks=True, record_size_limit=MAX_RECORD)
        unreadable = 0
        try:
            for record in reader.records:
                self.damaged, unreadable = self.damaged + unreadable, 0
                if isinstance(record, records.DataEnd):
                    self.complete = True
                    return
                if not isinstance(record, records.Chunk):
                    yield record
                elif (inside := _unpack(record)) is None:
                    unreadable = 1
                else:
                    yield from inside
        except Exception:  # what a cut raises depends on the field that it falls in
            return


def _unpack(chunk: Any) -> list[Any] | None:
    try:
        if chunk.uncompressed_size > MAX_RECORD:
            return None
        return list(library("stream_reader").breakup_chunk(chunk, validate_crc=True))
    except Exception:  # each decompressor has errors of its own
        return None
