import gc
import json
import sys
from collections import Counter

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from support import damaged_copy, run_python, write

import capturefile_rs as cf
from capturefile_rs import Reader, Writer


def test_a_table_holds_every_record_with_its_number(any_log, records):
    reader = Reader(any_log)
    expected = pa.array(records, pa.large_binary())
    for table in [reader.to_arrow(), pa.table(reader)]:
        table.validate(full=True)
        assert table.column_names == ["number", "record"]
        assert table["number"].to_pylist() == list(range(len(records)))
        assert table["record"].combine_chunks() == expected


def test_a_table_made_on_several_threads_keeps_its_order(path):
    rows = np.arange(9_000_000, dtype="<u8").reshape(-1, 100)
    table = Reader(write(path, rows, codec="none")).to_arrow(threads=3)
    assert table["record"].num_chunks > 3
    assert np.array_equal(table["number"], np.arange(len(rows)))
    assert b"".join(chunk.buffers()[2] for chunk in table["record"].chunks) == rows.tobytes()


@pytest.mark.parametrize("legacy", [False, True])
def test_a_table_of_uneven_records_wastes_little_and_frees_its_memory(path, legacy):
    records = [b""] * 200_000 + [bytes(40 << 20)] + [b"a"] * 300_000 + [b"b" * 90_000] * 300
    gc.collect()
    reader, before = Reader(write(path, records, codec="lz4", legacy=legacy)), pa.total_allocated_bytes()
    table = reader.to_arrow()
    assert 0.99 * table.nbytes < pa.total_allocated_bytes() - before < 1.4 * table.nbytes
    table.validate(full=True)
    assert table.to_pydict() == {"number": list(range(len(records))), "record": records}
    del table
    assert pa.total_allocated_bytes() <= before


@pytest.mark.parametrize(("start", "stop"), [(100, 30_000), (-5, None), (7, 7), (9, 2), (None, 10**20)])
def test_ranges_are_slices(log, records, start, stop):
    table = Reader(log).to_arrow(start, stop, utf8=True)
    assert table.schema.field("record").type == pa.large_string()
    assert table["number"].to_pylist() == list(range(len(records))[start:stop])
    assert table["record"].to_pylist() == [record.decode() for record in records[start:stop]]


@pytest.mark.parametrize("bad", [[b"\xff"], [b"\xc3", b"\xa9"]], ids=["stray byte", "character cut in two"])
def test_utf8_is_checked_record_by_record(path, bad):
    reader = Reader(write(path, [b"fine", b"", *bad]))
    with pytest.raises(cf.InvalidRecordError, match="record 2 is not UTF-8"):
        reader.to_arrow(utf8=True)
    with pytest.raises(pa.ArrowException, match="record 2 is not UTF-8"):
        pa.table(reader.arrow_stream(utf8=True))


def test_a_stream_is_lazy_repeatable_and_keeps_its_snapshot(path, records):
    with Reader(write(path, records, codec="lz4")) as reader:
        stream = reader.arrow_stream()
        write(path, [b"later"])
        reader.refresh()
    for _ in range(2):
        batches = list(pa.RecordBatchReader.from_stream(stream))
        assert sum(map(len, batches)) == len(records)
        assert max(batch.nbytes for batch in batches) < 2 << 20
    assert pa.schema(stream) == batches[0].schema


def test_batches_stay_small_however_sizes_are_spread(path):
    write(path, [b""] * 500_000 + [bytes(100_000)] * 100)
    batches = list(pa.RecordBatchReader.from_stream(Reader(path)))
    assert sum(map(len, batches)) == 500_100
    assert max(batch.nbytes for batch in batches) < 4 << 20


def test_damage_ends_a_stream_with_an_error(log, path):
    batches = pa.RecordBatchReader.from_stream(Reader(damaged_copy(log, path)))
    assert len(batches.read_next_batch()) > 0
    with pytest.raises(pa.ArrowException, match="damaged block"):
        batches.read_all()


def levels(records):
    return Counter(json.loads(record)["level"] for record in records)


def test_polars(log, records):
    reader = Reader(log)
    assert pl.DataFrame(reader.arrow_stream())["record"].to_list() == records
    frame = pl.DataFrame(reader.arrow_stream(utf8=True))
    assert dict(frame["record"].str.json_path_match("$.level").value_counts().rows()) == levels(records)


def test_duckdb(log, records):
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.register("events", Reader(log).arrow_stream(utf8=True))
    connection.register("raw", Reader(log))
    assert dict(connection.sql("SELECT record->>'level', count(*) FROM events GROUP BY 1").fetchall()) == levels(
        records
    )
    assert connection.sql("SELECT record FROM raw WHERE number = 41234").fetchall() == [(records[41234],)]
    assert connection.sql("SELECT count(*) FROM events JOIN raw USING (number)").fetchall() == [(len(records),)]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_sql_over_a_large_log_takes_little_memory(path):
    padded = pa.array([json.dumps({"level": ["info", "error"][n % 2], "pad": "x" * 4000}) for n in range(1000)])
    with Writer(path, codec="lz4", durability="relaxed") as writer:
        writer.extend(pa.chunked_array([padded] * 150))
    code = """
        import re, sys, duckdb, capturefile_rs
        def peak():
            return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) >> 10
        connection = duckdb.connect(config={"threads": 2, "autoinstall_known_extensions": False})
        for stop in [10, None]:
            before = peak()
            events = capturefile_rs.Reader(sys.argv[1]).arrow_stream(0, stop, utf8=True)
            [(count,)] = connection.sql("SELECT count(*) FROM events WHERE (record->>'level') = 'error'").fetchall()
        print(count, peak() - before)
    """
    # DuckDB may print a progress bar first.
    count, growth_mib = map(int, run_python(code, path).split()[-2:])
    assert count == 75_000
    assert growth_mib < 200, "the records are 575 MiB"


@pytest.mark.parametrize(
    "values",
    [
        np.arange(3_000_000, dtype="<f8"),
        np.arange(600, dtype=">i2").reshape(50, 3, 4),
        np.asfortranarray(np.arange(60, dtype="f4").reshape(10, 6))[::2],
        np.array([(1, 2.5), (3, 4.5)], [("Odd", "u1"), ("value", "<f8")]),
        np.arange(5).astype("datetime64[s]"),
        np.zeros((0, 4), "f4"),
    ],
    ids=["long", "matrices", "strided", "structured", "times", "empty"],
)
def test_numpy_round_trip(path, values):
    reader = Reader(write(path, values, codec="lz4"))
    dtype = (values.dtype, values.shape[1:])
    read = reader.to_numpy(dtype)
    assert (len(reader), read.dtype, read.flags.writeable) == (len(values), values.dtype, True)
    assert np.array_equal(read, values)
    assert np.array_equal(reader.to_numpy(dtype, 1, -1, threads=1), values[1:-1])


def test_numpy_checks_each_width_and_the_dtype(path):
    reader = Reader(write(path, [b"1234", b"123", b"12345"]))
    with pytest.raises(cf.InvalidRecordError, match="record 1 has 3 bytes, but the dtype has 4"):
        reader.to_numpy("u4")
    for dtype in [object, "S", [("a", object)]]:
        with pytest.raises(TypeError):
            reader.to_numpy(dtype)


def test_an_old_block_of_millions_of_records_becomes_a_table(path):
    with Writer(path, legacy=True, legacy_block_bytes=64 << 20) as writer:
        writer.extend(np.zeros((2_200_000, 1), "u1"))
    assert Reader(path).to_arrow().num_rows == 2_200_000
