"""Capture files as Dask bags and data frames. Every worker must see the files at the same paths or URLs."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import dask.bag
from dask.delayed import Delayed, delayed
from dask.utils import parse_bytes

from . import _native
from ._columns import Columnar, Query, QueryOptions
from ._dataset import Dataset
from ._paths import AnyPath, Files, path_or_url
from ._reader import Access, open_pinned
from ._series import SeriesReader, may_be_series
from ._shards import LocalFolder, RemoteFolder
from ._stores import Storage
from ._times import narrow
from .errors import InvalidCaptureFile, InvalidRecordError

if TYPE_CHECKING:
    import dask.dataframe
    import pandas

__all__ = ["read_bag", "read_dataframe", "write_shards"]

# The column that becomes a frame's index, where the caller has asked for none.
_INDEX = "capturefile.number"


@dataclass(frozen=True)
class _Partition:
    """Plain data, so that the scheduler never opens a file. Its logs show the `repr`, and a URL may hold a secret."""

    pin: _native._Pin = field(repr=False)
    start: int
    stop: int
    base: int
    """What to add to the file's own numbers."""
    options: _native.ReadOptions = field(repr=False)


def _source(files: Files | Columnar, access: Access, storage_options: Mapping[str, Any] | None) -> Columnar:
    if isinstance(files, Columnar):
        return files
    if isinstance(files, str | bytes | os.PathLike) and may_be_series(folder := path_or_url(files)):
        # Shards may have such names too.
        with suppress(InvalidCaptureFile):
            return SeriesReader(folder, access=access)
    return Dataset(files, access=access, storage_options=storage_options)


def _partitions(selection: _native.Selection, partition_size: int | str) -> list[_Partition]:
    size = parse_bytes(partition_size)
    if size < 1:
        raise ValueError("partition_size must be at least 1 byte")
    return [_Partition(*partition) for partition in selection.partitions(size)]


def read_bag(
    files: Files | Columnar,
    *,
    partition_size: int | str = "64 MiB",
    utf8: bool = False,
    access: Access = "map",
    storage_options: Mapping[str, Any] | None = None,
) -> dask.bag.Bag:
    """The records of the files, in order, as a bag of `bytes`, or with `utf8` of `str`.

    Each file is held to the commit that it has now, whatever is appended later. Partitions hold about `partition_size`
    of records, uncompressed.

    Args:
        files: As for a `Dataset`; the folder of a series; or an open reader or data set, whose `decode` is not applied.
        access, storage_options: As for a `Reader`.
    """
    partitions = _partitions(_source(files, access, storage_options)._select(None, None), partition_size)
    bag: dask.bag.Bag = dask.bag.from_sequence(partitions, partition_size=1).map_partitions(_read_records, utf8)
    return bag


def _read_records(partitions: Iterable[_Partition], utf8: bool) -> list[bytes | str]:
    records: list[bytes | str] = []
    for part in partitions:
        with open_pinned(part.pin, part.options) as reader:
            first, stored = len(records), reader.iter(part.start, part.stop)
            try:
                records += map(bytes.decode, stored) if utf8 else stored
            except UnicodeDecodeError as error:
                number = part.start + len(records) - first
                invalid = InvalidRecordError(f"cannot read {reader.path}: record {number} is not UTF-8")
                invalid.path = reader.path
                raise invalid from error
    return records


def read_dataframe(
    files: Files | Columnar,
    *,
    partition_size: int | str = "64 MiB",
    access: Access = "map",
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[QueryOptions],
) -> dask.dataframe.DataFrame:
    """Like `read_bag`, but a data frame, backed by Arrow, of what `Reader.arrow_stream` gives for these options.

    Only the fields that a query uses are parsed. The index is the record's number across the files, as in a `Dataset`,
    or in its series. The divisions are known, so `.loc[a:b]` reads only the partitions that it needs.
    """
    import dask.dataframe
    import pyarrow

    source = _source(files, access, storage_options)
    query = Query.of(source, options)
    if query.schema is not None:
        # In this form it pickles.
        query = replace(query, schema=pyarrow.schema(query.schema))
    partitions = _partitions(narrow(source._select(None, None), query.span), partition_size)
    empty = _read_frame(None, query)
    frame: dask.dataframe.DataFrame
    if not partitions:
        frame = dask.dataframe.from_pandas(empty, npartitions=1)
        return frame
    divisions = (*(part.base + part.start for part in partitions), partitions[-1].base + partitions[-1].stop - 1)
    frame = dask.dataframe.from_map(
        _read_frame,
        partitions,
        query=query,
        meta=empty,
        divisions=divisions,
        label="read-capture",
        enforce_metadata=False,
    )
    return frame


def _read_frame(part: _Partition | None, query: Query, columns: list[str] | None = None) -> pandas.DataFrame:
    """Dask passes the `columns` that it needs."""
    import pandas

    if part is None:
        selection = _native.Selection([], _native.ReadOptions())
    else:
        selection = _native.Selection([(part.pin, part.start, part.stop, part.base)], part.options)
    if query.span is not None:
        selection, _ = selection.within(query.span)
    index = query.number_column or _INDEX
    stream = replace(query, number_column=index).stream(selection)
    # Dask gives each core a task already.
    table = (stream if columns is None else stream._with_fields(columns)).to_arrow(threads=1)
    numbers = table[index].to_numpy()
    names = [name for name in table.column_names if name != _INDEX] if columns is None else columns
    arrays = {name: numbers if name == index else pandas.arrays.ArrowExtensionArray(table[name]) for name in names}
    return pandas.DataFrame(arrays, index=pandas.Index(numbers), columns=names)


@overload
def write_shards(
    records: Any,
    folder: AnyPath,
    *,
    codec: _native._Codec = ...,
    zstd_level: int = ...,
    storage_options: Mapping[str, Any] | None = ...,
    compute: Literal[True] = ...,
) -> list[str]: ...
@overload
def write_shards(
    records: Any,
    folder: AnyPath,
    *,
    codec: _native._Codec = ...,
    zstd_level: int = ...,
    storage_options: Mapping[str, Any] | None = ...,
    compute: Literal[False],
) -> Delayed: ...
def write_shards(
    records: Any,
    folder: AnyPath,
    *,
    codec: _native._Codec = "auto",
    zstd_level: int = 3,
    storage_options: Mapping[str, Any] | None = None,
    compute: bool = True,
) -> list[str] | Delayed:
    """Writes each partition to its own file, `part-00000.capture` and so on, and returns their paths.

    A shard appears whole and durable, or not at all, and the first attempt to finish one wins. So a task may be
    killed, retried or run twice at once, and each record is still written once.

    Args:
        records: A bag or a series of `bytes` or `str`, or a data frame with one column or one named `record`.
        folder: A new or empty folder, or the URL of one. Each shard for a URL is first written to a temporary file.
        storage_options: As for a `Reader`.
        compute: If false, nothing runs yet, and the result is a `Delayed` list of the paths.
    """
    if hasattr(records, "columns") and records.ndim == 2:
        names = list(records.columns)
        if len(names) != 1 and "record" not in names:
            raise KeyError(f'a data frame needs one column, or one named "record"; this has {names}')
        records = records[names[0] if len(names) == 1 else "record"]
    place = path_or_url(folder)
    target = RemoteFolder(place, Storage(storage_options)) if _native.is_url(place) else LocalFolder(place)
    target.prepare()
    shards = [
        delayed(_write_shard)(partition, target, f"part-{number:05}.capture", codec, zstd_level)
        for number, partition in enumerate(records.to_delayed())
    ]
    finished: Delayed = delayed(_finish)(target, shards)
    return finished.compute() if compute else finished


def _write_shard(
    records: Iterable[bytes | str],
    folder: LocalFolder | RemoteFolder,
    name: str,
    codec: _native._Codec,
    zstd_level: int,
) -> str:
    return folder.write(name, records, codec, zstd_level)


def _finish(folder: LocalFolder | RemoteFolder, paths: list[str]) -> list[str]:
    folder.tidy()
    return paths
