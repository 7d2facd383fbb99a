"""A compressed, transactional, append-only record log in one file.

    with Writer("events.capture") as writer:
        writer.append(b"started")

    reader = Reader("events.capture")
    reader[0]

`CaptureFile` stands in for the class of the CaptureFile package. `capturefile_rs.dask` reads and writes with Dask.
"""

from ._dataset import Dataset
from ._drop_in import CaptureFile
from ._native import ArrowStream, Writer, __version__
from ._reader import Reader
from .errors import (
    CaptureError,
    CaptureFileAlreadyOpen,
    CaptureFileNotOpen,
    CaptureFileNotOpenForWrite,
    ClosedError,
    DamagedError,
    InvalidCaptureFile,
    InvalidRecordError,
    LockedError,
    NotCaptureFileError,
    OutcomeUnknownError,
    ReplacedError,
    TruncatedError,
    UnsupportedError,
    WriterUnusableError,
)

__all__ = [
    "ArrowStream",
    "CaptureError",
    "CaptureFile",
    "CaptureFileAlreadyOpen",
    "CaptureFileNotOpen",
    "CaptureFileNotOpenForWrite",
    "ClosedError",
    "DamagedError",
    "Dataset",
    "InvalidCaptureFile",
    "InvalidRecordError",
    "LockedError",
    "NotCaptureFileError",
    "OutcomeUnknownError",
    "Reader",
    "ReplacedError",
    "TruncatedError",
    "UnsupportedError",
    "Writer",
    "WriterUnusableError",
    "__version__",
]
