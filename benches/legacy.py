"""The CaptureFile side of benches/legacy.rs. Prints the seconds taken and the bytes handled."""

import sys
import time
from pathlib import Path

from CaptureFile import CaptureFile


def write(path: str, corpus: str) -> tuple[float, int]:
    records = Path(corpus).read_bytes().splitlines()
    started = time.perf_counter()
    with CaptureFile(path, to_write=True, force_new_empty_file=True) as file:
        for record in records:
            file.add_record(record)
        file.commit()
    return time.perf_counter() - started, sum(map(len, records))


def scan(path: str) -> tuple[float, int]:
    started = time.perf_counter()
    with CaptureFile(path, encoding=None) as file:
        total = sum(map(len, file))
    return time.perf_counter() - started, total


def get(path: str, numbers_path: str) -> tuple[float, int]:
    numbers = [int(line) + 1 for line in Path(numbers_path).read_text().split()]
    started = time.perf_counter()
    with CaptureFile(path, encoding=None) as file:
        total = sum(map(len, map(file.record_at, numbers)))
    return time.perf_counter() - started, total


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", path, corpus]:
            print(*write(path, corpus))
        case ["scan", path]:
            print(*scan(path))
        case ["get", path, numbers_path]:
            print(*get(path, numbers_path))
        case _:
            sys.exit("usage: legacy.py write FILE CORPUS | scan FILE | get FILE NUMBERS")
