"""What the drop-in class does where the old one is wrong, or cannot be asked. The rest is in test_differential.py."""

import struct
import zlib

import CaptureFile as old
import pytest
from support import damaged_copy, write

import capturefile_rs as cf
from capturefile_rs import CaptureFile


@pytest.fixture(params=[False, True], ids=["native", "legacy"])
def file(request, path):
    with CaptureFile(path, to_write=True, legacy=request.param) as file:
        yield file


def add(file, count):
    for _ in range(count):
        file.add_record(str(file.record_count() + 1))


def numbers(records):
    return [int(record) for record in records]


def test_an_empty_file_has_no_records(file):
    assert list(file) == file[:] == file[::-1] == file[1:] == []


def test_slices_hold_record_numbers(file):
    add(file, 3)
    file.commit()
    add(file, 2)
    assert numbers(file[:]) == [1, 2, 3, 4, 5]
    assert numbers(file[:3]) == [1, 2]
    assert numbers(file[1::2]) == numbers(file[::2]) == [1, 3, 5]
    assert numbers(file[5:0:-1]) == numbers(file[::-1]) == numbers(file[99::-1]) == [5, 4, 3, 2, 1]
    assert numbers(file[4:1:-2]) == [4, 2]
    assert file[4:2:2] == file[2:4:-1] == []
    for key in [slice(0, 3), slice(-2, None), slice(0, None, 2), slice(-1, None, -1)]:
        with pytest.raises(IndexError):
            file[key]
    for key in [slice(3, 2), slice(None, -1), slice(1, -1, 2), slice(1, 3, 0)]:
        with pytest.raises(ValueError, match=r"slice|zero"):
            file[key]


def test_starting_past_the_end_gives_nothing(file):
    add(file, 100)
    assert file[130:] == file[130:140] == list(file.record_generator(10**30)) == []


def test_nothing_stale_survives_refresh_or_reopening(file):
    file.set_metadata(b"first")
    file.commit()
    reader = CaptureFile(file.file_name)
    assert reader.get_metadata() == b"first"
    file.set_metadata(b"second")
    file.commit()
    reader.refresh()
    assert reader.get_metadata() == b"second"

    file.set_metadata(b"discarded")
    file.add_record("discarded" * 10_000)
    assert file[1].startswith("discarded")
    file.close()
    file.open(to_write=True)
    file.add_record("kept" * 20_000)
    assert (file.get_metadata(), file[1]) == (b"second", "kept" * 20_000)


def test_a_generator_never_yields_a_record_that_came_later(file):
    add(file, 2)
    generator = iter(file)
    file.commit()
    add(file, 2)
    cut_short = iter(file)
    file.refresh()
    file.add_record("99")
    assert numbers(generator) == numbers(cut_short) == [1, 2]
    generator = iter(file)
    file.close()
    file.open()
    with pytest.raises(cf.CaptureFileNotOpen):
        next(generator)


def test_a_generator_follows_the_encoding_and_decodes_strictly(file):
    for record in ["é", "é", "é", b"\xff"]:
        file.add_record(record)
    file.commit()
    generator = iter(file)
    for file.encoding, expected in [("utf_8", "é"), (None, "é".encode()), ("latin_1", "Ã©")]:
        assert next(generator) == expected
    file.encoding = "utf_8"
    with pytest.raises(UnicodeDecodeError):
        next(generator)


def test_any_spelling_of_the_path_is_locked(file, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    for options in [{"to_write": True}, {"force_new_empty_file": True}]:
        with pytest.raises(cf.CaptureFileAlreadyOpen):
            CaptureFile(path.name, **options)


def test_a_rejected_block_size_leaves_the_path_free(path):
    with pytest.raises(AssertionError):
        CaptureFile(path, True, compression_block_size=5000)
    assert not path.exists()
    CaptureFile(path, True).close()
    CaptureFile(path, True, compression_block_size=5000).close()


def test_destruction_discards_and_unlocks(path):
    file = CaptureFile(path, True)
    file.add_record("lost")
    del file
    assert CaptureFile(path, True).record_count() == 0


def test_new_files_are_native_unless_asked_and_old_ones_stay_old(path):
    CaptureFile(path, True).close()
    CaptureFile(path, True, legacy=True).close()
    assert not path.read_bytes().startswith(b"MioCapture")
    CaptureFile(path, force_new_empty_file=True, compression_block_size=8192, legacy=True).close()
    with CaptureFile(path, True) as file:
        add(file, 2)
        file.commit()
    assert struct.unpack_from(">11s4I", path.read_bytes()) == (b"MioCapture\0", 2, 4096, 8192, 32)
    assert list(old.CaptureFile(path)) == ["1", "2"]


def test_bad_files_raise_both_the_old_exception_and_a_proper_one(path, tmp_path, records):
    for content, error in [(b"", struct.error), (b"MioCapture\0", struct.error), (b"x" * 99, cf.InvalidCaptureFile)]:
        path.write_bytes(content)
        for to_write in [False, True]:
            with pytest.raises(error) as caught:
                CaptureFile(path, to_write)
            assert isinstance(caught.value, cf.InvalidCaptureFile)
    file = CaptureFile(damaged_copy(write(tmp_path / "whole", records[:9000], legacy=True), path))
    with pytest.raises(zlib.error) as caught:
        list(file)
    assert isinstance(caught.value, cf.DamagedError)
    with pytest.raises(zlib.error):
        file[caught.value.records.start + 1]
