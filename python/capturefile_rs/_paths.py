"""Paths and URLs, and the files that a folder or a glob stands for."""

from __future__ import annotations

import errno
import glob
import os
import re
from collections.abc import Iterable
from typing import TypeAlias

from ._native import is_url
from ._stores import Storage, without_secrets

AnyPath: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Files: TypeAlias = AnyPath | Iterable[AnyPath]

# What `pathlib` leaves of a URL.
_COLLAPSED_URL = re.compile(r"([a-z][\w+.:-]+:)[/\\]", re.IGNORECASE)
# What stands before the path in a URL of this machine. On Windows that path starts with a drive.
_LOCAL_URL = re.compile(r"^file:///?(?=[A-Za-z]:)" if os.name == "nt" else r"^file://(?=/)")


def path_or_url(path: AnyPath) -> str:
    """The argument as text. A `file://` URL becomes its path."""
    text = os.fsdecode(path)
    if is_url(text):
        return _LOCAL_URL.sub("", text)
    if (collapsed := _COLLAPSED_URL.match(text)) and not os.path.isdir(collapsed[1]):
        raise ValueError(f"{collapsed[0]}… looks like a URL that has lost a slash: give a URL as a str, not a Path")
    return text


def local_path(path: AnyPath, action: str) -> str:
    """Refuses a URL, which the system would take for a folder with a name like `s3:`."""
    text = path_or_url(path)
    if is_url(text):
        raise ValueError(f"cannot {action} {without_secrets(text)}: this needs a local path, not a URL")
    return text


def find_files(files: Files, storage: Storage) -> list[str]:
    """The paths themselves; or one file, the `*.capture` files of a folder, or the matches of a glob."""
    if not isinstance(files, str | bytes | os.PathLike):
        return list(map(path_or_url, files))
    pattern = path_or_url(files)
    if is_url(pattern):
        return storage.attempt("list", pattern, lambda: _find_objects(pattern, storage))
    if os.path.isdir(pattern):
        pattern = os.path.join(glob.escape(pattern), "*.capture")
    elif os.path.lexists(pattern):
        return [pattern]
    _refuse_dangling_folders(os.path.dirname(pattern))
    # A match that cannot be read must fail when it is opened. Leaving it out would shift the later files' numbers.
    matches = sorted(
        (path for path in glob.glob(pattern, recursive=True) if not os.path.isdir(path)), key=_natural_order
    )
    if not matches:
        raise FileNotFoundError(errno.ENOENT, "No file matches", pattern)
    return matches


def _find_objects(url: str, storage: Storage) -> list[str]:
    # A web server cannot be asked what is a folder, and its "?" starts a query.
    is_web = re.search(r"(^|::)https?://", url) is not None
    if is_web and "*" not in url.partition("?")[0]:
        return [url]
    system, path = storage.find(url)
    system.invalidate_cache()
    if glob.has_magic(path):
        pattern = path
    elif system.isdir(path):
        pattern = path.rstrip("/") + "/*.capture"
    else:
        return [url]
    matches = [name for name, info in system.glob(pattern, detail=True).items() if info["type"] != "directory"]
    if not matches:
        raise FileNotFoundError("no file matches")
    # What stands around the path may name a host, a user or a chain of file systems.
    before, found, after = url.rstrip("/").rpartition(path.rstrip("/"))
    matches.sort(key=_natural_order)
    return [before + name + after if found else system.unstrip_protocol(name) for name in matches]


def _refuse_dangling_folders(pattern: str) -> None:
    """A glob passes over a link that leads nowhere, though it may stand for a folder of shards."""
    while glob.has_magic(pattern):
        if os.path.basename(pattern) != "**":
            for match in filter(os.path.islink, glob.glob(pattern, recursive=True)):
                os.stat(match)
        pattern = os.path.dirname(pattern)


def _natural_order(path: str) -> tuple[list[str | int], str]:
    """Puts part-2 before part-10."""
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split("([0-9]+)", path))], path
