"""Compares the package with its peers, as ratios of rates within one run.

    python python/benches/compare.py events.jsonl FOLDER

Stores are written into FOLDER once, and reused by later runs. Each peer runs in several settings. All contenders take
turns on the same fresh inputs, and their answers are compared. A ratio is the median of the rounds' ratios.
"""

import argparse
import gc
import operator
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

import bagz
import CaptureFile as old
import lance
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import stores
from array_record.python.array_record_module import ArrayRecordReader

import capturefile_rs as new

RANDOM = np.random.default_rng(1)
OURS = "native.capture"


@dataclass
class Race:
    """Contenders that each turn one input into the same records. The first is ours."""

    title: str
    records: int
    new_input: Callable[[], Any]
    contenders: dict[str, Callable[[Any], Any]]
    before_each: Callable[[], object] = lambda: None

    def run(self, rounds: int) -> None:
        seconds: dict[str, list[float]] = {name: [] for name in self.contenders}
        for turn in range(rounds + 1):
            given, expected = self.new_input(), None
            for name, contender in self.contenders.items():
                self.before_each()
                started = time.perf_counter()
                result = contender(given)
                seconds[name].append(time.perf_counter() - started)
                if turn == 0:
                    expected = as_column(result) if expected is None else expected
                    assert as_column(result).equals(expected), f"{name} gave other records"
                del result
        ours = next(iter(seconds.values()))[1:]
        print(f"\n{self.title}")
        for name, (_, *times) in seconds.items():
            each, ratios = statistics.median(times) / self.records * 1e9, sorted(map(operator.truediv, times, ours))
            spread = f"{statistics.median(ratios):>9.2f} x  ({ratios[0]:.2f} to {ratios[-1]:.2f})"
            print(f"  {name:<40}{each:>12,.1f} ns a record{spread}", flush=True)


def as_column(result: Any) -> pa.ChunkedArray:
    column = result["record"] if isinstance(result, pa.Table) else pa.chunked_array([result])
    return column.cast(pa.large_binary())


def each_at(get: Callable[[int], Any]) -> Callable[[list[int]], list[Any]]:
    return lambda numbers: [get(number) for number in numbers]


def by_index(sequence: Any) -> Callable[[list[int]], list[Any]]:
    return lambda numbers: [sequence[number] for number in numbers]


def open_warm(path: Path) -> new.Reader:
    """Peers verify no checksum or all of them on every read; a reader verifies each block on its first."""
    reader = new.Reader(path)
    reader.get_many(np.arange(0, len(reader), 8))
    return reader


def drop_in_races(folder: Path, count: int, sample: list[bytes], legacy: bool) -> list[Race]:
    """With `legacy`, the drop-in class reads the very file that CaptureFile does, and writes one like it."""
    peers = {"CaptureFile": ("old.capture", 32768), "CaptureFile, 4 KiB blocks": ("old-small-blocks.capture", 4096)}
    if legacy:
        del peers["CaptureFile, 4 KiB blocks"]
    files = {"drop-in": new.CaptureFile(folder / ("old.capture" if legacy else OURS))}
    files |= {name: old.CaptureFile(folder / file_name) for name, (file_name, _) in peers.items()}
    for number in range(1, count, 8):
        files["drop-in"].record_at(number)
    lines, run = [record.decode() for record in sample], len(sample)

    def iterate(file: Any, start: int) -> list[str]:
        last = ""
        for last in islice(file.record_generator(start), run):  # noqa: B007 - the loop is what is measured
            pass
        return [last]

    def add(module: Any, records: list[str], **options: Any) -> list[str]:
        with module.CaptureFile(folder / f"written-by-{module.__name__}", force_new_empty_file=True, **options) as file:
            for record in records:
                file.add_record(record)
            file.commit()
            return [file[file.record_count()]]

    adders = {name: partial(add, old, compression_block_size=size) for name, (_, size) in peers.items()}
    kind = ", old format" if legacy else ""
    return [
        Race(
            f"Random record_at{kind}",
            2000,
            lambda: RANDOM.integers(1, count + 1, 2000).tolist(),
            {name: each_at(file.record_at) for name, file in files.items()},
        ),
        Race(
            f"Iteration{kind}",
            run,
            lambda: int(RANDOM.integers(1, count - run + 2)),
            {name: partial(iterate, file) for name, file in files.items()},
        ),
        Race(
            f"add_record and commit{kind}",
            run,
            lambda: lines,
            {"drop-in": partial(add, new, legacy=legacy), **adders},
        ),
    ]


def index_race(folder: Path, reader: new.Reader) -> Race:
    contenders = {"reader[i]": by_index(reader)}
    for name in ["plain", "dictionary"]:
        compression = bagz.CompressionZstd(dictionary=(folder / f"{name}.dictionary").read_bytes().decode())
        options = bagz.Reader.Options(compression=compression, limits_storage=bagz.LimitsStorage.IN_MEMORY)
        bag = bagz.Reader(folder / f"{name}.bagz", options)
        # Faults its pages in, as `open_warm` does ours.
        bag.read_indices(np.arange(0, len(bag), 64))
        contenders[f"Bagz, zstd, {name}"] = by_index(bag)
    return Race("reader[i]", 50_000, lambda: RANDOM.integers(0, len(reader), 50_000).tolist(), contenders)


def get_many_race(folder: Path, reader: new.Reader) -> Race:
    contenders: dict[str, Callable[[Any], Any]] = {"get_many": reader.get_many}
    for name, options in {"threads": "", "one thread": ",max_parallelism:0"}.items():
        path = str(folder / "records.array_record")
        records = ArrayRecordReader(path, "readahead_buffer_size:0" + options, file_reader_buffer_size=4096)
        contenders[f"ArrayRecord, {name}"] = records.read
    for name in ["default", "uncompressed", "fullzip"]:
        # Lance is spared the making of `bytes` objects.
        contenders[f"Lance, {name}, as Arrow"] = lance.dataset(folder / f"{name}.lance").take
    return Race("get_many of 20,000", 20_000, lambda: RANDOM.integers(0, len(reader), 20_000).tolist(), contenders)


def arrow_races(folder: Path, count: int) -> list[Race]:
    contenders: dict[str, Callable[[Any], Any]] = {"to_arrow": lambda _: new.Reader(folder / OURS).to_arrow()}
    for name in ["small-groups", "large-groups"]:
        read = partial(pq.read_table, folder / f"{name}.parquet", memory_map=True, pre_buffer=False)
        contenders[f"LZ4 Parquet, {name}"] = partial(lambda read, _: read(), read)
    empty_the_pool = pa.default_memory_pool().release_unused
    return [
        Race("Opening and to_arrow()", count, lambda: None, contenders),
        Race("Opening and to_arrow(), into fresh memory", count, lambda: None, contenders, empty_the_pool),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, help="one UTF-8 record a line")
    parser.add_argument("folder", type=Path, help="for this corpus's stores")
    parser.add_argument("--rounds", type=int, default=9, help="0 only writes the stores")
    parser.add_argument("--only", default="", help="run only the races whose titles hold this")
    arguments = parser.parse_args()
    corpus, folder = arguments.corpus, arguments.folder

    if not all((folder / name).exists() for name in stores.PEERS):
        stores.build_missing(folder, corpus.read_bytes().splitlines())
    if not (folder / OURS).exists():
        with new.Writer(folder / OURS) as writer, corpus.open("rb") as lines:
            writer.extend(line.rstrip(b"\r\n") for line in lines)
    if arguments.rounds < 1:
        return

    reader = open_warm(folder / OURS)
    packages = ["capturefile-rs", "CaptureFile", "bagz", "array-record", "pylance", "pyarrow"]
    print(f"{len(reader):,} records, {os.cpu_count()} cores;", ", ".join(f"{p} {version(p)}" for p in packages))
    for name in [OURS, *stores.PEERS]:
        print(f"  {name:<40}{stores.size(folder / name) / 1e6:>12,.1f} MB")
    sample = reader[:300_000]
    races = [
        *drop_in_races(folder, len(reader), sample, legacy=False),
        *drop_in_races(folder, len(reader), sample, legacy=True),
        index_race(folder, reader),
        get_many_race(folder, reader),
        *arrow_races(folder, len(reader)),
    ]
    gc.disable()
    for race in races:
        if arguments.only in race.title:
            race.run(arguments.rounds)


if __name__ == "__main__":
    main()
