import pickle
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pyarrow as pa
import pytest
from support import mappings, run_python, unix_only, write

import capturefile_rs as cf
from capturefile_rs import Dataset

SIZES = [0, 3, 1, 0, 0, 900, 2, 50, 7, 1, 4, 0]


@pytest.fixture
def shards(tmp_path, records):
    """The folder, whose name is no glob, and its records."""
    folder, start = tmp_path / "[shards]", 0
    folder.mkdir()
    for number, size in enumerate(SIZES):
        write(folder / f"part-{number}.capture", records[start : start + size], legacy=number == 7)
        start += size
    (folder / "notes.txt").touch()
    return folder, records[:start]


def test_numbers_run_across_shards(shards):
    folder, records = shards
    dataset = Dataset(folder, max_open=2)
    assert list(dataset) == [dataset[n] for n in range(len(dataset))] == records
    assert list(reversed(dataset)) == records[::-1]
    assert (dataset[-1], dataset[np.int64(4)]) == (records[-1], records[4])
    assert dataset.locate(5) == (str(folder / "part-5.capture"), 1)
    for start, stop, step in product([None, 2, 4, -9, 5000], [None, 0, 4, 910, -1], [None, 7, -1]):
        assert dataset[start:stop:step] == records[start:stop:step]
    indexes = np.random.default_rng(0).integers(-len(records), len(records), 3000)
    assert dataset.get_many(indexes) == dataset.__getitems__(indexes) == [records[index] for index in indexes]
    for index in [len(records), -len(records) - 1]:
        with pytest.raises(IndexError):
            dataset[index]


def test_ways_to_name_files(shards, monkeypatch):
    folder, records = shards
    monkeypatch.chdir(folder)
    assert list(Dataset("part-*.capture")) == records
    assert list(Dataset(folder / "part-1.capture")) == records[:3]
    assert list(Dataset(iter(["part-2.capture", "part-1.capture"]))) == records[3:4] + records[:3]
    assert len(Dataset([])) == Dataset([]).to_arrow().num_rows == 0
    with pytest.raises(FileNotFoundError, match="nothing"):
        Dataset("nothing-*")
    with pytest.raises(cf.InvalidCaptureFile, match=r"notes\.txt"):
        Dataset("*")


def test_arrow_numbers_run_across_shards(shards):
    folder, records = shards
    dataset = Dataset(folder)
    assert pa.table(dataset).to_pydict() == {"number": list(range(len(records))), "record": records}
    assert dataset.to_arrow(2, -3).to_pydict() == {"number": list(range(2, len(records) - 3)), "record": records[2:-3]}


def test_shards_stay_at_their_commits(shards):
    folder, records = shards
    dataset = Dataset(folder, max_open=1)
    write(folder / "part-1.capture", [b"later"])
    assert list(dataset) == list(pickle.loads(pickle.dumps(dataset))) == records
    write(folder / "part-1.capture", records[:3], mode="w")
    with pytest.raises(cf.ReplacedError):
        dataset[0]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_few_files_stay_open_under_threads(shards):
    folder, records = shards
    with Dataset(folder, max_open=3) as dataset, ThreadPoolExecutor(4) as pool:
        assert not mappings(folder)
        indexes = random.Random(0).choices([0, 3, 4, 904, 956, 963, 964], k=500)
        assert list(pool.map(dataset.__getitem__, indexes)) == [records[index] for index in indexes]
        assert len(mappings(folder)) == 3
    assert dataset.closed
    assert not mappings(folder)
    with pytest.raises(cf.ClosedError):
        dataset[0]


@pytest.mark.parametrize(
    ("link", "files"), [("a/2.capture", "a"), ("a/2.capture", "*/*.capture"), ("b", "*/*.capture"), ("b", "b")]
)
@pytest.mark.parametrize("target", ["gone", "loop"])
@unix_only("Windows lets few users make symbolic links")
def test_a_link_that_leads_nowhere_is_an_error(tmp_path, link, files, target):
    (tmp_path / "a").mkdir()
    write(tmp_path / "a/1.capture", [b"a"])
    (tmp_path / link).symlink_to(tmp_path / (link if target == "loop" else target))
    with pytest.raises(OSError, match=f"{tmp_path / link}'"):
        Dataset(tmp_path / files)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("legacy", [False, True])
def test_positioned_reads_map_nothing_even_after_pickling(path, records, legacy):
    write(path, records[:5000], legacy=legacy)
    for kind in [cf.Reader, Dataset]:
        source = pickle.loads(pickle.dumps(kind(path, access="read")))
        batches = pa.RecordBatchReader.from_stream(source)
        assert batches.read_next_batch()["record"][7].as_py() == source[7] == records[7]
        assert not mappings(path.parent)
        with pytest.raises(ValueError, match="access"):
            kind(path, access="mmap")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_all_the_files_share_one_cache(path, records):
    code = """
        import sys, capturefile_rs
        def heap():
            return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("RssAnon")) >> 10
        data, before = capturefile_rs.Dataset([sys.argv[1]] * 12, cache_bytes=int(sys.argv[2])), heap()
        for number in range(0, len(data), 250):
            data[number], data[number - 5000], data[number]
        print(heap() - before)
    """
    write(path, records, codec="zstd")
    assert int(run_python(code, path, 4 << 20)) < 20 < int(run_python(code, path, 1 << 30))
