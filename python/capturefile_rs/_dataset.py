"""`Dataset`: many files as one sequence."""

from __future__ import annotations

import errno
import glob
import operator
import os
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeAlias, overload

from . import _native
from ._reader import Reader
from .errors import ClosedError

if TYPE_CHECKING:
    import pyarrow

StrPath: TypeAlias = str | os.PathLike[str]
Files: TypeAlias = StrPath | Iterable[StrPath]


def find_files(files: Files) -> list[str]:
    """The paths themselves; or one file, the `*.capture` files of a folder, or the matches of a glob."""
    if not isinstance(files, str | bytes | os.PathLike):
        return [os.fsdecode(path) for path in files]
    pattern = os.fsdecode(files)
    if os.path.isdir(pattern):
        pattern = os.path.join(glob.escape(pattern), "*.capture")
    elif os.path.exists(pattern):
        return [pattern]
    matches = sorted(filter(os.path.isfile, glob.glob(pattern, recursive=True)), key=_natural_order)
    if not matches:
        raise FileNotFoundError(errno.ENOENT, "No file matches", pattern)
    return matches


def _natural_order(path: str) -> tuple[list[str | int], str]:
    """Puts part-2 before part-10."""
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split("([0-9]+)", path))], path


class Dataset(Sequence[bytes]):
    """The records of many files, numbered from 0 across them.

    Each file is held to the commit that it had when the data set was made, so numbers never shift. Like a `Reader`,
    a data set can be shared by threads, forked and pickled.

    Args:
        files: Paths, in order; or a glob, or a folder of `*.capture` files, taken in natural order.
        max_open: How many files to keep mapped. Others are opened on demand, in place of the least recently used.
    """

    __module__ = "capturefile_rs"

    def __init__(self, files: Files, *, max_open: int = 256) -> None:
        if max_open < 1:
            raise ValueError("max_open must be at least 1")
        self._paths = tuple(find_files(files))
        self._pins: list[_native._Pin] = []
        self._starts = [0]
        for path in self._paths:
            with Reader(path) as reader:
                self._pins.append(reader._pin())
                self._starts.append(self._starts[-1] + len(reader))
        self._max_open = max_open
        self._start_opening()

    def _start_opening(self) -> None:
        # An evicted reader is dropped, not closed, since another thread may be using it. The cache takes no lock that
        # a fork could leave held, and does not refer back to `self`, whose files therefore go when it does.
        self._opener: Callable[[int], Reader] | None = lru_cache(self._max_open)(partial(_open_shard, self._pins))

    def _checked_opener(self) -> Callable[[int], Reader]:
        if (opener := self._opener) is None:
            raise ClosedError("cannot use the data set: it is closed")
        return opener

    @property
    def paths(self) -> tuple[str, ...]:
        """The files, in order."""
        return self._paths

    @property
    def closed(self) -> bool:
        """Whether `close` has been called."""
        return self._opener is None

    def locate(self, index: SupportsIndex, /) -> tuple[str, int]:
        """The file that holds a record, and the record's number there."""
        shard, number = self._find(index)
        return self._paths[shard], number

    def _find(self, index: SupportsIndex) -> tuple[int, int]:
        number, count = operator.index(index), self._starts[-1]
        if not -count <= number < count:
            raise IndexError(f"there is no record {number} among the data set's {count}")
        number %= count
        shard = bisect_right(self._starts, number) - 1
        return shard, number - self._starts[shard]

    def _parts(self, start: int | None, stop: int | None) -> Iterator[tuple[int, int, int]]:
        """The shards that `self[start:stop]` touches, each with its own start and stop."""
        start, stop, _ = slice(start, stop).indices(len(self))
        while start < stop:
            shard, first = self._find(start)
            end = min(stop, self._starts[shard + 1])
            yield shard, first, first + end - start
            start = end

    def __len__(self) -> int:
        return self._starts[-1]

    @overload
    def __getitem__(self, key: SupportsIndex, /) -> bytes: ...
    @overload
    def __getitem__(self, key: slice, /) -> list[bytes]: ...
    def __getitem__(self, key: SupportsIndex | slice, /) -> bytes | list[bytes]:
        opener = self._checked_opener()
        if not isinstance(key, slice):
            shard, number = self._find(key)
            return opener(shard)[number]
        if key.step not in (None, 1):
            return self.get_many(range(len(self))[key])
        records: list[bytes] = []
        for shard, start, stop in self._parts(key.start, key.stop):
            records += opener(shard)[start:stop]
        return records

    def __iter__(self) -> Iterator[bytes]:
        for shard in range(len(self._pins)):
            yield from self._checked_opener()(shard)

    def __reversed__(self) -> Iterator[bytes]:
        for shard in reversed(range(len(self._pins))):
            yield from reversed(self._checked_opener()(shard))

    def get_many(self, indexes: Iterable[SupportsIndex], /, *, threads: int | None = None) -> list[bytes]:
        """The records at these indexes, in the order asked. Each file is visited once."""
        opener = self._checked_opener()
        wanted: defaultdict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        records: list[bytes] = []
        for shard, number in map(self._find, indexes):
            positions, numbers = wanted[shard]
            positions.append(len(records))
            numbers.append(number)
            records.append(b"")
        for shard, (positions, numbers) in wanted.items():
            for position, record in zip(positions, opener(shard).get_many(numbers, threads=threads), strict=True):
                records[position] = record
        return records

    def __getitems__(self, indexes: Iterable[SupportsIndex]) -> list[bytes]:
        """How PyTorch's `DataLoader` fetches a batch."""
        is_overridden = type(self).__getitem__ is not Dataset.__getitem__
        return [self[index] for index in indexes] if is_overridden else self.get_many(indexes, threads=1)

    def arrow_stream(
        self, start: int | None = None, stop: int | None = None, *, utf8: bool = False
    ) -> _native.ArrowStream:
        """Like `Reader.arrow_stream`, with the data set's numbers. It has one file open at a time."""
        self._checked_opener()
        parts = self._parts(start, stop)
        return _native.stream_shards([(self._pins[n], first, end, self._starts[n]) for n, first, end in parts], utf8)

    def to_arrow(
        self, start: int | None = None, stop: int | None = None, *, utf8: bool = False, threads: int | None = None
    ) -> pyarrow.Table:
        """Like `Reader.to_arrow`, with the data set's numbers."""
        return self.arrow_stream(start, stop, utf8=utf8).to_arrow(threads=threads)

    def __arrow_c_schema__(self) -> object:
        return self.arrow_stream(0, 0).__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self.arrow_stream().__arrow_c_stream__(requested_schema)

    def close(self) -> None:
        """Lets go of the files. Calls in progress on other threads finish; later ones raise `ClosedError`."""
        self._opener = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        self._checked_opener()
        return {**self.__dict__, "_opener": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._start_opening()

    def __repr__(self) -> str:
        first = f" from {self._paths[0]!r}" if self._paths else ""
        return f"<{type(self).__name__} of {len(self):,} records in {len(self._paths):,} files{first}>"


def _open_shard(pins: list[_native._Pin], shard: int) -> Reader:
    return Reader._reopen(pins[shard])
