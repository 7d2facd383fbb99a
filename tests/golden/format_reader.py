"""A reader of capture files that follows FORMAT.md and shares no code with the crate.

It keeps that document honest. It is slow, and reads a whole file into memory.
"""

import struct
from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate, pairwise

import lz4.block
import zstandard
from xxhash import xxh3_64_intdigest as xxh3

RAW, TOKENS, LZ4, ZSTD = range(4)
PIECE = 1 << 18
STORED = 1 << 31
NO_METADATA = (1 << 64) - 1


class FormatError(Exception):
    pass


def require(holds: bool, problem: str) -> None:
    if not holds:
        raise FormatError(problem)


def number(data: bytes, offset: int, size: int) -> int:
    return int.from_bytes(data[offset : offset + size], "little")


@dataclass
class Entry:
    first_record: int
    offset: int


@dataclass
class Frame:
    encoding: int
    has_table: bool
    count: int
    first_record: int
    payload: bytes


@dataclass
class Root:
    commit: int
    end: int
    records: int
    blocks_by_encoding: tuple[int, ...]
    metadata_offset: int
    inline_metadata: bytes | None
    tail: list[bytes]
    edge: list[Entry]


def parse_entries(data: bytes) -> list[Entry]:
    return [Entry(*fields) for fields in struct.iter_unpack("<QQ", data)]


def parse_tail(data: bytes) -> list[bytes]:
    records, position = [], 0
    while position < len(data):
        length, start = data[position], position + 1
        if length >= 0x80:
            length, start = (length & 0x7F) << 8 | data[start], start + 1
        position = start + length
        records.append(data[start:position])
    return records


def parse_root(slot: bytes, file_id: int, edge_offset: int) -> Root | None:
    """The root in a slot, if it is valid."""
    inline = slot[160 : 160 + number(slot, 124, 4)]
    edge = slot[edge_offset : edge_offset + 16 * number(slot, 144, 4)]
    stored = [number(slot, offset, 8) for offset in (8, 128, 136)]
    computed = [xxh3(slot[16:160], file_id), xxh3(inline), xxh3(edge)]
    if slot[:8] != b"CAP-ROOT" or stored != computed:
        return None
    metadata_offset, metadata_length = number(slot, 104, 8), number(slot, 112, 8)
    is_inline = metadata_offset == 0 and metadata_length != NO_METADATA
    tail = parse_tail(inline[metadata_length:] if is_inline else inline)
    if len(tail) != number(slot, 120, 4):
        return None
    return Root(
        commit=number(slot, 24, 8),
        end=number(slot, 40, 8),
        records=number(slot, 48, 8),
        blocks_by_encoding=struct.unpack_from("<4Q", slot, 64),
        metadata_offset=metadata_offset,
        inline_metadata=inline[:metadata_length] if is_inline else None,
        tail=tail,
        edge=parse_entries(edge),
    )


def decompress(encoding: int, payload: bytes) -> bytes:
    length, position, decoded = number(payload, 0, 8), 8, b""
    while len(decoded) < length:
        prefix, size = number(payload, position, 4), min(PIECE, length - len(decoded))
        start, position = position + 4, position + 4 + (prefix & ~STORED)
        piece = payload[start:position]
        if not prefix & STORED and encoding == LZ4:
            piece = lz4.block.decompress(piece, uncompressed_size=size)
        elif not prefix & STORED:
            piece = zstandard.decompress(piece, max_output_size=size)
        require(len(piece) == size, "a piece has the wrong length")
        decoded += piece
    return decoded


def token(dictionary: Frame, code: int) -> bytes:
    require(code < dictionary.count, "a code is not in the dictionary")
    first_code = struct.unpack_from("<16H", dictionary.payload, 0)
    first_byte = struct.unpack_from("<16H", dictionary.payload, 32)
    length = bisect_right(first_code, code)
    start = 64 + first_byte[length - 1] + (code - first_code[length - 1]) * length
    return dictionary.payload[start : start + length]


class CaptureFile:
    def __init__(self, data: bytes) -> None:
        require(data[:8] == b"\x89CAP\r\n\x1a\n", "not a capture file")
        require(number(data, 8, 8) == xxh3(data[16:512]), "the header is damaged")
        version, required, _, slot_size, edge_offset, fan_out_bits = struct.unpack_from("<6I", data, 16)
        require(version == 1 and required == 0, "the file needs a newer reader")
        self.data = data
        self.file_id = number(data, 40, 8)
        tag = data[53 : 53 + data[52]].decode()
        self.application = (tag, number(data, 48, 4)) if tag else None

        slots = (data[4096 + slot * slot_size :][:slot_size] for slot in range(3))
        roots = [root for slot in slots if (root := parse_root(slot, self.file_id, edge_offset))]
        require(bool(roots), "no root is valid")
        self.root = max(roots, key=lambda root: root.commit)
        require(len(data) >= self.root.end, "the file is cut short")

        blocks, height = sum(self.root.blocks_by_encoding), 0
        self.heights: list[int] = []
        while blocks:
            blocks, digit = divmod(blocks, 1 << fan_out_bits)
            self.heights = [height] * digit + self.heights
            height += 1
        require(len(self.heights) == len(self.root.edge), "the edge does not match the block count")

    def __len__(self) -> int:
        return self.root.records

    def __getitem__(self, record: int) -> bytes:
        if not 0 <= record < len(self):
            raise IndexError(record)
        tail_start = len(self) - len(self.root.tail)
        if record >= tail_start:
            return self.root.tail[record - tail_start]
        entries = self.root.edge
        position = bisect_right(entries, record, key=lambda entry: entry.first_record) - 1
        for _ in range(self.heights[position]):
            entries = parse_entries(self.frame(entries[position].offset, b"I").payload)
            position = bisect_right(entries, record, key=lambda entry: entry.first_record) - 1
        block = self.frame(entries[position].offset, b"B")
        require(block.first_record == entries[position].first_record, "the index leads to the wrong block")
        return self.record_in(block, record - block.first_record)

    def metadata(self) -> bytes | None:
        if self.root.metadata_offset:
            return self.frame(self.root.metadata_offset, b"M").payload
        return self.root.inline_metadata

    def frame(self, offset: int, kind: bytes) -> Frame:
        header, mix = self.data[offset : offset + 32], self.file_id ^ offset
        require(number(header, 0, 4) == xxh3(header[4:], mix) & 0xFFFFFFFF, "a frame's header is damaged")
        require(header[4:5] == kind, "a frame is of the wrong kind")
        length = header[7] << 32 | number(header, 8, 4)
        end = offset + 32 + length + -length % 16
        require(end <= self.root.end, "a frame is not committed")
        padded = self.data[offset + 32 : end]
        require(number(header, 24, 8) == xxh3(padded) ^ mix, "a frame's payload is damaged")
        return Frame(header[5], header[6] == 1, number(header, 12, 4), number(header, 16, 8), padded[:length])

    def record_in(self, block: Frame, index: int) -> bytes:
        count, data = block.count, block.payload
        if block.encoding == TOKENS:
            dictionary = self.frame(number(data, 0, 8), b"D")
            start, end = (0, *struct.unpack_from(f"<{count}H", data, 8))[index : index + 2]
            codes = int.from_bytes(data[8 + 2 * count :], "little")
            return b"".join(token(dictionary, codes >> 12 * k & 0xFFF) for k in range(start, end))
        if block.encoding != RAW:
            data = decompress(block.encoding, data)
        if not block.has_table:
            width = len(data) // count
            return data[index * width : (index + 1) * width]
        if block.encoding == RAW:
            ends, data = list(struct.unpack_from(f"<{count}H", data)), data[2 * count :]
        else:
            lows, highs = data[-2 * count : -count], data[-count:]
            ends = list(accumulate(low | high << 8 for low, high in zip(lows, highs, strict=True)))
        start, end = list(pairwise([0, *ends]))[index]
        return data[start:end]
