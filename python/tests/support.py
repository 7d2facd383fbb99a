import ctypes
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import textwrap
import traceback
from pathlib import Path

import pytest

from capturefile_rs import CaptureFile, Writer

LEVELS = ["debug", "info", "info", "warning", "error"]
IS_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")


def unix_only(reason):
    return pytest.mark.skipif(sys.platform == "win32", reason=reason)


needs_fork = unix_only("Windows has no fork")


def events(count, seed=1):
    rng = random.Random(seed)
    line = '{"id":%d,"level":"%s","user":"usér-%d","millis":%d,"text":"%s"}'
    return [
        (line % (n, rng.choice(LEVELS), rng.randrange(500), rng.randrange(9999), "retry " * rng.randrange(9))).encode()
        for n in range(count)
    ]


def write(path, records, **options):
    with Writer(path, durability="relaxed", **options) as writer:
        writer.extend(records)
    return path


def unlink(path):
    """Removes a file that may be open. On Windows it may keep its name until it is closed, so it moves away first."""
    path.rename(path.parent.with_suffix(".removed")).unlink()


def flip(path, offset):
    with open(path, "r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 0x55]))


def damaged_copy(source, path):
    """Damages one block near the end, clear of the index and the dictionaries."""
    path.write_bytes(source.read_bytes())
    flip(path, path.stat().st_size - 20_000)
    return path


def mappings(folder):
    """Which files of a folder this process has mapped."""
    return {
        line.split(maxsplit=5)[5] for line in Path("/proc/self/maps").read_text().splitlines() if str(folder) in line
    }


def run_python(code, *arguments):
    """Runs code in a new interpreter, away from the checkout, and returns what it printed."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, cwd="/", check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def hold_as_drop_in(ready, path):
    """A spawned process imports its target's module, and this one is quicker to import than a test's."""
    with CaptureFile(path, True, use_os_file_locking=True):
        ready.send(None)
        multiprocessing.parent_process().join()


def in_forked_child(work):
    """Fails if `work` raises, crashes or hangs in a child. Does nothing where there is no fork."""
    if not hasattr(os, "fork"):
        return
    child = os.fork()
    if child == 0:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(120)
        try:
            work()
            os._exit(0)
        except BaseException:  # noqa: BLE001 - the child must never return into pytest
            traceback.print_exc()
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 0
