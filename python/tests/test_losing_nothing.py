"""Discarded transactions, replaced, renamed and cut files, and locks that outlive their writers."""

import contextlib
import gc
import multiprocessing
import os
import signal
import stat
import sys
import time
import warnings
from multiprocessing.connection import wait
from pathlib import Path

import dask.bag
import pytest
from support import hold_as_drop_in, in_forked_child, needs_fork, run_python, unix_only, unlink, write

import capturefile_rs as cf
from capturefile_rs import CaptureFile, Dataset, Reader, Writer
from capturefile_rs.dask import write_shards

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
formats = pytest.mark.parametrize("legacy", [False, True])
processes = multiprocessing.get_context("spawn" if sys.platform == "win32" else "fork")


@pytest.fixture
def warned():
    gc.collect()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        yield lambda: [str(warning.message) for warning in caught if warning.category is ResourceWarning]


def test_discarding_warns_once(path, warned):
    writer = Writer(path)
    writer.extend([b"a", b"b"])
    writer.close()
    writer.close()
    writer = Writer(path)
    writer.append(b"a")
    writer = None
    writer = Writer(path)
    writer.metadata = b"new"
    writer.close()
    assert [message.split(f" of {path}")[0] for message in warned()] == [
        "discarded 2 uncommitted records",
        "discarded 1 uncommitted record",
        "discarded uncommitted metadata",
    ]


def test_the_warning_comes_at_exit_too_and_as_an_error_still_closes(path):
    code = """
        import os, sys, warnings, capturefile_rs
        warnings.simplefilter("always")
        os.dup2(1, 2)
        writer = capturefile_rs.Writer(sys.argv[1])
        writer.append(b"lost")
    """
    assert "ResourceWarning: discarded 1 uncommitted record" in run_python(code, path)
    writer = Writer(path)
    writer.append(b"lost")
    with warnings.catch_warnings(action="error"), pytest.raises(ResourceWarning):
        writer.close()
    assert len(Writer(path)) == 0


def test_discarding_knowingly_does_not_warn(path, warned):
    for finish in [Writer.rollback, Writer.commit]:
        writer = Writer(path)
        writer.append(b"a")
        writer.metadata = b"a"
        finish(writer)
        writer.close()
    for manager in [lambda writer: writer, contextlib.closing]:
        with contextlib.suppress(KeyError), manager(Writer(path)) as writer:
            writer.append(b"a")
            raise KeyError
    for finish in [CaptureFile.close, id]:
        file = CaptureFile(path, True)
        file.add_record("a")
        finish(file)
        del file

    def close_inherited():
        writer.close()
        assert not warned()

    writer = Writer(path)
    writer.append(b"a")
    in_forked_child(close_inherited)
    unlink(path)
    with pytest.raises(cf.ReplacedError):
        writer.commit()
    writer = None
    assert not warned()


@formats
@unix_only("Windows has no modes")
def test_a_new_file_s_mode(path, legacy):
    write(path, [b"a"], file_mode=0o600, legacy=legacy)
    write(path, [b"b"], file_mode=0o666, mode="w")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with pytest.raises(ValueError, match="file_mode"):
        Writer(path, file_mode=644)


@pytest.mark.parametrize("url", ["s3://key:secret@bucket/a?token=secret", "zip::https://host/a", Path("gs://bucket/a")])
def test_a_url_is_never_taken_for_a_folder(tmp_path, monkeypatch, log, url):
    monkeypatch.chdir(tmp_path)
    uses = [Writer, CaptureFile, lambda url: CaptureFile(url, True), lambda url: cf.recover(log, url), cf.verify]
    if isinstance(url, Path):
        uses += [Reader, Dataset, lambda url: write_shards(dask.bag.from_sequence([b"a"]), url)]
    for use in uses:
        with pytest.raises(ValueError, match="URL") as caught:
            use(url)
        assert "secret" not in str(caught.value)
    assert os.listdir() == []
    assert list(Reader(write(f"file://{tmp_path}/a", [b"a"]))) == list(Reader("a")) == [b"a"]
    assert list(Reader((tmp_path / "a").as_uri())) == [b"a"]


@contextlib.contextmanager
def killed_on_exit(target, *arguments):
    """Gives what the process sends when it is ready. Leaving kills it, and does not wait for its end."""
    ours, theirs = processes.Pipe()
    process = processes.Process(target=target, args=[theirs, *arguments])
    process.start()
    try:
        assert ours in wait([ours, process.sentinel]), "the process ended early"
        yield ours.recv()
    finally:
        process.kill()


@formats
def test_the_drop_in_opens_a_file_whose_writer_was_just_killed(path, legacy):
    CaptureFile(path, True, legacy=legacy).close()
    for turn in range(50 if processes.get_start_method() == "fork" else 3):
        with killed_on_exit(hold_as_drop_in, path), CaptureFile(path):
            if turn == 0 and not legacy:
                with pytest.raises(cf.CaptureFileAlreadyOpen):
                    CaptureFile(path, True)
        with CaptureFile(path, True), pytest.raises(cf.CaptureFileAlreadyOpen):
            CaptureFile(path, True)


def hold_and_fork(ready, path):
    writer = Writer(path)
    child = os.fork()
    if child:
        ready.send(child)
    time.sleep(60)
    os._exit(len(writer))


@needs_fork
def test_a_killed_writer_s_children_do_not_keep_its_lock(path):
    with killed_on_exit(hold_and_fork, path) as child:
        pass
    try:
        Writer(path, lock_wait=20).close()
    finally:
        os.kill(child, signal.SIGKILL)


@formats
def test_replace_keeps_the_old_file_until_the_first_commit(path, legacy):
    write(path, [b"old"], file_mode=0o640)
    with contextlib.suppress(KeyError), Writer(path, mode="replace", legacy=legacy) as writer:
        writer.append(b"lost")
        raise KeyError
    assert (os.listdir(path.parent), list(Reader(path))) == ([path.name], [b"old"])

    with Writer(path, mode="replace", legacy=legacy) as writer:
        writer.append(b"undone")
        writer.rollback()
        writer.append(b"new")
        in_forked_child(writer.close)
        assert list(Reader(path)) == [b"old"]
        for _ in ["the old file is locked", "so is the new one"]:
            with pytest.raises(cf.LockedError):
                Writer(path)
            writer.commit()
        assert list(Reader(path)) == [b"new"]
        writer.append(b"newer")
    assert (os.listdir(path.parent), list(Reader(path))) == ([path.name], [b"new", b"newer"])
    assert stat.S_IMODE(path.stat().st_mode) == 0o640 or sys.platform == "win32"


def test_replace_spares_a_file_that_came_meanwhile(path):
    assert list(Reader(write(path, [b"first"], mode="replace"))) == [b"first"]
    writer = Writer(path, mode="replace")
    writer.append(b"lost")
    unlink(path)
    write(path, [b"another's"])
    with pytest.raises(cf.ReplacedError):
        writer.commit()
    with pytest.raises(cf.WriterUnusableError):
        writer.commit()
    # Windows may keep a removed file under such a name while it is open.
    names = [name for name in os.listdir(path.parent) if not name.endswith(".deleted")]
    assert (names, list(Reader(path))) == ([path.name], [b"another's"])


def test_a_follower_gets_a_renamed_file_s_last_records(path):
    follower = Reader(write(path, [b"a"])).follow()
    assert next(follower) == b"a"
    write(path, [b"b"]).rename(path.with_name("rotated"))
    assert next(follower) == b"b"
    with pytest.raises(cf.ReplacedError):
        next(follower)


def test_a_commit_to_an_emptied_file_fails(path):
    writer = Writer(write(path, [b"a"]))
    os.truncate(path, 0)
    writer.append(b"b")
    with pytest.raises(cf.CutError, match="recover"):
        writer.commit()
    assert list(Reader(write(path, [b"c"]))) == [b"c"]
