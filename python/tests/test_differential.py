"""Makes the same random calls on CaptureFile 1.2.0 and on the drop-in class, and compares every outcome.

The calls steer clear of the old class's bugs, whose right outcomes are in test_drop_in.py.
"""

import random
from itertools import islice

import CaptureFile as old
import pytest

import capturefile_rs as new

ERRORS = [
    "CaptureFileAlreadyOpen",
    "CaptureFileNotOpen",
    "CaptureFileNotOpenForWrite",
    "InvalidCaptureFile",
]
BUILT_IN_ERRORS = [UnicodeError, IndexError, ValueError, TypeError, AttributeError, FileNotFoundError]


def outcome(module, call, *arguments):
    """The result, or the first of the documented exception classes that catches the failure."""
    try:
        return call(*arguments)
    except Exception as error:
        for kind in [*(getattr(module, name) for name in ERRORS), *BUILT_IN_ERRORS]:
            if isinstance(error, kind):
                return f"raised {kind.__name__}"
        raise


def random_record(rng):
    size = rng.choice([0, 1, 20, 20, 300, 300, 5000, 40_000])
    return rng.choice([rng.randbytes(size), "é" * size, str(rng.random()) * (size // 20), b"text" * size])


def random_call(rng, count):
    """A description, and a function of a file that has `count` records."""
    number = rng.choice([-1, 0, 1, count, count + 1, rng.randint(0, count), rng.randint(0, count)])
    start, length = min(number, count), rng.randint(-1, 40)
    record, many = random_record(rng), [str(rng.random()) for _ in range(rng.choice([5, 40, 1100]))]
    metadata = rng.choice([None, b"", rng.randbytes(9), rng.randbytes(9000)])
    wrong, to_write = rng.choice([5, bytearray(b"x"), None]), rng.random() < 0.7
    encoding = rng.choice([None, None, "utf_8", "latin_1", "ascii"])
    calls = {
        "add_record": (8, lambda file: file.add_record(record)),
        "add many": (2, lambda file: [file.add_record(text) for text in many]),
        "add a wrong type": (1, lambda file: file.add_record(wrong)),
        "commit": (5, lambda file: file.commit()),
        "refresh": (3, lambda file: file.refresh()),
        "close": (1, lambda file: file.close()),
        "with": (0.3, lambda file: (file.__enter__() is file, file.__exit__(None, None, None))),
        "open": (4, lambda file: file.open(to_write=to_write)),
        "record_count": (1, lambda file: file.record_count()),
        "record_at": (5, lambda file: file.record_at(number)),
        "index": (3, lambda file: file[number]),
        "slice": (3, lambda file: file[start : start + length]),
        "open slice": (1, lambda file: file[max(start, count - 50) :]),
        "record_generator": (2, lambda file: list(islice(file.record_generator(starting_record_number=start), 60))),
        "iter": (1 if count else 0, lambda file: list(islice(file, 200))),
        "get_metadata": (3, lambda file: file.get_metadata()),
        "set_metadata": (2, lambda file: file.set_metadata(metadata)),
        "set text as metadata": (0.3, lambda file: file.set_metadata("text")),
        "encoding": (1, lambda file: setattr(file, "encoding", encoding)),
        "attributes": (1, lambda file: (file.to_write, file.encoding, file.use_os_file_locking, bool(file))),
        "new attribute": (0.2, lambda file: setattr(file, "colour", 1)),
        "len": (0.2, len),
        "reversed": (0.2, reversed),
        "keyword": (0.2, lambda file: file.record_at(record_number=1)),
        "str": (2, lambda file: str(file).replace(str(file.file_name), "NAME")),
    }
    (name,) = rng.choices(list(calls), [weight for weight, _ in calls.values()])
    return name, calls[name][1]


def forget_stale_caches(file):
    file._metadata = None
    file._block_cache.cache_clear()
    file._full_node_cache.cache_clear()


@pytest.mark.parametrize("legacy", [False, True], ids=["native", "legacy"])
@pytest.mark.parametrize("seed", range(8))
def test_random_calls(tmp_path, seed, legacy):
    rng = random.Random(seed)
    old_path, new_path = tmp_path / "old", tmp_path / "new"
    assert outcome(old, old.CaptureFile, old_path) == outcome(new, new.CaptureFile, new_path)
    arguments = (True, rng.choice([None, b"initial"]), rng.random() < 0.5, None, False, rng.choice([4096, 32768]))
    first = old.CaptureFile(old_path, *arguments), new.CaptureFile(new_path, *arguments, legacy=legacy)
    second = old.CaptureFile(old_path), new.CaptureFile(new_path)

    for step in range(400):
        old_file, new_file = first if rng.random() < 0.7 else second
        name, call = random_call(rng, old_file.record_count())
        forget_stale_caches(old_file)
        expected = outcome(old, call, old_file)
        assert outcome(new, call, new_file) == expected, f"step {step}: {name}"
        if name == "set text as metadata" and expected == "raised TypeError":
            # The old class has by now put a stray length in its block, and kept the text.
            old_file.refresh()
            new_file.refresh()

    for file in [*first, *second]:
        file.close()
    expected = contents(old, old_path)
    assert contents(new, new_path) == contents(new, old_path) == expected
    if legacy:
        assert contents(old, new_path) == expected


def contents(module, path):
    with module.CaptureFile(path, encoding=None) as file:
        return list(file) if file.record_count() else [], file.get_metadata()
