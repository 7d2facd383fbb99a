"""Assembles `limits-2.capture` from FORMAT.md alone. It holds what format 2 allows and the crate's writer seldom makes.

Each record's bytes are worked out beside its codes, so no decoder has a part in the expected result.
"""

import hashlib
import struct
import uuid
from itertools import accumulate

from format_reader import COPIES, COPY, FIRST_TOKEN, HEX, LITERAL, RECORD, REPEAT, SERIES_POSITION, TOKENS
from xxhash import xxh3_64_intdigest as xxh3

FILE_ID = 0x0123456789ABCDEF
PAGE, EDGE_OFFSET, FRAMES_START = 4096, 1024, 4 * 4096
MAX_OPERAND = 4095 - FIRST_TOKEN
METADATA, TAIL = b"limits", b"in the tail"

NOISE = hashlib.shake_128(b"capturefile").digest(16384)
SEED, POOL, TOKEN_BYTES = NOISE[:63], NOISE[100:][: MAX_OPERAND + 64], bytes(range(256)) + NOISE[4096:]
# Every row is in use. The first spell each byte; the others are in no order, and overlap. Each is a length and a start.
ROWS = [(1, 16 * row) for row in range(16)] + [(1 + 7 * row % 32, 50 * row) for row in range(16, 236)]

# A record's codes, and its bytes.
Spelt = tuple[list[int], bytes]


def operation(kind: int, length: int, *operand: int) -> list[int]:
    return [64 * kind + length - (kind != RECORD), *(FIRST_TOKEN + value for value in operand)]


def token(index: int) -> bytes:
    length, start = ROWS[index // 16]
    return TOKEN_BYTES[start + index % 16 * length :][:length]


def tokens(indexes: list[int]) -> Spelt:
    return [RECORD, *(FIRST_TOKEN + index for index in indexes)], b"".join(map(token, indexes))


def pack(codes: list[int]) -> bytes:
    return sum(code << 12 * k for k, code in enumerate(codes)).to_bytes((3 * len(codes) + 1) // 2, "little")


def dictionary() -> bytes:
    bases = [(716 + start - (FIRST_TOKEN + 16 * row) * length) % 65536 for row, (length, start) in enumerate(ROWS)]
    body = bytes(length for length, _ in ROWS) + struct.pack("<236H", *bases) + TOKEN_BYTES
    body += bytes(-(8 + len(body)) % 16)
    payload = bytearray(struct.pack("<Q", xxh3(body)) + body + bytes(PAGE))
    start = len(payload) - PAGE
    for offset in range(start):
        payload[start + (offset - start) % PAGE] ^= payload[offset]
    return bytes(payload)


def every_length() -> list[list[Spelt]]:
    """A group for each length of each operation."""
    groups = []
    for length in range(1, 65):
        kept, offset = length - 1, 59 * length - 1
        digits = str(uuid.UUID(bytes=POOL[offset:][:16])) if length == 36 else POOL[offset:].hex()[:length]
        first = SEED[:kept] + POOL[offset:][:length] + digits.encode() + POOL[-64:]
        first_codes = operation(RECORD, kept) + operation(LITERAL, length, offset) + operation(HEX, length, offset)
        first_codes += operation(LITERAL, 64, MAX_OPERAND)
        both = first + first[: kept + length]
        for _ in range(2):
            both += both[-(length + 3) :][:length]
        second_codes = operation(RECORD, kept) + operation(REPEAT, length)
        second_codes += operation(COPY, length, length + 3) + operation(REPEAT, length)
        groups.append([(first_codes, first), (second_codes, both[len(first) :])])
    return groups


def longest() -> list[list[Spelt]]:
    """One record that fills a block, and ends with a copy from as far back as can be."""
    rows = [row for row, (length, _) in enumerate(ROWS) if length == 32]
    codes, record = tokens([16 * rows[k % len(rows)] + k % 16 for k in range(2029)] + [0] * 8)
    return [[(codes + operation(COPY, 64, MAX_OPERAND), record + record[-MAX_OPERAND:][:64])]]


def copy_block(groups: list[list[Spelt]], seed: bytes = b"", pool: bytes = b"") -> tuple[int, bytes, list[bytes]]:
    codes = [[code for codes, _ in group for code in codes] for group in groups]
    start = struct.pack("<QBBHH", FRAMES_START, len(groups[0]), len(seed), len(groups), len(pool))
    ends = struct.pack(f"<{len(groups)}H", *accumulate(map(len, codes)))
    packed = (pack([code for group in codes for code in group]) + bytes(8)).ljust(64, b"\0")
    return COPIES, start + seed + ends + pool + packed, [record for group in groups for _, record in group]


def assemble() -> tuple[bytes, list[bytes]]:
    """The file and its records."""
    frames = bytearray()

    def add_frame(kind: bytes, encoding: int, count: int, first: int, payload: bytes) -> int:
        offset, padded = FRAMES_START + len(frames), payload + bytes(-len(payload) % 16)
        fields = (encoding, kind == b"B", 0, len(payload), count, first, xxh3(padded) ^ FILE_ID ^ offset)
        header = kind + struct.pack("<BBBIIQQ", *fields)
        frames.extend(struct.pack("<I", xxh3(header, FILE_ID ^ offset) & 0xFFFFFFFF) + header + padded)
        return offset

    add_frame(b"D", COPIES, 16 * len(ROWS), 0, dictionary())
    older = add_frame(b"D", 0, 2, 0, struct.pack("<32H", 0, 1, *[2] * 14, 0, 1, *[3] * 14) + b"abc" + bytes(15))
    each_token = [tokens(list(range(index, index + 8))) for index in range(0, 16 * len(ROWS), 8)]
    blocks = [
        (TOKENS, struct.pack("<Q2H", older, 2, 3) + pack([1, 0, 1]), [b"bca", b"bc"]),
        copy_block([[tokens([])]]),
        copy_block(longest()),
        copy_block([each_token[:255], each_token[255:]]),
        copy_block(every_length(), SEED, POOL),
    ]
    records: list[bytes] = []
    edge = b""
    for index, (encoding, payload, content) in enumerate(blocks):
        edge += struct.pack("<QQ", len(records), add_frame(b"B", encoding, len(content), len(records), payload))
        records += content
        if index == 3:
            edge = struct.pack("<QQ", 0, add_frame(b"I", 0, 4, 0, edge))
    records.append(TAIL)

    extensions = struct.pack("<HHQQ", SERIES_POSITION, 16, 0x5E71E5, 1_000_000)
    inline = METADATA + bytes([len(TAIL)]) + TAIL + extensions + struct.pack("<4Q", 0, len(blocks), 0, 0)
    root = struct.pack("<6Q", FILE_ID, 1, 0, FRAMES_START + len(frames), len(records), sum(map(len, records)))
    root += struct.pack("<Q6I3Q", len(blocks), 0, 0, 0, len(extensions), 3, 0, 2, 0, len(METADATA))
    root += struct.pack("<2I2QI2HQ", 1, len(inline), xxh3(inline), xxh3(edge), len(edge) // 16, 0, 2, 0)
    slot = (b"CAP-ROOT" + struct.pack("<Q", xxh3(root, FILE_ID)) + root + inline).ljust(EDGE_OFFSET, b"\0") + edge
    header = struct.pack("<6IQIB459s", 2, 0, 0, PAGE, EDGE_OFFSET, 2, FILE_ID, 2, 6, b"golden")
    header = b"\x89CAP\r\n\x1a\n" + struct.pack("<Q", xxh3(header)) + header
    return b"".join(part.ljust(PAGE, b"\0") for part in [header, slot, slot, slot]) + frames, records
