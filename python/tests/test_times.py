"""Spans of time."""

import json
import time
from datetime import UTC, date, datetime, timedelta, timezone

import pandas as pd
import pytest
from support import write

from capturefile_rs import Dataset, Reader
from capturefile_rs.dask import read_dataframe

START = datetime(2024, 5, 7, tzinfo=UTC)


def at(seconds):
    return START + timedelta(seconds=seconds)


def events(seconds):
    return [json.dumps({"second": second, "ts": at(second).isoformat()}) for second in seconds]


@pytest.mark.parametrize(
    "since",
    [
        at(3600),
        at(3600).astimezone(timezone(timedelta(hours=-5))),
        at(3600).astimezone().replace(tzinfo=None),
        pd.Timestamp(at(3599)) + pd.Timedelta(100),  # The least that a time on Windows can hold.
        "2024-05-07T03:00+02:00",
        at(3599.5).timestamp(),
        int(at(3600).timestamp() * 1000),
    ],
    ids=str,
)
def test_the_forms_of_a_time(path, since):
    reader = Reader(write(path, events(range(9000))))
    assert reader.time_range(since, at(3660)) == range(3600, 3660)
    assert reader.time_range(until=since) == range(3600)


def test_times_before_now_and_wrong_ones(path):
    reader = Reader(write(path, [json.dumps({"ts": int(time.time()) - 3600 * hours}) for hours in [5, 3, 1]]))
    assert reader.time_range("4h") == reader.time_range(timedelta(hours=4)) == range(1, 3)
    assert reader.time_range() == reader.time_range(date(1960, 1, 1)) == range(3)
    assert not reader.time_range("now")
    with pytest.raises(ValueError, match="is not a time such as"):
        reader.time_range("soon")
    with pytest.raises(TypeError, match="a time must be"):
        reader.time_range([])
    with pytest.raises(ValueError, match="no time is found"):
        Reader(write(path, [b"timeless"], mode="w")).to_arrow(since="2h")


def test_a_field_and_a_format(path):
    reader = Reader(write(path, [f'{{"ts":1700000000,"day":"{day:02}/05/2024 00:00 +0000"}}' for day in range(1, 20)]))
    options = {"time_field": "day", "time_format": "%d/%m/%Y %H:%M %z"}
    assert reader.time_range(START, **options) == range(6, 19)
    assert reader.to_arrow(until=START, **options).num_rows == 6


def test_columns_hold_exactly_the_span(tmp_path):
    jittered = [second + second % 7 * 5 for second in range(20_000)]
    files = [write(tmp_path / "a", events(jittered)), write(tmp_path / "b", events(range(30_000)))]
    span, wanted = {"since": at(5000), "until": at(9000)}, range(5000, 9000)
    expected = [second for second in jittered if second in wanted] + list(wanted)
    data = Dataset(files)
    assert data.to_arrow(fields=["second"], **span)["second"].to_pylist() == expected
    assert data.scan_polars(**span).collect()["second"].to_list() == expected
    assert list(read_dataframe(files, fields="infer", partition_size="200 kB", **span)["second"].compute()) == expected
    assert data.to_arrow(26_000, 26_002, **span)["number"].to_pylist() == [26_000, 26_001]
    assert data.time_range(at(25_000)) == range(45_000, 50_000)
    assert Reader(files[1], length=6000).time_range(**span) == range(5000, 6000)


def test_a_record_with_no_time_goes_with_the_one_before(path):
    lines = [line for second in range(3) for line in [f"{at(second).isoformat()} failed", "  at main"]]
    table = Reader(write(path, lines)).to_arrow(since=at(1), until=at(2), contains="main")
    assert table["number"].to_pylist() == [3]


def test_a_log_that_is_not_in_order_is_scanned(path):
    seconds = [second * 7919 % 10_000 for second in range(10_000)]
    with pytest.warns(UserWarning, match="not in order"):
        table = Reader(write(path, events(seconds))).to_arrow(fields=["second"], until=at(10))
    assert table["second"].to_pylist() == [second for second in seconds if second < 10]
