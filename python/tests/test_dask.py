import os
import pickle
import sys
import threading
from itertools import count, pairwise
from pathlib import Path

import dask
import dask.bag
import psutil
import pytest
from servers import cluster_client
from support import damaged_copy, write

import capturefile_rs as cf
from capturefile_rs import Dataset, Reader, Writer
from capturefile_rs.dask import read_bag, read_dataframe, write_shards


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def test_a_bag_is_pinned_to_its_commits(tmp_path, records):
    paths = [
        write(tmp_path / "a", records[:9000]),
        write(tmp_path / "b", []),
        write(tmp_path / "c", [b"c"], legacy=True),
    ]
    bag, text = read_bag(paths, partition_size="200 kB"), read_bag(paths, utf8=True)
    for path in paths:
        write(path, [b"later"])
    assert bag.npartitions > 4
    assert bag.compute() == [*records[:9000], b"c"]
    assert text.take(1) == (records[0].decode(),)
    write(paths[2], [b"c"], mode="w")
    with pytest.raises(cf.ReplacedError):
        bag.compute()


def test_partitions_are_cut_between_blocks(log, path):
    """Damage tells where one block starts and ends."""
    with pytest.raises(cf.DamagedError) as caught:
        Reader(damaged_copy(log, path))[:]
    block = caught.value.records
    assert len(block) > 1
    assert (block.start, block.stop) in pairwise(read_dataframe(log, partition_size=1).divisions)


def test_a_data_frame(log, records):
    frame = read_dataframe([log, log], partition_size="2 MB", utf8=True)
    assert frame.npartitions > 4
    whole = frame.compute()
    assert list(whole["number"]) == list(whole.index) == list(range(2 * len(records)))
    assert list(frame.loc[59_999:60_000, "record"].compute()) == [records[-1].decode(), records[0].decode()]
    errors = frame["record"].str.contains('"error"').sum().compute()
    assert errors == 2 * sum(b'"error"' in record for record in records)


def test_empty_files_and_bad_text(path):
    write(path, [])
    assert read_bag(path).compute() == []
    assert list(read_dataframe(path).compute().columns) == ["number", "record"]
    write(path, [b"fine", b"\xff"])
    assert list(read_dataframe(path)["record"].compute()) == [b"fine", b"\xff"]
    for read in [read_bag, read_dataframe]:
        with pytest.raises(cf.InvalidRecordError, match="record 1 is not UTF-8"):
            read(path, utf8=True).compute()


@pytest.mark.parametrize("read", [read_bag, read_dataframe])
def test_one_shard_a_partition(log, tmp_path, records, read):
    source = read(log, partition_size="2 MB")
    paths = write_shards(source, tmp_path / "out", codec="lz4")
    assert len(paths) == source.npartitions > 1
    assert (list(Dataset(tmp_path / "out")), Dataset(tmp_path / "out").paths) == (records, tuple(paths))
    with pytest.raises(FileExistsError):
        write_shards(source, tmp_path / "out")


def test_a_frame_of_several_columns_must_name_its_records(log, tmp_path):
    frame = read_dataframe(log).rename(columns={"record": "text"})
    with pytest.raises(KeyError, match=r'one named "record"; this has .*text'):
        write_shards(frame, tmp_path / "out")


def test_a_failed_attempt_leaves_nothing_and_a_repeated_one_changes_nothing(tmp_path):
    attempts = count()

    def flaky(partition):
        attempt = next(attempts)
        yield f"attempt {attempt}"
        if attempt == 0:
            raise KeyError

    job = write_shards(dask.bag.from_sequence([0]).map_partitions(flaky), tmp_path, compute=False)
    with pytest.raises(KeyError):
        job.compute()
    assert os.listdir(tmp_path) == []
    assert job.compute() == job.compute()
    assert list(Dataset(tmp_path)) == [b"attempt 1"]


def test_of_two_attempts_at_once_one_wins_whole(path):
    def slower():
        yield b"slower"
        cf._native.create_whole(path, [b"faster"], "auto", 3)

    cf._native.create_whole(path, slower(), "auto", 3)
    assert (os.listdir(path.parent), list(Reader(path))) == ([path.name], [b"faster"])


def test_each_record_once_on_a_cluster_with_a_live_writer_and_a_killed_worker(tmp_path, records):
    source, out, marker = write(tmp_path / "source", records, codec="lz4"), tmp_path / "out", tmp_path / "killed"
    fatal, test_process, stop = records[40_000], os.getpid(), threading.Event()

    class DiesOnce(list):
        """A partition that kills its worker part way through being written."""

        def __iter__(self):
            for record in super().__iter__():
                if record == fatal and not marker.exists() and os.getpid() != test_process:
                    marker.write_text(" ".join(os.listdir(out)))
                    os._exit(1)
                yield record

    def keep_appending():
        with Writer(source, durability="relaxed") as writer:
            while not stop.wait(0.005):
                writer.extend([b"appended"] * 20)
                writer.commit()

    bag, frame = read_bag(source, partition_size="500 kB"), read_dataframe(source, partition_size="2 MB")
    appender = threading.Thread(target=keep_appending)
    appender.start()
    try:
        with cluster_client(tmp_path) as client:
            paths = client.compute(write_shards(bag.map_partitions(DiesOnce), out, compute=False)).result(timeout=300)
            numbers = client.compute(frame["number"]).result(timeout=300)
    finally:
        stop.set()
        appender.join()

    assert ".tmp" in marker.read_text(), "the worker died with a shard half written"
    assert len(Reader(source)) > len(records)
    assert sorted(out.iterdir()) == [Path(path) for path in paths]
    assert list(Dataset(out)) == records
    assert list(numbers) == list(range(len(records)))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("read", [read_bag, read_dataframe])
def test_tasks_use_positioned_reads_when_asked(path, records, read):
    write(path, records)

    def bytes_read(access):
        job, counters = pickle.loads(pickle.dumps(read(path, access=access))), psutil.Process().io_counters
        job.compute()  # The first time imports modules.
        before = counters().read_chars
        assert len(job.compute()) == len(records)
        return counters().read_chars - before

    assert bytes_read("map") < path.stat().st_size / 2 < bytes_read("read")
