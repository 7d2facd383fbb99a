"""A reader of capture files that follows FORMAT.md and shares no code with the crate.

It keeps that document honest. It is slow, and reads a whole file into memory. It checks every checksum and the rules of
a block of tokens and copies, but few of the other rules.
"""

import struct
import uuid
from bisect import bisect_right
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise

import lz4.block
import zstandard
from xxhash import xxh3_64_intdigest as xxh3

RAW, TOKENS, LZ4, ZSTD, COPIES = range(5)
RECORD, REPEAT, COPY, LITERAL, HEX = range(5)
FIRST_TOKEN = 320
MAX_COPY_BLOCK = 65_000
PIECE = 1 << 18
STORED = 1 << 31
NO_METADATA = (1 << 64) - 1
FINISHED = 1
SERIES_POSITION = 0x8001


class FormatError(Exception):
    pass


class NewerFileError(FormatError):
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


@dataclass(frozen=True)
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
    blocks: int
    blocks_by_encoding: tuple[int, ...]
    needed_to_write: int
    application_version: int | None
    extensions: dict[int, bytes]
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


def parse_extensions(data: bytes) -> dict[int, bytes]:
    extensions: dict[int, bytes] = {}
    while data:
        kind, length = struct.unpack_from("<HH", data)
        extensions.setdefault(kind, data[4 : 4 + length])
        data = data[4 + length :]
    return extensions


def parse_root(slot: bytes, version: int, file_id: int, edge_offset: int) -> Root | None:
    """The root in a slot, if it is whole."""
    if slot[:8] != b"CAP-ROOT" or number(slot, 8, 8) != xxh3(slot[16:160], file_id):
        return None
    if version == 2 and number(slot, 72, 4):
        raise NewerFileError("a feature needs a newer reader")
    inline = slot[160 : 160 + number(slot, 124, 4)]
    edge = slot[edge_offset : edge_offset + 16 * number(slot, 144, 4)]
    if (number(slot, 128, 8), number(slot, 136, 8)) != (xxh3(inline), xxh3(edge)):
        return None
    require(number(slot, 150, 2) == (0 if version == 1 else 2), "a root is of another version")
    if version == 1:
        statistics, extensions = struct.unpack_from("<4Q", slot, 64), b""
        blocks, needed_to_write, application_version = sum(statistics), 0, None
    else:
        blocks, _, needed_to_write, _, length, application_version = struct.unpack_from("<Q5I", slot, 64)
        statistics = struct.unpack("<4Q", inline[-32:])
        inline, extensions = inline[: -32 - length], inline[-32 - length : -32]
    metadata_offset, metadata_length = number(slot, 104, 8), number(slot, 112, 8)
    is_inline = metadata_offset == 0 and metadata_length != NO_METADATA
    tail = parse_tail(inline[metadata_length:] if is_inline else inline)
    require(len(tail) == number(slot, 120, 4), "a tail has the wrong number of records")
    return Root(
        commit=number(slot, 24, 8),
        end=number(slot, 40, 8),
        records=number(slot, 48, 8),
        blocks=blocks,
        blocks_by_encoding=statistics,
        needed_to_write=needed_to_write,
        application_version=application_version,
        extensions=parse_extensions(extensions),
        metadata_offset=0 if metadata_length == NO_METADATA else metadata_offset,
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


def long_token(dictionary: Frame, code: int) -> bytes:
    require(dictionary.encoding == COPIES and code < FIRST_TOKEN + dictionary.count, "a code is not in the dictionary")
    payload = dictionary.payload
    row = (code - FIRST_TOKEN) // 16
    length = payload[8 + row]
    start = (number(payload, 244 + 2 * row, 2) + code * length) % (1 << 16)
    return payload[start : start + length]


def group_records(dictionary: Frame, codes: list[int], seed: bytes, pool: bytes) -> list[bytes]:
    require(bool(codes) and codes[0] // 64 == RECORD, "a group does not start with a record")
    output, distance = b"", 0
    starts: list[int] = []
    rest = iter(codes)
    for code in rest:
        operation, length = code // 64, code % 64 + (code >= 64)
        operand = next(rest, 0) - FIRST_TOKEN if COPY <= operation <= HEX else 0
        require(operand >= 0, "an operation has no operand")
        if code >= FIRST_TOKEN:
            output += long_token(dictionary, code)
            continue
        if operation == RECORD:
            distance = len(output) - starts[-1] if starts else 0
            source = output[starts[-1] :] if starts else seed
            starts.append(len(output))
        elif operation in (REPEAT, COPY):
            distance = operand if operation == COPY else distance
            require(distance <= len(output), "a copy reaches outside its group")
            source = output[len(output) - distance :]
        elif operation == LITERAL:
            source = pool[operand:]
        elif length == 36:
            require(operand + 16 <= len(pool), "a UUID reaches past the pool")
            source = str(uuid.UUID(bytes=pool[operand : operand + 16])).encode()
        else:
            source = pool[operand : operand + 32].hex().encode()
        require(length <= len(source), "an operation is longer than its source")
        output += source[:length]
    return [output[start:end] for start, end in pairwise([*starts, len(output)])]


@lru_cache(maxsize=1)
def records_with_copies(dictionary: Frame, block: Frame) -> list[bytes]:
    per_group, seed_length, groups, pool_length = struct.unpack_from("<BBHH", block.payload, 8)
    require(per_group > 0 and groups == -(-block.count // per_group), "a block has the wrong number of groups")
    require(seed_length < 64, "a seed is too long")
    seed, rest = block.payload[14 : 14 + seed_length], block.payload[14 + seed_length :]
    require(len(rest) >= 2 * groups, "a block has no room for its ends")
    ends = (0, *struct.unpack_from(f"<{groups}H", rest))
    pool, packed = rest[2 * groups :][:pool_length], rest[2 * groups + pool_length :]
    require(len(packed) == max((3 * ends[-1] + 1) // 2 + 8, 64), "a block has the wrong length")
    require(int.from_bytes(packed, "little") >> 12 * ends[-1] == 0, "zeros do not follow the codes")
    records: list[bytes] = []
    for start, end in pairwise(ends):
        codes = [number(packed, 3 * k // 2, 2) >> k % 2 * 4 & 0xFFF for k in range(start, end)]
        group = group_records(dictionary, codes, seed, pool)
        require(len(group) == min(per_group, block.count - len(records)), "a group has the wrong number of records")
        records += group
    require(sum(map(len, records)) <= MAX_COPY_BLOCK, "a block decodes to too much")
    return records


class CaptureFile:
    def __init__(self, data: bytes) -> None:
        require(data[:8] == b"\x89CAP\r\n\x1a\n", "not a capture file")
        require(number(data, 8, 8) == xxh3(data[16:512]), "the header is damaged")
        version, required, _, slot_size, edge_offset, fan_out_bits = struct.unpack_from("<6I", data, 16)
        if version > 2 or required:
            raise NewerFileError("the file needs a newer reader")
        self.version = version
        self.data = data
        self.file_id = number(data, 40, 8)

        slots = (data[4096 + slot * slot_size :][:slot_size] for slot in range(3))
        roots = [root for slot in slots if (root := parse_root(slot, version, self.file_id, edge_offset))]
        require(bool(roots), "no root is valid")
        self.root = max(roots, key=lambda root: root.commit)
        require(len(data) >= self.root.end, "the file is cut short")

        tag, raised = data[53 : 53 + data[52]].decode(), self.root.application_version
        self.application = (tag, number(data, 48, 4) if raised is None else raised) if tag else None
        self.finished = bool(self.root.needed_to_write & FINISHED)
        position = self.root.extensions.get(SERIES_POSITION)
        self.series = struct.unpack_from("<QQ", position) if position else None

        blocks, height = self.root.blocks, 0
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
        is_known = header[5] <= COPIES if header[4] in b"BD" else header[4] in b"IM" or header[4:5].islower()
        if self.version == 2 and not is_known:
            raise NewerFileError("a frame needs a newer reader")
        require(header[4:5] == kind, "a frame is of the wrong kind")
        length = header[7] << 32 | number(header, 8, 4)
        end = offset + 32 + length + -length % 16
        require(end <= self.root.end, "a frame is not committed")
        padded = self.data[offset + 32 : end]
        require(number(header, 24, 8) == xxh3(padded) ^ mix, "a frame's payload is damaged")
        return Frame(header[5], header[6] == 1, number(header, 12, 4), number(header, 16, 8), padded[:length])

    def record_in(self, block: Frame, index: int) -> bytes:
        count, data = block.count, block.payload
        if block.encoding == COPIES:
            require(self.version == 2, "version 1 has no copies")
            return records_with_copies(self.frame(number(data, 0, 8), b"D"), block)[index]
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
