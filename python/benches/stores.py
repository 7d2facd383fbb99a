"""Writes the records into each peer's store, in each of the settings that might read fastest."""

import random
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import bagz
import lance
import pyarrow as pa
import pyarrow.parquet as pq
from array_record.python.array_record_module import ArrayRecordWriter
from CaptureFile import CaptureFile

Records = list[bytes]


def old_capture(path: Path, records: Records, block_bytes: int = 32768) -> None:
    with CaptureFile(path, force_new_empty_file=True, compression_block_size=block_bytes) as file:
        for record in records:
            file.add_record(record)
        file.commit()


def bagz_zstd(path: Path, records: Records, samples: int = 0) -> None:
    # Bagz takes a dictionary only as a `str`, which rules out a trained one. zstd accepts sample records instead.
    dictionary = b"".join(random.Random(0).choices(records, k=samples)).decode()
    (path.parent / f"{path.stem}.dictionary").write_bytes(dictionary.encode())
    options = bagz.Writer.Options(compression=bagz.CompressionZstd(dictionary=dictionary))
    with bagz.Writer(path, options) as writer:
        for record in records:
            writer.write(record)


def array_record(path: Path, records: Records) -> None:
    # Groups of one are what ArrayRecord prescribes for random access, and they are fastest uncompressed.
    writer = ArrayRecordWriter(str(path), "group_size:1,uncompressed")
    for record in records:
        writer.write(record)
    writer.close()


def table(records: Records, metadata: dict[str, str] | None = None) -> pa.Table:
    field = pa.field("record", pa.large_binary(), nullable=False, metadata=metadata)
    return pa.table([records], pa.schema([field]))


def lance_dataset(path: Path, records: Records, metadata: dict[str, str] | None = None) -> None:
    lance.write_dataset(table(records, metadata), path, max_rows_per_file=len(records))


def parquet(path: Path, records: Records, rows_per_group: int) -> None:
    options = {"compression": "lz4", "use_dictionary": False, "write_statistics": False}
    pq.write_table(table(records), path, row_group_size=rows_per_group, **options)


PEERS: dict[str, Callable[[Path, Records], None]] = {
    "old.capture": old_capture,
    "old-small-blocks.capture": partial(old_capture, block_bytes=4096),
    "plain.bagz": bagz_zstd,
    "dictionary.bagz": partial(bagz_zstd, samples=250),
    "records.array_record": array_record,
    "default.lance": lance_dataset,
    "uncompressed.lance": partial(lance_dataset, metadata={"lance-encoding:compression": "none"}),
    "fullzip.lance": partial(lance_dataset, metadata={"lance-encoding:structural-encoding": "fullzip"}),
    "small-groups.parquet": partial(parquet, rows_per_group=1 << 16),
    "large-groups.parquet": partial(parquet, rows_per_group=1 << 20),
}


def build_missing(folder: Path, records: Records) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, build in PEERS.items():
        if not (folder / name).exists():
            print("writing", name, file=sys.stderr)
            unfinished = folder / f"{Path(name).stem}.unfinished"
            shutil.rmtree(unfinished, ignore_errors=True)
            build(unfinished, records)
            unfinished.rename(folder / name)


def size(path: Path) -> int:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())
