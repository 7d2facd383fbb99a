"""`Reader`: the compiled class, and what is easier said in Python."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, SupportsIndex

from . import _native

if TYPE_CHECKING:
    import numpy.typing as npt
    import pyarrow

# Python runs signal handlers only between two waits.
_WAIT_STEP_SECONDS = 0.1


class Reader(_native.Reader, Sequence[bytes]):
    """One commit of a file, as a sequence of `bytes` numbered from 0. Slices are lists.

    A reader takes no lock, and stays at its commit until `refresh`. Threads may share it, and it works on in a forked
    child. It pickles as the same commit of the same file, so it is a map-style data set for PyTorch and Grain.
    """

    __module__ = "capturefile_rs"
    __slots__ = ("__weakref__",)

    def follow(self, start: int = 0, *, timeout: float | None = None) -> Iterator[bytes]:
        """Yields `self[start:]`, then each new record as it is committed, refreshing this reader as it goes.

        It ends once no record has come for `timeout` seconds, or with `None` never. Closing the reader from another
        thread ends it with `ClosedError`.
        """
        if timeout is not None and not timeout >= 0:
            raise ValueError("timeout must be at least 0, or None")
        return self._follow(
            start if start >= 0 else max(len(self) + start, 0), math.inf if timeout is None else timeout
        )

    def _follow(self, position: int, timeout: float) -> Iterator[bytes]:
        deadline = time.monotonic() + timeout
        while True:
            self.refresh()
            end = len(self)
            if end > position:
                yield from self.iter(position, end)
                position, deadline = end, time.monotonic() + timeout
            elif (remaining := deadline - time.monotonic()) > 0:
                self._wait(end, min(remaining, _WAIT_STEP_SECONDS))
            else:
                return

    def to_arrow(
        self, start: int | None = None, stop: int | None = None, *, utf8: bool = False, threads: int | None = None
    ) -> pyarrow.Table:
        """The records of `self[start:stop]` as a table of `number` and `record`. Needs pyarrow.

        With `utf8`, the `record` column is text, and a record that is not UTF-8 is an `InvalidRecordError`.
        """
        return self.arrow_stream(start, stop, utf8=utf8).to_arrow(threads=threads)

    def to_numpy(
        self, dtype: npt.DTypeLike, start: int | None = None, stop: int | None = None, *, threads: int | None = None
    ) -> npt.NDArray[Any]:
        """The records of `self[start:stop]` as a new array, each as one item of `dtype`. Needs NumPy.

        For records that are vectors or matrices give their shape too: `("<f4", 128)` makes an array of 128 columns.
        A record of another size is an `InvalidRecordError`.
        """
        import numpy

        item = numpy.dtype(dtype)
        if item.hasobject or item.itemsize == 0:
            raise TypeError(f"records cannot be read as {item!r}: it needs a fixed size, and no objects")
        return numpy.frombuffer(self._read_fixed(item.itemsize, start, stop, threads), item)

    def __arrow_c_schema__(self) -> object:
        return self.arrow_stream().__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self.arrow_stream().__arrow_c_stream__(requested_schema)

    def __getitems__(self, indexes: Iterable[SupportsIndex]) -> list[bytes]:
        """How PyTorch's `DataLoader` fetches a batch."""
        if type(self).__getitem__ is not Reader.__getitem__:
            return [self[index] for index in indexes]
        return self.get_many(indexes, threads=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (type(self), *self._state()), getattr(self, "__dict__", None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        # Grain compares this when it resumes from a checkpoint, so it holds no address.
        return f"{type(self).__name__}({self.path!r})"


def _reopen(cls: type[Reader], pin: _native._Pin, metadata: bytes | None) -> Reader:
    return cls._reopen(pin, metadata)
