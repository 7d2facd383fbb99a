"""Files at URLs: on a web server, in S3, and in another of fsspec's stores."""

import multiprocessing
import os
import pickle
import random
import signal
import threading
import traceback
import uuid
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import dask.bag
import duckdb
import fsspec
import polars as pl
import pyarrow as pa
import pytest
from servers import KEY, SECRET, WebServer, cluster_client, moto_server, s3_options
from support import damaged_copy, in_forked_child, unix_only, write

import capturefile_rs as cf
from capturefile_rs import Dataset, Reader
from capturefile_rs.dask import read_bag, read_dataframe, write_shards

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
TOKEN, PASSWORD = "token-in-the-query", "pass-word"
SECRETS = [KEY, SECRET, TOKEN, PASSWORD]


@pytest.fixture(scope="module", autouse=True)
def only_loopback():
    """No client may look anywhere else, for data or for credentials."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.fixture(scope="module")
def shared_server():
    with WebServer() as server:
        yield server
        server.shutdown()


@pytest.fixture
def server(shared_server, log):
    shared_server.fault = None
    shared_server.serve(log.read_bytes())
    return shared_server


@pytest.fixture(params=["http", "s3"])
def open_served(request, server):
    """Opens what the server serves, through either client."""
    if request.param == "s3":
        return lambda: Reader("s3://bucket/a", storage_options=s3_options(server.endpoint))
    return lambda: Reader(f"http://user:{PASSWORD}@127.0.0.1:{server.server_port}/bucket/a?signature={TOKEN}")


@pytest.fixture(scope="module")
def s3():
    with moto_server() as endpoint:
        system = fsspec.filesystem("s3", **s3_options(endpoint))
        system.mkdir("bucket")
        yield system, s3_options(endpoint)


@pytest.fixture(params=["s3", "memory"])
def store(request):
    """A file system, the URL of a new folder in it, and its options."""
    system, options = request.getfixturevalue("s3") if request.param == "s3" else (fsspec.filesystem("memory"), {})
    return system, f"{request.param}://bucket/{uuid.uuid4().hex}", options


def failure_of(work, kind, match):
    with pytest.raises(kind, match=match) as caught:
        work()
    error = caught.value
    shown = "".join(traceback.format_exception(error)) + repr(error) + repr(error.__context__) + repr(vars(error))
    assert "bucket/a" in str(error)
    assert not any(secret in shown for secret in SECRETS), shown


def test_every_way_of_reading(server, open_served, any_log, records):
    server.serve(any_log.read_bytes())
    reader, numbers = open_served(), random.Random(1).choices(range(len(records)), k=100)
    assert (reader[7], reader.view(-1), reader.refresh()) == (records[7], records[-1], False)
    assert reader.get_many(numbers) == [records[number] for number in numbers]
    assert list(reader) == reader[:] == reader.to_arrow()["record"].to_pylist() == records
    assert reader.to_arrow(50_000, fields=["id"])["id"].to_pylist() == list(range(50_000, len(records)))


def test_an_indexed_file(server, open_served):
    indexed = Path(__file__).parents[2] / "tests/legacy/fixtures/avail-records.indexed"
    server.serve(indexed.read_bytes())
    assert list(open_served()) == list(Reader(indexed)) != []


def test_requests_are_few(server, open_served, records):
    def requests(work):
        server.sent.clear()
        work()
        return list(server.sent)

    assert len(requests(open_served)) == 1
    reader = open_served()
    scan = requests(lambda: list(reader))
    assert len(scan) < 15
    assert sum(scan) < 1.3 * len(server.content), "nothing is fetched ahead in vain"
    reader.get_many(range(0, len(records), 500))
    [size] = requests(lambda: reader[31_234])
    assert size < 32 << 10
    assert len(requests(lambda: reader.get_many(range(0, len(records), 60)))) < 5


def test_a_search_by_time_takes_few_requests(server, path):
    server.serve(write(path, [f'{{"ts":{1_700_000_000 + 10 * step}}}' for step in range(100_000)]).read_bytes())
    server.sent.clear()
    assert Reader(f"{server.endpoint}/a").time_range(1_700_500_000, 1_700_500_100) == range(50_000, 50_010)
    assert len(server.sent) < 80


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize("fault", [None, "no tags"])
def test_a_replaced_object_is_never_mixed_in(server, open_served, tmp_path, legacy, fault):
    def content(seed):
        dice = random.Random(seed)
        made = write(tmp_path / str(seed), [dice.randbytes(1000) for _ in range(300)], legacy=legacy, codec="none")
        return made.read_bytes().ljust(500_000, b"\0")

    server.fault = fault
    server.serve(content(1))
    reader = open_served()
    pickled = pickle.dumps(reader)
    for replacement in [content(2), content(3)[:1000], b""]:
        server.serve(replacement)
        for use in [lambda: reader[150], lambda: reader.get_many([1, 150]), reader.to_arrow, reader.refresh]:
            failure_of(use, cf.ReplacedError, "replaced")
    server.serve(content(4))
    failure_of(lambda: pickle.loads(pickled), cf.ReplacedError, "another file")
    server.fault = 404
    failure_of(lambda: reader[150], cf.ReplacedError, "removed")


@pytest.mark.parametrize(
    ("fault", "kind", "match"),
    [
        (403, PermissionError, "denied"),
        (404, FileNotFoundError, "No such"),
        (503, OSError, "503|not for"),
        ("ignores ranges", OSError, "ignores ranges"),
        ("short", OSError, "asked for"),
        ("shifted", OSError, "was asked for the bytes from"),
        ("cuts", OSError, "cut short"),
    ],
)
def test_a_server_s_faults(server, open_served, records, fault, kind, match):
    reader = open_served()
    server.fault = fault
    failure_of(open_served, kind, match)
    if fault != 404:
        failure_of(lambda: reader[30_000], kind, match)
    server.fault = "cuts once"
    assert reader[30_000] == records[30_000]


def test_what_is_not_a_sound_file(server, open_served, log, path):
    for content in [b"", b"<html>Please log in</html>"]:
        server.serve(content)
        failure_of(open_served, cf.InvalidCaptureFile, "cannot open")
    server.serve(log.read_bytes()[:200_000])
    failure_of(open_served, cf.TruncatedError, "cut short")
    server.serve(damaged_copy(log, path).read_bytes())
    failure_of(open_served().to_arrow, cf.DamagedError, "damaged block")


def test_a_server_that_ignores_ranges_can_be_read_whole(server, records, tmp_path):
    server.fault = "ignores ranges"
    options = {"simplecache": {"cache_storage": str(tmp_path)}}
    assert list(Reader(f"simplecache::{server.endpoint}/a", storage_options=options)) == records


def test_a_small_file_may_come_with_no_range(server, path):
    server.fault = "omits whole ranges"
    server.serve(write(path, [b"a"]).read_bytes())
    assert list(Reader(f"{server.endpoint}/a")) == [b"a"]


def test_no_repr_shows_a_secret(server, open_served):
    reader = open_served()
    graphs = [dict(read(reader).__dask_graph__()) for read in [read_bag, read_dataframe]]
    failure_of(reader.follow, ValueError, "does not grow")
    shown = repr([reader, reader.path, graphs])
    reader.close()
    failure_of(lambda: reader[0], cf.ClosedError, "closed")
    assert not any(secret in shown + repr(reader) for secret in SECRETS)


def test_streams_threads_and_failures_do_not_deadlock_on_the_gil(server, records):
    data = Dataset([f"{server.endpoint}/{name}" for name in "abcdefgh"], lengths=[9000] * 8)
    events = data.arrow_stream(fields=["id"], threads=3)
    assert pl.DataFrame(events)["id"].to_list() == list(range(9000)) * 8
    assert duckdb.sql("SELECT count(id) FROM events").fetchall() == [(72_000,)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(data.__getitem__, range(0, 9000, 200))) == records[:9000:200]
    assert data.get_many(range(71_999, 0, -4500)) == [records[8999], records[4499]] * 8
    server.fault = 403
    with pytest.raises(PermissionError):
        events.to_arrow()
    with pytest.raises(pa.ArrowException, match="403"):
        pa.table(events)


@unix_only("Windows cannot send a signal to a thread")
def test_a_wait_for_a_reply_can_be_interrupted(server, open_served, records, monkeypatch):
    reader, is_over = open_served(), threading.Event()

    def hang(handler):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        is_over.wait(10)
        handler.close_connection = True

    # SIGINT itself is ignored in a shell's background jobs.
    usual = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(server.RequestHandlerClass, "do_GET", hang)
        with pytest.raises(KeyboardInterrupt):
            reader[30_000]
    signal.signal(signal.SIGUSR1, usual)
    is_over.set()
    assert reader[30_000] == records[30_000]


def test_forked_and_spawned_workers(s3, log, records):
    system, options = s3
    system.put_file(log, "bucket/log")
    reader = Reader("s3://bucket/log", storage_options=options, decode=bytes.decode)
    reader[0]

    def read():
        assert reader.get_many([40_000, 9]) == [records[40_000].decode(), records[9].decode()]

    in_forked_child(read)
    read()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(Reader.get_many, [reader, [-1]]) == [records[-1].decode()]


def test_a_data_set_in_a_store(store, tmp_path, records):
    system, folder, options = store
    with pytest.raises(FileNotFoundError):
        Dataset(folder, storage_options=options)
    for number in [10, 2]:
        system.put_file(str(write(tmp_path / str(number), records[: number * 900])), f"{folder}/part-{number}.capture")
    system.pipe_file(f"{folder}/_SUCCESS", b"")
    for files in [folder, folder + "/", folder + "/part-*"]:
        data = Dataset(files, storage_options=options)
        assert data.paths == (f"{folder}/part-2.capture", f"{folder}/part-10.capture")
    assert list(pickle.loads(pickle.dumps(data))) == records[:1800] + records[:9000]
    assert data[-1] == records[8999]
    system.put_file(str(tmp_path / "2"), data.paths[1])
    with pytest.raises(cf.ReplacedError):
        data[5000]


def test_shards_are_uploaded_whole_and_once(store, tmp_path, monkeypatch):
    system, folder, options = store
    attempts = count()
    monkeypatch.chdir(tmp_path)

    def flaky(partition):
        attempt = next(attempts)
        yield f"attempt {attempt}"
        if attempt == 0:
            raise KeyError

    bag = dask.bag.from_sequence([0]).map_partitions(flaky)
    job = write_shards(bag, folder, storage_options=options, compute=False)
    with pytest.raises(KeyError):
        job.compute(scheduler="synchronous")
    for _ in range(2):
        assert job.compute(scheduler="synchronous") == [f"{folder}/part-00000.capture"]
    assert list(Dataset(folder, storage_options=options)) == [b"attempt 1"]
    system.invalidate_cache()
    assert (len(system.find(folder)), os.listdir()) == (1, [])
    with pytest.raises(FileExistsError):
        write_shards(bag, folder, storage_options=options)


def test_of_two_uploads_at_once_the_first_wins(s3, monkeypatch):
    _, options = s3
    folder = cf._shards.RemoteFolder("s3://bucket/race", cf._stores.Storage(options))
    monkeypatch.setattr(cf._stores.Storage(options).find("s3://bucket")[0], "exists", lambda path: False)
    urls = [folder.write("part", [record], "auto", 3) for record in [b"first", b"second"]]
    assert list(Reader(urls[1], storage_options=options)) == [b"first"]


def test_a_cluster_reads_from_s3_and_writes_to_it(s3, log, records, tmp_path):
    system, options = s3
    system.put_file(log, "bucket/in/a.capture")
    frame = read_dataframe("s3://bucket/in", fields="infer", partition_size="2 MB", storage_options=options)
    errors = read_bag("s3://bucket/in/*", partition_size="2 MB", storage_options=options).filter(
        lambda record: b"error" in record
    )
    with cluster_client(tmp_path):
        assert frame["id"].sum().compute() == sum(range(len(records)))
        assert len(write_shards(errors, "s3://bucket/out", storage_options=options)) == frame.npartitions > 1
    assert list(Dataset("s3://bucket/out", storage_options=options)) == [one for one in records if b"error" in one]
