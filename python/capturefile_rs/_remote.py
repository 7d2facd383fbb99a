"""Ranges of one version of an object, for the compiled reader.

fsspec's own `cat_ranges` does not say which version it read, nor whether the server heeded the range. So S3 and HTTP
are asked through their file systems' clients, and each reply is checked. Other stores are asked for the version after
each read.
"""

from __future__ import annotations

import asyncio
import hashlib
import os
import re
from collections.abc import Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias, TypeVar

from ._stores import CONCURRENT_REQUESTS, Storage, without_secrets
from .errors import ReplacedError

T = TypeVar("T")
Range: TypeAlias = tuple[int, int]

# Every commit changes a file's first so many bytes, in all three formats.
_FRONT_BYTES = 96 << 10
_RETRY_DELAYS = (0.1, 0.5)
_MAX_PREFETCHED = 40
_S3_GAP_BYTES = 96 << 10
_S3_MERGED_BYTES = 1 << 20
_VERSION_KEYS = ("etag", "ETag", "generation", "CRC", "mtime", "LastModified", "last_modified", "modify", "created")


class Version(NamedTuple):
    size: int
    tag: str | None


class Reply(NamedTuple):
    content: bytes
    version: Version


def open_object(url: str, storage: Storage | None) -> RemoteObject:
    kinds = {"http": HttpObject, "https": HttpObject, "s3": S3Object, "s3a": S3Object}
    return kinds.get(url.partition("://")[0], RemoteObject)(url, storage or Storage())


class RemoteObject:
    """An object in any of fsspec's stores."""

    def __init__(self, url: str, storage: Storage) -> None:
        self.name = without_secrets(url)
        self._url, self._storage = url, storage
        self._process = 0
        self._version, self._front = self._storage.attempt("open", url, self._identify)
        self.size = self._version.size
        self.version = int.from_bytes(hashlib.sha256(repr((*self._version, self._front)).encode()).digest()[:8])

    def _identify(self) -> tuple[Version, bytes | None]:
        self._connect()
        self._version = self._look()
        return self._version, self._hash_front()

    def _connect(self) -> None:
        """A forked child needs connections of its own."""
        if self._process != os.getpid():
            self._system, self._path = self._storage.find(self._url)
            self._prefetched: dict[Range, Future[bytes]] = {}
            self._process = os.getpid()

    def _hash_front(self) -> bytes | None:
        """Tells versions apart where the store does not."""
        if self._version.tag is not None or self._version.size == 0:
            return None
        return hashlib.sha256(self._read([(0, min(self._version.size, _FRONT_BYTES))])[0]).digest()

    def read(self, ranges: list[Range]) -> list[bytes]:
        """Exactly these ranges of the version that was opened."""

        def work() -> list[bytes]:
            self._connect()
            with suppress(FileNotFoundError):
                contents = self._read(ranges)
                if self._hash_front() == self._front:
                    return contents
            raise self._replaced()

        return self._storage.attempt("read", self._url, work)

    def prefetch(self, start: int, end: int) -> None:
        """May start on a range that `read` is about to be asked for."""

    def _look(self) -> Version:
        self._system.invalidate_cache(self._path)
        info = self._system.info(self._path)
        if info["type"] == "directory":
            raise IsADirectoryError("it is a folder")
        tags = [str(info[key]) for key in _VERSION_KEYS if info.get(key) is not None]
        return Version(info["size"], tags[0] if tags else None)

    def _read(self, ranges: list[Range]) -> list[bytes]:
        starts, ends = map(list, zip(*ranges, strict=True))
        contents = self._system.cat_ranges([self._path] * len(ranges), starts, ends, on_error="return")
        version = self._look()
        return [self._checked(Reply(content, version), span) for content, span in zip(contents, ranges, strict=True)]

    def _checked(self, reply: Reply, span: Range) -> bytes:
        if reply.version != self._version:
            raise self._replaced()
        if isinstance(reply.content, BaseException):
            raise reply.content
        return _whole(reply.content, span[1] - span[0])

    def _replaced(self) -> ReplacedError:
        error = ReplacedError(f"cannot read {self.name}: the object has been replaced or removed since it was opened")
        error.path = self.name
        return error


class RequestedObject(RemoteObject):
    """An object whose every reply names its version."""

    async def _request(self, start: int, end: int) -> Reply:
        """Raises `ConnectionError` if another try may succeed."""
        raise NotImplementedError

    async def _request_patiently(self, span: Range) -> Reply:
        for delay in _RETRY_DELAYS:
            with suppress(ConnectionError):
                return await self._request(*span)
            await asyncio.sleep(delay)
        return await self._request(*span)

    async def _fetch(self, span: Range) -> bytes:
        return self._checked(await self._request_patiently(span), span)

    async def _fetch_all(self, ranges: list[Range]) -> list[bytes]:
        contents, waiting = [b""] * len(ranges), enumerate(ranges)

        async def fetch_some() -> None:
            for position, span in waiting:
                contents[position] = await self._fetch(span)

        tasks = [asyncio.create_task(fetch_some()) for _ in range(min(len(ranges), CONCURRENT_REQUESTS))]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
        return contents

    def _start(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._system.loop)

    def _look(self) -> Version:
        # A signed URL allows no HEAD, and opening is about to need these bytes.
        reply = _wait_for(self._start(self._request_patiently((0, _FRONT_BYTES))))
        self._opening_bytes = _whole(reply.content, min(reply.version.size, _FRONT_BYTES))
        return reply.version

    def _read(self, ranges: list[Range]) -> list[bytes]:
        opening, self._opening_bytes = self._opening_bytes, b""
        if len(ranges) == 1:
            [(start, end)] = ranges
            if end <= len(opening):
                return [opening[start:end]]
            prefetched = self._prefetched.pop(ranges[0], None)
            return [_wait_for(prefetched or self._start(self._fetch(ranges[0])))]
        return _wait_for(self._start(self._fetch_all(ranges)))

    def prefetch(self, start: int, end: int) -> None:
        self._storage.attempt("read", self._url, self._connect)
        self._prefetched[start, end] = self._start(self._fetch((start, end)))
        # Scans that were given up leave theirs behind.
        for span in list(self._prefetched)[:-_MAX_PREFETCHED]:
            with suppress(KeyError):
                self._prefetched.pop(span).cancel()


def _whole(content: bytes, size: int) -> bytes:
    if len(content) != size:
        raise OSError(f"the reply has {len(content):,} bytes, not the {size:,} asked for")
    return bytes(content)


def _wait_for(future: Future[T]) -> T:
    try:
        return future.result()
    finally:
        future.cancel()


def _range_header(start: int, end: int) -> str:
    return f"bytes={start}-{end - 1}"


def _size_of_whole(content_range: str | None, start: int) -> int:
    """From a reply's Content-Range, which must start where it was asked to."""
    if content_range is None:
        raise OSError("the server ignores ranges. Put simplecache:: before the URL to download the whole file")
    found = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", content_range)
    if found is None or int(found[1]) != start:
        raise OSError(f"the server was asked for the bytes from {start}, and sent {content_range!r}")
    return int(found[2])


# The reply to a range past the end: the object is empty, or has shrunk.
_NOTHING = Reply(b"", Version(0, None))


class HttpObject(RequestedObject):
    async def _request(self, start: int, end: int) -> Reply:
        import aiohttp

        system = self._system
        headers = {**system.kwargs.get("headers", {}), "Range": _range_header(start, end)}
        options = {**system.kwargs, "headers": {**headers, "Accept-Encoding": "identity"}}
        try:
            async with (await system.set_session()).get(system.encode_url(self._path), **options) as reply:
                if reply.status == 416:
                    return _NOTHING
                if reply.status >= 300:
                    raise _error_class(reply.status)(f"the server answered {reply.status} {reply.reason}")
                size = reply.content_length
                # A server may answer a range that covers the whole file as if there were none.
                if reply.status != 200 or start > 0 or size is None or size > end:
                    size = _size_of_whole(reply.headers.get("Content-Range"), start)
                return Reply(await reply.read(), Version(size, reply.headers.get("ETag")))
        except aiohttp.ClientPayloadError as error:
            raise ConnectionError(f"the reply was cut short: {error}") from error
        except aiohttp.ClientConnectionError as error:
            raise ConnectionError(str(error)) from error


def _error_class(status: int) -> type[OSError]:
    lasting = {401: PermissionError, 403: PermissionError, 404: FileNotFoundError, 410: FileNotFoundError}
    return ConnectionError if status >= 500 or status in (408, 429) else lasting.get(status, OSError)


class S3Object(RequestedObject):
    def _read(self, ranges: list[Range]) -> list[bytes]:
        """botocore takes a millisecond or two to make a request, so ranges are merged further than the reader does."""
        merged: list[Range] = []
        homes = []
        for start, end in ranges:
            first, last = merged[-1] if merged else (0, -_S3_GAP_BYTES)
            if last <= start < last + _S3_GAP_BYTES and end - first <= _S3_MERGED_BYTES:
                merged[-1] = (first, end)
            else:
                merged.append((start, end))
            homes.append((len(merged) - 1, start - merged[-1][0], end - merged[-1][0]))
        contents = super()._read(merged)
        return [contents[home][start:end] for home, start, end in homes]

    async def _request(self, start: int, end: int) -> Reply:
        bucket, key, version = self._system.split_path(self._path)
        options = {"Bucket": bucket, "Key": key, "Range": _range_header(start, end), **self._system.req_kw}
        try:
            reply = await self._system._call_s3("get_object", **options, **({"VersionId": version} if version else {}))
        except OSError as error:
            if getattr(error.__cause__, "response", {}).get("Error", {}).get("Code") == "InvalidRange":
                return _NOTHING
            raise
        try:
            if reply.get("ContentLength") == 0 and "ContentRange" not in reply:
                return _NOTHING
            size = _size_of_whole(reply.get("ContentRange"), start)
            try:
                return Reply(await reply["Body"].read(), Version(size, reply.get("ETag")))
            except Exception as error:
                raise ConnectionError(f"the reply was cut short: {error}") from error
        finally:
            reply["Body"].close()
