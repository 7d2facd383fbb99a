from pathlib import Path

import limits
import pytest
from format_reader import LZ4, RAW, TOKENS, ZSTD, CaptureFile, FormatError, NewerFileError
from xxhash import xxh3_64_hexdigest

FOLDER = Path(__file__).parent
ENCODINGS = {"none": RAW, "auto": TOKENS, "lz4": LZ4, "zstd": ZSTD, "none-2": RAW, "lz4-2": LZ4, "auto-2": TOKENS}
ENCODINGS |= {"zstd-2": ZSTD, "limits-2": TOKENS}


def golden(codec):
    return (FOLDER / f"{codec}.capture").read_bytes()


def summary(file):
    framed = b"".join(len(record).to_bytes(8, "little") + record for record in file)
    return f"records {len(file)} {xxh3_64_hexdigest(framed)}\nmetadata {xxh3_64_hexdigest(file.metadata())}\n"


@pytest.mark.parametrize("codec", ENCODINGS)
def test_reads_what_was_written(codec):
    file = CaptureFile(golden(codec))
    assert summary(file) == (FOLDER / f"{codec}.txt").read_text()
    assert file.application == ("golden", 3)
    assert file.root.blocks_by_encoding[ENCODINGS[codec]]
    assert file.series == ((0x5E71E5, 1_000_000) if file.version == 2 else None)
    assert not file.finished
    assert file.root.tail
    assert max(file.heights) > 0


def test_the_limits_read_as_they_were_assembled():
    data, records = limits.assemble()
    assert data == golden("limits-2")
    assert list(CaptureFile(data)) == records


def test_a_series_has_positions_and_is_finished_up_to_its_last_file():
    paths = sorted((FOLDER / "series").iterdir())
    first, last = (CaptureFile(path.read_bytes()) for path in paths)
    assert (first.finished, last.finished) == (True, False)
    assert [first.series, last.series] == [(first.series[0], int(path.stem)) for path in paths]
    assert [*first, *last] == [b"record %d" % number for number in range(10, 30)]


def test_the_files_have_metadata_of_both_kinds():
    assert {CaptureFile(golden(codec)).root.metadata_offset == 0 for codec in ENCODINGS} == {True, False}


@pytest.mark.parametrize("codec", ENCODINGS)
def test_damage_is_noticed(codec):
    data = bytearray(golden(codec))
    with pytest.raises(FormatError, match="cut short"):
        CaptureFile(bytes(data[:-1]))
    data[CaptureFile(bytes(data)).root.edge[0].offset + 40] ^= 1
    with pytest.raises(FormatError, match="damaged"):
        summary(CaptureFile(bytes(data)))


@pytest.mark.parametrize("name", ["needed-to-read", "encoding", "frame-kind"])
def test_what_a_later_release_needs_is_refused(name):
    with pytest.raises(NewerFileError):
        CaptureFile(golden(f"future/{name}"))[39]


@pytest.mark.parametrize("name", ["needed-to-write", "free-to-ignore"])
def test_what_a_reader_need_not_know_is_passed_over(name):
    assert list(CaptureFile(golden(f"future/{name}"))) == [b"%50d" % number for number in range(40)]
