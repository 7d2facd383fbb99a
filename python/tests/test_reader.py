import array
import errno
import gc
import os
import pickle
import random
import threading
from collections.abc import Sequence
from itertools import islice, product

import numpy as np
import pytest
from support import damaged_copy, unlink, write

import capturefile_rs as cf
from capturefile_rs import Reader, Writer


def test_is_a_sequence_of_bytes(any_log, records):
    reader = Reader(any_log)
    assert isinstance(reader, Sequence)
    assert len(reader) == len(records)
    assert list(reader) == reader[:] == records
    assert list(islice(reversed(reader), 3000)) == records[:-3001:-1]
    for index in [0, 1, -1, -len(records), np.uint8(7), True, *random.Random(1).sample(range(len(records)), 200)]:
        assert reader[index] == records[index]
    assert records[300] in reader
    assert reader.index(records[300]) == 300
    assert reader[100:50_000:7] == records[100:50_000:7]


def test_slices_as_a_list_does(path):
    records = [bytes([n]) * n for n in range(100)]
    reader = Reader(write(path, records))
    limits = [None, 0, 1, 70, 99, 100, 101, -1, -30, -100, -101, 10**30, -(10**30)]
    for start, stop in product(limits, limits):
        assert list(reader.iter(start, stop)) == records[start:stop]
        for step in [None, 1, 2, -1, -3, 10**30, -(10**30)]:
            assert reader[start:stop:step] == records[start:stop:step]
    with pytest.raises(ValueError, match="zero"):
        reader[::0]


@pytest.mark.parametrize("index", [60_000, -60_001, 2**63, -(2**63), 2**200])
def test_an_index_out_of_range(log, index):
    reader = Reader(log)
    for read in [reader.__getitem__, reader.view, lambda index: reader.get_many([0, index])]:
        with pytest.raises(IndexError, match=f"no record {index}"):
            read(index)


@pytest.mark.parametrize("index", [1.0, "1", None, (1, 2), [1]])
def test_an_index_of_the_wrong_type(log, index):
    with pytest.raises(TypeError):
        Reader(log)[index]


def test_an_empty_file(path):
    reader = Reader(write(path, []))
    assert (len(reader), list(reader), list(reversed(reader)), reader[:], reader.get_many([])) == (0, [], [], [], [])
    assert reader.metadata is None


@pytest.mark.parametrize("codec", ["auto", "none"])
@pytest.mark.parametrize("small_ones", [0, 2000])
def test_empty_and_large_records(path, codec, small_ones):
    large = random.Random(2).randbytes(3 << 20)
    records = [b"", large, b"", large[:70_000], *[b"x"] * small_ones, b""]
    reader = Reader(write(path, records, codec=codec))
    assert list(reader) == reader[:] == [reader[n] for n in range(len(records))] == records
    assert reader.get_many([1, 0, 1]) == [large, b"", large]
    assert (reader.view(0), reader.view(1)) == (b"", large)


@pytest.mark.parametrize("threads", [None, 1, 3])
@pytest.mark.parametrize("count", [1, 64, 65, 20_000])
def test_get_many_keeps_order_and_repeats(any_log, records, count, threads):
    indexes = random.Random(count).choices(range(-len(records), len(records)), k=count)
    assert Reader(any_log).get_many(indexes, threads=threads) == [records[index] for index in indexes]


def test_get_many_takes_any_integers(log, records):
    reader, indexes = Reader(log), [90, 3, 3, 17, 0, 100]
    arrays = [np.array(indexes, dtype) for dtype in ["i1", "u1", "i2", "i4", "u4", "i8", "u8", ">i8", ">u4", object]]
    strided = np.repeat(indexes, 2)[::2]
    for source in [*arrays, strided, tuple(indexes), iter(indexes), array.array("q", indexes)]:
        assert reader.get_many(source) == [records[index] for index in indexes]
    assert reader.get_many(range(5, 0, -2)) == records[5:0:-2]
    assert reader.__getitems__([-1]) == [records[-1]]
    with pytest.raises(IndexError):
        reader.get_many(np.array([2**64 - 1], "u8"))
    for wrong in [np.array([1.0]), np.array([True, False]), np.zeros((2, 2), int), 5, np.array(5), ["1"]]:
        with pytest.raises(TypeError):
            reader.get_many(wrong)
    with pytest.raises(ValueError, match="threads"):
        reader.get_many([1], threads=0)


def test_a_batch_goes_through_a_subclass(log, records):
    class Lengths(Reader):
        def __getitem__(self, index):
            return len(super().__getitem__(index))

    assert Lengths(log).__getitems__([4, 2]) == [len(records[4]), len(records[2])]


def test_a_view_outlives_its_reader_and_file(any_log, path, records):
    path.write_bytes(any_log.read_bytes())
    with Reader(path) as reader:
        views, iterator = [reader.view(n) for n in (0, 30_000, -1)], iter(reader)
    del reader
    unlink(path)
    gc.collect()
    assert views == [records[0], records[30_000], records[-1]]
    assert next(iterator) == records[0]
    with pytest.raises(TypeError, match="read-only"):
        views[0][0] = 1
    assert not np.frombuffer(views[0].obj, "u1").flags.writeable


def test_an_uncompressed_view_is_not_a_copy(path, records):
    reader = Reader(write(path, records[:5000], codec="none"))
    assert np.shares_memory(np.frombuffer(reader.view(9), "u1"), np.frombuffer(reader.view(9), "u1"))


def test_a_closed_reader_says_so(log):
    reader = Reader(log)
    reader.close()
    reader.close()
    assert reader.closed
    uses = [len, iter, reversed, pickle.dumps, Reader.refresh, Reader.to_arrow, lambda r: r[0], lambda r: r.metadata]
    for use in uses:
        with pytest.raises(cf.ClosedError, match=r"log\.capture"):
            use(reader)
    assert repr(reader) == f"Reader({str(log)!r})"


@pytest.mark.parametrize("legacy", [False, True])
def test_refresh_moves_records_and_metadata_together(path, legacy):
    with Writer(path, initial_metadata=b"", legacy=legacy) as writer:
        reader = Reader(path)
        writer.append(b"one")
        writer.metadata = b"at 1"
        assert not reader.refresh()
        writer.commit()
        assert (len(reader), reader.metadata) == (0, b"")
        assert reader.refresh()
        assert (reader[0], reader.metadata) == (b"one", b"at 1")
    write(path, [b"other"], mode="w")
    with pytest.raises(cf.ReplacedError):
        reader.refresh()
    assert list(reader) == [b"one"]


def test_follow_gives_each_commit_once(path):
    write(path, [b"0", b"1"])
    follower = Reader(path).follow(-1)

    def append():
        with Writer(path, durability="relaxed") as writer:
            for number in range(2, 300):
                writer.append(b"discarded")
                writer.rollback()
                writer.append(str(number))
                writer.commit()

    thread = threading.Thread(target=append)
    thread.start()
    assert [int(record) for record in islice(follower, 299)] == list(range(1, 300))
    thread.join()


def test_follow_ends_on_timeout_or_close(path):
    reader = Reader(write(path, [b"a", b"b"]))
    assert list(reader.follow(timeout=0)) == [b"a", b"b"]
    assert list(reader.follow(5, timeout=0.02)) == []
    with pytest.raises(ValueError, match="timeout"):
        reader.follow(timeout=float("nan"))
    threading.Timer(0.02, reader.close).start()
    with pytest.raises(cf.ClosedError):
        next(reader.follow(2))


def test_paths_of_any_kind(tmp_path):
    # A name on Windows is always text.
    name = os.fsencode(tmp_path / "café ") + (b"" if os.name == "nt" else b"\xff") + b".capture"
    write(name, [b"x"])
    assert pickle.loads(pickle.dumps(Reader(name))).path == os.fsdecode(name)
    with os.scandir(tmp_path) as entries:
        assert Reader(next(entries))[0] == b"x"
    with pytest.raises(TypeError):
        Reader(3)


def test_files_that_cannot_be_read(path, log):
    with pytest.raises(FileNotFoundError) as caught:
        Reader(path)
    assert (caught.value.errno, caught.value.filename) == (errno.ENOENT, str(path))
    with pytest.raises((IsADirectoryError, cf.NotCaptureFileError)):
        Reader(path.parent)
    for content, error in [(b"text\n" * 50, cf.NotCaptureFileError), (log.read_bytes()[:-100], cf.TruncatedError)]:
        path.write_bytes(content)
        for opener in [Reader, Writer]:
            with pytest.raises(error, match=r"test\.capture") as caught:
                opener(path)
            assert isinstance(caught.value, cf.InvalidCaptureFile)
        assert path.read_bytes() == content


def test_damage_is_reported_with_its_place(log, path, records):
    reader = Reader(damaged_copy(log, path))
    copy = Writer(path.with_name("copy"))
    for read in [list, Reader.to_arrow, copy.extend, lambda r: r[:], lambda r: r.get_many(range(len(r)))]:
        with pytest.raises(cf.DamagedError) as caught:
            read(reader)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.path == str(path)
    assert 0 < error.offset < path.stat().st_size
    with pytest.raises(cf.DamagedError):
        reader[error.records.start]
    assert reader[: error.records.start] == records[: error.records.start]
    assert reader[error.records.stop :] == records[error.records.stop :]
