"""Typed columns from JSON records, and JSON records from rows."""

import json
import math
import random
import uuid
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import damaged_copy, write

import capturefile_rs as cf
from capturefile_rs import Dataset, Reader, Writer
from capturefile_rs.dask import read_dataframe


def table_of(path, records, **options):
    table = Reader(write(path, records, mode="w")).to_arrow(**options)
    table.validate(full=True)
    return table


def values_of(path, texts, kind, **options):
    return table_of(path, [f'{{"v":{text}}}' for text in texts], fields={"v": kind}, **options)["v"].to_pylist()


@pytest.mark.parametrize("threads", [1, 3])
def test_fields_are_what_json_gives(any_log, records, threads):
    expected = pa.Table.from_pylist(list(map(json.loads, records))).to_pydict()
    stream = Reader(any_log).arrow_stream(fields="infer", threads=threads)
    assert pa.table(stream).to_pydict() == stream.to_arrow().to_pydict() == expected


def test_the_ways_to_name_fields(log):
    reader, schema = Reader(log), pa.schema({"level": pa.string(), "id": pa.uint16()})
    assert reader.to_arrow(5, 9, fields=schema).schema == schema
    for fields in [schema, ["level", "id"], {"level": "string", "id": "int64"}, pl.Schema(schema)]:
        table = reader.to_arrow(5, 7, fields=fields, number_column="n")
        assert table.to_pydict() == {"n": [5, 6], "level": table["level"].to_pylist(), "id": [5, 6]}
    assert reader.to_arrow(fields=[]).num_rows == len(reader)
    assert reader.to_arrow(0, 0, fields=schema).schema == schema


@pytest.mark.parametrize(
    ("options", "kind", "match"),
    [
        ({"fields": "level"}, ValueError, r"try \['level'\]"),
        ({"fields": ["id", "id"]}, ValueError, "twice"),
        ({"fields": [1]}, TypeError, "names"),
        ({"fields": {"id": pa.list_(pa.int8())}}, TypeError, "JSON text"),
        ({"fields": ["id"], "number_column": "id"}, ValueError, "another column"),
        ({"errors": "ignore"}, ValueError, "errors"),
        ({"field": ["id"]}, TypeError, "'field'"),
        ({"contains": 5}, TypeError, "bytes"),
    ],
)
def test_wrong_options(log, options, kind, match):
    with pytest.raises(kind, match=match):
        Reader(log).arrow_stream(**options)


def test_paths_and_missing_fields(path):
    records = ['{"a":{"b":{"c":1},"d":[1, 2]}}', '{ "a.b.c" : 2, "\\u0061":null }', '{"a":5,"c":3}', "{}"]
    fields = {"a.b.c": pa.int8(), "a.d": pa.string(), "a.b": pa.string_view(), "never": pa.bool_()}
    assert table_of(path, records * 2, fields=fields).to_pydict() == {
        "a.b.c": [1, 2, None, None] * 2,
        "a.d": ["[1, 2]", None, None, None] * 2,
        "a.b": ['{"c":1}', None, None, None] * 2,
        "never": [None] * 8,
    }


NOON = datetime(2024, 5, 7, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("kind", "good", "wrong"),
    [
        (pa.bool_(), {"true": True, "false": False}, ["1", '"true"']),
        (pa.int8(), {"-128": -128, "0": 0}, ["128", "1.5", '"1"', "true", "[]"]),
        (pa.int64(), {str(2**63 - 1): 2**63 - 1}, [str(2**63)]),
        (pa.uint64(), {str(2**64 - 1): 2**64 - 1}, ["-1"]),
        (
            pa.float64(),
            {"0.1": 0.1, "1E3": 1e3, str(2**80): 2.0**80, "-Infinity": -math.inf},
            [str(2**53 + 1), "1e999"],
        ),
        (pa.float32(), {"0.5": 0.5, str(2**24): 2.0**24}, [str(2**24 + 1), "1e39", '"1"']),
        (pa.string(), {'"\\ud83d\\ude00\\n"': "😀\n", '"é"': "é", '""': "", '{"a":1}': '{"a":1}'}, ["1", "false"]),
        (pa.json_(), {'"a"': '"a"', "1.50": "1.50"}, []),
        (
            pa.timestamp("ms", "UTC"),
            {'"2024-05-07T14:00:00+02:00"': NOON, '"2024-05-07 12:00"': NOON, "1715083200000": NOON},
            ['"noon"', '"2024-02-30T00:00:00Z"', "1.5"],
        ),
        (pa.timestamp("ns"), {}, ['"2300-01-01T00:00:00"']),
    ],
    ids=lambda value: str(value) if isinstance(value, pa.DataType) else "",
)
def test_types(path, kind, good, wrong):
    assert values_of(path, [*good, "null"], kind) == [*good.values(), None]
    assert values_of(path, [*wrong, *good], kind, errors="null") == [None] * len(wrong) + list(good.values())
    for text in wrong:
        with pytest.raises(cf.InvalidRecordError, match=r'record 1 has .* in the field "v"'):
            values_of(path, ["null", text], kind)


@pytest.mark.parametrize("bad", [b"", b"text", b"[1]", b'{"id":1} x', b'{"id":01}', b'{"id":1,"text":"\x01"}'])
def test_a_record_that_is_not_a_json_object(path, bad):
    records = [b'{"id":1}', b'{"id":1,"text":"a"}', bad, b'{"id":2}']
    assert table_of(path, records, fields=["id"], errors="null")["id"].to_pylist() == [1, 1, None, 2]
    with pytest.raises(cf.InvalidRecordError, match=r"record 2 is not .*JSON"):
        Reader(path).to_arrow(fields=["id"])


def test_the_first_error_is_the_one_reported_and_comes_in_its_turn(path, log, records):
    wrong = [*records * 2, b'{"id":"a"}', *records, b"{"]
    data = Dataset([log, write(path, wrong, codec="none")])
    stream, message = data.arrow_stream(fields={"id": pa.int32()}, threads=4), r"record 120000 has .*record 180000"
    with pytest.raises(cf.InvalidRecordError, match=message) as caught:
        stream.to_arrow()
    assert caught.value.path == str(path)
    batches, ids = pa.RecordBatchReader.from_stream(stream), []
    with pytest.raises(pa.ArrowException, match=message):
        ids.extend(number for batch in batches for number in batch["id"].to_pylist())
    assert len(ids) > 120_000
    assert ids == (list(range(60_000)) * 3)[: len(ids)]


def test_mangled_records_are_read_as_json_reads_them(path):
    """Records of a known shape take a short cut, which must accept and refuse what a parser does."""
    dice = random.Random(1)
    shapes = [
        '{"a":12,"s":"some text","o":{"a":1.5,"b":[1,{"a":2}]},"a long name for a key":true}',
        '{"s":"q\\"\\\\","o":{"a":-0.25e1},"a":0}',
        '{"a": 7, "o": {"b": null, "a": 10}, "a": 8}',
        '{"a":105,"s":"a string of some 30 bytes, ! #","some other key that is long":0,"o":{"a":70}}',
    ]

    def mangled():
        text = list(dice.choice(shapes))
        for _ in range(dice.randrange(3)):
            at = dice.randrange(len(text))
            text[at : at + dice.randrange(3)] = dice.choices('{}[]",:.\\ 019e-+aos\té', k=dice.randrange(3))
        return "".join(text)

    def expected(record):
        try:
            # A repeated key's objects are merged, since each path has its own last value.
            row = json.loads(record, object_pairs_hook=lambda pairs: tuple(pairs))
        except ValueError:
            row = ()
        inner = [
            (f"o.{key}", item) for name, value in row if name == "o" and type(value) is tuple for key, item in value
        ]
        found = dict([*row, *inner])
        wanted = {"a": [int], "s": [str], "o.a": [int, float]}
        row = {name: found.get(name) for name in wanted}
        return {
            name: value if type(value) in wanted[name] and value != math.inf else None for name, value in row.items()
        }

    records = [mangled() for _ in range(40_000)]
    fields = {"a": pa.int64(), "s": pa.string(), "o.a": pa.float64()}
    rows = table_of(path, records, fields=fields, errors="null").to_pylist()
    assert 10_000 < sum(row["a"] is None for row in rows) < 30_000
    for record, row in zip(records, rows, strict=True):
        want = expected(record)
        # Text may also be an array or an object.
        assert row == want or (row | {"s": None} == want and row["s"][0] in "[{"), record


def test_numbers_of_every_length_are_exact(path):
    dice = random.Random(1)
    wholes = [str(dice.randrange(10 ** dice.randrange(1, 16))) for _ in range(5000)]
    decimals = [f"{whole[:5]}.{other[::-1][: dice.randrange(1, 14)]}" for whole, other in pairwise(wholes)]
    assert values_of(path, wholes, pa.int64()) == list(map(int, wholes))
    assert values_of(path, wholes + decimals, pa.float64()) == list(map(float, wholes + decimals))
    small = [int(text) if text.isdigit() and int(text) < 256 else None for text in wholes + decimals]
    assert values_of(path, wholes + decimals, pa.uint8(), errors="null") == small
    assert values_of(path, wholes, pa.json_()) == wholes


def test_strings_of_every_length_among_nulls(path):
    dice = random.Random(1)
    texts = [None if dice.random() < 0.01 else "!x#"[row % 3] * dice.randrange(row // 50 + 1) for row in range(4000)]
    assert values_of(path, map(json.dumps, texts), pa.string()) == texts


def test_inference(path):
    rows = [
        {"i": 1, "f": 1, "u": 2**63, "huge": 2**70, "inexact": 2**53 + 1, "mixed": 1, "b": True, "none": None},
        {"i": -1, "f": 0.5, "u": 1, "huge": 1, "inexact": 0.5, "mixed": "1", "list": [1], "o": {"p": {"q": "r"}}},
        {"t": "2024-05-07T12:00:00Z", "local": "2024-05-07 12:00:00.123456789", "day": "20240507"},
        {"map": {str(key): 1 for key in range(200)}},
    ]
    table = table_of(path, [*map(json.dumps, rows), "not JSON"], fields="infer", errors="null")
    text = ["huge", "inexact", "mixed", "none", "list", "o.p.q", "day", "map"]
    assert dict(zip(table.column_names, table.schema.types, strict=True)) == {
        **dict.fromkeys(text, pa.large_string()),
        **{"i": pa.int64(), "f": pa.float64(), "u": pa.uint64(), "b": pa.bool_()},
        **{"t": pa.timestamp("us", "UTC"), "local": pa.timestamp("ns")},
    }
    assert table.select(["huge", "inexact", "mixed"]).slice(0, 2).to_pydict() == {
        "huge": [str(2**70), "1"],
        "inexact": [str(2**53 + 1), "0.5"],
        "mixed": ["1", '"1"'],
    }


def test_inference_samples_all_of_every_file(tmp_path, log, records):
    late = [*records[:30_000], *[b'{"middle":1}'] * 600, *records[:30_000], b'{"id":0.5}']
    data = Dataset([log, write(tmp_path / "empty", []), write(tmp_path / "late", late)])
    schema = data.to_arrow(0, 1, fields="infer").schema
    assert (schema.field("id").type, schema.field("middle").type) == (pa.float64(), pa.int64())


def test_contains(path, any_log, records):
    reader = Reader(any_log)
    numbers = [number for number, record in enumerate(records) if "usér-49".encode() in record]
    assert reader.to_arrow(contains="usér-49", fields=["id"])["id"].to_pylist() == numbers
    assert pa.table(reader.arrow_stream(contains="usér-49")).to_pydict() == {
        "number": numbers,
        "record": [records[number] for number in numbers],
    }
    assert reader.to_arrow(contains="}{").num_rows == 0
    pieces = [b"a", b"aa", b"", b"\xffa", b"baab"]
    assert table_of(path, pieces, contains=b"aa", utf8=True)["number"].to_pylist() == [1, 4]
    assert table_of(path, pieces, contains="")["record"].to_pylist() == pieces


def test_duckdb_agrees_with_its_own_parser(log):
    reader, query = Reader(log), "SELECT level, count(*), sum(millis) FROM {} WHERE id % 3 = 0 GROUP BY ALL ORDER BY 1"
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.register("typed", reader.arrow_stream(fields=["id", "level", "millis"]))
    connection.register("raw", reader.arrow_stream(utf8=True))
    parsed = "(SELECT (record->>'id')::int id, record->>'level' AS level, (record->>'millis')::int millis FROM raw)"
    assert connection.sql(query.format("typed")).fetchall() == connection.sql(query.format(parsed)).fetchall()


def test_lazy_frames_parse_only_what_is_used(path, log, records):
    fields, whole = {"id": pa.int64(), "millis": pa.int64(), "level": pa.bool_()}, pl.read_ndjson(b"\n".join(records))
    lazy = Dataset([log]).scan_polars(fields=fields)
    for query in [
        lambda frame: frame.filter(pl.col("millis") < 50).select("id"),
        lambda frame: frame.select("millis", "id").head(40_000).filter(pl.col("millis") < 50),
        lambda frame: frame.select("millis", "id").filter(pl.col("millis") < 50).head(7),
    ]:
        assert query(lazy).collect().equals(query(whole))
    with pytest.raises((cf.InvalidRecordError, pl.exceptions.ComputeError), match='"level"'):
        lazy.collect()
    assert Reader(log).scan_polars().collect().equals(whole)
    assert Reader(log).scan_polars().select(pl.len()).collect().item() == len(records)
    assert Reader(log).scan_polars(fields=None).select("record").tail(1).collect().item() == records[-1]
    assert Reader(damaged_copy(log, path)).scan_polars(0, 50_000, fields=["id"]).head(3).collect().height == 3

    frame = read_dataframe(log, fields=fields, partition_size="2 MB")
    assert frame[frame["millis"] < 50]["id"].sum().compute() == whole.filter(pl.col("millis") < 50)["id"].sum()
    assert frame["id"].count().compute() == len(records)
    with pytest.raises(cf.InvalidRecordError, match='"level"'):
        frame.compute()
    errors = read_dataframe([log, log], fields="infer", contains='"error"').compute()
    assert list(errors.columns) == whole.columns
    assert list(errors.index % len(records)) == list(errors["id"]) == [*whole.filter(level="error")["id"]] * 2


def stored_json(path, rows):
    with Writer(path, mode="w") as writer:
        writer.extend_json(rows)
    return [record.decode() for record in Reader(path)]


@pytest.mark.parametrize("make", [pa.Table.from_pylist, pa.RecordBatch.from_pylist, pl.DataFrame, pd.DataFrame, iter])
def test_rows_are_stored_as_json(path, make):
    rows = [
        {"n": 2**60 + 1, "text": 'é"\n', "x": 0.1, "t": NOON, "list": [1, 2], "o": {"p": True}},
        {"n": 0, "text": None, "x": math.nan, "t": None, "list": [], "o": {"p": None}},
    ]
    expected = [
        f'{{"n":{2**60 + 1},"text":"é\\"\\n","x":0.1,"t":"2024-05-07T12:00:00+00:00","list":[1,2],"o":{{"p":true}}}}',
        '{"n":0,"text":null,"x":null,"t":null,"list":[],"o":{"p":null}}',
    ]
    assert stored_json(path, make(rows * 2100)) == expected * 2100
    assert Reader(path).to_arrow(0, 2, fields=["t"])["t"].to_pylist() == [NOON, None]


def test_values_that_json_lacks(path):
    row = {"a": np.array([1.5, np.inf]), "b": np.int8(1), "c": Decimal("0.10"), "d": date(2024, 5, 7)}
    row |= {"e": timedelta(minutes=1), "f": uuid.UUID(int=0), "g": np.datetime64(1, "ns")}
    assert list(json.loads(*stored_json(path, [row])).values()) == [
        *[[1.5, None], 1, "0.10", "2024-05-07"],
        *[60.0, str(uuid.UUID(int=0)), "1970-01-01T00:00:00.000000001"],
    ]
    loop = {}
    loop["loop"] = loop
    repeated = pa.table([[1], [2]], ["a", "a"])
    for rows, match in [([{}, {"a": b""}], "row 1 .* bytes"), (["{}"], "row 0 is str"), ({}, "many rows")]:
        with pytest.raises(TypeError, match=match):
            stored_json(path, rows)
    for rows, match in [([loop], "row 0 cannot"), (repeated, "two fields"), (repeated.to_pandas(), "two fields")]:
        with pytest.raises(ValueError, match=match):
            stored_json(path, rows)
