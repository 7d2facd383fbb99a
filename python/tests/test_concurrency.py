"""Threads, signals, fork and pickling."""

import copy
import multiprocessing
import operator
import pickle
import random
import shutil
import signal
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import compress, repeat, takewhile

import numpy as np
import pyarrow as pa
import pytest
from support import flip, in_forked_child, needs_fork, run_python, write

import capturefile_rs as cf
from capturefile_rs import Dataset, Reader, Writer

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
formats = pytest.mark.parametrize("legacy", [False, True])


@formats
def test_a_pickle_is_the_same_snapshot(path, records, legacy):
    write(path, records[:10], initial_metadata=b"old", legacy=legacy)
    pickled = pickle.dumps(Reader(path))
    with Writer(path, durability="relaxed") as writer:
        for start in range(10, 5010, 1000):
            writer.extend(records[start : start + 1000])
            writer.metadata = b"new"
            writer.commit()
    reader = copy.deepcopy(pickle.loads(pickled))
    assert (type(reader), len(reader), reader[-1], reader.metadata) == (Reader, 10, records[9], b"old")
    assert list(reader) == reader[:] == reader.to_arrow()["record"].to_pylist() == records[:10]
    assert next(reversed(reader)) == records[9]
    with pytest.raises(IndexError):
        reader.get_many([10])
    assert reader.refresh()
    assert (len(reader), reader.metadata) == (5010, b"new")
    assert not pickle.loads(pickle.dumps(reader)).refresh()


def test_an_unpickled_reader_sees_a_change_of_metadata_as_newer(path):
    pickled = pickle.dumps(Reader(write(path, [b"a"])))
    with Writer(path) as writer:
        writer.metadata = b"new"
    reader = pickle.loads(pickled)
    assert (reader.metadata, reader.refresh(), reader.metadata) == (None, True, b"new")


@formats
def test_a_pickle_refuses_another_file(path, legacy):
    pickled = pickle.dumps(Reader(write(path, [b"same"], legacy=legacy)))
    write(path, [b"same"], mode="w", legacy=legacy)
    with pytest.raises(cf.ReplacedError, match="another file"):
        pickle.loads(pickled)


@formats
def test_a_pickle_refuses_a_restored_backup(path, legacy):
    backup = shutil.copy(write(path, [b"a"], legacy=legacy), path.with_name("backup"))
    pickled = pickle.dumps(Reader(write(path, [b"b"])))
    shutil.copy(backup, path)
    with pytest.raises(cf.ReplacedError):
        pickle.loads(pickled)
    write(path, [b"c"])
    with pytest.raises(cf.ReplacedError):
        pickle.loads(pickled)


def test_a_pickle_outlasts_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = Reader(write("relative.capture", [b"a"]))
    monkeypatch.chdir("/")
    assert pickle.loads(pickle.dumps(reader))[0] == b"a"


@pytest.mark.parametrize("kind", [Reader, Dataset])
def test_spawned_workers_read_by_index(log, records, kind):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.starmap(operator.getitem, zip(repeat(kind(log)), [7, -1])) == [records[7], records[-1]]


@contextmanager
def running(work):
    """Repeats `work` on a thread."""
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            work()

    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(loop)
        try:
            yield
        finally:
            stop.set()
    result.result()


@pytest.mark.parametrize("kind", [Reader, Dataset])
@needs_fork
def test_children_forked_amid_reads_can_read(log, records, kind):
    source, indexes = kind(log), range(0, len(records), 9)

    def read():
        assert source[5] == records[5]
        assert source.get_many(indexes, threads=2) == records[::9]

    with running(read):
        for _ in range(5):
            in_forked_child(read)


@needs_fork
def test_a_forked_child_cannot_harm_a_writer(path):
    def misuse():
        with pytest.raises(cf.WriterUnusableError):
            writer.commit()
        writer.close()

    with Writer(path) as writer:
        writer.append(b"parent's")
        # The thread holds the writer's mutex at most of the forks.
        with running(lambda: setattr(writer, "metadata", bytes(1 << 20))):
            for _ in range(5):
                in_forked_child(misuse)
        assert len(Reader(path)) == 0
        with pytest.raises(cf.LockedError):
            Writer(path)
    assert list(Reader(path)) == [b"parent's"]


def test_closing_under_reading_threads(log, records):
    reads = [
        lambda reader, n: reader[n] == records[n],
        lambda reader, n: reader.view(n) == records[n],
        lambda reader, n: reader[n : n + 20_000] == records[n : n + 20_000],
        lambda reader, n: reader.get_many(range(n, 50_000, 9)) == records[n:50_000:9],
        lambda reader, n: reader.to_arrow(n)["record"][0].as_py() == records[n] and not reader.refresh(),
    ]

    def read_until_closed(reader, read, started):
        rng = random.Random(0)
        started.wait()
        while True:
            assert read(reader, rng.randrange(40_000))

    with ThreadPoolExecutor(len(reads)) as pool:
        for turn in range(10):
            reader, started = Reader(log), threading.Barrier(len(reads) + 1)
            results = [pool.submit(read_until_closed, reader, read, started) for read in reads]
            started.wait()
            time.sleep(turn / 1000)
            reader.close()
            assert [type(result.exception()) for result in results] == [cf.ClosedError] * len(reads)


def test_threads_share_a_writer_and_a_refreshing_reader(path):
    def append(name):
        for count in range(300):
            record = f"{name} {count}".encode() * (20_000 if count % 100 == 0 else 1)
            number = writer.append(record)
            if count % 20 == 0:
                writer.commit()
                reader.refresh()
                assert reader[number] == record

    with Writer(path, durability="relaxed") as writer, Reader(path) as reader, ThreadPoolExecutor(4) as pool:
        list(pool.map(append, range(4)))
    assert len(set(Reader(path))) == 1200


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    return write(tmp_path_factory.mktemp("wide") / "wide.capture", np.zeros((400_000, 400), "u1"), codec="lz4")


# Each gives a compiled callable. With no bytecode around the call, only the call itself can run a signal's handler.
LONG_CALLS = {
    "list": lambda reader, _: partial(list, reader),
    "slice": lambda reader, _: partial(operator.getitem, reader, slice(None)),
    "get_many": lambda reader, _: partial(reader.get_many, np.arange(len(reader))),
    "to_arrow": lambda reader, _: reader.arrow_stream().to_arrow,
    "to_numpy": lambda reader, _: partial(reader._read_fixed, 400, None, None, None),
    "follow": lambda reader, _: partial(next, reader.follow(len(reader), timeout=60)),
    "extend": lambda _, writer: partial(writer.extend, repeat(b"x" * 100, 20_000_000)),
    "extend_numpy": lambda _, writer: partial(writer.extend, np.broadcast_to(np.uint8(0), (20_000_000, 100))),
    "extend_arrow": lambda _, writer: partial(writer.extend, pa.chunked_array([pa.array([bytes(1 << 20)])] * 2000)),
    "lock": lambda _, writer: partial(Writer, writer.path, lock_wait=60),
}


@pytest.mark.parametrize("name", LONG_CALLS)
def test_a_long_call_lets_threads_run_and_answers_ctrl_c(wide, path, name):
    """The call is repeated until another thread gets to interrupt it. The minute only bounds a failure."""
    reader, writer = Reader(wide), Writer(path, codec="lz4")
    call, timer = LONG_CALLS[name](reader, writer), threading.Timer(0.03, signal.raise_signal, [signal.SIGINT])
    in_time = takewhile(partial(operator.gt, time.monotonic() + 60), iter(time.monotonic, None))

    def repeat_call():
        timer.start()
        deque(map(operator.call, compress(repeat(call), in_time)), maxlen=0)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            repeat_call()
    finally:
        signal.signal(signal.SIGINT, handler)
    assert next(in_time, None), "the signal was handled only after the calls"
    assert reader[0] == bytes(400)
    writer.rollback()
    assert writer.append(b"still usable") == 0


@pytest.mark.parametrize("work", ["list(reader)", "writer.extend(b'x' for _ in count())", "reader.to_arrow()"])
def test_the_process_exits_cleanly_under_a_busy_daemon_thread(log, path, work):
    code = f"""
        import sys, threading, time
        from itertools import count
        from capturefile_rs import Reader, Writer

        reader, writer = Reader(sys.argv[1]), Writer(sys.argv[2])
        def keep_busy():
            while True:
                {work}
        threading.Thread(target=keep_busy, daemon=True).start()
        time.sleep(0.3)
        print("leaving")
    """
    assert run_python(code, log, path) == "leaving"


def test_a_pickle_outlives_damage_to_the_first_record(path, records):
    write(path, records, codec="none")
    pickled = pickle.dumps(Reader(path))
    flip(path, path.read_bytes().index(records[0]))
    reader = pickle.loads(pickled)
    assert reader[-1] == records[-1]
    with pytest.raises(cf.DamagedError):
        reader[0]
