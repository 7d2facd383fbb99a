import json
import pickle
import shutil
import sys
import threading
import time
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest
from support import in_forked_child, write

import capturefile_rs as cf
from capturefile_rs import SeriesReader, SeriesWriter
from capturefile_rs.dask import read_bag, read_dataframe


def line(number):
    return b'{"time":"2024-05-07T%02d:%02d:00Z","id":%d}' % (number // 60, number % 60, number)


def lines(*numbers):
    return list(map(line, range(*numbers)))


def add(writer, count, files=1):
    for _ in range(files):
        writer.extend(lines(writer.numbers.stop, writer.numbers.stop + count))
        writer.commit()


@pytest.fixture
def writer(tmp_path):
    """It keeps records 200 to 1,000, in files of 100."""
    with SeriesWriter(tmp_path / "log", rotate_size=1, durability="relaxed", initial_metadata=b"kept") as writer:
        add(writer, 100, files=10)
        assert writer.trim(250) == 200
        yield writer


def test_records_are_read_under_their_own_numbers(writer):
    reader = SeriesReader(writer.path)
    assert (reader.numbers, len(reader), len(writer), reader.metadata) == (range(200, 1000), 800, 800, b"kept")
    assert list(reader) == reader[:] == reader[-5000:] == list(reversed(reader))[::-1] == lines(200, 1000)
    assert (reader[200], reader[-1], reader[-800]) == (line(200), line(999), line(200))
    assert reader[290:510] == list(reader.iter(290, 510)) == lines(290, 510)
    assert (reader[250::300], reader[-2:5000], reader[5000:], reader[:100]) == (
        lines(250, 1000, 300),
        lines(998, 1000),
        [],
        [],
    )
    assert reader.get_many(np.array([999, 200, -1, 555])) == list(map(line, [999, 200, 999, 555]))
    decoding = SeriesReader(writer.path, decode=json.loads, access="read")
    found = [decoding[300], *decoding[399:401], *decoding.get_many([500]), next(reversed(decoding))]
    assert [record["id"] for record in found] == [300, 399, 400, 500, 999]
    for index in (1000, -801):
        with pytest.raises(IndexError, match="no record"):
            reader[index]


def test_a_dropped_record_names_the_first_one_kept(writer):
    reader = SeriesReader(writer.path)
    writer.trim(400)
    for read in (lambda: reader[399], lambda: reader[300:], lambda: reader.get_many([300]), reader.to_arrow):
        with pytest.raises(cf.DroppedError) as caught:
            read()
        assert caught.value.first == 400
    assert reader.refresh()
    assert not reader.refresh()
    assert reader.numbers == range(400, 1000)
    with pytest.raises(IndexError, match="first one kept is 400"):
        reader.to_arrow(0)


def test_a_missing_file_is_named(writer, tmp_path):
    (tmp_path / "log" / f"{500:020}.capture").unlink()
    reader = SeriesReader(writer.path)
    for read in (lambda: list(reader), lambda: list(reversed(reader)), reader.to_arrow, lambda: read_bag(writer.path)):
        with pytest.raises(cf.DamagedError, match=f"{500:020}.capture.*missing"):
            read()
    assert reader.to_arrow(None, 500).num_rows == 300


def test_the_writer_has_a_writer_s_transactions_and_applies_its_limits(tmp_path):
    folder = tmp_path / "log"
    with SeriesWriter(folder, rotate_every=timedelta(days=36500), keep_records=3) as writer:
        assert writer.append("a") == 0
        with pytest.raises(ValueError, match="commit or roll back"):
            writer.rotate()
        writer.commit()
        writer.rotate()
        writer.extend(np.arange(2, dtype="u1"))
        writer.extend(pa.array(["b"]))
        with pytest.raises(cf.LockedError):
            SeriesWriter(folder)
        with pytest.raises(TypeError, match="SeriesReader"):
            writer[0]
    assert SeriesReader(folder)[1:] == list(SeriesReader(folder)) == [b"\0", b"\1", b"b"]

    writer = SeriesWriter(folder, keep_for=0.01)
    time.sleep(0.02)
    writer.maintain()
    assert (writer.numbers.start, writer.append(b"lost")) == (4, 4)
    with pytest.warns(ResourceWarning, match="1 uncommitted"):
        writer.close()
    for name in ("rotate_size", "rotate_every", "keep_size", "keep_for", "keep_records"):
        with pytest.raises(ValueError, match=name):
            SeriesWriter(folder, **{name: 0})
    write(tmp_path / "other.capture", [])
    with pytest.raises(cf.NotCaptureFileError):
        SeriesWriter(tmp_path)


def test_a_follower_crosses_files_and_is_told_what_it_missed(writer):
    reader, missed = SeriesReader(writer.path), []
    follower = reader.follow(900, on_dropped=missed.append)
    adder = threading.Thread(target=add, args=(writer, 7, 20))
    adder.start()
    assert [next(follower) for _ in range(240)] == lines(900, 1140)
    adder.join()
    add(writer, 10, files=3)
    writer.trim(1160)
    assert (next(follower), missed) == (line(1160), [range(1140, 1160)])
    with pytest.warns(RuntimeWarning, match="missed 1,160 records"):
        assert list(reader.follow(0, timeout=0.01)) == lines(1160, 1170)
    assert list(reader.follow(-2, timeout=0)) == lines(1168, 1170)
    reader.close()
    with pytest.raises(cf.ClosedError):
        list(follower)


def test_a_pickle_is_the_same_commit_of_the_same_series(writer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = SeriesReader("log", decode=bytes.decode)
    pickled = pickle.dumps(reader)
    monkeypatch.chdir("/")
    writer.metadata = b"later"
    add(writer, 5)
    copy = pickle.loads(pickled)
    assert (repr(copy), copy.metadata, list(copy), copy[-1]) == (repr(reader), b"kept", list(reader), reader[999])
    assert copy.refresh()
    assert (copy.numbers.stop, copy.metadata) == (1005, b"later")
    in_forked_child(lambda: copy.get_many(copy.numbers))

    if sys.platform == "win32":
        pytest.skip("Windows will not rename a folder with an open file in it")
    shutil.move(tmp_path / "log", tmp_path / "old")
    with SeriesWriter(tmp_path / "log") as other:
        add(other, 2000)
    for reopen in (lambda: pickle.loads(pickled), copy.refresh):
        with pytest.raises(cf.ReplacedError):
            reopen()
    shutil.rmtree(tmp_path / "log")
    shutil.move(tmp_path / "old", tmp_path / "log")


def test_arrow_and_dask_use_the_series_numbers(writer):
    reader = SeriesReader(writer.path)
    table = pa.table(reader)
    assert (table["number"].to_pylist(), table["record"].to_pylist()) == (list(reader.numbers), lines(200, 1000))
    span = {"since": "2024-05-07T09:50Z", "until": "2024-05-07T10:10Z"}
    assert reader.time_range(**span) == range(590, 610)
    assert reader.to_arrow(595, fields=["id"], **span)["id"].to_pylist() == list(range(595, 610))

    assert read_bag(writer.path).compute(scheduler="sync") == lines(200, 1000)
    frame = read_dataframe(reader, fields=["id"])
    assert (frame.divisions[0], frame.divisions[-1]) == (200, 999)
    assert frame.loc[398:401].compute(scheduler="sync")["id"].tolist() == [398, 399, 400, 401]


def test_shards_with_the_names_of_a_series_are_still_shards(tmp_path):
    for number in range(2):
        write(tmp_path / f"{number:020}.capture", lines(3))
    assert read_bag(tmp_path).compute(scheduler="sync") == lines(3) * 2
